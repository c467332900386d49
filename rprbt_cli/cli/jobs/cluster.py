"""Run jobs on a Dask cluster whose scheduler and workers have rprbt installed, and whose workers see our files."""

import contextlib
from collections.abc import Iterator, Sequence
from itertools import islice, takewhile
from typing import Any

from rprbt_cli.cli.jobs.job import Ending, Job
from rprbt_cli.cli.jobs.local import run_in_process, with_threads
from rprbt_cli.support.cluster import CHECK_WORKERS, connect, import_distributed
from rprbt_cli.support.settings import Progress


def run_on_cluster(jobs: Sequence[Job], at_once: int, address: str, progress: Progress) -> Iterator[tuple[int, Ending]]:
    """Yield the position and the ending of each job as it finishes. Dask reruns the jobs of a worker that dies."""
    distributed = import_distributed()
    with connect(address) as client:
        if not client.nthreads():
            progress("wait", f"the scheduler at {address} has no workers yet")
        waiting = enumerate(jobs)
        positions = {}
        running = distributed.as_completed(loop=client.loop)

        def submit(number: int) -> None:
            for position, job in islice(waiting, number):
                future = client.submit(run_in_process, with_threads(job, 1), pure=False)
                positions[future] = position
                running.add(future)

        with contextlib.suppress(OSError, distributed.client.ClosedClientError):
            submit(at_once)
            for future in takewhile(lambda future: not future.cancelled(), running):
                yield positions.pop(future), _ending(future)
                submit(1)
        for position in [*positions.values(), *(position for position, _ in waiting)]:
            yield position, Ending(2, f"the scheduler at {address} was lost; start it again and rerun the jobs")


def _ending(future: Any) -> Ending:
    try:
        return future.result()
    except Exception as error:
        return Ending(2, f"the cluster did not finish it ({type(error).__name__}: {error}); {CHECK_WORKERS}")
