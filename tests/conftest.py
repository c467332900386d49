"""Shared fixtures. Those for what a checkout may lack skip with a reason, except in CI, where they fail."""

import os
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from rprbt_cli.cli import rprbt

SHARED = Path(__file__).resolve().parents[2] / "shared"


def missing(reason):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def shared():
    """The folder beside the checkout that holds the public netlists and the independent checker."""
    if not (SHARED / "data").is_dir():
        missing("needs the public netlists and tools in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def ngspice():
    """The path of ngspice."""
    return shutil.which("ngspice") or missing("needs ngspice on the PATH")


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run `rprbt ARGS` in this process, in an empty folder. The result has exit_code, stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("RPRBT_DEBUG", "1")

    def run(*args, stdin=None):
        return CliRunner().invoke(rprbt, [str(arg) for arg in args], input=stdin, catch_exceptions=False)

    return run
