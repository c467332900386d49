"""Lump one net: choose the terminals that share a node, and find few resistors between the nodes that are left.

Each family of devices draws a current pattern p, which sets the voltages Z p. Terminals whose voltages differ by less
than the drop under all patterns form a cluster. Its node takes their mean voltage, weighted by what they draw:

    Z' = Wᵀ Z W,    W[i, k] = the share of cluster k's current that node i draws.

So parallel fingers keep their contacts in parallel and a third of the rail that feeds them, and errors cancel to first
order. Shorting them, or moving them all to one finger's node, would err to one side.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import squareform

from rprbt_cli.circuit.elements import Branches
from rprbt_cli.design.lumping.junctions import RESISTORS_PER_NODE, farthest_points, find_junctions
from rprbt_cli.design.lumping.loads import Loads
from rprbt_cli.design.lumping.resistors import candidate_meshes, fit_resistors, impedance_matrix, pair_resistances

FAMILY_DISTANCE_SHARE = 0.3  # of a difference between fingers of one transistor, what their mean does not cancel
LEAST_PIN_SIEMENS = 1e-3  # the least that may flow between two open nodes, for each volt of swing
RESISTOR_FIT_SHARE = 0.25  # of the drop, what the resistors may miss Z' by; this error does not cancel
MANY_CLUSTERS = 100  # with so many, a net that does not halve its terminals is not worth the dense work
DROP_ATTEMPTS = 3  # each with half the drop of the last, if positive resistors cannot give Z'
MOST_INNER_NODES = 64  # that a net may keep; one that needs more is left to elimination
MESH_RESISTORS_PER_NODE = 2  # with more, keeping junctions may save some
JUNCTION_SPACINGS = (1, 0.3, 0.1, 0)  # of the drop
BEYOND_ANY_DROP = 1e6  # the distance of two terminals that must not merge
LEAST_LOAD_SIEMENS = 1e-15  # so that a cluster that draws nothing has weights too


@dataclass(frozen=True)
class LumpedNet:
    """A net after merging terminals: its `nodes` give way to the fewer `kept` ones, with new `resistors` between them.

    The devices of nodes[i] move to kept[cluster[i]], and a charge on it would flow to kept[k] by the fraction
    shares[i, k]. `ohms` is the resistance between each two kept nodes. `open` marks the kept nodes, such as pins,
    through which an unknown current may enter or leave the net.
    """

    nodes: NDArray
    kept: NDArray
    open: NDArray
    cluster: NDArray
    shares: NDArray
    ohms: NDArray
    resistors: Branches


class _NetWithCurrents(NamedTuple):
    """A net's resistive impedance matrix, with the currents that its devices and capacitors are estimated to draw.

    Currents are for each volt of signal swing, so `Z @ patterns` gives node voltages as fractions of the swing.
    """

    Z: NDArray  # the impedance matrix, up to a constant
    patterns: NDArray  # each column is a set of currents that sums to 0
    device_siemens: NDArray  # G + ωC of the devices
    wire_siemens: NDArray  # ωC of the parasitics
    family: NDArray  # the pattern that the node draws most of, or −1
    fixed: NDArray
    open: NDArray


class _OnClusters(NamedTuple):
    """A net reduced to one node for each cluster, which is a set of its nodes that merge."""

    cluster: NDArray  # of each node, or −1
    W: NDArray  # W[i, k] is the share of cluster k's current that node i draws
    V: NDArray  # with the clusters held at the voltages v, the nodes sit at V v
    Y: NDArray  # the Laplacian of Z' = Wᵀ Z W


def lump_net(nodes: NDArray, resistors: Branches, loads: Loads, omega: float, drop: float) -> LumpedNet | None:
    """Merge the terminals of one net that are at nearly one voltage, and fit few resistors between the nodes left.

    The ends of the connected `resistors` index `nodes`, which are circuit node numbers; the result uses those numbers.
    `drop` is the voltage difference that may be neglected, as a fraction of the swing, with capacitive currents taken
    at `omega` rad/s. If no fit is found, terminals are grouped again at a half and a quarter of it. Return None if too
    few terminals merge, or no accurate replacement is as cheap as the original.
    """
    net = _net_with_currents(nodes, resistors, loads, omega)
    terminals = np.flatnonzero(loads.movable[nodes] | net.fixed)
    tree = _cluster_tree(net, terminals, loads.sensitivity[nodes[terminals]])
    for allowed in drop / 2 ** np.arange(DROP_ATTEMPTS):
        cluster = np.full(len(nodes), -1)
        cluster[terminals] = fcluster(tree, allowed, "distance") - 1 if len(tree) else 0
        if cluster.max() >= max(MANY_CLUSTERS, len(terminals) / 2):
            break
        if best := _cheapest_lumping(net, resistors, cluster, allowed, drop):
            return replace(best, nodes=nodes, kept=nodes[best.kept], resistors=best.resistors.renumbered(nodes))
    return None


def _cheapest_lumping(
    net: _NetWithCurrents, resistors: Branches, cluster: NDArray, allowed: float, drop: float
) -> LumpedNet | None:
    """Return the replacement of a net with the fewest resistors and nodes found, or None if none fits as cheaply.

    It may cost no more than the original `resistors`. `cluster` numbers each node's set of merged terminals, or is −1.
    The clusters alone are tried first. If they need a dense mesh, or fail, branch points of the wiring are kept too.
    `allowed` limits the voltage error at removed nodes, and `drop` scales that of the resistor fit; both are fractions
    of the swing.
    """
    best = None
    most_cost = _cost(len(resistors), len(cluster))
    for candidate in chain([cluster], _with_junctions(net, resistors, cluster, allowed)):
        if found := _lump_on_clusters(net, candidate, allowed, drop, most_cost):
            best = found
            most_cost = _cost(len(found.resistors), len(found.kept)) - 1
            if len(found.resistors) <= MESH_RESISTORS_PER_NODE * len(found.kept):
                break
    return best


def _cost(resistors: int, nodes: int) -> int:
    """Return what a net with so many resistors and nodes costs a simulator, counted in resistors."""
    return resistors + RESISTORS_PER_NODE * nodes


def _lump_on_clusters(
    net: _NetWithCurrents, cluster: NDArray, allowed: float, drop: float, most_cost: int
) -> LumpedNet | None:
    """Return the net rebuilt with one node for each cluster and the sparsest resistor mesh that fits, or None.

    `cluster` numbers each node's set of merged terminals, or is −1. Further nodes are kept until the voltage error at
    the removed ones is within `allowed`. The resistors must be right within RESISTOR_FIT_SHARE of `drop`. Both are
    fractions of the swing. None means that too many nodes must stay, or that no mesh fits within `most_cost`, which
    counts resistors and nodes. The result numbers the nodes within the net, not as the circuit does.
    """
    on_clusters = _with_inner_nodes(net, cluster, allowed)
    if on_clusters is None:
        return None
    cluster, W, V, Y = on_clusters
    kept = W.argmax(axis=0)
    Z = W.T @ net.Z @ W
    for ends in candidate_meshes(Y, Z):
        if _cost(len(ends[0]), len(kept)) > most_cost:
            break
        resistors = fit_resistors(Y, Z, ends, V.T @ net.patterns, net.open[kept], RESISTOR_FIT_SHARE * drop)
        if resistors is not None:
            shares = np.maximum(V, 0) / np.maximum(V, 0).sum(axis=1, keepdims=True)
            return LumpedNet(
                nodes=np.arange(len(W)),
                kept=kept,
                open=net.open[kept],
                cluster=np.where(cluster < 0, shares.argmax(axis=1), cluster),
                shares=shares,
                ohms=pair_resistances(Z),
                resistors=resistors.renumbered(kept),
            )
    return None


def _with_junctions(net: _NetWithCurrents, resistors: Branches, cluster: NDArray, drop: float) -> Iterator[NDArray]:
    """Yield copies of `cluster` that also keep more and more branch points of the wiring, each as a new cluster.

    `cluster` numbers each node's set of merged terminals, or is −1. Keeping a branch point saves the mesh that would
    replace it. They are picked at ever closer spacings in voltage, from `drop` (a fraction of the swing) down to 0, and
    number at most twice the clusters.
    """
    junctions = find_junctions(resistors, cluster)
    volts = net.Z @ net.patterns
    clusters = cluster.max() + 1
    last_count = 0
    for spacing in JUNCTION_SPACINGS:
        chosen = farthest_points(volts, junctions, np.flatnonzero(net.fixed), spacing * drop)
        if last_count < len(chosen) <= 2 * clusters:
            last_count = len(chosen)
            extended = cluster.copy()
            extended[chosen] = clusters + np.arange(len(chosen))
            yield extended


def _net_with_currents(nodes: NDArray, resistors: Branches, loads: Loads, omega: float) -> _NetWithCurrents:
    """Return a net's impedance matrix, with the patterns of node currents that it is estimated to carry.

    The ends of `resistors` index `nodes`. There is a pattern for each family of devices that switch together, one for
    all capacitance at `omega` rad/s and, if the net has several open nodes (such as pins), one through each of those.
    Currents return through the open nodes, or else through all nodes in proportion to their admittance. A pattern is
    scaled down if its voltages would differ by more than the full swing.
    """
    Z = impedance_matrix(len(nodes), resistors.a, resistors.b, 1 / resistors.value)
    is_open = loads.open[nodes]
    fixed = loads.fixed[nodes]
    siemens = loads.siemens[nodes]
    by_family = siemens[:, np.unique(siemens.indices)].toarray()
    capacitive = omega * loads.device_farads[nodes]
    wire_siemens = omega * loads.wire_farads[nodes]
    of_devices = np.c_[by_family, capacitive]
    device_siemens = of_devices.sum(axis=1) + LEAST_LOAD_SIEMENS

    drawn = np.c_[by_family, capacitive + wire_siemens]
    if is_open.sum() > 1:
        through_pins = np.eye(len(nodes))[:, is_open] * max(drawn[~is_open].sum(), LEAST_PIN_SIEMENS)
        drawn = np.c_[drawn, through_pins]
    returning = is_open if is_open.any() else device_siemens + wire_siemens
    patterns = drawn - np.outer(returning / returning.sum(), drawn.sum(axis=0))
    patterns /= np.maximum(np.ptp(Z @ patterns, axis=0), 1)

    family = np.where(fixed | ~by_family.any(axis=1), -1, of_devices.argmax(axis=1))
    return _NetWithCurrents(Z, patterns, device_siemens, wire_siemens, family, fixed, is_open)


def _cluster_tree(net: _NetWithCurrents, terminals: NDArray, sensitivity: NDArray) -> NDArray:
    """Return the order in which these `terminals` would merge, nearest in voltage first, as a SciPy linkage matrix.

    The distance of two is the root sum of squares, over the net's current patterns, of the voltage between them. It is
    multiplied by the smaller of their `sensitivity` values (0 to 1), and counts less between fingers of one transistor.
    Two nodes that must stay never merge. The linkage is complete, and empty for under two terminals.
    """
    if len(terminals) < 2:
        return np.zeros((0, 4))
    family = net.family[terminals]
    fixed = net.fixed[terminals]
    volts = net.Z[terminals] @ net.patterns
    volts -= volts.mean(axis=0)
    squared_distance = pair_resistances(volts @ volts.T)  # the same formula, on a Gram matrix
    distance = np.sqrt(squared_distance) * np.minimum.outer(sensitivity, sensitivity)
    distance[np.equal.outer(family, family) & (family >= 0)] *= FAMILY_DISTANCE_SHARE
    distance[np.outer(fixed, fixed)] = BEYOND_ANY_DROP
    return linkage(squareform(distance, checks=False), "complete")


def _with_inner_nodes(net: _NetWithCurrents, cluster: NDArray, drop: float) -> _OnClusters | None:
    """Reduce a net to its clusters, keeping further nodes until the wire capacitance at the others causes little error.

    `cluster` numbers each node's set of merged terminals, or is −1. A node's lag is the voltage that the currents of
    the wire capacitors cause there while the clusters are held still. The node that lags most becomes a new cluster,
    until the mean lag, weighted by those currents, or the lag of every node in no cluster is within `drop`, a fraction
    of the swing. Return the new clusters with their matrices, or None if that takes too many nodes.

    Z is the net's impedance matrix, W[i, k] the share of cluster k's current that node i draws, and Z' = Wᵀ Z W. With
    the clusters' voltages v held, the nodes sit at V v, and see the impedance Z − [Z W, 1] M⁻¹ [Z W, 1]ᵀ, where
    M = [[Z', 1], [1ᵀ, 0]]. The upper left block of M⁻¹ is Y, the conductance matrix between the clusters.
    """
    cluster = cluster.copy()
    currents = net.wire_siemens
    for _ in range(MOST_INNER_NODES):
        W = _current_shares(net, cluster)
        clusters = W.shape[1]
        ZW = np.c_[net.Z @ W, np.ones(len(W))]
        M = np.block([[W.T @ ZW], [np.r_[np.ones(clusters), 0]]])
        inverse = np.linalg.inv(M)
        V = ZW @ inverse
        lag = net.Z @ currents - V @ (ZW.T @ currents)
        small_on_average = currents @ lag <= drop * currents.sum()
        if small_on_average or not (lag[cluster < 0] > drop).any():
            return _OnClusters(cluster, W, V[:, :-1], inverse[:-1, :-1])
        cluster[np.where(cluster < 0, lag, 0).argmax()] = clusters
    return None


def _current_shares(net: _NetWithCurrents, cluster: NDArray) -> NDArray:
    """Return W, where W[i, k] is the share of cluster k's current that node i draws. Each column sums to 1.

    `cluster` numbers each node's set of merged terminals, or is −1. Shares go by the admittance of the devices at the
    nodes, but a node that must stay (`net.fixed`) takes all of its cluster's.
    """
    member = cluster[:, None] == np.arange(cluster.max() + 1)
    has_fixed_node = member[net.fixed].any(axis=0)
    W = member * np.where(has_fixed_node, net.fixed[:, None], net.device_siemens[:, None])
    return W / W.sum(axis=0)
