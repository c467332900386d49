"""What a run of ngspice gave."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from typing import NamedTuple, TypeVar

from numpy.typing import NDArray

T = TypeVar("T")


class Interest(Enum):
    """Why a waveform is recorded."""

    SHOWN = "a line prints, plots or writes it by name"
    SAVED = "a line saves it by name"
    AMONG_ALL = "it is at the top level, and a line shows all vectors"
    MEASURED = "a measurement reads it"


class Waveform(NamedTuple):
    """Values `y`, which may be complex, over the `scale` x: time, frequency or what was swept.

    `level` is a size beside which small values are noise: for a node among `all`, the largest voltage of its plot; for
    an operating point, the largest value of the same signal in any analysis.
    """

    scale: str
    x: NDArray
    y: NDArray
    interest: Interest = Interest.SHOWN
    level: float = 0.0


class NotCompared(NamedTuple):
    """Something that a deck shows, and why it was not compared."""

    name: str
    reason: str


INNER_VECTORS = NotCompared("nodes inside subcircuits and devices", "`all` is compared at the top level")


@dataclass(frozen=True)
class Run:
    """One simulation. `seconds` is CPU time. If it did not reach its end, `failure` says why.

    `measurements` are the single values that it measured, printed or echoed, and `lines` the words that it echoed.
    `entries` counts the matrix with its `fill`. A name that comes again gets a number: `delay`, `delay#2`.
    """

    seconds: float
    failure: str | None = None
    measurements: Mapping[str, complex] = field(default_factory=dict)
    waveforms: Mapping[str, Waveform] = field(default_factory=dict)
    equations: int = 0
    entries: int = 0
    fill: int = 0
    iterations: int = 0
    lines: tuple[str, ...] = ()
    not_compared: tuple[NotCompared, ...] = ()

    @property
    def work(self) -> int:
        """A count that stands for the time. Each iteration loads and solves by every entry, and factors by the fill."""
        return max(self.iterations, 1) * (self.entries + self.fill)


def numbered(pairs: Iterable[tuple[str, T]]) -> dict[str, T]:
    """Return the values by name. A name that comes again gets a number."""
    seen: Counter[str] = Counter()
    named = {}
    for name, value in pairs:
        seen[name] += 1
        named[name if seen[name] == 1 else f"{name}#{seen[name]}"] = value
    return named


def unnumbered(name: str) -> str:
    """Return `delay` for `delay#2`."""
    stem, _, number = name.rpartition("#")
    return stem if number.isdigit() else name
