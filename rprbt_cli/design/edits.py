"""Changes to the lines of a design, by position. Each pass returns its own."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Edits:
    """Lines to remove, add and rewrite, each at its position in the deck."""

    dropped: NDArray = field(default_factory=lambda: np.zeros(0, int))  # lines of cards; comments among them stay
    inserted: Mapping[int, Sequence[str]] = field(default_factory=dict)  # put before a line that starts a card
    replaced: Mapping[int, str | None] = field(default_factory=dict)  # None removes the line, even a comment

    @staticmethod
    def dropping(first: NDArray, last: NDArray) -> "Edits":
        """Return the edits that delete some cards. Card j takes up the lines at positions first[j] to last[j]."""
        lengths = (last - first + 1).astype(int)
        lines_before = np.cumsum(lengths) - lengths
        return Edits(dropped=np.repeat(first - lines_before, lengths) + np.arange(lengths.sum()))

    @staticmethod
    def joined(parts: Iterable["Edits"]) -> "Edits":
        """Return several `Edits` as one. Lines inserted at one position keep the order of the `parts`.

        Raises ValueError if two parts replace the same line. That is a bug, since one change would be lost.
        """
        dropped = [np.zeros(0, int)]
        inserted: dict[int, list[str]] = defaultdict(list)
        replaced: dict[int, str | None] = {}
        for part in parts:
            if twice := replaced.keys() & part.replaced.keys():
                raise ValueError(f"two edits replace the line at position {min(twice)}")
            dropped.append(part.dropped)
            replaced.update(part.replaced)
            for position, lines in part.inserted.items():
                inserted[position] += lines
        return Edits(np.concatenate(dropped), dict(inserted), replaced)

    def positions(self) -> NDArray:
        """Return every position at which something changes."""
        return np.r_[self.dropped, [*self.inserted, *self.replaced]].astype(int)
