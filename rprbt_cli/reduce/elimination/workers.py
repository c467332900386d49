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
    """Provide, for a `with` block, the Dask cluster that the settings name, or else this machine's cores."""
    with using_threads(settings.threads), np.errstate(all="ignore"):
        if not settings.scheduler:
            yield Cores(settings.threads or cores(), progress)
            return
        with connect(settings.scheduler) as client:
            if not client.nthreads():
                progress("wait", f"the scheduler at {settings.scheduler} has no workers yet")
            yield Cluster(client, settings.scheduler)


class Cores:
    """Runs the independent jobs of an elimination on up to `count` cores of this machine.

    A job reduces one batch, which is a circuit of one or more whole parts, or takes one sample of the error.
    """

    def __init__(self, count: int, progress: Progress) -> None:
        self._count = count
        self._progress = progress

    def search(self, batches: Sequence[Batch]) -> Iterator[Outcome]:
        """Reduce each batch by node elimination, and yield one outcome for each, in the order of `batches`.

        An outcome holds the smallest circuit found that meets the tolerance. The batches run in parallel subprocesses,
        or one by one in this process if there is one core, one batch or few cards. A batch whose subprocess fails is
        redone in this process. Subprocesses that still run when the iteration ends are killed.
        """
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
        """Estimate ‖S − S_reduced‖₂ at each probe's frequency and reference impedance, and yield the results in order.

        `difference` applies S − S_reduced to a vector. The probes run on threads, as far as the memory allows.
        """
        return each(partial(read, difference), probes, difference.ports, BYTES_PER_PORT * difference.ports)


class Cluster:
    """Runs the independent jobs of an elimination on a Dask cluster, which needs no files of ours.

    A job reduces one batch, which is a circuit of one or more whole parts, or takes one sample of the error. Dask
    reruns the jobs of a worker that dies. Any other failure of the cluster raises InputError.
    """

    def __init__(self, client: Any, address: str) -> None:
        self._client = client
        self._address = address
        self._difference: Difference | None = None  # the last that was sent
        self._remote_difference: Any = None

    def search(self, batches: Sequence[Batch]) -> Iterator[Outcome]:
        """Reduce each batch by node elimination on the cluster, and yield one outcome for each, in their order.

        An outcome holds the smallest circuit found that meets the tolerance.
        """
        with self._reporting_failure():
            futures = [
                self._client.submit(_on_one_thread, search, self._send(one), silent, pure=False) for one in batches
            ]
            yield from (future.result() for future in futures)

    def read(self, difference: Difference, probes: Sequence[Probe]) -> Iterator[Reading]:
        """Estimate ‖S − S_reduced‖₂ at each probe's frequency and reference impedance, and yield the results in order.

        `difference` applies S − S_reduced to a vector. It is sent to the cluster once, and reused in later calls.
        """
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
        """Upload data to the cluster, and return a future that tasks can take in its place.

        It is sent as the result of a task: unlike scattered data, that outlives the worker that holds it.
        """
        with warnings.catch_warnings(action="ignore"):  # Dask advises against large arguments
            return self._client.submit(pickle.loads, pickle.dumps(data), pure=False)

    @contextmanager
    def _reporting_failure(self) -> Iterator[None]:
        """Turn any exception in the `with` block into an InputError that names the cluster, but let Unsolvable pass."""
        try:
            yield
        except Unsolvable:
            raise
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"the cluster at {self._address} did not finish ({cause}); {CHECK_WORKERS}") from None


def serve() -> None:
    """Act as a worker: reduce one pickled batch from standard input, and pickle its outcome to standard output.

    The input pipe closes when the parent ends, and the worker then ends too.
    """

    def exit_with_parent() -> None:
        """Wait until the parent closes standard input, and then end this process at once."""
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
    """Reduce a batch by elimination in a fresh Python process, and wait for its outcome.

    The process is appended to `running`, so that the caller can end it. Returns None if it failed; the caller then
    repeats the work, and meets any error itself.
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
