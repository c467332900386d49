"""A stable transfer matrix as a sum over its poles, written so that its DC value stands alone."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs, lu_factor, lu_solve, schur

FAST = 1e5  # times the expansion point; a faster pole acts as a constant and a slope, and rounding fakes some at 1e8
LEAST_DAMPING = 1e-10  # of a pole's size; a lossless circuit's poles land on either side of the axis by rounding


@dataclass(frozen=True)
class PoleSum:
    """H(s) = dc + s slope + Σᵢ cᵢ bᵢ s / (s − λᵢ). In time, ẇ = λ w + b u̇ and y = dc u + slope u̇ + Re(c w).

    One pole of each conjugate pair is listed, so the sum is the mean of itself and its conjugate at s̄.
    """

    dc: NDArray  # (outputs, inputs)
    slope: NDArray
    poles: NDArray
    b: NDArray  # (poles, inputs)
    c: NDArray  # (outputs, poles)

    @staticmethod
    def constant(gain: NDArray) -> "PoleSum":
        none = np.zeros(0, complex)
        return PoleSum(gain, np.zeros(gain.shape), none, none.reshape(0, gain.shape[1]), none.reshape(len(gain), 0))

    @property
    def D(self) -> NDArray:
        return self.dc

    @property
    def order(self) -> int:
        return len(self.poles) + int((self.poles.imag != 0).sum())

    def at(self, omega: float) -> NDArray:
        """Return H(jω)."""
        s = 1j * omega
        upper, lower = ((self.c * (z / (z - self.poles))) @ self.b for z in (s, -s))
        return self.dc + s * self.slope + (upper + lower.conj()) / 2

    def applied(self, omega: float, u: NDArray) -> NDArray:
        """Return H(jω) u for a real u."""
        return replace(self, dc=self.dc @ u, slope=self.slope @ u, b=self.b @ u).at(omega)

    def minus(self, other: "PoleSum") -> "PoleSum":
        poles, b, c = np.r_[self.poles, other.poles], np.r_[self.b, other.b], np.c_[self.c, -other.c]
        return PoleSum(self.dc - other.dc, self.slope - other.slope, poles, b, c)

    def mapped(self, outputs: NDArray) -> "PoleSum":
        """Return the sum whose outputs are these combinations of its own."""
        return replace(self, dc=outputs @ self.dc, slope=outputs @ self.slope, c=outputs @ self.c)

    def peaks(self, scale: NDArray) -> NDArray:
        """Return about the most that each pole adds to an output, over that output's `scale`."""
        return abs(self.c / scale[:, None]).max(axis=0) * np.linalg.norm(self.b, axis=1) * self.quality

    @property
    def quality(self) -> NDArray:
        """The height of each pole's resonance."""
        return abs(self.poles) / -self.poles.real

    def frequencies(self, low: float, high: float, per_decade: int) -> NDArray:
        """Return a logarithmic grid of ω, with the resonances that it would miss."""
        grid = np.geomspace(low, high, int(per_decade * np.log10(high / low)) + 2)
        sharp = self.poles.imag[self.quality > per_decade / 2]
        return np.unique(np.r_[grid, sharp[(sharp > low) & (sharp < high)]])


def stable(poles: NDArray) -> NDArray:
    return np.minimum(poles.real, -LEAST_DAMPING * abs(poles)) + 1j * poles.imag


def from_state_space(A: NDArray, B: NDArray, C: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Return λ, b and c with C (s − A)⁻¹ B = Σ cᵢ bᵢ / (s − λᵢ), for one pole of each conjugate pair."""
    poles, X = np.linalg.eig(A)
    b, c, upper = np.linalg.solve(X, B), C @ X * np.where(poles.imag > 0, 2, 1), poles.imag >= 0
    return poles[upper].astype(complex), b[upper].astype(complex), c[:, upper].astype(complex)


def from_descriptor(
    pencil: tuple[NDArray, NDArray], B: tuple[NDArray, NDArray], C: NDArray, dc: NDArray, s0: float, slowest: float
) -> PoleSum:
    """Expand C (K + sE)⁻¹ (B₀ + s B₁), whose DC value is known. Poles below `slowest` are those of floating nodes.

    With M = (K + s₀E)⁻¹E it is C (I + (s − s₀) M)⁻¹ (R₀ + s R₁). A Schur form parts the eigenvalues μ of M that are
    poles, λ = s₀ − 1/μ, from those near 0, which may be defective and give only the slope.
    """
    K, E = pencil
    lu = lu_factor(K + s0 * E)
    T, Q, k = schur(s0 * lu_solve(lu, E), sort=lambda re, im: np.hypot(re, im) > 1 / FAST)
    R, CQ, inputs = Q.T @ lu_solve(lu, np.c_[B[0], s0 * B[1]]), C @ Q, dc.shape[1]  # from here, s is in units of s₀
    if 0 < k < len(T):
        X, scale, _ = get_lapack_funcs("trsyl", (T,))(T[:k, :k], T[k:, k:], -T[:k, k:], isgn=-1)
        R[:k] -= X @ R[k:] / scale
        CQ[:, k:] += CQ[:, :k] @ X / scale
    N = T[k:, k:]
    left = np.linalg.solve(np.eye(len(N)) - N.T, CQ[:, k:].T).T
    slope = left @ (R[k:, inputs:] - N @ np.linalg.solve(np.eye(len(N)) - N, R[k:, :inputs])) / s0
    mu, r, c = from_state_space(T[:k, :k], R[:k], CQ[:, :k])
    poles = 1 - 1 / mu
    kept = abs(poles) * s0 > slowest
    b = (r[kept, :inputs] / poles[kept, None] + r[kept, inputs:]) / mu[kept, None]
    return PoleSum(dc, slope, stable(s0 * poles[kept]), b, c[:, kept])
