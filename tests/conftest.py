"""Shared fixtures. Those for what a checkout may lack skip with a reason.

In CI a missing simulator fails instead, and with ../shared beside the checkout so does every skip.
"""

import os
import runpy
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from rprbt_cli.cli import rprbt

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return failed_if_needlessly_skipped((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return failed_if_needlessly_skipped((yield))


def failed_if_needlessly_skipped(report):
    if report.skipped and not hasattr(report, "wasxfail") and os.environ.get("CI") and SHARED.is_dir():
        report.outcome = "failed"
        report.longrepr = f"nothing may skip in CI with ../shared beside the checkout. {report.longrepr[2]}"
    return report


def simulator(command):
    lacking = pytest.fail if os.environ.get("CI") else pytest.skip
    return shutil.which(command) or lacking(f"needs {command} on the PATH")


@pytest.fixture(scope="session")
def shared():
    """The folder beside the checkout that holds the public netlists and the independent checker."""
    if not (SHARED / "data").is_dir():
        pytest.skip("needs the public netlists and tools in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def generated(shared):
    """A function that writes one of the shared generator's circuits, named like "pdn 40 8", to a path."""
    write = runpy.run_path(shared / "tools" / "circuits.py")["write"]

    def generate(name, path):
        kind, *sizes = name.split()
        with open(path, "w") as file:
            write(file, kind, *map(int, sizes))

    return generate


@pytest.fixture(scope="session")
def ngspice():
    """The path of ngspice."""
    return simulator("ngspice")


@pytest.fixture(scope="session")
def gnucap():
    """The path of Gnucap."""
    return simulator("gnucap")


@pytest.fixture(scope="session")
def opensta():
    """The path of OpenSTA."""
    return simulator("sta")


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run `rprbt ARGS` in this process, in an empty folder. The result has exit_code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RPRBT_DEBUG", "1")

    def run(*args, stdin=None):
        return CliRunner().invoke(rprbt, [str(arg) for arg in args], input=stdin, catch_exceptions=False)

    return run
