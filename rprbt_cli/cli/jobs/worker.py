"""The process that does jobs. It reads them from standard input, and ends as soon as that is closed."""

import contextlib
import os
import pickle
import queue
import signal
import threading
import time
import warnings

from rprbt_cli.cli.jobs.job import Ending, Job
from rprbt_cli.errors import explain
from rprbt_cli.run import options
from rprbt_cli.run.atomic import make_folders, stop_at_once


def execute(job: Job) -> Ending:
    from rprbt_cli.run import pipeline, report

    start = time.perf_counter()
    try:
        os.chdir(job.folder)
        make_folders(options.targets(job.request.values))
        result = pipeline.reduce(job.request)
        pipeline.write(job.request, result)
    except Exception as error:
        return Ending(*explain(error), time.perf_counter() - start, warnings=job.request.warnings)
    outcome = result.outcome
    return Ending(
        code=0 if outcome.failure is None else 1,
        message=outcome.failure or "",
        seconds=time.perf_counter() - start,
        method=outcome.method,
        order=outcome.order,
        error=outcome.accuracy.error,
        cards_before=outcome.cards_before,
        cards_after=outcome.cards_after,
        summary=tuple(report.summary(result)),
        warnings=result.warnings,
    )


def _listen(descriptor: int, jobs: "queue.SimpleQueue[Job]") -> None:
    with open(descriptor, "rb") as orders:
        try:
            while True:
                jobs.put(pickle.load(orders))
        except (EOFError, pickle.UnpicklingError):  # the parent is done, or dead
            os.kill(os.getpid(), signal.SIGTERM)


def main() -> None:
    warnings.simplefilter("ignore")
    answers = os.dup(1)
    os.dup2(2, 1)  # whatever a library prints must not pass for an answer
    # On Windows, loading a BLAS library blocks while another thread waits on standard input. Each of these has its own.
    import numpy  # noqa: F401
    import scipy.linalg  # noqa: F401

    jobs: queue.SimpleQueue[Job] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(os.dup(0), jobs), daemon=True).start()
    with contextlib.suppress(BrokenPipeError), open(answers, "wb") as parent:
        while True:
            pickle.dump(execute(jobs.get()), parent)
            parent.flush()


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    stop_at_once()
    main()
