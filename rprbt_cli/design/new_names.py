"""Names for new cards and nodes that meet none of a scope's own."""

from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from itertools import count

import numpy as np

from rprbt_cli.design.selection.block import Block
from rprbt_cli.formats.spice.constants import texts
from rprbt_cli.formats.spice.syntax.cards import fold

_LOWER_CASE_BIT = 0x20


class NewNames:
    """Hands out names for new cards and nodes that clash with none in a block's scope, each only once."""

    def __init__(self, block: Block) -> None:
        self._block = block
        self._card_numbers: dict[str, Iterator[int]] = defaultdict(lambda: count(1))
        self._model_numbers = count(1)

    def card(self, letter: str) -> str:
        """Return the next unused name for a card with this SPICE letter: Rr1, Rr2 and so on for R."""
        names = (f"{letter}r{number}" for number in self._card_numbers[letter])
        return next(name for name in names if fold(name) not in self._taken)

    def model_prefix(self) -> str:
        """Return a prefix for a model's cards and nodes: the next of p1_, p2_, ... that no name in use contains."""
        prefixes = (f"p{number}_" for number in self._model_numbers)
        return next(prefix for prefix in prefixes if not any(prefix in name for name in self._taken))

    @cached_property
    def _taken(self) -> set[str]:
        """The lower-case names in use that could clash with a new card name (Rr1) or a model's prefix (p1_).

        Only names with r as their second letter, or with a p, can; the others are left out for speed.
        """
        block = self._block
        row_names = block.rows.names
        starts = row_names.words.itemsize * row_names.bounds[:-1].astype(int)
        second_letters = row_names.words.view(np.uint8)[starts + 1] | _LOWER_CASE_BIT
        similar_rows = np.flatnonzero(np.isin(second_letters, list(b"rp")))
        cards = [*texts(row_names.take(similar_rows)), *(element.card.name for element in block.rows.others)]
        nodes = [*block.cards.node_names, *block.terminals]
        in_use = [*cards, *nodes, *block.altered.local, *block.read.local, *block.model_prefixes]
        return {fold(name) for name in in_use if name[1:2] in "rR" or "p" in name or "P" in name}
