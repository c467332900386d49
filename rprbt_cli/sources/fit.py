"""The smallest verified models of what the sources deliver: one for their offsets, one for AC, one for transients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.subcircuit import SourceValue
from rprbt_cli.errors import Breakdown
from rprbt_cli.sources import inputs
from rprbt_cli.sources.balance import BalancedPoles, pruned
from rprbt_cli.sources.equations import SourcedCircuit, dc_gain, driven_equations
from rprbt_cli.sources.krylov import BELOW, DrivenSurrogate, row_sum
from rprbt_cli.sources.poles import PoleSum
from rprbt_cli.sources.reading import Stimulus
from rprbt_cli.sources.shapes import SETTLED, Shape, TimeWindow
from rprbt_cli.sources.spec import SourceSpec, highest_corner  # noqa: F401  # TRANSITION
from rprbt_cli.sources.table import tabulated
from rprbt_cli.sources.transient import Excitation, Trace, resampled, respond
from rprbt_cli.support.settings import Progress

SURROGATE_SHARE = 0.1  # of the tolerance, for the surrogate's error; its sum over all inputs overstates that
SAMPLING_SHARE = 0.05  # of the tolerance, for straight lines between samples, of the inputs and of the outputs each
SLOPE_SHARE = 0.02  # of the tolerance; a derivative term below this is the trace of a fast pole, and is dropped
QUIET = 10.0  # an output's error is also held to this many tolerances of its own swing,
SILENT = 1e-3  # unless that would be below this share of the tolerance of the largest swing
UNMOVED = 1e-7  # of the gain; a smaller swing means that nothing happens in the window
FEW_SHAPES = 64  # each costs a card for every state, so beyond this a table is much smaller
MAX_SIDE = 400  # inputs or outputs, whichever are fewer; a solve for more fills the basis at two frequencies
VERIFIED_POINTS = 5_000  # of the inputs, when a model with states is integrated; each order tried costs one pass
TABLE_POINTS = 1_000_000  # of the inputs, when the response is tabulated; one pass takes minutes
ABOVE = 1e3  # times the corner; an edge has a thousandth of its spectrum beyond
PER_DECADE = 20  # frequencies at which an error is sampled, besides the resonances


Demand = SourceSpec  # TRANSITION


@dataclass(frozen=True)
class Drive:
    """Sources of these values, and the model that leads from them to the outputs."""

    values: Sequence[SourceValue]
    model: PoleSum
    error: float | None = None  # None if it is exact
    traces: tuple[Trace, NDArray] | None = None  # the original's outputs, and the model's at the same times
    limit: str | None = None  # what its user must know


def fit_drives(sourced: SourcedCircuit, sources: Sequence[Stimulus], demand: Demand, progress: Progress) -> list[Drive]:
    """Return the drives whose outputs add up to those of the circuit. Raises Breakdown if there are none."""
    sourced, drives = sourced.reaching_outputs(), []
    if (static := inputs.static_inputs(sources)).values:
        drives.append(Drive(static.values, PoleSum.constant(dc_gain(sourced, static.weights))))
    if any(source.ac for source in sources):
        drives.append(_AcFit(sourced, *inputs.ac_inputs(sources), demand, progress).drive())
    if any(source.shape for source in sources):
        drives.append(_TransientFit(sourced, *inputs.transient_inputs(sources), demand, progress).drive())
    return drives


def _surrogate(sourced: SourcedCircuit, group: inputs.InputGroup, corner: float, progress: Progress) -> DrivenSurrogate:
    if min(len(sourced.outputs), len(group.values)) > MAX_SIDE:
        raise Breakdown(f"there are more than {MAX_SIDE} outputs, and as many different waveforms")
    equations = driven_equations(sourced, group.weights)
    return DrivenSurrogate(equations, dc_gain(sourced, group.weights), corner, progress)


def _smallest(
    model: PoleSum, scale: NDArray, edges: NDArray, tol: float, error_of: Callable[[PoleSum], float]
) -> tuple[PoleSum, float]:
    """Return a model of low order whose error is within `tol`, and that error. `edges` are the inputs' corners."""
    steep = abs(model.slope) @ edges > SLOPE_SHARE * tol * scale
    whole = pruned(replace(model, slope=model.slope * steep[:, None]), scale, tol)
    best = None
    if whole.order:
        family = BalancedPoles(whole, scale, edges)
        failed, passed = -1, family.largest + 1
        while passed - failed > 1:
            r = min((failed + passed) // 2, 2 * failed + 32)  # low orders are cheap to try, and the likely ones
            candidate = pruned(family.of_order(r), scale, tol)
            if (error := error_of(candidate)) <= tol:
                best, passed = (candidate, error), r
            else:
                failed = r
    best = best or (whole, error_of(whole))
    if not best[1] <= tol:
        raise Breakdown(f"no model of what the sources deliver has an error below {best[1]:.1e}")
    return best


class _AcFit:
    """The error at each frequency is relative to the largest output there, down to `SILENT` of the largest of all."""

    def __init__(
        self, sourced: SourcedCircuit, group: inputs.InputGroup, phasors: NDArray, demand: Demand, progress: Progress
    ) -> None:
        self.values, self.phasors, self.demand = group.values, phasors, demand
        self.surrogate = _surrogate(sourced, group, demand.omega, progress)

    def drive(self) -> Drive:
        surrogate, tol, top = self.surrogate, self.demand.tol, self.demand.omega
        if not surrogate.start():
            return Drive(self.values, surrogate.model)
        surrogate.refine(self._weight, SURROGATE_SHARE * tol, top)
        scale, edges = np.full(len(surrogate.model.dc), self._floor), np.full(len(self.values), top)
        model, error = _smallest(surrogate.model, scale, edges, tol - surrogate.error, self._error)
        return Drive(self.values, model, error + surrogate.error)

    @cached_property
    def _floor(self) -> float:
        in_band = (H for omega, H in self.surrogate.gain.items() if omega <= self.demand.omega)
        return SILENT * max(float(abs(H @ self.phasors).max()) for H in in_band) or 1.0

    def _weight(self, omega: float) -> tuple[NDArray, NDArray]:
        y = self.surrogate.model.at(omega) @ self.phasors
        return np.full(len(y), (omega <= self.demand.omega) / max(abs(y).max(), self._floor)), abs(self.phasors)

    def _error(self, model: PoleSum) -> float:
        difference = self.surrogate.model.minus(model)
        grid = difference.frequencies(BELOW * self.surrogate.lowest, self.demand.omega, PER_DECADE)
        return max(float(abs(difference.at(omega) @ self.phasors * self._weight(omega)[0]).max()) for omega in grid)


class _TransientFit:
    """The error of an output is relative to its `scale`, which is at most the largest swing of any."""

    def __init__(
        self, sourced: SourcedCircuit, group: inputs.InputGroup, shapes: list[Shape], demand: Demand, progress: Progress
    ) -> None:
        self.values, self.shapes, self.demand, self.progress = group.values, shapes, demand, progress
        self.window = demand.window_for(shapes)
        self.corners = np.array([2 / shape.edge(self.window) for shape in shapes])
        self.surrogate = _surrogate(sourced, group, float(self.corners.max()), progress)
        self.scale = np.ones(len(sourced.outputs))

    def drive(self) -> Drive:
        dynamic = self.surrogate.start()
        if self.demand.window is None:
            self.window = self.demand.window_for(self.shapes, self._settling())
        tabulate = len(self.shapes) > FEW_SHAPES and self._can_tabulate()
        excitation = self._excitation(TABLE_POINTS if tabulate else VERIFIED_POINTS)
        trace = self._resolved(excitation) if dynamic else self._measured(excitation, SAMPLING_SHARE)
        if tabulate:
            return self._table(trace)
        if not dynamic:
            return Drive(self.values, self.surrogate.model, traces=(trace, trace.values))
        return self._states(excitation, trace)

    def _settling(self) -> float:
        """Return the time in which the poles that matter die away."""
        model = self.surrogate.model
        peaks = model.peaks(self.scale)
        decay = -model.poles.real[peaks > SLOPE_SHARE * self.demand.tol * peaks.max(initial=0)]
        return SETTLED / float(decay.min(initial=np.inf))

    def _can_tabulate(self) -> bool:
        shapes, demand = self.shapes, self.demand
        if any(shape.has_defaults for shape in shapes) and not (demand.window and demand.one_window):
            return False
        return bool(demand.window or all(shape.ends for shape in shapes)) and self._points(self.window) <= TABLE_POINTS

    def _points(self, window: TimeWindow) -> float:
        """Count the points of the inputs. The smooth ones share theirs."""
        counts = np.array([shape.points(window, SAMPLING_SHARE * self.demand.tol) for shape in self.shapes])
        smooth = np.array([shape.smooth for shape in self.shapes])
        return float(counts[~smooth].sum() + counts[smooth].max(initial=0))

    def _excitation(self, most: int) -> Excitation:
        """Return the inputs over the window, or over as much of it as `most` points reach."""
        window, least = self.window, 1 / self.surrogate.corner
        most += int(self._points(window._replace(stop=least)))
        while self._points(window) > most and window.stop > least:
            window = window._replace(stop=window.stop / 2)
        return Excitation(
            [shape.polyline(window, SAMPLING_SHARE * self.demand.tol) for shape in self.shapes], window.stop
        )

    def _weight(self, omega: float) -> tuple[NDArray, NDArray]:
        """An edge's spectrum is that of a step up to its corner, and falls as 1/ω beyond."""
        return 1 / self.scale, np.minimum(1, self.corners / (omega or self.surrogate.corner * BELOW))

    def _resolved(self, excitation: Excitation) -> Trace:
        """Refine the surrogate for the swings that it shows, until these stand."""
        trace = self._measured(excitation, None)
        while True:
            before, scale = self.surrogate.model, self.scale
            self.surrogate.refine(self._weight, SURROGATE_SHARE * self.demand.tol, ABOVE * self.surrogate.corner)
            trace = self._measured(excitation, SAMPLING_SHARE)
            shrunk = float((scale / self.scale).max())
            if self.surrogate.model is before or self.surrogate.error * shrunk <= 2 * SURROGATE_SHARE * self.demand.tol:
                self.surrogate.error *= shrunk
                return trace

    def _measured(self, excitation: Excitation, share: float | None) -> Trace:
        """Return the surrogate's outputs, straight between samples to this share of the tolerance, and set `scale`."""
        if share is not None and self.surrogate.model.order == 0:
            share = None
        accuracy = self.scale * (np.inf if share is None else share * self.demand.tol)
        trace = respond(self.surrogate.model, excitation, accuracy, self.progress)
        swing = np.ptp(trace.values, axis=0)
        gain = max(row_sum(H * self._weight(omega)[1]) for omega, H in self.surrogate.gain.items()) or 1.0
        largest = float(swing.max()) if swing.max() > UNMOVED * gain else gain
        self.scale = np.clip(QUIET * swing, SILENT * largest, largest)
        return trace

    def _states(self, excitation: Excitation, trace: Trace) -> Drive:
        """A model is integrated over the window. If that is not the deck's own, its error is also held in frequency."""
        surrogate, tol = self.surrogate, self.demand.tol
        covered = self.demand.window and excitation.times[-1] >= self.demand.window.stop * (1 - 1e-9)

        def error_of(model: PoleSum) -> float:
            difference = surrogate.model.minus(model)
            error = 0.0 if covered and self.demand.one_window else self._in_frequency(difference)
            if error <= tol:
                values = respond(difference, excitation, SAMPLING_SHARE * tol * self.scale).values
                error = max(error, float(abs(values / self.scale).max()))
            return error

        allowed = tol * (1 - 2 * SAMPLING_SHARE) - surrogate.error
        model, error = _smallest(surrogate.model, self.scale, self.corners, allowed, error_of)
        reduced = respond(model, excitation, SAMPLING_SHARE * tol * self.scale)
        limit = f"what the sources deliver is verified for transients up to {self.window.stop:g} s" if covered else None
        return Drive(self.values, model, error + surrogate.error, (trace, resampled(reduced, trace.times)), limit)

    def _in_frequency(self, difference: PoleSum) -> float:
        grid = difference.frequencies(BELOW * self.surrogate.lowest, ABOVE * self.surrogate.corner, PER_DECADE)
        sizes = (np.linalg.norm(difference.at(omega) * self._weight(omega)[1], axis=1) for omega in grid)
        return max(float((size / self.scale).max()) for size in sizes)

    def _table(self, trace: Trace) -> Drive:
        """Each output becomes a PWL source."""
        allowed = self.demand.tol * (1 - 2 * SAMPLING_SHARE) - self.surrogate.error
        table = tabulated(trace, allowed * self.scale)
        reduced = resampled(table, trace.times)
        error = float(abs((reduced - trace.values) / self.scale).max()) + self.surrogate.error
        values: list[SourceValue] = [
            ("PWL(", *np.c_[table.times, column].ravel().tolist(), ")") for column in table.values.T
        ]
        identity = PoleSum.constant(np.eye(len(values)))
        limit = (
            f"the sources' waveforms are tabulated, so the model holds only for transients up to {self.window.stop:g} s"
        )
        return Drive(values, identity, error, (trace, reduced), limit if self.demand.window else None)
