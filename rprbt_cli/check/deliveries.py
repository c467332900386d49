"""Compare what the sources of two circuits deliver: in an operating point, in AC and in time.

The other tests have the sources at zero. Here ports are loaded lightly and heavily, as each shows other errors.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.check.response import ABOUT_ZERO, log_grid
from rprbt_cli.check.solve import port_values
from rprbt_cli.check.stepping import Fed, FedEquations
from rprbt_cli.check.system import Linear
from rprbt_cli.check.verdict import EXACTNESS, Finding
from rprbt_cli.sources.shapes import TimeWindow
from rprbt_cli.sources.spec import SourceSpec, highest_corner
from rprbt_cli.support.settings import Progress, Settings
from rprbt_cli.support.wording import count, hertz

LEAST_LOAD_OHMS = 1e-6  # a port with less impedance is shorted, and gets one ohm
MOST_LOAD_OHMS = 1e6
AC_POINTS_PER_DECADE = 4
FAINT_AC_SHARE = 1e-2  # of the largest AC output; an error beside a smaller one is taken relative to this
LEAST_SWING_SHARE = 1e-7  # of the largest voltage; a smaller swing is rounding
STEPS_PER_EDGE = 4  # the same method steps both circuits, so most of its own error cancels
FEWEST_TIME_STEPS = 500
MOST_TIME_STEPS = 32_000  # they take seconds on the smallest circuit
MOST_STEPPED_UNKNOWNS = 4e8  # steps × unknowns; about a minute
MOST_WAVEFORM_POINTS = 5e6  # the window is cut short to hold no more
POLYLINE_SHARE = 0.01  # of the tolerance, for the polylines of SIN and EXP


class _PortLoad(NamedTuple):
    """A load of `factor` times each port's impedance, under which so many `tolerances` of error are allowed."""

    factor: float
    tolerances: int


_PORT_LOADS = (_PortLoad(1.0, 1), _PortLoad(0.1, 3), _PortLoad(30.0, 3))  # S off by δ is Z off by 2δ


class _Deviation(NamedTuple):
    """The relative error in `what` was simulated, and the most that is allowed."""

    what: str
    value: float
    limit: float


def compare_deliveries(
    original: Fed, reduced: Fed, loaded: NDArray, spec: SourceSpec, settings: Settings, progress: Progress
) -> Finding:
    """Return the finding "sources" for two circuits. The watched pairs that are not `loaded` stay open."""
    port_ohms = _port_impedances(original, loaded, highest_corner(original.sources, spec))
    by_load = []
    for load in _PORT_LOADS if loaded.any() else _PORT_LOADS[:1]:
        progress("sources", "operating point")
        ohms = np.full(len(loaded), np.inf)
        ohms[loaded] = load.factor * port_ohms
        looser = replace(spec, tol=load.tolerances * spec.tol)
        by_load.append(
            _deviations(FedEquations(original, ohms), FedEquations(reduced, ohms), looser, settings, progress)
        )
    worst = [_nearest_to_failing(same_analysis) for same_analysis in zip(*by_load, strict=True)]
    failed = [each for each in worst if not each.value <= each.limit]
    if failed:
        method = "; ".join(f"{each.what} is off by {each.value:.3g}, above {each.limit:.3g}" for each in failed)
    else:
        method = "; ".join(f"{each.what} {each.value:.1e}" for each in worst)
    return Finding("sources", not failed, "sampled" if len(worst) > 1 else "solved", method, spec.tol)


def _nearest_to_failing(deviations: Sequence[_Deviation]) -> _Deviation:
    """Return the deviation that is largest for its limit. One that is not a number counts as infinite."""
    return max(deviations, key=lambda each: np.nan_to_num(each.value / each.limit, nan=np.inf))


def _port_impedances(fed: Fed, loaded: NDArray, omega: float) -> NDArray:
    """Return the impedance of each loaded pair at the real s = ω, with the others all but shorted."""
    if not loaded.any():
        return np.zeros(0)
    voltage, current, _ = port_values(Linear.of(fed.circuit, fed.watched[loaded]).system, omega, LEAST_LOAD_OHMS)
    with np.errstate(all="ignore"):
        ohms = np.nan_to_num(abs(voltage.diagonal() / current.diagonal()), nan=0.0)
    return np.where(ohms > LEAST_LOAD_OHMS, np.minimum(ohms, MOST_LOAD_OHMS), 1.0)


def _deviations(
    original: FedEquations, reduced: FedEquations, spec: SourceSpec, settings: Settings, progress: Progress
) -> list[_Deviation]:
    """Return the deviation in the operating point, and in AC and a transient if any source has such a value."""
    near_dc = ABOUT_ZERO * settings.fmin
    before = _operating_points(original, near_dc)
    after = _operating_points(reduced, near_dc)
    level = float(abs(before).max())
    dynamic = []
    if any(source.ac for source in (*original.sources, *reduced.sources)):
        dynamic.append(_ac_deviation(original, reduced, spec, settings))
    swing = 0.0
    if original.shapes or reduced.shapes:
        deviation, swing = _transient_deviation(original, reduced, spec, LEAST_SWING_SHARE * level, near_dc, progress)
        dynamic.append(deviation)
    error = _relative(abs(after - before).max(), max(level, swing))
    return [_Deviation("the operating point", error, EXACTNESS), *dynamic]


