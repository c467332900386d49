"""Solve the nodal equations of coupled nets by iteration, with a factor of each net but none of the whole."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from rprbt_cli.linalg.cocg import cocg
from rprbt_cli.linalg.lu import Solve, Unsolvable, unpivoted_lu

INVERTED_UP_TO = 24  # unknowns; the inverse of so small a net is several times quicker to apply than a factor
STRAY_WAVE = 0.03  # what a solve may leave at a node, before a last step that about halves it
MAX_ITERATIONS = 60  # nets that hang on each other more than on ground need the root of that ratio; then factor it all


def order_by_block_size(block: NDArray, never_small: NDArray | bool = False) -> tuple[NDArray, NDArray]:
    """Return a permutation that sorts the unknowns into their diagonal blocks, and the sizes of the small blocks.

    Unknown i belongs to block[i]. Small blocks, of at most `INVERTED_UP_TO` unknowns, come first and by rising size.
    Large ones go last, together with any that `never_small`, a mask by block, marks.
    """
    sizes = np.bincount(block)
    large = (sizes > INVERTED_UP_TO) | never_small
    rank = np.where(large, INVERTED_UP_TO + 1, sizes)
    order = np.argsort(rank[block] << 32 | block, kind="stable")
    return order, np.sort(sizes[(sizes > 0) & ~large])


def block_inverse(M: sp.csr_array, sizes: NDArray) -> sp.csr_array:
    """Return the first sum(sizes) rows of M⁻¹, by inverting the leading blocks of the block diagonal matrix M.

    `sizes` are the sizes of those blocks, and must be ascending. Raises Unsolvable if one is singular.
    """
    values = [np.zeros(0, M.dtype)]
    columns = [np.zeros(0, np.int32)]
    start = 0
    for size, count in zip(*np.unique(sizes, return_counts=True), strict=True):
        stop = start + size * count
        entries = slice(M.indptr[start], M.indptr[stop])
        row = np.repeat(np.arange(size * count), np.diff(M.indptr[start : stop + 1]))
        stack = np.zeros((size * count, size), M.dtype)
        stack[row, (M.indices[entries] - start) % size] = M.data[entries]
        try:
            values.append(np.linalg.inv(stack.reshape(count, size, size)).ravel())
        except np.linalg.LinAlgError as error:
            raise Unsolvable from error
        columns.append(np.arange(start, stop, dtype=np.int32).reshape(count, 1, size).repeat(size, axis=1).ravel())
        start = stop
    pointers = np.r_[0, np.cumsum(np.repeat(sizes, sizes))].astype(np.int32)
    return sp.csr_array((np.concatenate(values), np.concatenate(columns), pointers), shape=(start, M.shape[1]))


def block_solver(M: sp.csr_array, sizes: NDArray) -> Solve:
    """Return a function that solves M x = b, for a block diagonal M.

    M begins with small blocks of the ascending `sizes`, which are inverted. The rest gets a sparse LU factorisation.
    """
    small = block_inverse(M, sizes)
    start = small.shape[0]
    if start == M.shape[0]:
        return small.__matmul__
    large = unpivoted_lu(M[start:, start:])
    return lambda b: np.concatenate([small @ b, large.solve(b[start:])])


class CoupledNets:
    """Solves nodal equations (M + N) x = b by iteration, so that only each net is factored and not the whole.

    M is block diagonal, with a block for each net, and `solve_M` solves with it. N holds the capacitors between nets.
    """

    def __init__(self, M: sp.csr_array, solve_M: Solve, N: sp.csr_array) -> None:
        self._M = M
        self._solve_M = solve_M
        self._N = N
        self._solve_whole: Solve | None = None

    def solve(self, b: NDArray, siemens: float) -> NDArray:
        """Return approximate node voltages x for the injected currents b, by conjugate gradients (COCG).

        `siemens` is the ports' termination 1/z0, and sets the accuracy: no residual current exceeds STRAY_WAVE ×
        `siemens` × the largest voltage. If the iteration does not get there, this and all later calls use a factor of
        M + N.
        """
        if self._solve_whole is not None:
            return self._solve_whole(b)
        uncoupled = self._solve_M(b)
        enough = STRAY_WAVE * siemens * _largest_part(uncoupled)

        def settled(r: NDArray, _: NDArray) -> np.bool:
            """Say whether every current in the residual r is small enough."""
            return np.less_equal(_largest_part(r), enough)

        found = cocg(self._solve_M, self._N.__matmul__, -(self._N @ uncoupled), settled, MAX_ITERATIONS)
        if found is None:
            self._solve_whole = unpivoted_lu(self._M + self._N).solve
            return self._solve_whole(b)
        correction, last_step = found
        return uncoupled + correction + last_step


def _largest_part(x: NDArray) -> float:
    """Return the largest absolute value of any real or imaginary part in x: a cheap norm."""
    parts = x.view(float)
    return max(parts.max(), -parts.min())
