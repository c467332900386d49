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
    """Return the cards, or None if the corners do not fit together, and the outcome with the largest errors."""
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
        return None, _over_corners(outcomes)
    capacitors = _shared_capacitors([circuit.capacitors for circuit in reduced])
    return CornerCards(*wires, capacitors), _over_corners(outcomes)


def _total_rc(circuit: Circuit) -> float:
    """Return all resistance times all capacitance, which tells a slow corner from a fast one."""
    return float(circuit.resistors.value.sum() * np.abs(circuit.capacitors.value).sum())


def _nodes_in_use(circuit: Circuit) -> NDArray:
    """Return the nodes other than ground that any element touches."""
    every = joined([circuit.resistors, circuit.inductors, circuit.shorts, circuit.capacitors])
    return np.flatnonzero(np.bincount(np.r_[every.a, every.b])[1:]) + 1


def _wires_reduced_to(nodes: NDArray, circuit: Circuit, settings: Settings, progress: Progress) -> Circuit:
    """Reduce the wires alone to these nodes. Without capacitors, every step is exact."""
    wires = replace(circuit, capacitors=Branches())
    return plan.reduce_parasitics(wires, grounded_ports(nodes), settings, progress, for_timing=True).circuit or wires


def _shared_wires(circuits: Sequence[Circuit]) -> tuple[CornerBranches, CornerBranches] | None:
    """Return the resistors and the inductors, if every corner has them between the same nodes."""
    resistors = _aligned([_resistors_and_shorts(circuit) for circuit in circuits])
    inductors = _aligned([circuit.inductors for circuit in circuits])
    if resistors is None or inductors is None:
        return None
    return resistors, inductors


def _resistors_and_shorts(circuit: Circuit) -> Branches:
    """Return the resistors, followed by the shorts as resistors of zero ohms."""
    return joined([circuit.resistors, replace(circuit.shorts, value=np.zeros(len(circuit.shorts)))])


def _aligned(corners: Sequence[Branches]) -> CornerBranches | None:
    """Return one kind of element with its values in all corners, or None if they differ in the nodes that it joins."""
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


def _over_corners(outcomes: Sequence[Outcome]) -> Outcome:
    """Merge the outcomes of the corners. They ground the same couplings, so those are not added up."""
    whole = merged(outcomes)
    grounded = max(outcome.remarks.grounded for outcome in outcomes)
    return replace(whole, remarks=replace(whole.remarks, grounded=grounded))