def _operating_points(side: FedEquations, near_dc: float) -> NDArray:
    """Return the outputs in two columns: for the sources' DC values, and for their values at time 0."""
    return side.response(near_dc, np.array([(source.dc, source.start) for source in side.sources]).reshape(-1, 2))


def _relative(error: float, size: float) -> float:
    """Return an error as a share of a size. Against nothing at all, it counts in volts."""
    return float(error / (size or 1.0))


def _ac_deviation(original: FedEquations, reduced: FedEquations, spec: SourceSpec, settings: Settings) -> _Deviation:
    """Return the largest error over the band, each relative to the largest output at its frequency."""
    band = log_grid(settings.fmin, spec.omega / (2 * np.pi), AC_POINTS_PER_DECADE)
    frequencies = np.r_[ABOUT_ZERO * settings.fmin, band]

    def sweep(side: FedEquations) -> NDArray:
        amplitudes = np.array([source.ac for source in side.sources])[:, None]
        return np.array([side.response(2j * np.pi * frequency, amplitudes) for frequency in frequencies])

    before = sweep(original)
    sizes = abs(before).max(axis=(1, 2))
    differences = abs(sweep(reduced) - before).max(axis=(1, 2))
    least = FAINT_AC_SHARE * sizes.max()
    errors = [_relative(difference, max(size, least)) for difference, size in zip(differences, sizes, strict=True)]
    return _Deviation(f"AC at {hertz(frequencies[np.argmax(errors)].round(6))}", max(errors), spec.tol)


def _transient_deviation(
    original: FedEquations,
    reduced: FedEquations,
    spec: SourceSpec,
    least_swing: float,
    near_dc: float,
    progress: Progress,
) -> tuple[_Deviation, float]:
    """Return the error over the largest swing, and that swing. The step is halved until the verdict is clear."""
    window = _time_window(original, reduced, spec)
    accuracy = POLYLINE_SHARE * spec.tol
    if spec.window is None and original.shapes:
        least_swing = max(least_swing, _settled_swing(original, window, accuracy, near_dc))
    edge = min(shape.edge(window) for shape in original.shapes or reduced.shapes)
    affordable = MOST_STEPPED_UNKNOWNS / (original.system.size + reduced.system.size)
    most_steps = int(np.clip(affordable, 2 * FEWEST_TIME_STEPS, MOST_TIME_STEPS))
    steps = int(np.clip(STEPS_PER_EDGE * window.stop / edge, FEWEST_TIME_STEPS, most_steps // 2))
    coarser_difference = None
    while True:
        before = original.transient(window, steps, accuracy, progress)
        after = reduced.transient(window, steps, accuracy, progress)
        from_rest = np.r_[before, np.zeros_like(before[:1])]
        swing = max(float(np.ptp(from_rest, axis=0).max()), least_swing)
        difference = np.nan_to_num(after - before, nan=np.inf)
        error = _relative(abs(difference).max(), swing)
        step_error = 0.0
        is_clear = False
        if coarser_difference is not None:
            step_error = _relative(np.nan_to_num(abs(difference[1::2] - coarser_difference)).max(), swing)
            is_clear = error - step_error > spec.tol or step_error < spec.tol / 4 or 2 * steps > most_steps
        if error <= spec.tol or is_clear or not np.isfinite(error):
            limit = spec.tol + step_error if error < 1 else spec.tol
            return _Deviation(f"a transient of {window.stop:.3g} s in {count(steps, 'step')}", error, limit), swing
        steps *= 2
        coarser_difference = difference


def _settled_swing(original: FedEquations, window: TimeWindow, accuracy: float, near_dc: float) -> float:
    """Return how far the outputs would move if the sources kept their mean of the window's second half for ever."""
    late = np.linspace(window.stop / 2, window.stop, FEWEST_TIME_STEPS)
    means = [np.interp(late, *shape.polyline(window, accuracy)).mean() - shape.start for shape in original.shapes]
    return float(abs(original.response(near_dc, (original.weights @ means)[:, None])).max())


def _time_window(original: FedEquations, reduced: FedEquations, spec: SourceSpec) -> TimeWindow:
    """Return the deck's window, or else twice the time in which the waveforms show all that they do."""
    shapes = [*original.shapes, *reduced.shapes]
    window = spec.window
    if window is None:
        step = 2 / spec.omega
        window = TimeWindow(step, 2 * max(step, *(shape.span(step) for shape in original.shapes or shapes)))

    def points_until(stop: float) -> float:
        return sum(shape.points(window._replace(stop=stop), POLYLINE_SHARE * spec.tol) for shape in shapes)

    most_points = MOST_WAVEFORM_POINTS + points_until(window.step)
    stop = window.stop
    while points_until(stop) > most_points:
        stop /= 2
    return window._replace(stop=stop)
