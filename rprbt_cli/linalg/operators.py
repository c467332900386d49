"""Real matrices in the forms that multiply fastest: sparse, sparse with one dense block, or a few diagonals."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

DIAGONALS_FROM = 10_000  # rows or columns; with fewer, one call of a sparse product beats a call for each diagonal
MOST_DIAGONALS = 12  # a chain has two, and a few short ones more for the pins, which are numbered first


@dataclass(frozen=True)
class WithBlock:
    """A sparse matrix that is empty in `rows` and `columns`, but for a dense block where they cross."""

    sparse: sp.sparray
    rows: NDArray
    columns: NDArray
    block: NDArray

    @property
    def shape(self) -> tuple[int, int]:
        return self.sparse.shape

    @property
    def T(self) -> "WithBlock":
        return WithBlock(self.sparse.T, self.columns, self.rows, self.block.T)

    def __matmul__(self, x: NDArray) -> NDArray:
        result = self.sparse @ x
        result[self.rows] = self.block @ x[self.columns]
        return result

    def __abs__(self) -> "WithBlock":
        return WithBlock(abs(self.sparse), self.rows, self.columns, abs(self.block))

    def diagonal(self) -> NDArray:
        diagonal = self.sparse.diagonal()
        common, i, j = np.intersect1d(self.rows, self.columns, return_indices=True)
        diagonal[common] = self.block[i, j]
        return diagonal

    def tocsr(self) -> sp.csr_array:
        block = sp.coo_array(self.block)
        placed = sp.csr_array((block.data, (self.rows[block.row], self.columns[block.col])), self.shape)
        return sp.csr_array(self.sparse + placed)


@dataclass(frozen=True)
class Diagonals:
    """A sum of stretches of diagonals: their rows, columns, and values or the one value that they all have."""

    shape: tuple[int, int]
    stretches: tuple[tuple[slice, slice, NDArray | float], ...]

    @property
    def T(self) -> "Diagonals":
        return Diagonals(self.shape[::-1], tuple((columns, rows, value) for rows, columns, value in self.stretches))

    def __matmul__(self, x: NDArray) -> NDArray:
        result = np.empty_like(x, np.result_type(x, float), shape=(self.shape[0], x.shape[1]))
        filled = 0
        for rows, columns, value in sorted(self.stretches, key=lambda stretch: stretch[0].start):
            if rows.start >= filled:  # the first to reach these rows writes them, which spares a pass
                result[filled : rows.start] = 0
                np.multiply(x[columns], value, out=result[rows])
            else:
                result[filled : rows.stop] = 0
                _add_multiple(result[rows], x[columns], value)
            filled = max(filled, rows.stop)
        result[filled:] = 0
        return result


def _add_multiple(total: NDArray, x: NDArray, value: NDArray | float) -> None:
    """Add value · x to `total`, without a product if the value is ±1."""
    if isinstance(value, float) and value == 1:
        total += x
    elif isinstance(value, float) and value == -1:
        total -= x
    else:
        total += value * x


Matrix: TypeAlias = sp.sparray | WithBlock
Operator: TypeAlias = Matrix | Diagonals


def for_products(M: Matrix) -> Operator:
    """Return M by diagonals if it has few, as the matrices of a line do when its cards run from end to end."""
    if isinstance(M, WithBlock) or max(M.shape) < DIAGONALS_FROM or M.nnz > 2 * sum(M.shape):
        return M
    if not M.nnz:
        return Diagonals(M.shape, ())
    entries = M.tocsr().tocoo(copy=False)
    offset = entries.col - entries.row
    offsets = np.flatnonzero(np.bincount(offset - offset.min())) + offset.min()
    if len(offsets) > MOST_DIAGONALS:
        return M
    stretches = []
    for k in offsets.tolist():
        here = offset == k
        row = entries.row[here]
        value = entries.data[here]
        first = int(row[0])
        stop = int(row[-1]) + 1
        if len(row) < stop - first:
            value = np.bincount(row - first, value)
        values = float(value[0]) if (value == value[0]).all() else value[:, None]
        stretches.append((slice(first, stop), slice(first + k, stop + k), values))
    mostly_full = sum(rows.stop - rows.start for rows, _, _ in stretches) <= 2 * M.nnz
    return Diagonals(M.shape, tuple(stretches)) if mostly_full else M


def product(M: Operator, x: NDArray) -> NDArray:
    """Return M x for a real M. A complex x is viewed as twice the real columns, which spares a complex copy of M."""
    if np.iscomplexobj(x) and not isinstance(M, Diagonals):
        return (M @ np.ascontiguousarray(x).view(float)).view(complex)
    return M @ x


def selection(n: int, rows: NDArray) -> sp.csr_array:
    """Return the columns `rows` of the n × n identity."""
    places = rows.astype(np.int32), np.arange(len(rows), dtype=np.int32)
    return sp.csr_array((np.ones(len(rows)), places), shape=(n, len(rows)))


def diagonal_matrix(values: NDArray) -> sp.csr_array:
    """Return diag(values), with no entry for a zero."""
    places = np.arange(len(values) + 1, dtype=np.int32)
    M = sp.csr_array((values.copy(), places[:-1].copy(), places), shape=(len(values),) * 2)
    M.eliminate_zeros()
    return M


def submatrix(M: Matrix, kept: NDArray) -> Matrix:
    """Return the rows and columns `kept`, which ascend, of a symmetric M."""
    if len(kept) == M.shape[0]:
        return M
    if not isinstance(M, WithBlock):
        return M[kept][:, kept]
    sparse = M.sparse[kept][:, kept]
    inside = np.isin(M.rows, kept)
    rows = np.searchsorted(kept, M.rows[inside])
    return WithBlock(sparse, rows, rows, M.block[np.ix_(inside, inside)]) if len(rows) else sparse


def block_diagonal(first: sp.csr_array, second: Matrix) -> Matrix:
    """Return diag(first, second)."""
    height, width = first.shape
    last = second.sparse if isinstance(second, WithBlock) else second
    pointers = np.concatenate([first.indptr[:-1], last.indptr + first.nnz])
    values = np.concatenate([first.data, last.data])
    columns = np.concatenate([first.indices, last.indices + width])
    both = sp.csr_array((values, columns, pointers), shape=(height + last.shape[0], width + last.shape[1]))
    if not isinstance(second, WithBlock):
        return both
    return WithBlock(both, second.rows + height, second.columns + width, second.block)
