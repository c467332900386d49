"""Solves of networks that are derived from a pencil by shorting some of its elements and removing others."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches
from rprbt_cli.circuit.graph import indicator, relabelled
from rprbt_cli.linalg.operators import Matrix, Operator, for_products, selection, submatrix
from rprbt_cli.linalg.pencil import Pencil
from rprbt_cli.linalg.solver import ShiftedSolver


class RestrictedSolver:
    """Solves a derived network: nodes merged by `label`, currents confined to the columns of `currents`.

    It has the admittances Y between its nodes and the impedance matrix Z on its currents, both real. Sources and
    results are in the coordinates of the original network.
    """

    def __init__(self, pencil: Pencil, label: NDArray, currents: sp.csr_array, Y: Branches, Z: Matrix) -> None:
        V = indicator(label)
        self._voltages = int(label.max())
        A_L = sp.csr_array(V.T @ (pencil.A_L @ currents))
        derived = Pencil(self._voltages, relabelled(Y, label), Branches(), A_L, Z)
        self._solve = ShiftedSolver(derived).factor(1.0)  # at s = 1, Z can stand in the place of L
        self._V = for_products(V)
        self._I = for_products(currents)
        self._Vt = self._V.T
        self._It = self._I.T

    @staticmethod
    def conductive(
        pencil: Pencil, label: NDArray, Y: Branches, ideal: sp.csr_array | None = None
    ) -> "RestrictedSolver":
        """Return the network of the admittances Y, and of currents without impedance in the columns of `ideal`."""
        if ideal is None:
            ideal = sp.csr_array((pencil.L.shape[0], 0))
        count = ideal.shape[1]
        return RestrictedSolver(pencil, label, ideal, Y, sp.csr_array((count, count)))

    @staticmethod
    def inductive(pencil: Pencil, label: NDArray, kept: NDArray) -> "RestrictedSolver":
        """Return the network of the inductors `kept` alone."""
        currents = selection(pencil.L.shape[0], kept)
        return RestrictedSolver(pencil, label, currents, Branches(), submatrix(pencil.L, kept))

    @staticmethod
    def resistive(pencil: Pencil, label: NDArray, kept: NDArray) -> "RestrictedSolver":
        """Return the network of the conductances, and of the currents `kept` with their resistance matrix."""
        currents = selection(pencil.L.shape[0], kept)
        return RestrictedSolver(pencil, label, currents, pencil.G, submatrix(pencil.resistance_matrix(), kept))

    def voltage(self, f_v: NDArray | None, f_i: NDArray | None) -> NDArray:
        """Return the voltages for node currents f_v and branch voltages f_i; None stands for zero."""
        return self._V @ self._solved(f_v, f_i)[: self._voltages]

    def current(self, f_v: NDArray | None, f_i: NDArray | None) -> NDArray:
        """Return the currents for the same sources."""
        return self._I @ self._solved(f_v, f_i)[self._voltages :]

    def __call__(self, f_v: NDArray, f_i: NDArray) -> NDArray:
        """Return the voltages and then the currents."""
        x = self._solved(f_v, f_i)
        return np.concatenate([self._V @ x[: self._voltages], self._I @ x[self._voltages :]])

    def _solved(self, f_v: NDArray | None, f_i: NDArray | None) -> NDArray:
        columns = next(f.shape[1] for f in (f_v, f_i) if f is not None)

        def gathered(M: Operator, f: NDArray | None) -> NDArray:
            return np.zeros((M.shape[0], columns)) if f is None else M @ f

        g_v = gathered(self._Vt, f_v)
        g_i = gathered(self._It, f_i)
        if not len(g_i):  # these two cases spare a copy
            return self._solve(g_v)
        if not len(g_v):
            return self._solve(g_i)
        return self._solve(np.concatenate([g_v, g_i]))
