"""The inner nodes of a net that are worth keeping: a star of k resistors would become a mesh of k (k − 1) / 2."""

import heapq
from collections import defaultdict
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches

RESISTORS_PER_NODE = 1  # so many resistors cost a simulator as much as a node
SURE_JUNCTION_DEGREE = 12  # a node with more neighbours is a junction without counting its fill


def find_junctions(resistors: Branches, cluster: NDArray) -> NDArray:
    """Return the branch points of a net that are worth keeping, as eliminating them would add more than it saves.

    `cluster` numbers each node's set of merged terminals, and is −1 for the inner nodes, which are the candidates. They
    are found by a minimum-degree elimination on the graph alone, in which each cluster is one node that stays.
    """
    vertex = np.where(cluster < 0, np.arange(len(cluster)), -1 - cluster)  # clusters get the negative numbers
    neighbours: dict[int, set[int]] = defaultdict(set)
    for a, b in zip(vertex[resistors.a].tolist(), vertex[resistors.b].tolist(), strict=True):
        if a != b:
            neighbours[a].add(b)
            neighbours[b].add(a)
    queue = sorted((len(others), node) for node, others in neighbours.items() if node >= 0)
    while queue:
        degree, node = heapq.heappop(queue)
        is_outdated = node not in neighbours or degree != len(neighbours[node])
        if is_outdated or degree > SURE_JUNCTION_DEGREE:
            continue
        fill = sum(b not in neighbours[a] for a, b in combinations(neighbours[node], 2))
        if fill <= degree + RESISTORS_PER_NODE:
            others = neighbours.pop(node)
            for other in others:
                neighbours[other] = (neighbours[other] | others) - {node, other}
                if other >= 0:
                    heapq.heappush(queue, (len(neighbours[other]), other))
    return np.array(sorted(node for node in neighbours if node >= 0), int)


def farthest_points(volts: NDArray, candidates: NDArray, taken: NDArray, radius: float) -> list[int]:
    """Return a well-spread subset of the `candidates` nodes, picking each time the farthest from all picked so far.

    The nodes in `taken` count as picked, but are not returned. Picking stops when every candidate is within `radius` of
    a picked node. The distance of two nodes is the Euclidean one between their rows of `volts`.
    """

    def distance_to(node: int) -> NDArray:
        """Return the distance of each candidate from a node."""
        return np.linalg.norm(volts[candidates] - volts[node], axis=1)

    distance = np.full(len(candidates), np.inf)
    for node in taken.tolist():
        distance = np.minimum(distance, distance_to(node))
    chosen = []
    while distance.max(initial=0) > radius:
        chosen.append(int(candidates[distance.argmax()]))
        distance = np.minimum(distance, distance_to(chosen[-1]))
    return chosen
