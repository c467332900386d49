"""Fold a resistor into the inductor that it is in series with, which saves the node between them."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches
from rprbt_cli.circuit.graph import grounding
from rprbt_cli.mna.stamps import Stamps

FOLDED_FROM = 100  # currents; with fewer it saves no time, and the equations stay those that the paper prints


def fold_series(stamps: Stamps, terminals: list[int], foldable: NDArray) -> tuple[Stamps, list[int]]:
    """Return the stamps with series resistors folded in, and the new numbers of the `terminals`.

    A node goes if it is no terminal, and joins just one conductance to one current that the mask `foldable` marks.
    """
    if len(stamps.currents) < FOLDED_FROM:
        return stamps, terminals
    nodes = stamps.voltages + 1
    fixed = np.zeros(nodes, bool)
    fixed[stamps.C.a] = fixed[stamps.C.b] = fixed[terminals] = True
    G = stamps.G
    a = stamps.currents.a.copy()
    b = stamps.currents.b.copy()
    ohms = stamps.currents.value.copy()
    freed = []
    for end in (a, b):
        between = ~fixed & (_degrees(nodes, G.a, G.b) == 1) & (_degrees(nodes, a, b) == 1)
        branch, resistor = _pair_up(G, end, np.flatnonzero(between[end] & foldable), nodes)
        node = end[branch]
        end[branch] = np.where(G.a[resistor] == node, G.b[resistor], G.a[resistor])
        ohms[branch] += 1 / G.value[resistor]
        kept = np.ones(len(G), bool)
        kept[resistor] = False
        G = G.take(kept)
        freed.append(node)
    if len(G) == len(stamps.G):
        return stamps, terminals
    label = grounding(nodes, np.concatenate(freed))
    folded = replace(
        stamps,
        voltages=int(label.max()),
        G=G.renumbered(label),
        C=stamps.C.renumbered(label),
        currents=Branches(a, b, ohms).renumbered(label),
    )
    return folded, label[terminals].tolist()


def _pair_up(G: Branches, end: NDArray, branch: NDArray, nodes: int) -> tuple[NDArray, NDArray]:
    """Return those of the currents `branch` that get the one resistor at their `end`, and these resistors.

    A resistor between two inductors goes to one of them.
    """
    resistor_at = np.empty(nodes, np.int32)
    resistor_at[G.a] = resistor_at[G.b] = np.arange(len(G), dtype=np.int32)
    resistor = resistor_at[end[branch]]
    taken_by = np.empty(len(G), branch.dtype)
    taken_by[resistor] = branch
    gets_it = taken_by[resistor] == branch
    return branch[gets_it], resistor[gets_it]


def _degrees(nodes: int, a: NDArray, b: NDArray) -> NDArray:
    return np.bincount(a, minlength=nodes) + np.bincount(b, minlength=nodes)
