"""Replace the weak couplings between nets by capacitance to ground, as `--ground-couplings` allows."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches, Circuit, joined
from rprbt_cli.circuit.parts import components, from_keys, pair_keys, part_labels, summed, upper_end
from rprbt_cli.reduce.elimination.edit_selection import affordable
from rprbt_cli.reduce.outcome import GroundedCouplings


def local_grounds(circuit: Circuit, terminal: NDArray) -> NDArray:
    """Return for each node the node that acts as ground in its part, to which its couplings can be grounded.

    It is node 0, unless a node of the part in the mask `terminal`, such as a supply pin, has more than two capacitors
    and more than the part has to node 0. Then it is the terminal with most capacitors.
    """
    capacitors = circuit.capacitors
    part = part_labels(circuit, np.zeros((0, 2), int))
    parts = part.max() + 1
    at_terminal = np.bincount(np.r_[capacitors.a, capacitors.b], minlength=circuit.nodes) * terminal
    grounded_nodes = upper_end(capacitors)[(capacitors.a == 0) | (capacitors.b == 0)]
    to_ground = np.bincount(part[grounded_nodes], minlength=parts)
    contenders = np.flatnonzero(at_terminal > np.maximum(2, to_ground)[part])
    ground_of_part = np.zeros(parts, np.int32)
    for node in contenders[np.argsort(at_terminal[contenders], kind="stable")]:
        ground_of_part[part[node]] = node
    return ground_of_part[part]


def ground_weak_couplings(
    capacitors: Branches, share: NDArray, ground: NDArray, net: NDArray
) -> tuple[Branches, NDArray]:
    """Replace each capacitor between two weakly coupled nets by two of the same value, one from either end to ground.

    All the capacitors between two nets go or stay together, and the weakest pairs of nets go first. A pair stays unless
    every end already has a capacitor to ground to merge with. `net[n]` is the net of node n, and `ground[n]` the node
    that serves as its ground. Net k may gain up to share[k] times its present capacitance to ground.

    Returns all the capacitors afterwards, and the labels, with repeats, of the nets in which that limit kept a
    coupling.
    """
    ends = np.array([capacitors.a, capacitors.b])
    other_end_is_ground = ends[::-1] == ground[ends]
    farads_at_ends = np.tile(capacitors.value, (2, 1))
    to_ground = np.bincount(ends[other_end_is_ground], farads_at_ends[other_end_is_ground], len(net))  # by node

    keys, pair = np.unique(pair_keys(capacitors.renumbered(net)), return_inverse=True)
    pairs = from_keys(keys, np.bincount(pair, np.abs(capacitors.value)))  # of nets, with their total coupling
    saves_no_card = ((to_ground[ends] <= 0) | (net[ends] == net[ground[ends]])).any(axis=0)
    eligible = np.flatnonzero((np.bincount(pair, saves_no_card) == 0) & (pairs.a != pairs.b))
    nets = np.array([pairs.a[eligible], pairs.b[eligible]])
    farads = pairs.value[eligible]
    budget = share * np.bincount(net, np.maximum(to_ground, 0))
    fits = affordable(nets, np.tile(farads, (2, 1)), budget, priority=farads)

    goes = np.isin(pair, eligible[fits])
    weak = capacitors.take(goes)
    at_first_end = replace(weak, b=ground[weak.a])
    at_second_end = replace(weak, a=ground[weak.b])
    return summed(joined([capacitors.take(~goes), at_first_end, at_second_end])), nets[:, ~fits].ravel()


def grounded_couplings(original: Circuit, reduced: Circuit) -> GroundedCouplings:
    """Count the pairs of nets that capacitors couple in `original` but no longer in `reduced`.

    The result also has the largest total capacitance, in farads, that any such pair had.
    """
    wires = joined([original.resistors, original.shorts])
    wires = wires.take((wires.a != 0) & (wires.b != 0))
    net = components(original.nodes, wires.a, wires.b)
    before = summed(original.capacitors.renumbered(net))
    after = summed(reduced.capacitors.renumbered(net))
    is_coupling = (before.a != before.b) & (before.b != 0)
    lost = is_coupling & ~np.isin(pair_keys(before), pair_keys(after))
    return GroundedCouplings(int(lost.sum()), float(np.abs(before.value[lost]).max(initial=0)))
