"""The cards of one scope as columns, one row for each."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from rprbt_cli.formats.frozen import read_only
from rprbt_cli.formats.spice.syntax.names import WORD, Names

_NO_NAMES = Names.of([])


@dataclass(frozen=True, eq=False)
class Table:
    """Rows of kind (a character code), name, position, value and two ends. The arrays are read-only.

    The ends index `nodes`, or `references` in rows that name other elements, as K does. Either may hold a name twice.
    `sources` holds the whole text of each V and I row, in order.
    """

    kind: NDArray = field(default_factory=lambda: np.zeros(0, np.uint8))
    name: Names = _NO_NAMES
    position: NDArray = field(default_factory=lambda: np.zeros(0, np.int32))
    value: NDArray = field(default_factory=lambda: np.zeros(0))
    a: NDArray = field(default_factory=lambda: np.zeros(0, np.int32))
    b: NDArray = field(default_factory=lambda: np.zeros(0, np.int32))
    nodes: Names = _NO_NAMES
    references: Names = _NO_NAMES
    sources: Names = _NO_NAMES

    def __len__(self) -> int:
        return len(self.kind)

    def source_lines(self) -> list[tuple[int, str]]:
        """Return the position and the text of each V and I row."""
        if not len(self.sources):
            return []
        positions = self.position[is_source(self.kind)].tolist()
        return [(position, self.sources[j]) for j, position in enumerate(positions)]


EMPTY_TABLE = Table()


class Column:
    """An array that grows in place, so that a large one is never held twice."""

    def __init__(self, dtype: DTypeLike) -> None:
        self._dtype = np.dtype(dtype)
        self._bytes = bytearray()

    def __len__(self) -> int:
        return len(self._bytes) // self._dtype.itemsize

    def extend(self, values: ArrayLike) -> None:
        self._bytes += np.ascontiguousarray(values, self._dtype).data

    def view(self) -> NDArray:
        return np.frombuffer(self._bytes, self._dtype)

    def release(self) -> NDArray:
        """Hand over the contents and become empty."""
        values = self.view()
        self._bytes = bytearray()
        return values


class NameColumn:
    """`Names` that grow in place."""

    def __init__(self) -> None:
        self._words = Column(WORD)
        self._bounds = Column(np.int32)

    def __len__(self) -> int:
        return max(len(self._bounds) - 1, 0)

    def extend(self, names: Names) -> None:
        if len(self._bounds):
            self._bounds.extend(names.bounds[1:] + len(self._words))
        else:
            self._bounds.extend(names.bounds)
        self._words.extend(names.words)

    def release(self) -> Names:
        """Hand over the contents, read-only, and become empty."""
        if not len(self._bounds):
            return _NO_NAMES
        return Names(read_only(self._words.release()), read_only(self._bounds.release()))


class TableBuilder:
    def __init__(self) -> None:
        self._kind = Column(np.uint8)
        self._name = NameColumn()
        self._position = Column(np.int32)
        self._value = Column(float)
        self._a = Column(np.int32)
        self._b = Column(np.int32)
        self._nodes = NameColumn()
        self._references = NameColumn()
        self._sources = NameColumn()

    def add_rows(self, kind: NDArray, name: Names, position: ArrayLike, value: ArrayLike, ends: Names) -> None:
        """Add rows; `ends` holds two names for each."""
        refers = np.repeat(refers_to_elements(kind), 2)
        index = np.empty(len(ends), np.int32)
        for column, chosen in ((self._nodes, ~refers), (self._references, refers)):
            if chosen.any():
                names = ends if chosen.all() else ends.take(np.flatnonzero(chosen))
                distinct, place = names.distinct()
                index[chosen] = place + len(column)
                column.extend(distinct)
        self._kind.extend(kind)
        self._name.extend(name)
        self._position.extend(position)
        self._value.extend(value)
        self._a.extend(index[::2])
        self._b.extend(index[1::2])

    def add_source_texts(self, texts: Names) -> None:
        """Add the whole text of each V and I card among the latest rows."""
        self._sources.extend(texts)

    def finish(self) -> Table:
        """Hand the rows over, without a copy."""
        if not len(self._kind):
            return EMPTY_TABLE
        return Table(
            kind=read_only(self._kind.release()),
            name=self._name.release(),
            position=read_only(self._position.release()),
            value=read_only(self._value.release()),
            a=read_only(self._a.release()),
            b=read_only(self._b.release()),
            nodes=self._nodes.release(),
            references=self._references.release(),
            sources=self._sources.release(),
        )


def refers_to_elements(kind: NDArray) -> NDArray:
    """K names two inductors; the kinds F and H, in capitals, name the source whose current an f or h row senses."""
    return (kind == ord("k")) | (kind == ord("F")) | (kind == ord("H"))


def is_source(kind: NDArray) -> NDArray:
    return (kind == ord("v")) | (kind == ord("i"))
