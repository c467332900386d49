"""Fixtures for what a checkout may lack. They skip with a reason, except in CI, where they fail."""

import os
import shutil
from pathlib import Path

import pytest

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
