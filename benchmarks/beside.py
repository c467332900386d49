"""Run an rprbt command under today's code or under the release, and return its CPU time, peak memory and report.

As a script, `python benchmarks/beside.py reduce FILE --fmin 10kHz` runs both and prints them. The release is taken
from this repository's history, so it needs git. Peak memory needs Linux or macOS.
"""

import compileall
import io
import json
import os
import resource
import subprocess
import sys
import tarfile
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

RELEASE = "10a9291"
SECOND_RELEASE = "0881733"
ROOT = Path(__file__).resolve().parents[1]
MAIN = "import sys; sys.modules.update(dict.fromkeys({hidden!r})); from rprbt_cli.cli import main; main()"


@dataclass(frozen=True)
class Run:
    cpu: float  # seconds, user and system, with those of any worker processes
    megabytes: float  # peak resident memory of the largest process
    report: dict  # empty unless the command is `reduce`


def today(*arguments, **options):
    """Run `rprbt ARGUMENTS` from this checkout. The options are those of `run`."""
    return run(ROOT, arguments, **options)


def release(*arguments, commit=RELEASE, **options):
    """Run `rprbt ARGUMENTS` as released, with the core dependencies of that time. The first release's lack rslab."""
    hidden = ["rslab"] if commit == RELEASE else []
    return run(_extracted(commit).name, arguments, **{"hidden": hidden, **options})


def beside(*arguments):
    """Return the runs of the release and of this checkout, in that order."""
    return release(*arguments), today(*arguments)


def run(tree, arguments, hidden=(), address_space=None):
    """Run the code in `tree` without the packages `hidden`, and within `address_space` bytes, as `ulimit -v` has it.

    A `reduce` is given --report, and a temporary SPICE output unless it has -o. A failure raises CalledProcessError.
    """
    _compile(tree)
    with tempfile.TemporaryDirectory() as folder:
        arguments = [*map(str, arguments)]
        report = Path(folder, "report.json")
        if arguments[0] == "reduce":
            arguments += ["--report", str(report)]
            if "-o" not in arguments:
                arguments += ["-o", f"{folder}/out.sp"]
        process = subprocess.Popen(
            [sys.executable, "-P", "-c", MAIN.format(hidden=list(hidden)), *arguments],
            stdout=subprocess.DEVNULL,
            env={**os.environ, "PYTHONPATH": str(tree)},
            preexec_fn=address_space and (lambda: resource.setrlimit(resource.RLIMIT_AS, (int(address_space),) * 2)),
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise subprocess.CalledProcessError(os.waitstatus_to_exitcode(status), ["rprbt", *arguments])
        megabytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
        return Run(
            usage.ru_utime + usage.ru_stime, megabytes, json.loads(report.read_text()) if report.exists() else {}
        )


@cache
def _compile(tree):
    """Write the bytecode, as an installation does, so that no run is charged for it."""
    compileall.compile_dir(Path(tree, "rprbt_cli"), quiet=1)


@cache
def _extracted(commit):
    """Return a temporary folder with the release's package in it, which lasts as long as this process."""
    folder = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", commit, "rprbt_cli"])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder.name)
    return folder


if __name__ == "__main__":
    old, new = beside(*sys.argv[1:])
    for name, done in ((RELEASE, old), ("today", new)):
        figures = "".join(f", {key} {done.report[key]}" for key in ("order", "error", "cards") if key in done.report)
        print(f"{name}: {done.cpu:.2f} s of CPU, {done.megabytes:,.0f} MB{figures}")
    print(f"{old.cpu / new.cpu:.2f} times as fast")
