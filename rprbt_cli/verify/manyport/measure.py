"""The largest ‖S − S_reduced‖₂ over the band and over reference impedances, for many independent parts at once.

At one frequency S is smooth in log z0, because a passive circuit has no pole at positive z0. An RC circuit is as
smooth in log f, so a grid of one sample a decade, halved around every sample that could hide the peak, finds it.
With inductors the sweep steps by a fraction of the distance to the nearest pole, so it cannot pass a resonance.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Circuit
from rprbt_cli.circuit.subcircuit import Subcircuit
from rprbt_cli.linalg.lanczos import NORM_STEPS, block_norms
from rprbt_cli.linalg.lu import Unsolvable
from rprbt_cli.verify.budget import NOISE, ErrorBudget
from rprbt_cli.verify.manyport.equations import NO_MODELS, equations
from rprbt_cli.verify.manyport.spans import QUASI_STATIC, Spans, scan_impedances, spans
from rprbt_cli.verify.manyport.terminated import Factored, Terminated
from rprbt_cli.verify.metric import USUAL

REFINEMENTS = ((1 / 2, 3.0), (1 / 4, 1.4), (1 / 8, 1.1))  # a step, and how far a peak that close can rise over a sample
POLE_STEP = 0.5  # of the distance to the nearest pole
NARROWEST_STEP = 1e-8  # times ω; the sweep must get past a pole on the axis
CLEAR_OF_POLES = 3.0  # times ω; with no pole this near, the rest of the sweep goes by decades
MAX_SWEEP = 6000  # samples, after which a circuit counts as too resonant to verify
DC_SHARE = 1e-12  # the frequency that stands for DC, as a share of fmin
CONFIRMING_STEPS = 4 * NORM_STEPS  # of Lanczos, at the peak of a large part
DC_STEPS = 4  # the error at DC is round-off unless something is amiss, so a few steps will do

Point = tuple[float, float]  # log10 of the frequency and of z0
FactoredPair = tuple[Factored, Factored]  # the original and the reduced circuit, at one point


class Errors(NamedTuple):
    """Three arrays with an entry for each independent part: its largest error in S, the hertz of that, its error at DC.

    All are infinite if the error could not be established. `dc_error` is NaN if every part failed before it was
    measured.
    """

    error: NDArray
    frequency: NDArray
    dc_error: NDArray


def measure(
    original: Circuit,
    reduced: Circuit,
    ports: NDArray,
    part: NDArray,
    budget: ErrorBudget,
    resonant: bool,
    models: Subcircuit = NO_MODELS,
    max_sweep: int | None = None,
    ceiling: float = np.inf,
) -> Errors:
    """Return the largest ‖S − S_reduced‖₂ of each independent part, over the band and over reference impedances.

    `ports` has a pair of nodes in each row, and port j belongs to part[j] = 0, 1, …. `models` are the cards of
    projected models that belong to `reduced`. The search for a part's peak ends once it is known to miss the tolerance,
    so its error is then only a lower bound.

    If `resonant`, as with inductors, the frequency steps shrink near poles, and after `max_sweep` samples all errors
    are returned as infinite. Otherwise it steps by decades, and may end early on the caller's promise that the error at
    f is below `ceiling` · f / fmax.
    """
    parts = part.max() + 1
    before = Terminated(equations(original, ports), damped=True)
    after = Terminated(equations(reduced, ports, models), damped=True)
    search = _PeakSearch(before, after, spans(original, ports), part, budget)
    try:
        if resonant:
            search.sweep_by_poles(max_sweep or MAX_SWEEP)
        else:
            search.scan_by_decades(ceiling)
        if not search.passing.any():
            return search.errors(dc_error=np.full(parts, np.nan))
        search.refine()
        search.confirm()
        return search.errors(search.dc_error())
    except Unsolvable:
        return Errors(*np.full((3, parts), np.inf))


def how_measured(port_counts: NDArray, resonant: bool) -> str:
    """Return a phrase for the report on how `measure` finds the error, given the number of ports in each part."""
    groups = int((port_counts > 0).sum())
    large = int((port_counts > NORM_STEPS).sum())
    scope = f"by groups, {groups:,} that share only ground" if groups > 1 else "on the whole network"
    method = "by random probing (Lanczos)" if large else "every port driven"
    if 0 < large < groups:
        method += f" in the {large:,} with over {NORM_STEPS} ports"
    stepping = ", stepping by poles" if resonant else ""
    return f"{scope}, {method}; frequency and z0 refined at the peaks{stepping}"


class _PeakSearch:
    """Searches for each independent part's largest error ‖S − S_reduced‖₂ over frequency and reference impedance z0.

    Port j belongs to part[j]. A *point* is (log10 of hertz, log10 of z0), and a *sample* holds every part's error at
    one point. The methods add samples, and keep each part's largest error; `errors` returns those.
    """

    def __init__(self, original: Terminated, reduced: Terminated, spans: Spans, part: NDArray, budget: ErrorBudget):
        self._original = original
        self._reduced = reduced
        self._spans = spans
        self._part = part
        self._limit = budget.sampled_limit
        self._bottom = np.log10(spans.bottom(budget))
        self._top = np.log10(budget.fmax)
        self._samples: dict[Point, NDArray] = {}
        self._spacing: dict[Point, float] = {}  # decades of frequency to the next sample of the first scan
        self._worst = np.zeros(part.max() + 1)
        self._worst_at = np.zeros((part.max() + 1, 2))

    @property
    def passing(self) -> NDArray:
        """A mask of the parts whose samples so far all meet the tolerance."""
        return self._worst <= self._limit

    def scan_by_decades(self, ceiling: float) -> None:
        """Sample every decade of z0 at each decade of frequency, from fmax down: the first scan of an RC circuit.

        It ends at the bottom of the band, or once every net acts as one node, below which errors only repeat or fall.
        It also ends once every part has failed, or `ceiling` · f / fmax, a bound on the error at f, is below the errors
        found.
        """
        logf = self._top
        while True:
            scan_impedances(partial(self._sample_row, logf), self._spans.decades(10**logf))
            faded = ceiling * 10 ** (logf - self._top) <= max(self._worst_passing(), NOISE)
            quasi_static = 2 * np.pi * 10**logf * self._spans.slowest < QUASI_STATIC
            if faded or quasi_static or logf <= self._bottom or not self.passing.any():
                return
            logf = max(logf - 1, self._bottom)

    def sweep_by_poles(self, max_samples: int) -> None:
        """Sample the band at each decade of z0, in steps that shrink near poles. This is the first scan with inductors.

        It ends early once every part has failed. Raises Unsolvable after `max_samples` in all.
        """
        at_bottom = self._spans.decades(10**self._bottom)
        at_top = self._spans.decades(10**self._top)
        for logz in range(min(at_bottom.start, at_top.start) - 1, max(at_bottom.stop, at_top.stop) + 1):
            if self.passing.any():
                self._sweep_at(logz, max_samples)

    def _sweep_at(self, logz: int, max_samples: int) -> None:
        """Sample the band from fmax down at z0 = 10^logz, in steps short beside the distance to either circuit's poles.

        It ends early once every part has failed. Raises Unsolvable once the whole search has over `max_samples`.
        """
        logf = self._top
        distance = 0.0  # to the nearest pole, over ω
        while True:
            pair = self._factored((logf, logz))
            if distance < CLEAR_OF_POLES:
                distance = min(circuit.pole_distance() for circuit in pair) / (2 * np.pi * 10**logf)
            if distance >= CLEAR_OF_POLES:  # a disc without poles that reaches far past s = 0 leaves a smooth series
                step = 1.0
            else:
                step = -np.log10(1 - POLE_STEP * np.clip(distance, NARROWEST_STEP, 1))
            self._sample((logf, logz), step, pair)
            if not self.passing.any():
                return
            if len(self._samples) > max_samples or np.isnan(step):
                raise Unsolvable
            if logf <= self._bottom:
                return
            logf = max(logf - step, self._bottom)

    def refine(self) -> None:
        """Add samples around each that could be near the peak, halving the steps in frequency and z0 three times."""
        for step, rise in REFINEMENTS:
            for logf, logz in self._near_a_peak(rise):
                spacing = self._spacing[logf, logz]
                for move in (-step, step):
                    self._sample((np.clip(logf + move * spacing, self._bottom, self._top), logz), spacing)
            for logf, logz in self._near_a_peak(rise):
                for move in (-step, step):
                    self._sample((logf, logz + move), self._spacing[logf, logz])

    def confirm(self) -> None:
        """Measure again, with more Lanczos steps, at the worst point of each passing part that has many ports.

        The norm of such a part is only estimated from below. Parts with under half the largest passing error are
        skipped.
        """
        close = self._worst > max(self._worst_passing() / 2, NOISE)
        large = np.bincount(self._part) > NORM_STEPS
        for logf, logz in np.unique(self._worst_at[large & close & self.passing], axis=0):
            self._record((logf, logz), self._norms(self._factored((logf, logz)), CONFIRMING_STEPS))

    def dc_error(self) -> NDArray:
        """Return each part's error at DC: the largest far below the band, over every other decade of z0."""
        log_ohms = np.log10([*self._spans.ohms, *USUAL])
        logf = self._bottom + np.log10(DC_SHARE)
        decades = np.arange(np.nanmin(log_ohms), np.nanmax(log_ohms) + 1, 2)
        return np.max([self._norms(self._factored((logf, logz)), DC_STEPS) for logz in decades], axis=0)

    def errors(self, dc_error: NDArray) -> Errors:
        """Return each part's largest error so far and its frequency, together with `dc_error`."""
        return Errors(self._worst, 10 ** self._worst_at[:, 0], dc_error)

    def _worst_passing(self) -> float:
        """Return the largest error among the parts that still meet the tolerance."""
        return self._worst[self.passing].max(initial=0)

    def _near_a_peak(self, rise: float) -> list[Point]:
        """List the points sampled at which some passing part's error, times `rise`, exceeds the largest passing error.

        A part is passing while it meets the tolerance. A higher peak could lie next to these points.
        """
        passing = self.passing
        bar = max(self._worst_passing(), NOISE)
        return [point for point, errors in self._samples.items() if (rise * errors[passing] > bar).any()]

    def _factored(self, point: Point) -> FactoredPair:
        """Factor the original and the reduced circuit at a point."""
        frequency = 10.0 ** point[0]
        z0 = 10.0 ** point[1]
        return self._original.at(frequency, z0), self._reduced.at(frequency, z0)

    def _norms(self, pair: FactoredPair, steps: int = NORM_STEPS) -> NDArray:
        """Return ‖S − S_reduced‖₂ of each part, by at most `steps` of Lanczos on the two factored circuits."""
        original, reduced = pair
        negligible = min(self._worst.max(), self._limit) / 4  # too far below the peak for `refine` to look at
        return block_norms(lambda a: original.transmit(a) - reduced.transmit(a), self._part, steps, negligible)

    def _sample_row(self, logf: float, decades: Sequence[int]) -> list[NDArray]:
        """Return the errors by part at the frequency 10^logf, for z0 = 10^d with each d in `decades`."""
        return [self._sample((logf, logz), spacing=1.0) for logz in decades]

    def _sample(self, point: Point, spacing: float, pair: FactoredPair | None = None) -> NDArray:
        """Return each part's error at a point, measuring and recording it unless that was done before.

        `spacing` is the first scan's step there, in decades of frequency, and is kept for `refine`. `pair` is the two
        circuits factored at the point, if the caller has them.
        """
        point = round(float(point[0]), 13), float(point[1])
        if point not in self._samples:
            self._spacing[point] = spacing
            self._record(point, self._norms(pair or self._factored(point)))
        return self._samples[point]

    def _record(self, point: Point, errors: NDArray) -> None:
        """Store the parts' errors at a point, and update each part's largest error and where it lies."""
        self._samples[point] = errors
        higher = errors > self._worst
        self._worst[higher] = errors[higher]
        self._worst_at[higher] = point
