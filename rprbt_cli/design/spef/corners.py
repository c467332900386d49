"""Reduce the corners of a design, each within the tolerance, onto one set of nodes and cards.

Each corner keeps the nodes that those before it kept. A corner that removed a node which a later one kept gets it
back without capacitance, on its own wires reduced exactly to the larger set. That leaves its response as it was.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches, Circuit, joined
from rprbt_cli.circuit.parts import pair_keys
from rprbt_cli.design.assembly import grounded_ports
from rprbt_cli.reduce import plan
from rprbt_cli.reduce.outcome import Outcome, merged
from rprbt_cli.support.settings import Progress, Settings


class CornerBranches(NamedTuple):
    """Elements of one kind from node a to node b, with a column of values for each corner."""

    a: NDArray
    b: NDArray
    value: NDArray


class CornerCards(NamedTuple):
    """The reduced elements of a design in all its corners."""

    resistors: CornerBranches  # and shorts, at zero ohms
    inductors: CornerBranches
    capacitors: CornerBranches


def reduce_corners(
    circuits: Sequence[Circuit], ports: NDArray, keep: NDArray, settings: Settings, progress: Progress
) -> tuple[CornerCards | None, Outcome]:
    """Reduce one circuit for each process corner (min, typ, max) onto nodes and elements that all corners share.

    Return those elements with a value for each corner, and one outcome with the largest errors. The elements are None
    if the corners' resistors or inductors cannot be made to join the same nodes. The nodes in `keep` must stay, besides
    the ports.
    """
    outcomes = []
    reduced = list(circuits)
    slowest_first = sorted(range(len(circuits)), key=lambda j: -_total_rc(circuits[j]))  # it needs the most nodes
    for j in slowest_first:
        outcome = plan.reduce_parasitics(circuits[j], ports, settings, progress, keep=keep, for_timing=True)
        outcomes.append(outcome)
        reduced[j] = outcome.circuit or circuits[j]
        keep = np.union1d(keep, _nodes_in_use(reduced[j]))
    wires = _shared_wires(reduced)
    if wires is None:
        wires = _shared_wires([_wires_reduced_to(keep, circuit, settings, progress) for circuit in circuits])
    if wires is None:
        return None, _merged_outcome(outcomes)
    capacitors = _shared_capacitors([circuit.capacitors for circuit in reduced])
    return CornerCards(*wires, capacitors), _merged_outcome(outcomes)


def _total_rc(circuit: Circuit) -> float:
    """Return the sum of all resistances times that of all |C|, in seconds. It is largest in the slowest corner."""
    return float(circuit.resistors.value.sum() * np.abs(circuit.capacitors.value).sum())


def _nodes_in_use(circuit: Circuit) -> NDArray:
    """Return the nodes other than ground that any element touches."""
    every = joined([circuit.resistors, circuit.inductors, circuit.shorts, circuit.capacitors])
    return np.flatnonzero(np.bincount(np.r_[every.a, every.b])[1:]) + 1


def _wires_reduced_to(nodes: NDArray, circuit: Circuit, settings: Settings, progress: Progress) -> Circuit:
    """Return the circuit without its capacitors, reduced to these nodes. Without capacitors, every step is exact."""
    wires = replace(circuit, capacitors=Branches())
    return plan.reduce_parasitics(wires, grounded_ports(nodes), settings, progress, for_timing=True).circuit or wires


def _shared_wires(circuits: Sequence[Circuit]) -> tuple[CornerBranches, CornerBranches] | None:
    """Return the resistors, shorts included, and the inductors of these corners, with a value for each corner.

    Return None unless every corner has them between the same nodes.
    """
    resistors = _aligned([_resistors_and_shorts(circuit) for circuit in circuits])
    inductors = _aligned([circuit.inductors for circuit in circuits])
    if resistors is None or inductors is None:
        return None
    return resistors, inductors


def _resistors_and_shorts(circuit: Circuit) -> Branches:
    """Return the resistors, followed by the shorts as resistors of zero ohms."""
    return joined([circuit.resistors, replace(circuit.shorts, value=np.zeros(len(circuit.shorts)))])


def _aligned(corners: Sequence[Branches]) -> CornerBranches | None:
    """Match the elements of one kind across the `corners` by their nodes, and return them with a value for each corner.

    Return None if the corners do not join the same pairs of nodes.
    """
    ordered = [branches.take(np.argsort(pair_keys(branches), kind="stable")) for branches in corners]
    first = ordered[0]
    if not all(np.array_equal(pair_keys(first), pair_keys(other)) for other in ordered[1:]):
        return None
    return CornerBranches(first.a, first.b, np.column_stack([branches.value for branches in ordered]))


def _shared_capacitors(corners: Sequence[Branches]) -> CornerBranches:
    """Return a capacitor for each pair of nodes that has one in any corner. It is zero in the others."""
    every = joined(corners)
    _, first, pair = np.unique(pair_keys(every), return_index=True, return_inverse=True)
    corner = np.repeat(np.arange(len(corners)), [len(branches) for branches in corners])
    value = np.bincount(pair * len(corners) + corner, every.value, len(first) * len(corners))
    return CornerBranches(every.a[first], every.b[first], value.reshape(-1, len(corners)))


def _merged_outcome(outcomes: Sequence[Outcome]) -> Outcome:
    """Return the outcomes of the corners merged into one, with the largest of their errors.

    Every corner grounds the same coupling capacitors, so their count is the largest and not the sum.
    """
    whole = merged(outcomes)
    grounded = max(outcome.remarks.grounded for outcome in outcomes)
    return replace(whole, remarks=replace(whole.remarks, grounded=grounded))
