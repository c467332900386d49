"""Join the drives to a passive model, as cards.

Each output of the drives is a signal: the voltage of a node with one ohm to ground, which G cards feed. Like the
passive model, all of it scales with `m=` on a call.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.subcircuit import NODE_FIELDS, Node, SourceCard, Subcircuit
from rprbt_cli.model.cards import CardWriter, Connections, ModelCard, NodePair
from rprbt_cli.model.transfer import Transfer, with_outputs
from rprbt_cli.sources.fitting import Drive

NODE_PREFIX = "s"


def with_driven_nodes(passive: Subcircuit, drives: Sequence[Drive], nodes: NDArray) -> Subcircuit:
    """Return the cards of `passive`, plus cards that set the voltage of nodes[j] to the sum of the drives' outputs j.

    The drives are the models of what a network's sources deliver. Each node is a 1 Ω resistor fed by G cards, so it can
    be printed, but nothing may load it.
    """
    writer = CardWriter(NODE_PREFIX)
    sources = _write_drives(writer, drives, nodes.tolist())
    return Subcircuit((*passive.cards, *writer.cards), sources)


def with_driven_pins(
    passive: Subcircuit, drives: Sequence[Drive], pins: NDArray, ports: NDArray, ohms: NDArray
) -> Subcircuit:
    """Return `passive`, a network's model with its sources at zero, plus cards that restore the sources' effect.

    The drives model that effect: their outputs j add up to the voltage of pins[j] when each of the `ports`, a pair of
    nodes, is terminated in its entry of `ohms`. An E card in series with the pin adds that voltage, and a G card across
    each port adds the current that the termination took. Pins that no drive reaches are left alone. The passive model
    comes first, since its K cards name inductors by position.
    """
    driven = np.any([_nonzero_outputs(drive.model) for drive in drives], axis=0)
    selection = np.eye(len(pins))[driven]
    drives = [replace(drive, model=with_outputs(drive.model, selection)) for drive in drives]

    writer = CardWriter(NODE_PREFIX)
    signal_of: dict[int, Node] = {pin: writer.new_node() for pin in pins[driven].tolist()}
    inner_node: dict[Node, Node] = {pin: f"at{pin}" for pin in signal_of}
    for pin, signal in signal_of.items():
        writer.add("E", (pin, inner_node[pin], signal, 0), 1.0)
    for (p, n), resistance in zip(ports.tolist(), ohms, strict=True):
        across = (signal_of.get(p, 0), signal_of.get(n, 0))
        if across[0] != across[1]:
            writer.add("G", (n, p, *across), 1 / resistance)
    sources = _write_drives(writer, drives, list(signal_of.values()))
    return Subcircuit((*_with_nodes_renamed(passive, inner_node), *writer.cards), sources)


def _write_drives(writer: CardWriter, drives: Sequence[Drive], signals: Sequence[Node]) -> tuple[SourceCard, ...]:
    """Add to `writer` the cards that make the voltage of node signals[j] the sum of every drive's output j.

    Return the source cards that feed the drives' inputs. They are not added to `writer`.
    """
    for signal in signals:
        writer.add("R", (signal, 0), 1.0)
    outputs: list[NodePair] = [(0, signal) for signal in signals]
    sources = []
    for drive in drives:
        model = drive.model.without_high_pass()  # signals are of one size, so nothing large cancels
        inputs: list[NodePair] = []
        for k, (value, is_used) in enumerate(zip(drive.values, _nonzero_inputs(model), strict=True)):
            node = writer.new_node() if is_used else 0
            inputs.append((node, 0))
            if is_used and k in drive.currents:
                writer.add("R", (node, 0), 1.0)
                sources.append(SourceCard("I", (0, node), value))
            elif is_used:
                sources.append(SourceCard("V", (node, 0), value))
        writer.add_proper_part(model, Connections(inputs, outputs), band=(0.0, np.inf))
        for output, slopes in zip(outputs, model.laurent.M1, strict=True):
            if slopes.any():
                writer.add_derivative(slopes, np.ones(1), Connections(inputs, [output]), 1 / abs(slopes).max())
    return tuple(sources)


def _nonzero_inputs(model: Transfer) -> NDArray:
    """Return a mask of the inputs that the model has any gain from."""
    return np.any([gains.any(axis=0) for gains in (model.D, model.laurent.M1, model.b)], axis=0)


def _nonzero_outputs(model: Transfer) -> NDArray:
    """Return a mask of the outputs that the model has any gain to."""
    return np.any([gains.any(axis=1) for gains in (model.D, model.laurent.M1, model.c.T)], axis=0)


def _with_nodes_renamed(body: Subcircuit, new_name: Mapping[Node, Node]) -> list[ModelCard]:
    """Return the cards with these nodes renamed. Fields that name other cards stay as they are."""
    cards = []
    for kind, fields, value in body.cards:
        count = NODE_FIELDS.get(kind, len(fields))
        nodes = [new_name.get(node, node) for node in fields[:count]]
        cards.append((kind, (*nodes, *fields[count:]), value))
    return cards
