"""Estimate the admittance that a device shows at each of its nodes, from its card alone.

The figures are those of a middling CMOS process. They need be right only within a small factor, since they choose
which terminals merge and never become a value in the netlist.
"""

import re
from collections.abc import Sequence
from typing import NamedTuple

from rprbt_cli.design.lumping.branches import untaken_branches
from rprbt_cli.design.selection.block import Block
from rprbt_cli.design.uses.scope_cards import ScopeCards
from rprbt_cli.errors import InputError
from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.formats.spice.evaluate.binding import bind
from rprbt_cli.formats.spice.evaluate.parameters import Parameters
from rprbt_cli.formats.spice.evaluate.values import element_value
from rprbt_cli.formats.spice.syntax.cards import fold, split_assignments, unbracket
from rprbt_cli.formats.spice.syntax.elements import Element

CHANNEL_SIEMENS = 50e-6  # for each square of W/L
OXIDE_FARADS_PER_AREA = 1e-2  # F/m² under a gate
EDGE_FARADS_PER_WIDTH = 1e-9  # F/m: overlap and junction
BODY_EFFECT = 0.2  # a volt on the bulk does what this many do on the gate
JUNCTION_SIEMENS = 0.04  # of a forward junction at 1 mA; the bias is not known
JUNCTION_FARADS = 1e-12  # of a diode, or a bipolar or junction transistor
CURRENT_GAIN = 50  # a base draws this much less than its emitter
UNKNOWN_SIEMENS = 1.0  # at a drop of 3%, an unknown device moves only across 30 mΩ
LONGEST_CHANNEL = 1e-2  # metres; a longer one was given in microns, for a `scale` in a library that was not found
MOST_CALL_DEPTH = 4  # calls within calls; anything deeper is a block, not a device

_TRANSISTOR_NAME = re.compile(r"fet|mos|[np]ch(?![a-z])")


class NodeAdmittance(NamedTuple):
    """The admittance `siemens` + jω `farads`. `sensitivity` is how much the node's voltage matters, from 0 to 1."""

    siemens: float
    farads: float = 0.0
    sensitivity: float = 1.0

    def times(self, copies: float) -> "NodeAdmittance":
        """Return the admittance of so many copies in parallel."""
        return NodeAdmittance(self.siemens * copies, self.farads * copies, self.sensitivity)

    def plus(self, other: "NodeAdmittance") -> "NodeAdmittance":
        """Return this admittance in parallel with another, with the larger sensitivity."""
        sensitivity = max(self.sensitivity, other.sensitivity)
        return NodeAdmittance(self.siemens + other.siemens, self.farads + other.farads, sensitivity)


_UNCONNECTED = NodeAdmittance(0.0, 0.0, 0.0)
_SENSES_ONLY = NodeAdmittance(0.0)
_UNKNOWN = NodeAdmittance(UNKNOWN_SIEMENS)


class AdmittanceEstimator:
    """Estimates roughly, from its card alone, the admittance that a device shows at each of its nodes.

    At a pin of a subcircuit call it is the sum over the cards at that pin. Like devices are estimated only once.
    """

    def __init__(self, deck: Deck, blocks: Sequence[Block]) -> None:
        self._deck = deck
        self._cards = {block.scope: block.cards for block in blocks}
        self._parameters: dict[Scope, Parameters] = {}
        self._known: dict[tuple, list[NodeAdmittance]] = {}

    def at_nodes(self, element: Element, scope: Scope) -> list[NodeAdmittance]:
        """Return the admittance at each of `element.nodes`, with the default parameters of the `scope` it is in."""
        if scope not in self._parameters:
            self._parameters[scope] = Parameters(self._deck, scope)
        return self._estimate(element, self._parameters[scope], 0)

    def _estimate(self, element: Element, parameters: Parameters, depth: int) -> list[NodeAdmittance]:
        """Return the admittance at each node of a card, with UNKNOWN_SIEMENS wherever it cannot be estimated.

        `depth` counts the subcircuit calls that have been entered to reach the card.
        """
        count = len(element.nodes)
        assignments = (field for field in element.card.fields if "=" in field)
        key = (parameters, element.card.kind, element.kind, count, model_name(element), *element.fields, *assignments)
        if key not in self._known:
            try:
                if element.subcircuit:
                    found = self._at_pins(element, parameters, depth)
                else:
                    found = _primitive_admittances(element, parameters)
            except InputError:  # the simulator may still know the value
                found = []
            self._known[key] = (found + [_UNKNOWN] * count)[:count]
        return self._known[key]

    def _at_pins(self, call: Element, caller: Parameters, depth: int) -> list[NodeAdmittance]:
        """Return the admittance at each pin of an X card, from the cards inside, times its `m=`.

        `caller` are the parameters of the scope that holds the card, and `depth` counts the calls entered so far. The
        list is empty if the subcircuit is unknown, incomplete, empty, or nested too deep.
        """
        scope = call.subcircuit
        if scope not in self._cards or depth == MOST_CALL_DEPTH or scope.missing:
            return []
        cards = self._cards[scope]
        copies, inner = bind(call, scope, caller)
        if not cards.others_at and not len(cards.rows):  # a black box, to be replaced by the real thing
            return []
        return [self._at_node(cards, fold(pin), inner, depth + 1).times(copies) for pin in scope.pins]

    def _at_node(self, cards: ScopeCards, node: str, parameters: Parameters, depth: int) -> NodeAdmittance:
        """Return the summed admittance of all of a subcircuit's `cards` at the node with this lower-case name.

        Of the branches of an `.if`, only the one that is taken counts.
        """
        untaken = untaken_branches(cards.scope, parameters)
        total = _UNCONNECTED
        for element in cards.others_at.get(node, ()):
            if any(start < element.card.position < end for start, end in untaken):
                continue
            for own, admittance in zip(element.nodes, self._estimate(element, parameters, depth), strict=True):
                if fold(own) == node:
                    total = total.plus(admittance)
        rows = cards.rows
        at_node = cards.count_ends_at({node}) == 1
        for start, end in untaken:
            at_node &= (rows.position < start) | (rows.position > end)
        for kind in "rcl":
            for value in rows.value[rows.of(kind) & at_node].tolist():
                total = total.plus(_of_passive(kind, value))
        return total


