"""Reciprocal and positive-real balanced truncation (Tanji): the paper's Algorithms 1 and 2, and the run around them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.errors import InputError
from rprbt_cli.mna.dynamics import DescriptorStates, States
from rprbt_cli.model.modal import ModalModel
from rprbt_cli.model.operators import ModalStates
from rprbt_cli.model.spectral_zeros import hamiltonian_eigenvalues
from rprbt_cli.reduce.outcome import Balanced, BalancingSummary, RiccatiSummary
from rprbt_cli.reduce.projection.balanced import (
    BalancedCircuit,
    BalancedProjection,
    Transformation,
    hankel,
    settled_count,
)
from rprbt_cli.reduce.projection.order import Family, best_of, meets
from rprbt_cli.reduce.projection.result import Projection
from rprbt_cli.reduce.projection.rounds import FEW_ROWS, RiccatiRounds
from rprbt_cli.riccati.equation import Dynamics
from rprbt_cli.support.settings import Progress, Settings
from rprbt_cli.verify.budget import ErrorBudget
from rprbt_cli.verify.original import ExpansionPoint
from rprbt_cli.verify.verifier import Verification, Verifier

EPSILON_SHARE = 1e-2  # of the smallest impedance in the band; far less breaks RADI, and from ten times more orders rise
FASTEST_BALANCED = 1e6  # times the top of the band; a faster pole would make M₀ a difference of far larger numbers


def rprbt1(states: Dynamics, riccati: RiccatiRounds, cap: int | None) -> Iterator[Transformation]:
    """Algorithm 1, RPRBT-1, on the state equation (12) or, for index 2, on the proper part of (41).

    Yields the balancing transformation of `states` after each round of the Riccati solver, each more accurate than the
    last. It has at most `cap` columns, or all if that is None. The caller projects and truncates with it.
    """
    for Q in riccati.factors(states):  # 1, 2: solve the ARE (15) for Y = Q Qᵀ; then X = I′Y I′ solves (14)
        Sigma, U = hankel(states, Q)  # 3: U Σ Uᵀ = QᵀI′Q
        T = U[:, :cap] / np.sqrt(abs(Sigma[:cap]))  # 4: the transformation is Q U |Σ|^−½, kept as Q times T
        yield Transformation(states, Q, T, Sigma)  # 5 to 7: a family transforms, (18), and truncates, (19)


def rprbt2(states: States, riccati: RiccatiRounds, cap: int | None) -> Iterator[Transformation]:
    """Algorithm 2, RPRBT-2, on the descriptor system (26) under the projectors (25). M₀ and M₁, (28), are kept.

    Yields the balancing transformation after each round of solving the generalised Riccati equation, each more accurate
    than the last. It has at most `cap` columns, or all if that is None. The caller projects and truncates with it. M₀
    and M₁ are the terms of the response that are constant and proportional to s.
    """
    system = DescriptorStates(states)
    for Q in riccati.factors(system):  # 1, 2: solve the GARE (29) for X = Q Qᵀ, which also solves (30)
        Sigma, U = hankel(system, Q)  # 3: U Σ Uᵀ = QᵀE Q
        W = U[:, :cap] / np.sqrt(abs(Sigma[:cap]))  # 4: the transformation is Q U |Σ|^−½, kept as Q times W
        yield Transformation(system, Q, W, Sigma)  # 5 to 7: a family projects, (32), and truncates, (33)


@dataclass(frozen=True)
class Balancing:
    """One run of RPRBT, on the small model `projection` or, if that is None, on the full circuit.

    No model has more states than `cap`. `pick` chooses and verifies one among the truncated models of every order.
    `path` names the Riccati equation, "are" or "gare"; a projection has no algebraic unknowns, so for it both are one.
    A `rival` competes with a model that is already verified, and is given up as soon as its Hankel values show that it
    needs more than `cap` states.

    M₀ is the constant term of the response, and ε a small matrix that is added to M₀ + M₀ᵀ to make it regular.
    """

    verifier: Verifier
    settings: Settings
    progress: Progress
    pick: Callable[[Family], Verification | None]
    path: str
    projection: ModalModel | None
    cap: int | None
    rival: bool

    def run(self) -> Projection:
        """Run RPRBT and return its best model, which may fail verification or be missing.

        The smallest ε is tried first. After a failure, larger ones follow only if the Riccati solver broke down, or if
        the paper's own settings leave no other remedy.
        """
        attempts = []
        for epsilon in self._epsilons():
            attempt = self._attempt(epsilon)
            if self._is_good_enough(attempt):
                return attempt
            if not attempt.broke_down and not self._should_retry_without_breakdown():
                return attempt
            attempts.append(attempt)
        best = best_of(attempt.verification for attempt in attempts)
        return next(attempt for attempt in reversed(attempts) if attempt.verification is best)

    def _attempt(self, epsilon: NDArray) -> Projection:
        """Solve the Riccati equation with this ε, round by round, and return the best truncated model with its figures.

        Models are tried only once the Hankel values that decide the order have stopped changing between rounds, or the
        solver can do no more. The result may fail verification, or have no model.
        """
        riccati = self._rounds(epsilon)
        best = None
        values = np.zeros(0)
        deciding = 0.0  # how many Hankel values must settle
        for balancing in self._transformations(riccati):
            settled = settled_count(values, abs(balancing.Sigma))
            values = abs(balancing.Sigma)
            deciding = max(deciding, self._likely_order(values) + 1)
            if settled < deciding and not riccati.finished:
                continue
            best = self._better(best, self._pick_model(balancing))
            if best and meets(best, self.settings.tol):
                deciding = best.model.order + 1
            else:
                deciding = np.inf if self.cap is None else self.cap + 1
            if settled >= deciding:
                break
        near_enough = not riccati.given_up and riccati.residual <= self._budget.riccati_residual
        summary = BalancingSummary(
            path=self.path,
            hankel_values=tuple(values.tolist()),
            riccati=RiccatiSummary(riccati.steps, riccati.residual, converged=not riccati.stopped or near_enough),
            balanced=self._what_is_balanced(),
        )
        return Projection(best, balancing=summary, stopped=riccati.stopped, broke_down=riccati.broke_down)

    def _transformations(self, riccati: RiccatiRounds) -> Iterator[Transformation]:
        """Yield the balancing transformation after each round, by Algorithm 1 or 2 as the path says."""
        if self.path == "gare" and not self.projection:
            return rprbt2(self.verifier.original.states, riccati, self.cap)
        return rprbt1(self._states, riccati, self.cap)

    def _pick_model(self, balancing: Transformation) -> Verification | None:
        """Return the verified model that `pick` chooses among the truncations of this balancing."""
        original = self.verifier.original
        if self.projection:
            return self.pick(BalancedProjection(self.projection.expanded(original.sigma), balancing))
        return self.pick(BalancedCircuit(balancing, self._expansion_points, original.sigma))

    def _better(self, earlier: Verification | None, later: Verification | None) -> Verification | None:
        """Choose between the models from an earlier and a later round of the Riccati solver.

        Returns the later if it passes verification, or else the earlier if that does, or else the better failure.
        """
        for found in (later, earlier):
            if meets(found, self.settings.tol):
                return found
        return best_of([later, earlier])

    def _likely_order(self, hankel_values: NDArray) -> int:
        """Estimate the order of the final model from the Hankel values, largest first. It is at most `cap`.

        With a tolerance it is the number of values large enough to matter for that, and without one the number of all.
        """
        if self.settings.tol is None:
            return len(hankel_values[: self.cap])
        return int(np.count_nonzero(hankel_values[: self.cap] > self._budget.deciding_hankel_value))

    def _is_good_enough(self, attempt: Projection) -> bool:
        """Tell whether the attempt's model passed verification, so that no other ε need be tried.

        Without a tolerance, the solver must also not have broken down, and the order must be `cap`, or the number of
        Hankel values if that is less.
        """
        if not attempt.verification or not meets(attempt.verification, self.settings.tol):
            return False
        if self.settings.tol is not None:
            return True
        order = min(self.cap or 0, len(attempt.balancing.hankel_values or ()))
        return not attempt.broke_down and attempt.verification.model.order == order

    def _should_retry_without_breakdown(self) -> bool:
        """Tell whether a failed attempt is repeated with a larger ε although the solver did not break down.

        It is if the settings demand the paper's RPRBT on the circuit itself, so that no projection may take its place,
        and either the order is fixed or the circuit is so small that another attempt costs little.
        """
        return self.settings.as_in_paper and (self.settings.tol is None or len(self._states.sign) <= FEW_ROWS)

    def _what_is_balanced(self) -> Balanced:
        """Name the system that this run balances, and count its states."""
        if self.projection:
            return Balanced("projection", self.projection.order)
        return Balanced("circuit", self.verifier.original.structure.finite_poles)

    @cached_property
    def _budget(self) -> ErrorBudget:
        """The accuracies that follow from the tolerance."""
        return ErrorBudget.of(self.settings)

    @cached_property
    def _damped(self) -> ModalModel:
        """The projection or, if there is none, the circuit's surrogate, with poles far above the band slowed down.

        No pole is left beyond FASTEST_BALANCED times the top of the band, as it would cost the Riccati solver digits.
        """
        model = self.projection or self.verifier.surrogate.modal
        return model.damped(1 / (FASTEST_BALANCED * self.verifier.original.band[1]))

    @cached_property
    def _states(self) -> Dynamics:
        """The state equation of the system that is balanced."""
        return ModalStates(self._damped) if self.projection else self.verifier.original.states

    @cached_property
    def _expansion_points(self) -> list[ExpansionPoint]:
        """The circuit's solutions at the real frequencies where truncated models are made exact.

        They are DC and, if the circuit is cheap to solve, its expansion point σ. With `--no-match-dc` there are none.
        """
        original = self.verifier.original
        if not self.settings.match_dc:
            return []
        return [original.dc, original.expansion_point()[0]] if self.verifier.surrogate.cheap else [original.dc]

    def _rounds(self, epsilon: NDArray) -> RiccatiRounds:
        """Return a Riccati solver for the feedthrough M₀ + M₀ᵀ + ε, which has not yet taken a step."""
        return RiccatiRounds(
            feedthrough=_twice_M0(self._states) + epsilon,
            eigenvalues=hamiltonian_eigenvalues(self._damped, self.verifier.sizes, epsilon),
            band=self.verifier.original.band,
            settings=self.settings,
            progress=self.progress,
            most_states=self.cap if self.rival else None,
        )

    def _epsilons(self) -> Iterator[NDArray]:
        """Yield the matrices ε to try: only that of `--epsilon` if given, or else four diagonal ones, small first.

        The paper adds ε to make M₀ + M₀ᵀ regular. Here it only steers the choice of subspace, and the model does not
        hold it. The first two stay within a tenth of the smallest impedance in the band, where ε costs no states.
        Raises InputError if `--epsilon` leaves the sum singular.
        """
        verifier = self.verifier
        sizes = verifier.sizes
        scale = np.sqrt(sizes * sizes[:, None])
        twice_M0 = _twice_M0(self._states)
        if self.settings.epsilon is not None:
            unit = verifier.ports.Gamma if verifier.ports.visible is None else np.eye(len(sizes))
            epsilon = self.settings.epsilon * unit
            if np.linalg.eigvalsh((twice_M0 + epsilon) / scale)[0] <= 1e-14:
                raise InputError(
                    f"M0 + M0' + epsilon is singular for --epsilon {self.settings.epsilon:g}; raise it, or leave it out"
                )
            yield epsilon
            return
        H = verifier.metric.regularised(verifier.original.known()[1])
        smallest = np.clip(np.linalg.svd(H / scale, compute_uv=False).min(), 1e-3, 1) * sizes
        regular = np.linalg.eigvalsh((twice_M0 - np.diag(EPSILON_SHARE * smallest)) / scale)[0] >= 0
        yield np.diag((0 if regular else EPSILON_SHARE) * smallest)
        yield np.diag(10 * EPSILON_SHARE * smallest)
        largest = verifier.metric.sizes(H).max(axis=0) + abs(twice_M0.diagonal()) / 2
        yield np.diag(np.sqrt(sizes * largest))
        yield np.diag(largest)


def _twice_M0(states: Dynamics) -> NDArray:
    """Return M₀ + M₀ᵀ, where M₀ is the constant term, or direct feedthrough, of the system's response at its ports."""
    M0 = states.laurent.signature[:, None] * states.laurent.M0
    return M0 + M0.T
