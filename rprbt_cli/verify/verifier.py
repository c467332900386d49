"""Measure a candidate model against the original: error, DC, passivity and reciprocity."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.model.decompose import decompose
from rprbt_cli.model.modal import ModalModel
from rprbt_cli.model.reduced import ReducedModel
from rprbt_cli.verify.budget import CONVERGED, SLOWEST
from rprbt_cli.verify.dc import DcTest
from rprbt_cli.verify.metric import Target, spectral
from rprbt_cli.verify.passivity import (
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
SHORT_SCREEN_FROM = 200  # the order from which each frequency of a screening takes milliseconds
UNRESOLVED = 1.02  # what the spacing of z0 and frequency may hide at a peak
MAX_ASYMMETRY = 1e-8  # the largest ‖S − Sᵀ‖₂ of a model that counts as reciprocal
PASSIVITY_REPAIRS = with_series_resistance, with_dc_resistance
REPAIR_ROUNDS = 4  # a repair sees only the frequencies sampled, and may leave a violation between them


@dataclass(frozen=True)
class Curves:
    """Two curves over frequency in hertz, for plots, each at the worst reference impedance.

    `error` is ‖S − S_model‖₂ in the band. `margin` is 1 − ‖S_model‖₂ in and beyond it, and is negative where the model
    is not passive.
    """

    frequencies: NDArray
    error: NDArray
    margin_frequencies: NDArray
    margin: NDArray


@dataclass(frozen=True)
class Verification:
    """What the tests found of `model`, the modal form that would be written. Errors are ‖S − S_model‖₂.

    `errors` is the error at each ω of `grid`, in rad/s. `passive` and `reciprocal` are None if the error was too large
    for them to be tested.
    """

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
        """Whether the error is so small that the solvers' and the surrogate's own inaccuracy could be all of it."""
        return self.error <= max(CONVERGED, 2 * self.surrogate_error)


class Verifier:
    """Tests reduced models for error in S, DC value, passivity and reciprocity. Frequencies are in rad/s.

    The error is measured against the surrogate, a very accurate model of the original: on a dense grid, or at a few
    frequencies for a quick *screening*. `match_dc` requires models to be exact at DC, and `from_dc` says that the
    tolerance holds below the band too.
    """

    def __init__(self, surrogate: Surrogate, match_dc: bool, from_dc: bool = False) -> None:
        self.surrogate = surrogate
        self.original = surrogate.original
        self.match_dc = match_dc
        self.metric = self.original.metric
        self.ports = self.metric.ports
        self.sizes = self.original.sizes()
        self._from_dc = from_dc
        self._dc = DcTest(self.original)

        band = self.original.band
        poles = surrogate.modal.all_poles()
        self._grid = band_grid(band, poles)
        self._axis = complex(NARROWEST if undamped(poles, band) else 0, 1)  # errors are measured at s = axis · ω
        self._target = Target(self.metric, surrogate.modal.response(self._axis * self._grid))
        coarse = band_grid(band, np.zeros(0), per_decade=1, linear=12)
        top_first = coarse[-1:], coarse[-3:-1], coarse[:-3]
        self._screens = [self._screen_at(omega) for omega in top_first if len(omega)]

    def _screen_at(self, omega: NDArray) -> tuple[NDArray, Target]:
        """Return `omega` and the surrogate's S at those frequencies, for `screen` to compare models with."""
        return omega, Target(self.metric, self.surrogate.modal.response(self._axis * omega))

    def screen(self, model: ReducedModel, limit: float = np.inf, glance: bool = False) -> float:
        """Return a quick lower bound on the model's error, from a few frequencies; ∞ if the model is singular at one.

        It stops as soon as the bound exceeds `limit`. With `glance`, a large model is compared only at the top of the
        band, where its error nearly always peaks, and where earlier candidates failed.
        """
        screens = self._screens
        if glance and model.order > SHORT_SCREEN_FROM:
            screens = screens[:-1]
        worst = 0.0
        for omega, target in screens:
            try:
                errors = target.errors(model.response(self._axis * omega))
            except np.linalg.LinAlgError:
                return np.inf
            worst = max(worst, float(errors.max()))
            if worst > limit:
                break
        return worst

    def examine(self, candidate: ReducedModel, limit: float = np.inf, by_structure: bool = False) -> Verification:
        """Put a candidate in modal form, remove its round-off, and return that model with the results of all tests.

        If the error is above `limit`, passivity and reciprocity are not tested. A little resistance is added if
        passivity needs it. `by_structure` says that the candidate is passive by construction, so that a large one is
        only sampled for passivity.
        """
        modes = decompose(candidate, self.original.band, self.sizes)[0]
        tidy = with_passive_ends(self._with_dc_matched(modes.pruned(self.sizes)), self.sizes)
        result = self._tested(tidy, limit, by_structure)
        if result.sound and result.error <= limit:
            return result
        # In a network of little loss the tidying can itself spoil DC, or even the last resort, the surrogate's model.
        only_dc_spoilt = result.error <= limit and not self._keeps_dc(tidy)
        if only_dc_spoilt or candidate is self.surrogate.model:
            for model in filter(self._keeps_dc, self._with_fewer_corrections(modes)):
                other = self._tested(model, limit, by_structure)
                if other.sound and other.error <= limit:
                    return other
        return result

    def _with_fewer_corrections(self, modes: ModalModel) -> Iterator[ModalModel]:
        """Yield versions of the model with ever fewer corrections of round-off, ending with the model as it is.

        They are fallbacks for when the corrections spoil it. Those are: zeroing tiny couplings, matching the DC value,
        and removing negative loss at s = 0 and s = ∞.
        """
        yield self._with_dc_matched(modes.pruned(self.sizes))
        yield with_passive_ends(self._with_dc_matched(modes), self.sizes)
        yield self._with_dc_matched(modes)
        yield modes

    def _with_dc_matched(self, model: ModalModel) -> ModalModel:
        """Return the model with the round-off in its DC value corrected, if DC is to be exact."""
        return self._dc.polished(model) if self.match_dc else model

    def _tested(self, model: ModalModel, limit: float, by_structure: bool) -> Verification:
        """Measure the error and, if it is within `limit`, test passivity (repairing it if need be), reciprocity and DC.

        After a repair, the result holds the repaired model and its error. If the model misses the limit, its worst
        frequency becomes the first at which `screen` compares later candidates. With `by_structure`, a large model is
        only sampled for passivity.
        """
        result = self._measured(model, limit)
        if result.error > limit:
            self._screens.insert(0, self._screen_at(np.array([result.omega])))
            return result
        test = self._passivity(model, only_sampled=by_structure and model.order > ALWAYS_PROVED)
        passive = test.holds
        if test.stable and not passive:
            repaired = [self._made_passive(model, test, repair) for repair in PASSIVITY_REPAIRS]
            results = [self._measured(each, limit) for each in repaired if each is not None]
            if results:
                result = min(results, key=lambda each: each.error)
                passive = True
        reciprocal = self._asymmetry(result.model) <= MAX_ASYMMETRY
        sound = passive and reciprocal and self._keeps_dc(result.model)
        return replace(result, passive=passive, reciprocal=reciprocal, sound=sound)

    def _passivity(self, model: ModalModel, only_sampled: bool = False) -> Passivity:
        """Test the model for passivity, algebraically unless `only_sampled`."""
        return check_passivity(model, self.metric, self.sizes, self.original.band, only_sampled)

    def _made_passive(self, model: ModalModel, test: Passivity, repair: Callable) -> ModalModel | None:
        """Return the model after `repair` has added enough loss to make it passive, or None if that fails or spoils DC.

        `test` is the passivity test that it failed. The repair is repeated up to `REPAIR_ROUNDS` times.
        """
        with suppress(np.linalg.LinAlgError):
            for _ in range(REPAIR_ROUNDS):
                model = repair(model, test, self.sizes)
                if not self._keeps_dc(model):
                    break
                test = self._passivity(model)
                if test.holds:
                    return model
        return None

    def remeasured(self, result: Verification) -> Verification:
        """Return an earlier result with its error measured against this verifier's surrogate."""
        fresh = self._measured(result.model, np.inf)
        return replace(fresh, passive=result.passive, reciprocal=result.reciprocal, sound=result.sound)

    def confirm(self, result: Verification) -> tuple[Verification, list[float]]:
        """Check a result, which was measured against the surrogate, by solving the original where the error peaks.

        Return the result with its `error` and `surrogate_error` raised to what all the original's samples show, and the
        two sampled ω at which the surrogate is furthest from the original.
        """
        peaks = result.grid[local_maxima(result.errors)]
        others = [omega for omega in peaks if abs(omega / result.omega - 1) > SAME_PEAK]
        affordable = 3 if self.surrogate.cheap else 1
        wanted = [result.omega, *others[:affordable]]
        self.original.sample([omega for omega in wanted if omega not in self.original.samples])

        omega, H = self.original.known()
        target = Target(self.metric, H, per_decade=4)
        errors = target.errors(result.model.response(along_axis(omega)))
        surrogate_errors = target.errors(self.surrogate.modal.response(along_axis(omega)))
        surrogate_error = max(result.surrogate_error, float(surrogate_errors.max()))
        error = result.error - result.surrogate_error + surrogate_error
        result = replace(result, error=error, surrogate_error=surrogate_error)
        if errors.max() > result.error:
            result = replace(result, error=float(errors.max()), omega=float(omega[errors.argmax()]))
        return result, omega[np.argsort(-surrogate_errors)[:2]].tolist()

    def curves(self, result: Verification) -> Curves:
        """Return the result's error and its margin of passivity over frequency, for plots."""
        low, high = self.original.band
        wide = band_grid((low / 100, high * 1e3), np.zeros(0), per_decade=8, linear=0)
        margin = 1 - gains(self.metric, result.model.response(1j * wide))
        return Curves(result.grid / (2 * np.pi), result.errors, wide / (2 * np.pi), margin)

    def _measured(self, model: ModalModel, limit: float) -> Verification:
        """Return the model's largest error against the surrogate, and its error at DC. Nothing else is tested.

        The error includes the surrogate's own. It is searched on a grid that resolves the poles of both models and the
        zeros of this one. If the surrogate's own grid already shows an error above `limit`, the search ends there.
        """
        grid = self._grid
        errors = self._target.errors(model.response(self._axis * grid))
        omega = float(grid[errors.argmax()])
        peak = float(errors.max())
        if peak <= limit:
            grid, errors = self._with_own_resonances(model, errors)
            omega, peak = highest(partial(self._errors, model, per_decade=6), grid, errors)
        error = max(UNRESOLVED * peak, float(errors.max()))
        dc_error = self._dc.error(model)
        if self._from_dc and not self.match_dc and dc_error > error:
            omega = float(grid[0])
            error = dc_error
        surrogate_error = self.surrogate.error
        return Verification(model, error + surrogate_error, surrogate_error, omega, grid, errors, dc_error)

    def _errors(self, model: ModalModel, omega: NDArray, per_decade: int) -> NDArray:
        """Return the model's error against the surrogate at each ω, at the worst of `per_decade` z0 a decade."""
        s = self._axis * omega
        return self.metric.errors(self.surrogate.modal.response(s), model.response(s), per_decade)

    def _with_own_resonances(self, model: ModalModel, errors: NDArray) -> tuple[NDArray, NDArray]:
        """Return the grid of ω with points added at the model's sharp poles and zeros, and the error at each.

        `errors` holds the model's errors on the grid as it was; only the added points are computed.
        """
        features = np.concatenate([model.all_poles(), zeros(model, self.metric, self.original.band)])
        added = np.setdiff1d(band_grid(self._searched_band(model), features, per_decade=1, linear=0), self._grid)
        if not len(added):
            return self._grid, errors
        grid = np.concatenate([self._grid, added])
        errors = np.concatenate([errors, self._errors(model, added, per_decade=2)])
        order = np.argsort(grid)
        return grid[order], errors[order]

    def _searched_band(self, model: ModalModel) -> tuple[float, float]:
        """Return the lowest and highest ω at which to look for the model's error.

        That is the band. With `from_dc`, it is extended down past any pole that the model has below it.
        """
        low, high = self.original.band
        if self._from_dc and low > SLOWEST:
            slowest = abs(model.all_poles()).min(initial=high)
            if slowest < low:
                low = max(slowest / 3, SLOWEST)
        return low, high

    def _keeps_dc(self, model: ModalModel) -> bool:
        """Say whether the model passes the test at DC. It is always True without `match_dc`."""
        return not self.match_dc or self._dc.passes(model)

    def _asymmetry(self, model: ModalModel) -> float:
        """Return the largest ‖S − Sᵀ‖₂ at five frequencies across the band, with z0 amid the model's impedances."""
        H = model.response(1j * np.geomspace(*self.original.band, 5))
        low, high = self.metric.impedances(H)
        S = self.ports.scattering(self.ports.relation(H), np.sqrt(low * high))
        return float(spectral(S - S.swapaxes(1, 2)).max())
