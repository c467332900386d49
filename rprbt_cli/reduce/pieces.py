"""Find the pieces of a circuit that a projected model could replace, and take them out."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches, Circuit, Network, joined
from rprbt_cli.circuit.graph import first_members
from rprbt_cli.circuit.parts import KINDS, cut_labels, free_end, keep_elements, owner_nodes, part_labels
from rprbt_cli.reduce.elimination.parts import terminal_mask


@dataclass(frozen=True)
class Piece:
    """A set of connected elements that one projected model could replace.

    They meet the other elements of the circuit only at `ports`, which are pairs of nodes. `node` is one of the piece's
    own nodes and identifies it. `part` labels the part that it lies in; parts share only ground.
    """

    node: int
    ports: NDArray
    part: int
    whole: bool  # it is all of its part
    cards: int  # those that a model of it would replace


class Pieces:
    """A circuit divided into parts and pieces, any of which can be extracted as a circuit of its own.

    A part shares only ground with the rest. A piece is what stays connected when a part is cut at its terminals:
    ground, the nodes of `ports`, and those in `keep`. A part with only one piece is not cut, and keeps its own ports.

    Extracting one part or piece costs time in proportion to its own size, as a design may have millions.
    """

    def __init__(self, circuit: Circuit, ports: NDArray, keep: NDArray | None) -> None:
        self.circuit = circuit
        self.ports = ports
        self.keep = keep
        self.part = part_labels(circuit, ports)  # by node
        self._terminal = terminal_mask(circuit, ports, keep)
        self._whole = _parts_taken_whole(circuit, self.part, self._terminal)  # by part
        self._cut = self._terminal & ~self._whole[self.part]  # the nodes at which pieces meet
        self._cut[0] = True
        ports_of_whole_parts = ports[self._whole[self.part[ports.max(axis=1)]]]
        self._piece = cut_labels(circuit, self._cut, ports_of_whole_parts)  # by node

    def find(self, reduced: Circuit, wanted: Callable[[NDArray, NDArray], NDArray]) -> Iterator[Piece]:
        """Yield the pieces that have ports and cards, and that the filter `wanted` accepts.

        `wanted` is called once, with arrays of each piece's number of ports and number of cards, and returns a mask.
        Cards are counted in `reduced`, a smaller version of the circuit on the same nodes.
        """
        first_node = first_members(self._piece)
        owners = np.concatenate(list(owner_nodes(reduced, self._cut).values()))
        cards = np.bincount(self._piece[owners], minlength=len(first_node))
        cards[self._piece[self._cut]] = 0
        labels, terminals = self._piece_terminals()
        terminals_by_piece = _PositionsByLabel(labels, len(first_node))
        part = self.part[first_node]
        whole = self._whole[part]
        port_counts = np.where(whole, self._ports_by_part.sizes[part], terminals_by_piece.sizes)
        for label in np.flatnonzero((cards > 0) & (port_counts > 0) & wanted(port_counts, cards)).tolist():
            if whole[label]:
                ports = self.ports[self._ports_by_part[part[label]]]
            else:
                nodes = terminals[terminals_by_piece[label]]
                ports = np.c_[nodes, np.zeros_like(nodes)]
            yield Piece(int(first_node[label]), ports, int(part[label]), bool(whole[label]), int(cards[label]))

    def of_part(self, pieces: list[Piece]) -> tuple["Pieces", list[Piece], NDArray]:
        """Extract the part in which all of `pieces` lie, as a circuit with its nodes numbered afresh.

        Returns the `Pieces` of that circuit, the given pieces in its numbering, and for each of its nodes the number
        that it has in this circuit.
        """
        part = pieces[0].part
        ports = self.ports[self._ports_by_part[part]]
        circuit, old = _extracted(self.circuit, self._cards_by_part, part, ports)
        alone = Pieces(circuit, old.searchsorted(ports), np.flatnonzero(self._terminal[old]))
        moved = [
            replace(each, node=int(old.searchsorted(each.node)), ports=old.searchsorted(each.ports)) for each in pieces
        ]
        return alone, moved, old

    def network(self, piece: Piece) -> tuple[Network, NDArray]:
        """Return the piece's unreduced cards as a network of its own, and each of its nodes' number in this circuit."""
        circuit, old = _extracted(self.circuit, self._cards_by_piece, self._piece[piece.node], piece.ports)
        ports = old.searchsorted(piece.ports).astype(np.int32)
        port_names = tuple(f"p{j}" for j in range(len(ports)))
        pin_nodes = np.union1d(ports, np.flatnonzero(self._terminal[old]))[1:]  # without ground
        pins = tuple((f"n{node}", node) for node in pin_nodes.tolist())
        return Network(circuit, ports, port_names, pins, "piece"), old

    def original_cards(self, piece: Piece) -> int:
        """Count the piece's cards in the circuit, before any elimination."""
        label = self._piece[piece.node]
        return sum(int(indices.sizes[label]) for indices in self._cards_by_piece.values())

    def without(self, pieces: list[Piece]) -> Circuit:
        """Return the circuit without the cards of these pieces."""
        outside = ~np.isin(self._piece, self._piece[[piece.node for piece in pieces]])
        owners = owner_nodes(self.circuit, self._cut)
        return keep_elements(self.circuit, {kind: outside[nodes] for kind, nodes in owners.items()})

    @cached_property
    def _ports_by_part(self) -> "_PositionsByLabel":
        """For each part, the indices of its rows in `ports`."""
        return _PositionsByLabel(self.part[self.ports.max(axis=1)], len(self._whole))

    @cached_property
    def _cards_by_part(self) -> dict[str, "_PositionsByLabel"]:
        """For each kind of element, and then for each part, the indices of its cards among those of that kind."""
        owners = owner_nodes(self.circuit)
        return {kind: _PositionsByLabel(self.part[nodes], len(self._whole)) for kind, nodes in owners.items()}

    @cached_property
    def _cards_by_piece(self) -> dict[str, "_PositionsByLabel"]:
        """For each kind of element, and then for each piece, the indices of its cards among those of that kind."""
        owners = owner_nodes(self.circuit, self._cut)
        pieces = self._piece.max() + 1
        return {kind: _PositionsByLabel(self._piece[nodes], pieces) for kind, nodes in owners.items()}

    def _piece_terminals(self) -> tuple[NDArray, NDArray]:
        """Return arrays (labels, terminals), such that the piece labels[k] touches the node terminals[k].

        Each pair occurs once, in sorted order. Ground is left out, and so are the parts that are not cut into pieces.
        """
        every = joined(getattr(self.circuit, kind) for kind in KINDS)
        crossing = every.take((self._cut[every.a] != self._cut[every.b]) & (every.a != 0) & (every.b != 0))
        labels = self._piece[free_end(crossing, self._cut)].astype(np.int64)
        terminals = free_end(crossing, ~self._cut)
        nodes = self.circuit.nodes
        return np.divmod(np.unique(labels * nodes + terminals), nodes)


