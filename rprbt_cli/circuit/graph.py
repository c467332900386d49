"""Incidence matrices and connected components of a graph on nodes 0 … n − 1, where 0 is ground."""

from collections.abc import Hashable

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from rprbt_cli.circuit.elements import Branches, joined

SMALL_GRAPH = 300  # nodes and edges, for which a plain loop is faster than setting up SciPy's search
MANY_EDGES = 16  # for each node; far more than any mesh has, so most of them close loops


def relabelled(branches: Branches, label: NDArray, keep_loops: bool = False) -> Branches:
    """Move each branch to the labels of its nodes, and drop those that become self-loops."""
    moved = Branches(label[branches.a], label[branches.b], branches.value)
    proper = moved.a != moved.b
    return moved if keep_loops or proper.all() else moved.take(proper)


def components(n: int, *branches: Branches) -> NDArray:
    """Label the connected components in order of their first node, so that ground's is 0."""
    edges = joined(branches)
    if not len(edges):
        return np.arange(n, dtype=np.int32)
    if len(edges) > MANY_EDGES * n:  # one edge of each node joins most of what the others would
        neighbour = np.arange(n, dtype=np.int32)
        neighbour[edges.a] = edges.b
        neighbour[edges.b] = edges.a
        label = _connected(n, Branches(np.arange(n, dtype=np.int32), neighbour))
        a = label[edges.a]
        b = label[edges.b]
        return _connected(int(label.max()) + 1, Branches(a[a != b], b[a != b]))[label]
    return _connected(n, edges)


def _connected_few(n: int, edges: Branches) -> NDArray:
    """Label the components by union and find."""
    label = list(range(n))
    for a, b in zip(edges.a.tolist(), edges.b.tolist(), strict=True):
        while label[a] != a:
            a = label[a]
        while label[b] != b:
            b = label[b]
        label[max(a, b)] = min(a, b)
    count = 0
    for node, parent in enumerate(label):  # a parent comes before its child, and has its number by then
        if parent == node:
            label[node] = count
            count += 1
        else:
            label[node] = label[parent]
    return np.array(label, np.int32)


def _connected(n: int, edges: Branches) -> NDArray:
    if n + len(edges) <= SMALL_GRAPH:
        return _connected_few(n, edges)
    graph = sp.csr_array((np.ones(len(edges)), (edges.a, edges.b)), shape=(n, n))
    return connected_components(graph, directed=False)[1].astype(np.int32, copy=False)


def first_members(label: NDArray) -> NDArray:
    """Return the first node of each component; labels run in order of first appearance."""
    is_first = np.ones(len(label), bool)
    is_first[1:] = label[1:] > np.maximum.accumulate(label[:-1])
    return np.flatnonzero(is_first)


def grounding(n: int, nodes: NDArray) -> NDArray:
    """Return labels that merge `nodes` into ground and number the others in order."""
    kept = np.ones(n, bool)
    kept[0] = kept[nodes] = False
    return np.cumsum(kept, dtype=np.int32) * kept


def incidence(branches: Branches, n: int) -> sp.csr_array:
    """Return the matrix that maps the n − 1 node voltages to the branch voltages v[a] − v[b]."""
    ends = np.column_stack([branches.a, branches.b]).astype(np.int32, copy=False)
    present = (ends != 0) & (branches.a != branches.b)[:, None]
    pointers = np.zeros(len(ends) + 1, np.int32)
    np.cumsum(present[:, 0].astype(np.int8) + present[:, 1], out=pointers[1:])
    signs = np.broadcast_to([1.0, -1.0], ends.shape)[present]
    return sp.csr_array((signs, ends[present] - 1, pointers), shape=(len(ends), n - 1))


def indicator(label: NDArray) -> sp.csr_array:
    """Return the indicator vectors of the ungrounded components, as columns over the nodes other than ground."""
    return incidence(Branches(label[1:], np.zeros(len(label) - 1, np.int32)), int(label.max()) + 1)


def reference_labels(merged: NDArray, part: NDArray) -> NDArray:
    """Number the nodes so that those alike in `merged` are one, and the first of each `part` gets 0 as ground does."""
    return grounding(int(merged.max()) + 1, merged[first_members(part)])[merged]


class Forest:
    """Edges that close no loop, added one at a time."""

    def __init__(self) -> None:
        self._parent: dict[Hashable, Hashable] = {}

    def root(self, node: Hashable) -> Hashable:
        """Return the node that stands for this one's tree."""
        while (parent := self._parent.get(node, node)) != node:
            self._parent[node] = self._parent.get(parent, parent)
            node = parent
        return node

    def join(self, a: Hashable, b: Hashable) -> bool:
        """Add the edge unless it closes a loop, and say whether it was added."""
        a = self.root(a)
        b = self.root(b)
        self._parent[a] = b
        return a != b
