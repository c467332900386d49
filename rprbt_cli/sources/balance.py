"""Balanced reduction of a `Transfer`, with Enns's weight on the inputs. It keeps stability and the DC value.

The Gramians of a diagonal system are known in closed form. Truncating H(1/s) in their balanced coordinates is the
singular perturbation of H(s), which is exact at s = 0.
"""

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.model.decompose_general import diagonalised, stabilised
from rprbt_cli.model.transfer import Transfer, mode_peaks, multiplicity, resonance_heights, step_gains, transfer

LEAST_HANKEL_VALUE = 1e-10  # of the largest; the Gramians' rounding hides any below
NEGLIGIBLE_GAIN = 1e-4  # of the tolerance; thousands of gains this small, of either sign, add up to little


class BalancedTransfer:
    """The reduced models of `model`, for outputs of size `scale` and inputs whose spectra fall beyond `corners`.

    `largest` is the highest order that there is a model of.
    """

    def __init__(self, model: Transfer, scale: NDArray, corners: NDArray) -> None:
        self._model = model
        self._scale = scale
        poles = model.poles
        b, c = step_gains(model)
        c = c / scale[:, None]
        equalising = np.sqrt(np.linalg.norm(c, axis=0) / np.linalg.norm(model.b, axis=1))
        b = b * equalising[:, None]
        c = c / equalising

        B = b * poles[:, None]
        input_spectra = corners / (corners - poles[:, None]) / 2
        R = _gramian_factor(poles, B, B * input_spectra)
        L = _gramian_factor(poles.conj(), c.conj().T, c.conj().T / 2)
        U, hankel, Vt = np.linalg.svd(L.T @ R, full_matrices=False)
        self.largest = int((hankel > LEAST_HANKEL_VALUE * hankel.max(initial=0)).sum())
        kept = slice(0, self.largest)
        W = L @ U[:, kept] / np.sqrt(hankel[kept])
        V = _complex_states(poles, R @ Vt[kept].T / np.sqrt(hankel[kept]))

        # H(1/s) = D + M₁/s + C (s − A)⁻¹B, in balanced coordinates.
        self._A = W.T @ _real_states(poles, V / poles[:, None])
        self._B = W.T @ _real_states(poles, b)
        self._C = -((c / poles) @ V).real

    def of_order(self, order: int) -> Transfer:
        """Return the model that keeps the first `order` balanced states."""
        inverse_poles, b, c = diagonalised(self._A[:order, :order], self._B[:order], self._C[:, :order])
        poles = (1 / inverse_poles).conj()  # in the upper half plane again
        stable = stabilised(poles)
        b = b.conj() * stable[:, None]
        c = -c.conj() * poles[:, None] * self._scale
        return transfer(self._model.D, self._model.laurent.M1, stable, b, c)


def without_small_gains(model: Transfer, scale: NDArray, tol: float) -> Transfer:
    """Drop the modes, and zero the gains, that no output of size `scale` would miss. Each gain left costs a card.

    The largest gain into each mode is made 1, which leaves it no imaginary part.
    """
    kept = mode_peaks(model, scale) > NEGLIGIBLE_GAIN * tol
    poles = model.poles[kept]
    b = model.b[kept]
    largest = b[np.arange(len(b)), abs(b).argmax(axis=1)][:, None]
    b = b / largest
    c = model.c[kept] * largest

    peak_per_gain = multiplicity(poles) * resonance_heights(poles) / abs(poles)  # of a mode, for |c b| = 1
    least_product = (NEGLIGIBLE_GAIN * tol / peak_per_gain)[:, None]
    b = _parts_above(b, least_product / abs(c / scale).max(axis=1, keepdims=True))
    c = _parts_above(c, least_product * scale)
    used = b.any(axis=1) & c.any(axis=1)
    return transfer(model.D, model.laurent.M1, poles[used], b[used], c[used])


def _parts_above(gains: NDArray, least: NDArray) -> NDArray:
    """Return the gains, with each real or imaginary part that is no larger than `least` set to zero."""
    return gains.real * (abs(gains.real) > least) + 1j * gains.imag * (abs(gains.imag) > least)


def _gramian_factor(poles: NDArray, B: NDArray, weighted: NDArray) -> NDArray:
    """Return R, where R Rᵀ is the Gramian of the real and imaginary parts of z in ż = λ z + B u.

    An input's spectrum is Φ(s) + Φ(−s), and `weighted` is B Φ(−λ). Then E zᵢ z̄ⱼ = −Bᵢ B̄ⱼ (Φᵢ + Φ̄ⱼ) / (λᵢ + λ̄ⱼ).
    """
    pair = poles.imag != 0
    hermitian = -(weighted @ B.conj().T + B @ weighted.conj().T) / (poles[:, None] + poles.conj())  # E z zᴴ
    symmetric = -(weighted @ B.T + B @ weighted.T) / (poles[:, None] + poles)  # E z zᵀ
    of_real = (hermitian + symmetric).real
    of_imaginary = (hermitian - symmetric).real[pair][:, pair]
    mixed = (symmetric - hermitian).imag[:, pair]
    values, vectors = np.linalg.eigh(np.block([[of_real, mixed], [mixed.T, of_imaginary]]) / 2)
    return vectors[:, values > 0] * np.sqrt(values[values > 0])


def _real_states(poles: NDArray, z: NDArray) -> NDArray:
    """Return the real parts of the rows of z, one for each pole, and then the imaginary parts for the complex poles."""
    return np.vstack([z.real, z.imag[poles.imag != 0]])


def _complex_states(poles: NDArray, x: NDArray) -> NDArray:
    """Return the z, with a row for each pole, whose `_real_states` are x."""
    z = x[: len(poles)].astype(complex)
    z[poles.imag != 0] += 1j * x[len(poles) :]
    return z
