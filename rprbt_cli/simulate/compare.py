"""Hold the results of a reduced deck against those of its original."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.errors import InputError
from rprbt_cli.simulate.results import Run, Waveform
from rprbt_cli.simulate.testbench import Testbench
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.wording import listed, quoted

DEFAULT_WITHIN = 0.01
NOISE_SWING = 1e-3  # ngspice's own relative tolerance: a swing below this share of the level is its noise
SAME_END = 1e-6  # sweeps whose ends differ by a smaller share of their span cover the same range


@dataclass(frozen=True)
class Within:
    """The largest relative error of each result that is `named`, and of all others."""

    default: float = DEFAULT_WITHIN
    named: dict[str, float] = field(default_factory=dict)

    @staticmethod
    def of(pairs: Iterable[tuple[str, float]]) -> "Within":
        """Later pairs win. The name "" stands for all results."""
        named = {name.lower(): share for name, share in pairs}
        return Within(named.pop("", DEFAULT_WITHIN), named)

    def limit(self, name: str) -> float:
        return self.named.get(name, self.named.get(_unnumbered(name), self.default))


@dataclass(frozen=True)
class Agreement:
    """One result in both runs. Of a waveform, the values are those where the two differ most.

    `reduced` is None, and the error infinite, if the reduced deck lacks the result.
    """

    name: str
    original: complex
    reduced: complex | None
    error: float
    within: float
    waveform: bool = False

    @property
    def passed(self) -> bool:
        return self.error <= self.within


@dataclass(frozen=True)
class Comparison:
    original: Run
    reduced: Run
    results: tuple[Agreement, ...]

    @property
    def passed(self) -> bool:
        return all(result.passed for result in self.results)

    @property
    def worst(self) -> Agreement:
        """The result that takes most of its allowance."""
        return max(self.results, key=lambda result: result.error / result.within)

    @property
    def speedup(self) -> float | None:
        if self.reduced.failure or not self.reduced.seconds:
            return None
        return self.original.seconds / self.reduced.seconds


def signals_of(bench: Testbench) -> list[str]:
    """Return the signals to record, or refuse a deck that plainly has nothing to compare."""
    if not bench.has_analysis:
        raise InputError("this deck has no analysis, such as .tran; name the testbench that includes it", bench.path)
    signals = list(dict.fromkeys([*bench.signals.shown, *bench.signals.measured]))
    prints = any(fields[0] == "print" for fields in bench.signals.statements)
    if not (signals or bench.signals.measurements or prints):
        raise InputError("there is nothing to compare; add a .meas, or name signals in .print or .save", bench.path)
    return signals


def check_original(bench: Testbench, run: Run, within: Within) -> list[Notice]:
    """Refuse an original that gives nothing to compare with. Return warnings."""
    if run.failure:
        raise InputError(f"the original does not run: {run.failure}; mend it until ngspice -b runs it", bench.path)
    failed = [
        name for name in bench.signals.measurements if name not in _true_measurements(bench, run) and "$" not in name
    ]
    names = _names_to_compare(bench, run)
    if not names:
        cause = f"ngspice could not measure {listed(failed)}" if failed else "ngspice gave none of its signals"
        raise InputError(f"there is nothing to compare: {cause}; check the deck with ngspice -b", bench.path)
    unknown = within.named.keys() - {*names, *map(_unnumbered, names)}
    if unknown:
        message = f"--within names {quoted(min(unknown))}, but the results are {listed(names)}; pick one"
        raise InputError(message, bench.path)
    if failed:
        return [Notice(f"not compared, since the original fails to measure it: {listed(failed)}", bench.path)]
    return []


def compare(bench: Testbench, original: Run, reduced: Run, within: Within) -> Comparison:
    """Measurements decide if there are any, since a waveform that runs free drifts in phase."""
    original = replace(original, measurements=_true_measurements(bench, original))
    reduced = replace(reduced, measurements=_true_measurements(bench, reduced))
    agreement = _measurement_agreement if original.measurements else _waveform_agreement
    results = (agreement(name, original, reduced, within.limit(name)) for name in _names_to_compare(bench, original))
    return Comparison(original, reduced, tuple(results))


def _true_measurements(bench: Testbench, run: Run) -> dict[str, complex]:
    """Return a run's measurements, without the 0 that ngspice may measure on a node that is not there."""
    found = {}
    for name, value in run.measurements.items():
        signals = bench.signals.measurements.get(_unnumbered(name), ())
        if value or all(signal in run.waveforms for signal in signals):
            found[name] = value
    return found


def _names_to_compare(bench: Testbench, original: Run) -> list[str]:
    """Return the original's measurements or, if it has none, the waveforms that the deck shows."""
    shown = set(bench.signals.shown)
    return list(_true_measurements(bench, original)) or [
        name for name in original.waveforms if _unnumbered(name) in shown
    ]


def _unnumbered(name: str) -> str:
    """Return `delay` for `delay#2`."""
    stem, _, number = name.rpartition("#")
    return stem if number.isdigit() else name


def _measurement_agreement(name: str, original: Run, reduced: Run, limit: float) -> Agreement:
    """error = |reduced − original| / |original|."""
    before = original.measurements[name]
    after = reduced.measurements.get(name)
    error = math.inf if after is None else _ratio(abs(after - before), abs(before))
    return Agreement(name, before, after, error, limit)


def _waveform_agreement(name: str, original: Run, reduced: Run, limit: float) -> Agreement:
    """error = max |reduced − original| / the original's swing."""
    waveform = original.waveforms[name]
    both = aligned(waveform, reduced.waveforms[name]) if name in reduced.waveforms else None
    if both is None:
        return Agreement(name, waveform.y[-1].item(), None, math.inf, limit, waveform=True)
    _, before, after = both
    difference = np.nan_to_num(np.where(before == after, 0, abs(after - before)), nan=math.inf)
    at = difference.argmax()
    error = _ratio(float(difference[at]), swing(waveform))
    return Agreement(name, before[at].item(), after[at].item(), error, limit, waveform=True)


def _ratio(part: float, whole: float) -> float:
    """Return part / whole, where 0 / 0 is 0."""
    if whole:
        return part / whole
    return math.inf if part else 0.0


def swing(waveform: Waveform) -> float:
    """Return the range of the values; for one point, its size."""
    y = waveform.y[np.isfinite(waveform.y)]
    if len(y) < 2:
        return float(abs(y).sum())
    return max(math.hypot(np.ptp(y.real), np.ptp(y.imag)), NOISE_SWING * float(abs(y).max()))


def aligned(original: Waveform, reduced: Waveform) -> tuple[NDArray, NDArray, NDArray] | None:
    """Return a scale and both waveforms on it, or None if they do not cover the same range.

    A transient takes its own steps in each run, so each is interpolated to the points of both.
    """
    if original.scale != "time":
        return (original.x, original.y, reduced.y) if len(original.y) == len(reduced.y) else None
    if abs(original.x[-1] - reduced.x[-1]) > SAME_END * np.ptp(original.x):
        return None
    x = np.union1d(original.x, reduced.x)
    x = x[x >= min(max(original.x[0], reduced.x[0]), x[-1])]
    return x, np.interp(x, original.x, original.y), np.interp(x, reduced.x, reduced.y)
