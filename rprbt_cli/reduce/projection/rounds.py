"""Steps 1 and 2 of both algorithms: solve the Riccati equation in rounds, as far as the models turn out to need."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.errors import Breakdown, NotEnoughMemory
from rprbt_cli.linalg import memory
from rprbt_cli.linalg.tall import Blocks, triangle, width
from rprbt_cli.mna.dynamics import TALL
from rprbt_cli.reduce.projection.balanced import hankel
from rprbt_cli.riccati.equation import Dynamics, Equation, Iterate
from rprbt_cli.riccati.newton import newton
from rprbt_cli.riccati.qadi import qadi
from rprbt_cli.riccati.radi import radi
from rprbt_cli.riccati.shifts import Shifts
from rprbt_cli.support.machine import return_freed_memory
from rprbt_cli.support.settings import Fraction, Progress, Settings
from rprbt_cli.verify.budget import ErrorBudget

SOLVERS = {"radi": radi, "qadi": qadi, "newton": newton}
MOST_STEPS = {"radi": 240, "qadi": 240, "newton": 1200}  # Newton's method takes several ADI solves in place of one
MOST_COLUMNS = 3000  # of Q; balancing is dense, and cubic in these
DEFAULT_SHIFTS = 15  # as in the paper's experiments
ROUND_GAIN = 10  # each round lowers the residual, and the error at the Leja points, by this factor
LONGEST_ROUND = 1 / 3  # of the steps allowed: shifts that make no headway must still come to a model
FEW_ROWS = 200  # up to this many rows steps cost next to nothing, and the equation is solved to round-off
SOLVED = 1e-15  # the residual at which X is at round-off
EXHAUSTED = 1e-20  # and at which its weak directions are too
VANISHED = 1e-30  # and at which the residual's own factor is
DIVERGED = 1e12  # a residual may grow at first, but from here it would leave too few digits to come back


class RiccatiRounds:
    """Solves the Riccati equation of RPRBT iteratively, pausing after each round of steps so that models can be tried.

    The solution is X ≈ Q Qᵀ. `feedthrough` is M₀ + M₀ᵀ + ε, where M₀ is the constant term of the response and ε makes
    the sum regular. `eigenvalues` are those of the equation's Hamiltonian, as far as they are known, and guide the
    shifts. `band` is in rad/s. The solution is `given_up` once its Hankel values show that a model needs more than
    `most_states`; with such a limit, also if memory runs out.
    """

    def __init__(
        self,
        feedthrough: NDArray,
        eigenvalues: NDArray,
        band: tuple[float, float],
        settings: Settings,
        progress: Progress,
        most_states: int | None,
    ) -> None:
        self._feedthrough = feedthrough
        self._eigenvalues = eigenvalues
        self._band = band
        self._settings = settings
        self._budget = ErrorBudget.of(settings)
        self._progress = progress
        self._most_states = most_states
        self._next_count = most_states or 0  # the columns of Q at which the Hankel values are next counted
        self.steps = 0
        self.residual = 1.0
        self.finished = False  # no round can follow the last
        self.stopped: str | None = None  # why, if the equation is not solved
        self.broke_down = False
        self.given_up = False

    def factors(self, dynamics: Dynamics) -> Iterator[Blocks]:
        """Solve the equation of the system `dynamics`, and yield the column blocks of Q after each round.

        Each Q is the whole factor so far, and each round seeks a residual ROUND_GAIN times lower than the last. The
        rounds end when the equation is solved to round-off, or the solver reaches a limit, breaks down or is given up.
        The attributes `steps`, `residual`, `finished` and `stopped` are kept up to date.
        """
        rows = len(dynamics.sign)
        try:
            shifts = self._shifts(Equation.positive_real(dynamics, self._feedthrough))
        except np.linalg.LinAlgError as error:
            self._break_down(error)
            return
        iterates = SOLVERS[self._settings.solver](shifts.equation, shifts)
        if rows > TALL:
            return_freed_memory()  # the gaps that smaller arrays have left would not hold Q
        now = next(iterates)
        goal = SOLVED if rows <= FEW_ROWS else ROUND_GAIN * self._budget.riccati_residual
        shifts.aim_at(goal)
        if self._settings.steps:  # those steps go by the residual alone, as in the paper's experiments
            goal = SOLVED
            shifts.aim_at(np.inf)
        while not self.finished:
            now = self._round(iterates, now, shifts, goal)
            if self.given_up:
                return
            Q = _at_most_square(now.Z)
            if self.finished:
                del iterates, now  # balancing can use the memory of R and K
            yield Q
            goal = max(min(goal, self.residual) / ROUND_GAIN, EXHAUSTED)
            shifts.aim_at(min(shifts.leja_error / ROUND_GAIN, self._budget.riccati_residual))

    def _shifts(self, equation: Equation) -> Shifts:
        """Return the object that supplies the solver's ADI shifts, of the kind that the settings ask for.

        It also holds the limit on the steps. With adaptive shifts and a fixed `--steps`, the first shifts are spread
        over the band about a decade apart, as the residual says little of slow modes.
        """
        settings = self._settings
        steps = settings.steps or MOST_STEPS[settings.solver]
        count = settings.num_shifts or DEFAULT_SHIFTS
        if settings.shifts != "adaptive" and equation.relative(equation.B):
            return Shifts(equation, settings.shifts, count, steps, self._progress)
        if settings.steps:
            low, high = self._band
            first = -np.geomspace(high, low, min(int(np.log10(high / low)) + 2, steps // 2))
            return Shifts(equation, "adaptive", count, steps, first=first, eigenvalues=self._eigenvalues)
        resonances = int(np.count_nonzero(self._eigenvalues.imag)) // 2  # each may take a step of its own
        return Shifts(equation, "adaptive", count, steps + resonances, eigenvalues=self._eigenvalues)

    def _round(self, iterates: Iterator[Iterate], now: Iterate, shifts: Shifts, goal: float) -> Iterate:
        """Advance the solver from the iterate `now` for one round, and return the last iterate.

        The round ends when the relative residual is down to `goal` and the shifts that were planned in advance are
        used. It ends sooner if it grows too long, or if the solver reaches a limit, breaks down or is given up. The
        attributes `steps`, `residual`, `stopped` and `finished` record how it ended.
        """
        pause = self._settings.steps or now.steps + LONGEST_ROUND * shifts.steps
        done = 0.0
        try:
            while now.residual > (VANISHED if shifts.planned else goal) and not _reached_limit(now, shifts):
                if now.steps >= pause and not shifts.planned:
                    break
                now = _step(iterates, now)
                done = max(done, now.steps / shifts.steps, _share_of_digits(max(now.residual, shifts.leja_error), goal))
                self._progress("riccati", Fraction(f"step {now.steps}, residual {now.residual:.1e}", done))
                if width(now.Z) > self._next_count and self._needs_too_many_states(now, shifts.equation.dynamics):
                    break
        except (Breakdown, np.linalg.LinAlgError) as error:
            self._break_down(f"{error} at step {now.steps + 1}")
        except NotEnoughMemory as error:
            if self._most_states is None:
                raise
            self.stopped = str(error)
            self.given_up = True
        self.steps = now.steps
        self.residual = now.residual
        if _reached_limit(now, shifts) and not self.stopped:
            self.stopped = f"the Riccati residual is {now.residual:.1e} at step {now.steps}"
        solved = now.residual <= (EXHAUSTED if shifts.leja_error <= SOLVED else VANISHED)
        self.finished = solved or self.stopped is not None
        return now

    def _break_down(self, cause: object) -> None:
        """Note that the solver cannot go on, and why."""
        self.stopped = str(cause)
        self.broke_down = True

    def _needs_too_many_states(self, now: Iterate, dynamics: Dynamics) -> bool:
        """Tell whether the Hankel values of the iterate `now` show that a model needs more than `most_states` states.

        If so, this also sets `given_up` and `stopped`. X only grows, so those values are lower bounds. They are costly
        to compute, so the next check is scheduled for when Q has twice the columns.
        """
        if self._most_states is None:
            return False
        self._next_count = 2 * width(now.Z)
        Sigma, _ = hankel(dynamics, _at_most_square(now.Z))
        needed = np.count_nonzero(abs(Sigma) > self._budget.hankel_threshold)
        if needed > self._most_states:
            self.stopped = f"{needed} Hankel values were far above the tolerance after {now.steps} steps"
            self.given_up = True
        return self.given_up


def _step(iterates: Iterator[Iterate], now: Iterate) -> Iterate:
    """Return the iterate after `now`. Raises Breakdown if it diverges, and NotEnoughMemory if it would not fit."""
    memory.require(56 * now.K.size, "the Riccati solution")  # a step adds seven arrays like K
    following = next(iterates)
    if not following.residual < DIVERGED:
        raise Breakdown("the Riccati iteration diverged")
    return following


def _reached_limit(now: Iterate, shifts: Shifts) -> bool:
    """Tell whether the solver must stop: it has used all its steps, or its factor has reached MOST_COLUMNS columns.

    Columns beyond the number of rows do not count, as they can be compressed away.
    """
    return now.steps >= shifts.steps or min(width(now.Z), len(now.K)) >= MOST_COLUMNS


def _share_of_digits(error: float, goal: float) -> float:
    """Return log(error) / log(goal), for a progress bar: 0 at an error of 1, and 1 at `goal` or below."""
    return float(np.log(max(error, goal)) / np.log(goal))


def _at_most_square(Q: Blocks) -> Blocks:
    """Return Q as it is or, if it has more columns than rows, a square factor with the same product Q Qᵀ.

    Both are given as blocks of columns.
    """
    if not Q or width(Q) <= len(Q[0]):
        return Q
    return (triangle(np.hstack(Q).T).T,)
