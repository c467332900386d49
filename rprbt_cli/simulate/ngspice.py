"""Start ngspice, limit its time, and leave no process or file behind, however the command ends."""

import contextlib
import errno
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
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from rprbt_cli.errors import InputError
from rprbt_cli.simulate import scratch
from rprbt_cli.simulate.closing import Recording
from rprbt_cli.simulate.collect import read_run
from rprbt_cli.simulate.log import complaint, sections, stopped_early, was_solved
from rprbt_cli.simulate.rawfile import CutShort
from rprbt_cli.simulate.results import Run
from rprbt_cli.simulate.testbench import Testbench

POLL_SECONDS = 0.1  # how soon a run notices that it is no longer wanted
MAX_SLOWDOWN = 3  # a reduced deck that takes this many times its original is stuck, or of no use
GRACE_SECONDS = 10  # so that a short run is never cut off by noise
MAX_WALL_PER_CPU = 20  # wall time over CPU time on a busy machine; a run that only waits is ended after that
SPARE_BYTES = 1 << 16  # a disk that cannot take these after a run was full during it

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

    def start(
        self, bench: Testbench, recording: Recording, limit: TimeLimit | None = None, nominal: bool = True
    ) -> Simulation:
        """Start a run. The deck's random terms take their `nominal` values, or else are drawn from a fixed seed."""
        simulation = Simulation(limit or TimeLimit(), self._pool, partial(self._run, bench, recording, nominal))
        self._simulations.append(simulation)
        return simulation

    def close(self) -> None:
        for simulation in self._simulations:
            simulation.cancel()
        self._pool.shutdown(cancel_futures=True)

    def _run(self, bench: Testbench, recording: Recording, nominal: bool, simulation: Simulation) -> Run:
        if not bench.has_analysis:
            return Run(0.0, "it has no analysis, such as .tran")
        with _scratch_folder() as top:
            folder = scratch.set_up(bench, recording, nominal, top)
            command = [self._program, "-b", scratch.DECK_NAME]
            log, seconds, failure = _execute(command, folder, scratch.environment_for(bench), simulation)
            _require_room(top)
            if failure or stopped_early(log):
                return Run(seconds, failure or complaint(log))
            return read_run(seconds, sections(log), bench.taps, recording, partial(_content, folder))


@contextlib.contextmanager
def _scratch_folder() -> Iterator[Path]:
    """Yield a new folder, and remove it afterwards. If it cannot be written, say so and name the disk."""
    try:
        with tempfile.TemporaryDirectory(prefix="rprbt-", ignore_cleanup_errors=True) as name:
            yield Path(name)
    except (OSError, CutShort) as error:
        is_full = not isinstance(error, OSError) or error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        disk = tempfile.tempdir or os.environ.get("TMPDIR", "/tmp")
        cause = f"the scratch disk, {disk}, is full" if is_full else f"cannot run ngspice in {disk}: {error}"
        raise InputError(f"{cause}; make room there, or name another folder in TMPDIR") from None


def _require_room(folder: Path) -> None:
    """Raise OSError if the disk is full. ngspice writes on without a word."""
    (folder / "room").write_bytes(bytes(SPARE_BYTES))


def _content(folder: Path, name: str) -> bytes:
    path = folder / name
    return path.read_bytes() if path.exists() else b""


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


def _execute(
    command: list[str], folder: Path, environment: dict[str, str], simulation: Simulation
) -> tuple[str, float, str | None]:
    """Return the log, the CPU seconds, and why the run failed if it did.

    The run has a process group of its own, so that what its script starts ends with it. Should rprbt be killed
    outright, the broken pipe ends ngspice when it next reports its progress.
    """
    pipes: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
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
    if was_solved(sections(log)):
        return log, seconds, None
    return log, seconds, f"ngspice crashed ({signal.strsignal(-code)})" if code < 0 else complaint(log)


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
