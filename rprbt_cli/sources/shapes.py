"""The waveforms of PULSE, SIN, EXP and PWL sources, without their scale and offset, as ngspice computes them."""

from dataclasses import dataclass
from math import ceil, log2, pi, sqrt
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.subcircuit import SourceValue

PERIODS = 4  # of a repeating waveform that are looked at when no analysis gives a stop time
SETTLED = 20  # time constants, after which an exponential is within 2e-9 of its end


class TimeWindow(NamedTuple):
    """The step and the stop time of a `.tran`. They are also the defaults of a waveform's times."""

    step: float
    stop: float


class Polyline(NamedTuple):
    """A waveform that is linear between these points, and constant beyond them."""

    times: NDArray
    values: NDArray


class Shape(Protocol):
    """A source's continuous waveform over time in seconds, without its offset and amplitude, so of size 1.

    A time that is 0 stands for SPICE's default, which comes from the step or stop time of the `.tran` line (the
    *window*). It is written back as it was read.
    """

    @property
    def smooth(self) -> bool:
        """Whether it is curved, as SIN and EXP are, so that `polyline` only approximates it."""

    @property
    def has_defaults(self) -> bool:
        """Whether a time is left to its default, so that the waveform depends on the `.tran` line."""

    @property
    def ends(self) -> bool:
        """Whether it stays constant after the time that `span` gives, rather than repeating for ever."""

    @property
    def start(self) -> float:
        """The value at time 0."""

    def written(self, offset: float = 0.0, scale: float = 1.0) -> SourceValue:
        """Return the fields of a source with the value offset + scale × shape."""

    def span(self, step: float) -> float:
        """Return how long a run must be to show the whole waveform, or a few periods. `step` is the `.tran` step."""

    def edge(self, window: TimeWindow) -> float:
        """Return the duration of its fastest edge: the time that a change of 1 takes at its steepest slope."""

    def points(self, window: TimeWindow, accuracy: float) -> float:
        """Return about how many points `polyline` would return for these arguments, without computing them."""

    def polyline(self, window: TimeWindow, accuracy: float) -> Polyline:
        """Return points whose straight lines follow the waveform to `accuracy`, from 0 to at least the stop time."""


class PulseTimes(NamedTuple):
    """The fields of a PULSE after its two levels. One that is 0 stands for its default."""

    delay: float = 0.0
    rise: float = 0.0
    fall: float = 0.0
    width: float = 0.0
    period: float = 0.0
    pulses: float = 0.0


class SineFields(NamedTuple):
    """The fields of a SIN after its offset and amplitude. A frequency of 0 stands for one period in the run."""

    frequency: float = 0.0
    delay: float = 0.0
    damping: float = 0.0
    degrees: float = 0.0


class ExponentialTimes(NamedTuple):
    """The fields of an EXP after its two levels. One that is 0 stands for its default."""

    rise_delay: float = 0.0
    rise_tau: float = 0.0
    fall_delay: float = 0.0
    fall_tau: float = 0.0


@dataclass(frozen=True)
class PulseShape:
    """The waveform of a SPICE PULSE, scaled to go from 0 to 1 and back.

    `given` holds the card's numbers after the two levels, as far as it has them: delay, rise, fall, width, period and
    number of pulses. A time of 0 takes its default from the *window*, the step and stop time of the `.tran` line.
    """

    given: tuple[float, ...]
    smooth = False

    @property
    def timing(self) -> PulseTimes:
        """The given times by name, with 0 for those left out."""
        return PulseTimes(*self.given)

    @property
    def has_defaults(self) -> bool:
        """Whether a time is left to its default, which comes from the `.tran` line."""
        timing = self.timing
        return not (timing.rise and timing.fall and timing.width and timing.period)

    @property
    def is_open_ended(self) -> bool:
        """Whether the width or the period is left to its default, the stop time."""
        return not (self.timing.width and self.timing.period)

    def gives_zero(self, field: str) -> bool:
        """Tell whether the card has a 0 for this field of `PulseTimes`, and does not just end before it."""
        return dict(zip(PulseTimes._fields, self.given, strict=False)).get(field) == 0

    @property
    def ends(self) -> bool:
        """Whether the number of pulses is limited."""
        return self.timing.pulses > 0

    @property
    def start(self) -> float:
        """The value at time 0, which only a negative delay moves from 0."""
        if self.timing.delay >= 0:
            return 0.0
        return float(np.interp(0.0, *self.polyline(TimeWindow(0.0, 0.0), 0.0)))

    def written(self, offset: float = 0.0, scale: float = 1.0) -> SourceValue:
        """Return the fields of a PULSE source with the value offset + scale × shape."""
        return "PULSE(", offset, offset + scale, *self.given, ")"

    def span(self, step: float) -> float:
        """Return the time by which all its pulses have passed, or a few if endless. `step` is the `.tran` step."""
        delay, rise, fall, width, period, pulses = self.timing
        if period:
            return max(delay, 0) + (pulses or PERIODS) * period
        return max(delay, 0) + ((rise or step) + width + (fall or step))

    def edge(self, window: TimeWindow) -> float:
        """Return the shorter of the rise and fall times."""
        return min(self.timing.rise or window.step, self.timing.fall or window.step)

    def points(self, window: TimeWindow, accuracy: float) -> float:
        """Return how many points `polyline` has: four for each pulse."""
        return 4.0 * len(self._pulses_in(window))

    def polyline(self, window: TimeWindow, accuracy: float) -> Polyline:
        """Return the four corners of each pulse up to the stop time. They are exact, so `accuracy` is not used."""
        delay, rise, fall, width, period, _ = self.timing
        pulses = self._pulses_in(window)
        corners = np.cumsum([0, rise or window.step, width or window.stop, fall or window.step])
        times = (delay + period * np.array(pulses)[:, None] + corners).ravel()
        return Polyline(np.maximum.accumulate(times), np.tile([0.0, 1.0, 1.0, 0.0], len(pulses)))

    def _pulses_in(self, window: TimeWindow) -> range:
        """Return the indices, from 0, of the pulses between time 0 and the stop time. There is always at least one."""
        timing = self.timing
        if not timing.period:
            return range(1)
        first = int(max(-timing.delay / timing.period, 0))
        last = max((window.stop - timing.delay) / timing.period, 0)
        if timing.pulses:
            last = min(last, timing.pulses - 1)
        return range(min(first, int(last)), int(last) + 1)


