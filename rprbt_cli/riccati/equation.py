"""The positive-real Riccati equation, on operators that only multiply and solve."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.linalg.lu import Solve
from rprbt_cli.linalg.tall import compressed, times
from rprbt_cli.linalg.threads import ONE_COLUMN_FROM
from rprbt_cli.mna.dynamics import LaurentTerms


class Dynamics(Protocol):
    """The strictly proper response bᵀ(sE − A)⁻¹b, with E and A symmetric. Vectors are shaped (n, k)."""

    laurent: LaurentTerms  # the rest of the response
    sign: NDArray  # ±1 for each row, such that sign · E is positive semidefinite: the stored energy

    @property
    def b(self) -> NDArray: ...

    @property
    def scale(self) -> NDArray | float:
        """√|diag E|, which gives the rows of x one unit."""

    def mass(self, x: NDArray, /) -> NDArray:
        """Return E x."""

    def solve_E(self, f: NDArray, /) -> NDArray:
        """Return the x with E x = f."""

    def multiply(self, x: NDArray, /) -> NDArray:
        """Return A x."""

    def factor(self, s: complex, /) -> Solve:
        """Return f ↦ (sE − A)⁻¹f."""


def resonant(dynamics: Dynamics) -> bool:
    """Say whether energy is stored in both forms. If not, every pole is real."""
    return bool((dynamics.sign > 0).any() and (dynamics.sign < 0).any())


@dataclass(frozen=True)
class Equation:
    """(A − B Cᵀ) X E + E X (A − B Cᵀ)ᵀ + E X C Cᵀ X E + B Bᵀ = 0, with B = b D and C = b J D.

    On descriptor vectors this is both of the paper's GAREs, (29) and (30). On states, where E = I′, X is the Y of
    (15) and I′X I′ the X of (14). Either way one solution serves as both Gramians.
    """

    dynamics: Dynamics
    B: NDArray
    C: NDArray

    @staticmethod
    def positive_real(dynamics: Dynamics, feedthrough: NDArray) -> "Equation":
        """Return the equation of H(s) = J bᵀ(sE − A)⁻¹b + M₀, where (D Dᵀ)⁻¹ = `feedthrough` = M₀ + M₀ᵀ + ε."""
        J = dynamics.laurent.signature
        D = np.linalg.inv(np.linalg.cholesky(feedthrough)).T
        B = times(dynamics.b, D)
        if (J < 0).any():
            return Equation(dynamics, B, times(dynamics.b, J[:, None] * D))
        B = compressed(B, Equation(dynamics, B, B).dual_scale, 1e-14)  # only B Bᵀ matters, and ports may be dependent
        return Equation(dynamics, B, B)

    def closed_loop(self, shift: complex, K: NDArray, first: NDArray) -> tuple[NDArray, Solve]:
        """Return (A + K Cᵀ + shift·E)⁻¹ applied to `first`, and as a function, by Sherman–Morrison–Woodbury."""
        solve = self.dynamics.factor(-shift)
        if len(K) >= ONE_COLUMN_FROM:
            U = solve(K)
            x = solve(first)
        else:
            U, x = np.hsplit(solve(np.concatenate([K.T, first.T]).T), [K.shape[1]])
        core = self.C.T @ U - np.eye(K.shape[1])

        def closed(x: NDArray) -> NDArray:
            result = times(U, np.linalg.solve(core, self.C.T @ x))
            result -= x
            return result

        return closed(x), lambda f: closed(solve(f))

    @cached_property
    def dual_scale(self) -> NDArray | float:
        """The row weights that give sources, such as B, one unit."""
        scale = self.dynamics.scale
        if isinstance(scale, float):
            return 1 / scale
        return np.divide(1, scale, np.zeros_like(scale), where=scale > 0)

    def relative(self, R: NDArray) -> float:
        """Return ‖R Rᵀ‖₂ / ‖B Bᵀ‖₂."""
        return self._size(R) / self._initial if self._initial else 0.0

    @cached_property
    def _initial(self) -> float:
        return self._size(self.B)

    def _size(self, R: NDArray) -> float:
        """Return ‖R Rᵀ‖₂, with the rows of R in one unit."""
        if not isinstance(self.dual_scale, float):
            R = R * self.dual_scale
        return float(np.linalg.eigvalsh(R.T @ R).max(initial=0))


@dataclass(frozen=True)
class Iterate:
    """X = Z Zᵀ, with Z in real column blocks. The residual is about R Rᵀ, and K = E X C − B is the feedback."""

    Z: tuple[NDArray, ...]
    R: NDArray
    K: NDArray
    recent: tuple[NDArray, ...]  # the latest directions of change, newest last
    steps: int
    residual: float
