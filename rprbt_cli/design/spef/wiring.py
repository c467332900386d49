"""The nets of a SPEF design as a circuit for each corner, and the way back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches, Circuit
from rprbt_cli.circuit.graph import components
from rprbt_cli.design.assembly import grounded_ports
from rprbt_cli.design.notices import NEGATIVE
from rprbt_cli.design.spef.corners import CornerBranches, CornerCards
from rprbt_cli.formats.spef.nets import Couplings, lumped, marked, pair_keys
from rprbt_cli.formats.spef.network import spef_circuit, wires
from rprbt_cli.formats.spef.records import NO_NET, Entries, Spef

UNLIKE_LISTINGS = "not listed alike by two nets"

_LISTING_ROUND_OFF = 1e-9  # relative; of two listings further apart, either value would change the other net's total


@dataclass(frozen=True, eq=False)
class Wiring:
    """The R, L and C elements of a SPEF file, split into `free` ones, which are to be reduced, and `fixed` ones.

    The nodes of the free elements are numbered afresh, without gaps, as the nodes of a circuit.
    """

    spef: Spef
    chosen: NDArray  # marks the nets that are reduced
    free: Mapping[str, Entries]  # their elements, by the letters r, l and c; each coupling once
    fixed: Mapping[str, Entries]  # what stays as it is, by reason; each coupling once
    free_capacitor_rows: NDArray  # marks the rows of `spef.capacitors` that list a free capacitor
    file_node: NDArray  # the file's number of each circuit node
    circuit_node: NDArray  # the circuit's number of each node of the file that it has
    ports: NDArray
    anchors: NDArray  # the nodes that must stay beside the ports

    def circuit(self, corner: int) -> Circuit:
        """Return the circuit of the free elements, with their values in the process corner that has this index."""
        in_corner = {kind: replace(rows, value=rows.value[:, corner, None]) for kind, rows in self.free.items()}
        return spef_circuit(self.spef.file, self.circuit_node, in_corner)

    def with_cards(self, cards: CornerCards, update_totals: bool) -> Spef:
        """Return the SPEF data with the reduced `cards` in place of the free elements.

        The coordinates of removed nodes are dropped. With `update_totals`, each net's declared total capacitance
        changes by as much as the sum of its capacitors did; otherwise it stays as written.
        """
        spef = self.spef
        other_wires = wires(spef, ~self.chosen)
        resistors = _sorted_by_net(Entries.joined([other_wires["r"], self._listed_by_net(cards.resistors)]))
        inductors = _sorted_by_net(Entries.joined([other_wires["l"], self._listed_by_net(cards.inductors)]))
        other_capacitors = spef.capacitors.take(~self.free_capacitor_rows)
        capacitors = Entries.joined([other_capacitors, self._listed_by_net(cards.capacitors)])
        capacitors = Entries.joined([capacitors, _zeros_for_emptied_nets(spef, capacitors)])
        is_coupling = capacitors.b != 0
        capacitors = capacitors.take(np.argsort(2 * capacitors.net + is_coupling, kind="stable"))

        totals = spef.totals
        if update_totals:
            before = spef.by_net(spef.capacitors, spef.capacitors.value)
            after = spef.by_net(capacitors, capacitors.value)
            totals = replace(totals, value=totals.value + (after - before))
        in_use = _touched_nodes(spef, [capacitors, resistors, inductors])
        places = spef.places.take(in_use[spef.places.node] | ~self.chosen[spef.places.net])
        return replace(
            spef, totals=totals, places=places, capacitors=capacitors, resistors=resistors, inductors=inductors
        )

    def _listed_by_net(self, branches: CornerBranches) -> Entries:
        """Turn elements on circuit nodes into SPEF entries on the file's nodes, each under the net that it belongs to.

        A coupling capacitor gets an entry under each of its two nets, with that net's node first.
        """
        a = self.file_node[branches.a]
        b = self.file_node[branches.b]
        net_a = self.spef.owner[a]
        net_b = self.spef.owner[b]
        no_line = np.zeros(len(a), np.int32)
        under_a = Entries(net_a, no_line, a, b, branches.value).take(net_a != NO_NET)
        under_b = Entries(net_b, no_line, b, a, branches.value).take((net_b != NO_NET) & (net_b != net_a))
        return Entries.joined([under_a, under_b])


class _CapacitorSplit(NamedTuple):
    """The capacitors of a SPEF file that may be reduced (`free`), and the elements that stay (`fixed`), by reason.

    `free_rows` marks the rows of `spef.capacitors` that list a free one.
    """

    free: Entries
    free_rows: NDArray
    fixed: dict[str, Entries]
    fixed_nodes: NDArray  # of the capacitors that stay


def select_wiring(spef: Spef, picked: NDArray, keep: Sequence[int], repair: bool) -> Wiring:
    """Split a SPEF file's elements into those to reduce and those that stay, and find the ports of the former.

    `picked` is a mask of the nets asked for. A net stays anyway if it has no wires, or one that is zero in only some
    corners. The file's node numbers in `keep` become ports, like the pins. Negative capacitors stay unless `repair`.
    """
    fixed_nets = {
        "outside the chosen nets": ~picked,
        "in a net without resistors": lumped(spef),
        "in a net with a wire that is zero in only some corners": _nets_with_partial_shorts(spef),
    }
    chosen = ~np.any(list(fixed_nets.values()), axis=0)
    capacitors = _split_capacitors(spef, chosen, fixed_nets, repair)
    free = wires(spef, chosen) | {"c": capacitors.free}

    in_circuit = _touched_nodes(spef, list(free.values()))
    in_circuit[0] = True
    file_node = np.flatnonzero(in_circuit)
    circuit_node = np.cumsum(in_circuit, dtype=np.int32) - 1

    is_terminal = ~spef.nodes_of(chosen)
    for nodes in spef.pins.node, spef.cited, list(keep), capacitors.fixed_nodes:
        is_terminal[nodes] = True
    terminals = np.flatnonzero(is_terminal[file_node])[1:]
    anchors = _anchors(spef, Entries.joined([free["r"], free["l"]]), circuit_node, terminals)
    ports = grounded_ports(terminals)
    return Wiring(spef, chosen, free, capacitors.fixed, capacitors.free_rows, file_node, circuit_node, ports, anchors)


def _split_capacitors(spef: Spef, chosen: NDArray, fixed_nets: Mapping[str, NDArray], repair: bool) -> _CapacitorSplit:
    """Split a SPEF file's capacitors into those that may be reduced and those that stay as written.

    One stays if it touches none of the `chosen` nets, if moving it could change a net's total capacitance, or if it is
    negative and `repair` is off. `fixed_nets` maps each reason for not reducing a net to a mask of such nets. Their
    resistors and inductors are listed among what stays too, each under the first reason that applies.
    """
    couplings = Couplings(spef)
    coupling_count = len(couplings.once)
    grounded_rows = np.flatnonzero(spef.capacitors.b == 0)
    capacitors = Entries.joined([couplings.once, spef.capacitors.take(grounded_rows)])
    far_net = spef.owner[capacitors.b]
    in_chosen_net = spef.nodes_of(chosen)
    touches_chosen = in_chosen_net[capacitors.a] | in_chosen_net[capacitors.b]
    listed_once = ~couplings.twice & couplings.once.value.any(axis=1)
    unlike = np.zeros(len(capacitors), bool)
    unlike[:coupling_count] = couplings.differ(_LISTING_ROUND_OFF) | listed_once

    reasons = {reason: ~touches_chosen & nets[capacitors.net] for reason, nets in fixed_nets.items()}
    if not repair:
        reasons[NEGATIVE] = (capacitors.value < 0).any(axis=1)
    reasons["between two nodes of one net"] = (far_net == capacitors.net) & capacitors.value.any(axis=1)
    reasons["coupled to a physical net"] = (far_net == NO_NET) & (capacitors.b != 0) & np.isin(capacitors.b, spef.cited)
    reasons[UNLIKE_LISTINGS] = unlike & (far_net != NO_NET)
    beside_one_sided = _between_same_nets(spef, capacitors, couplings.once.take(listed_once))
    reasons["beside a coupling that only one net lists"] = beside_one_sided & capacitors.value.any(axis=1)

    fixed = {}
    is_free = np.ones(len(capacitors), bool)
    nets_left = np.ones(len(spef.nets), bool)
    for reason, applies in reasons.items():
        nets = nets_left & fixed_nets.get(reason, False)
        fixed[reason] = Entries.joined([capacitors.take(is_free & applies), *wires(spef, nets).values()])
        is_free &= ~applies
        nets_left &= ~nets

    free_rows = np.zeros(len(spef.capacitors), bool)
    free_rows[couplings.rows] = is_free[couplings.pair]
    free_rows[grounded_rows] = is_free[coupling_count:]
    fixed_nodes = np.r_[capacitors.a[~is_free], capacitors.b[~is_free]]
    return _CapacitorSplit(capacitors.take(is_free), free_rows, fixed, fixed_nodes)


def _between_same_nets(spef: Spef, capacitors: Entries, one_sided: Entries) -> NDArray:
    """Mark the capacitors between two nets that also have one of the `one_sided` couplings, which only one net lists.

    If moved onto the nodes of that coupling, such a capacitor would be read as its second listing, and not added to it.
    """

    def net_pairs(entries: Entries) -> NDArray:
        return pair_keys(replace(entries, a=entries.net, b=spef.owner[entries.b]))

    return (spef.owner[capacitors.b] != NO_NET) & np.isin(net_pairs(capacitors), net_pairs(one_sided))


def _anchors(spef: Spef, free_wires: Entries, circuit_node: NDArray, terminals: NDArray) -> NDArray:
    """Return the circuit nodes that must stay, beside the terminals, so that no net loses capacitance or all its wires.

    These are one node of each island that no wire (R or L) joins to a terminal; the ends of wires to ground, which
    would take a share of the capacitance; and the ends of one wire of a disconnected net that could lose them all,
    since SPEF reads a net without wires as one node. `circuit_node` maps the file's node numbers to the circuit's.
    """
    a = circuit_node[free_wires.a]
    b = circuit_node[free_wires.b]
    to_ground = (a == 0) | (b == 0)
    piece = components(int(circuit_node[-1]) + 1, Branches(a[~to_ground], b[~to_ground]))
    first_nodes = np.unique(piece, return_index=True)[1]
    islands = np.delete(first_nodes, np.r_[0, piece[terminals]])
    wire = _wires_of_split_nets(spef, free_wires.net, piece[np.maximum(a, b)], np.bincount(piece), piece[terminals])
    return np.setdiff1d(np.r_[islands, a[to_ground], b[to_ground], a[wire], b[wire]], [0])


def _wires_of_split_nets(
    spef: Spef, wire_net: NDArray, wire_piece: NDArray, piece_nodes: NDArray, terminal_pieces: NDArray
) -> NDArray:
    """Return the index of one wire (R or L) to keep in each disconnected net that could otherwise lose all its wires.

    A piece is a set of nodes that wires connect. Such a net has several pieces, and none with two terminals. `wire_net`
    and `wire_piece` give each wire's net and piece, `piece_nodes` each piece's number of nodes, and `terminal_pieces`
    each terminal's piece.
    """
    net_nodes = np.bincount(spef.owner[spef.owner != NO_NET], minlength=len(spef.nets))
    piece_terminals = np.bincount(terminal_pieces, minlength=len(piece_nodes))
    in_whole_net = piece_nodes[wire_piece] == net_nodes[wire_net]
    between_terminals = piece_terminals[wire_piece] > 1
    is_safe = marked(spef, wire_net[in_whole_net | between_terminals])
    nets, first_wires = np.unique(wire_net, return_index=True)
    return first_wires[~is_safe[nets]]


def _zeros_for_emptied_nets(spef: Spef, capacitors: Entries) -> Entries:
    """Return a capacitor of zero farads at the first pin of each net that had entries and has none in `capacitors`.

    Without any entry, the net's stated total would be read as its capacitance.
    """
    emptied = spef.has(spef.capacitors) & ~spef.has(capacitors)
    pins = spef.pins.take(np.unique(spef.pins.net, return_index=True)[1])
    pins = pins.take(emptied[pins.net])
    zeros = np.zeros_like(pins.node)
    return Entries(pins.net, zeros, pins.node, zeros, np.zeros((len(zeros), spef.corners)))


def _touched_nodes(spef: Spef, groups: Sequence[Entries]) -> NDArray:
    """Mark the nodes of the file that any of these elements touches."""
    touched = np.zeros(len(spef.nodes), bool)
    for entries in groups:
        touched[entries.a] = True
        touched[entries.b] = True
    return touched


def _sorted_by_net(entries: Entries) -> Entries:
    """Return the entries in the order of their nets, and within each net in the order that they had."""
    return entries.take(np.argsort(entries.net, kind="stable"))


def _nets_with_partial_shorts(spef: Spef) -> NDArray:
    """Return a mask of the nets with an R or L that is zero in some process corners but not in all.

    It is a short in only those, so the corners do not share one graph.
    """
    nets = [rows.net[rows.value.any(axis=1) & ~rows.value.all(axis=1)] for rows in (spef.resistors, spef.inductors)]
    return marked(spef, np.concatenate(nets))
