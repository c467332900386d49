"""Read the two files of a check, and pair their ports."""

from dataclasses import dataclass, replace

import numpy as np

from rprbt_cli.check.system import Linear
from rprbt_cli.circuit.elements import Network
from rprbt_cli.design.route import made_passive
from rprbt_cli.errors import InputError
from rprbt_cli.formats.read import Netlist
from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.formats.text import TextFile
from rprbt_cli.formats.touchstone.read import TouchstoneData, parse_touchstone
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.wording import count, listed


@dataclass(frozen=True)
class Side:
    """One file. `network` is None for Touchstone data."""

    body: Linear | TouchstoneData
    names: tuple[str, ...]
    files: tuple[str, ...]
    warnings: tuple[Notice, ...] = ()
    network: Network | None = None


def read_original(source: Netlist | str, whole_spef: bool, network: Network | None) -> Side:
    """Read a netlist, or the Touchstone file of that path. With `whole_spef`, a SPEF file needs no chosen net.

    `network` is the netlist's circuit, if that has been read.
    """
    if isinstance(source, str):
        return _read_table(source)
    if network is None:
        return _read_netlist(_with_all_nets(source) if whole_spef else source)
    return _side_of(made_passive(network, repair=True) if source.choice.repair else network)


def read_reduced(source: Netlist | str, original: Side, by_nets: bool) -> Side:
    """Read the reduced file, with its ports in the order of the original's, which is SPEF or DSPF if `by_nets`."""
    path = source if isinstance(source, str) else source.path
    if isinstance(source, str):
        reduced = _read_table(source)
    elif source.format == "spice":
        reduced = _read_spice_model(source, original.network)
    else:
        reduced = _paired_by_name(_read_netlist(_with_all_nets(source)), original, path, by_nets)
    if len(reduced.names) != len(original.names):
        raise InputError(
            f"has {count(len(reduced.names), 'port')} but the original has {len(original.names)} "
            f"({listed(original.names)}); give the --subckt, --port, --pins or --net that it was reduced with",
            path,
        )
    return reduced


def _read_table(path: str) -> Side:
    """Read a Touchstone file. Its ports are named by their numbers."""
    file = TextFile(path)
    table = parse_touchstone(file.lines(), file.name)
    return Side(table, tuple(str(j + 1) for j in range(table.ports)), (path,))


def _with_all_nets(netlist: Netlist) -> Netlist:
    """Return a SPEF file of which no net is chosen with all of them chosen, and any other netlist as it is."""
    if netlist.format != "spef" or netlist.choice.nets:
        return netlist
    return netlist.with_choice(nets=list(netlist.spef.nets))


def _read_netlist(netlist: Netlist) -> Side:
    """Read the chosen circuit: repaired if that is asked for, and else with any values and controlled sources."""
    return _side_of(netlist.network() if netlist.choice.repair else netlist.linear(signed=True))


def _side_of(network: Network) -> Side:
    return Side(Linear.of(network.circuit, network.ports), network.port_names, network.files, network.warnings, network)


def _read_spice_model(netlist: Netlist, original: Network | None) -> Side:
    """Find ports that the user named by those names. Otherwise the model is a drop-in, and pins pair by position."""
    top = netlist.deck.top
    choice = netlist.choice
    likely_names = (choice.subckt, original.name if original else None)
    subckt = next((name for name in likely_names if name and top.find_subcircuit(name)), None)
    netlist = netlist.with_choice(subckt=subckt, nets=(), repair=False)
    is_whole_deck = subckt is None and bool(top.cards or len(top.table))
    refusal = None
    if choice.ports or choice.pins:
        try:
            return _read_netlist(netlist)
        except InputError as error:  # the pins may have been renamed
            if is_whole_deck or not original:
                raise
            refusal = error
    side = _read_netlist(netlist.with_choice(ports=(), pins=()))
    assert side.network
    if original and not is_whole_deck and len(original.pins) == len(side.network.pins):
        return _paired_by_position(side, original, netlist.path)
    if refusal:
        raise refusal
    return side


def _pins_as_connected(network: Network) -> list[tuple[str, int]]:
    """Return the pins in the order of a call, and then the global nodes by name, which is how they connect."""
    own = len(network.pins) - network.global_pins
    return [*network.pins[:own], *sorted(network.pins[own:], key=lambda pin: fold(pin[0]))]


def _paired_by_position(side: Side, original: Network, path: str) -> Side:
    """Return a model with the original's ports, each pin standing for the original's at its position."""
    assert side.network and isinstance(side.body, Linear)
    their_pins = _pins_as_connected(original)
    own_pins = _pins_as_connected(side.network)
    own_node = {0: 0}
    for (_, theirs), (_, own) in zip(their_pins, own_pins, strict=True):
        own_node.setdefault(theirs, own)
    ports = np.array([[own_node[end] for end in port] for port in original.ports.tolist()])
    their_names = [fold(name) for name, _ in their_pins]
    own_names = [fold(name) for name, _ in own_pins]
    warnings = side.warnings
    if own_names != their_names and sorted(own_names) == sorted(their_names):
        warnings += (Notice("the pins are in another order than the original's, and are paired by position", path),)
    return replace(side, body=replace(side.body, ports=ports), names=original.port_names, warnings=warnings)


def _paired_by_name(side: Side, original: Side, path: str, by_nets: bool) -> Side:
    """Return a file with its ports in the original's order, if they have the same names. With `by_nets` they must."""
    if side.names == original.names:
        return side
    if sorted(side.names) == sorted(original.names):
        assert isinstance(side.body, Linear)
        place = {name: j for j, name in enumerate(side.names)}
        ports = side.body.ports[[place[name] for name in original.names]]
        return replace(side, body=replace(side.body, ports=ports), names=original.names)
    if by_nets:
        odd = sorted(set(side.names) ^ set(original.names))
        raise InputError(f"the pin {listed(odd)} is in only one of the files; compare two of the same design", path)
    return side
