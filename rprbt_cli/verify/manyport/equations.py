"""The equations of a circuit and of the projected models beside it, ready for terminations at its ports."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches, Circuit, Controlled, joined
from rprbt_cli.circuit.graph import components, reference_labels
from rprbt_cli.circuit.parts import from_rows
from rprbt_cli.circuit.subcircuit import Node, Subcircuit
from rprbt_cli.linalg.pencil import Pencil
from rprbt_cli.mna.stamps import stamp_elements

LEAKAGE = 1e-13  # of each inductance, and not coupled; it keeps a loop of inductors with k = 1 solvable
NO_MODELS = Subcircuit(())


@dataclass(frozen=True)
class PortEquations:
    """A circuit's equations before its ports are terminated, in three parts on the same node numbers.

    `pencil` is sE − A of all R, L, C and K, and `ports` has the two nodes of each port. The G cards of any projected
    models are kept apart in `transconductances`, as they are not symmetric.
    """

    pencil: Pencil
    ports: Branches
    transconductances: Controlled


def equations(circuit: Circuit, ports: NDArray, models: Subcircuit = NO_MODELS) -> PortEquations:
    """Return the equations of the circuit together with the cards of `models`, whose integer nodes are the circuit's.

    `ports` has a pair of nodes in each row. Shorted nodes are one unknown. In each part that floats even with its ports
    terminated, one node is held at zero.
    """
    circuit, (outputs, controls) = _with_models(circuit, models)
    port_branches = Branches.of(ports[:, 0], ports[:, 1], np.ones(len(ports)))
    capacitors = circuit.capacitors.take(circuit.capacitors.value != 0)
    paths = circuit.shorts, circuit.resistors, capacitors, circuit.inductors, outputs, port_branches
    label = reference_labels(components(circuit.nodes, circuit.shorts), components(circuit.nodes, *paths))
    pencil = stamp_elements(_with_leakage(circuit), label).pencil()
    transconductances = Controlled(outputs.renumbered(label), controls.renumbered(label))
    return PortEquations(pencil, port_branches.renumbered(label), transconductances)


def _with_leakage(circuit: Circuit) -> Circuit:
    """Return the circuit with each self inductance raised by the share LEAKAGE, and the mutual inductances unchanged.

    That keeps a loop of inductors with k = 1 solvable.
    """
    inductors = replace(circuit.inductors, value=circuit.inductors.value * (1 + LEAKAGE))
    couplings = replace(circuit.couplings, value=circuit.couplings.value / (1 + LEAKAGE))
    return replace(circuit, inductors=inductors, couplings=couplings)


def _with_models(circuit: Circuit, models: Subcircuit) -> tuple[Circuit, Controlled]:
    """Return the circuit with the R, C and zero-volt V cards of `models` added, and separately their G cards.

    The models' inner nodes are numbered after the circuit's. Raises ValueError for any other kind of card.
    """
    inner: dict[str, int] = {}

    def number(node: Node) -> int:
        """Return a node's number: an integer is a node of the circuit already, and a name gets a new number once."""
        return inner.setdefault(node, circuit.nodes + len(inner)) if isinstance(node, str) else node

    rows: dict[str, list[tuple[int, int, float]]] = {"R": [], "C": [], "V": [], "G": []}
    controls = []
    for kind, nodes, value in models.cards:
        if kind not in rows:
            raise ValueError(f"a model's {kind} card cannot be stamped")
        rows[kind].append((number(nodes[0]), number(nodes[1]), value))
        if kind == "G":
            controls.append((number(nodes[2]), number(nodes[3]), 1.0))
    whole = replace(
        circuit,
        nodes=circuit.nodes + len(inner),
        resistors=joined([circuit.resistors, from_rows(rows["R"])]),
        capacitors=joined([circuit.capacitors, from_rows(rows["C"])]),
        shorts=joined([circuit.shorts, from_rows(rows["V"])]),
    )
    return whole, Controlled(from_rows(rows["G"]), from_rows(controls))
