"""The largest ‖S − S_reduced‖₂ of a large coupled RC design, and the ports at which it is too large.

Each sample is a Lanczos iteration on `Difference`, which gives the norm from below. It is raised by what the iteration
and the grid can have missed, so the figure lies above the true error, usually by 10% to 40%.

A sample can take seconds. So unlike in `measure`, where each halving of the grid depends on the last, the fine samples
are all chosen at once from the first look, and can run on threads or a cluster.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.linalg.lanczos import FIRST_LOOK_STEPS, Lanczos, lanczos_bound_factor
from rprbt_cli.linalg.lu import Unsolvable
from rprbt_cli.support.settings import Fraction, Progress
from rprbt_cli.support.wording import hertz
from rprbt_cli.verify.budget import NOISE, ErrorBudget
from rprbt_cli.verify.manyport.difference import Difference
from rprbt_cli.verify.manyport.spans import Spans, scan_impedances

FINE_STEPS = 3  # samples to a decade, of frequency or z0, where a peak may lie
FINE_RISE = 1.1  # the sharpest peak of an RC circuit, 2x / (1 + x²), rises 7.5% between those; and solves are rough
COARSE_RISE = 2.5  # over a first look a decade apart: 1.75 for that peak, and the rest for the few steps
FLANK = 0.15  # a decade from that peak it still has 0.2 of its height, less for the few steps
FADED = 0.05  # of the worst; below a frequency with so little, errors that fall with frequency are not followed
MOST_LANCZOS_STEPS = 32  # after so many, the bound for a million ports is 6% above the estimate
LOOSE_STEPS = 10  # a bound that is as close to the first look as one of so many steps is not worth lowering
NEAR_LIMIT = 0.93  # of the limit; ports above this are reported too, or they would fail in the next round
INVOLVED = 0.04  # of the most that any net holds of a singular vector's energy; from there a net counts as its cause

GridPoint = tuple[int, int]  # steps of 1 / FINE_STEPS decades: down from fmax, and of z0 from 1 Ω


class Probe(NamedTuple):
    """A request for ‖S − S_reduced‖₂ at `frequency` hertz and `z0` ohms, by at most `steps` of Lanczos."""

    frequency: float
    z0: float
    steps: int
    enough: float = 0.0  # stop once the norm is known to be below this
    report_from: float = np.inf  # name the ports that are involved in singular values above this


class Reading(NamedTuple):
    """The answer to a `Probe`: ‖S − S_reduced‖₂ lies between `low` and `high`, and `ports` are those that cause it.

    `ports` holds the indices of the ports involved in singular values above the probe's `report_from`, and `values` the
    largest such value for each.
    """

    low: float
    high: float
    ports: NDArray  # those involved in singular values above `report_from`
    values: NDArray  # for each of them, the largest such value


class Findings(NamedTuple):
    """A bound on the largest ‖S − S_reduced‖₂, the hertz at which it lies, and the ports at which it is too large.

    `excess` has, for each port, the factor by which its error should fall, or 0 if it need not.
    """

    error: float
    frequency: float
    excess: NDArray  # by port: the factor by which its error should fall, or 0 if it need not


Reader = Callable[[Difference, Sequence[Probe]], Iterator[Reading]]
"""Yields `read` of each probe in order, wherever it computes them."""


def survey(
    difference: Difference, spans: Spans, budget: ErrorBudget, flat: bool, reader: Reader, progress: Progress
) -> Findings:
    """Return an upper bound on ‖S − S_reduced‖₂ over the band and over z0, and the ports near or over the limit.

    It estimates the norm roughly at each decade of frequency and z0, and then bounds it on a finer grid around the
    peaks. `reader` computes those norms, perhaps in parallel. `flat` says that the error may stay level as the
    frequency falls, so that a small one does not end the scan. Raises Unsolvable if the circuit is too ill-conditioned.
    """

    def frequency_and_z0(point: GridPoint) -> tuple[float, float]:
        """Return the hertz and the ohms of a grid point."""
        return budget.fmax * 10 ** (-point[0] / FINE_STEPS), 10 ** (point[1] / FINE_STEPS)

    def rough_errors(down: int, decades: Sequence[int]) -> list[float]:
        """Return a quick estimate of the error at z0 = 10^d for each d in `decades`, `down` grid steps below fmax."""
        probes = [Probe(*frequency_and_z0((down, FINE_STEPS * decade)), FIRST_LOOK_STEPS) for decade in decades]
        errors = []
        for probe, reading in zip(probes, reader(difference, probes), strict=True):
            errors.append(reading.low)
            progress("eliminate", Fraction(f"first look at {hertz(probe.frequency)}", len(errors) / len(probes)))
        return errors

    first = _first_look(rough_errors, spans, budget, flat)
    worst = max(first.values())
    margin = FINE_RISE * (1 + 2 * budget.target)
    limit = (budget.tol or np.inf) / margin - difference.dc_error
    report_from = NEAR_LIMIT * limit / lanczos_bound_factor(difference.ports, MOST_LANCZOS_STEPS)
    enough = min(worst * lanczos_bound_factor(difference.ports, LOOSE_STEPS), limit)
    points = _fine_points(first, bar=max(min(worst, report_from), NOISE))
    probes = [Probe(*frequency_and_z0(point), MOST_LANCZOS_STEPS, enough, report_from) for point in points]

    peak = worst if probes else COARSE_RISE * worst
    frequency = budget.fmax
    excess = np.zeros(difference.ports)
    for number, (probe, reading) in enumerate(zip(probes, reader(difference, probes), strict=True), 1):
        if reading.high > peak:
            peak = reading.high
            frequency = probe.frequency
        excess[reading.ports] = np.maximum(excess[reading.ports], reading.values / report_from)
        progress("eliminate", Fraction("measuring the error", number / len(probes)))
    return Findings(margin * (peak + difference.dc_error), frequency, excess)


def read(difference: Difference, probe: Probe) -> Reading:
    """Return bounds on ‖S − S_reduced‖₂ at the probe's frequency and z0, by Lanczos, and the ports that cause it.

    Those are all ports of the nets that carry much of a singular vector whose value exceeds `probe.report_from`. Raises
    Unsolvable if the solves are not finite.
    """
    ports = difference.ports
    draw = np.random.default_rng(np.array([probe.frequency, probe.z0]).view(np.uint32))
    start = draw.standard_normal(2 * ports).view(complex)
    lanczos = Lanczos(difference.at(probe.frequency, probe.z0), start, probe.steps)
    Q = [lanczos.q]
    while lanczos.steps < probe.steps:
        lanczos.step()
        Q.append(lanczos.q)
        norm = lanczos.norms()[0]
        if not np.isfinite(norm):
            raise Unsolvable
        if norm * lanczos_bound_factor(ports, lanczos.steps) <= probe.enough:
            break

    U, sigma, _ = np.linalg.svd(lanczos.T[0], full_matrices=False)
    values = np.zeros(ports)
    for k in np.flatnonzero(sigma > probe.report_from)[::-1]:
        singular_vector = sum(share * q for share, q in zip(U[:, k], Q, strict=True))
        by_net = np.bincount(difference.port_nets, np.abs(singular_vector) ** 2)
        involved = by_net > INVOLVED * by_net.max()
        values[involved[difference.port_nets]] = sigma[k]
    high = sigma[0] * lanczos_bound_factor(ports, lanczos.steps)
    return Reading(float(sigma[0]), float(high), np.flatnonzero(values), values[values > 0])


def _first_look(
    rough_errors: Callable[[int, Sequence[int]], list[float]], spans: Spans, budget: ErrorBudget, flat: bool
) -> dict[GridPoint, float]:
    """Return rough errors by grid point, at each decade of z0 and each decade of frequency from fmax down.

    `rough_errors` takes the grid steps below fmax and some values of log10 z0, and gives the error for each. The scan
    ends at the bottom of the band, or below the corner of the slowest net. Unless the error may stay `flat` as the
    frequency falls, it also ends once that is a small share of the largest found.
    """
    found: dict[GridPoint, float] = {}
    down = 0
    frequency = budget.fmax
    while True:
        row = scan_impedances(partial(rough_errors, down), spans.decades(frequency))
        found |= {(down, FINE_STEPS * decade): error for decade, error in row.items()}
        faded = not flat and max(row.values()) <= FADED * max(found.values())
        if faded or 2 * np.pi * frequency * spans.slowest < 1 or frequency <= spans.bottom(budget):
            return found
        down += FINE_STEPS
        frequency /= 10


def _fine_points(first: dict[GridPoint, float], bar: float) -> list[GridPoint]:
    """List the points of the fine grid at which the error could reach `bar`, judging by the rough errors `first`.

    Those are a decade apart. A point is (steps down from fmax, steps of z0 from 1 Ω), with `FINE_STEPS` to a decade.
    """
    row_maxima: dict[int, float] = {}
    for (down, _), error in first.items():
        row_maxima[down] = max(row_maxima.get(down, 0.0), error)
    half = FINE_STEPS // 2
    points: set[GridPoint] = set()
    for (down, z), error in first.items():
        if COARSE_RISE * error <= bar:
            continue
        rows = [down]
        for side in (-1, 1):
            neighbour = row_maxima.get(down + side * FINE_STEPS, 0.0)
            if neighbour > FLANK * bar:  # a peak between the two decades would show there too
                covers_its_half = COARSE_RISE * neighbour > bar
                reach = half if covers_its_half else half + 1
                rows += [down + side * step for step in range(1, reach + 1)]
        points |= {(row, z + step) for row in rows for step in range(-half, half + 1)}
    return sorted(points)
