"""A projected model so accurate that it can stand in for the circuit between its sources and its outputs."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.errors import Breakdown
from rprbt_cli.linalg.solver import ShiftedSolver
from rprbt_cli.mna.descriptor import Descriptor
from rprbt_cli.model.krylov import GreedyKrylov, KrylovSample
from rprbt_cli.model.transfer import constant_gain, difference, frequency_grid, gain_at, with_inputs
from rprbt_cli.sources.galerkin import GalerkinProjection
from rprbt_cli.support.settings import Progress
from rprbt_cli.support.wording import count

MAX_KRYLOV_ROUNDS = 60  # each adds several frequencies, so that the basis is full by then unless solves add nothing
FIRST_SPACING = 30.0  # the ratio of the first frequencies; a solve serves about a decade to either side
MAX_FIRST_STEPS = 13  # down from the corner; that is 18 decades, beyond which double precision tells no pole from 0
WIDEST_GAP = 6.0  # a ratio of frequencies; the error of real poles cannot rise far within it
NEAR_DC = 3e-3  # a response this near its DC value pins that down to the square of it
BELOW_SOLVES = 1e-3  # times the lowest frequency solved; a slower pole would have shown there
COMPARED_PER_DECADE = 6  # frequencies at which the last two models are compared
INPUT_MIXTURES = 3  # random combinations of the inputs, on which they are compared
COLUMNS_PER_ROUND = 32  # a round's solves then cost about as much as finding the poles after it
LEAST_SOLVES_PER_ROUND = 3
NEGLIGIBLE_DIRECTION = 0.1  # of the accuracy; a direction with a smaller error is left out of the basis

Weight = Callable[[float], tuple[NDArray, NDArray]]
"""From ω to factors for the outputs and for the inputs, which make an error in H(jω) one relative to the signals."""


class SourceSurrogate(GreedyKrylov):
    """A very accurate projected model of H(s), the transfer matrix from a circuit's source inputs to its outputs.

    It grows by solving the circuit where it is most likely to be wrong, and adding the solutions to its basis. `model`
    has the exact DC gain `dc`. `corner` is the ω up to which the inputs' spectra reach; all frequencies are in rad/s.

    An error in H is *weighted* by the factors given to `refine`: each column times the size of its input at that ω, and
    each row over the size of its output. `error` is the largest weighted error at any solve. Only its own methods
    change `model` and `error`.
    """

    def __init__(self, equations: Descriptor, dc: NDArray, corner: float, progress: Progress) -> None:
        super().__init__(error=0.0)
        self.corner = corner
        self.model = constant_gain(dc)
        self._previous_model = self.model
        self._equations = equations
        self._progress = progress
        self._solver = ShiftedSolver(equations.pencil)
        self._projection = GalerkinProjection(equations, corner)
        self._solved: dict[float, NDArray] = {}
        self._solves = 0

    @property
    def exact_gains(self) -> dict[float, NDArray]:
        """The full circuit's H(jω) by ω, at 0 and at each frequency solved so far."""
        return {0.0: self.model.D} | self._solved

    @property
    def slowest(self) -> float:
        """An ω below which the circuit is taken to have no pole: a thousandth of the lowest solved."""
        return BELOW_SOLVES * self._lowest_solved

    def start(self) -> bool:
        """Build the first `model`, from solves that step down from above `corner` until the response is that of DC.

        Return True, or False if the circuit has no capacitor or inductor. Nothing is then solved, as the DC gain is
        exact at every frequency.
        """
        pencil = self._equations.pencil
        if not len(pencil.C) and not pencil.L.shape[0]:
            return False
        dc = self.model.D
        omegas = self.corner * FIRST_SPACING ** np.arange(1.0, -MAX_FIRST_STEPS, -1)
        largest_change = 0.0
        for omega, H, x in self._solve(list(omegas)):
            change = abs(H - dc).max()
            largest_change = max(largest_change, change)
            if omega < self.corner and change <= NEAR_DC * (abs(dc).max() + NEAR_DC * largest_change):
                break
            relative_change = (H - dc) / (abs(H).max() or 1)
            self._projection.extend(self._directions_of(relative_change, x, NEAR_DC**2))
        self._projection.extend(x)  # all of it, since the model is given the exact DC value, and less would shift it
        self._update_model()
        return True

    def refine(self, weight: Weight, accuracy: float, highest: float) -> None:
        """Grow the model until its weighted error up to the ω `highest` is within `accuracy`, or raise Breakdown.

        `weight` gives, at any ω, the factors for the rows (outputs) and for the columns (inputs) of an error in H.
        """
        self._weight = weight
        self._highest = highest
        self._converge(accuracy, enough=accuracy, max_rounds=MAX_KRYLOV_ROUNDS)
        if not self.error <= accuracy:
            raise Breakdown(f"the response to the sources could be resolved only to {self.error:.1e}")

    # The steps of the greedy loop.

    def _suspects(self) -> list[float]:
        """Return the ω to solve next: amid each wide gap between solves, and where the last two models differ most."""
        highest = self._highest
        grid = frequency_grid(self.model.poles, self._lowest_solved / FIRST_SPACING, highest, COMPARED_PER_DECADE)
        grid = grid[~np.isin(grid, list(self._solved))]
        change = self._last_change(grid)
        is_peak = (change >= np.append(0, change[:-1])) & (change >= np.append(change[1:], 0))
        peaks_first = np.lexsort((-change, ~is_peak))
        solves = max(LEAST_SOLVES_PER_ROUND, COLUMNS_PER_ROUND // min(self.model.D.shape) // 2)
        peaks = grid[peaks_first[:solves]]
        known = np.unique(np.minimum([*self._solved, *peaks, highest], highest))
        is_wide = known[1:] > WIDEST_GAP * known[:-1]
        in_gaps = np.sqrt(known[1:] * known[:-1])[is_wide]
        return [*in_gaps.tolist(), *peaks.tolist()]

    def _solve(self, omegas: list[float]) -> Iterator[KrylovSample]:
        """Solve the full circuit at each ω, and yield H(jω) with the solution vectors. H is remembered.

        There is a vector for each input or, by reciprocity, for each output if those are fewer.
        """
        for omega in omegas:
            self._solves += 1
            self._progress("sources", f"{count(self._solves, 'solve')}, {count(self._projection.order, 'vector')}")
            H, x = self._equations.solve(self._solver, 1j * omega)
            self._solved[omega] = H
            yield KrylovSample(omega, H, x)

    def _error_of(self, sample: KrylovSample) -> float:
        """Return the model's worst relative output error at the frequency of one exact solve of the circuit.

        It is the largest row sum of the weighted |H − H_model|: the error of the worst output, over that output's size,
        if the errors from all inputs add in phase. Only `sample.omega` is read; H is the one that `_solve` remembered.
        """
        return largest_row_sum(self._weighted_error(sample.omega))

    def _learn(self, sample: KrylovSample, goal: float) -> float:
        """Add to the basis the combinations of a solve's vectors whose weighted error matters beside `goal`.

        Return the largest share of such a vector's norm that lay outside the basis. `model` is not updated.
        """
        of_outputs, of_inputs = self._weight(sample.omega)
        x = sample.vectors * (of_outputs if self._equations.by_outputs else of_inputs)
        least = NEGLIGIBLE_DIRECTION * goal / np.sqrt(len(of_inputs))
        return self._projection.extend(self._directions_of(self._weighted_error(sample.omega), x, least))

    def _round(self, omegas: list[float], goal: float) -> float:
        """Solve at `omegas`, set `error`, and add to the basis the solutions that the model misses by over `goal`.

        If it misses none, it is tested at every earlier solve too. Those joined the basis only as far as an earlier
        weight asked, so any that fail are solved and added again. Return the largest share of an added vector that lay
        outside the basis, or 0.
        """
        new = super()._round(omegas, goal)
        if self.error > goal:
            return new
        errors = {omega: largest_row_sum(self._weighted_error(omega)) for omega in self._solved}
        new = super()._round([omega for omega, error in errors.items() if error > goal], goal)
        self.error = max(errors.values())
        return new

    def _has_grown(self, new: float) -> bool:
        """Say whether the basis has gained vectors since the model was last projected. `new` is not used."""
        return self._projection.has_new_vectors

    def _update_model(self) -> None:
        """Project on the basis again, and keep the last model to compare with."""
        self._previous_model = self.model
        if self._projection.order:
            self.model = self._projection.modes(self.model.D, self.slowest)

    # What those steps use.

    @property
    def _lowest_solved(self) -> float:
        """The lowest ω solved so far, and at most the corner."""
        return min([self.corner, *self._solved])

    def _weighted_error(self, omega: float) -> NDArray:
        """Return the weighted H(jω) − H_model(jω), shaped (outputs, inputs), at an ω that has been solved."""
        of_outputs, of_inputs = self._weight(omega)
        return of_outputs[:, None] * (self._solved[omega] - gain_at(self.model, omega)) * of_inputs

    def _last_change(self, grid: NDArray) -> NDArray:
        """Estimate how far the last update moved the model, as the largest weighted change of an output at each ω.

        A few random mixtures of the inputs stand for them all. The circuit is not solved.
        """
        step = difference(self.model, self._previous_model)
        mixtures = np.random.default_rng(0).standard_normal((step.D.shape[1], INPUT_MIXTURES))
        change = np.empty(len(grid))
        for k, omega in enumerate(grid):
            of_outputs, of_inputs = self._weight(omega)
            response = gain_at(with_inputs(step, of_inputs[:, None] * mixtures), omega)
            change[k] = abs(of_outputs[:, None] * response).max()
        return change

    def _directions_of(self, error: NDArray, x: NDArray, least: float) -> NDArray:
        """Return, as columns, the combinations of the solutions x that excite the large part of an error in H.

        `error` is shaped (outputs, inputs), and x has a column for each input, or for each output if those are fewer.
        There is one combination for each singular value of `error` above `least`.
        """
        _, sigma, Vh = np.linalg.svd(error.T if self._equations.by_outputs else error, full_matrices=False)
        return x @ Vh[sigma > least].conj().T


def largest_row_sum(gain: NDArray) -> float:
    """Return the largest row sum of |gain|, its ∞-norm, or infinity if it holds a NaN.

    That is the most that one output gets when unit inputs all add in phase.
    """
    return float(np.nan_to_num(abs(gain).sum(axis=1).max(), nan=np.inf))