@dataclass(frozen=True)
class SineShape:
    """The waveform of a SPICE SIN, with offset 0 and amplitude 1.

    `given` holds the card's numbers after those two, as far as it has them: frequency, delay, damping and phase in
    degrees. A *window* is the step and stop time of the `.tran` line.
    """

    given: tuple[float, ...]
    smooth = True
    ends = False

    @property
    def fields(self) -> SineFields:
        """The given fields by name, with 0 for those left out."""
        return SineFields(*self.given)

    @property
    def has_defaults(self) -> bool:
        """Whether the frequency is left to its default, which comes from the `.tran` line."""
        return not self.fields.frequency

    @property
    def start(self) -> float:
        """The value at time 0."""
        return float(self._values(np.zeros(1), 1.0)[0])

    def written(self, offset: float = 0.0, scale: float = 1.0) -> SourceValue:
        """Return the fields of a SIN source with the value offset + scale × shape."""
        return "SIN(", offset, scale, *self.given, ")"

    def span(self, step: float) -> float:
        """Return the time by which the delay and a few periods have passed."""
        frequency, delay, _, _ = self.fields
        return max(delay, 0) + (PERIODS / frequency if frequency else 0.0)

    def edge(self, window: TimeWindow) -> float:
        """Return 1/|jω − damping| in seconds: the time that a change of 1 takes at its steepest slope."""
        frequency = self.fields.frequency or 1 / window.stop
        return 1 / float(np.hypot(2 * pi * frequency, self.fields.damping))

    def points(self, window: TimeWindow, accuracy: float) -> float:
        """Return about how many straight segments follow the sine through the window, to within `accuracy`."""
        return window.stop / _spacing(self.edge(window), accuracy)

    def polyline(self, window: TimeWindow, accuracy: float) -> Polyline:
        """Return samples to the end of the window, so close that straight lines between them are within `accuracy`."""
        times = _grid(max(self.fields.delay, 0.0), window.stop, _spacing(self.edge(window), accuracy))
        return Polyline(times, self._values(times, window.stop))

    def _values(self, times: NDArray, stop: float) -> NDArray:
        """Return the waveform at these times, in a run that lasts until `stop`."""
        frequency, delay, damping, degrees = self.fields
        t = np.maximum(times - delay, 0)
        return np.sin(2 * pi * (frequency or 1 / stop) * t + np.radians(degrees)) * np.exp(-damping * t)


