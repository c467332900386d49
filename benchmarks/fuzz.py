"""Feed damaged copies of the project's samples to `info`, `reduce` and `check`. No simulator is run.

A fault is exit 70, a hang, a lack of memory, or a written model that `check` then fails. Each input with a fault is
saved with its commands. A seed gives the same input for as long as the samples stay the same.
"""

import argparse
import contextlib
import os
import re
import shlex
import shutil
import signal
import sys
import tempfile
import time
import traceback
from collections import Counter
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from random import Random
from types import FrameType

from click.testing import CliRunner
from fuzz_mutations import mutated
from fuzz_samples import ROOT, SUFFIXES, Sample, samples, scripts

from rprbt_cli.cli import rprbt
from rprbt_cli.errors import INTERNAL_ERROR

BLOCKED_FACTOR = 10  # a command that waits uses no CPU, so the clock stops it after this many times the limit
TABLES = ROOT / "tests" / "check" / "tables"
TWO_PORTS = [TABLES / "two.sp", TABLES / "iso.sp", ROOT / "netlists" / "ladder1.sp"]
NET = re.compile(rb"(?m)^\*(?:D_NET|\|NET) ([!-~]+)")
READING = [[], [], [], [], ["--repair"]]
DIALECTS = [[], [], [], [], *(["--dialect", name] for name in ("ngspice", "ltspice", "hspice", "pspice", "xyce"))]
REQUIREMENTS = [[], [], [], ["--fmax", "100MHz"], ["--tol", "1e-2"], ["--ground-couplings"]]
MERGING = [[], [], [], ["--merge-terminals", "5%"]]


class Hang(BaseException):
    """A command ran beyond its limit. It is no Exception, so that the command cannot catch it."""


@dataclass(frozen=True)
class Fault:
    """`kind` is the same for all inputs that fail in the same place."""

    kind: str
    command: list[str]
    output: str


class Commands:
    """Runs commands in this process and the working folder, and counts how they end."""

    def __init__(self, limit: float) -> None:
        self.limit = limit
        self.ends = Counter[str]()
        signal.signal(signal.SIGPROF, self._stop)
        signal.signal(signal.SIGALRM, self._stop)

    def first_fault(self, commands: list[list[str]]) -> Fault | None:
        """Run the commands. One that reads the output of `reduce` is left out if there is none."""
        reduced = False
        for command in commands:
            reads_output = command[0] == "check" and command[2].startswith("out.")
            if reads_output and not reduced:
                continue
            try:
                code, output = self._run(command)
                is_wrong = reads_output and code == 1 and not self._fails_against_itself(command)
            except Hang:
                return Fault(f"hang in {command[0]}", command, traceback.format_exc())
            self.ends[f"{command[0]} {code}"] += 1
            reduced |= command[0] == "reduce" and code == 0
            if code == INTERNAL_ERROR:
                return Fault(f"exit 70 at {_last_place(output)}", command, output)
            if "error: out of memory" in output:
                return Fault(f"out of memory in {command[0]}", command, output)
            if is_wrong:
                failed = re.findall(r"(?m)^(\w+) +failed", output)
                return Fault(f"the written model fails on {', '.join(failed)}", command, output)
        return None

    def _fails_against_itself(self, check: list[str]) -> bool:
        """Tell whether the original of a `check` is at fault, as one with active controlled sources is."""
        _, original, _, *flags = check
        code, _ = self._run(["check", original, original, *flags])
        return code == 1

    def _run(self, command: list[str]) -> tuple[int, str]:
        signal.setitimer(signal.ITIMER_PROF, self.limit)
        signal.setitimer(signal.ITIMER_REAL, BLOCKED_FACTOR * self.limit)
        try:
            result = CliRunner().invoke(rprbt, command, catch_exceptions=False)
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)
            signal.setitimer(signal.ITIMER_REAL, 0)
        return result.exit_code, result.stderr

    @staticmethod
    def _stop(number: int, frame: FrameType | None) -> None:
        raise Hang


def _last_place(trace: str) -> str:
    """Return the innermost function of the product in a traceback."""
    file, function = re.findall(r'rprbt_cli/([\w/]+\.py)", line \d+, in (\S+)', trace)[-1]
    return f"{file}:{function}"


