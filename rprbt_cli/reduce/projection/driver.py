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
    """The methods of projection, on one surrogate."""

    verifier: Verifier
    settings: Settings
    progress: Progress
    clock: Stopwatch
    circuit_cards: int

    def band(self, tol: float | None, order: int | None) -> Projection:
        """Return the band method's smallest model within `tol`, or without one its model of that order."""
        with self.clock("band"):
            return Projection(self._choose(self._band_family, tol, order), method="band")

    def rprbt(self, path: str, projection: ModalModel | None, cap: int | None, rival: bool = False) -> Projection:
        """Balance a projection or, if there is none, the circuit. A `rival` is given up once it cannot meet `cap`."""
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
        """Return `choose_model` of the family, with its time counted and its progress shown."""
        with self.clock("order"):
            self.progress("order", f"choosing among {count(family.largest, 'state')}")
            return choose_model(family, self.verifier, tol, order)


Select = Callable[[Projector], Projection]


def project(
    network: Network, settings: Settings, select: Select, progress: Progress, card_limit: CardLimit | None = None
) -> Outcome:
    """Return the verified model of the method that `select` picks, or the reason for failing.

    If round-off defeats the form that was asked for, the model is built in the impedance form, which behaves the same.
    If samples show that no model stays within `card_limit`, there is none, and `cards_after` is a lower bound.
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
    """The projection of one network in one form."""

    network: Network
    settings: Settings
    select: Select
    progress: Progress
    card_limit: CardLimit | None
    clock: Stopwatch

    def run(self) -> tuple[Outcome, bool]:
        """Return the outcome, and whether it is a failure that is due to round-off."""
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
        """Return the network's equations, and the structure that their graph gives."""
        circuit = self.network.circuit
        with self.clock("stamp"):
            self.progress("stamp", count(circuit.cards, "card"))
            middle_of_band = 2 * np.pi * np.sqrt(self.settings.fmin * self.settings.fmax)
            system = stamp(circuit, self.network.ports, self.settings.form).regrouped(middle_of_band)
            return system, Structure(system)

    def _try_each(self, blank: Outcome, originals: Iterator[Original]) -> tuple[Outcome, bool]:
        """Return the first outcome that round-off does not defeat and False, or else the best failure and True."""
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
        """Reduce the original as it is set up. Returns the outcome, and whether it is a failure due to round-off."""
        try:
            best, verifier = self._confirmed_model(original)
            with self.clock("verify"):
                outcome = projected_outcome(blank, best, verifier, self.settings)
        except (np.linalg.LinAlgError, OverflowError) as error:
            return _broken_down(blank, error), True
        return outcome, outcome.failure is not None and _is_round_off(best.verification, verifier, self.settings)

    def _confirmed_model(self, original: Original) -> tuple[Projection, Verifier]:
        """Refine the surrogate, find a model and check it by fresh solves, until those bear the surrogate out."""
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
    """Tell whether a failure is due to round-off, rather than to a limit that the settings put on the model.

    At its full order the band method's model is the surrogate, which only round-off keeps from passing.
    """
    if settings.order is None and not settings.as_in_paper:
        return True
    target = ErrorBudget.of(settings).target
    if settings.tol is not None and max(verifier.surrogate.error, verifier.original.noise) > target:
        return True
    return found is not None and found.error <= target
