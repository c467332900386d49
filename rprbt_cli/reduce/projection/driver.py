"""Reduce a linear network by projection: build a surrogate, find a model with its help, and confirm that model."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rprbt_cli.circuit.elements import Network
from rprbt_cli.errors import Breakdown
from rprbt_cli.linalg.threads import using_threads
from rprbt_cli.mna.scattering import PortMap
from rprbt_cli.mna.structure import Structure
from rprbt_cli.mna.system import System, stamp
from rprbt_cli.model.modal import ModalModel
from rprbt_cli.model.portmodel import PortModel
from rprbt_cli.reduce.outcome import EquationSize, Outcome
from rprbt_cli.reduce.projection.band import BandFamily
from rprbt_cli.reduce.projection.conditioning import conditioning_attempts
from rprbt_cli.reduce.projection.order import Family, choose_model, meets
from rprbt_cli.reduce.projection.reporting import open_or_shorted_outcome, presented_in_form, projected_outcome
from rprbt_cli.reduce.projection.result import Projection
from rprbt_cli.reduce.projection.rprbt import Balancing
from rprbt_cli.support.settings import Progress, Settings
from rprbt_cli.support.stopwatch import Stopwatch
from rprbt_cli.support.wording import count
from rprbt_cli.verify.budget import ROUGH, ErrorBudget
from rprbt_cli.verify.order_bound import CardLimit, NoSmallerModel
from rprbt_cli.verify.original import Original
from rprbt_cli.verify.surrogate import Surrogate
from rprbt_cli.verify.verifier import Verification, Verifier

MAX_REFINEMENTS = 5  # of the surrogate; after them its remaining error stays added to the model's
TIGHTENING = 5  # each refinement asks this many times more of the surrogate than would just have done


@dataclass(frozen=True)
class Projector:
    """Runs the two methods of projection, the band method and RPRBT, on one network.

    Their models are measured by `verifier` against the surrogate, a small and very accurate model of that network.
    `circuit_cards` counts the network's own cards.
    """

    verifier: Verifier
    settings: Settings
    progress: Progress
    clock: Stopwatch
    circuit_cards: int

    def band(self, tol: float | None, order: int | None) -> Projection:
        """Return the band method's smallest model within `tol` with at most `order` states, or else its best attempt.

        If `tol` is None, `order` is the order wanted. The method keeps the states that store most energy in the band.
        """
        with self.clock("band"):
            return Projection(self._choose(self._band_family, tol, order), method="band")

    def rprbt(self, path: str, projection: ModalModel | None, cap: int | None, rival: bool = False) -> Projection:
        """Run RPRBT on the model `projection` or, if that is None, on the full circuit, and return its best model.

        `path` names the Riccati equation, "are" or "gare". `cap` is the most states allowed or, if the settings have no
        tolerance, the order wanted. `rival` says that another model is already in hand, so the run is abandoned as soon
        as it is clear that more than `cap` states are needed.
        """
        with self.clock("riccati"):
            pick = partial(self._choose, tol=self.settings.tol, order=cap)
            return Balancing(self.verifier, self.settings, self.progress, pick, path, projection, cap, rival).run()

    def model_cards(self, found: Verification) -> int:
        """Return the number of cards that the verified model would be written as."""
        model = PortModel(found.model, self.verifier.ports, self.verifier.original.band)
        return len(model.subcircuit().cards)

    @cached_property
    def _band_family(self) -> BandFamily:
        """The band method's models of every order, ranked once for all calls."""
        return BandFamily(self.verifier.surrogate, self.settings.match_dc)

    def _choose(self, family: Family, tol: float | None, order: int | None) -> Verification | None:
        """Pick and verify one of the family's models: the smallest within `tol` or, without `tol`, that of `order`.

        With `tol`, `order` is an upper limit. The result may be a failed attempt, or None if no model could be tested.
        The time is counted and the progress shown.
        """
        with self.clock("order"):
            self.progress("order", f"choosing among {count(family.largest, 'state')}")
            return choose_model(family, self.verifier, tol, order)


Select = Callable[[Projector], Projection]


def project(
    network: Network, settings: Settings, select: Select, progress: Progress, card_limit: CardLimit | None = None
) -> Outcome:
    """Reduce a network by projection, and return an outcome with the verified model or with the reason for failing.

    `select` runs the methods of projection on the surrogate and returns the result to keep. If round-off defeats the
    form (Y or H) that was asked for, the model is built in the impedance form, which behaves the same. If samples show
    that no model stays within `card_limit`, the outcome has none, and `cards_after` is a lower bound.
    """
    task = _Task(network, settings, select, progress, card_limit, Stopwatch())
    with using_threads(settings.threads), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        outcome, due_to_round_off = task.run()
        if due_to_round_off and settings.form != "z":
            impedance, _ = replace(task, settings=replace(settings, form="z")).run()
            if impedance.model:
                ports = stamp(network.circuit, network.ports, settings.form).terminals
                outcome = presented_in_form(impedance, ports, settings.form)
    return replace(outcome, seconds=task.clock.seconds)


