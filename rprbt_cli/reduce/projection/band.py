"""The band method: a frequency-domain POD that keeps the directions storing most energy. Passive by structure."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.linalg.tall import triangle
from rprbt_cli.model.decompose import mapped_back
from rprbt_cli.model.modal import NUMBERS_AT_ONCE
from rprbt_cli.model.reduced import ReducedModel
from rprbt_cli.verify.peaks import along_axis, band_grid
from rprbt_cli.verify.surrogate import Surrogate

NEGLIGIBLE_DC = 1e-7  # the share of the DC solution that may be left out; the DC error goes with its square
STATE_SIGNS = 1, -1  # of capacitive and of inductive states
GRAM_FROM = 200  # states; below this a QR factorisation of the snapshots takes no time
GRAM_NOISE = 1e-14  # of the trace of XᵀX: more than rounding can take from an eigenvalue
SHARP_DAMPING = 0.02  # of a pole, so Q = 25; an even grid could step over a sharper resonance
LEAST_FLANK = 1e-4  # of its frequency; a sample any nearer to a lossless resonance would swamp the rest
INDUCTIVE_BIAS = 10  # a residualised inductor is a short and draws new current, so its energy understates its worth


class BandFamily:
    """Models of every order, cut from the surrogate. Capacitive and inductive states are never mixed, as in SPRIM."""

    by_structure = True

    def __init__(self, surrogate: Surrogate, match_dc: bool) -> None:
        full = surrogate.model
        factors = _snapshot_factors(surrogate)
        self.largest = full.order
        self._match_dc = match_dc
        self._unranked = full
        ranked, weight = _in_principal_basis(full, factors, np.zeros((full.order, 0)))
        self._ranked = _heaviest_first(ranked, weight)
        self._inductive_first = _heaviest_first(ranked, weight * np.where(full.S < 0, INDUCTIVE_BIAS, 1))
        self._dc_first = None
        if match_dc:
            with suppress(np.linalg.LinAlgError):
                dc = surrogate.dc_states()
                dc /= np.maximum(np.linalg.norm(dc, axis=0), np.finfo(float).tiny)
                self._dc_first = _heaviest_first(*_in_principal_basis(full, factors, dc))

    def models(self, order: int) -> Iterator[ReducedModel]:
        """Yield the models of that order, with the weak states residualised at DC and then at σ.

        A lossless network may allow only the second.
        """
        rankings = [self._ranked]
        if self._inductive_first.S[:order].sum() != self._ranked.S[:order].sum():
            rankings.append(self._inductive_first)
        for model in rankings:
            with suppress(np.linalg.LinAlgError):
                yield model.residualised_at_dc(order)
        for_sigma = self._dc_first if self._match_dc else self._ranked
        if for_sigma:
            yield for_sigma.residualised_at_sigma(order)
        if order == self.largest:
            yield self._unranked  # ranking mixes large states with small ones, and its round-off may be what fails


def _resonance_flanks(surrogate: Surrogate) -> NDArray:
    """Return a frequency on the flank of each resonance in the band that an even grid would step over."""
    poles = surrogate.modal.all_poles()
    low, high = surrogate.original.band
    poles = poles[(poles.imag > low) & (poles.imag < high) & (abs(poles.real) < SHARP_DAMPING * abs(poles))]
    return poles.imag + np.maximum(abs(poles.real), LEAST_FLANK * poles.imag)


def _snapshots(surrogate: Surrogate) -> Iterator[NDArray]:
    """Yield, as rows and a few at a time, the real and imaginary parts of the weighted solutions across the band."""
    model = surrogate.model
    modal = surrogate.modal
    original = surrogate.original
    omega = band_grid(original.band, np.zeros(0), 4, max(24, 2 * model.order // len(model.G)))
    omega = np.concatenate([omega, _resonance_flanks(surrogate)])
    batches = min(len(omega), 1 + len(omega) * model.g.size // NUMBERS_AT_ONCE)
    for part in np.array_split(omega, batches):
        s = along_axis(part)
        W = original.metric.weight(modal.response(s)) * np.sqrt(part)[:, None, None]
        yield mapped_back(modal, surrogate.vectors, np.concatenate(W.mT @ modal.states(s).mT))


def _snapshot_factors(surrogate: Surrogate) -> list[NDArray]:
    """Return, for each kind of state, a square R with RᵀR = XᵀX, where X holds the snapshots.

    Forming XᵀX is several times faster than a QR factorisation, and will do if its round-off is below what matters.
    """
    S = surrogate.model.S
    sides = [np.flatnonzero(kind == S) for kind in STATE_SIGNS]
    if len(S) > GRAM_FROM:
        grams = [np.zeros((len(rows),) * 2) for rows in sides]
        for X in _snapshots(surrogate):
            for gram, rows in zip(grams, sides, strict=True):
                x = X.take(rows, axis=1)
                gram += x.T @ x
        noise = GRAM_NOISE * max(gram.trace() for gram in grams)
        if noise < surrogate.hidden_peak:
            return [np.linalg.cholesky(gram + noise * np.eye(len(gram))).T for gram in grams]
    factors = [np.zeros((len(rows),) * 2) for rows in sides]
    for X in _snapshots(surrogate):
        factors = [triangle(np.vstack([X[:, rows], R])) for R, rows in zip(factors, sides, strict=True)]
    return factors


def _in_principal_basis(model: ReducedModel, factors: list[NDArray], first: NDArray) -> tuple[ReducedModel, NDArray]:
    """Return the model in a basis that spans `first` and then the snapshots' singular vectors, and their weights."""
    T = np.zeros((model.order, model.order))
    weight = np.zeros(model.order)
    for kind, R in zip(STATE_SIGNS, factors, strict=True):
        rows = np.flatnonzero(kind == model.S)
        U, sigma, _ = np.linalg.svd(first[rows])
        held = np.count_nonzero(sigma > NEGLIGIBLE_DC)
        V, sigma, _ = np.linalg.svd((R @ U[:, held:]).T, full_matrices=False)
        T[np.ix_(rows, rows)] = np.hstack([U[:, :held], U[:, held:] @ V])
        weight[rows] = np.concatenate([np.full(held, np.inf), sigma])
    return model.in_basis(T, model.S), weight


def _heaviest_first(model: ReducedModel, weight: NDArray) -> ReducedModel:
    """Return the model with its states in the order of falling weight."""
    order = np.argsort(-weight, kind="stable")
    return replace(model, S=model.S[order], M=model.M[np.ix_(order, order)], g=model.g[order])
