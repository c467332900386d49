"""The element cards of one scope, and the nodes that they touch."""

from collections import defaultdict
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.formats.spice.constants import Constants, texts
from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.formats.spice.syntax.elements import Element


@dataclass(frozen=True, eq=False)
class ScopeCards:
    """The element cards of one scope: the top level, or a subcircuit definition.

    `rows` are the R, L, C and K cards that hold one literal value, and `rows.others` all other element cards.
    `node_names` are the lower-case names of the rows' nodes, by number. `others_at` gives the other cards at each node,
    by its lower-case name.
    """

    scope: Scope
    rows: Constants
    node_names: Sequence[str]
    others_at: Mapping[str, Sequence[Element]]

    @staticmethod
    def of(deck: Deck, scope: Scope, complete: bool) -> "ScopeCards":
        """Parse the element cards of a scope. `complete` says that none of the deck's includes is missing."""
        rows = Constants(deck, scope, complete)
        others_at: dict[str, list[Element]] = defaultdict(list)
        for element in rows.others:
            for node in dict.fromkeys(fold(" ".join(element.nodes)).split()):
                others_at[node].append(element)
        return ScopeCards(scope, rows, texts(rows.nodes, folded=True), dict(others_at))

    def all_nodes(self) -> set[str]:
        """Return the lower-case name of each node that any card touches."""
        return {*self.node_names, *self.others_at}

    def nodes_of(self, chosen: NDArray) -> set[str]:
        """Return the lower-case names of the nodes of the rows in the mask `chosen`."""
        return {self.node_names[node] for node in self.rows.nodes_of(chosen).tolist()}

    def count_ends_at(self, nodes: Set[str]) -> NDArray:
        """Return for each row how many of its ends, 0 to 2, are at these lower-case nodes. A K row gives 0."""
        rows = self.rows
        is_among = np.array([name in nodes for name in self.node_names], int)
        wired = ~rows.of("k")
        ends = np.zeros(len(rows), int)
        ends[wired] = is_among[rows.a[wired]] + is_among[rows.b[wired]]
        return ends
