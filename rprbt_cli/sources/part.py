"""A linear network with sources is its passive model plus any one solution with the sources on.

The solution taken is that with a resistor across each port, which exists where a Thévenin or a Norton form does not.
If it has the port voltages vₛ and currents iₛ = −vₛ/R, then v − vₛ and i − iₛ obey the passive model.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches, Circuit, joined
from rprbt_cli.circuit.graph import Forest, components, first_members, incidence
from rprbt_cli.circuit.subcircuit import Subcircuit
from rprbt_cli.linalg.solver import ShiftedSolver
from rprbt_cli.model.transfer import with_outputs
from rprbt_cli.sources.drives import fit_drives
from rprbt_cli.sources.equations import SourcedCircuit, driven_equations
from rprbt_cli.sources.fitting import Drive
from rprbt_cli.sources.joining import with_driven_nodes, with_driven_pins
from rprbt_cli.sources.reading import Stimulus
from rprbt_cli.sources.spec import SourceSpec, highest_corner
from rprbt_cli.support.settings import Progress

TRIAL_OHMS = 1e-6  # across each port while its admittance is measured; a port of less is shorted
SHORTED_OHMS = 50.0  # across a shorted port, where any value serves
MOST_OHMS = 1e6  # across an open port; a simulator's gmin of 1e-12 S stays unseen beside it
SHARE_WITH_PORTS = 0.25  # of the tolerance: the ports' model adds its error, and other loads change the swing


@dataclass(frozen=True)
class DrivenPart:
    """A linear circuit with independent sources, and the ports and nodes at which its behaviour must be kept.

    The sources lie across the branches `voltages` and then `currents`, and source j has the value `sources[j]`. `ports`
    has a pair of nodes in each row, which may be loaded from outside. `observed` lists nodes whose voltage is only
    read.
    """

    circuit: Circuit
    voltages: Branches
    currents: Branches
    sources: Sequence[Stimulus]
    ports: NDArray
    observed: NDArray

    @property
    def at_rest(self) -> Circuit:
        """The circuit with its sources at zero: each voltage source is a short, and each current source open."""
        return replace(self.circuit, shorts=joined([self.circuit.shorts, self.voltages]))


@dataclass(frozen=True)
class Delivery:
    """The models, `drives`, of the voltages that a part's sources cause with each port terminated in its `ohms`.

    The voltages are those across `outputs`: first the ports, without any that closes a loop of ports, and then each
    observed node against ground.
    """

    part: DrivenPart
    ohms: NDArray  # across each port
    outputs: Branches
    drives: list[Drive]

    def joined_to(self, passive: Subcircuit) -> Subcircuit:
        """Return the cards of the whole reduced part: `passive`, its model with the sources at zero, and the drives.

        If the part has ports, `passive` must have the observed nodes as pins too.
        """
        nodes, paths = _node_voltage_map(self.outputs)
        drives = [replace(drive, model=with_outputs(drive.model, paths)) for drive in self.drives]
        if not len(self.part.ports):
            return with_driven_nodes(passive, drives, nodes)
        return with_driven_pins(passive, drives, nodes, self.part.ports, self.ohms)


def deliver(part: DrivenPart, spec: SourceSpec, progress: Progress) -> Delivery:
    """Return verified models of the voltages that the part's sources cause at its ports and observed nodes.

    Each port is terminated in a resistor near its own impedance. With ports, the models get only a quarter of the
    tolerance. Raises Breakdown if they cannot be made.
    """
    ports = Branches.of(part.ports[:, 0], part.ports[:, 1], np.zeros(len(part.ports)))
    observed = Branches.of(part.observed, np.zeros_like(part.observed), np.zeros(len(part.observed)))
    forest = Forest()
    closes_no_loop = [forest.join(p, n) for p, n in part.ports.tolist()]
    outputs = joined([ports.take(np.flatnonzero(closes_no_loop)), observed])
    ohms = np.zeros(0)
    if len(ports):
        ohms = _port_impedances(part.at_rest, ports, highest_corner(part.sources, spec))
        spec = replace(spec, tol=SHARE_WITH_PORTS * spec.tol)
    sourced = SourcedCircuit(_terminated(part.circuit, ports, ohms), part.voltages, part.currents, outputs)
    return Delivery(part, ohms, outputs, fit_drives(sourced, part.sources, spec, progress))


def _terminated(circuit: Circuit, ports: Branches, ohms: NDArray) -> Circuit:
    """Return the circuit with a resistor of so many ohms across each port."""
    return replace(circuit, resistors=joined([circuit.resistors, replace(ports, value=ohms)]))


def _port_impedances(circuit: Circuit, ports: Branches, omega: float) -> NDArray:
    """Return the ohms to terminate each port in: its own impedance at the real s = ω, with the other ports shorted.

    An open port gets `MOST_OHMS`, and a shorted one `SHORTED_OHMS`. With ω at the top of the sources' spectra, any
    other load then magnifies only the errors at low frequencies, which are small.
    """
    trial = _terminated(circuit, ports, np.full(len(ports), TRIAL_OHMS))
    sourced = SourcedCircuit(trial, Branches(), ports, ports).reaching_outputs()
    equations = driven_equations(sourced, sp.eye_array(len(ports), format="csc"))
    Z, _ = equations.solve(ShiftedSolver(equations.pencil), omega)
    with_trial_resistor = abs(Z.diagonal())
    own = with_trial_resistor / np.maximum(1 - with_trial_resistor / TRIAL_OHMS, TRIAL_OHMS / MOST_OHMS)
    return np.where(own > TRIAL_OHMS, own, SHORTED_OHMS)


def _node_voltage_map(forest: Branches) -> tuple[NDArray, NDArray]:
    """Return the nodes of a set of branches without loops, and the matrix from the branch voltages to theirs.

    The first node of each tree, which is ground if the tree holds it, is the reference for the others and is left out.
    """
    nodes, ends = np.unique(np.concatenate([[0], forest.a, forest.b]), return_inverse=True)
    edges = Branches(*np.split(ends[1:], 2))
    roots = first_members(components(len(nodes), edges))
    others = np.delete(np.arange(len(nodes)), roots)
    edge_voltages = incidence(edges, len(nodes))[:, others - 1].toarray()
    return nodes[others], np.rint(np.linalg.inv(edge_voltages))
