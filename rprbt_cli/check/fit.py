"""Local rational interpolants of sampled vectors, in barycentric form, many at once."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

WINDOW = 16  # samples to a fit: half are interpolated, and the other half choose the weights


@dataclass(frozen=True)
class Fit:
    """r(x) = Σ w_j y_j / (x − x_j) / Σ w_j / (x − x_j), for each of several functions with the same nodes x_j."""

    x: NDArray  # (nodes,)
    y: NDArray  # (functions, nodes, components)
    w: NDArray  # (functions, nodes)

    def __call__(self, x: NDArray) -> NDArray:
        """Evaluate at x, shaped (points,) or (functions, points); return (functions, points, components)."""
        distance = x[..., None] - self.x
        terms = self.w[:, None, :] / np.where(distance == 0, 1e-100, distance)
        total = terms.sum(axis=-1, keepdims=True)
        return terms @ self.y / np.where(total == 0, 1e-100, total)

    def poles(self) -> NDArray:
        """Return the zeros of each denominator, shaped (functions, nodes), with a spare one far away.

        With t = 1/(x − a), they are the eigenvalues of (1 − u 1ᵀ/Σu) diag(t_j), where u_j = w_j t_j.
        """
        a = self.x.mean() + 0.7j * np.ptp(self.x)
        t = 1 / (self.x - a)
        u = self.w * t
        total = u.sum(axis=1, keepdims=True)
        projector = np.eye(len(t)) - (u / np.where(total == 0, 1e-100, total))[:, :, None]
        roots = np.linalg.eigvals(projector * t)
        return a + 1 / np.where(np.abs(roots) < 1e-100, 1e-100, roots)


def fit(x: NDArray, y: NDArray, parity: int) -> Fit:
    """Interpolate every second sample of y (functions, samples, components), and fit the rest by least squares.

    The weights are the least right singular vector of the Loewner matrix (y_i − y_j)/(x_i − x_j).
    """
    nodes = slice(parity, None, 2)
    others = slice(1 - parity, None, 2)
    cauchy = 1 / (x[others, None] - x[nodes])
    cauchy /= np.linalg.norm(cauchy, axis=1, keepdims=True)
    scale = 1 / np.linalg.norm(cauchy, axis=0)
    loewner = (y[:, others, None] - y[:, None, nodes]) * (cauchy * scale)[:, :, None]
    rows = loewner.transpose(0, 1, 3, 2).reshape(len(y), -1, len(scale))
    weights = np.linalg.svd(rows, full_matrices=False)[2][:, -1].conj()
    return Fit(x[nodes], y[:, nodes], weights * scale)
