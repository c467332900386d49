"""Independent solves on threads. BLAS stays on one, so results do not depend on the number of cores."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from rprbt_cli.linalg import memory
from rprbt_cli.support.machine import cores

T = TypeVar("T")
U = TypeVar("U")

THREADED_FROM = 5000  # rows; below this, threads only queue for the interpreter
ONE_COLUMN_FROM = 150_000  # rows from which a single column already fills the cache
EXTRA_BYTES = 0.7e9  # what each thread may add to the peak
CHUNK = 2**18  # numbers handled at once

_pool: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("pool", default=None)


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Let `each` use `count` threads, or all cores. A task on one of those threads starts no more."""
    count = count or cores()
    with threadpool_limits(1), ThreadPoolExecutor(count, initializer=lambda: np.seterr(all="ignore")) as pool:
        token = _pool.set((pool, count))
        try:
            yield
        finally:
            _pool.reset(token)


def each(task: Callable[[T], U], items: Sequence[T], rows: int, bytes_each: float) -> Iterator[U]:
    """Yield task(item) in order, running as many at once as the threads and the memory allow."""
    pool, count = _pool.get() or (None, 1)
    count = min(count, len(items)) if rows >= THREADED_FROM else 1
    if count > 1 and bytes_each > memory.UNCHECKED:
        count = int(min(count, 1 + min(EXTRA_BYTES * count, memory.available() / 3) / bytes_each))
    if pool is None or count <= 1:
        yield from map(task, items)
        return
    for start in range(0, len(items), count):
        yield from pool.map(task, items[start : start + count])


def by_columns(function: Callable[[NDArray], NDArray], x: NDArray, together: bool = False) -> NDArray:
    """Apply a linear function to a few columns of x at a time; `together` if it gains by taking several at once."""
    rows, columns = x.shape
    one_column_from = 20 * ONE_COLUMN_FROM if together else ONE_COLUMN_FROM
    width = 1 if rows >= one_column_from else max(4, CHUNK // max(1, rows))
    if columns <= width:
        return function(np.ascontiguousarray(x))
    spans = [slice(start, start + width) for start in range(0, columns, width)]
    bytes_each = 6 * x.itemsize * rows * width
    parts: Iterator[NDArray] = each(lambda span: function(np.ascontiguousarray(x[:, span])), spans, rows, bytes_each)
    result = np.empty((0, 0))
    for span in spans:
        part = next(parts)
        if not span.start:
            result = np.empty((len(part), columns), part.dtype, order="F")
        result[:, span] = part
        del part  # before the next is computed
    return result
