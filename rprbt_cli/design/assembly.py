"""Gather the parasitics of every scope into one circuit, in which scopes share only ground."""

from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.builder import build_circuit
from rprbt_cli.circuit.elements import Branches, Circuit, Origin, joined
from rprbt_cli.design.selection.block import Block
from rprbt_cli.errors import InputError
from rprbt_cli.formats.spice.constants import texts
from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.support.wording import shown


@dataclass(frozen=True, eq=False)
class Assembly:
    """The parasitics (free rows) of all scopes of a deck as one circuit, in which the scopes share only ground.

    Its card numbers count all rows of the blocks, free or held, one block after another.

    Cards of different files must not be merged, nor resistors with different temperature coefficients. So a node at
    which they meet is split into one terminal for each, and these share a name.
    """

    deck: Deck
    blocks: Sequence[Block]
    circuit: Circuit
    terminals: Sequence[int]  # the nodes that must stay
    names: Sequence[str]  # of each node
    block_of: Sequence[int]  # each node's index into `blocks`
    suffix: Sequence[int]  # of the resistors at each node, as an index into its block's `rows.suffixes`
    ground_names: Sequence[str]  # how each block spells node 0

    def node_name(self, block: int, node: int) -> str:
        """Return the name of a node as the block with this index spells it."""
        return self.names[node] if node else self.ground_names[block]

    def rows_by_block(self, cards: NDArray) -> list[NDArray]:
        """Turn card numbers of the circuit into one mask for each block, which marks those cards among its rows."""
        starts = _first_card_numbers(self.blocks)
        return np.split(np.isin(np.arange(starts[-1]), cards), starts[1:-1])


def assemble(deck: Deck, blocks: Sequence[Block]) -> Assembly:
    """Return the parasitics (free rows) of all blocks as one circuit, in which the blocks share only ground.

    Raises InputError for a K card that names one inductor twice.
    """
    starts = _first_card_numbers(blocks)
    origin = partial(_card_origin, deck, blocks, starts)
    nodes = _NodeTable(deck)
    groups: dict[str, list[Branches]] = {kind: [] for kind in "rclk"}
    inductors_before = 0
    for index, block in enumerate(blocks):
        rows = block.rows
        a, b = nodes.add_block(index, block)
        every = Branches.of(a, b, rows.value, starts[index] + np.arange(len(rows)))
        resistors = block.free & rows.of("r")
        groups["r"].append(nodes.split_by_suffix(every.take(resistors), rows.suffix[resistors]))
        groups["c"].append(every.take(block.free & rows.of("c")))
        groups["l"].append(every.take(block.free & rows.of("l")))
        groups["k"].append(free_couplings(block, every, inductors_before))
        inductors_before += len(groups["l"][-1])
    cards = {kind: joined(group) for kind, group in groups.items()}
    self_couplings = cards["k"].card_numbers()[cards["k"].a == cards["k"].b]
    if len(self_couplings):
        card = origin(self_couplings[0])
        raise InputError(f"{shown(card.name)}: names one inductor twice; name two different ones", card.where)
    circuit = build_circuit(len(nodes.names), cards, origin)
    return Assembly(
        deck,
        tuple(blocks),
        circuit,
        tuple(nodes.terminals),
        tuple(nodes.names),
        tuple(nodes.block_of),
        tuple(nodes.suffix),
        tuple(nodes.ground_names),
    )


def grounded_ports(nodes: Sequence[int] | NDArray) -> NDArray:
    """Return a port from each of these nodes to ground, shaped (nodes, 2)."""
    ports = np.zeros((len(nodes), 2), np.int32)
    ports[:, 0] = nodes
    return ports


def ground_spelling(deck: Deck, scope: Scope, in_use: Container[str]) -> str | None:
    """Return which name of ground, such as `0` or `gnd`, becomes node 0 in a scope, or None if none does.

    It is the first of the deck's ground names that is among the lower-case nodes `in_use`. Simulators differ on whether
    `gnd` is ground. So beside `0`, or as a pin of the subcircuit, it stays a node of its own.
    """
    pins = set(map(fold, scope.pins)) - {"0"}
    return next((name for name in deck.grounds if name in in_use and name not in pins), None)


def free_couplings(block: Block, every: Branches, inductors_before: int = 0) -> Branches:
    """Return a block's free K cards as branches whose two ends are numbers of inductors, not of nodes.

    `every` has a branch for each row of the block, and gives the coefficients and card numbers. The block's free
    inductors are numbered in order, starting at `inductors_before`.
    """
    rows = block.rows
    is_coupling = rows.of("k")
    inductor_number = inductors_before + np.cumsum(block.free & rows.of("l")) - 1
    first, second = inductor_number[rows.inductors()[block.free[is_coupling]]].T
    couplings = every.take(block.free & is_coupling)
    return Branches.of(first, second, couplings.value, couplings.card)


