"""One scope of a design: which of its cards may be replaced, and which of its nodes must stay."""

from collections.abc import Set
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches
from rprbt_cli.circuit.graph import components
from rprbt_cli.design.files import Files
from rprbt_cli.design.uses.analysis import Uses
from rprbt_cli.design.uses.mentions import Mentions
from rprbt_cli.design.uses.scope_cards import ScopeCards
from rprbt_cli.formats.spice.constants import Constants
from rprbt_cli.formats.spice.deck import Scope


@dataclass(frozen=True, eq=False)
class Block:
    """The cards of one scope (the top level or a subcircuit definition), and which of them may be replaced.

    Its rows are its constant R, L, C and K cards. A row is `free` to be replaced, or else held as written. A `pinned`
    node must stay. Names are in lower case. A block never changes: each decision returns a new one.
    """

    cards: ScopeCards
    altered: Mentions  # the names that this scope's lines may load, set or change
    read: Mentions  # the names that its lines only read
    file_index: NDArray  # of each row, into `Files.inclusions`
    free: NDArray  # marks the rows that are parasitics and may be replaced
    pinned: frozenset[str] = frozenset()  # nodes that stay as they are, whatever becomes of the other cards at them
    observed: frozenset[str] = frozenset()  # nodes that an output line of any scope reads
    named: frozenset[str] = frozenset()  # cards that a line of any scope refers to
    left_alone: tuple[tuple[str, int], ...] = ()  # reasons why R, L, C and K cards stay, each with a count
    model_prefixes: tuple[str, ...] = ()  # of the names in the models that have been written into this scope

    def __post_init__(self) -> None:
        """Make `free` read-only, like the rest."""
        self.free.flags.writeable = False

    @staticmethod
    def of(scope: Scope, uses: Uses, files: Files) -> "Block":
        """Return the block before any decision: every constant card is free, and no node is pinned."""
        cards = uses.cards[scope]
        free = np.ones(len(cards.rows), bool)
        return Block(cards, uses.altered(scope), uses.read(scope), files.index_at(cards.rows.position), free)

    @property
    def scope(self) -> Scope:
        """The subcircuit definition, or the top level, that this block is."""
        return self.cards.scope

    @property
    def rows(self) -> Constants:
        """The scope's R, L, C and K cards with one literal value, free or held."""
        return self.cards.rows

    @cached_property
    def terminals(self) -> frozenset[str]:
        """The nodes that must stay: those that are pinned, read by an output line, or on a card that is no row."""
        return self.pinned.union(self.observed, self.cards.others_at)

    def pinning(self, nodes: Set[str]) -> "Block":
        """Return the block with these nodes pinned too."""
        return replace(self, pinned=self.pinned.union(nodes)) if nodes else self

    def holding(self, chosen: NDArray, reason: str | None) -> "Block":
        """Return a copy in which the rows in the mask `chosen` are no longer free, and their nodes are pinned.

        Every K card and inductor that is coupled to such a row is held too. With a `reason`, the newly held rows are
        counted under it in `left_alone`, for the report.
        """
        held = self.free & chosen
        if not held.any():
            return self
        held = self.free & _with_coupled_rows(self.rows, held)
        left_alone = self.left_alone
        if reason:
            left_alone += ((reason, int(held.sum())),)
        return replace(self, free=self.free & ~held, left_alone=left_alone).pinning(self.cards.nodes_of(held))

    def with_model(self, replaced: NDArray, prefix: str) -> "Block":
        """Return a copy that records that a model has taken the place of the rows in the mask `replaced`.

        They are no longer free, but their nodes are not pinned. The `prefix` of the model's names is noted as taken.
        """
        return replace(self, free=self.free & ~replaced, model_prefixes=(*self.model_prefixes, prefix))


def _with_coupled_rows(rows: Constants, marked: NDArray) -> NDArray:
    """Return the mask `marked`, extended to each K card and inductor that a chain of K cards ties to a marked row."""
    couplings = np.flatnonzero(rows.of("k"))
    if not len(couplings):
        return marked
    inductors = rows.inductors().ravel()
    known = inductors >= 0
    group = components(len(rows), Branches(np.repeat(couplings, 2)[known], inductors[known]))
    return np.isin(group, group[marked])
