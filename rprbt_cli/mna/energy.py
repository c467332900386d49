"""Factors of the capacitance and inductance matrices: C = F Fᵀ and L = F Fᵀ, and the null space of L. See (10)."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg import cholesky, qr, solve_triangular
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from rprbt_cli.circuit.graph import first_members, grounding, indicator
from rprbt_cli.errors import Breakdown
from rprbt_cli.linalg.lu import DIAGONAL_PIVOTS
from rprbt_cli.linalg.operators import Matrix, WithBlock, diagonal_matrix, selection, submatrix
from rprbt_cli.linalg.pencil import Pencil, nodal_matrix

PERFECT = 1e-12  # an eigenvalue of the matrix of coupling coefficients below this means k = 1
LARGEST_DENSE_BLOCK = 1500  # more coupled inductors take a sparse Cholesky factor, as eigenvalues cost n³


@dataclass(frozen=True)
class InductanceFactor:
    """L = FᵀF and L N = 0. Column j of N is 1 in row free[j], where the other columns are 0."""

    F: Matrix
    N: sp.csr_array
    free: NDArray

    @property
    def in_null_space(self) -> NDArray:
        """A mask of the currents that take part in a combination that stores no energy."""
        return np.diff(self.N.indptr) > 0


def capacitance_factor(pencil: Pencil, label: NDArray) -> sp.csr_array:
    """Return F with C = FᵀF; `label` names the components of the capacitor graph.

    Positive capacitors give one row each, √C times the branch voltage. Otherwise C takes a Cholesky factorisation,
    of the voltages over the first node of each component.
    """
    if (pencil.C.value > 0).all():
        F = pencil.across_C
        F.data *= np.repeat(np.sqrt(pencil.C.value), np.diff(F.indptr))
        return F
    first = first_members(label)
    others = indicator(grounding(len(label), first))
    at_first = sp.eye_array(len(label) - 1, format="csr")[first[1:] - 1]
    F = _cholesky(nodal_matrix(pencil.C, pencil.voltages + 1, others))
    return sp.csr_array(F @ (others.T - others.T @ indicator(label) @ at_first))


def inductance_factor(L: Matrix) -> InductanceFactor:
    """Factor L. A dense block is positive definite, and takes a Cholesky factor."""
    if not isinstance(L, WithBlock):
        return _sparse_factor(L)
    n = L.shape[0]
    k = len(L.rows)
    others = np.delete(np.arange(n), L.rows)
    rest = _sparse_factor(submatrix(L.sparse, others))
    place = selection(n, others)
    sparse = sp.vstack([sp.csr_array((k, n)), rest.F @ place.T], format="csr")
    F = WithBlock(sparse, np.arange(k), L.rows, cholesky(L.block, check_finite=False))
    return InductanceFactor(F, sp.csr_array(place @ rest.N), others[rest.free])


def _sparse_factor(L: sp.csr_array) -> InductanceFactor:
    """Factor each coupled block of L by the eigenvalues of its coupling coefficients."""
    n = L.shape[0]
    root = np.sqrt(L.diagonal())
    if L.nnz == np.count_nonzero(root):
        free = np.flatnonzero(root == 0)
        F = diagonal_matrix(root)
        return InductanceFactor(F[root > 0] if len(free) else F, selection(n, free), free)
    _, label = connected_components(L, directed=False)
    size = np.bincount(label)[label]
    by_block = np.argsort(label, kind="stable")
    factors = [_factor_blocks(L, root, by_block[size[by_block] == k], k) for k in np.unique(size)]
    return InductanceFactor(
        F=sp.vstack([factor.F for factor in factors], format="csr"),
        N=sp.hstack([factor.N for factor in factors], format="csr"),
        free=np.concatenate([factor.free for factor in factors]),
    )


def _factor_blocks(L: sp.csr_array, root: NDArray, members: NDArray, k: int) -> InductanceFactor:
    """Factor the part of L on `members`, which are coupled blocks of k inductors each. `root` is √diag L."""
    n = L.shape[0]
    part = sp.coo_array(L[members][:, members])
    place = selection(n, members)
    nulls = [sp.csr_array((n, 0))]
    frees = [np.zeros(0, int)]
    if k > LARGEST_DENSE_BLOCK:
        return InductanceFactor(_cholesky(part) @ place.T, nulls[0], frees[0])

    scale = np.where(root[members] > 0, root[members], 1.0).reshape(-1, k)
    blocks = np.zeros((len(scale), k, k))
    blocks[part.row // k, part.row % k, part.col % k] = part.data
    values, vectors = np.linalg.eigh(blocks / scale[:, :, None] / scale[:, None, :])
    stores_energy = values > PERFECT * values[:, -1:]
    rows = (vectors * scale[:, :, None] * np.sqrt(values * stores_energy)[:, None, :]).transpose(0, 2, 1)
    diagonal = sp.bsr_array((rows, np.arange(len(rows)), np.arange(len(rows) + 1)), shape=part.shape)
    F = sp.csr_array(diagonal)[stores_energy.ravel()] @ place.T

    for j in np.flatnonzero(~stores_energy.all(axis=1)):
        N, free = _echelon(vectors[j][:, ~stores_energy[j]])
        block = members[j * k : (j + 1) * k]
        nulls.append(selection(n, block) @ sp.csr_array(N * scale[j][free] / scale[j][:, None]))
        frees.append(block[free])
    return InductanceFactor(F, sp.hstack(nulls, format="csr"), np.concatenate(frees))


def _echelon(N: NDArray) -> tuple[NDArray, NDArray]:
    """Return a basis of the same space that holds an identity matrix, and the rows where it does."""
    _, R, order = qr(N.T, pivoting=True)
    k = N.shape[1]
    basis = solve_triangular(R[:, :k], R).T[np.argsort(order)]
    return np.where(abs(basis) > 1e-11, basis, 0.0), order[:k]


def _cholesky(M: sp.sparray) -> sp.csr_array:
    """Return F with FᵀF = M. A semidefinite M is first raised by round-off, to keep its pivots positive."""
    lu = splu(sp.csc_array(M + sp.diags_array(PERFECT * M.diagonal())), permc_spec="MMD_AT_PLUS_A", **DIAGONAL_PIVOTS)
    pivot = lu.U.diagonal()
    if (pivot <= 0).any() or (lu.perm_r != lu.perm_c).any():
        raise Breakdown("the capacitance or inductance matrix is indefinite; read the netlist with --repair")
    return sp.csr_array(sp.diags_array(pivot**-0.5) @ lu.U)[:, lu.perm_c]
