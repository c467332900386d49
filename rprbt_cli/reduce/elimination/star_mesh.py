"""Take nodes out of the resistor networks by the star–mesh transformation, many in each round.

A node with conductances gᵢ to its neighbours, G = Σ gᵢ, sits at Σ wᵢ vᵢ at DC, with wᵢ = gᵢ / G. Removing it adds
gᵢ wⱼ between each two neighbours, which is exact at DC, and gives neighbour i the share wᵢ of its capacitance. Positive
values stay positive. The nodes of one round are not neighbours, so a chain loses a third of its nodes in each.

This is TICER's rule for quick nodes (Sheehan, 1999), without the terms in s that give it negative capacitors.
Unlike PACT (Kerns and Yang, 1997), it keeps no internal pole, and it stops where fill would cost cards.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches, joined
from rprbt_cli.circuit.parts import from_keys, pair_keys
from rprbt_cli.reduce.elimination.edit_selection import least_by, pairs_within, priorities

MAX_DEGREE = 32  # a node with more resistors stays: the work to remove it grows as their square
MAX_CLIMB = 200  # cards that a net may gain on the way to a smaller count
MAX_NODE_ROUNDS = 400  # a chain of any length needs under 60; only a dense mesh, which loses a node a round, gets here
NODE_WORTH = 0.99  # cards that go with a node's capacitance; under 1, as merging might save them without new resistors
MIN_SIEMENS = 1e-300  # a conductance below this has no finite resistance


class Nodes(NamedTuple):
    """What elimination needs to know of each node, as arrays by node number. Entry 0 is ground.

    `net` labels the nodes that resistors join, and `removable` marks those that may be eliminated.
    """

    net: NDArray
    removable: NDArray
    allowance: NDArray  # the delay in seconds that it may take with it
    farads: NDArray  # Σ |C| at it


class Eliminated(NamedTuple):
    """The resistors that are left, and what is needed to carry the capacitors over to their nodes."""

    resistors: Branches
    P: sp.csr_array  # the DC voltages of all nodes from those that stay, whose rows are the identity's
    limited: NDArray  # a mask of the nets in which the allowance stopped a step


@dataclass(frozen=True)
class _Mesh:
    """The resistor networks (nets) from which nodes are still being eliminated, with their nodes numbered afresh.

    A wire is a resistor, held as a conductance in siemens. An arm is a wire seen from one of its ends. `lag` and
    `excess` track the error of earlier eliminations, which moved each removed node's capacitance to its neighbours.
    """

    number: NDArray  # of each node in the circuit
    nodes: Nodes
    lag: NDArray  # Σ capacitance × delay over the capacitance lumped at each node
    wires: Branches  # conductances, in the order of their pair keys
    excess: NDArray  # the capacitance that lumping has wrongly put across each wire

    @cached_property
    def arms(self) -> Branches:
        """Every wire twice: first all of them from a to b, and then all from b to a."""
        wires = self.wires
        return Branches(np.r_[wires.a, wires.b], np.r_[wires.b, wires.a], np.tile(wires.value, 2))

    @cached_property
    def degree(self) -> NDArray:
        """The number of wires at each node."""
        return np.bincount(self.arms.a, minlength=len(self.number))

    @cached_property
    def siemens(self) -> NDArray:
        """The total conductance G at each node."""
        return np.maximum(self.sum_at_nodes(self.arms.value), MIN_SIEMENS)

    def sum_at_nodes(self, by_arm: NDArray) -> NDArray:
        """Given a value for each arm, return for each node the sum over the arms that start there."""
        return np.bincount(self.arms.a, by_arm, len(self.number))

    def stars(self, centres: NDArray) -> NDArray:
        """Return the indices in `arms` of the arms that start in the mask of nodes `centres`, sorted by that node."""
        arms = np.flatnonzero(centres[self.arms.a])
        return arms[np.argsort(self.arms.a[arms], kind="stable")]

    def only(self, kept: NDArray) -> "_Mesh":
        """Return the mesh of just ground and the nodes in the mask `kept`, numbered afresh.

        No wire may join a kept node to a dropped one.
        """
        inside = kept[self.wires.a]
        kept = np.r_[True, kept[1:]]
        wires = self.wires.take(inside).renumbered(np.cumsum(kept) - 1)
        nodes = Nodes(*(column[kept] for column in self.nodes))
        return _Mesh(self.number[kept], nodes, self.lag[kept], wires, self.excess[inside])

    def cards(self, nets: int) -> NDArray:
        """Estimate the cards of each of the `nets` nets: its wires, and about one for each node with capacitance."""
        net = self.nodes.net
        wires = np.bincount(net[self.wires.a], minlength=nets)
        charged_nodes = np.bincount(net[self.nodes.farads > 0], minlength=nets)
        return wires + NODE_WORTH * charged_nodes


def eliminate_nodes(resistors: Branches, nodes: Nodes, keep_trees: bool) -> Eliminated:
    """Remove nodes from the resistor networks by the star–mesh transformation, as far as that saves cards in each net.

    A node may go if it is removable and the time constant lost with it is within its allowance, in seconds. In each net
    the nodes that add fewest cards go first. Rounds that add cards are kept only if later ones win them back. With
    `keep_trees` only nodes with one or two resistors go, so that no loop is made. Nodes keep their numbers, and the
    capacitors are left for `spread_capacitors` to move.
    """
    n = len(nodes.net)
    nets = int(nodes.net.max()) + 1
    max_degree = 2 if keep_trees else MAX_DEGREE
    wires, excess = _merge_parallel(replace(resistors, value=1 / resistors.value), np.zeros(len(resistors)))
    mesh = _Mesh(np.arange(n, dtype=np.int32), nodes, np.zeros(n), wires, excess)
    fewest_cards = mesh.cards(nets)
    best_round = np.zeros(nets, int)
    limited = np.zeros(nets, bool)
    wires_by_round = [wires]  # of the nets for which that round was the best so far
    weights_by_round = [Branches()]
    for number in range(1, MAX_NODE_ROUNDS + 1):
        chosen, too_slow = _nodes_to_remove(mesh, nets, max_degree)
        limited[mesh.nodes.net[too_slow]] = True
        if not chosen.any():
            break
        changed = np.bincount(mesh.nodes.net[chosen], minlength=nets) > 0
        after, weights = _stars_to_meshes(mesh, chosen)
        weights_by_round.append(weights.renumbered(mesh.number))
        mesh = after.only(changed[mesh.nodes.net] & ~chosen)
        cards = mesh.cards(nets)
        better = changed & (cards <= fewest_cards)
        fewest_cards[better] = cards[better]
        best_round[better] = number
        wires_by_round.append(mesh.wires.take(better[mesh.nodes.net[mesh.wires.a]]).renumbered(mesh.number))
        given_up = changed & (cards > fewest_cards + MAX_CLIMB)
        if given_up.any():
            mesh = mesh.only(~given_up[mesh.nodes.net])
    last_round = best_round[nodes.net]  # by node
    wires = joined(each.take(last_round[each.a] == number) for number, each in enumerate(wires_by_round))
    weights = joined(each.take(last_round[each.a] >= number) for number, each in enumerate(weights_by_round))
    return Eliminated(replace(wires, value=1 / wires.value), _interpolation(weights, n), limited)


def _nodes_to_remove(mesh: _Mesh, nets: int, max_degree: int) -> tuple[NDArray, NDArray]:
    """Return two masks of nodes: those to eliminate in this round, and those that only their delay keeps in place.

    A node may go if it is removable, has at most `max_degree` resistors, and its delay is within its allowance. No two
    that are chosen are neighbours. A net loses its nodes in series first. Only when it has none does it lose those that
    add fewest resistors. `nets` is the number of nets.
    """
    net = mesh.nodes.net
    delay = _delays(mesh)
    eligible = mesh.nodes.removable & (mesh.degree > 0) & (mesh.degree <= max_degree)
    too_slow = eligible & ~(delay <= mesh.nodes.allowance)
    eligible &= ~too_slow
    in_series = eligible & (mesh.degree <= 2)
    net_has_series_node = np.bincount(net[in_series], minlength=nets) > 0
    branching = eligible & ~net_has_series_node[net]
    added = _added_resistors(mesh, branching)
    branching &= added == least_by(net[branching], added[branching], nets)[net]
    chosen = in_series | branching
    priority = priorities(delay, mesh.number)
    neighbours = mesh.wires.take(chosen[mesh.wires.a] & chosen[mesh.wires.b])
    chosen[np.where(priority[neighbours.a] > priority[neighbours.b], neighbours.a, neighbours.b)] = False
    return chosen, too_slow


def _delays(mesh: _Mesh) -> NDArray:
    """Estimate for each node the time constant, in seconds, that eliminating it would lose.

    It is the node's capacitance over its conductance, plus the error that earlier eliminations left in its resistors
    or, at a dead end, in its capacitors. The error in S is about half of it times ω.
    """
    g = mesh.arms.value
    farads = mesh.nodes.farads
    own = np.where(mesh.degree > 0, farads, 0) / mesh.siemens
    by_arm = np.tile(mesh.excess, 2) / g * (1 - g / mesh.siemens[mesh.arms.a])
    in_resistors = mesh.sum_at_nodes(by_arm) / np.maximum(mesh.degree - 1, 1)
    in_capacitors = mesh.lag / np.maximum(farads, np.finfo(float).tiny)
    return own + np.where(mesh.degree > 1, in_resistors, in_capacitors)


def _added_resistors(mesh: _Mesh, centres: NDArray) -> NDArray:
    """Return by node the net change in the number of resistors if that node alone were eliminated.

    It is the pairs of its neighbours that no resistor joins yet, less its own resistors. Only the entries of the nodes
    in the mask `centres` are meaningful.
    """
    arms = mesh.arms.take(mesh.stars(centres))
    i, j = pairs_within(arms.a)
    needed = pair_keys(Branches(arms.b[i], arms.b[j]))
    present = pair_keys(mesh.wires)
    nearest = np.minimum(np.searchsorted(present, needed), len(present) - 1)
    missing = present[nearest] != needed
    return np.bincount(arms.a[i[missing]], minlength=len(centres)) - mesh.degree


def _stars_to_meshes(mesh: _Mesh, chosen: NDArray) -> tuple[_Mesh, Branches]:
    """Eliminate the nodes in the mask `chosen`, no two of which are neighbours, by the star–mesh transformation.

    A node's conductances gᵢ to its neighbours become conductances gᵢ wⱼ between them, where wⱼ = gⱼ / Σ g, and
    neighbour j takes the share wⱼ of its capacitance. Returns the new mesh, on the same node numbers, and the weights w
    as branches from each chosen node to its neighbours.
    """
    n = len(chosen)
    star = mesh.stars(chosen)
    arms = mesh.arms.take(star)
    g = arms.value
    w = g / mesh.siemens[arms.a]
    centre_farads = mesh.nodes.farads[arms.a]
    tau = centre_farads / mesh.siemens[arms.a]
    earlier_tau = mesh.excess[star % len(mesh.wires)] / g

    i, j = pairs_within(arms.a)
    new = Branches(arms.b[i], arms.b[j], g[i] * w[j])
    new_excess = new.value * (tau[i] + (earlier_tau[i] * g[j] + earlier_tau[j] * g[i]) / (g[i] + g[j]))
    stays = ~(chosen[mesh.wires.a] | chosen[mesh.wires.b])
    wires, excess = _merge_parallel(joined([mesh.wires.take(stays), new]), np.r_[mesh.excess[stays], new_excess])

    lag = mesh.lag + np.bincount(arms.b, w * (mesh.lag[arms.a] + centre_farads * tau), n)
    farads = mesh.nodes.farads + np.bincount(arms.b, w * centre_farads, n)
    return _Mesh(mesh.number, mesh.nodes._replace(farads=farads), lag, wires, excess), Branches(arms.a, arms.b, w)


def _merge_parallel(wires: Branches, excess: NDArray) -> tuple[Branches, NDArray]:
    """Merge parallel conductances, and return them with the sum of `excess`, a value by wire, for each merged wire.

    The result is sorted by pair of nodes. A conductance too small to have a finite resistance is dropped.
    """
    keys = pair_keys(wires)
    order = np.argsort(keys, kind="stable")
    first = np.flatnonzero(np.diff(keys[order], prepend=-1))
    siemens = np.add.reduceat(wires.value[order], first)
    excess = np.add.reduceat(excess[order], first)
    conducts = siemens > MIN_SIEMENS
    return from_keys(keys[order[first]], siemens).take(conducts), excess[conducts]


def _interpolation(weights: Branches, n: int) -> sp.csr_array:
    """Return the n × n matrix P that gives the DC voltages of all nodes from those of the nodes that stay.

    Each branch of `weights` says what share of its neighbour b's voltage the removed node a takes. That neighbour may
    have been removed later, so the weights are applied repeatedly. A node that stays has its row of the identity.
    """
    stays = np.ones(n, bool)
    stays[weights.a] = False
    kept = np.flatnonzero(stays).astype(np.int32)
    values = np.r_[weights.value, np.ones(len(kept))]
    P = sp.csr_array((values, (np.r_[weights.a, kept], np.r_[weights.b, kept])), (n, n))
    while not stays[P.indices].all():
        P = P @ P
    return P


def spread_capacitors(capacitors: Branches, P: sp.csr_array, net: NDArray) -> Branches:
    """Return the capacitors moved off the eliminated nodes and onto the nodes that stay.

    P[a, i] is the share of the remaining node i in the DC voltage of node a, and `net` labels each node's net. A
    capacitor c from a to b becomes c P[a, i] P[b, j] from i to j. That keeps the total between each two nets, and every
    Elmore delay. Within one net only the difference between the two rows of P is spread, since what they have in common
    puts no voltage across the capacitor.
    """
    within_net = (net[capacitors.a] == net[capacitors.b]) & (capacitors.value > 0)
    outer = capacitors.take(~within_net)
    inner = capacitors.take(within_net)
    K = P.T.tocsr() @ (sp.csr_array((outer.value, (outer.a, outer.b)), shape=P.shape) @ P)
    if len(inner):
        across = P[inner.a] - P[inner.b]
        K = K + across.maximum(0).T @ sp.diags_array(inner.value) @ (-across).maximum(0)
    entries = sp.tril(K + K.T, -1, format="coo")
    return Branches.of(entries.row, entries.col, entries.data).take(entries.data != 0)
