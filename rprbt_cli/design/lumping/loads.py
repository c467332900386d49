"""What the devices of a design draw at each node of its parasitics, and which of them draw in step."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Circuit, joined
from rprbt_cli.design.assembly import Assembly
from rprbt_cli.design.lumping.admittances import AdmittanceEstimator, model_name
from rprbt_cli.design.selection.block import Block
from rprbt_cli.formats.spice.syntax.cards import fold


@dataclass(frozen=True)
class Loads:
    """For each node of the parasitics: whether it may merge with others, and the estimated admittance attached to it.

    Fingers of one transistor have the same model and the same nets, so their currents rise and fall together. They are
    one family.
    """

    movable: NDArray  # marks the terminals whose devices may move
    fixed: NDArray  # marks the nodes that must stay
    open: NDArray  # marks the fixed nodes through which a current that is not known may leave
    siemens: sp.csr_array  # of the devices, with a column for each family
    device_farads: NDArray
    wire_farads: NDArray
    sensitivity: NDArray  # how much the node's voltage matters, from 0 to 1


def estimate_loads(assembly: Assembly, circuit: Circuit, movable_nodes: Sequence[int], net_of: NDArray) -> Loads:
    """Estimate the conductance and capacitance attached to each node of `circuit`, and mark which nodes must stay.

    The circuit has the assembly's node numbers, and `net_of` labels the nodes that resistors join. The devices at
    `movable_nodes` may move, unless an inductor or a short ends there. All other terminals, and such ends, must stay.
    """
    n = circuit.nodes
    other_wires = joined([circuit.inductors, circuit.shorts])
    is_open = np.zeros(n, bool)
    is_open[np.r_[0, other_wires.a, other_wires.b]] = True
    movable = np.isin(np.arange(n), movable_nodes) & ~is_open
    fixed = (np.isin(np.arange(n), assembly.terminals) & ~movable) | is_open

    without_dc = {block: _nodes_without_dc_load(block) for block in assembly.blocks if block.free.any()}
    for node in np.flatnonzero(fixed)[1:].tolist():
        if fold(assembly.names[node]) not in without_dc[assembly.blocks[assembly.block_of[node]]]:
            is_open[node] = True

    capacitors = circuit.capacitors
    wire_farads = np.bincount(np.r_[capacitors.a, capacitors.b], np.tile(abs(capacitors.value), 2), n)
    siemens, device_farads, sensitivity = _device_admittances(assembly, net_of)
    return Loads(movable, fixed, is_open, siemens, device_farads, wire_farads, np.where(fixed, 1, sensitivity))


def _nodes_without_dc_load(block: Block) -> set[str]:
    """Return the lower-case nodes that must stay but through which no unknown DC current leaves the net.

    They are probed and not pinned, or are on a held capacitor. Subcircuit pins, and nodes of a held R or L, are left
    out.
    """
    is_capacitor = block.rows.of("c")
    only_probed = block.observed - block.pinned
    at_held_capacitors = block.cards.nodes_of(~block.free & is_capacitor)
    at_held_wires = block.cards.nodes_of(~block.free & ~is_capacitor)
    return (at_held_capacitors | only_probed) - at_held_wires - set(map(fold, block.scope.pins))


def _device_admittances(assembly: Assembly, net_of: NDArray) -> tuple[sp.csr_array, NDArray, NDArray]:
    """Estimate the devices' admittance at each node. Return (siemens, farads, sensitivity), each indexed by node.

    `siemens` has a column for each family: devices with the same model and nets, which switch together. `sensitivity`
    is how much the node's voltage matters to its most sensitive device, from 0 to 1. `net_of` gives each node's net.
    """
    estimator = AdmittanceEstimator(assembly.deck, assembly.blocks)
    terminals = {(assembly.block_of[node], fold(assembly.names[node])): node for node in assembly.terminals}

    def net_label(block: int, name: str) -> str:
        """Name the net of a block's node. A node without parasitics is a net of its own."""
        return str(net_of[terminals[block, name]]) if (block, name) in terminals else f" {name}"

    farads, sensitivity = np.zeros((2, len(net_of)))
    families: dict[tuple[str, ...], int] = {}
    entries = [(0.0, 0, 0)]  # siemens, node and family
    for (index, name), node in terminals.items():
        block = assembly.blocks[index]
        for element in block.cards.others_at.get(name, ()):
            own_nodes = list(map(fold, element.nodes))
            nets = [net_label(index, own) for own in own_nodes]
            nets[0:3:2] = sorted(nets[0:3:2])  # an extractor calls either end of a channel its drain
            for own, admittance in zip(own_nodes, estimator.at_nodes(element, block.scope), strict=True):
                if own == name:
                    family = families.setdefault((model_name(element), *nets), len(families))
                    entries.append((admittance.siemens, node, family))
                    farads[node] += admittance.farads
                    sensitivity[node] = max(sensitivity[node], admittance.sensitivity)
    values, rows, columns = zip(*entries, strict=True)
    siemens = sp.csr_array((values, (rows, columns)), shape=(len(net_of), len(families) + 1))
    siemens.eliminate_zeros()
    return siemens, farads, sensitivity
