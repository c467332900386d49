"""Run the independent steps of an elimination on this machine's cores, or on a Dask cluster.

The steps, and so the results, are the same wherever they run. Batches, which are mostly Python, each get a fresh
interpreter. Plain subprocesses work where `multiprocessing` does not: in a daemonic cluster worker, and under a
caller's script that has no `__main__` guard. The samples of a large design share its matrices, and run on threads.
"""

import os
import pickle
import subprocess
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rprbt_cli.errors import InputError
from rprbt_cli.linalg.lu import Unsolvable
from rprbt_cli.linalg.threads import each, using_threads
from rprbt_cli.reduce.elimination.batch import Batch
from rprbt_cli.reduce.elimination.search import search
from rprbt_cli.reduce.outcome import Outcome
from rprbt_cli.support.cluster import CHECK_WORKERS, connect
from rprbt_cli.support.machine import cores
from rprbt_cli.support.settings import Progress, Settings, silent
from rprbt_cli.verify.manyport.difference import Difference
from rprbt_cli.verify.manyport.netwise import Probe, Reading, read

PARALLEL_CARDS = 30_000  # with fewer, starting interpreters costs more than it saves
BYTES_PER_PORT = 2000  # what one sample holds: its Lanczos vectors, and its matrices
_WORKER_SCRIPT = f"import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); import {__name__} as w; w.serve()"


@contextmanager
def workers(settings: Settings, progress: Progress) -> Iterator["Cores | Cluster"]:
    """Provide the cluster that the settings name, or else this machine's cores."""
    with using_threads(settings.threads), np.errstate(all="ignore"):
        if not settings.scheduler:
            yield Cores(settings.threads or cores(), progress)
            return
        with connect(settings.scheduler) as client:
            if not client.nthreads():
                progress("wait", f"the scheduler at {settings.scheduler} has no workers yet")
            yield Cluster(client, settings.scheduler)


class Cores:
    """Runs searches and samples on up to `count` cores of this machine."""

    def __init__(self, count: int, progress: Progress) -> None:
        self._count = count
        self._progress = progress

    def search(self, batches: Sequence[Batch]) -> Iterator[Outcome]:
        """Yield the result of each batch in order."""
        count = min(self._count, len(batches))
        if count < 2 or sum(batch.circuit.cards for batch in batches) < PARALLEL_CARDS:
            yield from (search(batch, self._progress) for batch in batches)
            return
        running: list[subprocess.Popen] = []
        pool = ThreadPoolExecutor(count)
        try:
            answers = pool.map(lambda batch: _search_in_subprocess(batch, running), batches)
            for batch, answer in zip(batches, answers, strict=True):
                yield answer or search(batch, silent)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            for process in running:
                process.kill()

    def read(self, difference: Difference, probes: Sequence[Probe]) -> Iterator[Reading]:
        """Yield the reading of each probe in order."""
        return each(partial(read, difference), probes, difference.ports, BYTES_PER_PORT * difference.ports)


class Cluster:
    """The same on a Dask cluster, which needs no files of ours. Dask reruns the steps of a worker that dies."""

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address
        self._difference: Difference | None = None  # the last that was sent
        self._remote_difference: Any = None

    def search(self, batches: Sequence[Batch]) -> Iterator[Outcome]:
        """Yield the result of each batch in order."""
        with self._reporting_failure():
            futures = [
                self._client.submit(_on_one_thread, search, self._send(one), silent, pure=False) for one in batches
            ]
            yield from (future.result() for future in futures)

    def read(self, difference: Difference, probes: Sequence[Probe]) -> Iterator[Reading]:
        """Yield the reading of each probe in order."""
        with self._reporting_failure():
            if self._difference is not difference:
                self._remote_difference = self._send(difference)
                self._difference = difference
            futures = [
                self._client.submit(_on_one_thread, read, self._remote_difference, probe, pure=False)
                for probe in probes
            ]
            yield from (future.result() for future in futures)

    def _send(self, data: object) -> Any:
        """Send data once, as the result of a task: unlike scattered data, that outlives the worker that holds it."""
        with warnings.catch_warnings(action="ignore"):  # Dask advises against large arguments
            return self._client.submit(pickle.loads, pickle.dumps(data), pure=False)

    @contextmanager
    def _reporting_failure(self) -> Iterator[None]:
        """Turn any failure of the cluster into an InputError that names it."""
        try:
            yield
        except Unsolvable:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"the cluster at {self._address} did not finish ({cause}); {CHECK_WORKERS}") from None


def serve() -> None:
    """Answer one batch from standard input. The pipe closes when the parent ends, and the worker then ends too."""

    def exit_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    batch = pickle.load(sys.stdin.buffer)
    threading.Thread(target=exit_with_parent, daemon=True).start()
    pickle.dump(_on_one_thread(search, batch, silent), sys.stdout.buffer)


def _on_one_thread(function: Callable[..., Any], *arguments: object) -> Any:
    """Call a function with one BLAS thread and no NumPy warnings, as the main process would."""
    with threadpool_limits(1), np.errstate(all="ignore"):
        return function(*arguments)


def _search_in_subprocess(batch: Batch, running: list[subprocess.Popen]) -> Outcome | None:
    """Search a batch in a fresh interpreter, which is added to `running` so that the caller can end it.

    Returns None if the worker failed; the caller then repeats the search, and meets any error itself.
    """
    command = [sys.executable, "-P", "-c", _WORKER_SCRIPT]
    pipe = subprocess.PIPE
    try:
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL) as process:
            assert process.stdin and process.stdout
            running.append(process)
            process.stdin.write(pickle.dumps(sys.path) + pickle.dumps(batch))
            process.stdin.flush()
            return pickle.load(process.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        return None
