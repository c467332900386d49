"""Tall matrices kept as lists of column blocks, so that growing one never copies it."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.linalg.threads import each

Blocks = Sequence[NDArray]
JOINED_FROM = 5  # columns of x from which one product with all the blocks repays copying them together
IN_CACHE = 2**16  # numbers: half a megabyte, within a core's own cache


def times(x: NDArray, small: NDArray) -> NDArray:
    """Return x @ small with each column contiguous, which is how tall matrices are used."""
    return (small.T @ x.T).T


def width(blocks: Blocks) -> int:
    return sum(block.shape[1] for block in blocks)


def inner(blocks: Blocks, x: NDArray) -> NDArray:
    """Return Zᵀx."""
    total = np.zeros((width(blocks), x.shape[1]))
    if not blocks:
        return total
    joined = x.shape[1] >= JOINED_FROM

    def product(rows: slice) -> NDArray:
        if joined:
            return _joined(blocks, rows) @ x[rows]
        return np.concatenate([Z[rows].T @ x[rows] for Z in blocks])

    columns = width(blocks) if joined else 4 * x.shape[1]  # room for x and a block or two
    return sum(_by_rows(len(x), columns, product), total)


def combine(blocks: Blocks, coefficients: NDArray) -> NDArray:
    """Return Z c."""
    result = np.empty((len(blocks[0]), coefficients.shape[1]), order="F")

    def fill(rows: slice) -> NDArray:
        result[rows] = (coefficients.T @ _joined(blocks, rows)).T
        return np.zeros(())

    list(_by_rows(len(result), width(blocks), fill))
    return result


def _joined(blocks: Blocks, rows: slice) -> NDArray:
    """Return Z[rows]ᵀ as one array."""
    return np.concatenate([block[rows].T for block in blocks])


def _by_rows(n: int, columns: int, task: Callable[[slice], NDArray]) -> Iterator[NDArray]:
    """Yield sums of task(rows) over runs of n rows whose `columns` fit the cache, the runs shared among threads."""
    step = max(256, IN_CACHE // max(1, columns))  # shorter runs cost more in calls than the cache saves

    def share(starts: range) -> NDArray:
        return sum((task(slice(start, start + step)) for start in starts), np.zeros(()))

    span = step * max(8, n // step // 8 + 1)  # at most eight shares, and none too small to be worth a thread
    return each(share, [range(start, min(n, start + span), step) for start in range(0, n, span)], n, 0)


def triangle(x: NDArray) -> NDArray:
    """Return the R of x = Q R, taking a block of rows at a time, which keeps the work in cache."""
    step = max(4 * x.shape[1], IN_CACHE // max(1, x.shape[1]))
    parts = [np.asarray(np.linalg.qr(x[start : start + step], mode="r")) for start in range(0, max(1, len(x)), step)]
    return parts[0] if len(parts) == 1 else triangle(np.concatenate(parts))


def principal(x: NDArray) -> tuple[NDArray, NDArray]:
    """Return the singular values and right singular vectors of x, without squaring it."""
    _, sigma, Vt = np.linalg.svd(triangle(x), full_matrices=False)
    return sigma, Vt.T


def compressed(x: NDArray, scale: NDArray | float = 1.0, relative: float = 1e-9) -> NDArray:
    """Return a matrix y of fewer columns with y yᵀ = x xᵀ, up to `relative`² when rows are multiplied by `scale`."""
    sigma, V = principal(x * scale)
    return times(x, V[:, sigma > relative * sigma.max(initial=0)])
