"""What a reduction returns, whatever the method."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, Protocol

from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Circuit
from rprbt_cli.circuit.parts import union
from rprbt_cli.circuit.subcircuit import Subcircuit
from rprbt_cli.verify.verifier import Curves, Verification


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
class RiccatiSummary:
    steps: int
    residual: float
    converged: bool


@dataclass(frozen=True)
class Balanced:
    """What RPRBT balanced: the "circuit" itself, or a "projection" of it that is true only in the band."""

    system: Literal["circuit", "projection"]
    states: int


@dataclass(frozen=True)
class Waveforms:
    """What the sources cause at the outputs, for plots. The arrays are shaped (times, outputs)."""

    names: tuple[str, ...]
    times: NDArray
    original: NDArray
    reduced: NDArray


@dataclass(frozen=True)
class Projection:
    """The best model that one method of projection found, if any, before it is confirmed and realised."""

    verification: Verification | None
    hankel_values: tuple[float, ...] | None = None
    riccati: RiccatiSummary | None = None
    balanced: Balanced | None = None
    stopped: str | None = None  # why the Riccati iteration ended before its models were good enough
    broke_down: bool = False
    method: str = "rprbt"
    path: str | None = None
    reason: str = "as asked"


@dataclass(frozen=True)
class Outcome:
    """The result of a reduction. Fields that do not apply to the method are None.

    On success it holds a `model`, or a `circuit` of plain cards with any projected `submodels` beside it, in which
    the pins keep their node numbers. The method is "original" when nothing saves cards. If the requirement was not met,
    `failure` gives the best error reached and what to change, and the figures are those of the best attempt.
    """

    method: str
    reason: str  # one line: why this method's model was kept
    cards_before: int
    cards_after: int | None
    model: WritableModel | None = None
    circuit: Circuit | None = None
    submodels: tuple[Subcircuit, ...] = ()
    failure: str | None = None
    path: str | None = None
    index: int | None = None
    unknowns: int | None = None
    order: int | None = None
    error: float | None = None
    error_frequency: float | None = None
    dc_error: float | None = None
    passive: bool | None = None
    reciprocal: bool | None = None
    verification: str | None = None  # one line: how the error was measured
    hankel_values: tuple[float, ...] | None = None
    riccati: RiccatiSummary | None = None
    balanced: Balanced | None = None
    curves: Curves | None = None
    sources_kept: int = 0
    source_error: float | None = None  # of what the sources deliver, relative to the largest swing
    waveforms: Waveforms | None = None
    grounded_couplings: tuple[int, float] = (0, 0.0)  # how many, and the largest in farads
    left_alone: dict[str, int] = field(default_factory=dict)  # R, L, C and K cards of a design, by reason
    limits: tuple[str, ...] = ()  # what a user of the model must know; the summary and the file's header say it
    seconds: dict[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()


def unchanged(circuit: Circuit, reason: str = "") -> Outcome:
    """Return the circuit as its own exact model."""
    outcome = Outcome("original", reason, circuit.cards, circuit.cards, circuit=circuit, verification="exact")
    return replace(outcome, error=0.0, dc_error=0.0, passive=True, reciprocal=True)


def side_by_side(outcomes: Sequence[Outcome]) -> Outcome:
    """Join results on one numbering of nodes: all their cards, the largest errors, and the sum of the orders."""
    circuits = [outcome.circuit for outcome in outcomes if outcome.circuit]
    circuit, submodels = union(circuits, circuits[0].nodes), tuple(m for each in outcomes for m in each.submodels)
    worst = max(outcomes, key=lambda outcome: outcome.error or 0.0)
    methods = {outcome.method for outcome in outcomes} - {"original"}
    return replace(
        unchanged(circuit),
        method=methods.pop() if len(methods) == 1 else "mixed",
        cards_after=circuit.cards + sum(len(model.cards) for model in submodels),
        submodels=submodels,
        order=sum(outcome.order or 0 for outcome in outcomes) if submodels else None,
        balanced=_all_balanced([outcome.balanced for outcome in outcomes if outcome.balanced]),
        error=worst.error,
        error_frequency=worst.error_frequency,
        dc_error=max(outcome.dc_error or 0.0 for outcome in outcomes),
        passive=all(outcome.passive for outcome in outcomes),
        reciprocal=all(outcome.reciprocal for outcome in outcomes),
        verification=None,
        sources_kept=sum(outcome.sources_kept for outcome in outcomes),
        source_error=max((each.source_error for each in outcomes if each.source_error is not None), default=None),
        waveforms=next((outcome.waveforms for outcome in outcomes if outcome.waveforms), None),
        grounded_couplings=(
            sum(each.grounded_couplings[0] for each in outcomes),
            max(each.grounded_couplings[1] for each in outcomes),
        ),
        limits=tuple(dict.fromkeys(limit for outcome in outcomes for limit in outcome.limits)),
        warnings=tuple(dict.fromkeys(warning for outcome in outcomes for warning in outcome.warnings)),
    )


def _all_balanced(pieces: list[Balanced]) -> Balanced | None:
    """Return the sum of the pieces' states, as a projection if any piece was one."""
    if not pieces:
        return None
    projected = any(piece.system == "projection" for piece in pieces)
    return Balanced("projection" if projected else "circuit", sum(piece.states for piece in pieces))
