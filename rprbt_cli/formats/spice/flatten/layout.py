"""Number the nodes and elements of one scope. What every instance of it shares is worked out here, once."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.errors import InputError
from rprbt_cli.formats.spice.deck import GROUND_NAMES, Deck, Scope
from rprbt_cli.formats.spice.dialects import Notes
from rprbt_cli.formats.spice.flatten.rows import Row, rows_of, table_of, with_default_loss
from rprbt_cli.formats.spice.flatten.stack import Stack
from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.formats.spice.syntax.elements import NOT_IN_A_NODE, Element
from rprbt_cli.formats.spice.syntax.names import Names
from rprbt_cli.support.wording import shown

REFERS_TO = {"k": "l", "F": "v", "H": "v"}  # the kinds of rows that name elements, and the kind that they name


@dataclass(frozen=True)
class Call:
    element: Element
    nodes: NDArray


class Layout:
    """A scope's rows: those of its table, then those of `cards`, whose values depend on the instance.

    `rows[kind]` lists the rows of a kind in the order of the text. A local node number indexes `nodes`. Each node is
    among `pins`, `grounds`, `globals` (by number, with its folded name) or `inner` (in order of appearance).
    """

    def __init__(self, deck: Deck, scope: Scope, elements: list[Element], notes: Notes) -> None:
        self.scope = scope
        self._deck = deck
        self._notes = notes
        elements = with_default_loss(elements, notes)
        self.cards: list[tuple[Row, Element]] = [(row, element) for element in elements for row in rows_of(element)]
        self.stack = Stack(scope.table, table_of(self.cards))
        self.rows = self._rows_by_kind()
        self._referred = self._resolve_references()
        self._number_nodes([element for element in elements if element.kind == "x"])

    def ends(self, kind: str) -> tuple[NDArray, NDArray]:
        """Return the local nodes of the rows of a kind. If they name elements, count those within their own kind."""
        if kind in REFERS_TO:
            a, b = self.stack.reference_ends(self.rows[kind])
            return self._referred[a], self._referred[b]
        a, b = self.stack.node_ends(self.rows[kind])
        return self._node_number[a], self._node_number[b]

    def where(self, row: int) -> str:
        return self._deck.locate(self._position(row))

    def _position(self, row: int) -> int:
        return int(self.stack.positions(np.array([row]))[0])

    def _error(self, row: int, message: str) -> InputError:
        name = self.stack.names(np.array([row]))[0].partition(" ")[0]
        return InputError(f"{shown(name)}: {message}", self.where(row))

    def _rows_by_kind(self) -> dict[str, NDArray]:
        kinds = self.stack.all_kinds()
        codes = np.flatnonzero(np.bincount(kinds)).tolist()
        return {chr(code): self.stack.in_text_order(np.flatnonzero(kinds == code).astype(np.int32)) for code in codes}

    def _resolve_references(self) -> NDArray:
        """Return, for each name that a row refers to, the place of that element among those of its kind."""
        count = len(self.stack)
        references = self.stack.references()
        first = self.stack.stored.name.followed_by(self.stack.added.name, references).first_occurrences()
        self._refuse_repeated_names(first[:count])
        if not len(references):
            return np.zeros(0, np.int32)
        self._check_references(references, first[count:])
        place = np.zeros(count, np.int32)
        for kind in self.rows.keys() & REFERS_TO.values():
            place[self.rows[kind]] = np.arange(len(self.rows[kind]))
        return place[first[count:]]

    def _refuse_repeated_names(self, first: NDArray) -> None:
        """`first[j]` is the first row that has the name of row j."""
        repeats = np.flatnonzero(first != np.arange(len(first), dtype=np.int32))
        if not len(repeats):
            return
        second_use = np.maximum(self.stack.positions(repeats), self.stack.positions(first[repeats]))
        row = int(repeats[np.argmin(second_use)])
        earlier, later = sorted((row, int(first[row])), key=self._position)
        raise self._error(later, f"this name is also used at {self.where(earlier)}; rename one of them")

    def _check_references(self, references: Names, named_row: NDArray) -> None:
        """Refuse a name that is no element of the right kind. Its `named_row` lies beyond the last if it is none."""
        count = len(self.stack)
        rows = np.sort(np.concatenate([self.rows[kind] for kind in self.rows.keys() & REFERS_TO.keys()]))
        is_coupling = self.stack.kinds(rows) == ord("k")
        expected = np.where(is_coupling, ord("l"), ord("v"))
        a, b = self.stack.reference_ends(rows)
        for ends in (a, b):
            target = named_row[ends]
            wrong = np.flatnonzero((target >= count) | (self.stack.kinds(np.minimum(target, count - 1)) != expected))
            if len(wrong):
                j = wrong[0]
                what = "an inductor" if is_coupling[j] else "a V source"
                raise self._error(
                    rows[j], f"{shown(references[ends[j]])} is not {what} of this circuit; check the name"
                )
        to_itself = rows[is_coupling & (named_row[a] == named_row[b])]
        if len(to_itself):
            raise self._error(to_itself[0], "couples an inductor to itself; name two different inductors")

    def _number_nodes(self, calls: list[Element]) -> None:
        """Set `nodes`, `pins`, `calls`, `grounds`, `globals` and `inner`."""
        stored = self.stack.stored.nodes
        added = self.stack.added.nodes
        listed = Names.of([*self.scope.pins, *(node for call in calls for node in call.nodes)])
        self.nodes, number = stored.followed_by(added, listed).distinct()
        aliases = self._numeral_aliases()
        for alias, node in aliases.items():
            number[number == alias] = node
        self._node_number = number

        first_pin = len(stored) + len(added)
        first_call = first_pin + len(self.scope.pins)
        self.pins = number[first_pin:first_call].copy()
        call_nodes = number[first_call:].copy()
        call_ends = np.cumsum([len(call.nodes) for call in calls], dtype=int)
        self.calls = [Call(call, nodes) for call, nodes in zip(calls, np.split(call_nodes, call_ends), strict=False)]

        first_use = self._first_uses(calls, call_nodes)
        self._find_outer_nodes(first_use)
        first_use[[*self.pins.tolist(), *self.grounds, *self.globals, *aliases]] = -1
        self.inner = np.argsort(first_use, kind="stable")[np.count_nonzero(first_use < 0) :].astype(np.int32)
        self._check_pins()

    def _first_uses(self, calls: list[Element], call_nodes: NDArray) -> NDArray:
        """Return twice the position of the first card at each node, plus one if the node is that card's second."""
        first_use = np.full(len(self.nodes), np.iinfo(np.int32).max, np.int32)
        for kind in self.rows.keys() - REFERS_TO.keys():
            a, b = self.ends(kind)
            doubled = 2 * self.stack.positions(self.rows[kind])
            np.minimum.at(first_use, a, doubled)
            np.minimum.at(first_use, b, doubled + 1)
        doubled = np.array([2 * call.card.position for call in calls], np.int32)
        counts = np.array([len(call.nodes) for call in calls], int)
        np.minimum.at(first_use, call_nodes, np.repeat(doubled, counts))
        return first_use

    def _find_outer_nodes(self, first_use: NDArray) -> None:
        """Set `grounds` and `globals`."""
        deck = self._deck
        wanted = [*GROUND_NAMES, *deck.globals]
        found = {name: node for name, node in zip(wanted, self.nodes.find(wanted), strict=True) if node >= 0}
        if deck.global_prefix:
            dollars = np.flatnonzero(self.nodes.initials() == ord("$")).tolist()
            found |= {fold(self.nodes[node]): node for node in dollars if deck.is_global(self.nodes[node])}
        self.grounds = [node for name, node in found.items() if deck.is_ground(name)]
        self.globals = {node: name for name, node in found.items() if deck.is_global(name) and not deck.is_ground(name)}
        for name in GROUND_NAMES:
            if name in found and not deck.is_ground(name) and found[name] not in self.pins:
                message = f"{name} is read as an ordinary node, as in ngspice; HSPICE takes it for ground"
                self._notes.assume(name, message, deck.locate(int(first_use[found[name]]) // 2))

    def _numeral_aliases(self) -> dict[int, int]:
        """HSPICE drops the leading zeros of a node number. Return the node that each such name is the same as."""
        if self._notes.dialect not in ("auto", "hspice"):
            return {}
        zeros = [(node, self.nodes[node]) for node in np.flatnonzero(self.nodes.initials() == ord("0")).tolist()]
        padded = {node: name.lstrip("0") or "0" for node, name in zeros if re.fullmatch("0[0-9]+", name)}
        if not padded:
            return {}
        plain = dict(zip(padded.values(), self.nodes.find(list(padded.values())), strict=True))
        aliases = {}
        for node, name in padded.items():
            if plain[name] < 0:
                plain[name] = node
            else:
                aliases[node] = plain[name]
                message = f"{self.nodes[node]} and {self.nodes[plain[name]]} are read as two nodes; HSPICE joins them"
                self._notes.assume("leading zeros", message, self._deck.file)
        return aliases if self._notes.dialect == "hspice" else {}

    def _check_pins(self) -> None:
        header = self.scope.header
        if header is None:
            return
        seen: set[int] = set()
        for name, node in zip(self.scope.pins, self.pins.tolist(), strict=True):
            if NOT_IN_A_NODE.search(name):
                raise header.error(f"{shown(name)} is not a name for a pin; remove its quotes or braces")
            if node in seen and node not in self.grounds:
                raise header.error(f"the pin {shown(name)} is listed twice; give each pin its own name")
            seen.add(node)
