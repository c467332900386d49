"""The factorisation of sE − A with pivoting in tree coordinates, for when a fast one leaves a poor residual."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches
from rprbt_cli.circuit.graph import incidence
from rprbt_cli.errors import Breakdown
from rprbt_cli.linalg import memory
from rprbt_cli.linalg.lu import Solve, Unsolvable, pivoted_lu
from rprbt_cli.linalg.operators import WithBlock
from rprbt_cli.linalg.pencil import Pencil
from rprbt_cli.linalg.tree import tree_coordinates

DENSE_UP_TO = 100  # unknowns; building sparse matrices this small takes longer than a dense LU
FILLS_UP = 1 / 32  # with a dense block that holds this share of all entries, SuperLU is slower than a dense LU
BYTES_A_ROW = 1500  # a rough allowance for three copies of the matrix and a factor with planar fill
PURPOSE = "solving these ill-conditioned equations"


def pivoted_factor(pencil: Pencil, s: complex) -> Solve:
    """Factor D Tᵀ(sE − A) T D with row pivoting, in tree coordinates T and scaled by D to entries near 1."""
    memory.require(BYTES_A_ROW * pencil.size, PURPOSE)
    n = pencil.voltages
    admittances = pencil.admittances(abs(s))
    assemble = _assemble_dense if pencil.size <= DENSE_UP_TO else _assemble_sparse
    T, K, across = assemble(pencil, s, tree_coordinates(n + 1, admittances), admittances)

    siemens = abs(across).T @ admittances.value
    d_v = 1 / np.sqrt(np.where(siemens > 0, siemens, siemens.max(initial=0) or 1))
    ohms = pencil.R + abs(s) * pencil.L.diagonal() + abs(K[n:, :n]) ** 2 @ d_v**2
    d_i = 1 / np.sqrt(np.where(ohms > 0, ohms, 1))
    d = np.concatenate([d_v, d_i])[:, None]
    K = d * K * d.T

    fills_up = sp.issparse(K) and isinstance(pencil.L, WithBlock) and FILLS_UP * pencil.size**2 < K.nnz
    if fills_up:
        memory.require(K.dtype.itemsize * pencil.size**2, PURPOSE)
    try:
        solve_scaled = pivoted_lu(K, as_dense=fills_up)
    except Unsolvable as error:
        raise Breakdown(f"the circuit's equations are singular to working precision at s = {s:.4g}") from error

    def solve(f: NDArray) -> NDArray:
        g = d * np.concatenate([T.T @ f[:n], f[n:]])
        w = d * solve_scaled(g.astype(K.dtype))
        return np.concatenate([T @ w[:n], w[n:]])

    return solve


def _assemble_sparse(pencil: Pencil, s: complex, T: sp.csr_array, branches: Branches) -> tuple[sp.csr_array, ...]:
    """Return T, Tᵀ(sE − A) T, and the map from tree coordinates to the voltages of `branches`."""
    E, A = pencil.matrices(T)
    return T, s * E - A, incidence(branches, pencil.voltages + 1) @ T


def _assemble_dense(pencil: Pencil, s: complex, T: sp.csr_array, branches: Branches) -> tuple[NDArray, ...]:
    """Return the same as `_assemble_sparse`, as plain arrays."""
    paths = np.vstack([np.zeros(pencil.voltages), T.toarray()])

    def across(group: Branches) -> NDArray:
        return paths[group.a] - paths[group.b]

    def nodal(group: Branches) -> NDArray:
        return across(group).T * group.value @ across(group)

    Y = nodal(pencil.G) + s * nodal(pencil.C)
    A_L = paths[1:].T @ pencil.A_L.toarray()
    Z = np.diag(pencil.R) + s * pencil.L.tocsr().toarray()
    if pencil.mutual_R is not None:
        Z += pencil.mutual_R.toarray()
    return paths[1:], np.block([[Y, A_L], [A_L.T, -Z]]), across(branches)
