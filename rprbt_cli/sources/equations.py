"""The equations from a circuit's sources to its outputs, as a `Descriptor`.

A voltage source is no unknown. Its nodes are merged, and one of them is raised by its value: v = P x + O u.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

from rprbt_cli.circuit.elements import Branches, Circuit, joined
from rprbt_cli.circuit.graph import components, first_members, incidence, reference_labels
from rprbt_cli.circuit.parts import part_labels, touching
from rprbt_cli.errors import Breakdown
from rprbt_cli.linalg.solver import ShiftedSolver
from rprbt_cli.mna.descriptor import Descriptor
from rprbt_cli.mna.stamps import require_definite_loss, stamp_elements

BALANCED = 1e-12  # of the currents into a floating part; a smaller sum is rounding


@dataclass(frozen=True)
class SourcedCircuit:
    """A linear circuit, the places of its independent sources, and its output voltages.

    `circuit` has no sources itself. They are numbered through the branches `voltages` and then `currents`, and their
    values are given elsewhere. Output j is the voltage from node outputs.a[j] to node outputs.b[j].
    """

    circuit: Circuit
    voltages: Branches
    currents: Branches
    outputs: Branches

    def reaching_outputs(self) -> "SourcedCircuit":
        """Return a copy without the elements that cannot affect an output, as they are joined to them only at ground.

        Nodes and sources keep their numbers. The end of a current source in a dropped part moves to ground.
        """
        part = part_labels(self.circuit, np.c_[self.voltages.a, self.voltages.b])
        with_outputs = part[np.r_[self.outputs.a, self.outputs.b]]
        kept = np.isin(part, with_outputs) & (part > 0)
        number = np.where(kept, np.arange(self.circuit.nodes), 0)
        return replace(self, circuit=touching(self.circuit, kept), currents=self.currents.renumbered(number))

    def at_dc(self) -> "SourcedCircuit":
        """Return the circuit as it is at DC: without its capacitors, and with its inductors as shorts."""
        circuit = self.circuit
        circuit.require_no_series_resistances("the operating point of a network with sources")
        shorts = joined([circuit.shorts, circuit.inductors])
        return replace(self, circuit=Circuit(circuit.nodes, circuit.resistors, shorts=shorts))


def dc_gain(sourced: SourcedCircuit, weights: sp.csc_array) -> NDArray:
    """Return the DC gain from inputs to output voltages, shaped (outputs, inputs).

    For the inputs u, source j has the value weights[j] · u.
    """
    equations = driven_equations(sourced.at_dc(), weights)
    if not equations.pencil.size:
        return equations.D
    H, _ = equations.solve(ShiftedSolver(equations.pencil), 0.0)
    return H


def driven_equations(sourced: SourcedCircuit, weights: sp.csc_array) -> Descriptor:
    """Return the equations (sE − A) x = (B₀ + s B₁) u, y = Cᵀx + D u from the inputs u to the output voltages y.

    Source j has the value weights[j] · u. A voltage source adds no unknown: its nodes are merged, and one is offset by
    its value. Those offsets drive currents through the resistors (in B₀) and the capacitors (in B₁), put voltages
    across the inductors (in B₀), and show directly in the outputs (D). Raises Breakdown if voltage sources form a loop,
    or an output or a current source floats.
    """
    circuit = sourced.circuit
    by_source = sp.csr_array(weights)
    of_voltages = by_source[: len(sourced.voltages)]
    of_currents = by_source[len(sourced.voltages) :]
    offsets = source_offset_matrix(circuit, sourced.voltages, of_voltages)
    label = _unknown_labels(sourced, of_currents)
    stamps = stamp_elements(circuit, label)
    require_definite_loss(stamps)

    def leaving(branches: Branches) -> sp.csc_array:
        """Return the map from currents in these branches to the current that leaves each unknown node."""
        return incidence(branches.renumbered(label), stamps.voltages + 1).T

    def offset_across(branches: Branches) -> sp.csr_array:
        """Return the matrix from the inputs u to the part of these branches' voltages that voltage sources fix."""
        return incidence(branches, circuit.nodes) @ offsets

    def drawn(branches: Branches, admittance: NDArray) -> sp.csr_array:
        """Return the matrix from u to the currents that voltage sources draw from the nodes through these branches."""
        return leaving(branches) @ (sp.diags_array(admittance) @ offset_across(branches))

    def with_zero_currents(node_rows: sp.sparray) -> sp.csc_array:
        """Return the matrix with a row of zeros added for each inductor."""
        return sp.vstack([node_rows, sp.csr_array((len(circuit.inductors), node_rows.shape[1]))], format="csc")

    out_of_nodes = leaving(sourced.currents) @ of_currents + drawn(circuit.resistors, 1 / circuit.resistors.value)
    return Descriptor(
        stamps.pencil(),
        B0=-sp.vstack([out_of_nodes, offset_across(circuit.inductors)], format="csc"),
        B1=-with_zero_currents(drawn(circuit.capacitors, circuit.capacitors.value)),
        C=with_zero_currents(leaving(sourced.outputs)),
        D=offset_across(sourced.outputs).toarray(),
    )


def source_offset_matrix(circuit: Circuit, sources: Branches, weights: sp.csr_array) -> sp.csr_array:
    """Return the matrix O, where O u is the voltage that the voltage sources add to each node, for the inputs u.

    Source j lies across branch j of `sources`, and has the value weights[j] · u. Among nodes that sources and shorts
    tie together, the first (ground, if it is one) has the offset 0. O has a row for each node but ground. Raises
    Breakdown if the sources form a loop.
    """
    merged = components(circuit.nodes, circuit.shorts)
    nodes = int(merged.max()) + 1
    edges = sources.renumbered(merged)
    roots = first_members(components(nodes, edges))
    offset_nodes = np.delete(np.arange(nodes), roots)
    if len(offset_nodes) != len(edges):
        raise Breakdown("voltage sources form a loop, alone or with inductors")
    inputs = np.unique(weights.indices)
    if not len(inputs):
        return sp.csr_array((circuit.nodes - 1, weights.shape[1]))
    forest = splu(sp.csc_array(incidence(edges, nodes)[:, offset_nodes - 1]))
    found = sp.coo_array(forest.solve(weights[:, inputs].toarray()))
    offsets = sp.csr_array((found.data, (offset_nodes[found.row], inputs[found.col])), shape=(nodes, weights.shape[1]))
    return offsets[merged[1:]]


def _unknown_labels(sourced: SourcedCircuit, currents: sp.csr_array) -> NDArray:
    """Return, for each node, the number of its unknown voltage, or 0 if it is held at ground.

    Nodes that shorts and voltage sources join share a number, and one node of each floating part gets 0. `currents` is
    the matrix from the inputs to the values of the current sources. Raises Breakdown if an output is taken between
    unconnected parts, or the currents into a floating part do not sum to zero.
    """
    circuit = sourced.circuit
    ties = circuit.shorts, sourced.voltages
    capacitors = circuit.capacitors.take(circuit.capacitors.value != 0)
    part = components(circuit.nodes, *ties, circuit.resistors, circuit.inductors, capacitors)
    if (part[sourced.outputs.a] != part[sourced.outputs.b]).any():
        raise Breakdown("a node that is printed has no DC path to ground")
    feeds = incidence(sourced.currents.renumbered(part), int(part.max()) + 1).T
    unbalanced = sp.csr_array(abs(feeds @ currents) - BALANCED * (abs(feeds) @ abs(currents)))
    if (unbalanced.data > 0).any():
        raise Breakdown("a current source feeds a node that has no DC path to ground")
    return reference_labels(components(circuit.nodes, *ties), part)
