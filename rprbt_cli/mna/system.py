"""A circuit at its ports as the system E ẋ = A x + B u, y = J Bᵀx, with E and A symmetric: the paper's (4)–(6)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches, Circuit, joined
from rprbt_cli.circuit.graph import components, first_members, grounding, incidence, relabelled
from rprbt_cli.errors import InputError
from rprbt_cli.linalg import memory
from rprbt_cli.linalg.pencil import Pencil
from rprbt_cli.linalg.rank import pivots
from rprbt_cli.linalg.tree import clusters
from rprbt_cli.mna.descriptor import Descriptor
from rprbt_cli.mna.energy import InductanceFactor, inductance_factor
from rprbt_cli.mna.series import fold_series
from rprbt_cli.mna.stamps import Stamps, require_definite_loss, stamp_elements
from rprbt_cli.mna.terminals import IndependentPorts, independent_ports

REGROUP_FROM = 1e5  # admittances that spread less than this leave the ports as the user chose them
CANCELLED_FARADS = 1e-12  # of the capacitors in parallel; a smaller sum is taken for zero


@dataclass(frozen=True)
class System:
    """A regular pencil and its ports. A voltage port is a branch without inductance, after the inductors."""

    pencil: Pencil
    inductance: InductanceFactor
    currents: Branches  # the nodes of each current unknown, and its series resistance
    terminals: IndependentPorts
    node_of: dict[int, int]  # a terminal's node in the pencil
    floating_parts: int
    unused_nodes: int
    unknowns: int  # of the nodal equations, with the nodes that the pencil saves between an R and an L in series

    @property
    def B(self) -> sp.csc_array:
        """A column for each port: a current enters the equations of its nodes, and a voltage that of its branch."""
        by_current = self.terminals.signature > 0
        across = incidence(_edges(self.terminals, self.node_of), self.pencil.voltages + 1)
        B_v = across.T @ sp.diags_array(by_current * 1.0)
        by_voltage = np.flatnonzero(~by_current)
        currents = len(self.currents)
        branch = np.arange(currents - len(by_voltage), currents)
        B_i = sp.csr_array((np.ones(len(branch)), (branch, by_voltage)), (currents, len(by_current)))
        B = sp.csc_array(sp.vstack([B_v, B_i]))
        if self.terminals.paths is None:
            return B
        return sp.csc_array(B @ sp.csr_array(self.terminals.inputs))

    @property
    def descriptor(self) -> Descriptor:
        """The equations from the inputs of the independent ports to their outputs."""
        B = self.B
        J = self.terminals.signature
        C = sp.csc_array(B @ sp.diags_array(J))
        return Descriptor(self.pencil, B0=B, B1=sp.csc_array(B.shape), C=C, D=np.zeros((len(J), len(J))))

    def regrouped(self, omega: float) -> "System":
        """Return the system with its impedance ports chosen to suit the admittances at ω, and then those at DC."""
        if (self.terminals.signature < 0).any() or len(self.terminals.edges) < 2:
            return self
        in_band = self.pencil.admittances(omega)
        at_dc = self.pencil.admittances(0.0)
        if all(not len(y) or y.value.max() < REGROUP_FROM * y.value.min() for y in (in_band, at_dc)):
            return self
        band_levels = self._clusters(in_band)
        dc_levels = self._clusters(at_dc)
        levels = ({node: (band[node], dc[node]) for node in band} for band in band_levels for dc in dc_levels)
        return replace(self, terminals=self.terminals.regrouped(levels))

    def _clusters(self, admittances: Branches) -> list[dict[int, int]]:
        """Return each terminal's cluster, level by level, up to a last level that holds them all."""
        levels = clusters(self.pencil.voltages + 1, admittances)
        found = [{terminal: label[node] for terminal, node in self.node_of.items()} for label in levels]
        return [*found, dict.fromkeys(self.node_of, 0)]


class _Connections(NamedTuple):
    part: NDArray  # the label of each node's connected part
    live_nodes: NDArray  # a mask of those that reach a port other than by way of ground
    live_inductors: NDArray


def stamp(circuit: Circuit, ports: NDArray, form: str = "z") -> System:
    """Merge shorts, drop what reaches no port, give each floating part a reference, and stamp the rest."""
    memory.require(120 * circuit.cards, "stamping the circuit")
    merged = components(circuit.nodes, circuit.shorts)
    circuit = _with_shorts_merged(circuit, merged)
    part, live_nodes, live_inductors = _connections(circuit, merged[ports.ravel()])
    terminals = independent_ports(ports, merged, part, form)

    references = _references(part, merged[terminals.ports.ravel()])
    label = grounding(circuit.nodes, np.concatenate([references, np.flatnonzero(~live_nodes)]))
    node_of = {node: int(label[merged[node]]) for node in [0, *terminals.ports.ravel().tolist()]}
    voltage_ports = _edges(terminals, node_of).take(terminals.signature < 0)
    stamps = stamp_elements(_with_inductors(circuit, live_inductors), label, ideal=voltage_ports)
    require_definite_loss(stamps)

    stamps, inductance = _independent_currents(stamps, len(voltage_ports), form)
    unknowns = stamps.voltages + len(stamps.currents)
    stamps, nodes = fold_series(stamps, list(node_of.values()), foldable=~inductance.in_null_space)
    return System(
        stamps.pencil(),
        inductance,
        stamps.currents,
        terminals,
        node_of=dict(zip(node_of, nodes, strict=True)),
        floating_parts=int(live_nodes[references[1:]].sum()),
        unused_nodes=int((~live_nodes[1:]).sum()),
        unknowns=unknowns,
    )


