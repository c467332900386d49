"""Decide whether a netlist becomes a model at its ports or is reduced in place. Commands and the API share this."""

from dataclasses import dataclass, replace

from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Network
from rprbt_cli.circuit.passivity import ensure_passive, harmful_capacitors
from rprbt_cli.design.uses.initial_conditions import initial_condition_cards
from rprbt_cli.errors import InputError
from rprbt_cli.formats.read import Netlist
from rprbt_cli.formats.spice.analyses import ANALYSES, OUTPUTS
from rprbt_cli.formats.spice.hierarchy import DevicesFound, NoChoice, follow_calls, uncalled_subcircuits
from rprbt_cli.formats.spice.syntax.cards import Card
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.wording import shown

# Negative capacitors up to this share, in number and in farads, are an extractor's error and not part of the design.
STRAY_NEGATIVE_SHARE = 0.1
WHOLE_TESTBENCH = "the whole testbench is written"  # the topic of `on_whole_testbench`


@dataclass(frozen=True)
class AtPorts:
    """The netlist is this flat linear network, and becomes a model at its ports. It may not be passive yet."""

    network: Network


@dataclass(frozen=True)
class InPlace:
    """The netlist keeps its text, and only its parasitics are replaced. `reason` is a clause for messages."""

    reason: str


Route = AtPorts | InPlace

AS_TESTBENCH = InPlace("a deck that runs an analysis and has no ports is a testbench")
_FOR_NEGATIVE_CAPACITORS = InPlace("its negative capacitors stay as they are")


def choose_route(netlist: Netlist, needs_ports: bool, signed: bool = False) -> Route:
    """Decide whether a netlist becomes one model at its ports (`AtPorts`) or is reduced within its text (`InPlace`).

    `AtPorts` holds the flat network, and `InPlace` the reason. It is in place with `--keep`, with devices, and for SPEF
    or DSPF without `--net`. Unless the caller `needs_ports` or the user names some, it is also for a testbench, several
    subcircuits, initial conditions, or stray negative capacitors.

    `signed` admits linear controlled sources and negative R and L to the network.
    """
    choice = netlist.choice
    if choice.keep:
        return InPlace("--keep reduces the netlist in place")
    if netlist.format != "spice":
        return _route_of_nets(netlist, needs_ports, signed)
    ports_asked = bool(needs_ports or choice.ports or choice.pins or choice.nets)
    whole_file = not ports_asked and not choice.subckt
    if whole_file and _is_testbench(netlist):
        return AS_TESTBENCH
    try:
        network = read_at_ports(netlist, signed)
    except DevicesFound as error:
        return InPlace(f"the netlist is reduced in place because it has devices ({error.cause})")
    except NoChoice:
        if whole_file and len(uncalled_subcircuits(netlist.deck)) > 1:
            return InPlace("the file holds several subcircuits")
        raise
    if whole_file and network.named_ports:
        return AtPorts(replace(network, warnings=(*network.warnings, *_on_analyses_left_out(netlist))))
    if ports_asked or network.named_ports:
        return AtPorts(network)
    if charged := _initial_conditions(netlist, signed):
        return InPlace(f"{shown(charged[0].name)} has an initial condition")
    if not choice.repair and _has_stray_negative_capacitors(network):
        return _FOR_NEGATIVE_CAPACITORS
    return AtPorts(network)


def read_at_ports(netlist: Netlist, signed: bool = False) -> Network:
    """Return the netlist as a flat linear network, with a warning if that loses an initial condition.

    `signed` admits linear controlled sources and negative R and L. Raises DevicesFound if there are devices.
    """
    network = netlist.linear(signed)
    charged = _initial_conditions(netlist, signed)
    if not charged:
        return network
    message = (
        f"{shown(charged[0].name)} has an initial condition, which a model at ports loses, so a transient with uic "
        "starts from rest; to keep it, reduce to SPICE without naming ports"
    )
    return replace(network, warnings=(*network.warnings, Notice(message, charged[0].where)))


