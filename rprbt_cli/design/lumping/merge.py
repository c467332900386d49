"""Lump every net of a design, so that its device terminals share few nodes."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import breadth_first_order

from rprbt_cli.circuit.elements import Branches, Circuit, joined
from rprbt_cli.circuit.graph import components
from rprbt_cli.circuit.passivity import ensure_passive
from rprbt_cli.design.assembly import Assembly
from rprbt_cli.design.lumping.capacitors import lump_capacitors
from rprbt_cli.design.lumping.loads import Loads, estimate_loads
from rprbt_cli.design.lumping.nets import LumpedNet, lump_net
from rprbt_cli.errors import NotPassive
from rprbt_cli.support.settings import Fraction, Progress, Settings
from rprbt_cli.support.wording import count

KNEE_SHARE = 0.1  # of fmax: a band of 3 / rise time holds edges whose spectrum bends at about 0.35 / rise time
MOST_PIECE_NODES = 2000  # of a net that is lumped at once, by dense matrices; a larger one is cut
MOST_PIECE_TERMINALS = 400  # likewise; fitting resistors takes the cube of those that are left
MOST_RESISTANCE_RATIO = 1e11  # within a piece; beyond, its impedance matrix loses the small resistors to rounding
PROGRESS_REPORTS = 20  # -v prints each


class _LumpedPiece(NamedTuple):
    """The indices of some connected resistors of the circuit, and the lumped net that takes their place."""

    resistors: NDArray
    net: LumpedNet


def lump_nets(
    assembly: Assembly, circuit: Circuit, movable: Sequence[int], settings: Settings, progress: Progress
) -> tuple[Circuit, NDArray]:
    """Merge the device terminals of each net that are at nearly one voltage, and rebuild its R and C on fewer nodes.

    Return the new circuit, on the same node numbers, and for each node the node to which its devices move, which is
    itself if they stay. Only the `movable` terminals move. `settings.merge_terminals` is the voltage difference that
    may be neglected, as a fraction of the signal swing. If the result would not be passive, nothing is changed.
    """
    target = np.arange(circuit.nodes)
    if not movable:
        return circuit, target
    drop = settings.merge_terminals
    assert drop
    omega = 2 * np.pi * KNEE_SHARE * settings.fmax
    resistors = circuit.resistors
    net_of = components(circuit.nodes, resistors.take((resistors.a > 0) & (resistors.b > 0)))
    loads = estimate_loads(assembly, circuit, movable, net_of)
    whole_nets = _indices_by_label(net_of[np.maximum(resistors.a, resistors.b)])
    is_terminal = loads.movable | loads.fixed
    pieces = [piece for whole in whole_nets for piece in _cut_to_size(resistors, whole, is_terminal)]
    loads = _with_borders_fixed(loads, resistors, pieces)

    lumped = []
    for number, piece in enumerate(pieces):
        if number % ceil(len(pieces) / PROGRESS_REPORTS) == 0:
            progress("merge", Fraction(count(len(movable), "device terminal"), number / len(pieces)))
        if net := _lump_piece(resistors.take(piece), loads, omega, drop):
            lumped.append(_LumpedPiece(piece, net))

    result = _with_lumped_pieces(circuit, lumped, loads, drop / omega)
    if not _has_passive_capacitors(result):  # a negative capacitor has lost those that outweighed it
        lumped = _away_from_negative_capacitors(lumped, circuit, net_of)
        result = _with_lumped_pieces(circuit, lumped, loads, drop / omega)
        if not _has_passive_capacitors(result):
            return circuit, target
    for _, net in lumped:
        moving = loads.movable[net.nodes]
        target[net.nodes[moving]] = net.kept[net.cluster[moving]]
    return result, target


def _indices_by_label(label: NDArray) -> list[NDArray]:
    """Group the indices of `label` by its value: return one array for each distinct value, in ascending order."""
    if not len(label):
        return []
    order = np.argsort(label, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(label[order])) + 1)


def _on_own_nodes(resistors: Branches) -> tuple[NDArray, Branches]:
    """Return the sorted nodes that these resistors touch, and the resistors with ends that index that array."""
    nodes, ends = np.unique(np.r_[resistors.a, resistors.b], return_inverse=True)
    return nodes, Branches.of(ends[: len(resistors)], ends[len(resistors) :], resistors.value)


def _cut_to_size(resistors: Branches, chosen: NDArray, is_terminal: NDArray) -> Iterator[NDArray]:
    """Split one net into connected pieces small enough for dense matrices. Yield the resistor indices of each.

    `chosen` are the indices of the net's resistors, and `is_terminal` is a mask over all nodes. A piece with too many
    nodes or terminals is halved, by the number of resistors on the way from a node at its rim.
    """
    nodes, local = _on_own_nodes(resistors.take(chosen))
    n = len(nodes)
    if n <= MOST_PIECE_NODES and is_terminal[nodes].sum() <= MOST_PIECE_TERMINALS:
        yield chosen
        return
    graph = sp.csr_array((np.ones(len(local)), (local.a, local.b)), shape=(n, n))
    rim = breadth_first_order(graph, 0, directed=False, return_predecessors=False)[-1]
    rank = np.argsort(breadth_first_order(graph, rim, directed=False, return_predecessors=False))
    near = np.maximum(rank[local.a], rank[local.b]) < n // 2
    for half in near, ~near:
        piece_of = components(n, local.take(half))
        for piece in _indices_by_label(piece_of[local.a[half]]):
            yield from _cut_to_size(resistors, chosen[half][piece], is_terminal)


def _with_borders_fixed(loads: Loads, resistors: Branches, pieces: Sequence[NDArray]) -> Loads:
    """Return a copy of `loads` in which each node that two pieces of a net share is treated as a pin.

    It must stay, its devices may not move, and any current may flow through it. `pieces` hold indices of `resistors`.
    """
    pieces_at = np.zeros(len(loads.fixed), int)
    for piece in pieces:
        pieces_at[np.r_[resistors.a[piece], resistors.b[piece]]] += 1  # a repeated index counts once
    border = pieces_at > 1
    return replace(
        loads,
        movable=loads.movable & ~border,
        fixed=loads.fixed | border,
        open=loads.open | border,
        sensitivity=np.where(border, 1, loads.sensitivity),
    )


def _lump_piece(resistors: Branches, loads: Loads, omega: float, drop: float) -> LumpedNet | None:
    """Merge the device terminals on these connected resistors, and return the smaller net that replaces them.

    `drop` is the voltage difference that may be neglected, as a fraction of the swing, with capacitive currents taken
    at `omega` rad/s. Return None if no terminal may move, the resistances span too wide a range, a matrix is singular,
    or no accurate replacement is as cheap as the original.
    """
    nodes, local = _on_own_nodes(resistors)
    if not loads.movable[nodes].any() or local.value.max() > MOST_RESISTANCE_RATIO * local.value.min():
        return None
    try:
        return lump_net(nodes, local, loads, omega, drop)
    except np.linalg.LinAlgError:
        return None


def _with_lumped_pieces(circuit: Circuit, lumped: Sequence[_LumpedPiece], loads: Loads, seconds: float) -> Circuit:
    """Return the circuit with each lumped net's new resistors for its old ones, and capacitors on its kept nodes.

    `seconds` is about how far moving capacitors may shift a net's delays: the sum of each C times the R that it
    crosses.
    """
    stays = np.ones(len(circuit.resistors), bool)
    for piece in lumped:
        stays[piece.resistors] = False
    nets = [piece.net for piece in lumped]
    resistors = joined([circuit.resistors.take(stays), *(net.resistors for net in nets)])
    capacitors = lump_capacitors(circuit.capacitors, nets, loads.fixed, seconds)
    return replace(circuit, resistors=resistors, capacitors=capacitors)


def _away_from_negative_capacitors(
    lumped: Sequence[_LumpedPiece], circuit: Circuit, net_of: NDArray
) -> list[_LumpedPiece]:
    """Return those of the `lumped` pieces whose nets no negative capacitor touches. `net_of` gives each node's net."""
    negative = circuit.capacitors.take(circuit.capacitors.value < 0)
    on_touched_net = np.isin(net_of, net_of[np.r_[negative.a, negative.b]])
    on_touched_net[0] = False
    return [piece for piece in lumped if not on_touched_net[piece.net.nodes].any()]


def _has_passive_capacitors(circuit: Circuit) -> bool:
    """Tell whether the capacitance matrix is positive semidefinite."""
    try:
        ensure_passive(Circuit(circuit.nodes, capacitors=circuit.capacitors, shorts=circuit.shorts))
    except NotPassive:
        return False
    return True
