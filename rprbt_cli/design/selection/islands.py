"""Islands: wires that reach no ground, pin or supply, and have just one node that a line names or a load sits on.

An island carries no current, so a reduction would leave no card of it. The line would then name a node that does not
exist, and the sign of a faulty extraction would be gone.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches
from rprbt_cli.circuit.graph import components
from rprbt_cli.design.selection.block import Block
from rprbt_cli.formats.spice.deck import Deck
from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.wording import listed


def hold_islands(deck: Deck, blocks: Sequence[Block]) -> tuple[list[Block], list[Notice]]:
    """Hold the rows of the islands. Return the new blocks, and a warning for each block that has any."""
    held = []
    notices = []
    for block in blocks:
        nodes, rows = _islands(deck, block) if block.free.any() else ([], block.free)
        if rows.any():
            message = (
                f"the wires at the node {listed(nodes)} lead to no ground, supply or other card, so they are left as "
                "they are; check the netlist"
            )
            notices.append(Notice(message, deck.locate(block.rows.position[rows][0])))
        held.append(block.holding(rows, "on an island"))
    return held, notices


def _islands(deck: Deck, block: Block) -> tuple[list[str], NDArray]:
    """Return the name of each island's one terminal, and a mask of the free rows that touch an island."""
    rows = block.rows
    names = block.cards.node_names
    wired = ~rows.of("k")
    joins = wired & ~(rows.of("c") & (rows.value == 0))
    part = components(len(names), Branches(rows.a[joins], rows.b[joins]))
    grounds = np.array(rows.nodes.find(list(deck.grounds)), int)
    floating = np.flatnonzero(~np.isin(part, part[grounds[grounds >= 0]]))
    terminals = np.array([node for node in floating.tolist() if names[node] in block.terminals], int)
    alone = terminals[np.bincount(part[terminals])[part[terminals]] == 1]
    stranded = [node for node in alone.tolist() if not _leads_on(deck, block, names[node])]
    on_island = np.isin(part, part[stranded])
    touching = np.zeros(len(rows), bool)
    touching[wired] = on_island[rows.a[wired]] | on_island[rows.b[wired]]
    return [rows.nodes[node] for node in stranded], touching & block.free


def _leads_on(deck: Deck, block: Block, node: str) -> bool:
    """Tell whether a lower-case node is a pin or global, is on a voltage source, or joins a device to another card."""
    kinds = [element.kind for element in block.cards.others_at.get(node, ())]
    joins_a_device = len(kinds) > 1 and set(kinds) != {"i"}
    return "v" in kinds or joins_a_device or deck.is_global(node) or node in map(fold, block.scope.pins)
