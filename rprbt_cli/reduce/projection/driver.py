"""Reduce a linear network by projection: build a surrogate, find a model with its help, and confirm that model."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rprbt_cli.circuit.elements import Network
from rprbt_cli.errors import Breakdown
from rprbt_cli.linalg.threads import using_threads
from rprbt_cli.mna.scattering import PortMap
from rprbt_cli.mna.structure import Structure
from rprbt_cli.mna.system import stamp
from rprbt_cli.model.modal import ModalModel
from rprbt_cli.model.portmodel import PortModel
from rprbt_cli.reduce.outcome import Outcome, Projection
from rprbt_cli.reduce.projection.band import BandFamily
from rprbt_cli.reduce.projection.conditioning import posings
from rprbt_cli.reduce.projection.describe import described, standing_in, without_response
from rprbt_cli.reduce.projection.order import Family, choose, meets
from rprbt_cli.reduce.projection.rprbt import Balancing
from rprbt_cli.support.settings import Progress, Settings
from rprbt_cli.support.stopwatch import Stopwatch
from rprbt_cli.support.wording import count
from rprbt_cli.verify.budget import ROUGH, ErrorBudget
from rprbt_cli.verify.order_bound import CardLimit, NoSmallerModel
from rprbt_cli.verify.original import Original
from rprbt_cli.verify.surrogate import Surrogate
from rprbt_cli.verify.verifier import Verification, Verifier

ROUNDS = 5  # of refining the surrogate; after them its remaining error stays added to the model's
TIGHTENING = 5  # each round asks this many times more of the surrogate than would just have done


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
        return BandFamily(self.verifier.surrogate, self.settings.match_dc)

    def _choose(self, family: Family, tol: float | None, order: int | None) -> Verification | None:
        with self.clock("order"):
            self.progress("order", f"choosing among {count(family.largest, 'state')}")
            return choose(family, self.verifier, tol, order)


Select = Callable[[Projector], Projection]


def project(
    network: Network, settings: Settings, select: Select, progress: Progress, most: CardLimit | None = None
) -> Outcome:
    """Return the verified model of the method that `select` picks, or the reason for failing.

    If round-off defeats the form that was asked for, the impedance form stands in: it behaves the same.
    If samples show that no model stays within `most` cards, there is none, and `cards_after` is a lower bound.
    """
    task = _Task(network, settings, select, progress, most, Stopwatch())
    with using_threads(settings.threads), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        outcome, round_off = task.run()
        if round_off and settings.form != "z":
            impedance = replace(task, settings=replace(settings, form="z")).run()[0]
            if impedance.model:
                ports = stamp(network.circuit, network.ports, settings.form).terminals
                outcome = standing_in(impedance, ports, settings.form)
    return replace(outcome, seconds=task.clock.seconds)


@dataclass(frozen=True)
class _Task:
    """One network in one form."""

    network: Network
    settings: Settings
    select: Select
    progress: Progress
    most: CardLimit | None
    clock: Stopwatch

    def run(self) -> tuple[Outcome, bool]:
        """Return the outcome, and whether it is a failure that is due to round-off."""
        circuit, settings, failures = self.network.circuit, self.settings, list[Outcome]()
        outcome = Outcome(settings.method, "", circuit.cards, None)
        try:
            with self.clock("stamp"):
                self.progress("stamp", count(circuit.cards, "card"))
                system = stamp(circuit, self.network.ports, settings.form)
                system = system.regrouped(2 * np.pi * np.sqrt(settings.fmin * settings.fmax))
                structure = Structure(system)
            outcome = replace(outcome, index=structure.index, unknowns=system.unknowns)
            if not len((ports := PortMap(system.terminals)).root):
                return without_response(outcome, ports, settings), False
            self.progress("structure", f"{count(system.unknowns, 'unknown')}, index {structure.index}")
            originals = posings(system, structure, settings)
            while True:
                with self.clock("structure"):
                    if (original := next(originals, None)) is None:
                        return min(failures, key=lambda failure: failure.error or np.inf), True
                result, round_off = self._attempt(outcome, original)
                if not round_off:
                    return result, False
                failures.append(result)
        except NoSmallerModel as least:
            return replace(outcome, cards_after=least.cards), False
        except (Breakdown, np.linalg.LinAlgError, OverflowError) as error:
            return replace(outcome, failure=f"the reduction broke down: {error}"), not isinstance(error, Breakdown)

    def _attempt(self, outcome: Outcome, original: Original) -> tuple[Outcome, bool]:
        try:
            best, verifier = self._confirmed(original)
            with self.clock("verify"):
                outcome = described(outcome, best, verifier, self.settings)
        except (np.linalg.LinAlgError, OverflowError) as error:
            return replace(outcome, failure=f"the reduction broke down: {error}"), True
        return outcome, outcome.failure is not None and _is_round_off(best.verification, verifier, self.settings)

    def _confirmed(self, original: Original) -> tuple[Projection, Verifier]:
        """Refine the surrogate, find a model and check it by fresh solves, until those bear the surrogate out."""
        settings, progress, clock = self.settings, self.progress, self.clock
        with clock("sample"):
            surrogate = Surrogate(original, progress, self.most)
        fixed = settings.tol is None and settings.as_in_paper  # then the surrogate measures the model, but no more
        budget, best, doubtful = ErrorBudget.of(settings), Projection(None), list[float]()
        accuracy, failed = ROUGH if fixed else budget.surrogate_accuracy, 0.0
        for _ in range(ROUNDS):
            with clock("sample"):
                surrogate.refine(accuracy, doubtful)
                verifier = Verifier(surrogate, settings.match_dc, settings.from_dc)
            if fixed and best.verification:
                best = replace(best, verification=verifier.remeasured(best.verification))
            else:
                best = self.select(Projector(verifier, settings, progress, clock, self.network.circuit.cards))
            if not best.verification:
                break
            with clock("verify"):
                progress("verify", f"order {best.verification.model.order}, error {best.verification.error:.2e}")
                confirmed, doubtful = verifier.confirm(best.verification)
            limit = budget.surrogate_limit(confirmed.error - confirmed.surrogate_error)
            unchanged = meets(best.verification, settings.tol) == meets(confirmed, settings.tol)
            best = replace(best, verification=confirmed)
            if unchanged and max(confirmed.surrogate_error, surrogate.hidden_peak / 2) <= limit:
                break
            if surrogate.error > accuracy:  # round-off is the limit, and more samples would not help
                break
            if failed and not meets(confirmed, settings.tol) and confirmed.error > failed / 2:  # nor did they last time
                break
            failed = 0.0 if meets(confirmed, settings.tol) else confirmed.error
            accuracy = min(accuracy, limit) / TIGHTENING
        return best, verifier


def _is_round_off(found: Verification | None, verifier: Verifier, settings: Settings) -> bool:
    """At its full order the band method's model is the surrogate, which only round-off keeps from passing."""
    if settings.order is None and not settings.as_in_paper:
        return True
    target = ErrorBudget.of(settings).target
    noisy = settings.tol is not None and max(verifier.surrogate.error, verifier.original.noise) > target
    return noisy or found is not None and found.error <= target
