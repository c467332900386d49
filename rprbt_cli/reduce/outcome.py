"""What a reduction returns, whatever the method, and how the results for several parts become one."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, Protocol

from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Circuit
from rprbt_cli.circuit.parts import union
from rprbt_cli.circuit.subcircuit import Subcircuit
from rprbt_cli.support.notice import Notice
from rprbt_cli.verify.verifier import Curves


class Response(Protocol):
    """Anything with a response at the ports of a `Network`."""

    def parameters(self, frequencies: NDArray, kind: str = "s", z0: float = 50.0) -> NDArray:
        """Return S, Z, Y or H at each frequency in hertz (0 is allowed), shaped (frequencies, ports, ports).

        Raises InputError, with the reason, where that kind of matrix does not exist.
        """


class WritableModel(Response, Protocol):
    """A reduced state-space model at the ports of a `Network`."""

    def arrays(self) -> dict[str, NDArray]:
        """Return the matrices by name, for `.npz` and `.mat` files."""

    def subcircuit(self) -> Subcircuit:
        """Return a sparse realisation between the pins."""


@dataclass(frozen=True)
class Accuracy:
    """What verification found. A figure that was not measured is None."""

    error: float | None = None  # the largest ‖S − S_reduced‖₂ in the band
    frequency: float | None = None  # where that is, in hertz
    dc_error: float | None = None
    passive: bool | None = None
    reciprocal: bool | None = None
    how: str | None = None  # one line: how the error was measured
    curves: Curves | None = None
    after_merging: bool = False  # the errors are against the design with its terminals merged, not the original


EXACT = Accuracy(error=0.0, dc_error=0.0, passive=True, reciprocal=True, how="exact")


@dataclass(frozen=True)
class EquationSize:
    """The original's MNA equations: the number of unknowns, and the index. None if they were never stamped."""

    unknowns: int | None = None
    index: int | None = None


@dataclass(frozen=True)
class RiccatiSummary:
    """How the Riccati iteration ended: its steps, its residual relative to the first, and whether it converged."""

    steps: int
    residual: float
    converged: bool


@dataclass(frozen=True)
class Balanced:
    """The system to which RPRBT was applied, and its number of states before truncation.

    It is the "circuit" itself, or a "projection": a smaller model of it that is accurate only in the band.
    """

    system: Literal["circuit", "projection"]
    states: int


@dataclass(frozen=True)
class BalancingSummary:
    """The figures of a run of RPRBT. They are None for the other methods."""

    path: str | None = None  # "are" or "gare"
    hankel_values: tuple[float, ...] | None = None
    riccati: RiccatiSummary | None = None
    balanced: Balanced | None = None


@dataclass(frozen=True)
class Waveforms:
    """The output voltages that the sources cause in the original and in the reduced model, for plots.

    `times` is in seconds. `original` and `reduced` are shaped (times, outputs), and `names` names the outputs.
    """

    names: tuple[str, ...]
    times: NDArray
    original: NDArray
    reduced: NDArray


@dataclass(frozen=True)
class KeptSources:
    """The independent sources whose effect is part of the model."""

    count: int = 0
    error: float | None = None  # of what they deliver, relative to the largest swing
    waveforms: Waveforms | None = None


class GroundedCouplings(NamedTuple):
    """How many pairs of nets had their coupling capacitors replaced by capacitors to ground.

    `largest` is the largest total coupling, in farads, that any one such pair had.
    """

    pairs: int = 0
    largest: float = 0.0


@dataclass(frozen=True)
class Remarks:
    """What the user is told beside the figures."""

    limits: tuple[str, ...] = ()  # what a user of the model must know; the summary and the file's header say it
    warnings: tuple[Notice, ...] = ()
    grounded: GroundedCouplings = GroundedCouplings()

    def __add__(self, other: "Remarks") -> "Remarks":
        """Return these remarks followed by the other's, without repeats.

        The counts of grounded couplings add, and the larger of their largest values is kept.
        """
        return Remarks(
            limits=tuple(dict.fromkeys(self.limits + other.limits)),
            warnings=tuple(dict.fromkeys(self.warnings + other.warnings)),
            grounded=GroundedCouplings(
                pairs=self.grounded.pairs + other.grounded.pairs,
                largest=max(self.grounded.largest, other.grounded.largest),
            ),
        )


@dataclass(frozen=True)
class Outcome:
    """The result of a reduction.

    On success it holds a `model`, or a `circuit` of plain cards with any projected `submodels` beside it, in which
    the pins keep their node numbers. The method is "original" when nothing saves cards. If the requirement was not met,
    `failure` gives the best error reached and what to change, and the figures are those of the best attempt.
    """

    method: str
    reason: str  # one line: why this method's model was kept
    cards_before: int
    cards_after: int | None
    order: int | None = None
    failure: str | None = None

    model: WritableModel | None = None
    circuit: Circuit | None = None
    submodels: tuple[Subcircuit, ...] = ()

    accuracy: Accuracy = Accuracy()
    equations: EquationSize = EquationSize()
    balancing: BalancingSummary = BalancingSummary()
    sources: KeptSources = KeptSources()
    remarks: Remarks = Remarks()
    seconds: dict[str, float] = field(default_factory=dict)  # by stage

    @property
    def cards_saved(self) -> int:
        """`cards_before` less `cards_after`: negative if the result is larger. A `cards_after` of None counts as 0."""
        return self.cards_before - (self.cards_after or 0)

    def with_remarks(self, limits: Iterable[str] = (), warnings: Iterable[Notice] = ()) -> "Outcome":
        """Return a copy with these warnings and `limits` (caveats on the model's use) appended, without repeats."""
        return replace(self, remarks=self.remarks + Remarks(tuple(limits), tuple(warnings)))


