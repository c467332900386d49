"""Reduce the nets of a SPEF file to one SPICE subcircuit."""

from dataclasses import replace

import numpy as np

from rprbt_cli.circuit.elements import Branches, Circuit, Network, joined
from rprbt_cli.circuit.parts import rows
from rprbt_cli.circuit.passivity import ensure_passive
from rprbt_cli.circuit.subcircuit import Subcircuit
from rprbt_cli.design.assembly import grounded_ports
from rprbt_cli.design.notices import NEGATIVE
from rprbt_cli.design.result import Design
from rprbt_cli.design.spef.negative import with_negative_capacitors
from rprbt_cli.formats.read import Netlist
from rprbt_cli.formats.spef.nets import named_nodes
from rprbt_cli.formats.spef.network import spef_network
from rprbt_cli.formats.spice import write as spice
from rprbt_cli.reduce import plan
from rprbt_cli.reduce.outcome import Outcome, Remarks
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import Progress, Settings


def spef_to_spice(netlist: Netlist, settings: Settings, progress: Progress) -> tuple[Design, Outcome]:
    """Reduce the SPEF nets that `--net` names, or all, to one SPICE subcircuit. Return its text and the figures.

    Its pins are those of the nets and the nodes of `--keep`. With `--repair`, negative capacitors are repaired.
    Otherwise they are taken out before the reduction, and put back unchanged afterwards.
    """
    network = network_of_nets(netlist)
    circuit = network.circuit
    repairs: list[Notice] = []
    held = circuit.capacitors.value < 0
    if netlist.choice.repair:
        circuit, repairs = ensure_passive(circuit, repair=True)
        held = np.zeros_like(held)
    negative = circuit.capacitors.take(held)
    rest = replace(network, circuit=replace(circuit, capacitors=circuit.capacitors.take(~held)))
    outcome = plan.reduce_network(_with_ports_at(rest, negative), settings, progress)

    outcome = replace(
        outcome,
        cards_before=circuit.cards,
        cards_after=outcome.cards_after + len(negative) if outcome.cards_after else outcome.cards_after,
        remarks=Remarks(warnings=(*network.warnings, *repairs)) + outcome.remarks,
    )
    outcome = outcome.with_remarks(warnings=spice.pin_warnings(len(network.pins), "; pick --net or write .spef"))
    places = [circuit.origin(card).where for card in negative.card_numbers().tolist()]
    outcome = with_negative_capacitors(outcome, negative.value.tolist(), places)
    text = _subcircuit_text(network, outcome, negative)
    left_alone = {NEGATIVE: len(negative)} if len(negative) else {}
    return Design(network.name, netlist.files, text, "spice", len(network.pins), left_alone=left_alone), outcome


def network_of_nets(netlist: Netlist) -> Network:
    """Return the SPEF nets that `--net` names, or all, as one network with ports at their pins and `--keep` nodes."""
    spef = netlist.spef
    choice = netlist.choice
    return spef_network(spef, choice.nets or list(spef.nets), extra=named_nodes(spef, choice.keep))


def _with_ports_at(network: Network, capacitors: Branches) -> Network:
    """Return the network with a port to ground added at each node of these capacitors that has none.

    The nodes then survive the reduction, so that the capacitors can be put back afterwards.
    """
    nodes = np.setdiff1d(np.r_[capacitors.a, capacitors.b], network.ports)
    pins = (*network.pins, *((network.node_name(node), node) for node in nodes.tolist()))
    ports = np.r_[network.ports, grounded_ports(nodes)]
    return replace(network, pins=pins, ports=ports, port_names=tuple(name for name, _ in pins))


def _subcircuit_text(network: Network, outcome: Outcome, negative: Branches) -> bytes:
    """Return the SPICE `.subckt` text of the reduced network, with the `negative` capacitors put back.

    `network` gives the name and the pins, and `outcome` the cards. The text is empty if the reduction failed.
    """
    if outcome.failure:
        return b""
    body = outcome.model.subcircuit() if outcome.model else outcome.circuit
    if body is None:
        return b""
    limits = outcome.remarks.limits
    comments = [network.name, *(f"rprbt: {limit}" for limit in limits)] if limits else []
    lines = spice.subcircuit(network.name, network.pins, _with_capacitors(body, negative), comments)
    return ("\n".join(lines) + "\n").encode()


def _with_capacitors(body: Subcircuit | Circuit, capacitors: Branches) -> Subcircuit | Circuit:
    """Return a model or a circuit with these capacitors added."""
    if isinstance(body, Circuit):
        return replace(body, capacitors=joined([body.capacitors, capacitors]))
    return replace(body, cards=(*body.cards, *(("C", (a, b), value) for a, b, value in rows(capacitors))))
