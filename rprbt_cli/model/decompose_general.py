"""Split a system that has no symmetry into its modes.

A model at ports is symmetric, and `decompose` uses that to keep it reciprocal and passive: its left and right
eigenvectors are the same. The projection of a network with sources is not symmetric, so here they are found apart.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs, lu_factor, lu_solve, schur

from rprbt_cli.model.transfer import Transfer, transfer

FASTEST_POLE = 1e5  # times σ; a faster pole acts as a constant and a slope, and rounding fakes some at 1e8
LEAST_POLE_DAMPING = 1e-10  # of a pole's size; a lossless circuit's poles land on either side of the axis by rounding


def stabilised(poles: NDArray) -> NDArray:
    """Return the poles, with any that are not clearly left of the imaginary axis moved just left of it."""
    return np.minimum(poles.real, -LEAST_POLE_DAMPING * abs(poles)) + 1j * poles.imag


def diagonalised(A: NDArray, B: NDArray, C: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Return p, b and c with C (s − A)⁻¹B = Σ c bᵀ/(s − p), for real matrices. Of a conjugate pair, one is listed."""
    poles, X = np.linalg.eig(A)
    upper = poles.imag >= 0
    poles = poles[upper].astype(complex)
    b = np.linalg.solve(X, B)[upper].astype(complex)
    c = (C @ X).T[upper].astype(complex)
    real = poles.imag == 0
    b[real] = b[real].real  # the complex solve leaves round-off there
    return poles, b, c


def decompose_descriptor(
    K: NDArray, E: NDArray, B0: NDArray, B1: NDArray, C: NDArray, dc: NDArray, sigma: float, slowest: float
) -> Transfer:
    """Return the modes of C (K + sE)⁻¹(B₀ + s B₁), with the DC value `dc`. Poles below `slowest` are left out.

    Those are the poles of floating nodes. With s in units of σ and M = σ (K + σE)⁻¹E, the response is
    C (I + (s − 1) M)⁻¹(R₀ + s R₁). An eigenvalue μ of M is a pole p = 1 − 1/μ. Those near 0, which may be defective,
    give only the slope.
    """
    lu = lu_factor(K + sigma * E)
    T, Q, count = schur(sigma * lu_solve(lu, E), sort=lambda re, im: np.hypot(re, im) > 1 / FASTEST_POLE)
    R, C = _decoupled(T, count, Q.T @ lu_solve(lu, np.hstack([B0, sigma * B1])), C @ Q)
    slow = slice(0, count)
    fast = slice(count, None)
    slope = _slope(T[fast, fast], R[fast], C[:, fast]) / sigma

    mu, r, c = diagonalised(T[slow, slow], R[slow], C[:, slow])
    kept = abs(1 - 1 / mu) * sigma > slowest
    mu = mu[kept, None]
    p = 1 - 1 / mu
    r0, r1 = np.hsplit(r[kept], 2)
    step = (r0 / p + r1) / mu  # the mode adds c stepᵀ s/(s − p) to the DC value
    poles = stabilised(sigma * p)
    return transfer(dc, slope, poles[:, 0], step * poles, c[kept])


def _decoupled(T: NDArray, k: int, R: NDArray, C: NDArray) -> tuple[NDArray, NDArray]:
    """Change R and C in place to the coordinates in which the Schur form T is block diagonal, and return them.

    The first block has k states. The change is [[I, X], [0, I]], where T₁₁ X − X T₂₂ = −T₁₂.
    """
    if 0 < k < len(T):
        X, scale, _ = get_lapack_funcs("trsyl", (T,))(T[:k, :k], T[k:, k:], -T[:k, k:], isgn=-1)
        R[:k] -= X @ R[k:] / scale
        C[:, k:] += C[:, :k] @ X / scale
    return R, C


def _slope(N: NDArray, R: NDArray, C: NDArray) -> NDArray:
    """Return the derivative of C (I + (s − 1) N)⁻¹(R₀ + s R₁) at s = 0, where R = [R₀, R₁]."""
    R0, R1 = np.hsplit(R, 2)
    at_dc = np.eye(len(N)) - N
    left = np.linalg.solve(at_dc.T, C.T).T
    return left @ (R1 - N @ np.linalg.solve(at_dc, R0))
