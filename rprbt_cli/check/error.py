"""The largest ‖S − S_reduced‖₂ over a band and the reference impedances, sampled adaptively.

First each gap between samples is halved until two independent rational fits agree across it, for both circuits. A
resonance shows in its neighbours long before a sample meets it, so the fits then hold it as a pole. Next the fitted
error is searched around those poles and the exact ones of a small circuit, and its peaks are solved for in earnest.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar

from rprbt_cli.check import spectrum
from rprbt_cli.check.fit import WINDOW, Fit, fit
from rprbt_cli.check.response import in_parallel, log_grid, rounding, scattering, threads_for
from rprbt_cli.check.solve import LARGE
from rprbt_cli.check.system import Equations, Pair
from rprbt_cli.check.verdict import Worst, largest_entry, spectral_norms
from rprbt_cli.support.settings import DEFAULT_TOL, Progress, Settings
from rprbt_cli.verify.peaks import NARROWEST

MAX_FREQUENCIES = 4000
AGREEMENT = 1e-3  # the fits must agree to this share of the tolerance, or of the error if that is larger
SKETCH = 4  # fits see Uᵀ S V, with this many columns in U and V
MAX_PEAKS = 40
OFFSETS = np.array([-2, -1, -0.5, 0, 0.5, 1, 2])  # where to look beside a pole, in half-widths


class Sample(NamedTuple):
    worst: Worst
    errors: NDArray  # for each reference
    sketches: NDArray  # (circuit, reference, entry)
    noise: float


class Peak(NamedTuple):
    error: float  # as predicted
    frequency: float
    width: float  # the distance in hertz within which the true peak lies


@dataclass(frozen=True)
class BandError:
    worst: Worst
    samples: int
    resolved: bool  # whether the fits agreed everywhere
    noise: float


class _Gap(NamedTuple):
    """The fits between two neighbouring samples, for the original's references and then the reduced model's."""

    low: float
    high: float
    fit: Fit  # over x = (f − low)/(high − low)
    doubt: float


def _s(frequency: float) -> complex:
    """Errors are measured a hair to the right of the axis, as in `reduce`, so that undamped poles have a width."""
    return 2 * np.pi * frequency * complex(NARROWEST, 1)


class _Search:
    def __init__(self, systems: Pair, references: NDArray, threads: int | None) -> None:
        self.systems = systems
        self.references = references
        self.threads = threads_for(max(systems, key=lambda system: system.size), threads)
        self.samples: dict[float, Sample] = {}
        self.gaps: dict[tuple[float, ...], _Gap] = {}
        self.rounding: dict[int, float] = {}  # by octave
        m = systems[0].ports
        draw = np.random.default_rng(0)
        self.U, self.V = (np.eye(m) if m <= SKETCH else draw.standard_normal((m, SKETCH)) / SKETCH**0.5 for _ in "UV")

    @property
    def worst(self) -> Worst:
        return max(sample.worst for sample in self.samples.values())

    def result(self, resolved: bool) -> BandError:
        return BandError(self.worst, len(self.samples), resolved, max(sample.noise for sample in self.samples.values()))

    def sketch(self, S: NDArray) -> NDArray:
        return np.nan_to_num(self.U.T @ S @ self.V).reshape(len(S), -1)

    def solve(self, frequency: float) -> Sample:
        (S, noise), (Sr, more) = (scattering(side, _s(frequency), self.references) for side in self.systems)
        errors = spectral_norms(S - Sr)
        k = int(np.argmax(errors))
        worst = Worst(float(errors[k]), frequency, float(self.references[k]), largest_entry(S[k] - Sr[k]))
        return Sample(worst, errors, np.array([self.sketch(S), self.sketch(Sr)]), max(noise, more))

    def add(self, frequencies: NDArray) -> None:
        new = sorted(set(map(float, frequencies)) - set(self.samples))
        self.samples.update(zip(new, in_parallel(self.solve, new, self.threads), strict=True))

    def gap(self, mesh: NDArray, j: int) -> _Gap:
        """Fit the samples around the gap from mesh[j] to mesh[j + 1]."""
        start = min(max(j + 1 - WINDOW // 2, 0), len(mesh) - WINDOW)
        window = mesh[start : start + WINDOW]
        low = mesh[j]
        high = mesh[j + 1]
        key = (low, *window)
        if key not in self.gaps:
            y = np.stack([np.concatenate(self.samples[f].sketches) for f in window], axis=1)
            even, odd = (fit((window - low) / (high - low), y, parity) for parity in (0, 1))
            x = np.array([0.21, 0.5, 0.79])
            self.gaps[key] = _Gap(low, high, even, float(np.linalg.norm(even(x) - odd(x), axis=-1).max()))
        return self.gaps[key]

    def resolve(self, tol: float, progress: Progress) -> tuple[list[_Gap], bool]:
        """Halve gaps until their fits agree. Return the gaps, and whether that was reached.

        A response has no more poles than its circuit has states, and one window fits a pole. Samples beyond a window
        for each state would only chase round-off.
        """
        states = sum(len(system.states) for system in self.systems)
        most = min(len(self.samples) + WINDOW * states, MAX_FREQUENCIES)
        while True:
            mesh = np.array(sorted(self.samples))
            progress("error", f"{len(mesh)} frequencies")
            gaps = [self.gap(mesh, j) for j in range(len(mesh) - 1)]
            allowed = max(AGREEMENT * max(tol, self.worst.value), 1e-9)
            unsure = [gap for gap in gaps if gap.doubt > allowed and not self.at_noise(gap)]
            if not unsure or len(mesh) + len(unsure) > most:
                return gaps, not unsure
            self.add(np.array([np.sqrt(gap.low * gap.high) for gap in unsure]))

    def at_noise(self, gap: _Gap) -> bool:
        """Whether halving a gap would only chase round-off."""
        noise = max(self.samples[gap.low].noise, self.samples[gap.high].noise)
        if gap.high - gap.low < 1e-10 * gap.high or gap.doubt < 100 * noise:
            return True
        if gap.high > 1.2 * gap.low:
            return False
        octave = int(np.log2(gap.low))
        if octave not in self.rounding:
            s = _s(gap.low)
            small = [system for system in self.systems if system.size < LARGE]
            self.rounding[octave] = sum(rounding(system, s, self.references).max() for system in small)
        return gap.doubt < 10 * self.rounding[octave]

    def peaks(self, gap: _Gap, exact: NDArray) -> list[Peak]:
        """Return the peak of the fitted error in a gap for each reference, if it is above both ends.

        `exact` holds poles in hertz, as f + j·half-width.
        """
        count = len(self.references)
        span = gap.high - gap.low
        exact = (exact[(exact.real > gap.low) & (exact.real < gap.high)] - gap.low) / span
        poles = np.hstack([*gap.fit.poles().reshape(2, count, -1), np.tile(exact, (count, 1))])
        beside = (poles.real[..., None] + np.abs(poles.imag[..., None]) * OFFSETS).reshape(count, -1)
        x = np.sort(np.clip(np.hstack([beside, np.tile(np.linspace(0, 1, 17), (count, 1))]), 0, 1), axis=1)
        rows = np.arange(count)
        for _ in range(3):
            values = gap.fit(np.vstack([x, x]))
            error = np.linalg.norm(values[:count] - values[count:], axis=-1)
            best = error.argmax(axis=1)
            at = x[rows, best]
            top = error[rows, best]
            left = np.where(x < at[:, None], x, 0).max(axis=1)
            right = np.where(x > at[:, None], x, 1).min(axis=1)
            x = np.hstack([np.linspace(left, at, 5, axis=1), np.linspace(at, right, 5, axis=1)[:, 1:]])
        ends = [self.samples[gap.low], self.samples[gap.high]]
        seen = np.max([np.linalg.norm(end.sketches[0] - end.sketches[1], axis=-1) for end in ends], axis=0)
        true = np.maximum(ends[0].errors, ends[1].errors)
        predicted = top * np.clip(true / np.maximum(seen, 1e-300), 0.3, 3)
        return [
            Peak(predicted[k], gap.low + at[k] * span, 16 * (right[k] - left[k]) * span)
            for k in rows[top > 1.001 * seen]
        ]

    def unseen(self, gaps: list[_Gap], side: int, poles: NDArray, tol: float) -> list[Peak]:
        """Return the narrow resonances of a small circuit at which a solve differs from the fit."""
        found = []
        lows = [gap.low for gap in gaps]
        for pole in poles:
            gap = gaps[int(np.searchsorted(lows, pole.real, "right")) - 1]
            span = gap.high - gap.low
            if abs(pole.imag) < span / 100:
                S = scattering(self.systems[side], _s(pole.real), self.references)[0]
                fitted = gap.fit(np.array([(pole.real - gap.low) / span])).reshape(2, len(S), -1)
                if np.linalg.norm(self.sketch(S) - fitted[side], axis=-1).max() > tol / 10:
                    found.append(Peak(np.inf, pole.real, 2 * abs(pole.imag)))
        return found

    def polish(self, peak: Peak, fmin: float, fmax: float) -> None:
        """Climb the true error near a peak."""

        def depth(offset: float) -> float:
            frequency = float(np.clip(peak.frequency + offset * peak.width, fmin, fmax))
            self.add(np.array([frequency]))
            return -self.samples[frequency].worst.value

        minimize_scalar(depth, bounds=(-1, 1), method="bounded", options={"maxiter": 7, "xatol": 0.02})


def _resonances(system: Equations, references: NDArray, fmin: float, fmax: float) -> NDArray:
    """Return the lightly damped poles in the band, as f + j·half-width, at a low, a middle and a high reference."""
    if not spectrum.is_small(system):
        return np.zeros(0, complex)
    chosen = np.unique(references[[0, len(references) // 2, -1]])
    found = [spectrum.poles_between(system, 2 * np.pi * fmin, 2 * np.pi * fmax, z0) for z0 in chosen]
    poles = np.concatenate(found) / _s(1)
    return poles[(poles.real > fmin) & (poles.real < fmax) & (np.abs(poles.imag) < 0.1 * poles.real)]


def smooth_error(systems: Pair, references: NDArray, settings: Settings) -> BandError:
    """Return the largest error between circuits whose poles are all real, so that no peak is narrow."""
    search = _Search(systems, references, settings.threads)
    band = (settings.fmin, settings.fmax)
    search.add(log_grid(*band, 3))
    for factor in 10 ** np.array([1 / 6, 1 / 12, 1 / 24]):
        search.add(np.clip(search.worst.frequency * np.array([factor, 1 / factor]), *band))
    return search.result(resolved=True)


def band_error(systems: Pair, references: NDArray, settings: Settings, progress: Progress) -> BandError:
    """Return the largest error between the original and the reduced circuit. Each figure comes from true solves."""
    fmin = settings.fmin
    fmax = settings.fmax
    tol = settings.tol or DEFAULT_TOL
    search = _Search(systems, references, settings.threads)
    search.add(np.geomspace(fmin, fmax, max(WINDOW, len(log_grid(fmin, fmax, 6)))))
    if len(search.samples) < WINDOW:  # a band of one frequency, to round-off
        return search.result(resolved=True)
    gaps, resolved = search.resolve(tol, progress)

    progress("error", "peaks")
    exact = [_resonances(system, references, fmin, fmax) for system in systems]
    peaks = [peak for gap in gaps for peak in search.peaks(gap, np.concatenate(exact))]
    peaks = sorted((peak for peak in peaks if peak.error > 0.7 * search.worst.value), reverse=True)
    solved = [peak for side in (0, 1) for peak in search.unseen(gaps, side, exact[side], tol)]
    search.add(np.array([peak.frequency for peak in solved]))
    for peak in peaks[:MAX_PEAKS]:
        if peak.error > 0.7 * search.worst.value:
            search.add(np.array([peak.frequency]))
            solved.append(peak)
    if tops := [peak for peak in solved if peak.frequency == search.worst.frequency]:
        search.polish(tops[0], fmin, fmax)
    return search.result(resolved)
