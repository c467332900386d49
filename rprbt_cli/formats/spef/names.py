"""SPEF names on arrays: unlike those of SPICE they differ by letter case, and they may go through a name map."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.errors import InputError
from rprbt_cli.formats.spice.syntax.names import Names, word_view

_INDEX_DIGITS = 18  # the most that always fit in 64 bits


def unescape(name: str) -> str:
    """Return a name without its backslash escapes."""
    return re.sub(r"\\(.)", r"\1", name) if "\\" in name else name


def escaped(codes: NDArray) -> NDArray:
    """Return the offsets of the bytes that a backslash makes literal, in a text that ends with a line end."""
    at = np.flatnonzero(codes == ord("\\"))
    rank = np.arange(len(at))
    run_start = np.maximum.accumulate(np.where(np.diff(at, prepend=-2) > 1, rank, 0))
    after = at[(rank - run_start) % 2 == 0] + 1
    return after[codes[after] != ord("\n")]


def chained(parts: Sequence[Names]) -> Names:
    """Return the names of all parts, one part after another."""
    return parts[0].followed_by(*parts[1:])


def side_by_side(*columns: Names | str) -> Names:
    """Join the columns row by row; a string stands in every row. The padding stays inside, for `text_of` to drop."""
    rows = np.arange(next(len(column) for column in columns if isinstance(column, Names)))
    parts = [Names.of([column]) if isinstance(column, str) else column for column in columns]
    offsets = np.cumsum([0, *map(len, parts)])
    order = np.column_stack([offset + rows % max(len(part), 1) for part, offset in zip(parts, offsets, strict=False)])
    cells = chained(parts).take(order.ravel())
    return Names(cells.words, cells.bounds[:: len(parts)])


def text_of(names: Names) -> bytes:
    return names.words.tobytes().translate(None, b"\0")


def from_lines(text: bytes) -> Names:
    """Return each line of a text as a name."""
    ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord("\n"))
    return Names.cut(word_view(text), np.r_[0, ends + 1][:-1], ends)


def strings(names: Names) -> list[str]:
    return text_of(side_by_side(names, "\n")).decode().split("\n")[:-1]


def distinct(names: Names) -> tuple[NDArray, NDArray]:
    """Return where each distinct name first stands, and which of those each name is."""
    first = names.first_occurrences()
    in_other_case = np.flatnonzero(names.words != names.take(first).words)
    seen: dict[str, int] = {}
    for j in np.unique(np.searchsorted(names.bounds, in_other_case, "right") - 1).tolist():
        first[j] = seen.setdefault(names[j], j)
    new = first == np.arange(len(first), dtype=np.int32)
    return np.flatnonzero(new), (np.cumsum(new, dtype=np.int32) - 1)[first]


def read_indices(codes: NDArray, at: NDArray) -> tuple[NDArray, NDArray]:
    """Return the number after the star at each offset, and where its digits stop."""
    number = np.zeros(len(at), np.int64)
    stop = at + 1
    going = np.arange(len(at))
    for _ in range(_INDEX_DIGITS):
        digit = codes[stop[going]] - np.uint8(ord("0"))  # what lies below "0" wraps around
        going = going[digit < 10]
        number[going] = 10 * number[going] + digit[digit < 10]
        stop[going] += 1
    return number, stop


@dataclass(frozen=True)
class NameMap:
    """Index `indices[j]` stands for `names[j]`. The indices rise."""

    indices: NDArray = field(default_factory=lambda: np.zeros(0, np.int64))
    names: Names = field(default_factory=lambda: Names.of([]))

    def expand(self, spelled: Names, where: Callable[[int], str]) -> Names:
        """Replace every index in every name. `where` gives the place of a name, for the error."""
        if not (spelled.words.view(np.uint8) == ord("*")).any():
            return spelled
        text = text_of(side_by_side(spelled, "\n"))
        codes = np.frombuffer(text, np.uint8)
        stars = np.setdiff1d(np.flatnonzero(codes == ord("*")), escaped(codes), assume_unique=True)
        number, stop = read_indices(codes, stars)
        has_digits = stop > stars + 1
        number = number[has_digits]
        stars = stars[has_digits]
        stop = stop[has_digits]
        row, known = self._rows(number)
        unknown = np.flatnonzero(~known)
        if len(unknown):
            j = unknown[0]
            place = where(text.count(b"\n", 0, stars[j]))
            raise InputError(f"*{number[j]} is not in the *NAME_MAP; add it there", place)
        cut = np.zeros(len(text) + 1, bool)
        cut[0] = cut[-1] = cut[stars] = cut[stop] = True
        edges = np.flatnonzero(cut)
        pieces = Names.cut(word_view(text), edges[:-1], edges[1:])
        order = np.arange(len(edges) - 1)
        order[np.searchsorted(edges, stars)] = len(pieces) + np.arange(len(row))
        return from_lines(text_of(chained([pieces, self.names.take(row)]).take(order)))

    def meaning(self, name: str) -> str:
        """Return what one name stands for. An unknown index stays as it is."""

        def replaced(part: re.Match[str]) -> str:
            row, known = self._rows(np.array([int(part[1] or -1)]))
            return self.names[row[0]] if known[0] else part[0]

        return re.sub(rf"\\.|\*([0-9]{{1,{_INDEX_DIGITS}}})", replaced, name) if "*" in name else name

    def _rows(self, number: NDArray) -> tuple[NDArray, NDArray]:
        row = np.searchsorted(self.indices, number)
        known = row < len(self.indices)
        known[known] = self.indices[row[known]] == number[known]
        return row, known
