"""The exact steps: merge shorted nodes and parallel cards, and drop cards that carry no current."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches, Circuit, joined
from rprbt_cli.circuit.parts import (
    KINDS,
    components,
    keep_elements,
    pair_keys,
    renumbered,
    summed,
    upper_end,
    with_cards_of,
)


def tidy(circuit: Circuit, terminal: NDArray) -> Circuit:
    """Simplify a circuit exactly: merge shorted nodes and parallel cards, and drop cards from a node to itself.

    The result has no more cards, the same node numbers, and the same response at the nodes in the mask `terminal`.
    """
    circuit = _without_idle_cards(_without_shorts(circuit, terminal))
    return replace(
        _with_inductors_merged(circuit),
        resistors=_in_parallel(circuit.resistors),
        capacitors=summed(circuit.capacitors),
    )


def _in_parallel(branches: Branches) -> Branches:
    """Merge the resistors, or inductors, between each pair of nodes: their reciprocals add."""
    merged = summed(replace(branches, value=1 / branches.value))
    return replace(merged, value=1 / merged.value)


def _without_shorts(circuit: Circuit, terminal: NDArray) -> Circuit:
    """Return the circuit with each set of nodes that shorts join merged into one node, a terminal if it has any.

    The nodes in the mask `terminal` must all stay, so each further terminal of a set keeps one short to that node.
    """
    if not len(circuit.shorts):
        return circuit
    node = np.arange(circuit.nodes)
    group = components(circuit.nodes, circuit.shorts.a, circuit.shorts.b)
    inductors = circuit.inductors
    shorted_turns = inductors.take((group[inductors.a] == 0) & (group[inductors.b] == 0) & _is_coupled(circuit))
    terminal = terminal | np.isin(node, upper_end(shorted_turns))  # such a turn keeps a node that tells its part
    terminals_first = np.argsort(~terminal, kind="stable")
    _, position = np.unique(group[terminals_first], return_index=True)
    first = terminals_first[position][group]  # by node, the first of its group
    tied = np.flatnonzero(terminal & (first != node))
    shorts = Branches.of(tied, first[tied], np.zeros(len(tied)))
    merged = renumbered(circuit, np.where(terminal, node, first), circuit.nodes)
    return replace(merged, shorts=with_cards_of(circuit.shorts, shorts))


def _is_coupled(circuit: Circuit) -> NDArray:
    """Mark the inductors that a K card names."""
    return np.isin(np.arange(len(circuit.inductors)), np.r_[circuit.couplings.a, circuit.couplings.b])


def _without_idle_cards(circuit: Circuit) -> Circuit:
    """Return the circuit without the elements that have both ends on one node.

    An inductor that a K card couples stays even so: it is a shorted turn, and carries current.
    """
    masks = {kind: getattr(circuit, kind).a != getattr(circuit, kind).b for kind in KINDS}
    masks["inductors"] |= _is_coupled(circuit)
    return keep_elements(circuit, masks)


def _with_inductors_merged(circuit: Circuit) -> Circuit:
    """Merge parallel inductors that are not coupled, and K cards that repeat a pair."""
    inductors = circuit.inductors
    _, pair, sharing = np.unique(pair_keys(inductors), return_inverse=True, return_counts=True)
    stays = _is_coupled(circuit) | (sharing[pair] == 1)
    return replace(
        circuit,
        inductors=joined([inductors.take(stays), _in_parallel(inductors.take(~stays))]),
        couplings=summed(circuit.couplings.renumbered(np.cumsum(stays) - 1)),
    )
