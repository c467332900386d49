"""Start ngspice, limit its time, and leave no process or file behind, however the command ends."""

import contextlib
import math
import os
import re
import select
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from rprbt_cli.errors import InputError
from rprbt_cli.simulate import scratch
from rprbt_cli.simulate.results import Run, complaint, read_run, stopped_early
from rprbt_cli.simulate.testbench import Testbench

POLL_SECONDS = 0.1  # how soon a run notices that it is no longer wanted
MAX_SLOWDOWN = 3  # a reduced deck that takes this many times its original is stuck, or of no use
GRACE_SECONDS = 10  # so that a short run is never cut off by noise
MAX_WALL_PER_CPU = 20  # wall time over CPU time on a busy machine; a run that only waits is ended after that

_REACHED = re.compile(rb"Reference value : +(\d\.\d+e[-+]\d+)")


class Stopped(KeyboardInterrupt):
    """The signal `number` came while simulations ran."""

    def __init__(self, number: int) -> None:
        self.number = number


class TimeLimit(NamedTuple):
    cpu: float = math.inf
    wall: float = math.inf

    @staticmethod
    def after(original: Run) -> "TimeLimit":
        seconds = MAX_SLOWDOWN * original.seconds + GRACE_SECONDS
        return TimeLimit(seconds, MAX_WALL_PER_CPU * seconds)


class Simulation:
    """A run that has been asked for. It goes on in a thread of `pool`; `reached` is its time or frequency so far."""

    def __init__(self, limit: TimeLimit, pool: ThreadPoolExecutor, run: Callable[["Simulation"], Run]) -> None:
        self.limit = limit
        self.cancelled = False
        self.reached: float | None = None
        self.future = pool.submit(run, self)

    def cancel(self) -> None:
        self.cancelled = True

    def set_limit(self, limit: TimeLimit) -> None:
        self.limit = limit

    def note_progress(self, output: bytes) -> None:
        """Take the latest time or frequency from a piece of ngspice's output."""
        if reached := _REACHED.findall(output):
            self.reached = float(reached[-1])

    def must_end(self, pid: int, wall_seconds: float) -> bool:
        """Tell whether the run, whose process is `pid`, has been cancelled or has passed its limit."""
        limit = self.limit
        if self.cancelled or wall_seconds > limit.wall:
            return True
        return wall_seconds > limit.cpu and _cpu_seconds(pid) > limit.cpu

    def result(self, waiting: Callable[["Simulation"], None]) -> Run:
        """Wait for the end, and call `waiting` now and then."""
        while True:
            waiting(self)
            with contextlib.suppress(TimeoutError):
                return self.future.result(5 * POLL_SECONDS)


class Ngspice:
    """Runs up to `jobs` testbenches side by side. `running_ngspice` makes one."""

    def __init__(self, program: str, jobs: int) -> None:
        self._program = program
        self._pool = ThreadPoolExecutor(jobs)
        self._simulations: list[Simulation] = []

    def start(self, bench: Testbench, signals: Sequence[str], limit: TimeLimit | None = None) -> Simulation:
        simulation = Simulation(limit or TimeLimit(), self._pool, partial(self._run, bench, signals))
        self._simulations.append(simulation)
        return simulation

    def close(self) -> None:
        for simulation in self._simulations:
            simulation.cancel()
        self._pool.shutdown(cancel_futures=True)

    def _run(self, bench: Testbench, signals: Sequence[str], simulation: Simulation) -> Run:
        if not bench.has_analysis:
            return Run(0.0, "it has no analysis, such as .tran")
        with tempfile.TemporaryDirectory(prefix="rprbt-", ignore_cleanup_errors=True) as name:
            folder = scratch.set_up(bench, signals, Path(name))
            log, seconds, failure = _execute([self._program, "-b", scratch.DECK_NAME], folder, simulation)
            if failure or stopped_early(log):
                return Run(seconds, failure or complaint(log))
            files = {signal: folder / scratch.waveform_file(number) for number, signal in enumerate(signals)}
            raw_files = {signal: file.read_bytes() for signal, file in files.items() if file.exists()}
            return read_run(seconds, log, raw_files)


