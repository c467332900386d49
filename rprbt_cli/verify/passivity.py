"""An algebraic test of passivity, at every frequency."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.reduction.modal import ModalModel
from rprbt_cli.verify.metric import Metric, spectral
from rprbt_cli.verify.peaks import resonances

ROUND_OFF = 1e-8  # the most by which ‖S‖₂ may exceed 1
DECADES_PER_SHIFT = 6


@dataclass(frozen=True)
class Passivity:
    stable: bool
    gain: float  # the largest ‖S‖₂ − 1
    deficit: float  # the multiple of the port sizes that, added to D, would cancel every negative resistance found

    @property
    def holds(self) -> bool:
        return self.stable and self.gain <= ROUND_OFF


def check_passivity(model: ModalModel, metric: Metric, sizes: NDArray, by_structure: bool = False) -> Passivity:
    """Test that no pole is unstable and that Φ(ω) = H(jω) + H(jω)ᴴ is positive semidefinite for all ω.

    An eigenvalue of Φ changes sign only at an imaginary eigenvalue of the Hamiltonian pencil, so a point between
    each two of those settles the matter. The frequencies of all its eigenvalues are taken, which spares deciding
    which are imaginary. A model that is passive `by_structure` is only sampled, as a guard against round-off.
    `sizes` is the smallest in-band response of each port.
    """
    poles = model.all_poles()
    if (poles.real > 1e-12 * abs(poles)).any() or not np.isfinite(poles).all() or not _residues_positive(model):
        return Passivity(False, np.inf, np.inf)
    omega = wide_grid(poles)
    if model.order and not by_structure:
        edges = np.unique(np.concatenate([omega, _crossings(model, sizes, abs(poles))]))
        omega = np.concatenate([edges, (edges[1:] + edges[:-1]) / 2])
    undamped = poles.imag[poles.real == 0]
    omega = omega[(abs(omega[:, None] - undamped) > 1e-10 * undamped).all(axis=1)]

    J = model.limits.signature[:, None]
    G = model.proper(1j * omega)
    loss = (J * G + (J * G).conj().swapaxes(1, 2)) / 2
    own = np.sqrt(abs(G.diagonal(axis1=1, axis2=2)) + 1e-30 * sizes)
    suspect = np.linalg.eigvalsh(loss / own[:, None] / own[:, :, None])[:, 0] < -1e-15
    if not suspect.any():
        return Passivity(True, 0.0, 0.0)
    gain = gains(metric, model.limits.response(1j * omega[suspect], G[suspect])) - 1
    active = loss[suspect][gain > ROUND_OFF / 10] / np.sqrt(sizes) / np.sqrt(sizes)[:, None]
    return Passivity(True, float(gain.max()), -float(np.linalg.eigvalsh(active).min(initial=0)))


def wide_grid(poles: NDArray) -> NDArray:
    """Return angular frequencies from far below the slowest pole to far above the fastest."""
    size = abs(poles) if len(poles) else np.ones(1)
    low, high = size.min() / 1e4, size.max() * 1e6
    return np.concatenate([np.geomspace(low, high, int(3 * np.log10(high / low))), resonances(poles)])


def gains(metric: Metric, H: NDArray) -> NDArray:
    """Return the largest ‖S‖₂ over the reference impedances, at each frequency."""
    index, z0 = metric.references(H, per_decade=1)
    result = np.zeros(len(H))
    np.maximum.at(result, index, spectral(metric.ports.scattering(metric.ports.relation(H)[index], z0)))
    return result


def _residues_positive(model: ModalModel) -> bool:
    """Φ does not see a pole on the imaginary axis, so its residue J c cᵀ must be tested: its trace is then ‖c‖²."""
    c = model.c[model.poles.real == 0]
    return bool(((model.limits.signature * c**2).sum(axis=1).real >= 0).all())


def _crossings(model: ModalModel, sizes: NDArray, radii: NDArray) -> NDArray:
    """Return |Im λ| for the zeros λ of H(s) + H(−s)ᵀ, raised by round-off to make it regular.

    They are the eigenvalues of the pencil [[A, 0, b], [0, −A, bJ], [J bᵀ, −bᵀ, JD + DJ]] − λ diag(S, S, 0), found by
    shift and invert, so D may be singular. Each shift resolves the eigenvalues within a few decades of it.
    """
    system, J = model.state_space(), model.limits.signature
    b, k = system.b / np.sqrt(sizes), system.order
    JD = J[:, None] * system.D / np.sqrt(sizes) / np.sqrt(sizes)[:, None]
    S, found = np.tile(system.S, 2), []
    low, high = np.log10([radii.min() / 10, radii.max() * 100])
    count = int(np.ceil((high - low) / DECADES_PER_SHIFT))
    for shift in 10 ** (low + (np.arange(count) + 0.5) * (high - low) / count):
        resolvent = np.zeros((2 * k, 2 * k))
        resolvent[:k, :k] = np.linalg.inv(system.A - shift * np.diag(system.S))
        resolvent[k:, k:] = np.linalg.inv(-system.A - shift * np.diag(system.S))
        right, left = resolvent @ np.vstack([b, b * J]), np.hstack([J[:, None] * b.T, -b.T])
        core = JD + JD.T - left @ right
        core += np.diag(1e-14 * abs(core.diagonal()) + 1e-12)
        mu = np.linalg.eigvals((resolvent + right @ np.linalg.solve(core, left @ resolvent)) * S)
        found.append(abs((shift + 1 / mu[abs(mu) * shift > 1e-12]).imag))
    omega = np.concatenate(found)
    return omega[omega > 0]
