"""Put the capacitors of lumped nets on the nodes that are kept, as few cards that cause little fill.

All capacitors between two nets are one bundle, whose total is kept. On each net a bundle is first spread as its charge
would flow, which keeps Elmore delays. Small bundles then go to the net's hub, so that the matrix couples nets at few
nodes, and the largest bundle takes their place, so that each node keeps its load.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches, joined
from rprbt_cli.circuit.parts import from_rows, rows
from rprbt_cli.design.lumping.nets import LumpedNet

MOVE_SHARE = 0.5  # of the drop, ω Σ C·R of the bundles that go to the hub, and again of the parts too small for a card
NEGLIGIBLE_BUNDLE_SHARE = 1e-9  # less than this is round-off

Spread = list[tuple[int, float]]  # nodes, each with its share of a bundle


def lump_capacitors(capacitors: Branches, nets: Sequence[LumpedNet], fixed: NDArray, seconds: float) -> Branches:
    """Move the capacitors of the lumped `nets` onto the nodes that those nets keep, and combine them into few cards.

    Return the circuit's complete new set of capacitors. An end does not move if it is on none of the nets, or at a node
    in the mask `fixed`; a capacitor with two such ends is returned as it is. The total capacitance between two nets, or
    a net and ground, is kept. A capacitor within one net follows its nodes, and vanishes if they merge.

    Each end is first shared among the kept nodes so that Elmore delays stay the same. Small shares are then moved
    together to save cards. `seconds` is about how far that may shift a net's delays: the sum of each moved C times the
    resistance R that it is moved across.
    """
    n = len(fixed)
    group = np.arange(n)  # a node that stays is a group of its own, and the other nodes of net j are group n + j
    new_node = np.arange(n)
    for number, net in enumerate(nets):
        free = ~fixed[net.nodes]
        group[net.nodes[free]] = n + number
        new_node[net.nodes[free]] = net.kept[net.cluster[free]]
    group_a = group[capacitors.a]
    group_b = group[capacitors.b]
    untouched = (group_a < n) & (group_b < n)
    within_net = (group_a == group_b) & (group_a >= n)
    between = capacitors.take(~untouched & ~within_net & (capacitors.value != 0))

    bundles: dict[tuple[int, int], float] = defaultdict(float)
    for one, other, farads in rows(between.renumbered(group)):
        bundles[min(one, other), max(one, other)] += farads
    spreads = _spread_bundles(between, group, nets, seconds)
    cards: dict[tuple[int, int], float] = defaultdict(float)
    for (one, other), farads in bundles.items():
        on_one = spreads[one, other] if one >= n else [(one, 1.0)]
        for i, j, share in _pair_up(on_one, spreads[other, one]):
            cards[min(i, j), max(i, j)] += share * farads
    for i, j, farads in rows(capacitors.take(within_net).renumbered(new_node)):
        cards[min(i, j), max(i, j)] += farads
    made = from_rows([(i, j, farads) for (i, j), farads in cards.items() if i != j and farads])
    return joined([capacitors.take(untouched), made])


def _spread_bundles(
    capacitors: Branches, group: NDArray, nets: Sequence[LumpedNet], seconds: float
) -> dict[tuple[int, int], Spread]:
    """Decide on which kept nodes of each lumped net its capacitance to each neighbour goes.

    `group` labels each of the n nodes: n + j for one that may move on nets[j], and else its own number. A bundle is all
    capacitors between two groups. The result maps (a net's group, the other group) to pairs of a kept node and its
    share of that bundle; the shares sum to 1. Small shares are moved together, within a delay error of about `seconds`:
    the sum of each moved C times the R that it crosses.
    """
    n = len(group)
    near = np.r_[capacitors.a, capacitors.b]
    far = np.r_[capacitors.b, capacitors.a]
    node_to_group = sp.csr_array((np.tile(abs(capacitors.value), 2), (near, group[far])), shape=(n, n + len(nets)))
    spreads = {}
    for number, net in enumerate(nets):
        free = group[net.nodes] == n + number
        own = node_to_group[net.nodes[free]]
        other_groups, bundle = np.unique(own.indices, return_inverse=True)
        if not len(other_groups):
            continue
        node_to_bundle = sp.csr_array((own.data, bundle, own.indptr), shape=(own.shape[0], len(other_groups)))
        by_charge_flow = node_to_bundle.T @ net.shares[free]
        placed = _move_small_bundles_to_hub(by_charge_flow, net, MOVE_SHARE * seconds)
        placed = _gather_small_parts(placed, net, MOVE_SHARE * seconds)
        for other, farads in zip(other_groups.tolist(), placed, strict=True):
            at = np.flatnonzero(farads)
            shares = (farads[at] / farads.sum()).tolist()
            spreads[n + number, other] = list(zip(net.kept[at].tolist(), shares, strict=True))
    return spreads


def _move_small_bundles_to_hub(farads: NDArray, net: LumpedNet, seconds: float) -> NDArray:
    """Return a copy of farads[bundle, kept node] with the small bundles moved whole to the net's most central node.

    A bundle is the net's capacitance to one neighbour. That node, the hub, has the least Σ R·C to all the capacitance,
    among the net's open nodes (such as pins) if it has any. Bundles move, the cheapest first, while the sum of each
    moved C times its resistance to the hub is within `seconds`. The largest bundle, unless it moved too, is then spread
    anew so that each node keeps its total capacitance as far as possible.
    """
    load = farads.sum(axis=0)
    total = farads.sum(axis=1)
    hub = np.where(net.open | ~net.open.any(), net.ohms @ load, np.inf).argmin()
    cost = farads @ net.ohms[hub]
    order = np.argsort(cost, kind="stable")
    moved = order[np.cumsum(cost[order]) <= seconds]
    placed = farads.copy()
    placed[moved] = 0
    placed[moved, hub] = total[moved]
    largest = total.argmax()
    if largest not in moved:
        placed[largest] = np.maximum(load - placed.sum(axis=0) + placed[largest], 0)
    return placed


def _gather_small_parts(farads: NDArray, net: LumpedNet, seconds: float) -> NDArray:
    """Return a copy of farads[bundle, kept node] with small entries added to the largest entry of their bundle.

    A bundle is the net's capacitance to one neighbour, and its total is kept. Entries leave each node, the cheapest
    first, while the sum of each C times the resistance that it is moved across is within `seconds` for that node.
    """
    main = farads.argmax(axis=1)
    cost = farads * net.ohms[main]
    order = np.argsort(cost, axis=0, kind="stable")
    affordable = np.cumsum(np.take_along_axis(cost, order, axis=0), axis=0) <= seconds
    small = np.empty(cost.shape, bool)
    np.put_along_axis(small, order, affordable, axis=0)
    placed = np.where(small, 0, farads)
    placed[np.arange(len(main)), main] += (farads * small).sum(axis=1)
    return placed


def _pair_up(ours: Spread, theirs: Spread) -> Iterator[tuple[int, int, float]]:
    """Split the capacitance between two nets into few capacitors. Yield (our node, their node, share) for each.

    `ours` and `theirs` list the nodes on either net with the share of the total that each must get. The largest shares
    are paired first, and what is left of one goes to the next partner: the north-west corner rule.
    """
    ours = sorted(ours, key=lambda entry: entry[1])
    theirs = sorted(theirs, key=lambda entry: entry[1])
    while ours and theirs:
        i, our_share = ours.pop()
        j, their_share = theirs.pop()
        yield i, j, min(our_share, their_share)
        if our_share - their_share > NEGLIGIBLE_BUNDLE_SHARE:
            ours.append((i, our_share - their_share))
        if their_share - our_share > NEGLIGIBLE_BUNDLE_SHARE:
            theirs.append((j, their_share - our_share))