def model_name(element: Element) -> str:
    """Return the lower-case name of a device's model or subcircuit, as far as the card shows it, or else ""."""
    if element.subcircuit:
        return fold(element.subcircuit.name)
    names = element.fields or element.nodes
    return fold(names[-1]) if names else ""


def _primitive_admittances(element: Element, parameters: Parameters) -> list[NodeAdmittance]:
    """Return the estimated admittances at the nodes of a card that is no subcircuit call, in the card's order.

    The list covers only the leading nodes whose role is known. It is empty for a kind of device that is not known.
    """
    card = element.card
    assignments = split_assignments(unbracket(card.fields[1:]))[1]

    def value(name: str, default: float = 1.0) -> float:
        """Return the magnitude of the card's field `name=`, or the default if it has none."""
        return abs(parameters.value(assignments[name], card.where)) if name in assignments else default

    if element.kind in ("r", "c", "l"):
        return [_of_passive(element.kind, element_value(element, parameters))] * 2
    if element.kind in ("e", "g"):
        return [_UNKNOWN, _UNKNOWN, _SENSES_ONLY, _SENSES_ONLY]
    if _is_mosfet(element) and value("w", 0) and value("l", 0):
        scale = parameters.option("scale", 1.0)
        if value("l") * scale > LONGEST_CHANNEL:
            scale *= 1e-6
        copies = value("m")
        if card.kind == "n":  # a compiled model has its own count; on a call, `mult` may only scale mismatch
            copies *= value("mult")
        return [each.times(copies) for each in _of_mosfet(value("w") * scale, value("l") * scale)]
    return [each.times(value("m") * max(value("area"), 1)) for each in _of_junction_device(card.kind)]


def _is_mosfet(element: Element) -> bool:
    """Tell whether a card is a MOSFET with drain, gate, source and bulk.

    It is an M card with at least four nodes, or an N or X card with four whose model is named like nfet, pmos or nch.
    """
    kind = element.card.kind
    count = len(element.nodes)
    if kind == "m":
        return count >= 5  # the model's name counts; a power transistor has three nodes
    return (kind, count) in (("n", 5), ("x", 4)) and bool(_TRANSISTOR_NAME.search(model_name(element)))


def _of_mosfet(width: float, length: float) -> list[NodeAdmittance]:
    """Return the estimated admittances at drain, gate, source and bulk.

    `width` and `length` are in metres, and the width is that of all `nf` fingers together.
    """
    edge_farads = EDGE_FARADS_PER_WIDTH * width
    channel = NodeAdmittance(CHANNEL_SIEMENS * width / length, edge_farads)
    gate = NodeAdmittance(0.0, OXIDE_FARADS_PER_AREA * width * length + edge_farads / 2)
    bulk = NodeAdmittance(0.0, edge_farads, BODY_EFFECT)
    return [channel, gate, channel, bulk]


def _of_junction_device(kind: str) -> list[NodeAdmittance]:
    """Return typical admittances at the nodes of a diode, bipolar transistor, JFET or MESFET.

    `kind` is the card's letter: d, q, j or z. For any other the list is empty.
    """
    forward = NodeAdmittance(JUNCTION_SIEMENS, JUNCTION_FARADS)
    if kind == "d":
        return [forward, forward]
    if kind == "q":
        return [forward, NodeAdmittance(JUNCTION_SIEMENS / CURRENT_GAIN, JUNCTION_FARADS), forward]
    if kind in ("j", "z"):
        return [forward, NodeAdmittance(0.0, JUNCTION_FARADS), forward]
    return []


def _of_passive(kind: str, value: float) -> NodeAdmittance:
    """Return the admittance at an end of an R, C or L, whose `kind` is r, c or l, with its value in SI units.

    An inductor, or a resistor near zero, counts as the large conductance UNKNOWN_SIEMENS.
    """
    if kind == "c":
        return NodeAdmittance(0.0, abs(value))
    if kind == "r" and value:
        return NodeAdmittance(min(1 / abs(value), UNKNOWN_SIEMENS))
    return _UNKNOWN
