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
    """A circuit at rest, without its sources. Source j is `voltages[j]`, and after those come the `currents`.

    Output j is the voltage from node outputs.a[j] to node outputs.b[j].
    """

    circuit: Circuit
    voltages: Branches
    currents: Branches
    outputs: Branches

    def reaching_outputs(self) -> "SourcedCircuit":
        """Drop the parts that meet the outputs only at ground. The ends of current sources in them move to ground."""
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
    """Return H(0), the outputs at DC for each input u, where source j has the value weights[j] · u."""
    equations = driven_equations(sourced.at_dc(), weights)
    if not equations.pencil.size:
        return equations.D
    H, _ = equations.solve(ShiftedSolver(equations.pencil), 0.0)
    return H


def driven_equations(sourced: SourcedCircuit, weights: sp.csc_array) -> Descriptor:
    """Return the equations from the inputs u to the outputs, where source j has the value weights[j] · u.

    The offsets O u drive currents through the resistors (in B₀) and the capacitors (in B₁), put voltages across the
    inductors (in B₀), and show directly in the outputs (D).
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
        """Return the map from u to the part of these branches' voltages that the offsets give."""
        return incidence(branches, circuit.nodes) @ offsets

    def drawn(branches: Branches, admittance: NDArray) -> sp.csr_array:
        """Return the map from u to the currents that the offsets drive out of the nodes through these admittances."""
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
    """Return O, where O u is the voltage of each node but ground over the first that shorts and sources tie it to.

    Voltage source j has the value weights[j] · u. Raises Breakdown if the sources form a loop.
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
    """Return each node's unknown. Shorts and voltage sources merge nodes; one node of each floating part gets 0.

    `currents` maps u to the current sources. Raises Breakdown if an output or a net current leaves a floating part.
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