def write_input(pool: list[Sample], blocks: list[bytes], draw: Random) -> tuple[Sample, str]:
    """Write a damaged sample to the working folder. Return the sample, and the file to read: it, or one that names it.

    Half of the samples first get one of the script `blocks`, if there are any.
    """
    sample = draw.choice(pool)
    content = sample.content
    donor = draw.choice(pool).content
    if blocks and draw.random() < 0.5:
        script = mutated(draw.choice(blocks), draw.choice(blocks), draw)
        content = re.sub(rb"(?im)^\.end\s*\Z", b"", content) + b"\n" + script
    Path(sample.name).write_bytes(mutated(content, donor, draw))
    for path in sample.beside:
        shutil.copy(path, path.name)
    callers = [path.name for path in sample.beside if sample.name.encode() in path.read_bytes()]
    return sample, draw.choice([sample.name, *callers])


def table_commands(name: str, draw: Random) -> list[list[str]]:
    """Return a `check` of a Touchstone file, which no other command reads. It may be either side, or both."""
    shutil.copy(draw.choice(TWO_PORTS), "circuit.sp")
    records = draw.choice([[], ["--report", "report.json", "--junit", "junit.xml"]])
    sides = draw.choice([["circuit.sp", name], [name, "circuit.sp"], [name, name]])
    return [["check", *sides, *draw.choice(REQUIREMENTS), *records, "--threads", "1"]]


def netlist_commands(format: str, sample: Sample, name: str, draw: Random) -> list[list[str]]:
    """Return `info`, `reduce`, and a `check` of what was written. Now and then the damaged file is checked too."""
    reading = [*draw.choice(READING)]
    nets = NET.findall(sample.content)
    if nets and draw.random() < 0.4:
        reading += ["--net", draw.choice(nets).decode()]
    if format != "spef":
        reading += draw.choice(DIALECTS)
    asked = [*reading, *draw.choice(REQUIREMENTS), *draw.choice(MERGING), "--threads", "1"]
    output = draw.choice(["out.spef", "out.sp"]) if format == "spef" else "out.sp"
    commands = [
        ["info", name, *reading, *draw.choice([[], ["--json"]])],
        ["reduce", name, "-o", output, "--report", "report.json", *asked],
        ["check", name, output, *asked],
    ]
    if draw.random() < 0.2:
        Path("sample").write_bytes(sample.content)
        commands.append(["check", "sample", name, *asked])
    return commands


def save(fault: Fault, commands: list[list[str]], folder: Path) -> None:
    """Copy the working folder, with the commands up to the one that failed and what that one printed."""
    shutil.copytree(".", folder, dirs_exist_ok=True)
    ran = commands[: commands.index(fault.command) + 1]
    lines = [shlex.join(["rprbt", *command]) for command in ran]
    (folder / "fault.txt").write_text("\n".join([*lines, "", fault.output]), errors="backslashreplace")


def fuzz(format: str, seconds: float, first: int, limit: float, saved: Path) -> Counter[str]:
    """Try inputs from the seed `first` on until the time is up, and return the count of each kind of fault."""
    pool = samples(format)
    blocks = scripts() if format == "spice" else []
    runner = Commands(limit)
    faults = Counter[str]()
    deadline = time.monotonic() + seconds
    for seed in count(first):
        draw = Random(seed)
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            sample, name = write_input(pool, blocks, draw)
            is_table = format == "touchstone"
            commands = table_commands(name, draw) if is_table else netlist_commands(format, sample, name, draw)
            if fault := runner.first_fault(commands):
                faults[fault.kind] += 1
                print(f"seed {seed}: {fault.kind}", flush=True)
                save(fault, commands, saved / f"{format}-{seed}")
        if time.monotonic() >= deadline:
            break
    print(f"{seed + 1 - first} inputs from {len(pool)} samples in {time.process_time():.0f} s of CPU time")
    print(f"exit codes: {dict(sorted(runner.ends.items()))}")
    print(f"faults: {dict(faults)}")
    return faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("format", choices=SUFFIXES)
    parser.add_argument("--seconds", type=float, default=600, help="how long to go on; 0 tries one input")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--limit", type=float, default=20, help="CPU seconds after which a command counts as hung")
    parser.add_argument("--save", type=Path, default=ROOT / "build" / "fuzz", help="the folder for inputs that fail")
    given = parser.parse_args()
    os.environ["RPRBT_DEBUG"] = "1"
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    faults = fuzz(given.format, given.seconds, given.first, given.limit, given.save.resolve())
    sys.exit(1 if faults else 0)


if __name__ == "__main__":
    main()
