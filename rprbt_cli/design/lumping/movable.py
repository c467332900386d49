"""The terminals that only devices touch, and the edits that move those devices to other nodes."""

import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.design.assembly import Assembly
from rprbt_cli.design.edits import Edits
from rprbt_cli.design.files import FileRoles
from rprbt_cli.design.selection.block import Block
from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.formats.spice.syntax.elements import Element
from rprbt_cli.formats.spice.syntax.spans import FieldSpan

_MOST_NODES = {"m": 4, "q": 4, "j": 3, "z": 3, "d": 2, "r": 3, "c": 3, "l": 2}  # a model's name follows them
_XSPICE_NODE = re.compile(r"[^\s\[\]()~,]+")


def movable_terminals(assembly: Assembly, roles: FileRoles) -> dict[int, list[FieldSpan]]:
    """Map each terminal whose devices may be reconnected to another node to the fields of their cards that name it.

    The keys are the assembly's node numbers. A terminal is left out if it is pinned, probed, ground, or split into
    copies, if it leads to an XSPICE card, or if any card that names it cannot be rewritten.
    """
    deck = assembly.deck
    copies = Counter((assembly.block_of[node], assembly.names[node]) for node in assembly.terminals)
    node_spans: dict[int, list[FieldSpan | None]] = {}  # by the position of the card
    movable = {}
    code_model_nodes = _CodeModelNodes(assembly.blocks)
    for node in assembly.terminals:
        block = assembly.blocks[assembly.block_of[node]]
        name = fold(assembly.names[node])
        is_split = copies[assembly.block_of[node], assembly.names[node]] > 1
        if is_split or name in block.pinned or name in block.observed or deck.is_ground(name):
            continue
        if name in code_model_nodes.of(block.scope):
            continue
        places = []
        for element in block.cards.others_at.get(name, ()):
            position = element.card.position
            if position not in node_spans:
                node_spans[position] = _renamable_nodes(deck, element, roles)
            places += [span for own, span in zip(element.nodes, node_spans[position], strict=True) if fold(own) == name]
        if places and None not in places:
            movable[node] = list(filter(None, places))
    return movable


class _CodeModelNodes:
    """The nodes that lead to an XSPICE card through the pins of calls.

    ngspice writes the outer name into that card, where a name such as `sel[0]` is read as a list of nodes.
    """

    def __init__(self, blocks: Sequence[Block]) -> None:
        self._cards = {block.scope: block.cards for block in blocks}
        self._known: dict[Scope, set[str]] = {}

    def of(self, scope: Scope) -> set[str]:
        """Return the lower-case names of such nodes in a scope."""
        if scope not in self._known:
            self._known[scope] = set()  # for a subcircuit that calls itself
            elements = self._cards[scope].rows.others if scope in self._cards else ()
            self._known[scope] = {fold(node) for element in elements for node in self._at(element)}
        return self._known[scope]

    def _at(self, element: Element) -> list[str]:
        if element.card.kind == "a":
            return _XSPICE_NODE.findall(" ".join(element.card.fields[1:]))
        inner = self.of(element.subcircuit) if element.subcircuit else None
        if not element.subcircuit or not inner:
            return []
        return [node for node, pin in zip(element.nodes, element.subcircuit.pins, strict=False) if fold(pin) in inner]


def _renamable_nodes(deck: Deck, element: Element, roles: FileRoles) -> list[FieldSpan | None]:
    """Return for each of `element.nodes` its place in the deck's text, or None if it must not be renamed.

    It must not if the field may be a model's name, if it stands in brackets, if the card is no X card or known kind of
    device, or if the file may not be rewritten.
    """
    card = element.card
    spans: list[FieldSpan | None] = [None] * len(element.nodes)
    count = len(element.nodes) if card.kind == "x" else _MOST_NODES.get(card.kind, 0)
    if count and roles.may_edit(card.position):
        written = zip(element.nodes[:count], card.fields[1:], deck.spans(card)[1:], strict=False)
        for place, (node, field, span) in enumerate(written):
            if node != field:  # as when the nodes stand in brackets
                break
            spans[place] = span
    return spans


def move_terminals(assembly: Assembly, movable: Mapping[int, Sequence[FieldSpan]], target: NDArray) -> Edits:
    """Return the edits that reconnect the devices at each node i to node target[i], by renaming it on their cards.

    `movable` gives the fields that name each node. Nothing else on a line changes.
    """
    renamings: dict[int, list[tuple[FieldSpan, str]]] = defaultdict(list)  # by the position of the line
    for node in np.flatnonzero(target != np.arange(len(target))).tolist():
        name = assembly.node_name(assembly.block_of[node], target[node])
        for span in movable.get(node, ()):
            renamings[span.position].append((span, name))
    replaced = {}
    for position, on_line in renamings.items():
        line = assembly.deck.line_at(position)
        for span, name in sorted(on_line, reverse=True):
            line = line[: span.start] + name + line[span.end :]
        replaced[position] = line
    return Edits(replaced=replaced)
