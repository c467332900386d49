"""The spectral zeros of a model: the eigenvalues of its Hamiltonian."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.model.modal import ModalModel

INFINITE = 1e12  # times the shift: an eigenvalue this far away cannot be told from one at infinity
ESTIMATE_DECADES = 12  # that one eigendecomposition serves; at their ends an eigenvalue still has four digits


def hamiltonian_eigenvalues(model: ModalModel, sizes: NDArray, epsilon: NDArray) -> NDArray:
    """Return estimates of the zeros of H(s) + H(−s)ᵀ + ε, each from its nearest shift. Some may be missing."""
    found = [np.zeros(0, complex)]
    if model.order:
        with suppress(np.linalg.LinAlgError):
            for shift, zeros in spectral_zeros(model, sizes, epsilon, ESTIMATE_DECADES):
                found.append(zeros[abs(np.log10(abs(zeros) / shift)) <= ESTIMATE_DECADES / 2])
    return np.concatenate(found)


def spectral_zeros(
    model: ModalModel, sizes: NDArray, added: NDArray, decades: float
) -> Iterator[tuple[float, NDArray]]:
    """Yield real shifts at most `decades` apart, each with the zeros of Φ(s) = H(s) + H(−s)ᵀ + `added` seen from it.

    The zeros are the eigenvalues of [[A, 0, b], [0, −A, bJ], [J bᵀ, −bᵀ, JD + DJ + added]] − λ diag(S, S, 0). They are
    found by shift and invert, so D may be singular; the further one is from the shift, the fewer digits it has.
    `sizes` is the smallest in-band response of each port.
    """
    system, _ = model.state_space()
    J = model.laurent.signature
    root = np.sqrt(sizes)
    b = system.b / root
    k = len(system.S)
    for shift in _shifts(abs(model.all_poles()), decades):
        resolvent = np.zeros((2 * k, 2 * k))
        resolvent[:k, :k] = np.linalg.inv(system.A - shift * np.diag(system.S))
        resolvent[k:, k:] = np.linalg.inv(-system.A - shift * np.diag(system.S))
        right = resolvent @ np.vstack([b, b * J])
        left = np.hstack([J[:, None] * b.T, -b.T])
        H, mirrored = J[:, None] * model.proper(np.array([shift, -shift])).real
        Phi = (H + mirrored.T + added) / root / root[:, None]
        Phi += np.diag(1e-14 * abs(Phi.diagonal()) + 1e-12)  # a lossless model would leave it singular
        inverse = resolvent + right @ np.linalg.solve(Phi, left @ resolvent)
        mu = np.linalg.eigvals(inverse * np.tile(system.S, 2))
        yield shift, shift + 1 / mu[abs(mu) * shift * INFINITE > 1]


def _shifts(radii: NDArray, decades: float) -> NDArray:
    """Return the middles of equal spans of at most `decades` that cover the poles, with room on both sides."""
    low = np.log10(radii.min() / 10)
    high = np.log10(radii.max() * 100)
    count = int(np.ceil((high - low) / decades))
    return 10 ** (low + (np.arange(count) + 0.5) * (high - low) / count)