def row_origin(deck: Deck, block: Block, row: int) -> Origin:
    """Return the card name and the `file:line` of a block's row, for messages."""
    return Origin(block.rows.names[row], deck.locate(block.rows.position[row]))


def _first_card_numbers(blocks: Sequence[Block]) -> NDArray:
    """Return the card number of each block's first row, followed by the total number of rows."""
    return np.cumsum([0, *(len(block.rows) for block in blocks)])


def _card_origin(deck: Deck, blocks: Sequence[Block], starts: NDArray, card: int) -> Origin:
    """Return the name and the `file:line` of the card with this number. `starts` has each block's first number."""
    index = int(np.searchsorted(starts, card, "right")) - 1
    return row_origin(deck, blocks[index], card - starts[index])


class _NodeTable:
    """Numbers the nodes of an assembly, block by block. Its lists become the fields of `Assembly` with those names."""

    def __init__(self, deck: Deck) -> None:
        self._deck = deck
        self.names = ["0"]
        self.block_of = [-1]
        self.suffix = [0]
        self.terminals: list[int] = []
        self.ground_names: list[str] = []

    def add_block(self, index: int, block: Block) -> NDArray:
        """Add the nodes of a block's free rows to the table. Return the numbers of its rows' ends, shaped (2, rows).

        `index` is the block's place among the blocks. Nodes are numbered as they appear, once for each file that uses
        them, and those that must stay are added to `terminals`. Ground, and the ends of held rows and K rows, are 0.
        """
        rows = block.rows
        node_count = len(block.cards.node_names)
        wired = block.free & ~rows.of("k")
        ground = self._find_ground(block, wired)
        self.ground_names.append("0" if ground < 0 else rows.nodes[ground])

        ends = np.c_[rows.a, rows.b]
        live = wired[:, None] & (ends != ground)
        node_in_file = ends + node_count * block.file_index[:, None].astype(np.int64)
        distinct, first_seen, which = np.unique(node_in_file[live], return_index=True, return_inverse=True)
        by_appearance = np.argsort(first_seen)
        ends[~live] = 0
        ends[live] = len(self.names) + np.argsort(by_appearance)[which]

        local = distinct[by_appearance] % max(node_count, 1)  # the block's own number of each new node
        terminals = block.terminals
        grounds = self._deck.grounds
        stays = np.array([name in terminals or name in grounds for name in block.cards.node_names], bool)
        stays |= np.bincount(local, minlength=node_count) > 1  # where files meet
        self.terminals += (len(self.names) + np.flatnonzero(stays[local])).tolist()
        self.names += texts(rows.nodes.take(local))
        self.block_of += [index] * len(local)
        self.suffix += [0] * len(local)
        return ends.T

    def _find_ground(self, block: Block, wired: NDArray) -> int:
        """Return the block's own number of the ground node that the rows in the mask `wired` use, or −1 if none."""
        rows = block.rows
        grounds = self._deck.grounds
        numbers = np.array(rows.nodes.find(grounds), int)
        touched = np.isin(numbers, np.r_[rows.a[wired], rows.b[wired]])
        in_use = {name: int(node) for name, node, used in zip(grounds, numbers, touched, strict=True) if used}
        name = ground_spelling(self._deck, block.scope, in_use)
        return -1 if name is None else in_use[name]

    def split_by_suffix(self, resistors: Branches, suffix: NDArray) -> Branches:
        """Return the resistors, rewired so that those with different temperature coefficients share no node but 0.

        `suffix` numbers each resistor's set of coefficients, with 0 for none. Where several sets meet, the node gets a
        copy in the table for each further one. The node and its copies become terminals, so no reduction mixes them.
        """
        if not suffix.any():
            return resistors
        copies: dict[int, dict[int, int]] = {}  # by node and suffix
        ends = np.c_[resistors.a, resistors.b].tolist()
        for pair, kind in zip(ends, suffix.tolist(), strict=True):
            for side, node in enumerate(pair):
                if node == 0:
                    continue
                own = copies.setdefault(node, {})
                if kind not in own:
                    own[kind] = self._add_copy(node) if own else node
                    self.suffix[own[kind]] = kind
                pair[side] = own[kind]
        split = (copy for own in copies.values() if len(own) > 1 for copy in own.values())
        self.terminals = sorted({*self.terminals, *split})
        a, b = np.array(ends).T
        return Branches.of(a, b, resistors.value, resistors.card)

    def _add_copy(self, node: int) -> int:
        """Add a node with the name and the block of this one, and return its number."""
        self.names.append(self.names[node])
        self.block_of.append(self.block_of[node])
        self.suffix.append(0)
        return len(self.names) - 1
