"""Stamp a circuit as the descriptor system E ẋ = A x + B u, y = J Bᵀx, with E and A symmetric: the paper's (4)–(6)."""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches, Circuit, joined
from rprbt_cli.circuit.graph import clusters, components, first_members, grounding, incidence, relabelled
from rprbt_cli.errors import InputError
from rprbt_cli.linalg import memory
from rprbt_cli.linalg.operators import Matrix, submatrix
from rprbt_cli.linalg.pencil import Pencil
from rprbt_cli.linalg.rank import pivots
from rprbt_cli.mna.descriptor import Descriptor
from rprbt_cli.mna.energy import InductanceFactor, inductance_factor, inductance_matrix
from rprbt_cli.mna.series import fold_series
from rprbt_cli.mna.terminals import IndependentPorts, independent_ports

REGROUP_FROM = 1e5  # admittances that spread less than this leave the ports as the user chose them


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
    def B(self) -> sp.csr_array:
        by_current = self.terminals.signature > 0
        across = incidence(_edges(self.terminals, self.node_of), self.pencil.voltages + 1)
        B_v = across.T @ sp.diags_array(by_current * 1.0)
        port, count = np.flatnonzero(~by_current), len(self.currents)
        B_i = sp.csr_array((np.ones(len(port)), (np.arange(count - len(port), count), port)), (count, len(by_current)))
        return sp.csc_array(sp.vstack([B_v, B_i]))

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
        in_band, at_dc = self.pencil.admittances(omega), self.pencil.admittances(0.0)
        if all(not len(y) or y.value.max() < REGROUP_FROM * y.value.min() for y in (in_band, at_dc)):
            return self
        first, second = (self._clusters(admittances) for admittances in (in_band, at_dc))
        levels = ({node: (a[node], b[node]) for node in a} for a in first for b in second)
        return replace(self, terminals=self.terminals.regrouped(levels))

    def _clusters(self, admittances: Branches) -> list[dict[int, int]]:
        """Return each terminal's cluster, level by level, up to a last level that holds them all."""
        levels = clusters(self.pencil.voltages + 1, admittances)
        found = [{terminal: label[node] for terminal, node in self.node_of.items()} for label in levels]
        return [*found, dict.fromkeys(self.node_of, 0)]


def stamp(circuit: Circuit, ports: NDArray, form: str = "z") -> System:
    """Merge shorts, drop what reaches no port, give each floating part a reference, and stamp the rest."""
    memory.require(120 * circuit.cards, "stamping the circuit")
    merged = components(circuit.nodes, circuit.shorts)
    n = int(merged.max()) + 1
    R, C = relabelled(circuit.resistors, merged), _capacitors(relabelled(circuit.capacitors, merged), n)
    L = relabelled(circuit.inductors, merged, keep_loops=True)  # a shorted turn still loads what it couples to
    K = circuit.couplings if circuit.couplings.value.all() else circuit.couplings.take(circuit.couplings.value != 0)
    part, live, live_L = _parts(n, joined([R, C, L]), L, K, merged[ports.ravel()])
    terminals = independent_ports(ports, merged, part, form)

    reference = first_members(part)
    for node in merged[terminals.ports.ravel()][::-1]:
        reference[part[node]] = node if part[node] else 0
    label = grounding(n, np.concatenate([reference, np.flatnonzero(~live)]))
    node_of = {node: int(label[merged[node]]) for node in [0, *terminals.ports.ravel().tolist()]}

    sources = _edges(terminals, node_of).take(terminals.signature < 0)
    currents = joined([relabelled(L, label, keep_loops=True).take(live_L), sources])
    if not live_L.all():
        K = K.take(live_L[K.a]).renumbered(np.cumsum(live_L) - 1)
    voltages, inductances = int(label.max()), inductance_matrix(currents.value, K)
    currents, inductances, factor = _independent(currents, inductances, voltages, len(sources), form)
    G, C = relabelled(Branches(R.a, R.b, 1 / R.value), label), relabelled(C, label)
    facts = int(live[reference[1:]].sum()), int((~live[1:]).sum()), voltages + len(currents)

    fixed = np.zeros(voltages + 1, bool)
    fixed[C.a] = fixed[C.b] = fixed[list(node_of.values())] = True
    G, currents, freed = fold_series(G, currents, fixed, foldable=np.diff(factor.N.indptr) == 0)
    if len(freed):
        label, voltages = grounding(voltages + 1, freed), voltages - len(freed)
        G, C, currents = (branches.renumbered(label) for branches in (G, C, currents))
        node_of = {terminal: int(label[node]) for terminal, node in node_of.items()}
    A_L = sp.csr_array(incidence(currents, voltages + 1).T)
    return System(
        Pencil(voltages, G, C, A_L, inductances, currents.value), factor, currents, terminals, node_of, *facts
    )


def _edges(terminals: IndependentPorts, node_of: dict[int, int]) -> Branches:
    a, b = ([node_of[node] for node in ends] for ends in terminals.edges.T.tolist())
    return Branches.of(a, b, np.zeros(len(a)))


def _capacitors(C: Branches, n: int) -> Branches:
    """Drop zero capacitors. If any is negative, first add those in parallel, which may cancel."""
    if (C.value < 0).any():
        key, pair = np.unique(np.minimum(C.a, C.b).astype(np.int64) * n + np.maximum(C.a, C.b), return_inverse=True)
        total = np.bincount(pair, C.value)
        C = Branches.of(key // n, key % n, total * (abs(total) > 1e-12 * np.bincount(pair, abs(C.value))))
    return C if C.value.all() else C.take(C.value != 0)


def _parts(n: int, every: Branches, L: Branches, K: Branches, seen: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Return the connected parts, and which nodes and inductors reach a port other than by way of ground."""
    grounded = (every.a == 0) | (every.b == 0)
    island = components(n, every.take(~grounded))
    count = int(island.max()) + 1
    part = components(count, relabelled(every.take(grounded), island))[island]
    home = np.maximum(island[L.a], island[L.b])
    shorted = home == 0
    home[shorted] = count + np.arange(shorted.sum())
    coupled = components(len(L), K)
    first = home[first_members(coupled)[coupled]] if len(K) else home
    group = components(count + int(shorted.sum()), Branches(home, first, L.value).take(home != first))
    reached = np.zeros(len(group), bool)
    reached[group[island[seen]]] = True
    return part, reached[group[island]], reached[group[home]]


def _independent(
    currents: Branches, L: Matrix, voltages: int, sources: int, form: str
) -> tuple[Branches, Matrix, InductanceFactor]:
    """Drop one current from each loop that stores no energy, such as two equal windings in parallel at k = 1."""
    factor = inductance_factor(L)
    if not len(factor.free):
        return currents, L, factor
    A_L = incidence(currents, voltages + 1).T
    needed = pivots(A_L, factor.N)[1]
    if len(needed) == len(factor.free):
        return currents, L, factor
    through_ports = sp.eye_array(len(currents), format="csr")[len(currents) - sources :]
    if len(pivots(sp.vstack([A_L, through_ports]), factor.N)[1]) > len(needed):
        raise InputError(
            f"--form {form} does not exist for this circuit: perfect coupling (k = 1) ties port voltages together, "
            "so they cannot be chosen freely; use --form z"
        )
    kept = np.delete(np.arange(len(currents)), np.delete(factor.free, needed))
    L = submatrix(L, kept)
    return currents.take(kept), L, inductance_factor(L)
