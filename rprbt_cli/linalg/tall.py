"""Tall matrices kept as lists of column blocks, so that growing one never copies it."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.linalg.solver import CHUNK


def width(blocks: Sequence[NDArray]) -> int:
    return sum(block.shape[1] for block in blocks)


def inner(blocks: Sequence[NDArray], x: NDArray) -> NDArray:
    """Return Zᵀx."""
    return np.concatenate([np.zeros((0, x.shape[1])), *(block.T @ x for block in blocks)])


def combine(blocks: Sequence[NDArray], coefficients: NDArray) -> NDArray:
    """Return Z c."""
    rows, step = len(blocks[0]), max(1, CHUNK // max(1, len(coefficients)))
    result = np.empty((rows, coefficients.shape[1]), order="F")
    for start in range(0, rows, step):
        result[start : start + step] = np.concatenate([b[start : start + step].T for b in blocks]).T @ coefficients
    return result


def triangle(x: NDArray) -> NDArray:
    """Return the R of x = Q R, taking a block of rows at a time, which keeps the work in cache."""
    step = max(4 * x.shape[1], 2**16 // max(1, x.shape[1]))
    parts = [np.linalg.qr(x[start : start + step], mode="r") for start in range(0, max(1, len(x)), step)]
    return parts[0] if len(parts) == 1 else triangle(np.concatenate(parts))


def principal(x: NDArray) -> tuple[NDArray, NDArray]:
    """Return the singular values and right singular vectors of x, without squaring it."""
    _, sigma, Vt = np.linalg.svd(triangle(x), full_matrices=False)
    return sigma, Vt.T


def compressed(x: NDArray, scale: NDArray | float = 1.0, relative: float = 1e-9) -> NDArray:
    """Return a matrix y of fewer columns with y yᵀ = x xᵀ, up to `relative`² when rows are multiplied by `scale`."""
    sigma, V = principal(x * scale)
    return x @ V[:, sigma > relative * sigma.max(initial=0)]