class _PositionsByLabel:
    """An index of an array of labels from 0 to `count` − 1: where each occurs and, in `sizes`, how often."""

    def __init__(self, labels: NDArray, count: int) -> None:
        self.sizes = np.bincount(labels, minlength=count)
        self._order = np.argsort(labels, kind="stable")
        self._ends = np.cumsum(self.sizes)

    def __getitem__(self, label: int) -> NDArray:
        """Return the indices at which the array holds this label, in ascending order."""
        end = self._ends[label]
        return self._order[end - self.sizes[label] : end]


def _parts_taken_whole(circuit: Circuit, part: NDArray, terminal: NDArray) -> NDArray:
    """Return a mask, by part, of the parts that are treated as one piece and not cut at their terminals.

    Those are the parts that cutting would leave in at most one piece, and those with a coupled inductor between two
    terminals, which would belong to no piece. `part` labels each node's part, and `terminal` is a mask of nodes.
    """
    piece = cut_labels(circuit, terminal)
    _, first = np.unique(piece[~terminal], return_index=True)
    whole = np.bincount(part[~terminal][first], minlength=part.max() + 1) <= 1
    between_terminals = terminal[free_end(circuit.inductors, terminal)]
    couplings = circuit.couplings.take(between_terminals[circuit.couplings.a] | between_terminals[circuit.couplings.b])
    whole[part[owner_nodes(circuit)["inductors"][couplings.a]]] = True
    return whole


def _extracted(
    circuit: Circuit, indices: dict[str, _PositionsByLabel], label: int, ports: NDArray
) -> tuple[Circuit, NDArray]:
    """Return the cards of the part or piece `label` as a circuit of its own, and each new node's old number.

    `indices[kind][label]` lists its cards of each kind. The new circuit has only ground, the nodes of those cards and
    the nodes of `ports`, numbered from 0 in their old order.
    """
    taken = {kind: getattr(circuit, kind).take(indices[kind][label]) for kind in KINDS}
    every = joined(taken.values())
    old = np.unique(np.concatenate([[0], every.a, every.b, ports.ravel()]))
    moved: dict[str, Any] = {kind: _renumbered_by_rank(branches, old) for kind, branches in taken.items()}
    couplings = circuit.couplings.take(indices["couplings"][label])
    return Circuit(len(old), couplings=_renumbered_by_rank(couplings, indices["inductors"][label]), **moved), old


def _renumbered_by_rank(branches: Branches, numbers: NDArray) -> Branches:
    """Return the branches with each end's number replaced by its index in the sorted array `numbers`."""
    return Branches.of(
        numbers.searchsorted(branches.a), numbers.searchsorted(branches.b), branches.value, branches.card
    )
