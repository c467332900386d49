"""Frequency grids that resolve resonances, and the search for a curve's highest point.

This search is for models in modal form. Their error costs little, comes for many frequencies at once, and is already
the largest over z0. So it starts from a dense grid and follows only a few peaks, where the searches in `manyport/`
factor a circuit for each sample, and must follow every sample of a coarse grid in frequency and z0 that could hide one.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.model.modal import ModalModel
from rprbt_cli.verify.metric import Metric

SHARP = 0.1  # a pole with less damping than this gets grid points of its own
NARROWEST = 1e-7  # the relative half-width at which errors are judged on a resonance with less damping than that
PEAKS_FOLLOWED = 8  # the highest of the grid
HALVINGS = 5  # of the grid's step around each of them
COARSE_RIVAL = 0.4  # of the highest peak on the grid; a lower one cannot overtake it
FINE_RIVAL = 0.8  # the same, once the step has been halved


def along_axis(omega: NDArray) -> NDArray:
    """Return s = (j + 1e-7) ω, just right of the imaginary axis, where circuits are solved and compared.

    On the axis itself, at an undamped pole, round-off alone would be an error of 2 in S.
    """
    return omega * complex(NARROWEST, 1)


def undamped(poles: NDArray, band: tuple[float, float]) -> bool:
    """Say whether a pole in the band, or within an octave of it, is too lightly damped to compare at s = jω."""
    inside = poles[(poles.imag > band[0] / 2) & (poles.imag < 2 * band[1])]
    return bool((-inside.real < NARROWEST * inside.imag).any())


def band_grid(band: tuple[float, float], poles: NDArray, per_decade: int = 8, linear: int = 40) -> NDArray:
    """Return sorted ω within the band: `per_decade` a decade, `linear` evenly spaced, and three at each sharp pole."""
    low, high = band
    logarithmic = np.geomspace(low, high, int(np.ceil(per_decade * np.log10(high / low))) + 2)
    omega = np.concatenate([logarithmic, np.linspace(low, high, linear), resonances(poles)])
    return np.unique(omega[(omega >= low) & (omega <= high)])


def resonances(poles: NDArray) -> NDArray:
    """Return three ω for each lightly damped pole: its resonant frequency, and a half-width to either side."""
    sharp = poles[(poles.imag > 0) & (abs(poles.real) < SHARP * abs(poles))]
    width = abs(sharp.real) + NARROWEST * sharp.imag
    return np.concatenate([sharp.imag - width, sharp.imag, sharp.imag + width])


def zeros(model: ModalModel, metric: Metric, band: tuple[float, float]) -> NDArray:
    """Return the model's zeros in rad/s, where its port matrix has det H(s) = 0 and the error at a small z0 peaks.

    All are returned, in the band or not. They come from an eigenproblem shifted to σ, the middle of the band:
    H(s) = H(σ) − (s − σ) out (I + (s − σ) M)⁻¹ into, where the matrices `into`, M and `out` have the model's states,
    and one more for each of its poles at 0 and ∞.
    """
    system, _ = model.state_space()
    laurent = model.laurent
    sigma = np.sqrt(band[0] * band[1])
    states = len(system.S)
    resolvent = np.linalg.inv(sigma * np.diag(system.S) - system.A)
    x = resolvent @ system.b
    into = np.vstack([x, laurent.W0.T / sigma, laurent.W1.T])
    out = np.hstack([(x * laurent.signature).T * system.S, laurent.W0 / sigma, -laurent.W1])
    M = np.diag(np.repeat([0, 1 / sigma, 0], [states, laurent.W0.shape[1], laurent.W1.shape[1]]))
    M[:states, :states] = resolvent * system.S
    H = metric.regularised(model.response(np.array([sigma + 0j]))[0].real)
    mu = np.linalg.eigvals(M - into @ np.linalg.solve(H, out)).astype(complex)
    return sigma - 1 / mu[mu != 0]


def local_maxima(values: NDArray) -> NDArray:
    """Return the indices of the local maxima, highest first."""
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    peaks = np.flatnonzero((values >= padded[:-2]) & (values > padded[2:]))
    return peaks[np.argsort(-values[peaks], kind="stable")]


def highest(curve: Callable[[NDArray], NDArray], omega: NDArray, values: NDArray) -> tuple[float, float]:
    """Return the ω at which `curve` is largest, and its value there, by zooming in on the peaks of coarse samples.

    `values` are those samples, at the ascending frequencies `omega`. `curve` takes and returns arrays.
    """
    peaks = local_maxima(values)[:PEAKS_FOLLOWED]
    peaks = peaks[values[peaks] >= COARSE_RIVAL * values[peaks[0]]]
    left = omega[np.maximum(peaks - 1, 0)]
    centre = omega[peaks]
    right = omega[np.minimum(peaks + 1, len(omega) - 1)]
    height = curve(centre)
    for _ in range(HALVINGS):
        points = np.array([left, (left + centre) / 2, centre, (centre + right) / 2, right])
        at_left, at_right = np.split(curve(np.concatenate([points[1], points[3]])), 2)
        heights = np.array([height, at_left, at_right])  # the centre comes first, so that it wins a tie
        best = np.array([2, 1, 3])[heights.argmax(axis=0)]
        height = heights.max(axis=0)
        rivals = np.flatnonzero(height >= FINE_RIVAL * height.max())
        left, centre, right = (points[best[rivals] + side, rivals] for side in (-1, 0, 1))
        height = height[rivals]
    return float(centre[height.argmax()]), float(height.max())
