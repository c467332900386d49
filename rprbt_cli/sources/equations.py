"""The equations from inputs to outputs: (sE − A) x = (B₀ + s B₁) u, y = Cᵀx + D u, on the symmetric nodal pencil.

A voltage source is no unknown. Its nodes are merged, and one of them is raised by its value: v = P x + O u.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

from rprbt_cli.circuit.elements import Branches, Circuit, joined
from rprbt_cli.circuit.graph import components, first_members, grounding, incidence, relabelled
from rprbt_cli.circuit.parts import keep_elements, owner_nodes, part_labels
from rprbt_cli.errors import Breakdown
from rprbt_cli.linalg.pencil import Pencil
from rprbt_cli.linalg.solver import ShiftedSolver
from rprbt_cli.mna.descriptor import Descriptor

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
        circuit = self.circuit
        part = part_labels(circuit, np.c_[self.voltages.a, self.voltages.b])
        seen = np.isin(part, part[np.r_[self.outputs.a, self.outputs.b]]) & (part > 0)
        kept = keep_elements(circuit, {kind: seen[owner] for kind, owner in owner_nodes(circuit).items()})
        return replace(self, circuit=kept, currents=self.currents.renumbered(np.arange(circuit.nodes) * seen))

    def at_dc(self) -> "SourcedCircuit":
        old = self.circuit
        return replace(self, circuit=Circuit(old.nodes, old.resistors, shorts=joined([old.shorts, old.inductors])))


DrivenEquations = Descriptor  # TRANSITION


def dc_gain(sourced: SourcedCircuit, weights: sp.csc_array) -> NDArray:
    """Return H(0)."""
    equations = driven_equations(sourced.at_dc(), weights)
    return equations.solve(ShiftedSolver(equations.pencil), 0.0)[0] if equations.pencil.size else equations.D


def driven_equations(sourced: SourcedCircuit, weights: sp.csc_array) -> DrivenEquations:
    """Stamp the circuit, in which source j has the value weights[j] · u."""
    circuit, n, count = sourced.circuit, sourced.circuit.nodes, len(sourced.voltages)
    weights = sp.csr_array(weights)
    of_voltages, of_currents = weights[:count], weights[count:]
    raised = _raised(circuit, sourced.voltages, of_voltages)
    label = _unknowns(circuit, sourced, of_currents)
    voltages = int(label.max())

    def across(branches: Branches) -> sp.csr_array:
        return incidence(branches.renumbered(label), voltages + 1)

    def drawn(branches: Branches) -> sp.csr_array:
        """Return the currents out of the nodes that the raised voltages drive through these admittances."""
        return across(branches).T @ (sp.diags_array(branches.value) @ (incidence(branches, n) @ raised))

    G, C, L = replace(circuit.resistors, value=1 / circuit.resistors.value), circuit.capacitors, circuit.inductors
    C, none = C.take(C.value != 0), sp.csr_array((len(L), weights.shape[1]))
    pencil = Pencil(voltages, relabelled(G, label), relabelled(C, label), sp.csr_array(across(L).T), _henries(circuit))
    return DrivenEquations(
        pencil,
        B0=-sp.vstack([across(sourced.currents).T @ of_currents + drawn(G), incidence(L, n) @ raised], format="csc"),
        B1=-sp.vstack([drawn(C), none], format="csc"),
        C=sp.vstack([across(sourced.outputs).T, sp.csr_array((len(L), len(sourced.outputs)))], format="csc"),
        D=(incidence(sourced.outputs, n) @ raised).toarray(),
    )


def _raised(circuit: Circuit, sources: Branches, weights: sp.csr_array) -> sp.csr_array:
    """Return O: the voltage of each node but ground over the first node that shorts and sources tie it to."""
    merged = components(circuit.nodes, circuit.shorts)
    n, edges = int(merged.max()) + 1, sources.renumbered(merged)
    above = np.delete(np.arange(n), first_members(components(n, edges)))
    if len(above) != len(edges):
        raise Breakdown("voltage sources form a loop, alone or with inductors")
    used, found = np.unique(weights.indices), sp.coo_array((0, 0))
    if len(used):
        tree = splu(sp.csc_array(incidence(edges, n)[:, above - 1]))
        found = sp.coo_array(tree.solve(weights[:, used].toarray()))
    return sp.csr_array((found.data, (above[found.row], used[found.col])), shape=(n, weights.shape[1]))[merged[1:]]


def _unknowns(circuit: Circuit, sourced: SourcedCircuit, currents: sp.csr_array) -> NDArray:
    """Number the merged nodes. One node of each floating part is its reference, and gets 0 as ground does."""
    n, outputs = circuit.nodes, sourced.outputs
    merged, capacitors = components(n, circuit.shorts, sourced.voltages), circuit.capacitors
    part = components(
        n,
        circuit.shorts,
        sourced.voltages,
        circuit.resistors,
        circuit.inductors,
        capacitors.take(capacitors.value != 0),
    )
    if (part[outputs.a] != part[outputs.b]).any():
        raise Breakdown("a node that is printed has no DC path to ground")
    feeds = incidence(sourced.currents.renumbered(part), int(part.max()) + 1).T
    unbalanced = sp.csr_array(abs(feeds @ currents) - BALANCED * (abs(feeds) @ abs(currents)))
    if (unbalanced.data > 0).any():
        raise Breakdown("a current source feeds a node that has no DC path to ground")
    return grounding(int(merged.max()) + 1, merged[first_members(part)])[merged]


def _henries(circuit: Circuit) -> sp.csr_array:
    L, K = circuit.inductors.value, circuit.couplings
    mutual = sp.csr_array((K.value * np.sqrt(L[K.a] * L[K.b]), (K.a, K.b)), shape=(len(L), len(L)))
    return sp.csr_array(sp.diags_array(L) + mutual + mutual.T)
