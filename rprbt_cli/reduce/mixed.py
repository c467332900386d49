"""Results in which plain cards and projected submodels stand side by side: join, verify and present them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Circuit
from rprbt_cli.circuit.parts import renumbered, touching
from rprbt_cli.circuit.subcircuit import Node, Subcircuit, as_subcircuit
from rprbt_cli.errors import InputError
from rprbt_cli.linalg.lu import Unsolvable
from rprbt_cli.mna.terminals import form_signature
from rprbt_cli.reduce.outcome import Outcome, side_by_side
from rprbt_cli.reduce.pieces import Pieces
from rprbt_cli.support.wording import count
from rprbt_cli.verify.budget import SAMPLED_SHARE, ErrorBudget
from rprbt_cli.verify.manyport.equations import equations
from rprbt_cli.verify.manyport.measure import how_measured, measure
from rprbt_cli.verify.manyport.terminated import Terminated

NEAR_DC_HERTZ = 1e-12  # stands for 0, where a node without a resistor has no voltage
MAX_CONDITION = 1e13  # a larger condition number leaves fewer than three digits


def as_submodel(outcome: Outcome, nodes: int) -> Outcome:
    """Return the outcome with its projected `model` turned into cards, as the only entry of `submodels`.

    Its `circuit` becomes an empty one with `nodes` nodes, so that it can be joined to outcomes of plain cards. An
    outcome without a model is returned as it is.
    """
    if outcome.model is None:
        return outcome
    return replace(outcome, model=None, circuit=Circuit(nodes), submodels=(outcome.model.subcircuit(),))


def renumbered_outcome(outcome: Outcome, number: NDArray, nodes: int) -> Outcome:
    """Return the outcome with each node n of its cards and submodels renumbered to number[n].

    `nodes` is the number of nodes of the circuit, usually a larger one, that the new numbers belong to.
    """
    circuit = renumbered(outcome.circuit, number, nodes) if outcome.circuit else None
    submodels = tuple(_renumbered_model(model, number) for model in outcome.submodels)
    return replace(outcome, circuit=circuit, submodels=submodels)


def _renumbered_model(model: Subcircuit, number: NDArray) -> Subcircuit:
    """Return the model with each pin n renumbered to number[n]. Its inner nodes have names, and keep them."""

    def renumber(node: Node) -> Node:
        """Return a pin's new number, or an inner node's name as it is."""
        return int(number[node]) if isinstance(node, int) else node

    return Subcircuit(tuple((kind, tuple(map(renumber, ends)), value) for kind, ends, value in model.cards))


def concatenated(models: Sequence[Subcircuit]) -> Subcircuit:
    """Return one subcircuit with the cards of all the models. Pins stay shared, and inner nodes get a prefix by model.

    Only the first model may have K cards: they refer to inductors by position in the list, which shifts for the others.
    """
    cards = []
    for number, model in enumerate(models):
        for kind, fields, value in model.cards:
            if kind != "K":
                fields = tuple(node if isinstance(node, int) else f"p{number}_{node}" for node in fields)
            cards.append((kind, fields, value))
    return Subcircuit(tuple(cards))


def verified(outcome: Outcome, original: Circuit, ports: NDArray, budget: ErrorBudget) -> Outcome:
    """Measure the cards and submodels of one part, as they will be written, against the original.

    Returns the outcome with those figures, and with a `failure` if they miss the tolerance.
    """
    assert outcome.circuit is not None
    one_part = np.zeros(len(ports), int)
    resonant = len(original.inductors) > 0
    errors = measure(original, outcome.circuit, ports, one_part, budget, resonant, concatenated(outcome.submodels))
    sampled = _finite_or_none(errors.error[0])
    failure = None
    if sampled is None:
        failure = "the projected pieces have too many sharp resonances to verify together; use --method eliminate"
    elif sampled > budget.sampled_limit:
        failure = (
            f"the projected pieces together reach an error of {sampled:.2g}, not {budget.target:g}; "
            "raise --tol or --order, or use --method auto"
        )
    accuracy = replace(
        outcome.accuracy,
        error=None if sampled is None else sampled / SAMPLED_SHARE,  # with what may lie between the samples
        frequency=_finite_or_none(errors.frequency[0]),
        dc_error=_finite_or_none(errors.dc_error[0]),
        how=None,
    )
    return replace(outcome, reason="", failure=failure, accuracy=accuracy)


def _finite_or_none(figure: float) -> float | None:
    """Return the figure as a float, or None if it is infinite or NaN."""
    return float(figure) if np.isfinite(figure) else None


def with_projected_parts(base: Outcome, pieces: Pieces, projected: dict[int, Outcome]) -> Outcome:
    """Return the whole circuit's outcome, in which the parts in `projected` replace their plain cards in `base`.

    `base` is the whole circuit after elimination, or unreduced. `projected` maps a part's label in `pieces.part` to its
    verified outcome. Parts share only ground, so the error is the largest of theirs and is not measured again.
    """
    assert base.circuit is not None
    rest = touching(base.circuit, ~np.isin(pieces.part, [0, *projected]))
    parts = [projected[part] for part in sorted(projected)]
    if rest.cards or any(part.circuit and part.circuit.cards for part in parts):
        parts.insert(0, replace(base, circuit=rest))
    whole = side_by_side(parts)
    assert whole.circuit is not None
    port_counts = np.bincount(pieces.part[pieces.ports.max(axis=1)])
    return replace(
        whole,
        reason=f"{count(len(whole.submodels), 'projected model')} beside {count(whole.circuit.cards, 'plain card')}",
        cards_before=base.cards_before,
        accuracy=replace(whole.accuracy, how=how_measured(port_counts, len(whole.circuit.inductors) > 0)),
    )


def as_one_model(outcome: Outcome, ports: NDArray, pins: NDArray) -> Outcome:
    """Return the outcome with its plain cards and projected submodels wrapped in one `MixedModel`, as its `model`.

    `pins` are the nodes that the written subcircuit exposes. An outcome without submodels is returned as it is.
    """
    if not outcome.circuit or not outcome.submodels:
        return outcome
    model = MixedModel(outcome.circuit, concatenated(outcome.submodels), ports, {0, *pins.tolist()})
    return replace(outcome, model=model, circuit=None, submodels=())


@dataclass(frozen=True, eq=False)
class MixedModel:
    """The plain cards of `circuit` and the projected `models` beside them, as one model at `ports`."""

    circuit: Circuit
    models: Subcircuit
    ports: NDArray
    pins: set[int]

    def parameters(self, frequencies: NDArray, kind: str = "s", z0: float = 50.0) -> NDArray:
        """Return S, Z, Y or H, as `kind` says, at each frequency in hertz, shaped (frequencies, ports, ports).

        S is solved for with every port terminated in z0 ohms. The others are outputs · inputs⁻¹, where each port's
        input and output are its rows of the voltages z0 (I + S) and the currents I − S. Raises InputError where the
        matrix does not exist.
        """
        S = self._scattering(frequencies, z0)
        if kind == "s":
            return S
        one = np.eye(len(self.ports))
        by_current = form_signature(kind, len(one))[:, None] > 0
        if (np.linalg.cond(np.where(by_current, one - S, one + S)) > MAX_CONDITION).any():
            raise InputError(
                f"{kind.upper()} parameters do not exist here: a port is open or shorted; use --parameter s"
            )
        voltages = z0 * (one + S)
        currents = one - S
        inputs = np.where(by_current, currents, voltages)
        outputs = np.where(by_current, voltages, currents)
        return outputs @ np.linalg.inv(inputs)

    def arrays(self) -> dict[str, NDArray]:
        """Raise InputError, since such a model has no state-space matrices."""
        raise InputError("a model that is partly plain cards has no state-space matrices; add --style sources")

    def subcircuit(self) -> Subcircuit:
        """Return the plain cards and those of the projected models together."""
        return concatenated([as_subcircuit(self.circuit, self.pins), self.models])

    def _scattering(self, frequencies: NDArray, z0: float) -> NDArray:
        """Return S at each frequency in hertz, by solving the circuit with every port terminated in z0."""
        terminated = Terminated(equations(self.circuit, self.ports, self.models))
        one = np.eye(len(self.ports), dtype=complex)
        try:
            return np.array([terminated.at(max(f, NEAR_DC_HERTZ), z0).transmit(one) - one for f in frequencies])
        except Unsolvable:
            raise InputError("the model is singular at one of the frequencies; change --points") from None