@dataclass(frozen=True)
class ExponentialShape:
    """The waveform of a SPICE EXP, scaled to go from 0 towards 1 and back.

    `given` holds the card's numbers after the two levels, as far as it has them: the delay and time constant of the
    rise, and then of the fall. A time of 0 takes its default from `step`, the step of the `.tran` line.
    """

    given: tuple[float, ...]
    smooth = True
    ends = True
    start = 0.0

    @property
    def has_defaults(self) -> bool:
        """Whether a time is left to its default, which comes from the `.tran` line."""
        return not all(ExponentialTimes(*self.given))

    def written(self, offset: float = 0.0, scale: float = 1.0) -> SourceValue:
        """Return the fields of an EXP source with the value offset + scale × shape."""
        return "EXP(", offset, offset + scale, *self.given, ")"

    def span(self, step: float) -> float:
        """Return the time by which both edges have settled."""
        return max(delay + SETTLED * tau for delay, tau in self._rise_and_fall(step))

    def edge(self, window: TimeWindow) -> float:
        """Return the shorter time constant."""
        return min(tau for _, tau in self._rise_and_fall(window.step))

    def points(self, window: TimeWindow, accuracy: float) -> float:
        """Return about how many points `polyline` has."""
        return 2 * SETTLED / _spacing(1.0, accuracy)

    def polyline(self, window: TimeWindow, accuracy: float) -> Polyline:
        """Return samples along both edges, so close that straight lines between them are within `accuracy`."""
        edges = self._rise_and_fall(window.step)
        grids = [_grid(delay, min(delay + SETTLED * tau, window.stop), _spacing(tau, accuracy)) for delay, tau in edges]
        times = np.unique(np.concatenate(grids))
        up, down = (-np.expm1(-np.maximum(times - delay, 0) / tau) for delay, tau in edges)
        rise_delay, _ = edges[0]
        return Polyline(times, np.where(times > rise_delay, up - down, 0.0))

    def _rise_and_fall(self, step: float) -> list[tuple[float, float]]:
        """Return (delay, time constant) for the rise and then for the fall, with defaults from the `.tran` step."""
        timing = ExponentialTimes(*self.given)
        rise_delay = timing.rise_delay or step
        fall_delay = timing.fall_delay or rise_delay + step
        return [(rise_delay, timing.rise_tau or step), (fall_delay, timing.fall_tau or step)]


@dataclass(frozen=True)
class PiecewiseShape:
    """The waveform of a SPICE PWL, shifted and scaled so that its first value is 0 and its largest in size 1.

    If `repeat` is a time, the part from there to the last point repeats for ever. `delay` shifts it all. A *window* is
    the step and stop time of the `.tran` line.
    """

    times: tuple[float, ...]
    values: tuple[float, ...]
    repeat: float | None = None
    delay: float = 0.0
    smooth = False
    has_defaults = False

    @property
    def ends(self) -> bool:
        """Whether it runs only once."""
        return self.repeat is None

    @property
    def start(self) -> float:
        """The value at time 0, which only points at negative times move from 0."""
        if self.times[0] + self.delay >= 0:
            return 0.0
        return float(np.interp(-self.delay, self.times, self.values))

    def written(self, offset: float = 0.0, scale: float = 1.0) -> SourceValue:
        """Return the fields of a PWL source with the value offset + scale × shape."""
        fields: list[str | float] = ["PWL("]
        for time, value in zip(self.times, self.values, strict=True):
            fields += [time, offset + scale * value]
        fields.append(")")
        if self.repeat is not None:
            fields += ["r=", self.repeat]
        if self.delay:
            fields += ["td=", self.delay]
        return tuple(fields)

    def span(self, step: float) -> float:
        """Return the time by which its last point has passed, and a few repeats if it has any."""
        return max(self.delay + self.times[-1] + PERIODS * self._period, 0.0)

    def edge(self, window: TimeWindow) -> float:
        """Return the duration of its fastest edge: the time that a change of 1 takes at its steepest slope."""
        return float(1 / abs(np.diff(self.values) / np.diff(self.times)).max())

    def points(self, window: TimeWindow, accuracy: float) -> float:
        """Return about how many of its points lie in the window."""
        first_run = np.searchsorted(self.times, window.stop - self.delay)
        return float(first_run + len(self.times) * self._repeats_in(window))

    def polyline(self, window: TimeWindow, accuracy: float) -> Polyline:
        """Return its points, delayed, and repeated to the end of the window."""
        times = np.array(self.times)
        values = np.array(self.values)
        repeats = self._repeats_in(window)
        repeated = times > times[-1] - self._period * (1 - 1e-9)  # the margin keeps out the period's first point
        later_times = times[repeated] + self._period * np.arange(1, repeats + 1)[:, None]
        later_values = np.tile(values[repeated], repeats)
        return Polyline(self.delay + np.append(times, later_times), np.append(values, later_values))

    @property
    def _period(self) -> float:
        """The length of the part that repeats, or 0 if none does."""
        return 0.0 if self.repeat is None else self.times[-1] - self.repeat

    def _repeats_in(self, window: TimeWindow) -> int:
        """Return how many repeats start before the end of the window."""
        if not self._period:
            return 0
        return max(ceil((window.stop - self.delay - self.times[-1]) / self._period), 0)


def _spacing(edge: float, accuracy: float) -> float:
    """Return a time step h at which straight lines stay within `accuracy` of a curve u that has |u''| ≤ 1/edge².

    `edge` is the curve's time constant, and h² max|u''| / 8 ≤ accuracy. h is a power of two, so that the grids of all
    shapes share points.
    """
    return 2.0 ** (ceil(log2(edge * sqrt(8 * accuracy))) - 1)


def _grid(start: float, stop: float, spacing: float) -> NDArray:
    """Return `start`, and the multiples of `spacing` after it until one passes `stop`."""
    return np.append(start, spacing * np.arange(start // spacing + 1, stop // spacing + 2))
