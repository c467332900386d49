"""The equations of a linear network from its inputs to its outputs."""

from dataclasses import dataclass

import scipy.sparse as sp
from numpy.typing import NDArray

from rprbt_cli.linalg.pencil import Pencil
from rprbt_cli.linalg.solver import ShiftedSolver


@dataclass(frozen=True)
class Descriptor:
    """(sE − A) x = (B₀ + s B₁) u and y = Cᵀx + D u, where E and A are the symmetric matrices of `pencil`.

    B₀ and B₁ have a column for each input, and C one for each output. Ports and sources differ only in these columns.
    """

    pencil: Pencil
    B0: sp.csc_array
    B1: sp.csc_array
    C: sp.csc_array
    D: NDArray

    @property
    def by_outputs(self) -> bool:
        """Whether to solve for the outputs, as they are fewer than the inputs. Reciprocity allows either."""
        return self.C.shape[1] < self.B0.shape[1]

    def solve(self, solver: ShiftedSolver, s: complex) -> tuple[NDArray, NDArray]:
        """Return H(s) = Cᵀ(sE − A)⁻¹(B₀ + s B₁) + D, and the solutions x for the inputs or, if fewer, the outputs."""
        B = self.B0 + s * self.B1
        columns = self.C if self.by_outputs else B
        f = columns.toarray().astype(type(s))
        solve = solver.factor(s)
        x = solve(f)
        if s == 0:  # the solver vouches for the power drawn, and an operating point needs every node
            x += solve(f - self.pencil.apply(x))
        if self.by_outputs:
            return self.D + (B.T @ x).T, x
        return self.D + self.C.T @ x, x
