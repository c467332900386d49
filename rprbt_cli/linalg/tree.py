"""Tree coordinates, in which a milliohm beside a teraohm loses nothing to rounding.

Nodes are clustered by the strength of their links, level by level, and each voltage is measured from the first node of
its cluster: v = T w. A strong branch inside a cluster then never shares a matrix entry with the weak ones that tie the
cluster to the rest.
"""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches
from rprbt_cli.circuit.graph import components, first_members

DECADES_PER_LEVEL = 3  # admittances that share a matrix entry then cost each other at most three digits


def clusters(nodes: int, admittances: Branches, decades: int = DECADES_PER_LEVEL) -> Iterator[NDArray]:
    """Yield nested component labels, joining the strongest branches first and so many `decades` more each time."""
    level = np.floor(np.log10(admittances.value.max(initial=0) / admittances.value) / decades)
    label = np.arange(nodes, dtype=np.int32)
    for current in np.unique(level):
        here = level == current
        links = Branches(label[admittances.a[here]], label[admittances.b[here]])
        label = components(int(label.max()) + 1, links)[label]
        yield label


def cluster_parents(nodes: int, admittances: Branches, decades: int = DECADES_PER_LEVEL) -> NDArray:
    """Return the node from which each is measured: the first of the smallest cluster in which it is not the first."""
    node = np.arange(nodes, dtype=np.int32)
    parent = node.copy()
    for label in clusters(nodes, admittances, decades):
        parent = np.where(parent == node, first_members(label)[label], parent)
    parent[parent == node] = 0
    return parent.astype(np.int32)


def path_matrix(parent: NDArray) -> sp.csr_array:
    """Return the 0/1 matrix T of v = T w, with v[k] = w[k] + v[parent[k]]. Ground has no row or column."""
    nodes = len(parent)
    node = np.arange(1, nodes, dtype=np.int32)
    ancestor = node
    rows = [node[:0]]
    columns = [node[:0]]
    while len(node):
        rows.append(node - 1)
        columns.append(ancestor - 1)
        ancestor = parent[ancestor]
        node = node[ancestor != 0]
        ancestor = ancestor[ancestor != 0]
    row = np.concatenate(rows)
    column = np.concatenate(columns)
    return sp.csr_array((np.ones(len(row)), (row, column)), shape=(nodes - 1, nodes - 1))


def tree_coordinates(nodes: int, admittances: Branches) -> sp.csr_array:
    """Return T for branches of these strengths."""
    return path_matrix(cluster_parents(nodes, admittances))
