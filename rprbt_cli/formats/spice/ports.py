"""The ports and pins of a flat circuit: from the user's options, the subcircuit's pins or the deck's port cards."""

import difflib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rprbt_cli.circuit.elements import Branches
from rprbt_cli.circuit.graph import components
from rprbt_cli.errors import InputError
from rprbt_cli.formats.spice.evaluate.parameters import Parameters
from rprbt_cli.formats.spice.flatten.flat import Flat
from rprbt_cli.formats.spice.hierarchy import Hierarchy, NoChoice
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.wording import listed, shown

# What is searched for a likely name; the search is quadratic.
SUGGESTED_NODES = 5000
LONGEST_SUGGESTED_NAME = 200


class Port(NamedTuple):
    name: str
    node: int
    reference: int = 0


class PortChoice(NamedTuple):
    ports: list[Port]
    pins: list[tuple[str, int]]
    global_pins: int = 0
    notices: tuple[Notice, ...] = ()


def find_terminals(flat: Flat, hierarchy: Hierarchy, ports: Sequence[str], pins: Sequence[str]) -> PortChoice:
    """The options come first; without them a subcircuit has its pins and a deck its port cards."""
    root = hierarchy.root
    own = list(zip(root.pins, flat.pins.tolist(), strict=True))
    if root.header and not ports and not pins:
        return _of_subcircuit(flat, own, root.header.where)
    notices: tuple[Notice, ...] = ()
    if ports or pins:
        chosen = _asked_for(flat, ports, pins)
    else:
        chosen, notices = _of_port_cards(flat, hierarchy)
    nodes = dict.fromkeys(node for port in chosen for node in (port.node, port.reference) if node)
    port_pins = [(flat.nodes(node), node) for node in nodes]
    if not root.header:
        return PortChoice(chosen, port_pins, notices=notices)
    outside = dict.fromkeys([*flat.pins.tolist(), *flat.globals.values()])
    same = nodes.keys() == {node for _, node in own if node}
    if left := [flat.nodes(node) for node in outside if node and node not in nodes]:
        cause = f"the ports leave {listed(left)} of {shown(root.name)} open"
    elif not same:
        cause = f"the pins become {listed(map(flat.nodes, nodes))}, unlike those of {shown(root.name)}"
    elif not _span_the_pins(flat, chosen):
        cause = f"the ports leave out the common mode of the pins of {shown(root.name)}"
    else:
        return PortChoice(chosen, own)
    notice = Notice(f"{cause}, so the model is no drop-in", root.header.where, "open pins")
    return PortChoice(chosen, own if same else port_pins, notices=(notice,))


def _span_the_pins(flat: Flat, ports: list[Port]) -> bool:
    """Tell whether the ports join all their nodes, and ground too if a card touches it."""
    ends = Branches.of([port.node for port in ports], [port.reference for port in ports], np.zeros(len(ports)))
    grounded = any(not (cards.a.all() and cards.b.all()) for cards in map(flat.cards.__getitem__, "rlcvspefgh"))
    nodes = [*ends.a, *ends.b]
    if grounded:
        nodes.append(0)
    return len(set(components(flat.nodes.count, ends)[nodes])) == 1


def _of_subcircuit(flat: Flat, pins: list[tuple[str, int]], where: str) -> PortChoice:
    notices = []
    if grounded := [name for name, node in pins if not node]:
        message = f"the pin {listed(grounded)} is ground, as in ngspice, and so no port; rename it to make it one"
        notices.append(Notice(message, where, "ground pin"))
    own = {node for _, node in pins}
    if extra := [(flat.nodes(node), node) for _, node in sorted(flat.globals.items()) if node not in own]:
        message = f"the subcircuit uses the global node {listed(name for name, _ in extra)}, a port after its pins"
        notices.append(Notice(message, where, "global pin"))
    ports = [Port(name, node) for name, node in pins + extra if node]
    if not ports:
        raise NoChoice("the subcircuit has no pin other than ground; name its ports with --port or --pins", where)
    return PortChoice(ports, pins + extra, len(extra), tuple(notices))


def _asked_for(flat: Flat, ports: Sequence[str], pins: Sequence[str]) -> list[Port]:
    ports = [port.strip() for port in ports]
    pins = [pin.strip() for pin in pins]
    splits = {port: [(port[:at], port[at + 1 :]) for at, c in enumerate(port) if c == ":"] for port in ports}
    names = [*ports, *pins, *(name for pairs in splits.values() for pair in pairs for name in pair)]
    number = flat.nodes.find(names) | {name: 0 for name in names if flat.deck.is_ground(name)}
    chosen: dict[frozenset[int], Port] = {}
    for text, pairs in [*((port, splits[port]) for port in ports), *((pin, []) for pin in pins)]:
        port = _port(flat, text, pairs, number)
        if port.node == port.reference:
            message = f"both ends of the port {shown(text)} are the same node; give two nodes, or one other than ground"
            raise InputError(message, flat.deck.file)
        if chosen.setdefault(frozenset(port[1:]), port) is not port:
            raise InputError(f"the port {shown(text)} is given twice; give each once", flat.deck.file)
    return list(chosen.values())


def _port(flat: Flat, text: str, pairs: list[tuple[str, str]], number: dict[str, int]) -> Port:
    """Read NODE or NODE:REF. A node may hold colons, so a whole name wins."""
    if text in number:
        return Port(text, number[text])
    readings = [(node, reference) for node, reference in pairs if node in number and reference in number]
    if len(readings) == 1:
        return Port(text, *(number[name] for name in readings[0]))
    if readings:
        ways = " or as ".join(f"{shown(node)} against {shown(reference)}" for node, reference in readings)
        raise InputError(f"the port {shown(text)} can be read as {ways}; rename a node", flat.deck.file)
    unknown = next((b if a in number else a for a, b in pairs if a in number or b in number), text)
    known = [flat.nodes(node) for node in range(1, min(flat.nodes.count, SUGGESTED_NODES))]
    near = difflib.get_close_matches(
        unknown[:LONGEST_SUGGESTED_NAME], [name for name in known if len(name) <= LONGEST_SUGGESTED_NAME]
    )
    advice = f"did you mean {listed(near)}?" if near else f"name one such as {listed(known[:5]) or 'none'}"
    raise InputError(f"there is no node '{shown(unknown)}'; {advice}", flat.deck.file)


def _of_port_cards(flat: Flat, hierarchy: Hierarchy) -> tuple[list[Port], tuple[Notice, ...]]:
    """Return the ports in the order of their numbers, and the warnings from evaluating those."""
    cards = [element for element in hierarchy.elements[hierarchy.root] if element.kind == "port"]
    if not cards:
        advice = "name the ports with --port or --pins, or shrink the deck in place with reduce --keep NODE"
        raise NoChoice(f"has no subcircuit and no port cards; {advice}", flat.deck.file)
    ends = flat.cards["p"]  # those of the outermost scope come first
    parameters = Parameters(flat.deck, hierarchy.root)
    numbered: dict[float, Port] = {}
    for element, a, b in zip(cards, ends.a.tolist(), ends.b.tolist(), strict=False):
        number = parameters.value(element.keys["port"], element.card.where)
        if number in numbered or number not in range(1, len(cards) + 1):
            raise element.card.error(f"port number {number:g} does not fit; number the ports from 1 to {len(cards)}")
        if a == b:
            raise element.card.error("both ends of the port are the same node; give two nodes")
        numbered[number] = Port(flat.nodes(a) + (f":{flat.nodes(b)}" if b else ""), a, b)
    return [numbered[number] for number in sorted(numbered)], parameters.notices
