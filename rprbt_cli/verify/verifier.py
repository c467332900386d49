"""Measure a candidate model against the original: error, DC, passivity and reciprocity."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.model.decompose import decompose
from rprbt_cli.model.modal import ModalModel
from rprbt_cli.model.reduced import ReducedModel
from rprbt_cli.verify.budget import CONVERGED, SLOWEST
from rprbt_cli.verify.dc import DcTest
from rprbt_cli.verify.metric import Target, spectral
from rprbt_cli.verify.passivity import (
    ROUND_OFF,
    Passivity,
    check_passivity,
    gains,
    with_dc_resistance,
    with_passive_ends,
    with_series_resistance,
)
from rprbt_cli.verify.peaks import NARROWEST, along_axis, band_grid, highest, local_maxima, undamped, zeros
from rprbt_cli.verify.surrogate import Surrogate

ALWAYS_PROVED = 100  # up to this order, even a model that is passive by structure takes the algebraic test
SAME_PEAK = 0.05  # frequencies this close are taken to lie on one peak
GLANCED_FROM = 200  # the order from which each frequency of a screening takes milliseconds
UNRESOLVED = 1.02  # what the spacing of z0 and frequency may hide at a peak
MENDS = with_series_resistance, with_dc_resistance


@dataclass(frozen=True)
class Curves:
    """Figures over frequency, for plots: the error in the band, and 1 − ‖S‖₂ in and beyond it, at the worst z0."""

    frequencies: NDArray
    error: NDArray
    margin_frequencies: NDArray
    margin: NDArray


@dataclass(frozen=True)
class Verification:
    """The figures of the modal model that would be written. `passive` is None if the error made the test moot."""

    model: ModalModel
    error: float  # with `surrogate_error` added
    surrogate_error: float  # how far the surrogate may be from the original
    omega: float  # where the error is largest
    grid: NDArray
    errors: NDArray
    dc_error: float
    passive: bool | None = None
    reciprocal: bool | None = None
    sound: bool = False  # passive, reciprocal and, if that was asked for, exact at DC

    @property
    def is_exact(self) -> bool:
        """Whether the error is no more than the solvers and the surrogate leave in any model."""
        return self.error <= max(CONVERGED, 2 * self.surrogate_error)


class Verifier:
    """Holds the surrogate's response on a dense grid, and a few telling frequencies for a quick first look."""

    def __init__(self, surrogate: Surrogate, match_dc: bool, from_dc: bool = False) -> None:
        self.surrogate, self.original, self.match_dc = surrogate, surrogate.original, match_dc
        self.metric, self.ports = self.original.metric, self.original.metric.ports
        self.sizes = self.original.sizes()
        self._dc = DcTest(self.original)
        poles = surrogate.modal.all_poles()
        self._from_dc, self._grid = from_dc, band_grid(self.original.band, poles)
        self._axis = complex(NARROWEST if undamped(poles, self.original.band) else 0, 1)
        self._target = Target(self.metric, surrogate.modal.response(self._axis * self._grid))
        coarse = band_grid(self.original.band, np.zeros(0), per_decade=1, linear=12)
        self._screens = [self._screen_at(omega) for omega in (coarse[-1:], coarse[-3:-1], coarse[:-3]) if len(omega)]

    def _screen_at(self, omega: NDArray) -> tuple[NDArray, Target]:
        return omega, Target(self.metric, self.surrogate.modal.response(self._axis * omega))

    def screen(self, model: ReducedModel, limit: float = np.inf, glance: bool = False) -> float:
        """Return a quick lower bound on the error, from a few frequencies; stop as soon as it passes `limit`.

        A `glance` at a large model takes only the top of the band, where its error nearly always peaks.
        """
        worst = 0.0
        for omega, target in self._screens[: -1 if glance and model.order > GLANCED_FROM else None]:
            try:
                worst = max(worst, float(target.errors(model.response(self._axis * omega)).max()))
            except np.linalg.LinAlgError:
                return np.inf
            if worst > limit:
                break
        return worst

    def examine(self, candidate: ReducedModel, limit: float = np.inf, by_structure: bool = False) -> Verification:
        """Test a candidate in full, unless its error is above `limit`. Mend it with a little resistance if need be."""
        modes = decompose(candidate, self.original.band, self.sizes)[0]
        tidy = with_passive_ends(self._polished(modes.pruned(self.sizes)), self.sizes)
        result = self._tested(tidy, limit, by_structure)
        if result.sound and result.error <= limit:
            return result
        # In a network of little loss the tidying can itself spoil DC, or even the last resort, the surrogate's model.
        if result.error <= limit and not self._keeps_dc(tidy) or candidate is self.surrogate.model:
            for model in filter(self._keeps_dc, self._less_tidy(modes)):
                other = self._tested(model, limit, by_structure)
                if other.sound and other.error <= limit:
                    return other
        return result

    def _less_tidy(self, modes: ModalModel) -> Iterator[ModalModel]:
        """Yield the modes with ever less of their round-off removed."""
        yield self._polished(modes.pruned(self.sizes))
        yield with_passive_ends(self._polished(modes), self.sizes)
        yield self._polished(modes)
        yield modes

    def _polished(self, model: ModalModel) -> ModalModel:
        return self._dc.polished(model) if self.match_dc else model

    def _tested(self, model: ModalModel, limit: float, by_structure: bool) -> Verification:
        result = self._measured(model, limit)
        if result.error > limit:
            self._screens.insert(0, self._screen_at(np.array([result.omega])))
            return result
        test = self._passivity(model, only_sampled=by_structure and model.order > ALWAYS_PROVED)
        if test.stable and not test.holds:
            mended = (self._enforce_passivity(model, test, mend) for mend in MENDS)
            if better := min((self._measured(m, limit) for m in mended if m), key=lambda v: v.error, default=None):
                result, test = better, replace(test, gain=0.0)
        reciprocal = self._asymmetry(result.model) <= ROUND_OFF
        sound = test.holds and reciprocal and self._keeps_dc(result.model)
        return replace(result, passive=test.holds, reciprocal=reciprocal, sound=sound)

    def _passivity(self, model: ModalModel, only_sampled: bool = False) -> Passivity:
        return check_passivity(model, self.metric, self.sizes, self.original.band, only_sampled)

    def _enforce_passivity(self, model: ModalModel, test: Passivity, mend: Callable) -> ModalModel | None:
        """Return the model that `mend` makes pass the passivity test, if it does so without spoiling DC."""
        with suppress(np.linalg.LinAlgError):
            for _ in range(4):  # a mend sees only the frequencies sampled, and may leave a violation between them
                model = mend(model, test, self.sizes)
                if not self._keeps_dc(model):
                    break
                if (test := self._passivity(model)).holds:
                    return model
        return None

    def remeasured(self, result: Verification) -> Verification:
        """Return an earlier result with its error measured against this verifier's surrogate."""
        fresh = self._measured(result.model, np.inf)
        return replace(fresh, passive=result.passive, reciprocal=result.reciprocal, sound=result.sound)

    def confirm(self, result: Verification) -> tuple[Verification, list[float]]:
        """Solve the original afresh where the error peaks.

        Return the result with those solves counted, and the frequencies at which the surrogate was furthest off.
        """
        peaks = result.grid[local_maxima(result.errors)]
        others = [omega for omega in peaks if abs(omega / result.omega - 1) > SAME_PEAK]
        fresh = [result.omega, *others[: 3 if self.surrogate.cheap else 1]]
        for _ in self.original.solve([omega for omega in fresh if omega not in self.original.samples], False):
            pass
        omega, H = self.original.known()
        target = Target(self.metric, H, per_decade=4)
        errors, misses = (
            target.errors(model.response(along_axis(omega))) for model in (result.model, self.surrogate.modal)
        )
        off = max(result.surrogate_error, float(misses.max()))
        result = replace(result, error=result.error - result.surrogate_error + off, surrogate_error=off)
        if errors.max() > result.error:
            result = replace(result, error=float(errors.max()), omega=float(omega[errors.argmax()]))
        return result, omega[np.argsort(-misses)[:2]].tolist()

    def curves(self, result: Verification) -> Curves:
        low, high = self.original.band
        wide = band_grid((low / 100, high * 1e3), np.zeros(0), per_decade=8, linear=0)
        margin = 1 - gains(self.metric, result.model.response(1j * wide))
        return Curves(result.grid / (2 * np.pi), result.errors, wide / (2 * np.pi), margin)

    def _measured(self, model: ModalModel, limit: float) -> Verification:
        """Find the largest error, on a grid that resolves the poles of both models and the zeros of this one."""

        def curve(omega: NDArray, per_decade: int = 6) -> NDArray:
            s = self._axis * omega
            return self.metric.errors(self.surrogate.modal.response(s), model.response(s), per_decade)

        grid, errors = self._grid, self._target.errors(model.response(self._axis * self._grid))
        omega, error = float(grid[errors.argmax()]), float(errors.max())
        if error <= limit:
            features = np.concatenate([model.all_poles(), zeros(model, self.metric, self.original.band)])
            more = np.setdiff1d(band_grid(self._reach(model), features, 1, 0), grid)
            if len(more):
                grid, errors = np.concatenate([grid, more]), np.concatenate([errors, curve(more, 2)])
                grid, errors = np.sort(grid), errors[np.argsort(grid)]
            omega, error = highest(curve, grid, errors)
        error, surrogate_error = max(UNRESOLVED * error, float(errors.max())), self.surrogate.error
        dc_error = self._dc.error(model)
        if self._from_dc and not self.match_dc and dc_error > error:
            omega, error = float(grid[0]), dc_error
        return Verification(model, error + surrogate_error, surrogate_error, omega, grid, errors, dc_error)

    def _reach(self, model: ModalModel) -> tuple[float, float]:
        """Return the band. From DC, it takes in any pole that the model has where the original shows none."""
        low, high = self.original.band
        slowest = abs(model.all_poles()).min(initial=high) if self._from_dc else high
        return (max(slowest / 3, SLOWEST) if SLOWEST < low > slowest else low), high

    def _keeps_dc(self, model: ModalModel) -> bool:
        return not self.match_dc or self._dc.passes(model)

    def _asymmetry(self, model: ModalModel) -> float:
        H = model.response(1j * np.geomspace(*self.original.band, 5))
        low, high = self.metric.impedances(H)
        S = self.ports.scattering(self.ports.relation(H), np.sqrt(low * high))
        return float(spectral(S - S.swapaxes(1, 2)).max())
