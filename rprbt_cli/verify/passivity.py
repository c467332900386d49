"""An algebraic test of passivity, at every frequency."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.model.modal import ModalModel
from rprbt_cli.model.spectral_zeros import spectral_zeros
from rprbt_cli.verify.metric import RESOLUTION, Metric, spectral
from rprbt_cli.verify.peaks import resonances

ROUND_OFF = 1e-8  # the most by which ‖S‖₂ may exceed 1
DECADES_PER_SHIFT = 6  # shift and invert loses digits with distance, so none is over three decades away
NEGATIVE = -1e-15  # of the response: a loss below this is not just the rounding of one sum, and S is looked at
TO_SPARE = 1.1  # a mend sees samples only, and the worst may lie between them
SLIGHT = 1e-6  # of a port's least response: a negative resistance up to this is round-off, and too small to show
BELOW, ABOVE = 1e4, 1e6  # this far beyond its poles, a response is its limit to the digits that are tested


@dataclass(frozen=True)
class Passivity:
    stable: bool
    gain: float  # the largest ‖S‖₂ − 1
    active: NDArray  # the Hermitian part of H wherever ‖S‖₂ exceeds 1

    @property
    def holds(self) -> bool:
        return self.stable and self.gain <= ROUND_OFF


def check_passivity(
    model: ModalModel, metric: Metric, sizes: NDArray, band: tuple[float, float], by_structure: bool = False
) -> Passivity:
    """Test that every pole is stable and that Φ(ω) = H(jω) + H(jω)ᴴ is positive semidefinite for all ω.

    An eigenvalue of Φ changes sign only at an imaginary eigenvalue of the Hamiltonian pencil, so a point between
    each two of those settles the matter. The frequencies of all its eigenvalues are taken, which spares deciding
    which are imaginary. A model that is passive `by_structure` is only sampled, as a guard against round-off.
    `sizes` is the smallest in-band response of each port.
    """
    poles = model.all_poles()
    if not (poles.real < 0).all() or not np.isfinite(poles).all():
        return Passivity(False, np.inf, np.zeros(0))
    omega = wide_grid(poles, band)
    if model.order and not by_structure:
        edges = np.unique(np.concatenate([omega, _crossings(model, sizes)]))
        omega = np.concatenate([edges, (edges[1:] + edges[:-1]) / 2])

    J = model.laurent.signature[:, None]
    G = model.proper(1j * omega)
    loss = (J * G + (J * G).conj().swapaxes(1, 2)) / 2
    own = np.sqrt(abs(G.diagonal(axis1=1, axis2=2)) + 1e-30 * sizes)  # only keeps clear of zero
    suspect = np.linalg.eigvalsh(loss / own[:, None] / own[:, :, None])[:, 0] < NEGATIVE
    if not suspect.any():
        return Passivity(True, 0.0, loss[suspect])
    gain = gains(metric, model.laurent.response(1j * omega[suspect], G[suspect])) - 1
    return Passivity(True, float(gain.max()), loss[suspect][gain > ROUND_OFF / 10])


def with_series_resistance(model: ModalModel, test: Passivity, sizes: NDArray) -> ModalModel:
    """Add the least multiple of each port's smallest response that cancels the negative resistance found."""
    return model.with_feedthrough(np.diag(_shortfall(test, np.diag(sizes)) * sizes * model.laurent.signature))


def with_dc_resistance(model: ModalModel, test: Passivity, sizes: NDArray) -> ModalModel:
    """Blend in as little of the model's own DC value as cancels the negative resistance found. This keeps DC.

    A billionth of each port's response keeps the DC value definite, and more than half of it would be another model.
    """
    H0 = model.dc_value()
    return model.blended(min(0.5, _shortfall(test, (H0 + H0.T) / 2 + np.diag(1e-9 * (sizes + abs(H0.diagonal()))))))


def _shortfall(test: Passivity, R: NDArray) -> float:
    """Return the least t, and a tenth more, for which every active part plus t·R is positive semidefinite."""
    root = np.linalg.inv(np.linalg.cholesky(R))
    return -TO_SPARE * float(np.linalg.eigvalsh(root @ test.active @ root.T).min(initial=0))


def with_passive_ends(model: ModalModel, sizes: NDArray) -> ModalModel:
    """Raise D by the round-off that leaves a resistance at s = 0 or s = ∞ just below zero."""
    J = model.laurent.signature
    for end in (lambda m: J[:, None] * m.state_space()[1], ModalModel.dc_value):
        loss = (end(model) + end(model).T) / 2
        own = np.sqrt(abs(loss.diagonal()) + RESOLUTION * sizes)
        values, vectors = np.linalg.eigh(loss / own / own[:, None])
        missing = own[:, None] * vectors * np.sqrt(np.maximum(-values, 0))
        change = 1.01 * (missing @ missing.T) * (J[:, None] == J)  # 1% more outweighs the rounding of D
        if (change.diagonal() < SLIGHT * sizes).all():
            model = model.with_feedthrough(J * change)
    return model


def wide_grid(poles: NDArray, band: tuple[float, float]) -> NDArray:
    """Return angular frequencies from far below the slowest pole to far above the fastest."""
    size = np.append(abs(poles), band)
    low, high = size.min() / BELOW, size.max() * ABOVE
    return np.concatenate([np.geomspace(low, high, int(3 * np.log10(high / low))), resonances(poles)])


def gains(metric: Metric, H: NDArray) -> NDArray:
    """Return the largest ‖S‖₂ over the reference impedances, at each frequency."""
    index, z0 = metric.references(H, per_decade=1)
    result = np.zeros(len(H))
    np.maximum.at(result, index, spectral(metric.ports.scattering(metric.ports.relation(H)[index], z0)))
    return result


def _crossings(model: ModalModel, sizes: NDArray) -> NDArray:
    """Return |Im λ| for the zeros λ of H(s) + H(−s)ᵀ."""
    nothing = np.zeros((len(sizes), len(sizes)))
    zeros = np.concatenate([found for _, found in spectral_zeros(model, sizes, nothing, DECADES_PER_SHIFT)])
    return abs(zeros.imag[zeros.imag != 0])
