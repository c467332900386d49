"""The cards of a model, before they have names."""

from dataclasses import dataclass
from typing import NamedTuple

from rprbt_cli.circuit.elements import Circuit
from rprbt_cli.circuit.graph import Forest
from rprbt_cli.circuit.parts import rows

NODE_FIELDS = {"K": 0, "F": 2, "H": 2}  # in a Subcircuit, the fields after so many nodes name other cards

Node = int | str
SourceValue = tuple[str | float, ...]  # the fields after the nodes, as ("DC", 1.0, "PWL(", 0.0, 1.0, ")")


class SourceCard(NamedTuple):
    """An independent V or I card."""

    kind: str
    nodes: tuple[Node, Node]
    value: SourceValue


@dataclass(frozen=True)
class Subcircuit:
    """The inside of a SPICE subcircuit: cards as (kind, nodes and control names, value).

    A node is an int for the circuit node of a pin (0 is ground) or a str for a node of the model's own. Element
    names are the kind followed by the card's 1-based position; an F or H card names its V card that way.
    """

    cards: tuple[tuple[str, tuple[Node, ...], float], ...]
    sources: tuple[SourceCard, ...] = ()

    @property
    def size(self) -> int:
        """The number of cards that are written."""
        return len(self.cards) + len(self.sources)


def as_subcircuit(circuit: Circuit, pins: set[int]) -> Subcircuit:
    """Return the cards of a circuit at rest. Shorts that close a loop are left out, since it would have no solution."""
    circuit.require_no_series_resistances("writing plain cards")

    def node(number: int) -> Node:
        return number if number in pins or not number else f"n{number}"

    groups = {"L": circuit.inductors, "R": circuit.resistors, "C": circuit.capacitors}
    cards = [(kind, (node(a), node(b)), value) for kind, group in groups.items() for a, b, value in rows(group)]
    forest = Forest()
    cards += [("V", (node(a), node(b)), 0.0) for a, b, _ in rows(circuit.shorts) if forest.join(a, b)]
    cards += [("K", (f"L{a + 1}", f"L{b + 1}"), k) for a, b, k in rows(circuit.couplings)]
    return Subcircuit(tuple(cards))