@dataclass(frozen=True)
class _Task:
    """The projection of one network in one form: impedance, admittance or hybrid, as `settings.form` says.

    A `blank` outcome, which its methods fill in, has only the method asked for and the size of the original.
    """

    network: Network
    settings: Settings
    select: Select
    progress: Progress
    card_limit: CardLimit | None
    clock: Stopwatch

    def run(self) -> tuple[Outcome, bool]:
        """Stamp and reduce the network. Returns the outcome, and True only if it failed because of round-off."""
        settings = self.settings
        blank = Outcome(settings.method, "", self.network.circuit.cards, None)
        try:
            system, structure = self._stamp()
            blank = replace(blank, equations=EquationSize(system.unknowns, structure.index))
            ports = PortMap(system.terminals)
            if not len(ports.root):
                return open_or_shorted_outcome(blank, ports, settings), False
            self.progress("structure", f"{count(system.unknowns, 'unknown')}, index {structure.index}")
            return self._try_each(blank, conditioning_attempts(system, structure, settings))
        except NoSmallerModel as bound:
            return replace(blank, cards_after=bound.cards), False
        except Breakdown as error:
            return _broken_down(blank, error), False
        except (np.linalg.LinAlgError, OverflowError) as error:
            return _broken_down(blank, error), True

    def _stamp(self) -> tuple[System, Structure]:
        """Return the network's MNA equations, and what their graph tells of them, such as the differentiation index."""
        circuit = self.network.circuit
        with self.clock("stamp"):
            self.progress("stamp", count(circuit.cards, "card"))
            middle_of_band = 2 * np.pi * np.sqrt(self.settings.fmin * self.settings.fmax)
            system = stamp(circuit, self.network.ports, self.settings.form).regrouped(middle_of_band)
            return system, Structure(system)

    def _try_each(self, blank: Outcome, originals: Iterator[Original]) -> tuple[Outcome, bool]:
        """Try the reduction on each of `originals` in turn, until one does not fail because of round-off.

        They are the same circuit with different expansion points or combinations of ports. Returns that outcome, which
        may be a failure of another kind, and False. If round-off defeats all, returns the failure with least error and
        True.
        """
        failures: list[Outcome] = []
        while True:
            with self.clock("structure"):
                original = next(originals, None)
            if original is None:
                return min(failures, key=lambda failure: failure.accuracy.error or np.inf), True
            outcome, due_to_round_off = self._attempt(blank, original)
            if not due_to_round_off:
                return outcome, False
            failures.append(outcome)

    def _attempt(self, blank: Outcome, original: Original) -> tuple[Outcome, bool]:
        """Reduce the circuit once, with the expansion point and ports that `original` has.

        Returns the outcome, and True only if it failed because of round-off.
        """
        try:
            best, verifier = self._confirmed_model(original)
            with self.clock("verify"):
                outcome = projected_outcome(blank, best, verifier, self.settings)
        except (np.linalg.LinAlgError, OverflowError) as error:
            return _broken_down(blank, error), True
        return outcome, outcome.failure is not None and _is_round_off(best.verification, verifier, self.settings)

    def _confirmed_model(self, original: Original) -> tuple[Projection, Verifier]:
        """Find a reduced model with the help of a surrogate, and check it by fresh solves of the full circuit.

        The surrogate is a small, very accurate model against which candidates are measured. If the fresh solves show it
        to be too far off, it is refined and the search is repeated, for at most MAX_REFINEMENTS rounds. Returns the
        last result, which may have no model or miss the tolerance, and the verifier that holds the last surrogate.
        """
        settings = self.settings
        clock = self.clock
        budget = ErrorBudget.of(settings)
        with clock("sample"):
            surrogate = Surrogate(original, self.progress, self.card_limit)
        only_measures = settings.tol is None and settings.as_in_paper  # the surrogate then has no say in the model
        accuracy = ROUGH if only_measures else budget.surrogate_accuracy
        best = Projection(None)
        doubtful: list[float] = []  # the frequencies at which fresh solves found the surrogate wrong
        last_failed_error = 0.0
        for _ in range(MAX_REFINEMENTS):
            with clock("sample"):
                surrogate.refine(accuracy, doubtful)
                verifier = Verifier(surrogate, settings.match_dc, settings.from_dc)
            if only_measures and best.verification:
                best = replace(best, verification=verifier.remeasured(best.verification))
            else:
                best = self.select(Projector(verifier, settings, self.progress, clock, self.network.circuit.cards))
            predicted = best.verification
            if not predicted:
                break
            with clock("verify"):
                self.progress("verify", f"order {predicted.model.order}, error {predicted.error:.2e}")
                confirmed, doubtful = verifier.confirm(predicted)
            best = replace(best, verification=confirmed)

            passes = meets(confirmed, settings.tol)
            limit = budget.surrogate_limit(confirmed.error - confirmed.surrogate_error)
            surrogate_held = max(confirmed.surrogate_error, surrogate.hidden_peak / 2) <= limit
            if surrogate_held and passes == meets(predicted, settings.tol):
                break
            if surrogate.error > accuracy:  # round-off is the limit, and more samples would not help
                break
            if not passes and last_failed_error and confirmed.error > last_failed_error / 2:  # nor did they last time
                break
            last_failed_error = 0.0 if passes else confirmed.error
            accuracy = min(accuracy, limit) / TIGHTENING
        return best, verifier


def _broken_down(blank: Outcome, error: Exception) -> Outcome:
    """Return a failed outcome that names the numerical error."""
    return replace(blank, failure=f"the reduction broke down: {error}")


def _is_round_off(found: Verification | None, verifier: Verifier, settings: Settings) -> bool:
    """Tell whether a failed projection is due to round-off, rather than to a limit that the settings put on the model.

    `found` is the best model, if any. Without `--order` or the paper's own settings it is always round-off, because at
    its full order the band method's model is the surrogate. With them, it is round-off if the circuit cannot be solved
    to the tolerance, or if `found` is accurate enough and failed another test.
    """
    if settings.order is None and not settings.as_in_paper:
        return True
    target = ErrorBudget.of(settings).target
    if settings.tol is not None and max(verifier.surrogate.error, verifier.original.noise) > target:
        return True
    return found is not None and found.error <= target
