"""Test sparse symmetric matrices for semidefiniteness, block by block."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack
from scipy.sparse import csr_array, eye_array
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee
from scipy.sparse.linalg import splu

EIGENVALUE_SLACK = 1e-12  # an eigenvalue of a scaled matrix may be this far below zero
_SMALL = 32  # blocks up to this size are tested together
_BATCH_ENTRIES = 1 << 22


def _slack(M: csr_array) -> float:
    """Round-off in a matrix with entries up to 1; it grows with the norm."""
    return EIGENVALUE_SLACK * max(1.0, float(abs(M).sum(axis=1).max()) / 10)


def is_semidefinite(M: csr_array) -> bool:
    """M ⪰ 0 to round-off, for M scaled to entries of at most about 1: does M + δI have a Cholesky factor?"""
    n = M.shape[0]
    M = csr_array(M + _slack(M) * eye_array(n))
    if (M.diagonal() <= 0).any():
        return False
    if n <= 200 or M.nnz > n * n / 20:
        return lapack.dpotrf(M.toarray(order="F"), overwrite_a=True)[1] == 0
    order = reverse_cuthill_mckee(M, symmetric_mode=True)
    entries = M[order][:, order].tocoo()
    below = entries.row - entries.col
    if (below.max() + 1.0) * n <= 8 * M.nnz:
        band = np.zeros((below.max() + 1, n), order="F")
        lower = below >= 0
        band[below[lower], entries.col[lower]] = entries.data[lower]
        return lapack.dpbtrf(band, lower=True, overwrite_ab=True)[1] == 0
    try:  # without pivoting, LU is L D Lᵀ with D on the diagonal of U
        lu = splu(M.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool((lu.perm_r == lu.perm_c).all() and (lu.U.diagonal() > 0).all())


def is_definite(M: csr_array) -> bool:
    """M ≻ 0 by a margin of ten times its round-off, for M scaled in the same way."""
    return not M.shape[0] or is_semidefinite(csr_array(M - 10 * _slack(M) * eye_array(M.shape[0])))


def indefinite_blocks(M: csr_array) -> tuple[NDArray, NDArray]:
    """Return the connected block of each row of a scaled M, and the blocks that are not semidefinite."""
    count, block = connected_components(M, directed=False)
    size = np.bincount(block)
    doubtful = np.zeros(count, bool)  # by Gershgorin, a diagonally dominant block needs no test
    doubtful[block[2 * M.diagonal() - abs(M).sum(axis=1) < -EIGENVALUE_SLACK]] = True
    order = np.lexsort((block, size[block]))
    order = order[doubtful[block[order]]]
    M = M[order][:, order]
    sizes = size[block[order]]
    failed = []
    start = 0
    while start < len(order):
        n = int(sizes[start])
        if n > _SMALL:
            stop = start + n
            passed = np.array([is_semidefinite(M[start:stop, start:stop])])
        else:
            stop = min(int(np.searchsorted(sizes, n, "right")), start + _BATCH_ENTRIES // n**2 * n)
            passed = _small_blocks_pass(M[start:stop, start:stop], n)
        failed += block[order[start:stop:n]][~passed].tolist()
        start = stop
    return block, np.array(sorted(failed), int)


def _small_blocks_pass(M: csr_array, n: int) -> NDArray:
    """Test each n × n block on the diagonal of M by its smallest eigenvalue."""
    entries = M.tocoo()
    stack = np.zeros((M.shape[0] // n, n, n))
    stack[entries.row // n, entries.row % n, entries.col % n] = entries.data
    return np.linalg.eigvalsh(stack)[:, 0] >= -_slack(M)
