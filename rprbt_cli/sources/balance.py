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
    """Balances `model` once, so that `of_order` can cut it to any number of states up to `largest`.

    Each output is divided by its entry of `scale`, and each input is weighted by a first-order low-pass at its entry of
    `corners`, in rad/s. So the states come in the order of their effect on the signals.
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
        """Return the model reduced to its `order` most important states. It is stable, and keeps the DC gain."""
        inverse_poles, b, c = diagonalised(self._A[:order, :order], self._B[:order], self._C[:, :order])
        poles = (1 / inverse_poles).conj()  # in the upper half plane again
        stable = stabilised(poles)
        b = b.conj() * stable[:, None]
        c = -c.conj() * poles[:, None] * self._scale
        return transfer(self._model.D, self._model.laurent.M1, stable, b, c)


def without_small_gains(model: Transfer, scale: NDArray, tol: float) -> Transfer:
    """Return the model without the modes and gains whose effect is far below `tol`. Each gain left costs a card.

    The effect on output j is taken relative to scale[j]. Each mode is also rescaled so that its largest input gain is
    1, which leaves that gain no imaginary part.
    """
    kept = mode_peaks(model, scale) > NEGLIGIBLE_GAIN * tol
    poles = model.poles[kept]
    b = model.b[kept]
    largest = b[np.arange(len(b)), abs(b).argmax(axis=1)][:, None]
    b = b / largest
    c = model.c[kept] * largest

    peak_per_gain = multiplicity(poles) * resonance_heights(poles) / abs(poles)  # of a mode, for |c b| = 1
    least_product = (NEGLIGIBLE_GAIN * tol / peak_per_gain)[:, None]
    b = _small_parts_zeroed(b, least_product / abs(c / scale).max(axis=1, keepdims=True))
    c = _small_parts_zeroed(c, least_product * scale)
    used = b.any(axis=1) & c.any(axis=1)
    return transfer(model.D, model.laurent.M1, poles[used], b[used], c[used])


def _small_parts_zeroed(gains: NDArray, least: NDArray) -> NDArray:
    """Return the gains, with each real or imaginary part that is no larger than `least` set to zero."""
    return gains.real * (abs(gains.real) > least) + 1j * gains.imag * (abs(gains.imag) > least)


def _gramian_factor(poles: NDArray, B: NDArray, weighted: NDArray) -> NDArray:
    """Return R, where R Rᵀ is the Gramian (the covariance) of the states of ż = λ z + B u, for low-pass noise u.

    λ are the `poles`, and the rows of R are Re z and then, for the complex poles, Im z. Each input has a power spectrum
    Φ(s) + Φ(−s), and `weighted` is B with each entry times its input's Φ at −λ of its row. Then the mean of zᵢ z̄ⱼ is
    −Bᵢ B̄ⱼ (Φᵢ + Φ̄ⱼ) / (λᵢ + λ̄ⱼ), summed over the inputs.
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
    """Return complex states, a row for each pole, from x: all real parts, then the complex poles' imaginary parts."""
    z = x[: len(poles)].astype(complex)
    z[poles.imag != 0] += 1j * x[len(poles) :]
    return z
