"""The resistance between nodes of one net, along a spanning tree. It is exact in a tree, and too high in a mesh."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import depth_first_order, dijkstra, minimum_spanning_tree

from rprbt_cli.circuit.elements import Branches
from rprbt_cli.circuit.graph import first_members


class SpanningTrees:
    """The lowest-resistance spanning tree of each net, walked depth first. Nodes near in the walk are near in ohms."""

    def __init__(self, resistors: Branches, net: NDArray) -> None:
        n = len(net)
        roots = first_members(net).astype(np.int32)
        wires = resistors.take((resistors.a != 0) & (resistors.b != 0))
        tree = minimum_spanning_tree(sp.csr_array((wires.value, (wires.a, wires.b)), shape=(n, n)))
        depth, parent, _ = dijkstra(tree, directed=False, indices=roots, return_predecessors=True, min_only=True)
        parent[roots] = np.r_[0, roots[:-1]]  # the roots in a row, so that one walk visits every net
        links = sp.csr_array((np.ones(n - 1), (parent[1:], np.arange(1, n, dtype=np.int32))), shape=(n, n))
        walk = depth_first_order(links, 0, return_predecessors=False)
        self.net = net
        self.walk = walk[np.argsort(net[walk], kind="stable")]  # all nodes, net by net
        self.depth = depth  # the ohms from each node to the root of its tree
        self.fork = depth[parent]  # the depth at which a node branches off from those before it in the walk


class Distances:
    """Looks up the resistance along a net's spanning tree between any two of the nodes in the mask `among`.

    `order` lists those nodes as a depth-first walk of the trees meets them, and a node's place is its index there. A
    node's depth is its resistance to the root. The path between two nodes turns at the least depth that the walk passes
    on its way from one to the other.
    """

    def __init__(self, trees: SpanningTrees, among: NDArray) -> None:
        at = np.flatnonzero(among[trees.walk])
        self.order = trees.walk[at]
        self._depth = trees.depth[self.order]
        turns = [np.minimum.reduceat(np.r_[trees.fork[trees.walk[1 : at[-1] + 1]], 0], at)]
        largest_net = np.bincount(trees.net[self.order]).max()
        span = 1
        while 2 * span < largest_net:  # row k has the least depth over the next 2ᵏ steps
            turns.append(np.minimum(turns[-1], np.roll(turns[-1], -span)))
            span *= 2
        self._turns = np.array(turns)

    def ohms(self, i: NDArray, j: NDArray) -> NDArray:
        """Return for each k the resistance between the nodes order[i[k]] and order[j[k]], which must be of one net."""
        apart = np.flatnonzero(i != j)
        low = np.minimum(i[apart], j[apart])
        high = np.maximum(i[apart], j[apart])
        level = np.frexp(high - low)[1] - 1  # two runs of 2^level steps cover the way
        turn = np.minimum(self._turns[level, low], self._turns[level, high - (1 << level)])
        via_root = self._depth[low] + self._depth[high]
        ohms = np.zeros(len(i))
        ohms[apart] = via_root - 2 * turn + np.finfo(float).eps * via_root  # with what rounding may have hidden
        return ohms
