"""What only Windows needs, as far as it shows on any system."""

import subprocess
import sys
from pathlib import Path

from commandline import ENVIRONMENT, PATIENCE, with_devices

# The command, with click believing that it runs on Windows.
AS_ON_WINDOWS = """
import os, types
import click.core
from rprbt_cli.cli import main
click.core.os = types.SimpleNamespace(**vars(os) | {"name": "nt"})
main()
"""
# A worker that ends when it would start its first thread, with 0 if the libraries are loaded by then.
UNTIL_THE_THREAD = """
import sys, threading
from rprbt_cli.cli.jobs import worker
threading.Thread.start = lambda self: sys.exit(not {"numpy", "scipy.linalg"} <= sys.modules.keys())
worker.main()
"""


def python(code, *arguments):
    command = [sys.executable, "-c", code, *arguments]
    return subprocess.run(command, env=ENVIRONMENT, input="", capture_output=True, text=True, timeout=PATIENCE)


def test_a_pattern_of_nodes_is_not_expanded_to_files(cli):
    Path("block.sp").write_text(with_devices())
    Path("n2.log").touch()

    done = python(AS_ON_WINDOWS, "reduce", "block.sp", "--keep", "n2*")

    assert done.returncode == 0, done.stderr
    assert {f"n2{digit}" for digit in range(10)} <= set(done.stdout.split())


def test_a_worker_loads_its_libraries_before_a_thread_reads_its_pipe():
    done = python(UNTIL_THE_THREAD)

    assert done.returncode == 0, done.stderr
