"""An algebraic test of passivity, at every frequency."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.model.modal import ModalModel
from rprbt_cli.model.reduced import symmetric
from rprbt_cli.model.spectral_zeros import spectral_zeros
from rprbt_cli.verify.metric import RESOLUTION, Metric, spectral
from rprbt_cli.verify.peaks import resonances

GAIN_LIMIT = 1e-8  # the most by which ‖S‖₂ may exceed 1
DECADES_PER_SHIFT = 6  # shift and invert loses digits with distance, so none is over three decades away
SUSPECT_LOSS = -1e-15  # of the response: a loss below this is not just the rounding of one sum, and S is looked at
MEND_MARGIN = 1.1  # a mend sees samples only, and the worst may lie between them
UNSEEN_RESISTANCE = 1e-6  # of a port's least response: a negative resistance up to this is round-off

# This far beyond its poles, a response is its limit to the digits that are tested.
BELOW_POLES = 1e4
ABOVE_POLES = 1e6


@dataclass(frozen=True)
class Passivity:
    """The result of the passivity test."""

    stable: bool
    gain: float  # the largest ‖S‖₂ − 1
    active: NDArray  # the Hermitian part of H wherever ‖S‖₂ exceeds 1

    @property
    def holds(self) -> bool:
        """Whether the model is stable and passive."""
        return self.stable and self.gain <= GAIN_LIMIT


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
    suspect = np.linalg.eigvalsh(loss / own[:, None] / own[:, :, None])[:, 0] < SUSPECT_LOSS
    if not suspect.any():
        return Passivity(True, 0.0, loss[suspect])
    gain = gains(metric, model.laurent.response(1j * omega[suspect], G[suspect])) - 1
    return Passivity(True, float(gain.max()), loss[suspect][gain > GAIN_LIMIT / 10])


def with_series_resistance(model: ModalModel, test: Passivity, sizes: NDArray) -> ModalModel:
    """Add the least multiple of each port's smallest response that cancels the negative resistance found."""
    multiple = _least_multiple(test, np.diag(sizes))
    return model.with_feedthrough(np.diag(multiple * sizes * model.laurent.signature))


def with_dc_resistance(model: ModalModel, test: Passivity, sizes: NDArray) -> ModalModel:
    """Blend in as little of the model's own DC value as cancels the negative resistance found. This keeps DC.

    A billionth of each port's response keeps the DC value definite, and more than half of it would be another model.
    """
    H0 = model.dc_value()
    resistance = symmetric(H0) + np.diag(1e-9 * (sizes + abs(H0.diagonal())))
    return model.blended(min(0.5, _least_multiple(test, resistance)))


def _least_multiple(test: Passivity, R: NDArray) -> float:
    """Return the least t, and a tenth more, for which every active part plus t·R is positive semidefinite."""
    root = np.linalg.inv(np.linalg.cholesky(R))
    return -MEND_MARGIN * float(np.linalg.eigvalsh(root @ test.active @ root.T).min(initial=0))


def with_passive_ends(model: ModalModel, sizes: NDArray) -> ModalModel:
    """Raise D by the round-off that leaves a resistance at s = ∞ or s = 0 just below zero."""
    _, D = model.state_space()
    model = _with_nonnegative_loss(model, model.laurent.signature[:, None] * D, sizes)
    return _with_nonnegative_loss(model, model.dc_value(), sizes)


def _with_nonnegative_loss(model: ModalModel, H: NDArray, sizes: NDArray) -> ModalModel:
    """Add to D what makes H + Hᵀ positive semidefinite, for a real value H of the model, unless that would show."""
    J = model.laurent.signature
    loss = symmetric(H)
    own = np.sqrt(abs(loss.diagonal()) + RESOLUTION * sizes)
    values, vectors = np.linalg.eigh(loss / own / own[:, None])
    missing = own[:, None] * vectors * np.sqrt(np.maximum(-values, 0))
    change = 1.01 * (missing @ missing.T) * (J[:, None] == J)  # 1% more outweighs the rounding of D
    if (change.diagonal() < UNSEEN_RESISTANCE * sizes).all():
        return model.with_feedthrough(J * change)
    return model


def wide_grid(poles: NDArray, band: tuple[float, float]) -> NDArray:
    """Return angular frequencies from far below the slowest pole to far above the fastest."""
    size = np.append(abs(poles), band)
    low = size.min() / BELOW_POLES
    high = size.max() * ABOVE_POLES
    return np.concatenate([np.geomspace(low, high, int(3 * np.log10(high / low))), resonances(poles)])


def gains(metric: Metric, H: NDArray) -> NDArray:
    """Return the largest ‖S‖₂ over the reference impedances, at each frequency."""
    index, z0 = metric.references(H, per_decade=1)
    S = metric.ports.scattering(metric.ports.relation(H)[index], z0)
    result = np.zeros(len(H))
    np.maximum.at(result, index, spectral(S))
    return result


def _crossings(model: ModalModel, sizes: NDArray) -> NDArray:
    """Return the ω at which the loss may change sign: |Im λ| for the zeros λ of H(s) + H(−s)ᵀ."""
    nothing = np.zeros((len(sizes), len(sizes)))
    zeros = np.concatenate([found for _, found in spectral_zeros(model, sizes, nothing, DECADES_PER_SHIFT)])
    return abs(zeros.imag[zeros.imag != 0])