def _edges(terminals: IndependentPorts, node_of: dict[int, int]) -> Branches:
    """Return the independent ports as branches between the pencil's nodes."""
    a, b = ([node_of[node] for node in ends] for ends in terminals.edges.T.tolist())
    return Branches.of(a, b, np.zeros(len(a)))


def _with_shorts_merged(circuit: Circuit, merged: NDArray) -> Circuit:
    """Return the circuit on the nodes `merged`, without the elements that then have no effect."""
    nodes = int(merged.max()) + 1
    capacitors = relabelled(circuit.capacitors, merged)
    if (capacitors.value < 0).any():
        capacitors = _parallel_sums(capacitors, nodes)
    return Circuit(
        nodes,
        resistors=relabelled(circuit.resistors, merged),
        capacitors=_nonzero(capacitors),
        inductors=relabelled(circuit.inductors, merged, keep_loops=True),
        couplings=_nonzero(circuit.couplings),
        series_resistances=_nonzero(circuit.series_resistances),
    )


def _nonzero(branches: Branches) -> Branches:
    return branches if branches.value.all() else branches.take(branches.value != 0)


def _parallel_sums(C: Branches, nodes: int) -> Branches:
    """Add the capacitors that are in parallel. Where they cancel, the sum is exactly zero."""
    keys = np.minimum(C.a, C.b).astype(np.int64) * nodes + np.maximum(C.a, C.b)
    keys, pair = np.unique(keys, return_inverse=True)
    total = np.bincount(pair, C.value)
    total[abs(total) <= CANCELLED_FARADS * np.bincount(pair, abs(C.value))] = 0
    return Branches.of(keys // nodes, keys % nodes, total)


def _connections(circuit: Circuit, port_nodes: NDArray) -> _Connections:
    """Find the connected parts, and what reaches a port through elements or couplings but not through ground."""
    inductors = circuit.inductors
    every = joined([circuit.resistors, circuit.capacitors, inductors])
    grounded = (every.a == 0) | (every.b == 0)
    island = components(circuit.nodes, every.take(~grounded))
    islands = int(island.max()) + 1
    part = components(islands, relabelled(every.take(grounded), island))[island]

    home = np.maximum(island[inductors.a], island[inductors.b])
    on_ground = np.flatnonzero(home == 0)
    home[on_ground] = islands + np.arange(len(on_ground))  # a turn that is shorted to ground is an island of its own
    coupled = components(len(inductors), circuit.couplings, circuit.series_resistances)
    leader = home[first_members(coupled)[coupled]]
    links = Branches(home, leader, inductors.value).take(home != leader)
    group = components(islands + len(on_ground), links)

    reached = np.zeros(len(group), bool)
    reached[group[island[port_nodes]]] = True
    return _Connections(part, reached[group[island]], reached[group[home]])


def _references(part: NDArray, port_nodes: NDArray) -> NDArray:
    """Return the node that is held at zero in each part: ground, else its first port node, else its first node."""
    references = first_members(part)
    for node in port_nodes[::-1]:
        if part[node]:
            references[part[node]] = node
    return references


def _with_inductors(circuit: Circuit, kept: NDArray) -> Circuit:
    """Return the circuit with only the inductors in the mask `kept`, which splits no coupled group."""
    if kept.all():
        return circuit
    number = np.cumsum(kept) - 1

    def among_kept(pairs: Branches) -> Branches:
        return pairs.take(kept[pairs.a]).renumbered(number)

    return replace(
        circuit,
        inductors=circuit.inductors.take(kept),
        couplings=among_kept(circuit.couplings),
        series_resistances=among_kept(circuit.series_resistances),
    )


def _independent_currents(stamps: Stamps, voltage_ports: int, form: str) -> tuple[Stamps, InductanceFactor]:
    """Drop one current from each loop that stores no energy, such as two equal windings in parallel at k = 1.

    Also returns the factor of what is left of L.
    """
    factor = inductance_factor(stamps.L)
    if not len(factor.free):
        return stamps, factor
    if stamps.currents.value[factor.in_null_space].any():
        raise InputError("mutual resistance cannot be combined with perfect coupling (k = 1); keep |k| below 1")
    currents = len(stamps.currents)
    A_L = incidence(stamps.currents, stamps.voltages + 1).T
    _, needed = pivots(A_L, factor.N)
    if len(needed) == len(factor.free):
        return stamps, factor
    through_ports = sp.eye_array(currents, format="csr")[currents - voltage_ports :]
    _, needed_with_ports = pivots(sp.vstack([A_L, through_ports]), factor.N)
    if len(needed_with_ports) > len(needed):
        raise InputError(
            f"--form {form} does not exist for this circuit: perfect coupling (k = 1) ties port voltages together, "
            "so they cannot be chosen freely; use --form z"
        )
    dropped = np.delete(factor.free, needed)
    stamps = stamps.with_currents(np.delete(np.arange(currents), dropped))
    return stamps, inductance_factor(stamps.L)
