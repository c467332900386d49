"""Rank decisions on the few small matrices that ideal transformers and voltage ports add to the graph."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

CANCELLED = 1e-10  # well above the round-off of a long sum, and below any turns ratio


def pivots(left: sp.sparray, right: sp.sparray) -> tuple[NDArray, NDArray]:
    """Return rows and columns that form a largest nonsingular submatrix of left @ right.

    An entry is zero when it is negligible beside the terms that were summed to make it, so the decision does not
    depend on the scale of rows or columns.
    """
    values = sp.csc_array(left @ right)
    bounds = sp.csc_array(abs(left) @ abs(right))
    column_of: dict[int, int] = {}  # by pivot row
    reduced: dict[int, dict[int, float]] = {}  # by pivot row, the entries of its column after elimination
    for j in range(values.shape[1]):
        column = _entries(values, j)
        bound = _entries(bounds, j)
        while True:
            column = {row: value for row, value in column.items() if abs(value) > CANCELLED * bound[row]}
            taken = [row for row in column if row in column_of]
            if not taken:
                break
            earliest = min(taken, key=column_of.__getitem__)
            ratio = column[earliest] / reduced[earliest][earliest]
            for row, value in reduced[earliest].items():
                column[row] = column.get(row, 0.0) - ratio * value
                bound[row] = bound.get(row, 0.0) + abs(ratio * value)
        if column:
            pivot = max(column, key=lambda row: abs(column[row]))
            column_of[pivot] = j
            reduced[pivot] = column
    return np.array(list(column_of), int), np.array(list(column_of.values()), int)


def _entries(M: sp.csc_array, j: int) -> dict[int, float]:
    """Return column j of M, by row."""
    span = slice(M.indptr[j], M.indptr[j + 1])
    return dict(zip(M.indices[span].tolist(), M.data[span].tolist(), strict=True))
