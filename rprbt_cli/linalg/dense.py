"""Dense inductance, as in a PEEC model: its branches are diagonalised once, and the nodal form goes to LAPACK."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg import cholesky, eigh, lapack

from rprbt_cli.circuit.elements import Branches
from rprbt_cli.linalg import memory
from rprbt_cli.linalg.backends import choose_backend
from rprbt_cli.linalg.lu import Solve, dense_lu
from rprbt_cli.linalg.operators import WithBlock, product, submatrix
from rprbt_cli.linalg.pencil import Pencil
from rprbt_cli.linalg.tree import tree_coordinates

MOST_SPARSE = 8  # unknowns for each dense branch; the Schur complement of more costs more than a supernodal factor
COLUMNS_AT_ONCE = 128  # of the Schur complement, to keep the solves for it in cache


class Dense:
    """With UᵀL U = I and UᵀR U = diag ρ on the block, its branches add Wᵀ(s + ρ)⁻¹W to the nodes, where W = UᵀA_Lᵀ.

    Voltages are taken over one node of each conductor, so the block's round-off does not touch the weak ties of a
    conductor to the rest. The unknowns that the block reaches are `near`. A sparse factor eliminates those `far`.
    """

    def __init__(self, pencil: Pencil, L: WithBlock) -> None:
        n = pencil.voltages
        ends = pencil.ends().take(L.rows)
        T = tree_coordinates(n + 1, Branches(ends.a, ends.b, np.ones(len(ends))))
        self._T = sp.block_diag([T, sp.eye_array(L.shape[0])], format="csr")

        across = sp.csr_array(pencil.A_L[:, L.rows].T @ T)
        reached = np.unique(across.indices)
        voltage_ports = n + np.flatnonzero(L.diagonal() == 0)  # with the block shorted, these might be shorted too
        self._inside = n + L.rows
        self._near = near = np.concatenate([reached, voltage_ports])
        self._far = far = np.delete(np.arange(pencil.size), np.concatenate([near, self._inside]))

        memory.require(40 * L.block.size, "the dense inductance matrix")  # the eigenproblem holds five such arrays
        self._rho, self._U = _modes(submatrix(pencil.resistance_matrix(), L.rows), L.block)
        self._W = np.zeros((len(L.rows), len(near)))
        self._W[:, : len(reached)] = (across[:, reached].T @ self._U).T

        E, A = replace(pencil, L=L.sparse, mutual_R=None).matrices(T)
        self._E_nn = E[near][:, near]
        self._A_nn = A[near][:, near]
        self._E_fn = E[far][:, near]
        self._A_fn = A[far][:, near]
        self._far_backend = choose_backend(E[far][:, far], A[far][:, far])
        self.entries = self._far_backend.entries + len(near) * (2.0 * len(near) + len(L.rows))

    @staticmethod
    def of(pencil: Pencil) -> "Dense | None":
        """Return the backend if L has a dense block that is a good part of the network, and holds all mutual R."""
        L = pencil.L
        if not isinstance(L, WithBlock) or pencil.size > MOST_SPARSE * len(L.rows):
            return None
        if pencil.mutual_R is not None and np.diff(pencil.mutual_R.indptr)[L.rows].sum() < pencil.mutual_R.nnz:
            return None
        return Dense(pencil, L)

    def factor(self, s: complex) -> Solve:
        near = self._near
        far = self._far
        y = 1 / (s + self._rho[:, None])
        solve_far = self._far_backend.factor(s)
        K_nn = sp.csc_array(s * self._E_nn - self._A_nn)
        K_fn = sp.csc_array(s * self._E_fn - self._A_fn)
        Y = K_nn.toarray(order="F") + _gram(self._W, y).T
        tied = np.flatnonzero(np.diff(K_fn.indptr))
        for start in range(0, len(tied), COLUMNS_AT_ONCE):
            columns = tied[start : start + COLUMNS_AT_ONCE]
            Y[:, columns] -= K_fn.T @ solve_far(K_fn[:, columns].toarray())
        solve_near = dense_lu(Y)

        def solve(f: NDArray) -> NDArray:
            g = product(self._T.T, f)
            drive = y * product(self._U.T, g[self._inside])
            w = np.empty_like(g)
            w[near] = solve_near(g[near] + product(self._W.T, drive) - K_fn.T @ solve_far(g[far]))
            w[far] = solve_far(g[far] - K_fn @ w[near])
            w[self._inside] = product(self._U, y * product(self._W, w[near]) - drive)
            return product(self._T, w)

        return solve


def _modes(R: sp.csr_array, L: NDArray) -> tuple[NDArray, NDArray]:
    """Return ρ and U with UᵀL U = I and UᵀR U = diag ρ."""
    if not R.nnz:
        return np.zeros(len(L)), lapack.dtrtri(cholesky(L, check_finite=False), overwrite_c=1)[0]
    rho, U = eigh(R.toarray().T, L, overwrite_a=True, check_finite=False)
    lossless = np.count_nonzero(R.diagonal() == 0)
    rho[:lossless] = 0  # each lossless branch is a mode with exactly ρ = 0
    return np.maximum(rho, 0), U


def _gram(W: NDArray, y: NDArray) -> NDArray:
    """Return Wᵀ diag(y) W. For Re s ≥ 0 each part of y has one sign, so each takes one symmetric product."""
    if np.iscomplexobj(y):
        return _gram(W, y.real) + 1j * _gram(W, y.imag)
    scaled = np.sqrt(abs(y)) * W
    return np.sign(y.sum()) * (scaled.T @ scaled)
