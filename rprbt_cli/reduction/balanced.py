"""Reciprocal positive-real balanced truncation from one Riccati solution: RPRBT-1 on states, RPRBT-2 on descriptors."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.linalg.tall import combine, inner, width
from rprbt_cli.mna.dynamics import Limits
from rprbt_cli.reduction.model import ReducedModel, symmetric
from rprbt_cli.riccati.equation import Dynamics

WEAKEST = 1e-13  # Hankel values below this share of the largest are round-off
NUMBERS_AT_ONCE = 2**22


def hankel(dynamics: Dynamics, Z: Sequence[NDArray]) -> tuple[NDArray, NDArray]:
    """Return Σ and U of ZᵀE Z = U Σ Uᵀ, by falling magnitude. The magnitudes are the Hankel values."""
    gram, end = np.zeros((width(Z),) * 2), 0
    for j, block in enumerate(Z):
        end += block.shape[1]
        gram[:end, end - block.shape[1] : end] = inner(Z[: j + 1], dynamics.mass(block))
    sigma, U = np.linalg.eigh(gram, UPLO="U")
    order = np.argsort(-abs(sigma), kind="stable")
    order = order[abs(sigma[order]) > WEAKEST * abs(sigma).max(initial=0)]
    return sigma[order], U[:, order]


class BalancedFamily:
    """Models of every order, from X = Z Zᵀ.

    W = Z U |Σ|^−½ balances the system, with WᵀE W = sign Σ. Given the DC solution `dc`, the weak states and what W
    misses of that solution are residualised; without it they are dropped, as in the paper.
    """

    def __init__(self, dynamics: Dynamics, limits: Limits, Z: Sequence[NDArray], dc: NDArray | None) -> None:
        sigma, U = hankel(dynamics, Z)
        self.hankel_values, self.largest, self.match_dc = abs(sigma), len(sigma), dc is not None
        T, S, Z = U / np.sqrt(abs(sigma)), np.sign(sigma), [dynamics.b[:, :0], *Z]
        if dc is not None:
            Z.append(_missed(dynamics, Z, T, S, dc))
            extra = Z[-1].shape[1]
            T = np.block([[T, np.zeros((len(T), extra))], [np.zeros((extra, len(S))), np.eye(extra)]])
        step = max(1, NUMBERS_AT_ONCE // max(1, len(dynamics.b)))
        A, b = np.zeros((T.shape[1],) * 2), np.zeros((T.shape[1], dynamics.b.shape[1]))
        for start in range(0, len(A), step):
            W = combine(Z, T[:, start : start + step])
            A[:, start : start + step] = T.T @ inner(Z, dynamics.multiply(W))
            b[start : start + step] = W.T @ dynamics.b
        A = np.tril(A) + np.tril(A, -1).T  # the product with the stronger vector is the more accurate
        self._full = ReducedModel(np.append(S, np.zeros(len(A) - len(S))), A, b, limits.M0, limits)

    def models(self, order: int) -> Iterator[ReducedModel]:
        if self.match_dc:
            with suppress(np.linalg.LinAlgError):
                yield self._full.residualised(order)
        if not self.match_dc or order == self.largest:
            yield self._full.truncated(slice(order))


def _missed(dynamics: Dynamics, Z: Sequence[NDArray], T: NDArray, S: NDArray, dc: NDArray) -> NDArray:
    """Return an energy-orthonormal basis of the part of `dc` that is E-orthogonal to W = Z T."""

    def energy(x: NDArray) -> NDArray:
        return symmetric(x.T @ (dynamics.sign * dynamics.mass(x)))

    rest = dc / np.sqrt(np.maximum(energy(dc).diagonal(), 1e-300))
    for _ in range(2):
        rest = rest - combine(Z, T @ (S[:, None] * (T.T @ inner(Z, dynamics.mass(rest)))))
    values, vectors = np.linalg.eigh(energy(rest))
    kept = values > max(1e-18, 1e-14 * values.max(initial=0))
    return rest @ (vectors[:, kept] / np.sqrt(values[kept]))