def on_whole_testbench(netlist: Netlist) -> list[Notice]:
    """Return a warning if a testbench is linear and built around one subcircuit, whose model the user may expect."""
    if len(uncalled_subcircuits(netlist.deck)) != 1:
        return []
    try:
        chosen = netlist.hierarchy(signed=False).root
    except InputError:  # it has devices, or no circuit that could stand alone
        return []
    if chosen.parent is None:
        return []
    name = shown(chosen.name)
    message = f"{WHOLE_TESTBENCH}; for a model of {name} that other decks can include, give --subckt {name}"
    return [Notice(message, netlist.deck.file, WHOLE_TESTBENCH)]


def made_passive(network: Network, repair: bool) -> Network:
    """Return the network if its values are passive. Otherwise `repair` them with a warning, or raise NotPassive."""
    circuit, warnings = ensure_passive(network.circuit, repair)
    return replace(network, circuit=circuit, warnings=(*network.warnings, *warnings))


def _route_of_nets(netlist: Netlist, needs_ports: bool, signed: bool) -> Route:
    """Return the route of a SPEF or DSPF file: in place without `--net`, and else at the pins of the chosen nets.

    SPEF nets that negative capacitors make non-passive stay in place too, unless the caller `needs_ports` or `--repair`
    is given.
    """
    if not netlist.choice.nets:
        return InPlace(f"without --net, a {netlist.format.upper()} file is reduced as a whole design")
    network = read_at_ports(netlist, signed)
    may_keep_negatives = netlist.format == "spef" and not needs_ports and not netlist.choice.repair
    if may_keep_negatives and len(_harmful_farads(network)):
        return _FOR_NEGATIVE_CAPACITORS
    return AtPorts(network)


def _on_analyses_left_out(netlist: Netlist) -> list[Notice]:
    """Return a warning if a deck whose port cards make it a subcircuit runs an analysis of its own."""
    message = (
        "the port cards make this deck a subcircuit, which is written without this analysis; "
        "for a deck that runs, give --keep with a port's node"
    )
    return [Notice(message, card.where) for card in netlist.analyses.of(*ANALYSES)[:1]]


def _is_testbench(netlist: Netlist) -> bool:
    """Tell whether a deck simulates its top-level circuit and has no port cards, so that it is reduced in place.

    It must have top-level cards, and either run an analysis, or have output lines and no subcircuits.
    """
    top = netlist.deck.top
    analyses = netlist.analyses
    if not top.cards and not len(top.table):
        return False
    flat_with_outputs = not top.subcircuits and analyses.of(*OUTPUTS)
    if not analyses.any and not flat_with_outputs:
        return False
    return not any(element.kind == "port" for element in follow_calls(top).elements[top])


def _initial_conditions(netlist: Netlist, signed: bool) -> list[Card]:
    """Return the cards of the chosen SPICE circuit that set an initial voltage or current."""
    if netlist.format != "spice":
        return []
    scopes = netlist.hierarchy(signed).elements
    return [card for scope in scopes for card in initial_condition_cards(netlist.deck, scope)]


def _harmful_farads(network: Network) -> NDArray:
    """Return the values of the negative capacitors that keep the network from being passive."""
    farads = network.circuit.capacitors.value
    if not (farads < 0).any():
        return farads[:0]
    return farads[harmful_capacitors(network.circuit)]


def _has_stray_negative_capacitors(network: Network) -> bool:
    """Tell whether negative capacitors spoil passivity, but are few and small enough to be an extractor's error."""
    farads = network.circuit.capacitors.value
    harmful = _harmful_farads(network)
    if not 0 < len(harmful) <= STRAY_NEGATIVE_SHARE * len(farads):
        return False
    return bool(-harmful.sum() <= STRAY_NEGATIVE_SHARE * farads[farads > 0].sum())
