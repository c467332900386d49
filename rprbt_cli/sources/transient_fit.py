"""The model of what the sources deliver in a transient: states for a few waveforms, or a table for many."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.subcircuit import SourceValue
from rprbt_cli.model.transfer import Transfer, constant_gain, difference, frequency_grid, gains_at, mode_peaks
from rprbt_cli.sources.equations import SourcedCircuit
from rprbt_cli.sources.fitting import (
    ERROR_POINTS_PER_DECADE,
    NEGLIGIBLE_TERM,
    SMALLEST_SCALE,
    Drive,
    new_surrogate,
    smallest_model,
)
from rprbt_cli.sources.inputs import InputGroup
from rprbt_cli.sources.shapes import SETTLED, PulseShape, Shape, TimeWindow
from rprbt_cli.sources.spec import SourceSpec
from rprbt_cli.sources.surrogate import BELOW_SOLVES, largest_row_sum
from rprbt_cli.sources.table import tabulated
from rprbt_cli.sources.transient import Excitation, Trace, resampled, respond
from rprbt_cli.support.settings import Progress
from rprbt_cli.verify.budget import SURROGATE_ERROR_SHARE

INTERPOLATION_SHARE = 0.05  # of the tolerance, for straight lines between samples, of the inputs and the outputs each
OWN_SWINGS = 10.0  # an output's error is also held to this many tolerances of its own swing
LEAST_SWING = 1e-7  # of the gain; a smaller swing means that nothing happens in the window
MAX_SHAPES_WITH_STATES = 64  # each costs a card for every state, so beyond this a table is much smaller
MAX_POINTS_WITH_STATES = 5_000  # of the inputs, when a model with states is integrated; each order tried is one pass
MAX_POINTS_IN_TABLE = 1_000_000  # of the inputs, when the response is tabulated; one pass takes minutes
ABOVE_CORNER = 1e3  # times the corner; an edge has a thousandth of its spectrum beyond


class TransientFit:
    """Fits a small model of the output voltages that a circuit's sources cause in a transient analysis.

    Input k has the waveform shapes[k]. The fit is made to the surrogate, a very accurate model of the transfer matrix
    H, over the *window*: the step and stop time of the `.tran` line, or ones chosen in their place.

    An output's error is relative to its *scale*: the largest peak-to-peak swing of any output, or ten times its own if
    that is less.
    """

    def __init__(
        self, sourced: SourcedCircuit, inputs: InputGroup, shapes: list[Shape], spec: SourceSpec, progress: Progress
    ) -> None:
        self._values = inputs.values
        self._shapes = shapes
        self._currents = _inputs_that_need_current_cards(shapes)
        self._spec = spec
        self._progress = progress
        self._line_accuracy = INTERPOLATION_SHARE * spec.tol
        self._window = spec.window_for(shapes)
        self._corners = np.array([2 / shape.edge(self._window) for shape in shapes])
        self._surrogate = new_surrogate(sourced, inputs, float(self._corners.max()), progress)
        self._surrogate_error = 0.0  # relative to the present scales
        self._scale = np.ones(len(sourced.outputs))

    def drive(self) -> Drive:
        """Fit and return the model, verified over the deck's window or, if there is none, until the outputs settle.

        It is a few states fed by the inputs' waveforms or, if those are many, a PWL source for each output. Raises
        Breakdown if no model is accurate enough.
        """
        stores_energy = self._surrogate.start()
        if self._spec.window is None:
            self._window = self._spec.window_for(self._shapes, self._settling_time())
        tabulate = len(self._shapes) > MAX_SHAPES_WITH_STATES and self._can_tabulate()
        excitation = self._excitation(MAX_POINTS_IN_TABLE if tabulate else MAX_POINTS_WITH_STATES)
        trace = self._refine_surrogate(excitation) if stores_energy else self._simulate_and_rescale(excitation)
        if tabulate:
            return self._drive_by_table(trace)
        if not stores_energy:
            return Drive(self._values, self._surrogate.model, traces=(trace, trace.values), currents=self._currents)
        return self._drive_by_states(excitation, trace)

    def _settling_time(self) -> float:
        """Return the seconds in which the surrogate's slowest mode that matters dies away; 0 if it has none."""
        model = self._surrogate.model
        peaks = mode_peaks(model, self._scale)
        matters = peaks > NEGLIGIBLE_TERM * self._spec.tol * peaks.max(initial=0)
        decay_rates = -model.poles.real[matters]
        return SETTLED / float(decay_rates.min(initial=np.inf))

    def _can_tabulate(self) -> bool:
        """Say whether the outputs may be computed once and written as PWL sources.

        No waveform may depend on a `.tran` line that is unknown or one of several. There must be a stop time unless all
        waveforms end, and they must not have too many points.
        """
        spec = self._spec
        defaults_are_known = spec.window is not None and spec.one_window
        if any(shape.has_defaults for shape in self._shapes) and not defaults_are_known:
            return False
        if spec.window is None and not all(shape.ends for shape in self._shapes):
            return False
        return self._input_points(self._window) <= MAX_POINTS_IN_TABLE

    def _input_points(self, window: TimeWindow) -> float:
        """Return about how many time points the inputs have together in a window. SIN and EXP inputs share theirs."""
        counts = np.array([shape.points(window, self._line_accuracy) for shape in self._shapes])
        smooth = np.array([shape.smooth for shape in self._shapes])
        return float(counts[~smooth].sum() + counts[smooth].max(initial=0))

    def _excitation(self, max_points: int) -> Excitation:
        """Return the inputs as piecewise linear waveforms, with the stop time halved until `max_points` suffice."""
        window = self._window
        shortest = 1 / self._surrogate.corner
        max_points += int(self._input_points(window._replace(stop=shortest)))
        while self._input_points(window) > max_points and window.stop > shortest:
            window = window._replace(stop=window.stop / 2)
        return Excitation([shape.polyline(window, self._line_accuracy) for shape in self._shapes], window.stop)

    def _input_spectra(self, omega: float) -> NDArray:
        """Return each input's spectrum at ω over a step's: 1 up to ω = 2/(its edge time), and falling as 1/ω beyond."""
        return np.minimum(1, self._corners / (omega or self._surrogate.corner * BELOW_SOLVES))

    def _weight(self, omega: float) -> tuple[NDArray, NDArray]:
        """Return factors for the rows and for the columns of an error in H(jω), which make it a relative output error.

        Each row's is 1 over its output's scale. Each column's is its input's spectrum at ω, over that of a step.
        """
        return 1 / self._scale, self._input_spectra(omega)

    def _refine_surrogate(self, excitation: Excitation) -> Trace:
        """Refine the surrogate until its error is well within the tolerance, and return its output waveforms.

        The error is relative to the scales, which come from the surrogate's own waveforms. So refining and simulating
        alternate until they agree. The scales and `_surrogate_error` are updated.
        """
        surrogate = self._surrogate
        accuracy = SURROGATE_ERROR_SHARE * self._spec.tol
        self._simulate_and_rescale(excitation, roughly=True)
        while True:
            old_model = surrogate.model
            old_scale = self._scale
            surrogate.refine(self._weight, accuracy, ABOVE_CORNER * surrogate.corner)
            trace = self._simulate_and_rescale(excitation)
            self._surrogate_error = surrogate.error * float((old_scale / self._scale).max())
            if surrogate.model is old_model or self._surrogate_error <= 2 * accuracy:
                return trace

    def _simulate_and_rescale(self, excitation: Excitation, roughly: bool = False) -> Trace:
        """Simulate the surrogate, set each output's scale from the swings, and return the output waveforms.

        With `roughly`, the samples are not refined to make the outputs straight between them.
        """
        model = self._surrogate.model
        accuracy = np.inf if roughly or model.order == 0 else self._line_accuracy
        trace = respond(model, excitation, accuracy * self._scale, self._progress)
        swings = np.ptp(trace.values, axis=0)
        gains = self._surrogate.exact_gains
        gain = max(largest_row_sum(H * self._input_spectra(omega)) for omega, H in gains.items()) or 1.0
        largest = float(swings.max()) if swings.max() > LEAST_SWING * gain else gain
        self._scale = np.clip(OWN_SWINGS * swings, SMALLEST_SCALE * largest, largest)
        return trace

    @property
    def _allowed_error(self) -> float:
        """The relative error left for the reduced model: the tolerance, less that of surrogate and interpolation."""
        return self._spec.tol * (1 - 2 * INTERPOLATION_SHARE) - self._surrogate_error

    def _drive_by_states(self, excitation: Excitation, trace: Trace) -> Drive:
        """Return the smallest balanced truncation of the surrogate that is found within the tolerance, as a `Drive`.

        `trace` holds the surrogate's outputs for `excitation`, and is stored with the model's for comparison.
        """
        error_of = partial(self._error_of, excitation=excitation)
        model, error = smallest_model(self._surrogate.model, self._scale, self._corners, self._allowed_error, error_of)
        reduced = respond(model, excitation, self._line_accuracy * self._scale)
        limit = None
        if self._reaches_stop_time(excitation):
            limit = f"what the sources deliver is verified for transients up to {self._window.stop:g} s"
        traces = (trace, resampled(reduced, trace.times))
        return Drive(self._values, model, error + self._surrogate_error, traces, limit, self._currents)

    def _reaches_stop_time(self, excitation: Excitation) -> bool:
        """Say whether the deck has a `.tran` stop time, and these input waveforms run all the way to it."""
        window = self._spec.window
        return window is not None and bool(excitation.times[-1] >= window.stop * (1 - 1e-9))

    def _error_of(self, model: Transfer, excitation: Excitation) -> float:
        """Return the largest difference between a model's outputs and the surrogate's, each over its output's scale.

        It is measured in time, for `excitation`. Unless that covers the whole of the deck's only transient, it is also
        measured over frequency, and the larger counts. If that one already misses the tolerance, it is returned at
        once.
        """
        error = difference(self._surrogate.model, model)
        in_frequency = 0.0
        if not (self._reaches_stop_time(excitation) and self._spec.one_window):
            in_frequency = self._largest_weighted_gain(error)
        if not in_frequency <= self._spec.tol:
            return in_frequency
        in_time = respond(error, excitation, self._line_accuracy * self._scale).values
        return max(in_frequency, float(abs(in_time / self._scale).max()))

    def _largest_weighted_gain(self, model: Transfer) -> float:
        """Return the peak over frequency and outputs of a model's response to the inputs, over that output's scale.

        Each input counts with its spectrum over that of a step, and the inputs add as a root sum of squares.
        """
        highest = ABOVE_CORNER * self._surrogate.corner
        grid = frequency_grid(model.poles, self._surrogate.slowest, highest, ERROR_POINTS_PER_DECADE)
        gains = []
        for omega, H in zip(grid, gains_at(model, grid), strict=True):
            at_outputs = np.linalg.norm(H * self._input_spectra(omega), axis=1)
            gains.append(float((at_outputs / self._scale).max()))
        return max(gains)

    def _drive_by_table(self, trace: Trace) -> Drive:
        """Return a model without states: a PWL source for each output, which follows its waveform in `trace`."""
        table = tabulated(trace, self._allowed_error * self._scale)
        reduced = resampled(table, trace.times)
        error = float(abs((reduced - trace.values) / self._scale).max()) + self._surrogate_error
        values: list[SourceValue] = [
            ("PWL(", *np.column_stack([table.times, column]).ravel().tolist(), ")") for column in table.values.T
        ]
        limit = None
        if self._spec.window:
            limit = (
                "the sources' waveforms are tabulated, so the model holds only for transients up to "
                f"{self._window.stop:g} s"
            )
            if any(shape.has_defaults for shape in self._shapes):
                limit += ", with ngspice's defaults for their times that are 0 or left out"
        return Drive(values, constant_gain(np.eye(len(values))), error, (trace, reduced), limit)


def _inputs_that_need_current_cards(shapes: list[Shape]) -> frozenset[int]:
    """Return the inputs whose PULSE has a default width or period. Simulators agree on those only for an I card."""
    return frozenset(k for k, shape in enumerate(shapes) if isinstance(shape, PulseShape) and shape.is_open_ended)
