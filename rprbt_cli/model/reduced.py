"""The one model type that every projection method returns."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.mna.dynamics import LaurentTerms


@dataclass(frozen=True)
class ReducedModel:
    """H(s) = M₋₁/s + J G(s) + s M₁, where G(s) = bᵀ(sS − A)⁻¹b + D is held as its expansion about a real σ ≥ 0:

        G(s) = G_σ − (s − σ) gᵀ(S + (s − σ) M)⁻¹g,   M = S (σS − A)⁻¹S,   g = S (σS − A)⁻¹b.

    S = diag(±1), and M and G_σ are symmetric, so H is reciprocal. A, b and D grow without bound with a stray teraohm
    or attofarad, and their rounding then swamps the band. M, g and G_σ do not: ‖σM‖ ≤ 1 for any passive network.
    """

    S: NDArray
    M: NDArray
    g: NDArray
    G: NDArray
    sigma: float
    laurent: LaurentTerms

    @staticmethod
    def from_state_space(S: NDArray, A: NDArray, b: NDArray, sigma: float, laurent: LaurentTerms) -> "ReducedModel":
        """Return bᵀ(sS − A)⁻¹b + M₀, expanded about σ."""
        R = symmetric(np.linalg.inv(np.diag(sigma * S) - A))
        return ReducedModel(S, S[:, None] * R * S, S[:, None] * (R @ b), laurent.M0 + b.T @ R @ b, sigma, laurent)

    @property
    def order(self) -> int:
        return len(self.S)

    def response(self, s: NDArray) -> NDArray:
        """Return H at each s, by one dense solve each."""
        G = [self.G - z * self.g.T @ np.linalg.solve(np.diag(self.S) + z * self.M, self.g) for z in s - self.sigma]
        return self.laurent.response(s, np.array(G))

    def in_basis(self, T: NDArray, S: NDArray) -> "ReducedModel":
        """Project by congruence onto the columns of T, for which Tᵀ diag(self.S) T = diag(S)."""
        return replace(self, S=S, M=symmetric(T.T @ self.M @ T), g=T.T @ self.g)

    def residualised_at_sigma(self, k: int) -> "ReducedModel":
        """Keep the first k states, and hold the others at their behaviour at s = σ."""
        return replace(self, S=self.S[:k], M=self.M[:k, :k], g=self.g[:k])

    def residualised_at_dc(self, k: int) -> "ReducedModel":
        """Keep the first k states, and hold the others at their behaviour at s = 0. This keeps H(0).

        It is the Schur complement of [[A, b], [bᵀ, D]] on the other states.
        """
        coupling = np.hstack([self.M[k:, :k], self.g[k:]])
        static = np.diag(self.S[k:]) - self.sigma * self.M[k:, k:]
        change = self.sigma * symmetric(coupling.T @ np.linalg.solve(static, coupling))
        M = self.M[:k, :k] + change[:k, :k]
        g = self.g[:k] + change[:k, k:]
        G = self.G + change[k:, k:]
        return replace(self, S=self.S[:k], M=M, g=g, G=G)

    def damped(self, tau: float) -> "ReducedModel":
        """Replace s by s/(1 + sτ), for a tiny τ. This keeps H(0) and passivity, and no pole lies beyond 1/τ."""
        return replace(self, M=self.M + tau * (np.diag(self.S) - self.sigma * self.M))


def symmetric(M: NDArray) -> NDArray:
    """Return the symmetric part of a matrix, or of each in a stack."""
    return (M + M.swapaxes(-1, -2)) / 2
