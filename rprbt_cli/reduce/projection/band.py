"""The band method: a frequency-domain POD that keeps the directions storing most energy. Passive by structure."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.linalg.tall import triangle
from rprbt_cli.model.decompose import mapped_back
from rprbt_cli.model.reduced import ReducedModel
from rprbt_cli.verify.peaks import along_axis, band_grid
from rprbt_cli.verify.surrogate import Surrogate

NEGLIGIBLE_DC = 1e-7  # the share of the DC solution that may be left out; the DC error goes with its square
KINDS = 1, -1  # the signs of capacitive and of inductive states
NUMBERS_AT_ONCE = 2**20  # of the snapshots, 16 MB; all of them may be ten times the size of the model
SQUARED_FROM = 200  # states; below this a QR factorisation of the snapshots takes no time
ROUND_OFF = 1e-14  # of the trace of XᵀX: more than rounding can take from an eigenvalue
INDUCTIVE_BIAS = 10  # a residualised inductor is a short and draws new current, so its energy understates its worth


class BandFamily:
    """Models of every order, cut from the surrogate. Capacitive and inductive states are never mixed, as in SPRIM."""

    by_structure = True

    def __init__(self, surrogate: Surrogate, match_dc: bool) -> None:
        self.match_dc, full = match_dc, surrogate.model
        self.largest, factors = full.order, _factors(surrogate)
        self._unranked = full
        ranked, weight = _principal(full, factors, np.zeros((full.order, 0)))
        self._ranked = _sorted(ranked, weight)
        self._inductive_first = _sorted(ranked, weight * np.where(full.S < 0, INDUCTIVE_BIAS, 1))
        self._dc_first = None
        if match_dc:
            with suppress(np.linalg.LinAlgError):
                dc = surrogate.dc_states()
                dc /= np.maximum(np.linalg.norm(dc, axis=0), np.finfo(float).tiny)
                self._dc_first = _sorted(*_principal(full, factors, dc))

    def models(self, order: int) -> Iterator[ReducedModel]:
        """Yield the weak states residualised at DC, then at σ. A lossless network may allow only the second."""
        differs = self._inductive_first.S[:order].sum() != self._ranked.S[:order].sum()
        for model in (self._ranked, self._inductive_first) if differs else (self._ranked,):
            with suppress(np.linalg.LinAlgError):
                yield model.residualised_at_dc(order)
        if ranked := self._dc_first if self.match_dc else self._ranked:
            yield ranked.residualised_at_sigma(order)
        if order == self.largest:
            yield self._unranked  # ranking mixes large states with small ones, and its round-off may be what fails


def _centres(surrogate: Surrogate) -> NDArray:
    """Return a frequency on the flank of each resonance in the band that an even grid would step over."""
    poles, (low, high) = surrogate.modal.all_poles(), surrogate.original.band
    poles = poles[(poles.imag > low) & (poles.imag < high) & (abs(poles.real) < 0.02 * abs(poles))]  # Q > 25
    return poles.imag + np.maximum(abs(poles.real), 1e-4 * poles.imag)  # a lossless one would swamp the rest


def _snapshots(surrogate: Surrogate) -> Iterator[NDArray]:
    """Yield, as rows and a few at a time, the real and imaginary parts of the weighted solutions across the band."""
    model, modal, original = surrogate.model, surrogate.modal, surrogate.original
    omega = band_grid(original.band, np.zeros(0), 4, max(24, 2 * model.order // len(model.G)))
    omega = np.concatenate([omega, _centres(surrogate)])
    for part in np.array_split(omega, min(len(omega), 1 + len(omega) * model.g.size // NUMBERS_AT_ONCE)):
        s = along_axis(part)
        W = original.metric.weight(modal.response(s)) * np.sqrt(part)[:, None, None]
        yield mapped_back(modal, surrogate.vectors, np.concatenate(W.mT @ modal.states(s).mT))


def _factors(surrogate: Surrogate) -> list[NDArray]:
    """Return, for each kind of state, a square R with RᵀR = XᵀX, where X holds the snapshots.

    Forming XᵀX is several times faster than a QR factorisation, and will do if its round-off is below what matters.
    """
    S = surrogate.model.S
    sides = [np.flatnonzero(kind == S) for kind in KINDS]
    if len(S) > SQUARED_FROM:
        grams = [np.zeros((len(rows),) * 2) for rows in sides]
        for X in _snapshots(surrogate):
            for gram, x in zip(grams, (X.take(rows, axis=1) for rows in sides), strict=True):
                gram += x.T @ x
        if (noise := ROUND_OFF * max(gram.trace() for gram in grams)) < surrogate.hidden_peak:
            return [np.linalg.cholesky(gram + noise * np.eye(len(gram))).T for gram in grams]
    factors = [np.zeros((len(rows),) * 2) for rows in sides]
    for X in _snapshots(surrogate):
        factors = [triangle(np.vstack([X[:, rows], R])) for R, rows in zip(factors, sides, strict=True)]
    return factors


def _principal(model: ReducedModel, factors: list[NDArray], first: NDArray) -> tuple[ReducedModel, NDArray]:
    """Return the model in a basis that spans `first` and then the snapshots' singular vectors, and their weights."""
    T, weight = np.zeros((model.order, model.order)), np.zeros(model.order)
    for kind, R in zip(KINDS, factors, strict=True):
        rows = np.flatnonzero(kind == model.S)
        U, sigma, _ = np.linalg.svd(first[rows])
        held = np.count_nonzero(sigma > NEGLIGIBLE_DC)
        V, sigma, _ = np.linalg.svd((R @ U[:, held:]).T, full_matrices=False)
        T[np.ix_(rows, rows)] = np.hstack([U[:, :held], U[:, held:] @ V])
        weight[rows] = np.concatenate([np.full(held, np.inf), sigma])
    return model.in_basis(T, model.S), weight


def _sorted(model: ReducedModel, weight: NDArray) -> ReducedModel:
    order = np.argsort(-weight, kind="stable")
    return replace(model, S=model.S[order], M=model.M[np.ix_(order, order)], g=model.g[order])
