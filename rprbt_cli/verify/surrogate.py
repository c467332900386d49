"""A projected model so accurate that it can stand in for the original at every frequency of the band."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.errors import Breakdown
from rprbt_cli.model.decompose import decompose
from rprbt_cli.riccati.equation import resonant
from rprbt_cli.support.settings import Fraction, Progress
from rprbt_cli.verify.basis import SplitBasis
from rprbt_cli.verify.budget import CHEAP_SOLVE, resonance_search
from rprbt_cli.verify.order_bound import CardLimit
from rprbt_cli.verify.original import Original
from rprbt_cli.verify.peaks import along_axis, band_grid, local_maxima

# Errors go with the square of an amplitude, so these two amplitudes are multiples of the root of the error sought.
WEAKEST = 0.1  # earns a basis vector: a hundredth of the error each, as many such may add up
SETTLED = 1.0  # in all that is new in a solution; on lines, the error is then at most about half of that sought
FAINT = 1e-6  # the weakest amplitude where there may be resonances: it shows one far fainter than the error sought
FINE = 1e-13  # the weakest amplitude where solves are cheap, or once the coarser one has proved too coarse
DC_AMPLITUDE = 1e-7  # DC is held to a tighter limit than the band, and to the same whatever the tolerance
MOST_STATES = 4000  # each step takes a dense eigendecomposition of this size
KEPT_BYTES = 2**25  # a larger basis is freed for the methods, and built again if it must be refined
PATIENCE = 2  # steps without gain before the finer threshold is tried; after one more, round-off is the limit
WORST_CONDITION = 3e4  # of a mode: ten times that of a written model, as these modes are never rounded into cards
NEAR = 1e-2  # from this error, a few solves may finish the work
LOST = 0.3  # with this error the model predicts nothing, not even where to solve
FUTILE = 1e-10  # an error is round-off if what is new in the solutions accounts for less than this share of it
AT_ONCE = 32  # solutions that are orthogonalised together; fewer wait on memory, and more are no faster
BUILT = 0.3  # the share of the work, roughly, that is done before the error starts to fall
SOLVE_WORK = 100  # a solve takes as long as decomposing a model whose order³ is this many times states × ports


class Surrogate:
    """Greedy rational Krylov: grows by full solves where its residual peaks, until fresh solves there agree with it.

    `error` is the largest disagreement with those last solves, which the model had not seen. A resonance
    that they all missed would be an error of less than `hidden_peak`. There is a model after the first `refine`.
    """

    def __init__(self, original: Original, progress: Progress, limit: CardLimit | None = None) -> None:
        self.original, self._progress, self._limit = original, progress, limit
        self.cheap = original.states.b.size <= CHEAP_SOLVE
        self.error = self.hidden_peak = self._threshold = self._goal = np.inf
        self._basis: SplitBasis | None = None
        self._learnt: dict[float, float] = {}  # the amplitude that was new in the solution at each ω
        self._done = 0.0

    def refine(self, accuracy: float, also: Iterable[float] = ()) -> None:
        """Bring the error to `accuracy` if round-off allows, and well below where a faint resonance could hide."""
        rings = resonant(self.original.states)
        self._goal, self.hidden_peak = resonance_search(accuracy, rings, self.cheap)
        weakest = min(WEAKEST * self._goal**0.5, FAINT if rings else np.inf)
        self._threshold, self._done = FINE if self.cheap else min(self._threshold, weakest), 0.0
        basis, self._basis = self._basis or self._build(), None
        basis.threshold, picks, stalled, best = self._threshold, list(also), 0, np.inf
        while True:
            new = self._step(basis, picks)
            dear = self._solves_per_decomposition(basis.order) > 1
            grew = basis.order > self.model.order and not (dear and new**2 < FUTILE * self.error)
            stalled = 0 if self.error < best / 2 or self.error > accuracy and grew else stalled + 1
            best, picks = min(best, self.error), []
            if self.error <= self._goal or stalled > PATIENCE and (self.error <= accuracy or self._threshold == FINE):
                break
            if stalled >= PATIENCE and self.error > accuracy and self._threshold > FINE:
                self._threshold, stalled = FINE, 0
                basis = self._build()
            elif grew:
                if dear and self.error > LOST:
                    self._fill(basis)
                self._decompose(basis)
        self._basis = basis if basis.bytes <= KEPT_BYTES else None

    def dc_states(self) -> NDArray:
        return (self.vectors @ self.modal.states(np.zeros(1))[0]).real

    def _build(self) -> SplitBasis:
        """Project on the solutions that were learnt from before, or at first on one for every two decades."""
        original, (low, high), first = self.original, self.original.band, not self._learnt
        basis = SplitBasis(original, self._threshold)
        count = int(np.log10(high / low) / 2 + 2.01)  # both ends are among them; 0.01 is for rounding
        omegas = sorted(self._learnt or np.geomspace(low, high, count), reverse=True)
        for omega, H, states in original.solve(omegas, keep_states=True):
            self._learn(basis, [(omega, H, states)])
            del states
            self._report(basis, BUILT * (1 + omegas.index(omega)) / len(omegas))
        weights = np.sqrt(max(low, original.sigma / 100) / original.metric.sizes(original.samples[low]))
        basis.extend([(original.dc.states, np.diag(weights * max(10, basis.threshold / DC_AMPLITUDE)))])
        self._decompose(basis)
        if first:
            original.bound_references()
        return basis

    def _step(self, basis: SplitBasis, picks: list[float]) -> float:
        """Measure `error` by fresh solves at `picks` and the residual's peaks. Learn from those above the goal.

        Return the largest amplitude that was new in them.
        """
        order, ports = self.model.order, len(self.model.G)
        count = 2 + order // (12 * ports)  # far off, grow the basis by a share of its size
        if self.error < NEAR:  # solve for half as long as another decomposition would take, up to eight times
            count = min(count, int(np.clip(self._solves_per_decomposition(order) / 2, 2, 8)))
        errors, new = [], 0.0
        for omega, H, states in self.original.solve(picks + self._suspects(count), keep_states=True):
            predicted = self.modal.response(along_axis(np.array([omega])))
            errors.append(float(self.original.metric.errors(H[None], predicted)[0]))
            if errors[-1] > self._goal:
                new = max(new, self._learn(basis, [(omega, H, states)]))
            del states
        self.error = max(errors)
        self._report(basis, BUILT + (1 - BUILT) * min(1, np.log(self.error + FINE**2) / np.log(self._goal)))
        return new

    def _fill(self, basis: SplitBasis) -> None:
        """Solve in the gaps between the samples until the solutions bring nothing new, with no model in between.

        A model that lacks many resonances has a large residual everywhere, so decomposing it would tell nothing.
        """
        original, ports = self.original, len(self.model.G)
        count = max(2, min(basis.order // (8 * ports), AT_ONCE // ports))
        settled, quiet, start = SETTLED * self._goal**0.5, 0, basis.order
        weakest = WEAKEST * self._goal**0.5
        basis.threshold = weakest / 3  # weaker directions may add up over the solutions; those that do not go below
        while quiet < 2 and basis.order <= MOST_STATES:  # one quiet round may be luck, and a second is cheap
            if self._limit:
                self._limit.check(original, basis.order)
            order, omegas = basis.order, _gaps(self._learnt, original.band[1], count)
            new = self._learn(basis, original.solve(omegas, keep_states=True))
            quiet = 0 if new > settled and basis.order > order else quiet + 1
            self._report(basis, 1 - (1 - BUILT) * 0.5 ** (basis.order / start - 1))  # the end is not known
        basis.compress(weakest)
        basis.threshold = self._threshold

    def _learn(self, basis: SplitBasis, samples: Iterable[tuple[float, NDArray, NDArray]]) -> float:
        """Weighted by √(ω + σ) |H|^−½, a direction's squared amplitude is the error in S of leaving it out."""
        sigma, metric = self.original.sigma, self.original.metric
        solutions = {omega: (states, np.sqrt(omega + sigma) * metric.weight(H)) for omega, H, states in samples}
        new = basis.extend(list(solutions.values()))
        self._learnt.update(zip(solutions, new.tolist(), strict=True))
        return float(new.max())

    def _decompose(self, basis: SplitBasis) -> None:
        if basis.order > MOST_STATES:
            raise Breakdown(f"the band holds more resonances than {MOST_STATES} states can follow; lower --fmax")
        self._projected = basis.project()
        self.model = self._projected.model
        self.modal, self.vectors = decompose(self.model, self.original.band, self.original.sizes(), WORST_CONDITION)

    def _solves_per_decomposition(self, order: int) -> float:
        return order**3 / (SOLVE_WORK * max(self.original.states.work, CHEAP_SOLVE))

    def _report(self, basis: SplitBasis, done: float) -> None:
        self._done = max(self._done, done)
        error = f", error {self.error:.1e}" if np.isfinite(self.error) else ""
        detail = f"{len(self.original.samples)} frequencies, {basis.order} states{error}"
        self._progress("sample", Fraction(detail, self._done))

    def _suspects(self, count: int) -> list[float]:
        """Return frequencies where the residual g − (S + (s − σ) M) V y peaks; the error goes with its square."""
        omega = band_grid(self.original.band, self.modal.all_poles(), per_decade=6, linear=24)
        sketch, sigma = self._projected, self.model.sigma
        both = self.vectors.T @ np.vstack([sketch.SV, sketch.MV]).T
        score = (sigma + omega) / np.sqrt(omega)
        for part in np.array_split(np.arange(len(omega)), 1 + len(omega) * self.model.g.size // 2**20):
            s = along_axis(omega[part])
            W = self.original.metric.weight(self.modal.response(s))
            y = W.mT @ self.modal.states(s).mT
            Sy, My = np.split((np.concatenate(y) @ both).reshape(*y.shape[:2], -1), 2, axis=2)
            residual = W.mT @ sketch.g.T - Sy - (s - sigma)[:, None, None] * My
            score[part] *= np.linalg.norm(residual, axis=(1, 2))
        known = np.log(sorted(self.original.samples))
        widest = int(np.argmax(np.diff(known))) if len(known) > 1 else 0
        score[np.isin(omega, list(self.original.samples))] = 0
        spare = np.exp(known[widest : widest + 2].mean())
        return [*omega[local_maxima(np.nan_to_num(score))], spare][:count]


def _gaps(learnt: dict[float, float], top: float, count: int) -> list[float]:
    """Return a frequency in each of the widest gaps, discounting those whose later end brought little that was new.

    Widths are taken in arcsin(ω/top): like any interpolation, this one needs its points closer at the edge.
    """
    omega, new = np.array(list(learnt.items())).T
    order = np.argsort(omega)
    angle = np.arcsin(np.minimum(omega[order] / top, 1))
    width, new = np.diff(angle), new[np.maximum(order[1:], order[:-1])]
    widest = np.argsort(-width * np.minimum(new, 1) ** 0.125, kind="stable")[:count]
    return (top * np.sin(angle[widest] + 0.47 * width[widest])).tolist()  # off centre, as a line's resonances are even
