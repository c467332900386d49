"""The R, L, C and K cards that stay as written because simulators disagree on them."""

from collections.abc import Sequence

import numpy as np

from rprbt_cli.design.selection.block import Block
from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.wording import count, shown

_DISPUTED = "read differently by simulators"


def hold_disputed_cards(deck: Deck, blocks: Sequence[Block]) -> tuple[list[Block], list[Notice]]:
    """Hold the rows that a replacement could get right for only some simulators. Return the blocks, and any warning.

    These have a value such as 2a or 4k7, or are coupled inductors under a call with `m=`, whose mutual inductance
    ngspice alone does not divide.
    """
    multiplied = _scopes_under_m(blocks) if deck.dialect.may_be_ngspice else set()
    held = []
    for block in blocks:
        chosen = block.rows.disputed
        if block.scope in multiplied:
            chosen = chosen | block.rows.of("k")
        held.append(block.holding(chosen, _DISPUTED))
    return held, _on_values(deck, blocks)


def _scopes_under_m(blocks: Sequence[Block]) -> set[Scope]:
    """Return the subcircuits that a call with `m=` multiplies, at all depths."""
    calls = {block.scope: [card for card in block.rows.others if card.subcircuit] for block in blocks}
    waiting = [call.subcircuit for each in calls.values() for call in each if "m" in call.keys]
    found: set[Scope] = set()
    while waiting:
        scope = waiting.pop()
        if scope and scope not in found:
            found.add(scope)
            waiting += [call.subcircuit for call in calls[scope]]
    return found


def _on_values(deck: Deck, blocks: Sequence[Block]) -> list[Notice]:
    """Return a warning of the free rows with a disputed value, if there are any."""
    rows = [(block.rows, row) for block in blocks for row in np.flatnonzero(block.free & block.rows.disputed).tolist()]
    if not rows:
        return []
    constants, first = rows[0]
    message = (
        f"simulators or their versions differ on the letters in the value of {shown(constants.names[first])}, so it "
        f"is left as it is ({count(len(rows), 'such card')} in all); choose with --dialect"
    )
    return [Notice(message, deck.locate(constants.position[first]))]
