"""From a deck to a `Network`."""

import os
import re
from collections.abc import Sequence

import numpy as np

from rprbt_cli.circuit.builder import build_circuit
from rprbt_cli.circuit.elements import Branches, Network, joined
from rprbt_cli.circuit.parts import rows
from rprbt_cli.errors import InputError, NotPassive
from rprbt_cli.formats.limits import LARGEST_VALUE, SMALLEST_VALUE
from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.formats.spice.dialects import merge_notices
from rprbt_cli.formats.spice.flatten.flat import Flat
from rprbt_cli.formats.spice.hierarchy import Hierarchy, choose_circuit, devices_found, notices_of_choice
from rprbt_cli.formats.spice.ports import Port, find_terminals
from rprbt_cli.formats.spice.syntax.cards import split_assignments, unbracket
from rprbt_cli.formats.spice.syntax.elements import CONTROLLED, LINEAR
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.wording import listed, shown

_QUANTITY_OF_KIND = {
    "r": "resistance",
    "l": "inductance",
    "c": "capacitance",
    "p": "port impedance",
    "k": "coefficient",
}


def linear_hierarchy(deck: Deck, subckt: str | None, ports_given: bool, controlled: bool) -> Hierarchy:
    """Return the chosen circuit, or raise `DevicesFound`. E, F, G and H are devices unless `controlled`."""
    kinds = LINEAR + CONTROLLED if controlled else LINEAR
    hierarchy = choose_circuit(deck, subckt, ports_given, kinds)
    if devices := hierarchy.others(kinds):
        raise devices_found(devices, deck)
    used = {outer: None for scope in hierarchy.elements for outer in scope.outwards()}
    if faults := [fault for scope in used for fault in scope.missing + scope.refusals]:
        raise faults[0]
    return hierarchy


def spice_network(
    deck: Deck,
    hierarchy: Hierarchy,
    ports: Sequence[str],
    pins: Sequence[str],
    signed: bool,
    analysis_notices: Sequence[Notice] = (),
) -> Network:
    """Flatten a linear circuit. Negative R and L are refused unless `signed`.

    Its warnings are those of every stage from parsing on, among them the `analysis_notices`.
    """
    flat = Flat(deck, hierarchy)
    if not signed:
        _refuse_negative(flat)
    chosen = find_terminals(flat, hierarchy, ports, pins)
    _refuse_extremes(flat)
    terminations = _terminations(flat, chosen.ports)
    cards = flat.cards | {"r": joined([flat.cards["r"], terminations])}
    warnings = merge_notices(
        notices_of_choice(deck, hierarchy),
        analysis_notices,
        flat.notices,
        () if signed else _notices_of_defaults(hierarchy.root),
        chosen.notices,
        _notices_of_terminations(flat, terminations),
    )
    return Network(
        build_circuit(flat.nodes.count, cards, flat.origin),
        ports=np.array([port[1:] for port in chosen.ports], np.int32),
        port_names=tuple(port.name for port in chosen.ports),
        pins=tuple(chosen.pins),
        global_pins=chosen.global_pins,
        name=hierarchy.root.name or deck_name(deck.file),
        node_name=flat.nodes,
        named_ports=bool(ports or pins or not hierarchy.root.header),
        dialect=deck.dialect.name,
        files=deck.files,
        warnings=warnings,
    )


def _notices_of_defaults(root: Scope) -> list[Notice]:
    names = split_assignments(unbracket(root.header.fields[1:]))[1] if root.header else {}
    if not names:
        return []
    message = f"{shown(root.name)} is read with the defaults of its parameters ({listed(names)})"
    return [Notice(f"{message}; a model has none, so its calls must set none", root.where, "defaults")]


def _notices_of_terminations(flat: Flat, terminations: Branches) -> list[Notice]:
    if not len(terminations):
        return []
    origin = flat.origin(terminations.card_numbers()[0])
    message = f"a port card that is not one of the ports, such as {shown(origin.name)}, is read as a resistor of its z0"
    return [Notice(message, origin.where, "spare port")]


def _error(flat: Flat, kind: str, index: int, message: str, error: type[InputError] = InputError) -> InputError:
    origin = flat.origin(flat.cards[kind].card_numbers()[index])
    return error(f"{shown(origin.name)}: {message}", origin.where)


def _refuse_negative(flat: Flat) -> None:
    for kind in "rlp":
        values = flat.cards[kind].value
        negative = np.flatnonzero(values < 0)
        if len(negative):
            more = f" (so are {len(negative) - 1:,} more)" if len(negative) > 1 else ""
            cause = f"the negative {_QUANTITY_OF_KIND[kind]} {values[negative[0]]:g} is not passive{more}"
            raise _error(flat, kind, negative[0], f"{cause}; make it positive or remove the card", NotPassive)


def _refuse_extremes(flat: Flat) -> None:
    for kind, quantity in _QUANTITY_OF_KIND.items():
        size = np.abs(flat.cards[kind].value)
        absent = np.isposinf(size) if kind == "r" else False
        too_large = ~((size <= LARGEST_VALUE) | absent)
        too_small = (size < SMALLEST_VALUE) & (size > 0)
        extreme = np.flatnonzero(too_large | too_small)
        if len(extreme):
            allowed = f"{SMALLEST_VALUE:g} to {LARGEST_VALUE:g}"
            cause = f"the size of the {quantity}, {size[extreme[0]]:g}, is outside {allowed}"
            raise _error(flat, kind, extreme[0], f"{cause}; check its exponent, or write 0")


def _terminations(flat: Flat, ports: list[Port]) -> Branches:
    """A port card that is not one of the ports is its z0, as in a simulator."""
    used = {frozenset(port[1:]) for port in ports}
    cards = flat.cards["p"]
    return cards.take(np.flatnonzero([frozenset((a, b)) not in used for a, b, _ in rows(cards)]))


def deck_name(file: str) -> str:
    """Return a file's stem as a name that every simulator takes."""
    stem = os.path.splitext(re.sub(r"(?i)\.gz$", "", os.path.basename(file)))[0]
    name = re.sub(r"[^A-Za-z0-9_]+", "_", stem).strip("_") or "deck"
    return name if name[0].isalpha() else f"deck_{name}"
