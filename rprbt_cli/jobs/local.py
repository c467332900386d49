"""Run jobs in processes of their own, so that one that crashes or is killed takes no other with it."""

import contextlib
import dataclasses
import os
import pickle
import queue
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from rprbt_cli.jobs.job import Ending, Job


class Worker:
    """A `jobs.worker` process, started when it is first needed and again after it dies."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def run(self, job: Job) -> Ending:
        start = time.perf_counter()
        if self._process is None:
            command = [sys.executable, "-P", "-m", "rprbt_cli.jobs.worker"]
            self._process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        process = self._process
        assert process.stdin and process.stdout
        try:
            pickle.dump(job, process.stdin)
            process.stdin.flush()
            return pickle.load(process.stdout)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            code = process.wait()
            self.close()
            how = f"was killed by signal {-code}" if code < 0 else f"ended with exit code {code}"
            return Ending(2, f"its process {how}; if memory ran out, use fewer --jobs", time.perf_counter() - start)

    def close(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            with contextlib.suppress(BrokenPipeError), process:
                process.terminate()


def with_threads(job: Job, threads: int) -> Job:
    """Give a job its share of the cores, unless it says how many it wants."""
    request = dataclasses.replace(job.request, values={"threads": threads} | job.request.values)
    return dataclasses.replace(job, request=request)


def run_alone(job: Job) -> Ending:
    with contextlib.closing(Worker()) as worker:
        return worker.run(job)


def run_locally(jobs: Sequence[Job], at_once: int) -> Iterator[tuple[int, Ending]]:
    """Yield the position and the ending of each job as it finishes."""
    workers = [Worker() for _ in range(min(at_once, len(jobs)))]
    idle: queue.SimpleQueue[Worker] = queue.SimpleQueue()
    for worker in workers:
        idle.put(worker)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

    def run(job: Job) -> Ending:
        worker = idle.get()
        try:
            return worker.run(with_threads(job, max(cores // len(workers), 1)))
        finally:
            idle.put(worker)

    pool = ThreadPoolExecutor(len(workers))
    try:
        positions = {pool.submit(run, job): position for position, job in enumerate(jobs)}
        for future in as_completed(positions):
            yield positions[future], future.result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
        for worker in workers:
            worker.close()
