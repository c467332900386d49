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
    """The result of the passivity test.

    `gain` is the most by which ‖S‖₂ exceeds 1: 0 if no frequency was suspect, and ∞ if a pole is unstable. `active`
    stacks the Hermitian part of the port matrix H at the frequencies where the model gives out power.
    """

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
    """Test that the model is stable and passive: that its port matrix H has Φ(ω) = H(jω) + H(jω)ᴴ ⪰ 0 at every ω.

    An eigenvalue of Φ changes sign only at an imaginary eigenvalue of the Hamiltonian pencil, so a point between each
    two of those settles the matter. The frequencies of all its eigenvalues are taken, which spares deciding which are
    imaginary. `by_structure` says that the model is passive by construction; it is then only sampled on a grid, as a
    guard against round-off. `sizes` is each port's smallest |H_jj| in the band, which is in rad/s.
    """
    poles = model.all_poles()
    if not (poles.real < 0).all() or not np.isfinite(poles).all():
        return Passivity(False, np.inf, np.zeros(0))
    omega = wide_grid(poles, band)
    if model.order and not by_structure:
        edges = np.unique(np.concatenate([omega, _loss_sign_changes(model, sizes)]))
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
    """Return the model with just enough loss added at its ports to cancel the violation of passivity in `test`.

    Port j gets t · sizes[j], with one t for all, where `sizes` is each port's smallest |H_jj| in the band. That is a
    series resistance, or a shunt conductance at a port driven by voltage. It changes the DC value.
    """
    multiple = _least_multiple(test, np.diag(sizes))
    return model.with_feedthrough(np.diag(multiple * sizes * model.laurent.signature))


def with_dc_resistance(model: ModalModel, test: Passivity, sizes: NDArray) -> ModalModel:
    """Return (1 − t) H(s) + t H(0), with the least t that cancels the violation of passivity in `test`. This keeps DC.

    H is the model's port matrix without its poles at 0 and ∞. t is at most a half, as more would be another model. In
    choosing t, a billionth of `sizes`, each port's smallest |H_jj| in the band, keeps H(0) definite.
    """
    H0 = model.dc_value()
    resistance = symmetric(H0) + np.diag(1e-9 * (sizes + abs(H0.diagonal())))
    return model.blended(min(0.5, _least_multiple(test, resistance)))


def _least_multiple(test: Passivity, R: NDArray) -> float:
    """Return 1.1 times the least t ≥ 0 for which adding t·R makes every matrix in `test.active` positive semidefinite.

    Those are the loss matrices at the frequencies where passivity fails. R must be positive definite.
    """
    root = np.linalg.inv(np.linalg.cholesky(R))
    return -MEND_MARGIN * float(np.linalg.eigvalsh(root @ test.active @ root.T).min(initial=0))


def with_passive_ends(model: ModalModel, sizes: NDArray) -> ModalModel:
    """Return the model with its constant term D raised, if round-off leaves its loss at s = ∞ or s = 0 just below zero.

    No change is made that would show beside `sizes`, each port's smallest |H_jj| in the band.
    """
    _, D = model.state_space()
    model = _with_nonnegative_loss(model, model.laurent.signature[:, None] * D, sizes)
    return _with_nonnegative_loss(model, model.dc_value(), sizes)


def _with_nonnegative_loss(model: ModalModel, H: NDArray, sizes: NDArray) -> ModalModel:
    """Return the model with enough added to its constant term D to make H + Hᵀ positive semidefinite.

    H is the model's real port matrix at s = 0 or s = ∞. The model is returned as it is if the change would be more than
    round-off beside `sizes`, each port's smallest |H_jj| in the band.
    """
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
    """Return unsorted ω from far below to far above the poles and the band, and across each sharp resonance."""
    size = np.append(abs(poles), band)
    low = size.min() / BELOW_POLES
    high = size.max() * ABOVE_POLES
    return np.concatenate([np.geomspace(low, high, int(3 * np.log10(high / low))), resonances(poles)])


def gains(metric: Metric, H: NDArray) -> NDArray:
    """Return the largest ‖S‖₂ over the reference impedances, for each port matrix in the stack H. Above 1 is active."""
    index, z0 = metric.references(H, per_decade=1)
    S = metric.ports.scattering(metric.ports.relation(H)[index], z0)
    result = np.zeros(len(H))
    np.maximum.at(result, index, spectral(S))
    return result


def _loss_sign_changes(model: ModalModel, sizes: NDArray) -> NDArray:
    """Return the ω at which the model may turn from passive to active: |Im λ| for the zeros λ of H(s) + H(−s)ᵀ.

    H is its port matrix. `sizes`, each port's smallest |H_jj| in the band, scales the eigenproblem.
    """
    nothing = np.zeros((len(sizes), len(sizes)))
    zeros = np.concatenate([found for _, found in spectral_zeros(model, sizes, nothing, DECADES_PER_SHIFT)])
    return abs(zeros.imag[zeros.imag != 0])
