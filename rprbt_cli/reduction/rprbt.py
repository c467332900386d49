"""Run RPRBT: set up the Riccati equation, iterate until the balanced models are good enough, and pick one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.errors import Breakdown, InputError
from rprbt_cli.linalg import memory
from rprbt_cli.linalg.tall import width
from rprbt_cli.outcome import RiccatiSummary
from rprbt_cli.reduction.balanced import BalancedFamily, hankel
from rprbt_cli.reduction.order import Family, best_of, meets
from rprbt_cli.riccati.equation import Dynamics, Equation, Iterate
from rprbt_cli.riccati.newton import newton
from rprbt_cli.riccati.qadi import qadi
from rprbt_cli.riccati.radi import radi
from rprbt_cli.riccati.shifts import Shifts
from rprbt_cli.settings import DEFAULT_TOL, Progress, Settings
from rprbt_cli.verify.judge import Judge, Verdict

SOLVERS = {"radi": radi, "qadi": qadi, "newton": newton}
MOST_STEPS = {"radi": 240, "qadi": 240, "newton": 1200}
MOST_COLUMNS = 3000
DEFAULT_SHIFTS = 15
EPSILON = 1e-2  # of the smallest impedance in the band; far less breaks RADI, and the models are no better
TINY = 200  # up to this many rows, the equation is solved to round-off


@dataclass(frozen=True)
class Balanced:
    verdict: Verdict | None
    hankel_values: tuple[float, ...]
    riccati: RiccatiSummary
    stopped: str | None  # why the iteration ended before its models were good enough


def feedthrough(judge: Judge, epsilon: float | None) -> NDArray:
    """Return M₀ + M₀ᵀ + ε. It only steers the choice of subspace: the model's own D holds no ε."""
    original, root = judge.original, np.sqrt(judge.sizes)
    M0 = original.limits.signature[:, None] * original.limits.M0
    if epsilon is not None:
        Gamma = judge.ports.Gamma if judge.ports.visible is None else np.eye(len(M0))
        R = M0 + M0.T + epsilon * Gamma
        if np.linalg.eigvalsh(R / root / root[:, None])[0] <= 1e-14:
            raise InputError(f"M0 + M0' + epsilon is singular for --epsilon {epsilon:g}; raise it, or leave it out")
        return R
    H = judge.metric.regularised(original.known()[1]) / root / root[:, None]
    least = EPSILON * min(1.0, max(np.linalg.svd(H, compute_uv=False).min(), 1e-3))
    definite = np.linalg.eigvalsh((M0 + M0.T) / root / root[:, None])[0] >= least
    return M0 + M0.T + np.diag(judge.sizes * (0 if definite else least))


def run_rprbt(
    dynamics: Dynamics,
    dc: NDArray,
    judge: Judge,
    settings: Settings,
    choose: Callable[[Family], Verdict | None],
    progress: Progress,
    rival: int | None = None,
) -> Balanced:
    """Solve in rounds, each to a smaller residual and with a shift where the last round's error peaked.

    With the order of a `rival` model, give up as soon as it is clear that no smaller model will come.
    """
    limits, (low, high), tol = judge.original.limits, judge.original.band, settings.tol or DEFAULT_TOL
    equation = Equation.positive_real(dynamics, limits.signature, feedthrough(judge, settings.epsilon))
    steps = settings.steps or (80 if rival is not None else MOST_STEPS[settings.solver])
    kind = settings.shifts if equation.relative(equation.B) else "adaptive"
    shifts = Shifts(equation, kind, settings.num_shifts or DEFAULT_SHIFTS, steps)
    if kind == "adaptive":
        shifts.ask(-np.geomspace(high, low, min(int(np.log10(high / low)) + 2, steps // 2)))
    iterates = SOLVERS[settings.solver](equation, shifts)
    now, best, stopped, values = next(iterates), None, None, np.zeros(0)
    enough = min(1e-6, tol / 100)
    goal = 1e-15 if settings.steps or len(dynamics.b) <= TINY else enough
    while True:
        began = now.steps
        try:
            for now in _advance(iterates, now, shifts, goal):  # noqa: B020
                progress("riccati", f"step {now.steps}, residual {now.residual:.1e}")
                if rival is not None and (stopped := _hopeless(dynamics, now, rival, tol)):
                    return Balanced(best, (), RiccatiSummary(now.steps, now.residual, False), stopped)
        except Breakdown as error:
            stopped = f"{error} at step {now.steps + 1}"
        if now.steps >= steps or width(now.Z) >= MOST_COLUMNS:
            stopped = f"the Riccati residual is {now.residual:.1e} after {now.steps} steps"
        if began and now.steps == began:
            break
        family = BalancedFamily(dynamics, limits, now.Z, dc if settings.match_dc else None)
        verdict = choose(family)
        if best_of([verdict, best]) is verdict or meets(verdict, settings.tol):
            best, values = verdict, family.hankel_values
        if meets(best, settings.tol) or stopped or now.residual <= 1e-20 or rival is not None and now.residual < 1e-8:
            break
        goal = min(goal, now.residual) / 1e3
        if kind == "adaptive" and verdict:
            shifts.ask([verdict.omega * complex(-0.3, 1)])
    summary = RiccatiSummary(now.steps, now.residual, now.residual <= enough)
    return Balanced(best, tuple(values.tolist()), summary, None if meets(best, settings.tol) else stopped)


def _advance(iterates: Iterator[Iterate], now: Iterate, shifts: Shifts, goal: float) -> Iterator[Iterate]:
    while (
        now.steps < shifts.steps and width(now.Z) < MOST_COLUMNS and now.residual > (1e-30 if shifts.pending else goal)
    ):
        memory.require(80 * now.K.size, "the Riccati solution")
        now = next(iterates)
        if not now.residual < 1e12:
            raise Breakdown("the Riccati iteration diverged")
        yield now


def _hopeless(dynamics: Dynamics, now: Iterate, rival: int, tol: float) -> str | None:
    """X only grows, and a state whose Hankel value is well above the tolerance is seldom spared."""
    if width(now.Z) <= rival or len(now.Z) % 4:
        return None
    needed = np.count_nonzero(abs(hankel(dynamics, now.Z)[0]) > 10 * tol)
    return f"{needed} Hankel values were far above the tolerance after {now.steps} steps" if needed > rival else None
