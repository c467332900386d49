"""Make one candidate: eliminate nodes and merge capacitors within an estimated error, without measuring it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from rprbt_cli.circuit.definite import is_semidefinite
from rprbt_cli.circuit.elements import Branches, Circuit, joined
from rprbt_cli.circuit.graph import incidence
from rprbt_cli.circuit.parts import net_labels, summed, with_cards_of
from rprbt_cli.reduce.elimination.capacitor_moves import CapacitorMover
from rprbt_cli.reduce.elimination.distances import SpanningTrees
from rprbt_cli.reduce.elimination.grounding import ground_weak_couplings, local_grounds
from rprbt_cli.reduce.elimination.star_mesh import Nodes, eliminate_nodes, spread_capacitors

# What a step may do, per unit of the error aimed at. These only size a candidate, whose error is then measured.
NODE_DELAY = 1.6  # ω × the delay that a node may take with it; the error is about half of that
MOVE_DELAY = 0.8  # ω × the delay shift that may be carried to a node; likewise
GROUNDED_SHARE = 0.5  # the share of a net's capacitance that may be couplings grounded
MAX_WIRE_OHMS = 1e3  # a larger resistor is a leak or a load between two nets, and no capacitor is carried across it
MAX_GROWTH = 0.01  # of a candidate's cards; if nets have grown by more, it is made again with their nodes left in


class Rules(NamedTuple):
    """Which changes elimination may make. With `ground_couplings`, weak coupling capacitors may be grounded."""

    for_timing: bool = False  # trees stay trees, and every Elmore delay exact
    ground_couplings: bool = False


class Candidate(NamedTuple):
    """A smaller circuit on the same node numbers, whose error is not known yet."""

    circuit: Circuit
    P: sp.csr_array  # the DC voltages of all nodes from those that stay
    limited: NDArray  # a mask of the nodes in whose nets a larger aim might save more


class CandidateMaker:
    """Makes smaller versions of a circuit by removing nodes and merging capacitors, without measuring their error.

    The circuit's shorted nodes and parallel cards must already be merged. The nodes in the mask `terminal`, and those
    of inductors and shorts, stay. `omega` is the top of the band in rad/s. An aim is the error in S that a step may be
    estimated to cause there: a larger one removes more, and 0 allows only exact steps.
    """

    def __init__(self, circuit: Circuit, terminal: NDArray, omega: float, rules: Rules) -> None:
        self._circuit = circuit
        self._terminal = terminal
        self._omega = omega
        self._rules = rules
        self._net = net_labels(circuit)
        wires = circuit.resistors.take(circuit.resistors.value <= MAX_WIRE_OHMS)
        self._trees = SpanningTrees(wires, net_labels(Circuit(circuit.nodes, wires)))
        self._pins_by_tree = np.bincount(self._trees.net, terminal)
        fixed = joined([circuit.inductors, circuit.shorts])
        self._removable = ~terminal
        self._removable[fixed.a] = False
        self._removable[fixed.b] = False
        capacitors = circuit.capacitors
        ends = np.r_[capacitors.a, capacitors.b]
        self._farads = np.bincount(ends, np.tile(np.abs(capacitors.value), 2), circuit.nodes)

    def candidate(self, node_aim: NDArray, move_aim: NDArray) -> Candidate:
        """Return a smaller circuit, given each node's aim for removing nodes and its aim for merging capacitors.

        Removing nodes splits coupling capacitors, and a net gains cards if those do not merge again. If such gains are
        more than slight, a second candidate leaves the nodes of those nets in, and the smaller of the two is returned.
        """
        first = self._reduced(node_aim, move_aim)
        growth = self._cards_by_net(first.circuit) - self._cards_by_net(self._circuit)
        if growth[growth > 0].sum() <= MAX_GROWTH * first.circuit.cards:
            return first
        second = self._reduced(np.where((growth > 0)[self._net], 0, node_aim), move_aim)
        return min(first, second, key=lambda each: each.circuit.cards)

    def _reduced(self, node_aim: NDArray, move_aim: NDArray) -> Candidate:
        """Return the circuit with nodes removed within `node_aim`, and then capacitors merged within `move_aim`.

        Both aims are by node. Beside a negative capacitor, either step can make the capacitance matrix indefinite, and
        so not passive. The merging is then left out and, if that does not help, the circuit is returned unreduced.
        """
        circuit = self._circuit
        nodes = Nodes(self._net, self._removable, NODE_DELAY * node_aim / self._omega, self._farads)
        resistors, P, nodes_limited = eliminate_nodes(circuit.resistors, nodes, keep_trees=self._rules.for_timing)
        resistors = with_cards_of(circuit.resistors, resistors)
        spread = spread_capacitors(circuit.capacitors, P, self._net)
        merged, merging_limited = self._merge_capacitors(spread, move_aim)
        limited = (nodes_limited | merging_limited)[self._net]
        for capacitors in (merged, spread):
            capacitors = with_cards_of(circuit.capacitors, summed(capacitors))
            reduced = replace(circuit, resistors=resistors, capacitors=capacitors)
            if _capacitance_is_semidefinite(reduced):
                return Candidate(reduced, P, limited)
        return Candidate(circuit, sp.eye_array(circuit.nodes, format="csr"), limited)

    def _merge_capacitors(self, capacitors: Branches, aim: NDArray) -> tuple[Branches, NDArray]:
        """Merge capacitors within each node's aim, after grounding weak couplings if the rules allow that.

        Returns the capacitors that are left, and a mask of the nets in which a larger aim might have saved more.
        """
        for_timing = self._rules.for_timing
        limited = np.zeros(self._net.max() + 1, bool)
        if self._rules.ground_couplings:
            share = np.zeros(len(limited))
            share[self._net] = GROUNDED_SHARE * aim
            may_serve_as_ground = np.zeros_like(self._terminal) if for_timing else self._terminal
            ground = local_grounds(self._circuit, may_serve_as_ground)
            capacitors, nets = ground_weak_couplings(capacitors, share, ground, self._net)
            limited[nets] = True
        mover = CapacitorMover(capacitors, self._trees, MOVE_DELAY * aim / self._omega, self._pins_by_tree)
        mover.merge_couplings(keep_delays=for_timing)
        if not for_timing:
            mover.merge_grounded()
        limited[self._net[mover.limited[self._trees.net]]] = True
        return mover.capacitors(), limited

    def _cards_by_net(self, circuit: Circuit) -> NDArray:
        """Count the resistors and capacitors of each net. A coupling counts half for either of its nets."""
        every = joined([circuit.resistors, circuit.capacitors])
        ends = np.r_[np.where(every.a == 0, every.b, every.a), np.where(every.b == 0, every.a, every.b)]
        return np.bincount(self._net[ends], minlength=self._net.max() + 1) / 2


def _capacitance_is_semidefinite(circuit: Circuit) -> bool:
    """Tell whether the circuit's nodal capacitance matrix is positive semidefinite, as passivity requires.

    That can fail only if a capacitor is negative. For the test, each node is scaled by (Σ|c|)^−½ over its capacitors c.
    """
    c = circuit.capacitors.value
    if not (c < 0).any():
        return True
    A = incidence(circuit.capacitors, circuit.nodes)
    size = abs(A).T @ abs(c)
    A = A[:, size > 0] @ sp.diags_array(size[size > 0] ** -0.5)
    return is_semidefinite(sp.csr_array(A.T @ sp.diags_array(c) @ A))
