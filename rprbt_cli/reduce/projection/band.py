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
    """The band method's models of every order, which keep the states that store most energy within the band.

    They are truncations of the surrogate, a small and very accurate model of the circuit. Capacitive and inductive
    states are never mixed, as in SPRIM, so every model is passive. With `match_dc` they are to be exact at DC.
    """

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
        """Yield the alternative models that keep the `order` most important states.

        The first are made exact at DC: one ranks the states by energy, and another, if it differs, favours inductive
        states. The next is exact at the real expansion point s = σ, and may be the only one that a lossless network
        allows. At the full order, the surrogate's own model comes last.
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
    """Return a frequency in rad/s just above each resonance in the band so sharp that an even grid could miss it."""
    poles = surrogate.modal.all_poles()
    low, high = surrogate.original.band
    poles = poles[(poles.imag > low) & (poles.imag < high) & (abs(poles.real) < SHARP_DAMPING * abs(poles))]
    return poles.imag + np.maximum(abs(poles.real), LEAST_FLANK * poles.imag)


def _snapshots(surrogate: Surrogate) -> Iterator[NDArray]:
    """Yield the surrogate's state vectors at frequencies across the band, as the rows of a few real matrices.

    At each ω the ports are driven by inputs that each draw unit apparent power, and the states are multiplied by √ω, so
    that their squares measure reactive power. Real and imaginary parts are separate rows.
    """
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
    """Return two square matrices R with RᵀR = XᵀX: one for the capacitive states, and one for the inductive.

    The rows of X are the snapshots: the values of those states in the surrogate's solutions across the band. So R has
    the singular values and right vectors of X, in far less memory. Forming XᵀX is several times faster than a QR
    factorisation, and will do if its round-off is below what matters.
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
    """Rotate the model's states onto the principal directions of its solutions in the band. No state is dropped.

    `factors` are the compressed solutions from `_snapshot_factors`; capacitive and inductive states are rotated
    separately. Returns the rotated model, and a weight for each new state: its singular value. The columns of `first`
    are state vectors that must be kept, such as the DC solutions, and the states that span them get infinite weight.
    """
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