@contextlib.contextmanager
def running_ngspice(jobs: int) -> Iterator[Ngspice]:
    """Yield the simulator. A signal that would end the process raises `Stopped` instead, once the runs have ended."""
    program = shutil.which("ngspice")
    if program is None:
        raise InputError("ngspice is not on the PATH; install it (as with apt install ngspice), or use rprbt reduce")
    if os.name != "posix":
        raise InputError("ngspice is run only on Linux and macOS; on Windows, use WSL")
    simulator = Ngspice(os.path.abspath(program), jobs)

    def stop(number: int, _: Any) -> None:
        for other in fatal:
            signal.signal(other, signal.SIG_IGN)
        raise Stopped(number)

    fatal: list[signal.Signals] = []
    if threading.current_thread() is threading.main_thread():
        ending = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
        fatal = [number for number in ending if signal.getsignal(number) is signal.SIG_DFL]
    try:
        for number in fatal:
            signal.signal(number, stop)
        yield simulator
    finally:
        simulator.close()
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


def _execute(command: list[str], folder: Path, simulation: Simulation) -> tuple[str, float, str | None]:
    """Return the log, the CPU seconds, and why the run failed if it did.

    The run has a process group of its own, so that what its script starts ends with it. Should rprbt be killed
    outright, the broken pipe ends ngspice when it next reports its progress.
    """
    pipes: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    environment = {name: value for name, value in os.environ.items() if name not in ("DISPLAY", "SPICE_USERINIT_DIR")}
    with subprocess.Popen(command, cwd=folder, env=environment, start_new_session=True, **pipes) as process:
        try:
            log, cut_off = _follow(process, simulation)
        finally:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
            _, status, usage = os.wait4(process.pid, 0)
            code = os.waitstatus_to_exitcode(status)
            process.returncode = code
    seconds = usage.ru_utime + usage.ru_stime
    if cut_off:
        return log, seconds, f"it was stopped after {seconds:.0f} s, far beyond the original's time"
    if code < 0 and not _was_solved(log):
        return log, seconds, f"ngspice crashed ({signal.strsignal(-code)})"
    return log, seconds, None if _was_solved(log) else complaint(log)


def _was_solved(log: str) -> bool:
    """Tell whether the closing commands found a circuit that had been solved."""
    return bool(re.search(r"(?m)^Circuit Equations = [1-9]", log))


def _follow(process: subprocess.Popen, simulation: Simulation) -> tuple[str, bool]:
    """Read the output until it ends, or the run is cancelled or late. Return it, and whether the run was cut off."""
    assert process.stdout and process.stderr
    output = {process.stdout.fileno(): bytearray(), process.stderr.fileno(): bytearray()}
    open_pipes = list(output)
    start = time.monotonic()
    cut_off = False
    while open_pipes and not cut_off:
        ready, _, _ = select.select(open_pipes, [], [], POLL_SECONDS)
        for pipe in ready:
            chunk = os.read(pipe, 1 << 16)
            output[pipe] += chunk
            simulation.note_progress(chunk)
            if not chunk:
                open_pipes.remove(pipe)
        cut_off = simulation.must_end(process.pid, time.monotonic() - start)
    log = b"\n".join(_REACHED.sub(b"", text) for text in output.values())
    return log.decode(errors="replace"), cut_off


def _cpu_seconds(pid: int) -> float:
    """Return the CPU time of a running process. Only Linux tells it; elsewhere the limit on wall time holds."""
    if sys.platform != "linux":
        return 0.0
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    user_ticks, system_ticks = map(int, fields[11:13])
    return (user_ticks + system_ticks) / os.sysconf("SC_CLK_TCK")
