"""Turn a block of whole nets into tables, with array operations over all its words."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.formats.spef.header import ATTRIBUTES, unknown_keyword, wrong_words
from rprbt_cli.formats.spef.names import distinct, strings
from rprbt_cli.formats.spef.records import Copies, Entries, Header, Pins, Places, Tables, Totals
from rprbt_cli.formats.spef.tokens import OPENERS, Words, spread
from rprbt_cli.formats.spef.values import INTEGER, NO_VALUE, last_digit, read_values, shapes
from rprbt_cli.formats.spice.syntax.names import Names

_GROUND = -1  # stands for the word that a grounded capacitor lacks
_FORMS = {  # how many words each keyword takes, and which
    "*D_NET": ((2,), "a name and the total capacitance"),
    "*V": ((1,), "a routing confidence"),
    "*CONN": ((0,), "*P, *I and *N entries"),
    "*P": ((2,), "a name and a direction"),
    "*I": ((2,), "a name and a direction"),
    "*N": ((1,), "a node"),
    "*END": ((0,), "nothing"),
} | {keyword: (counts, f"{counts[0]} field(s)") for keyword, counts in ATTRIBUTES.items()}


class Body(NamedTuple):
    """A block of nets. A node that has two spellings, or that other blocks name too, has several numbers."""

    tables: Tables
    net_names: list[str]
    other_names: list[str]
    nodes: Names
    spelled: Names
    cited: NDArray


def read_body(words: Words, header: Header, first_net: int, first_node: int) -> Body:
    """Read a block whose nets count on from `first_net`, and whose nodes from `first_node`."""
    return _BodyReader(words, header, first_net).read(first_node)


class _BodyReader:
    def __init__(self, words: Words, header: Header, first_net: int) -> None:
        self.words = words
        self.header = header
        self.shape = shapes(words)
        self.net = np.cumsum(words.are(slice(None), "*D_NET"), dtype=np.int32) + np.int32(first_net - 1)
        self.starts, self.stops = self.net_spans()
        at, stop = words.statements()
        detailed = words.are(self.starts[np.searchsorted(self.starts, at, "right") - 1], "*D_NET")
        self.at = at[detailed]
        self.stop = stop[detailed]

    def read(self, first_node: int) -> Body:
        words = self.words
        starts = self.starts
        stops = self.stops
        detailed = words.are(starts, "*D_NET")
        physical = words.are(starts, "*D_PNET")
        self.check_statements()
        tables = Tables(  # here a node is still the word that names it
            self.totals(starts[detailed]),
            self.copies(*self.statements("*V")),
            *self.connections(),
            self.entries("*CAP", "C"),
            self.entries("*RES", "R"),
            self.entries("*INDUC", "L"),
            self.copies(starts[~detailed], stops[~detailed]),
        )
        cited = spread(starts[physical] + 2, stops[physical])
        cited = cited[(self.shape[cited] == NO_VALUE) & (words.kind[cited] == 0)]
        first, number = self.number_nodes([cited, *_node_columns(tables)], first_node)
        nets = strings(self.full_names(starts[detailed] + 1))
        others = strings(self.full_names(starts[~detailed] + 1))
        return Body(renumbered(tables, number), nets, others, self.full_names(first), words.names(first), number[cited])

    def full_names(self, at: NDArray) -> Names:
        """Return the words `at` with the name map applied."""
        return self.header.name_map.expand(self.words.names(at), lambda j: self.words.where(at[j]))

    def values(self, at: NDArray, quantity: str) -> NDArray:
        return read_values(self.words, self.shape, at, quantity, self.header.units)

    def statements(self, *keywords: str) -> tuple[NDArray, NDArray]:
        which = self.words.are(self.at, *keywords)
        return self.at[which], self.stop[which]

    def net_spans(self) -> tuple[NDArray, NDArray]:
        """Return the words of each net, which must have a name and end with its only *END."""
        words = self.words
        at, stop = words.statements()
        opens = words.are(at, *OPENERS)
        ends = words.are(at, "*END")
        between_nets = at[1:][ends[:-1] & ~opens[1:]]
        if len(between_nets):
            j = between_nets[0]
            raise words.error(j, f"found {words[j][:40]} between nets; a net opens with *D_NET")
        unnamed = at[opens & (stop == at + 1)]
        if len(unnamed):
            j = unnamed[0]
            raise wrong_words(words, j, j + 1, _FORMS["*D_NET"][1])
        starts = at[opens]
        unended = starts[~ends[np.r_[opens, True][1:]]]
        if len(unended):
            j = unended[0]
            name = self.header.name_map.meaning(words[j + 1])
            raise words.error(j, f"net {name} has no *END; check that the file is not cut short")
        return starts, stop[ends]

    def check_statements(self) -> None:
        words = self.words
        at = self.at
        stray = words.are(at, *ATTRIBUTES) & ~np.roll(words.are(at, "*P", "*I", "*N", *ATTRIBUTES), 1)
        unknown = at[stray | ~words.are(at, *_FORMS, "*CAP", "*RES", "*INDUC")]
        if len(unknown):
            j = unknown[0]
            raise unknown_keyword(words, j, "a *D_NET")
        for keyword, (counts, form) in _FORMS.items():
            starts, stops = self.statements(keyword)
            miscounted = np.flatnonzero(~np.isin(stops - starts - 1, counts))
            if len(miscounted):
                j = miscounted[0]
                raise wrong_words(words, starts[j], stops[j], form)

    def totals(self, at: NDArray) -> Totals:
        words = self.words
        value = self.values(at + 2, "C")
        digit = np.array([last_digit(total) * self.header.units["C"] for total in strings(words.names(at + 2))])
        return Totals(self.net[at], words.line[at], words.names(at + 1), value, digit)

    def copies(self, starts: NDArray, stops: NDArray) -> Copies:
        return Copies(self.net[starts], self.words.line[starts], self.words.phrases(starts, stops))

    def connections(self) -> tuple[Pins, Places]:
        """Read the *P, *I and *N statements, each with the attributes that follow it."""
        words = self.words
        heads = self.at[~words.are(self.at, *ATTRIBUTES)]
        pin = np.flatnonzero(words.are(heads, "*P", "*I"))
        place = np.flatnonzero(words.are(heads, "*N"))
        pins = self.copies(heads[pin], heads[pin + 1])
        places = self.copies(heads[place], heads[place + 1])
        loads = self.statements("*L")[0]
        value = self.values(loads + 1, "C")
        load = np.zeros((len(heads), value.shape[1]))
        load[np.searchsorted(heads, loads) - 1] = value
        return (
            Pins(pins.net, pins.line, pins.text, heads[pin] + 1, load[pin], self.in_total(heads[pin])),
            Places(places.net, places.line, places.text, heads[place] + 1),
        )

    def in_total(self, pins: NDArray) -> NDArray:
        """Mark the pins whose loads PIN_CAP counts in the totals. Without PIN_CAP, all are."""
        words = self.words
        counted = self.header.pin_cap
        if counted != "INPUT_ONLY":
            return np.full(len(pins), counted != "NONE")
        return words.are(pins, "*P") | (words.codes[words.starts[pins + 2]] | 0x20 != ord("o"))

    def entries(self, keyword: str, quantity: str) -> Entries:
        """Read entries "id node node value", and for capacitors also "id node value"."""
        words = self.words
        starts, stops = self.statements(keyword)
        at = spread(starts + 1, stops)
        stop = np.repeat(stops, stops - starts - 1)
        if quantity == "C":
            size = 4 - self.is_grounded(at, stop)
            first = _entry_starts(size, stop, words.line[at])
        else:
            size = np.full(len(at), 4)
            first = (at - np.repeat(starts, stops - starts - 1)) % 4 == 1
        at = at[first]
        stop = stop[first]
        size = size[first]
        malformed = np.flatnonzero((self.shape[at] != INTEGER) | (at + size > stop))
        if len(malformed):
            j = malformed[0]
            found = words.excerpt(at[j], min(at[j] + 4, stop[j]))
            raise words.error(at[j], f"{found} is not a {keyword} entry; write 'id node node value'")
        value = self.values(at + size - 1, quantity)
        negative = at[(value < 0).any(axis=1) & (quantity != "C")]
        if len(negative):
            j = negative[0]
            raise words.error(j, f"{keyword} {words[j]} is negative, so not passive; correct it")
        return Entries(self.net[at], words.line[at], at + 1, np.where(size == 4, at + 2, _GROUND), value)

    def is_grounded(self, at: NDArray, stop: NDArray) -> NDArray:
        """Mark the words that would open "id node value" rather than "id node node value", were they an id.

        A node's name may be a number: "1 a 5 2" is a coupling to node 5, unless the 2 opens an entry on that line.
        """
        grounded = np.zeros(len(at), bool)
        may = np.flatnonzero(at + 2 < stop)
        may = may[self.shape[at[may] + 2] != NO_VALUE]
        at = at[may]
        stop = stop[may]
        line = self.words.line
        shape = self.shape
        fourth = at + 3
        fifth = np.minimum(at + 4, stop)  # a keyword follows every section
        next_entry = (fifth == stop) | ((shape[fifth] == INTEGER) & (line[fifth] != line[at]))
        grounded[may] = (fourth == stop) | (line[fourth] != line[at]) | ((shape[fourth] == INTEGER) & ~next_entry)
        return grounded

    def number_nodes(self, named: list[NDArray], first_node: int) -> tuple[NDArray, NDArray]:
        """Return the word that first names each node, and by word the node that it names."""
        is_node = np.zeros(len(self.words) + 1, bool)
        is_node[np.concatenate(named)] = True
        at = np.flatnonzero(is_node[:_GROUND])
        first, which = distinct(self.words.names(at))
        number = np.zeros(len(is_node), np.int32)
        number[at] = first_node + which
        return at[first], number


def _entry_starts(size: NDArray, section: NDArray, line: NDArray) -> NDArray:
    """Mark the words that open an entry, given the size of the entry that each would open.

    Nearly every file has an entry on each line. Only the sections that do not are walked, entry by entry.
    """
    first = (np.diff(line, prepend=-1) > 0) | (np.diff(section, prepend=-1) > 0)
    at = np.flatnonzero(first)
    irregular = np.unique(section[at[size[at] != np.diff(at, append=len(size))]])
    for j, stop in zip(*(np.searchsorted(section, irregular, side) for side in ("left", "right")), strict=True):
        first[j:stop] = False
        while j < stop:
            first[j] = True
            j += size[j]
    return first


def _node_columns(tables: Tables) -> list[NDArray]:
    entries = tables.capacitors, tables.resistors, tables.inductors
    return [tables.pins.node, tables.places.node, *(end for rows in entries for end in (rows.a, rows.b))]


def renumbered(tables: Tables, number: NDArray) -> Tables:
    """Give node n the number number[n]."""
    entries = tables.capacitors, tables.resistors, tables.inductors
    capacitors, resistors, inductors = (replace(rows, a=number[rows.a], b=number[rows.b]) for rows in entries)
    return replace(
        tables,
        pins=replace(tables.pins, node=number[tables.pins.node]),
        places=replace(tables.places, node=number[tables.places.node]),
        capacitors=capacitors,
        resistors=resistors,
        inductors=inductors,
    )
