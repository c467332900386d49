"""A scope's table followed by the rows of its other cards. The table may be huge, so the two are never joined."""

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.formats.spice.syntax.names import Names
from rprbt_cli.formats.spice.syntax.table import Table, is_source


class Stack:
    """The rows of `stored` are numbered first, then those of `added`. Each method takes an array of such numbers."""

    def __init__(self, stored: Table, added: Table) -> None:
        self.stored = stored
        self.added = added

    def __len__(self) -> int:
        return len(self.stored) + len(self.added)

    def all_kinds(self) -> NDArray:
        return np.concatenate([self.stored.kind, self.added.kind])

    def kinds(self, rows: NDArray) -> NDArray:
        return _take(self.stored.kind, self.added.kind, rows)

    def positions(self, rows: NDArray) -> NDArray:
        return _take(self.stored.position, self.added.position, rows)

    def values(self, rows: NDArray, added_values: NDArray) -> NDArray:
        """Return the values of rows, given that of each added row."""
        return _take(self.stored.value, added_values, rows)

    def names(self, rows: NDArray) -> Names:
        return _take_names(self.stored.name, self.added.name, rows)

    def node_ends(self, rows: NDArray) -> tuple[NDArray, NDArray]:
        """Return the ends of rows that join nodes. They index the nodes of `stored` followed by those of `added`."""
        return self._ends(rows, len(self.stored.nodes))

    def reference_ends(self, rows: NDArray) -> tuple[NDArray, NDArray]:
        """Return the ends of rows that name elements. They index `references()`."""
        return self._ends(rows, len(self.stored.references))

    def references(self) -> Names:
        return self.stored.references.followed_by(self.added.references)

    def source_texts(self, rows: NDArray) -> Names:
        """Return the whole cards of V and I rows."""
        among_sources = np.searchsorted(np.flatnonzero(is_source(self.all_kinds())), rows)
        return _take_names(self.stored.sources, self.added.sources, among_sources)

    def in_text_order(self, rows: NDArray) -> NDArray:
        return rows[np.argsort(self.positions(rows), kind="stable")]

    def _ends(self, rows: NDArray, offset: int) -> tuple[NDArray, NDArray]:
        a = _take(self.stored.a, self.added.a + offset, rows)
        b = _take(self.stored.b, self.added.b + offset, rows)
        return a, b


def _take(first: NDArray, second: NDArray, rows: NDArray) -> NDArray:
    """Return `concatenate([first, second])[rows]` without a copy of `first`."""
    if not len(first):
        return second[rows]
    taken = first.take(rows, mode="clip")
    in_second = np.flatnonzero(rows >= len(first))
    taken[in_second] = second[rows[in_second] - len(first)]
    return taken


def _take_names(first: Names, second: Names, rows: NDArray) -> Names:
    """Return `first.followed_by(second).take(rows)` without a copy of `first`."""
    if not len(first):
        return second.take(rows)
    in_second = rows >= len(first)
    if not in_second.any():
        return first.take(rows)
    names = first.take(rows[~in_second]).followed_by(second.take(rows[in_second] - len(first)))
    place = np.empty(len(rows), np.int32)
    place[np.argsort(in_second, kind="stable")] = np.arange(len(rows))
    return names.take(place)
