"""Measure a candidate model against the original: error, DC, passivity and reciprocity."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.outcome import Curves
from rprbt_cli.reduction.decompose import decompose
from rprbt_cli.reduction.modal import ModalModel
from rprbt_cli.reduction.model import ReducedModel, symmetric
from rprbt_cli.reduction.standin import StandIn
from rprbt_cli.verify.metric import REACH, Target, spectral
from rprbt_cli.verify.passivity import (
    ROUND_OFF,
    Passivity,
    check_passivity,
    gains,
    with_dc_resistance,
    with_passive_ends,
    with_series_resistance,
)
from rprbt_cli.verify.peaks import along_axis, band_grid, highest, local_maxima

DC_ROUND_OFF = 1e-7
SLOW = 1e-6


@dataclass(frozen=True)
class Verdict:
    """The figures of the modal model that would be written. `passive` is None if the error made the test moot."""

    model: ModalModel
    error: float
    omega: float  # where the error is largest
    grid: NDArray
    errors: NDArray
    dc_error: float
    passive: bool | None = None
    reciprocal: bool | None = None
    sound: bool = False  # passive, reciprocal and, if that was asked for, exact at DC


class Judge:
    def __init__(self, standin: StandIn, match_dc: bool) -> None:
        self.standin, self.original, self.match_dc = standin, standin.original, match_dc
        self.metric, self.ports = self.original.metric, self.original.metric.ports
        self.sizes = self.original.sizes()
        self._dc_z0 = self._dc_references()
        self._dc_S = self._dc_scattering(self.original.H0)
        # Round-off in H(0) is relative to each port's own response, and looms larger in S at a z0 far from that.
        H0, H = self.original.H0, self.metric.sizes(self.original.known()[1])
        rounded = self._dc_scattering(H0 + np.diag(1e-13 * (abs(H0.diagonal()) + H.max(axis=0))))
        self._dc_allowed = np.clip(spectral(rounded - self._dc_S), DC_ROUND_OFF, 1e-4)
        self._poles = standin.modal.all_poles()
        self._grid = band_grid(self.original.band, self._poles)
        self._target = Target(self.metric, standin.modal.response(along_axis(self._grid)))
        coarse = band_grid(self.original.band, np.zeros(0), per_decade=1, linear=12)
        self._screens = [self._screen_at(omega) for omega in (coarse[-1:], coarse[:-1])]

    def _screen_at(self, omega: NDArray) -> tuple[NDArray, Target]:
        return omega, Target(self.metric, self.standin.modal.response(along_axis(omega)))

    def screen(self, model: ReducedModel, limit: float = np.inf) -> float:
        """Return a quick lower bound on the error, from a few frequencies; stop as soon as it passes `limit`."""
        worst = 0.0
        for omega, target in self._screens:
            try:
                worst = max(worst, float(target.errors(model.response(along_axis(omega))).max()))
            except np.linalg.LinAlgError:
                return np.inf
            if worst > limit:
                break
        return worst

    def examine(self, candidate: ReducedModel, limit: float = np.inf, by_structure: bool = False) -> Verdict:
        """Test a candidate in full, unless its error is above `limit`. Mend it with a little resistance if need be."""
        model = self._with_exact_dc(decompose(candidate, self.original.band, self.sizes)[0].pruned(self.sizes))
        model = with_passive_ends(model, self.sizes)
        verdict = self._measured(model, limit)
        if verdict.error > limit:
            self._screens.insert(0, self._screen_at(np.array([verdict.omega])))
            return verdict
        test = check_passivity(model, self.metric, self.sizes, self.original.band, by_structure and model.order > 100)
        if test.stable and not test.holds:
            mended = (self._mended(model, test, mend) for mend in (with_series_resistance, with_dc_resistance))
            if better := min((self._measured(m, limit) for m in mended if m), key=lambda v: v.error, default=None):
                verdict, test = better, replace(test, gain=0.0)
        reciprocal = self._asymmetry(verdict.model) <= ROUND_OFF
        sound = test.holds and reciprocal and self._keeps_dc(verdict.model)
        return replace(verdict, passive=test.holds, reciprocal=reciprocal, sound=sound)

    def _mended(self, model: ModalModel, test: Passivity, mend: Callable[..., ModalModel]) -> ModalModel | None:
        """Return the model that `mend` makes pass the passivity test, if it does so without spoiling DC."""
        with suppress(np.linalg.LinAlgError):
            for _ in range(4):
                model = mend(model, test, self.sizes)
                if not self._keeps_dc(model):
                    break
                if (test := check_passivity(model, self.metric, self.sizes, self.original.band)).holds:
                    return model
        return None

    def remeasured(self, verdict: Verdict) -> Verdict:
        """Return an earlier verdict with its error measured against this judge's stand-in."""
        fresh = self._measured(verdict.model, np.inf)
        return replace(fresh, passive=verdict.passive, reciprocal=verdict.reciprocal, sound=verdict.sound)

    def confirm(self, verdict: Verdict) -> tuple[Verdict, float, list[float]]:
        """Solve the original afresh where the error peaks.

        Return the verdict with those solves counted, how far the stand-in was from them, and their frequencies.
        """
        peaks = verdict.grid[local_maxima(verdict.errors)]
        others = [omega for omega in peaks if abs(omega / verdict.omega - 1) > 0.05]
        fresh = [verdict.omega, *others[: 7 if self.standin.cheap else 1]]
        for _ in self.original.solve([omega for omega in fresh if omega not in self.original.samples], False):
            pass
        omega, H = self.original.known()
        target = Target(self.metric, H, per_decade=4)
        errors, doubts = (
            target.errors(model.response(along_axis(omega))) for model in (verdict.model, self.standin.modal)
        )
        if errors.max() > verdict.error:
            verdict = replace(verdict, error=float(errors.max()), omega=float(omega[errors.argmax()]))
        return verdict, float(doubts.max()), omega[np.argsort(-doubts)[:2]].tolist()

    def curves(self, verdict: Verdict) -> Curves:
        low, high = self.original.band
        wide = band_grid((low / 100, high * 1e3), np.zeros(0), per_decade=8, linear=0)
        margin = 1 - gains(self.metric, verdict.model.response(1j * wide))
        return Curves(verdict.grid / (2 * np.pi), verdict.errors, wide / (2 * np.pi), margin)

    def _measured(self, model: ModalModel, limit: float) -> Verdict:
        """Find the largest error, on a grid that resolves the poles of both models and the zeros of this one."""

        def curve(omega: NDArray, per_decade: int = 6) -> NDArray:
            return self.metric.errors(
                self.standin.modal.response(along_axis(omega)), model.response(along_axis(omega)), per_decade
            )

        grid, errors = self._grid, self._target.errors(model.response(along_axis(self._grid)))
        omega, error = float(grid[errors.argmax()]), float(errors.max())
        if error <= limit:
            more = np.setdiff1d(band_grid(self.original.band, self._features(model), 1, 0), grid)
            if len(more):
                grid, errors = np.concatenate([grid, more]), np.concatenate([errors, curve(more, 2)])
                grid, errors = np.sort(grid), errors[np.argsort(grid)]
            omega, error = highest(curve, grid, errors)
        return Verdict(model, max(1.02 * error, float(errors.max())), omega, grid, errors, self._dc_error(model))

    def _features(self, model: ModalModel) -> NDArray:
        """Return the poles and zeros of a model. The zeros solve det H(s) = 0, by shift and invert at mid-band."""
        (system, _), limits, sigma = model.state_space(), model.limits, np.sqrt(np.prod(self.original.band))
        resolvent = np.linalg.inv(sigma * np.diag(system.S) - system.A)
        # H(s) = H(σ) − (s − σ) out (I + (s − σ) M)⁻¹ in, with one more state for each column of W₀ and W₁
        into = np.vstack([resolvent @ system.b, limits.W0.T / sigma, limits.W1.T])
        out = np.hstack([(resolvent @ system.b * limits.signature).T * system.S, limits.W0 / sigma, -limits.W1])
        M = np.diag(np.repeat([0, 1 / sigma, 0], [len(system.S), limits.W0.shape[1], limits.W1.shape[1]]))
        M[: len(system.S), : len(system.S)] = resolvent * system.S
        H = self.metric.regularised(model.response(np.array([sigma + 0j]))[0].real)
        mu = np.linalg.eigvals(M - into @ np.linalg.solve(H, out)).astype(complex)
        return np.concatenate([model.all_poles(), sigma - 1 / mu[mu != 0]])

    def _dc_references(self) -> NDArray:
        """Return z0 across the impedances in the band, and as far as each port's DC resistance."""
        low, high = self.metric.lowest * REACH / 10, self.metric.highest / REACH * 10
        own = abs(self.original.H0.diagonal())
        ohms = (own**self.original.limits.signature)[own > np.maximum(1e-5 * self.sizes, 1e4 * self.metric.least)]
        low, high = ohms.min(initial=low), ohms.max(initial=high)
        return np.geomspace(low, high, int(2 * np.log10(high / low)) + 2)

    def _dc_scattering(self, H0: NDArray) -> NDArray:
        relation = self.ports.dc_relation(H0, self.original.limits.W0)
        return self.ports.scattering(relation[np.zeros(len(self._dc_z0), int)], self._dc_z0)

    def _dc_errors(self, model: ModalModel) -> NDArray:
        return spectral(np.nan_to_num(self._dc_scattering(model.dc_value()) - self._dc_S, nan=2))

    def _dc_error(self, model: ModalModel) -> float:
        return float(self._dc_errors(model).max())

    def _keeps_dc(self, model: ModalModel) -> bool:
        return not self.match_dc or bool((self._dc_errors(model) <= self._dc_allowed).all())

    def _with_exact_dc(self, model: ModalModel) -> ModalModel:
        """Put into D what round-off in the modes took from the DC value."""
        if not self.match_dc or self._dc_error(model) < DC_ROUND_OFF / 100:
            return model
        change = symmetric(model.limits.signature[:, None] * (self.original.H0 - model.dc_value()))
        small = 1e-5 * np.sqrt(self.sizes * self.sizes[:, None])
        if (abs(change) > small).any() and (
            slow := (abs(model.poles) < SLOW * self.original.sigma) & (model.poles.imag == 0)
        ).any():
            # The band cannot tell how slow these poles are; their terms at DC, −c cᵀ/p, can.
            scale = np.sqrt(self.sizes + abs(self.original.H0.diagonal()))
            terms = np.array(
                [
                    (np.outer(c, c) / -p).real.ravel()
                    for c, p in zip(model.c[slow] / scale, model.poles[slow], strict=True)
                ]
            )
            factors = 1 + np.linalg.lstsq(terms.T, (change / scale / scale[:, None]).ravel(), rcond=1e-10)[0]
            poles = model.poles.copy()
            poles[slow] /= np.where(factors > 0, factors, 1)
            model = replace(model, poles=poles)
            change = symmetric(model.limits.signature[:, None] * (self.original.H0 - model.dc_value()))
        return model.with_feedthrough(change * (abs(change) <= small))

    def _asymmetry(self, model: ModalModel) -> float:
        H = model.response(1j * np.geomspace(*self.original.band, 5))
        low, high = self.metric.impedances(H)
        S = self.ports.scattering(self.ports.relation(H), np.sqrt(low * high))
        return float(spectral(S - S.swapaxes(1, 2)).max())
