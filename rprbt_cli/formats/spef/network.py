"""Nets of a SPEF or DSPF file as a `Circuit`, and as a `Network` whose ports are their pins."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.builder import build_circuit
from rprbt_cli.circuit.elements import Branches, Circuit, Network, Origin
from rprbt_cli.circuit.graph import components
from rprbt_cli.errors import InputError
from rprbt_cli.formats.spef.names import strings, unescape
from rprbt_cli.formats.spef.nets import Checksums, Couplings, chosen_nets, lumped, marked, net_list, notices
from rprbt_cli.formats.spef.records import Entries, Spef, typical
from rprbt_cli.formats.spice.syntax.names import Names
from rprbt_cli.support.notice import Notice

_ELEMENTS = {"r": "the resistor", "l": "the inductor", "c": "the capacitor", "k": "the K card", "s": "the net"}


def spef_circuit(file: str, number: NDArray, groups: Mapping[str, Entries]) -> Circuit:
    """Build the circuit of the typical values of these entries, by SPICE letter. Node n becomes number[n]."""
    starts = np.cumsum([0, *map(len, groups.values())])
    cards = {}
    for (kind, rows), start in zip(groups.items(), starts.tolist(), strict=False):
        branches = Branches.of(rows.a, rows.b, typical(rows.value), start + np.arange(len(rows), dtype=np.int32))
        cards[kind] = branches if kind == "k" else branches.renumbered(number)
    lines = np.concatenate([rows.line for rows in groups.values()])
    return build_circuit(int(number.max()) + 1, cards, partial(_origin, file, list(groups), starts, lines))


def _origin(file: str, kinds: list[str], starts: NDArray, lines: NDArray, card: int) -> Origin:
    return Origin(_ELEMENTS[kinds[np.searchsorted(starts, card, "right") - 1]], f"{file}:{lines[card]}")


def wires(spef: Spef, chosen: NDArray) -> dict[str, Entries]:
    """Return the resistors and inductors of the marked nets."""
    return {"r": spef.resistors.take(chosen[spef.resistors.net]), "l": spef.inductors.take(chosen[spef.inductors.net])}


def spef_network(
    spef: Spef, wanted: Sequence[str] = (), mutuals: Entries | None = None, extra: Sequence[int] = ()
) -> Network:
    """Return the chosen nets, with the nodes of other nets as ground. Whether they are passive is not tested here.

    The ends of `mutuals` count among the inductors of these nets. The `extra` nodes on them are pins too.
    """
    nets = chosen_nets(spef, wanted)
    chosen = marked(spef, nets)
    inside = spef.nodes_of(chosen)
    pins = _first_of_each(np.r_[_pins(spef, nets), [node for node in extra if inside[node]]].astype(int))
    nodes = _first_of_each(np.r_[0, pins, np.flatnonzero(inside)])
    number = np.zeros(len(spef.nodes), np.int32)
    number[nodes] = np.arange(len(nodes))
    capacitors, warnings = _capacitors(spef, chosen, inside)
    groups = wires(spef, chosen) | {"c": capacitors, "s": _joins(spef, chosen)}
    if mutuals:
        groups["k"] = mutuals
    circuit = spef_circuit(spef.file, number, groups)
    names = tuple(map(unescape, strings(spef.nodes.take(pins))))
    return Network(
        circuit,
        ports=np.column_stack([number[pins], np.zeros(len(pins), np.int32)]),
        port_names=names,
        pins=tuple(zip(names, number[pins].tolist(), strict=True)),
        name=unescape(list(spef.nets)[nets[0]]) if len(nets) == 1 else spef.header.design or "nets",
        node_name=partial(_node_name, spef.nodes.take(nodes)),
        warnings=(*notices(spef, chosen), *warnings, *_open_net_notices(spef, chosen, circuit, number)),
    )


def _node_name(names: Names, node: int) -> str:
    return unescape(names[node])


def _first_of_each(nodes: NDArray) -> NDArray:
    return nodes[np.sort(np.unique(nodes, return_index=True)[1])]


def _pins(spef: Spef, nets: NDArray) -> NDArray:
    """Return the pins of these nets, net by net."""
    place = np.full(len(spef.nets), len(nets))
    place[nets] = np.arange(len(nets))
    place = place[spef.pins.net]
    pins = spef.pins.node[np.argsort(place, kind="stable")[: (place < len(nets)).sum()]]
    if not len(pins):
        message = f"net {list(spef.nets)[nets[0]]} lists no pins, so no ports; pick another net"
        raise InputError(message, f"{spef.file}:{spef.totals.line[nets[0]]}")
    return pins


def _capacitors(spef: Spef, chosen: NDArray, inside: NDArray) -> tuple[Entries, list[Notice]]:
    """Return the capacitors that touch the nets, each coupling once, and warnings."""
    caps = spef.capacitors
    couplings = Couplings(spef)
    between = couplings.once.take(inside[couplings.once.a] | inside[couplings.once.b])
    outside = typical(between.value)[inside[between.a] != inside[between.b]]
    warnings = couplings.warnings(spef.file)
    if grounded := np.count_nonzero(outside):
        message = f"{grounded} coupling(s) to nets that were not picked are grounded ({outside.sum():.3g} F)"
        warnings.append(Notice(message))
    every = Entries.joined([caps.take(chosen[caps.net] & (caps.b == 0)), _totals_only(spef, chosen), between])
    return every.take(typical(every.value) != 0), warnings


def _totals_only(spef: Spef, chosen: NDArray) -> Entries:
    """With no *CAP section, a net's total is all there is. It stands at the first pin."""
    pins = spef.pins.take(np.unique(spef.pins.net, return_index=True)[1])
    pins = pins.take((chosen & ~spef.has(spef.capacitors))[pins.net])
    value = Checksums(spef).wire_total()[pins.net, None]
    return Entries(pins.net, spef.totals.line[pins.net], pins.node, np.zeros_like(pins.node), value)


def _joins(spef: Spef, chosen: NDArray) -> Entries:
    """Return the shorts that make each net without wires one node."""
    nodes = np.flatnonzero(spef.nodes_of(chosen & lumped(spef)))
    net = spef.owner[nodes]
    _, first, group = np.unique(net, return_index=True, return_inverse=True)
    shorts = Entries(net, spef.totals.line[net], nodes, nodes[first[group]], np.zeros((len(nodes), 1)))
    return shorts.take(shorts.a != shorts.b)


def _open_net_notices(spef: Spef, chosen: NDArray, circuit: Circuit, number: NDArray) -> list[Notice]:
    """Warn of the marked nets whose wires leave some of their pins apart."""
    pins = spef.pins.take(chosen[spef.pins.net])
    part = components(circuit.nodes, circuit.resistors, circuit.inductors, circuit.shorts)[number[pins.node]]
    some_part = np.zeros(len(chosen), int)
    some_part[pins.net] = part
    broken = marked(spef, pins.net[part != some_part[pins.net]])
    if not broken.any():
        return []
    return [Notice(f"resistors do not join all the pins of net {net_list(spef, broken)}", spef.file)]
