"""Conjugate orthogonal conjugate gradients (COCG), the method of conjugate gradients for complex symmetric matrices."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.linalg.lu import Solve


def cocg(
    solve_M: Solve,
    times_N: Callable[[NDArray], NDArray],
    f: NDArray,
    settled: Callable[[NDArray, NDArray], NDArray | np.bool],
    steps: int,
) -> tuple[NDArray, NDArray] | None:
    """Solve (M + N) x = f with M as preconditioner, for a complex vector f or for each of its columns.

    `settled(r, z)` marks the columns that are done, from the residual r and z = M⁻¹r. Returns x and z once all are, or
    None after so many `steps`. M p is carried by its recurrence: in a product, the currents of resistors would cancel.
    """
    r = f.copy()
    x = np.zeros_like(f)
    p = np.zeros_like(f)
    Mp = np.zeros_like(f)
    rho = np.ones(f.shape[1:], complex)
    for _ in range(steps):
        z = solve_M(r)
        done = settled(r, z)
        if done.all():
            return x, z
        previous = rho
        rho = column_dots(r, z)
        beta = np.divide(rho, previous, np.zeros_like(rho), where=~done)
        p = z + beta * p
        Mp = r + beta * Mp
        w = Mp + times_N(p)
        alpha = np.divide(rho, column_dots(p, w), np.zeros_like(rho), where=~done)
        x += alpha * p
        r -= alpha * w
    return None


def column_dots(x: NDArray, y: NDArray) -> NDArray:
    """Return xᵀy, without conjugation, for two vectors or for each pair of columns."""
    if x.ndim == 1:
        return x @ y
    if x.shape[1] == 1:
        return (x.T @ y)[0]
    return np.einsum("ij,ij->j", x, y)