def unchanged(circuit: Circuit, reason: str = "") -> Outcome:
    """Return the outcome of not reducing: the circuit itself, with the method "original" and an error of zero."""
    return Outcome("original", reason, circuit.cards, circuit.cards, circuit=circuit, accuracy=EXACT)


def merged(outcomes: Sequence[Outcome]) -> Outcome:
    """Return the figures for a whole whose parts were reduced separately. The result holds no model or cards.

    Cards, orders, sources and seconds add, each error is the largest, and the first failure is that of the whole.
    The reason, and how the error was measured, are those of the part that saved most cards.
    """
    main = max(outcomes, key=lambda each: each.cards_saved)
    return Outcome(
        method=_merged_method(outcomes),
        reason=main.reason,
        cards_before=sum(each.cards_before for each in outcomes),
        cards_after=sum(each.cards_after or 0 for each in outcomes),
        order=_merged_order(outcomes),
        failure=next((each.failure for each in outcomes if each.failure), None),
        accuracy=_merged_accuracy([each.accuracy for each in outcomes], main.accuracy.how),
        balancing=_merged_balancing([each.balancing for each in outcomes]),
        sources=_merged_sources([each.sources for each in outcomes]),
        remarks=sum((each.remarks for each in outcomes), Remarks()),
        seconds=total_seconds(each.seconds for each in outcomes),
    )


def side_by_side(outcomes: Sequence[Outcome]) -> Outcome:
    """Join the outcomes of separately reduced parts into one, which holds all their plain cards and submodels.

    The figures are combined as by `merged`: counts add, and each error is the largest. Nothing is measured again. The
    parts must use the same node numbering, and at least one must hold a `circuit`.
    """
    circuits = [each.circuit for each in outcomes if each.circuit]
    submodels = tuple(model for each in outcomes for model in each.submodels)
    circuit = union(circuits, circuits[0].nodes)
    cards = circuit.cards + sum(len(model.cards) for model in submodels)
    return replace(merged(outcomes), circuit=circuit, submodels=submodels, cards_after=cards)


def total_seconds(timings: Iterable[Mapping[str, float]]) -> dict[str, float]:
    """Add several tables of seconds by stage into one such table."""
    total: dict[str, float] = {}
    for timing in timings:
        for stage, seconds in timing.items():
            total[stage] = total.get(stage, 0.0) + seconds
    return total


def _merged_method(outcomes: Sequence[Outcome]) -> str:
    """Return the method that all reduced parts share, "mixed" if they differ, or "original" if none was reduced."""
    methods = {each.method for each in outcomes} - {"original"}
    if len(methods) > 1:
        return "mixed"
    return methods.pop() if methods else "original"


def _merged_order(outcomes: Sequence[Outcome]) -> int | None:
    """Return the sum of the parts' orders, or None if they have neither states nor projected submodels."""
    order = sum(each.order or 0 for each in outcomes)
    if order or any(each.submodels for each in outcomes):
        return order
    return None


def _merged_accuracy(parts: Sequence[Accuracy], how: str | None) -> Accuracy:
    """Combine the parts' accuracies: the largest error with its frequency, and the largest DC error.

    The whole is passive, or reciprocal, if every part is. `how` becomes its line on how the error was measured.
    """
    worst = max(parts, key=lambda part: part.error or 0.0)
    return Accuracy(
        error=worst.error,
        frequency=worst.frequency,
        dc_error=max(part.dc_error or 0.0 for part in parts),
        passive=all(part.passive for part in parts),
        reciprocal=all(part.reciprocal for part in parts),
        how=how,
    )


def _merged_balancing(parts: Sequence[BalancingSummary]) -> BalancingSummary:
    """Combine the parts' RPRBT figures, of which only the total number of states before truncation is kept.

    The system balanced is called a "projection" if it was one in any part, and else the "circuit". The summary is empty
    if RPRBT ran on no part.
    """
    balanced = [part.balanced for part in parts if part.balanced]
    if not balanced:
        return BalancingSummary()
    states = sum(each.states for each in balanced)
    any_projection = any(each.system == "projection" for each in balanced)
    return BalancingSummary(balanced=Balanced("projection" if any_projection else "circuit", states))


def _merged_sources(parts: Sequence[KeptSources]) -> KeptSources:
    """Return the number of all kept sources, their largest error, and the first part's waveforms that has any."""
    return KeptSources(
        count=sum(part.count for part in parts),
        error=max((part.error for part in parts if part.error is not None), default=None),
        waveforms=next((part.waveforms for part in parts if part.waveforms), None),
    )
