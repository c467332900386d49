"""The response of a `Transfer` to inputs that are linear between their points. It is exact: there is no time step.

With ẇ = p w + B u̇, and where the slope of the inputs is constant, w(t + h) = w(t) + (e^{ph} − 1)(w(t) + B u̇ / p).
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.errors import Breakdown
from rprbt_cli.model.transfer import Transfer, step_gains
from rprbt_cli.sources.shapes import Polyline
from rprbt_cli.support.settings import Fraction, Progress, silent

INTERVALS_AT_ONCE = 256  # most of thousands of inputs have no point among so few
EVEN_POINTS = 500  # across the window, beside those of the inputs
PROBE_PLACE = 0.382  # of an interval, the golden section; at its middle a ringing output could pass for a straight one
TIME_RESOLUTION = 1e-12  # of the time; points that are nearer are one, as a simulator could not tell them apart
JUMP_RESOLUTION = 1e-4  # of the interval between two points; the jump of a derivative is followed no closer
MAX_SAMPLES = 2_000_000  # with 20 outputs they fill 300 MB


class Trace(NamedTuple):
    """Several waveforms sampled at the same times, and linear between them. `values` is shaped (times, outputs)."""

    times: NDArray
    values: NDArray  # (times, outputs)


class Excitation:
    """Piecewise linear input waveforms from time 0 to `stop`, on one grid of `times` that holds the points of them all.

    An *interval* lies between two neighbouring times, so every input is straight in it. A *stretch* is a run of up to
    `INTERVALS_AT_ONCE` intervals, which are worked on together.
    """

    def __init__(self, inputs: Sequence[Polyline], stop: float) -> None:
        self.inputs = inputs
        times = np.unique(np.concatenate([np.linspace(0, stop, EVEN_POINTS), *(line.times for line in inputs)]))
        times = times[(times >= 0) & (times <= stop)]
        self.times = times[np.diff(times, prepend=-np.inf) > TIME_RESOLUTION * times]
        bounds = np.append(self.times[:-1:INTERVALS_AT_ONCE], self.times[-1])
        self._at_bounds = np.array([np.interp(bounds, *line) for line in inputs]).T
        self._bends_in_stretch = np.array([np.diff(np.searchsorted(line.times, bounds)) > 0 for line in inputs]).T

    def stretches(self, M: NDArray) -> Iterator[tuple[NDArray, NDArray, NDArray]]:
        """Yield, for each stretch, its times and the values and slopes of the inputs u after multiplying them by M.

        M has a row for each input. The values uᵀM are those at the start of each interval, and the slopes u̇ᵀM those
        within it; both have a row for each interval. Inputs that are straight throughout a stretch are multiplied by M
        only once.
        """
        for j, bends in enumerate(self._bends_in_stretch):
            times = self.times[j * INTERVALS_AT_ONCE : (j + 1) * INTERVALS_AT_ONCE + 1]
            lengths = np.diff(times)[:, None]
            first, last = self._at_bounds[j : j + 2]
            slope_of_straight = np.where(bends, 0.0, last - first) @ M / (times[-1] - times[0])
            bent = np.flatnonzero(bends)
            u = np.array([np.interp(times, *self.inputs[k]) for k in bent.tolist()]).reshape(-1, len(times)).T
            rises = np.diff(u, axis=0) @ M[bent] + lengths * slope_of_straight
            yield times, first @ M + np.cumsum(rises, axis=0) - rises, rises / lengths


def respond(model: Transfer, excitation: Excitation, accuracy: NDArray, progress: Progress = silent) -> Trace:
    """Return the model's output waveforms for these inputs, starting from the DC operating point at time 0.

    The samples are exact, and so close that straight lines between them keep output j within accuracy[j]. Raises
    Breakdown if that takes too many.
    """
    at_start = model.D @ [np.interp(0.0, *line) for line in excitation.inputs]
    times = [np.zeros(1)]
    values = [at_start[None]]
    samples = 0
    for stretch in _integrate(model, excitation):
        trace = stretch.sampled(values[-1][-1], accuracy)
        times.append(trace.times)
        values.append(trace.values)
        samples += len(trace.times)
        if samples > MAX_SAMPLES:
            raise Breakdown(f"the waveforms need more than {MAX_SAMPLES:,} points")
        progress("sources", Fraction("integrating", stretch.times[-1] / excitation.times[-1]))
    return Trace(np.concatenate(times), np.concatenate(values))


def resampled(trace: Trace, times: NDArray) -> NDArray:
    """Return the values of a trace at other times, by linear interpolation, shaped (times, outputs)."""
    return np.array([np.interp(times, trace.times, column) for column in trace.values.T]).T


def _integrate(model: Transfer, excitation: Excitation) -> Iterator["_Stretch"]:
    """Yield the model's exact transient response, a `_Stretch` for each run of intervals between the inputs' points.

    It starts from the DC operating point, and steps each mode in closed form from one point to the next.
    """
    B, C = step_gains(model)
    poles = model.poles
    outputs = len(model.D)
    slope = model.laurent.M1
    B_over_p = np.ascontiguousarray((B / poles[:, None]).T).view(float)  # real and imaginary parts in turn
    gains = np.hstack([model.D.T, slope.T, B_over_p])
    del B, B_over_p  # with thousands of inputs they are large
    w = np.zeros(len(poles), complex)
    for times, values, rates in excitation.stretches(gains):
        of_dc_gain = values[:, :outputs]
        ramp, of_slope, forcing = np.hsplit(rates, [outputs, 2 * outputs])
        forcing = np.ascontiguousarray(forcing).view(complex)  # B u̇ / p
        growth = _growth(poles, np.diff(times))
        states = np.empty((len(values), len(w)), complex)
        for j in range(len(values)):
            states[j] = w
            w = w + growth[j] * (w + forcing[j])
        start = of_dc_gain + of_slope + (states @ C.T).real
        yield _Stretch(poles, C, times, start, ramp, states + forcing, growth, jumps=bool(slope.any()))


def _growth(poles: NDArray, h: NDArray) -> NDArray:
    """Return e^{ph} − 1 for each time step h and pole p, shaped (steps, poles). Equal steps are computed once."""
    lengths, which = np.unique(h, return_inverse=True)
    return np.expm1(lengths[:, None] * poles)[which]


class _Stretch(NamedTuple):
    """A model's exact outputs y over consecutive time intervals, in each of which the inputs are straight.

    At the offset h into interval j, y(times[j] + h) = start[j] + h ramp[j] + Re C ((e^{ph} − 1) free[j]). Here p are
    the `poles`, free[j] the amplitudes of their decaying modes, and C the gains from modes to outputs.
    """

    poles: NDArray
    C: NDArray
    times: NDArray
    start: NDArray
    ramp: NDArray
    free: NDArray
    growth: NDArray  # e^{ph} − 1 over each whole interval
    jumps: bool  # whether outputs follow the inputs' derivatives, and so jump at their points

    def sampled(self, before: NDArray, accuracy: NDArray) -> Trace:
        """Return the outputs at enough times that straight lines between them keep output k within accuracy[k].

        `before` holds the outputs at times[0], which the result leaves out. Each interval is sampled at its end and at
        an inner point, and split there for as long as that point is off the straight line or a fast mode could hide
        before it. Raises Breakdown if the outputs ring for too long.
        """
        lengths = np.diff(self.times)
        finest = JUMP_RESOLUTION * lengths if self.jumps else np.zeros(len(lengths))
        j = np.arange(len(lengths))
        low = np.zeros(len(lengths))
        high = lengths
        at_high = self._outputs(j, high, self.growth)
        at_low = np.vstack([before, at_high[:-1]])
        times = [self.times[1:]]
        values = [at_high]
        while len(j):
            inner = low + PROBE_PLACE * (high - low)
            at_inner = self._outputs_at(j, inner)
            times.append(self.times[j] + inner)
            values.append(at_inner)

            split = (abs(at_inner - at_low - PROBE_PLACE * (at_high - at_low)) > accuracy).any(axis=1)
            split &= high - low > np.maximum(finest[j], 10 * TIME_RESOLUTION * (self.times[j] + high))
            split |= (low == 0) & self._may_hide_a_bump(j, inner, accuracy)
            j = np.tile(j[split], 2)
            low = np.concatenate([low[split], inner[split]])
            high = np.concatenate([inner[split], high[split]])
            at_low = np.vstack([at_low[split], at_inner[split]])
            at_high = np.vstack([at_inner[split], at_high[split]])
            if len(j) > MAX_SAMPLES // 10:
                raise Breakdown("the waveforms ring for too long to be followed")
        order = np.argsort(np.concatenate(times), kind="stable")
        return Trace(np.concatenate(times)[order], np.concatenate(values)[order])

    def _outputs(self, j: NDArray, h: NDArray, growth: NDArray) -> NDArray:
        """Return the outputs at the offset h[k] into interval j[k], a row for each k, given `growth` = e^{ph} − 1."""
        return self.start[j] + h[:, None] * self.ramp[j] + ((growth * self.free[j]) @ self.C.T).real

    def _outputs_at(self, j: NDArray, h: NDArray) -> NDArray:
        """Return the outputs at the offset h[k] into interval j[k], a row for each k."""
        parts = [self._outputs(j[some], h[some], _growth(self.poles, h[some])) for some in _batches(len(j))]
        return np.concatenate(parts)

    def _may_hide_a_bump(self, j: NDArray, h: NDArray, accuracy: NDArray) -> NDArray:
        """Return a mask of the intervals j[k] that could hide a spike between their start and the offset h[k].

        That is so if the modes too fast to show at that offset could together move an output by more than its
        `accuracy`.
        """
        gain = (abs(self.C) / accuracy[:, None]).max(axis=0)
        bumps = []
        for some in _batches(len(j)):
            died_away = h[some, None] * abs(self.poles) > 1
            bumps.append((abs(self.free[j[some]]) * died_away) @ gain)
        return (np.concatenate(bumps) > 1) & (h > 10 * TIME_RESOLUTION * self.times[j])


def _batches(length: int) -> Iterator[slice]:
    """Yield slices that cover `length` rows, `INTERVALS_AT_ONCE` at a time, which bounds the memory."""
    return (slice(start, start + INTERVALS_AT_ONCE) for start in range(0, length, INTERVALS_AT_ONCE))
