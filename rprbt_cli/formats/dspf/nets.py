"""The parasitic cards of a DSPF file, sorted into its nets. From there on it is treated as SPEF is."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Network
from rprbt_cli.errors import InputError
from rprbt_cli.formats.dspf.parse import Dspf
from rprbt_cli.formats.spef.nets import chosen_nets, marked, pick_nets, summarise_spef
from rprbt_cli.formats.spef.network import spef_network
from rprbt_cli.formats.spef.records import NO_NET, Copies, Entries, Header, Pins, Places, Spef, Totals, summed
from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.formats.spice.dialects import merge_notices
from rprbt_cli.formats.spice.evaluate.numbers import read_number
from rprbt_cli.formats.spice.evaluate.parameters import Parameters
from rprbt_cli.formats.spice.evaluate.values import PARASITIC_KEYS, element_value
from rprbt_cli.formats.spice.syntax import elements
from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.formats.spice.syntax.names import Names
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.wording import listed, shown

_EntryRow = tuple[int, int, int, int, float]  # of `Entries`: net, line, two nodes and the value


def dspf_network(deck: Deck, dspf: Dspf, wanted: Sequence[str]) -> Network:
    """Return the chosen nets with their pins as ports. Ground nets and the nodes of other nets are ground."""
    sorter = _NetSorter(deck, dspf, wanted)
    mutuals, warnings = sorter.couplings(wanted)
    network = spef_network(sorter.spef, wanted, mutuals)
    return replace(network, files=deck.files, warnings=(*sorter.warnings(), *network.warnings, *warnings))


def summarise_dspf(deck: Deck, dspf: Dspf, wanted: Sequence[str]) -> dict[str, Any]:
    """Return a JSON-ready account of the chosen nets, or of all."""
    sorter = _NetSorter(deck, dspf, wanted)
    summary = summarise_spef(sorter.spef, wanted)
    mutuals, _ = sorter.couplings(wanted or list(dspf.nets))
    if mutuals:
        summary["cards"]["K"] = len(mutuals)
    warnings = sorter.warnings() + summary["warnings"]
    return summary | {"format": "dspf", "encoding": deck.encoding, "devices": sorter.devices, "warnings": warnings}


def is_instance(name: str, nodes: Sequence[str], dspf: Dspf) -> bool:
    """Whether the `*|I` lines give both nodes of an R, L or C card as its own pins."""
    instances = {fold(dspf.instances.get(node, "")) for node in nodes}
    return instances in ({fold(name)}, {fold(name[1:])}) and instances != {""}


def _is_designed(element: elements.Element, dspf: Dspf) -> bool:
    """Whether a card is a designed device rather than a parasitic, whatever its kind."""
    card = element.card
    if dspf.instances_line and card.file == dspf.file and card.line > dspf.instances_line:
        return True
    if element.kind in ("r", "l", "c"):
        return is_instance(card.name, element.nodes, dspf)
    return element.kind not in "kv"


class _NetSorter:
    """Sorts the cards of the subcircuit into its nets, as the tables `spef`, and counts the `devices` among them."""

    def __init__(self, deck: Deck, dspf: Dspf, wanted: Sequence[str]) -> None:
        self.dspf = dspf
        self.deck = deck
        self.scope = _scope_of_nets(self.deck, self.dspf)
        self.cards = deck.cards_of(self.scope)
        self.parameters = Parameters(self.deck, self.scope)
        picked = pick_nets(self.dspf.nets, wanted, dspf.file) if wanted else []
        self.grounds = {fold(name) for name in self.dspf.ground_nets if name not in picked} | set(self.deck.grounds)
        self.spelling: dict[str, str] = {}
        self.owner: dict[str, int] = {}  # the net of each node
        self.number = {"0": 0}
        self.pins: list[_EntryRow] = []
        self.rows: dict[str, list[_EntryRow]] = {kind: [] for kind in "crl"}
        self.inductors: dict[str, int] = {}  # the row of each, by name
        self.mutuals: list[elements.Element] = []
        self.devices = 0
        totals = self._declare_nets()
        self._sort_cards()
        self.spef = self._as_spef(totals)

    def warnings(self) -> list[Notice]:
        pins = [pin for pin in self.scope.pins if fold(pin) in self.grounds - set(self.deck.grounds)]
        notice = [Notice(f"the ground net {listed(pins)} is read as node 0")] if pins else []
        return [*merge_notices(self.deck.notices, self.parameters.notices), *notice]

    def node(self, name: str) -> str:
        """Return one spelling for each node, since SPICE ignores case."""
        return "0" if fold(name) in self.grounds else self.spelling.setdefault(fold(name), name)

    def _row(self, net: int, line: int, a: str, b: str = "0", value: float = 0.0) -> _EntryRow:
        first, second = (self.number.setdefault(node, len(self.number)) for node in (a, b))
        return net, line, first, second, value

    def _declare_nets(self) -> NDArray:
        """Record the nodes that the `*|` lines list, and return the totals."""
        totals = np.zeros(len(self.dspf.nets))
        for net, given in enumerate(self.dspf.nets.values()):
            where = f"{self.dspf.file}:{given.line}"
            total = read_number(given.total or "0", self.parameters.notes, where)
            if total is None:
                raise InputError(f"{shown(given.total or '')} is not a capacitance; correct the *|NET line", where)
            totals[net] = total
            pins = [node for node in map(self.node, given.pins) if node != "0"]
            self.pins += [self._row(net, given.line, node) for node in pins]
            for node in [*pins, *map(self.node, given.nodes)]:
                if node != "0" and self.owner.setdefault(node, net) != net:
                    other = list(self.dspf.nets)[self.owner[node]]
                    raise InputError(f"node {node} is on both net {other} and net {given.name}; keep it on one", where)
        return totals

    def _sort_cards(self) -> None:
        every = [elements.parse_element(card, self.scope) for card in self.cards]
        parasitics = [element for element in every if not _is_designed(element, self.dspf)]
        self.devices = len(every) - len(parasitics)
        self.mutuals = [element for element in parasitics if element.kind == "k"]
        parasitics = [element for element in parasitics if element.kind != "k"]
        self._claim_nodes(parasitics)
        for element in parasitics:
            self._place(element)

    def _as_spef(self, stated: NDArray) -> Spef:
        dspf = self.dspf
        pins = _entries(self.pins)
        given = list(self.dspf.nets.values())
        capacitors, resistors, inductors = (_entries(self.rows[kind]) for kind in "crl")
        nets = np.arange(len(given))
        none = np.zeros(0, int)
        no_text = Names.of([])
        checksum = np.isin(nets, capacitors.net) & np.array(
            [bool(net.total) for net in given]
        )  # such a total is only compared
        total = np.where(checksum[:, None], stated[:, None], summed(capacitors.net, capacitors.value, len(nets)))
        nodes = Names.of(list(self.number))
        return Spef(
            Totals(nets, np.array([net.line for net in given]), Names.of(list(dspf.nets)), total, np.abs(stated)),
            confidences=Copies(none, none, no_text),
            pins=Pins(pins.net, pins.line, nodes.take(pins.a), pins.a, pins.value, np.zeros(len(pins), bool)),
            places=Places(none, none, no_text, none),
            capacitors=capacitors,
            resistors=resistors,
            inductors=inductors,
            other_nets=Copies(none, none, no_text),
            file=dspf.file,
            header=Header(dspf.design or self.scope.name, dspf.delimiter),
            nets={name: net for net, name in enumerate(dspf.nets)},
            other_names=(),
            nodes=nodes,
            spelled=nodes,
            owner=np.array([self.owner.get(node, NO_NET) for node in self.number]),
            cited=none,
        )

    def _claim_nodes(self, parasitics: list[elements.Element]) -> None:
        """Give each node that no `*|` line lists the net that its name, or else its wires, lead to."""
        owner = self.owner
        nets = {fold(name): net for net, name in enumerate(self.dspf.nets)}
        neighbours = defaultdict(list)
        for element in parasitics:
            a, b = map(self.node, element.nodes)
            for node, other in (a, b), (b, a):
                named = nets.get(fold(node), nets.get(fold(node.rpartition(self.dspf.delimiter)[0])))
                if named is not None and node != "0":
                    owner.setdefault(node, named)
                if element.kind != "c" and other != "0":
                    neighbours[node].append(other)
        reached = list(owner)
        for node in reached:
            for other in neighbours[node]:
                if other not in owner:
                    owner[other] = owner[node]
                    reached.append(other)

    def _place(self, element: elements.Element) -> None:
        """Add a parasitic card to the net of its nodes; a coupling capacitor goes to both."""
        card = element.card
        a, b = map(self.node, element.nodes)
        nets = {self.owner[node]: node for node in (b, a) if node in self.owner}
        if element.kind != "c" and len(nets) > 1:  # what joins two nets is not their wiring
            self.devices += 1
            return
        if parasitic := element.keys.keys() & PARASITIC_KEYS["c"]:
            raise card.error(f"{min(parasitic)}= is not read in DSPF; write it as a card of its own")
        value = 0.0 if element.kind == "v" else element_value(element, self.parameters)
        if value < 0 and element.kind != "c":
            raise card.error("is negative, so not passive; correct it")
        for net, own in nets.items():
            if element.kind == "l":
                self.inductors[fold(card.name)] = len(self.rows["l"])
            ends = (b, a) if element.kind == "c" and own != a else (a, b)
            self.rows[element.kind.replace("v", "r")].append(self._row(net, card.line, ends[0], ends[1], value))

    def couplings(self, wanted: Sequence[str]) -> tuple[Entries, list[Notice]]:
        """Return the K cards among the inductors of the wanted nets, and a notice of those left out."""
        chosen = marked(self.spef, chosen_nets(self.spef, wanted))[self.spef.inductors.net]
        place = (np.cumsum(chosen) - 1).tolist()
        number = {name: place[row] for name, row in self.inductors.items() if chosen[row]}
        known = {fold(card.name) for card in self.cards if card.kind == "l"}
        rows: list[_EntryRow] = []
        dropped = 0
        for element in self.mutuals:
            names = list(map(fold, element.references))
            if not known.issuperset(names) or len(set(names)) < len(names):
                raise element.card.error("must name different inductors of this subcircuit; correct the names")
            found = [number[name] for name in names if name in number]
            if 0 < len(found) < len(names):
                dropped += 1
            k = element_value(element, self.parameters)
            rows += [(NO_NET, element.card.line, a, b, k) for j, a in enumerate(found) for b in found[:j]]
        notice = [Notice(f"{dropped} K card(s) to nets that were not picked are left out")] if dropped else []
        return _entries(rows), notice


def _entries(rows: list[_EntryRow]) -> Entries:
    table = np.array(rows, float).reshape(-1, 5)
    net, line, a, b = table[:, :4].T.astype(np.int32)
    return Entries(net, line, a, b, table[:, 4:])


def _scope_of_nets(deck: Deck, dspf: Dspf) -> Scope:
    """Return the subcircuit in which the nets are declared."""
    if not dspf.nets:
        raise InputError("the file has no *|NET lines; remove the *|DSPF line to read it as plain SPICE", dspf.file)
    lines = [net.line for net in dspf.nets.values()]
    found = deck.top
    for scope in deck.top.walk():
        header = scope.header
        footer = scope.footer
        if header and footer and header.file == deck.file and header.line < lines[0] < footer.line:
            found = scope
            if lines[-1] > footer.line:
                message = "the nets lie in several subcircuits, so --net cannot pick them; extract the design flat"
                raise InputError(message, footer.where)
    if found.refusals:
        raise found.refusals[0]
    return found
