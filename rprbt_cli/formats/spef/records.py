"""A SPEF file as a few tables of arrays. Node 0 is ground.

Values are in SI units, with a column for each corner: one, or min, typ and max. Names have the name map applied and
keep their escapes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.formats.spef.names import NameMap, chained
from rprbt_cli.formats.spice.syntax.names import Names

CORNERS = "min", "typ", "max"
NO_NET = -1


@dataclass(frozen=True)
class Rows:
    """Columns of one length. Each row belongs to a `net` and came from a `line`."""

    net: NDArray
    line: NDArray

    def __len__(self) -> int:
        return len(self.net)

    def take(self, which: NDArray) -> Self:
        at = np.flatnonzero(which) if which.dtype == bool else which
        return type(self)(**{key: _taken(column, at) for key, column in vars(self).items()})

    def with_values(self, change: Callable[[NDArray], NDArray]) -> Self:
        """Apply a function to each column that has corners."""
        return replace(self, **{key: change(column) for key, column in vars(self).items() if _has_corners(column)})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(**{key: _joined([vars(part)[key] for part in parts]) for key in vars(parts[0])})


def _taken(column: Any, at: NDArray) -> Any:
    return column.take(at) if isinstance(column, Names) else column[at]


def _has_corners(column: Any) -> bool:
    return isinstance(column, np.ndarray) and column.ndim == 2


def _joined(columns: list[Any]) -> Any:
    if isinstance(columns[0], Names):
        return chained(columns)
    if _has_corners(columns[0]):
        corners = max(column.shape[1] for column in columns)
        columns = [np.broadcast_to(column, (len(column), corners)) for column in columns]
    return np.concatenate(columns)


@dataclass(frozen=True)
class Entries(Rows):
    """Capacitors, resistors or inductors. A capacitor's node `a` is on the net that lists it."""

    a: NDArray
    b: NDArray
    value: NDArray


@dataclass(frozen=True)
class Totals(Rows):
    """The *D_NET lines; row j is net j."""

    spelled: Names
    value: NDArray
    last_digit: NDArray  # what one unit in the last written digit is worth


@dataclass(frozen=True)
class Copies(Rows):
    """Statements that are written back as they were read."""

    text: Names


@dataclass(frozen=True)
class Places(Copies):
    """The *N statements, which locate a node."""

    node: NDArray


@dataclass(frozen=True)
class Pins(Places):
    """The *P and *I statements. `load` is the *L attribute, or 0, and `in_total` marks those that totals include."""

    load: NDArray
    in_total: NDArray


@dataclass(frozen=True)
class Header:
    """All that precedes the first net.

    `units` gives the SI size of one unit under the keys "C", "R", "L" and "T", for those that the file sets.
    """

    design: str = ""
    delimiter: str = ":"
    units: dict[str, float] = field(default_factory=dict)
    name_map: NameMap = field(default_factory=NameMap)
    pin_cap: str | None = None  # the word after PIN_CAP in *DESIGN_FLOW
    has_blocks: bool = False  # whether *DEFINE or *PDEFINE points to other files
    text: bytes = b""  # without comments


@dataclass(frozen=True)
class Tables:
    """The statements of some nets. `capacitors` holds the couplings too, each as its net lists it."""

    totals: Totals
    confidences: Copies  # *V
    pins: Pins
    places: Places
    capacitors: Entries
    resistors: Entries
    inductors: Entries
    other_nets: Copies  # each *R_NET, *D_PNET and *R_PNET, whole, under the *D_NET that it follows


@dataclass(frozen=True)
class Spef(Tables):
    """A whole file. Its tables all have the same number of corners."""

    file: str
    header: Header
    nets: dict[str, int]  # the number of each *D_NET
    other_names: tuple[str, ...]  # of `other_nets`
    nodes: Names
    spelled: Names  # each node as the file first writes it
    owner: NDArray  # the net of each node, or NO_NET
    cited: NDArray  # the nodes that a *D_PNET names

    @property
    def corners(self) -> int:
        return self.totals.value.shape[1]

    def with_values(self, change: Callable[[NDArray], NDArray]) -> Self:
        tables: dict[str, Any] = {
            key: rows.with_values(change) for key, rows in vars(self).items() if isinstance(rows, Rows)
        }
        return replace(self, **tables)

    def corner(self, number: int) -> Self:
        """Return the file with only one of its corners."""
        return self.with_values(lambda value: value[:, number, None])

    def by_net(self, rows: Rows, value: NDArray) -> NDArray:
        """Sum values over each net, corner by corner."""
        return summed(rows.net, value, len(self.nets))

    def has(self, *tables: Rows) -> NDArray:
        """Mark the nets that have a row in any of these tables."""
        found = np.zeros(len(self.nets), bool)
        for rows in tables:
            found[rows.net] = True
        return found

    def nodes_of(self, nets: NDArray) -> NDArray:
        """Mark the nodes of the marked nets."""
        return np.append(nets, False)[self.owner]


def summed(group: NDArray, value: NDArray, groups: int) -> NDArray:
    """Add up the rows of `value` by group."""
    return np.column_stack([np.bincount(group, column, groups) for column in value.T]).astype(float, copy=False)


def typical(value: NDArray) -> NDArray:
    """Return the only corner, or typ."""
    return value[:, value.shape[1] // 2]
