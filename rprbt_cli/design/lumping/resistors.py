"""Fit few positive resistors to the impedance matrix Z of a resistive network, whose Laplacian is Y."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.sparse.csgraph import minimum_spanning_tree

from rprbt_cli.circuit.elements import Branches

LEVERAGES = (0.3, 0.1, 0.03, 0.01, 0.0)  # a resistor is left out if it carries less of the current across it
MOST_FIT_STEPS = 12  # a tree takes one step; the fit is tested in any case
FIT_CONVERGED = 1e-4  # a relative change of a resistor that is not worth a step


def impedance_matrix(n: int, a: NDArray, b: NDArray, siemens: NDArray) -> NDArray:
    """Return the n × n impedance matrix, in ohms, of the conductances `siemens` between the nodes a and b.

    Node 0 is the reference, so its row and column are zero. The rest is the inverse of the nodal conductance matrix.
    """
    L, Z = np.zeros((2, n, n))
    np.add.at(L, (np.r_[a, b, a, b], np.r_[a, b, b, a]), np.r_[siemens, siemens, -siemens, -siemens])
    Z[1:, 1:] = np.linalg.inv(L[1:, 1:])
    return Z


def pair_resistances(Z: NDArray) -> NDArray:
    """Return the effective resistance between each two nodes, from the impedance matrix Z.

    R[i, j] = Z[i, i] + Z[j, j] − 2 Z[i, j].
    """
    return np.maximum(Z.diagonal()[:, None] + Z.diagonal() - Z - Z.T, 0)


def candidate_meshes(Y: NDArray, Z: NDArray) -> Iterator[tuple[NDArray, ...]]:
    """Yield ever larger sets of node pairs to join by resistors, as arrays (a, b), to approximate a resistive network.

    Y and Z are its conductance and impedance matrices. Pairs are ranked by leverage, −Y[i, j] times the effective
    resistance from i to j: the share of a current between them that takes the direct resistor. Each set holds a
    spanning tree. Nothing is yielded if the positive resistors of Y do not connect all nodes.
    """
    leverage = np.triu(np.maximum(-Y, 0) * pair_resistances(Z), 1)
    tree = minimum_spanning_tree(np.where(leverage > 0, 1 + leverage.max() - leverage, 0)).toarray() > 0
    if tree.sum() != len(Y) - 1:
        return
    last_size = -1
    for least in LEVERAGES:
        chosen = np.triu(tree | tree.T) | (leverage > least)
        if chosen.sum() > last_size:
            last_size = chosen.sum()
            yield np.nonzero(chosen)


def fit_resistors(
    Y: NDArray, Z: NDArray, ends: tuple[NDArray, ...], patterns: NDArray, is_open: NDArray, allowed: float
) -> Branches | None:
    """Fit positive resistors between the node pairs `ends` to a resistive network. Return None if they fit too badly.

    Y and Z are the network's conductance and impedance matrices. Each conductance g starts as −Y[a, b], and is scaled
    until the effective resistance across it, R(g), is the original's, R(Z): g ← g · R(g) / R(Z). This is the
    multiplicative rule for the Laplacian of greatest likelihood, and it keeps every g positive.

    The columns of `patterns` are test currents into the nodes, for each volt of swing. Each node's voltage error, as a
    root sum of squares over them, must be within `allowed`. So must the relative error of the resistance between any
    two nodes in the mask `is_open`, which are the net's pins.
    """
    a, b = ends
    ohms = pair_resistances(Z)
    g = -Y[a, b]
    fitted = impedance_matrix(len(Y), a, b, g)
    for _ in range(MOST_FIT_STEPS):
        ratio = pair_resistances(fitted)[a, b] / ohms[a, b]
        if np.allclose(ratio, 1, rtol=FIT_CONVERGED, atol=0):
            break
        g = g * ratio
        fitted = impedance_matrix(len(Y), a, b, g)

    volts_off = (fitted - Z) @ patterns
    reference = volts_off[is_open] if is_open.any() else volts_off
    volts_off = volts_off - reference.mean(axis=0)
    between_open = np.ix_(is_open, is_open)
    gives_volts = np.linalg.norm(volts_off, axis=1).max() <= allowed
    gives_ohms = np.allclose(pair_resistances(fitted)[between_open], ohms[between_open], rtol=allowed, atol=0)
    return Branches.of(a, b, 1 / g) if gives_volts and gives_ohms else None
