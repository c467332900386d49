"""Run jobs in processes of their own, so that one that crashes or is killed takes no other with it."""

import contextlib
import dataclasses
import pickle
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from rprbt_cli.cli.jobs.job import Ending, Job
from rprbt_cli.support.machine import cores

_idle: list[subprocess.Popen[bytes]] = []  # kept, since starting one takes longer than a small job


def run_in_process(job: Job) -> Ending:
    """Hand a job to a `jobs.worker` process and wait. Any number of threads may do so at once."""
    start = time.perf_counter()
    process = _worker()
    assert process.stdin and process.stdout
    try:
        pickle.dump(job, process.stdin)
        process.stdin.flush()
        ending = pickle.load(process.stdout)
    except (EOFError, BrokenPipeError, pickle.UnpicklingError):
        code = _end(process)
        how = f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
        return Ending(2, f"its process {how}; if memory ran out, use fewer --jobs", time.perf_counter() - start)
    _idle.append(process)
    return ending


def _worker() -> subprocess.Popen[bytes]:
    """Return an idle worker that is still alive, or else start one."""
    with contextlib.suppress(IndexError):  # none is idle
        while True:
            process = _idle.pop()
            if process.poll() is None:
                return process
            _end(process)
    command = [sys.executable, "-P", "-m", "rprbt_cli.cli.jobs.worker"]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)


def _end(process: subprocess.Popen[bytes]) -> int:
    """Close a worker's pipes, on which it ends, and return its exit code."""
    with contextlib.suppress(BrokenPipeError), process:
        pass
    return process.wait()


def with_threads(job: Job, threads: int) -> Job:
    """Give a job its share of the cores, unless it says how many it wants."""
    request = dataclasses.replace(job.request, values={"threads": threads} | job.request.values)
    return dataclasses.replace(job, request=request)


def run_locally(jobs: Sequence[Job], at_once: int) -> Iterator[tuple[int, Ending]]:
    """Yield the position and the ending of each job as it finishes."""
    at_once = min(at_once, len(jobs))
    pool = ThreadPoolExecutor(at_once)
    try:
        shared = (with_threads(job, max(cores() // at_once, 1)) for job in jobs)
        positions = {pool.submit(run_in_process, job): position for position, job in enumerate(shared)}
        for future in as_completed(positions):
            yield positions[future], future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        while _idle:
            _end(_idle.pop())
