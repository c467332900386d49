"""The one model type that every projection method returns."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lu_factor, lu_solve

from rprbt_cli.linalg.backends import Solve
from rprbt_cli.mna.dynamics import Limits


@dataclass(frozen=True)
class ReducedModel:
    """H(s) = M₋₁/s + J (bᵀ(sS − A)⁻¹b + D) + s M₁, with S = diag(±1) and A and D symmetric, so H is reciprocal."""

    S: NDArray
    A: NDArray
    b: NDArray
    D: NDArray
    limits: Limits

    @property
    def order(self) -> int:
        return len(self.S)

    def response(self, s: NDArray) -> NDArray:
        proper = [self.b.T @ np.linalg.solve(np.diag(z * self.S) - self.A, self.b) + self.D for z in s]
        return self.limits.response(s, np.array(proper))

    def in_basis(self, T: NDArray, S: NDArray) -> "ReducedModel":
        """Project by congruence onto the columns of T, for which Tᵀ diag(self.S) T = diag(S)."""
        return replace(self, S=S, A=symmetric(T.T @ self.A @ T), b=T.T @ self.b)

    def truncated(self, states: NDArray | slice) -> "ReducedModel":
        """Keep `states`, and hold the others at zero."""
        return replace(self, S=self.S[states], A=self.A[states][:, states], b=self.b[states])

    def residualised(self, k: int) -> "ReducedModel":
        """Keep the first k states and let the others follow at once, which keeps H(0).

        This is the Schur complement of [[A, b], [bᵀ, D]] on the other states.
        """
        coupling = np.hstack([self.A[k:, :k], self.b[k:]])
        change = symmetric(coupling.T @ np.linalg.solve(self.A[k:, k:], coupling))
        A, b, D = self.A[:k, :k] - change[:k, :k], self.b[:k] - change[:k, k:], self.D - change[k:, k:]
        return ReducedModel(self.S[:k], A, b, D, self.limits)

    def is_dissipative(self) -> bool:
        """Say whether ½‖x‖² is a storage function, up to round-off. That proves the model passive and stable.

        It is if diag(S, J) [[−A, −b], [bᵀ, D]] has a positive semidefinite symmetric part.
        """
        J = self.limits.signature
        M = np.concatenate([self.S, J])[:, None] * np.block([[-self.A, -self.b], [self.b.T, self.D]])
        loss = symmetric(M)
        size = np.sqrt(np.maximum(abs(loss.diagonal()), 1e-300))
        return bool(np.linalg.eigvalsh(loss / size / size[:, None]).min(initial=0) > -1e-9)


class DenseStates:
    """A model's proper part as the operators that a Riccati solver needs."""

    scale = 1.0

    def __init__(self, model: ReducedModel) -> None:
        self.A, self.b, self.sign, self.limits = model.A, model.b, model.S[:, None], model.limits

    def mass(self, x: NDArray) -> NDArray:
        return self.sign * x

    unmass = mass

    def multiply(self, x: NDArray) -> NDArray:
        return self.A @ x

    def factor(self, s: complex) -> Solve:
        lu = lu_factor(np.diagflat((s if s.imag else s.real) * self.sign) - self.A, check_finite=False)
        return lambda f: lu_solve(lu, f, check_finite=False)


def symmetric(M: NDArray) -> NDArray:
    return (M + M.swapaxes(-1, -2)) / 2
