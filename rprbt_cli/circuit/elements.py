"""A flat linear network as a few arrays per element kind, in SI units. Node 0 is ground."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rprbt_cli.errors import InputError
from rprbt_cli.support.notice import Notice

NO_CARD = -1


@dataclass(frozen=True)
class Branches:
    """Two-terminal elements: element j runs from node a[j] to node b[j].

    `card[j]` is the card that it came from, for `Circuit.origin`. A method may have changed its value or nodes since.
    """

    a: NDArray = field(default_factory=lambda: np.zeros(0, np.int32))
    b: NDArray = field(default_factory=lambda: np.zeros(0, np.int32))
    value: NDArray = field(default_factory=lambda: np.zeros(0))
    card: NDArray | None = None

    @staticmethod
    def of(a: ArrayLike, b: ArrayLike, value: ArrayLike, card: NDArray | None = None) -> "Branches":
        return Branches(np.asarray(a, np.int32), np.asarray(b, np.int32), np.asarray(value, float), card)

    def __len__(self) -> int:
        return len(self.a)

    def take(self, which: NDArray) -> "Branches":
        """Return the elements that a mask or a list of indices selects."""
        card = None if self.card is None else self.card[which]
        return Branches(self.a[which], self.b[which], self.value[which], card)

    def renumbered(self, number: NDArray) -> "Branches":
        """Return the elements with node n as number[n]."""
        return Branches.of(number[self.a], number[self.b], self.value, self.card)

    def card_numbers(self) -> NDArray:
        return np.full(len(self), NO_CARD, np.int32) if self.card is None else self.card


def joined(groups: Iterable[Branches]) -> Branches:
    """Return the groups as one. If only one holds any element, its arrays are shared, not copied."""
    filled = [group for group in groups if len(group)] or [Branches()]
    if len(filled) == 1:
        return filled[0]
    a = np.concatenate([group.a for group in filled])
    b = np.concatenate([group.b for group in filled])
    value = np.concatenate([group.value for group in filled])
    if all(group.card is None for group in filled):
        return Branches.of(a, b, value)
    return Branches.of(a, b, value, np.concatenate([group.card_numbers() for group in filled]))


class Controlled(NamedTuple):
    """Linear controlled sources of one kind; the value of an output is its gain.

    E and G follow the voltage from `controls.a` to `controls.b`. F and H follow the current in short `controls.a`.
    """

    outputs: Branches
    controls: Branches


class Origin(NamedTuple):
    """A card: its name, after those of the calls around it, and its `file:line`.

    A source also has its `waveform`, which is the fields after its nodes, and a way to `evaluate` one of them.
    They are read by the rules of `dialect`, in the modes that `ngbehavior` gives ngspice. `notices()` returns the
    warnings from all the circuit's values that have been evaluated so far.
    """

    name: str
    where: str
    waveform: tuple[str, ...] = ()
    evaluate: Callable[[str], float] = float
    dialect: str = "auto"
    ngbehavior: str = ""
    notices: Callable[[], tuple[Notice, ...]] = tuple


def unknown_origin(card: int) -> Origin:
    return Origin("an element", "")


@dataclass(frozen=True)
class Circuit:
    """R, L, C and K elements on nodes 0 … nodes − 1.

    Resistors and inductors are positive and finite: a zero-ohm resistor, a zero inductor and a voltage source
    are `shorts`, whose values are unused. Capacitors may be zero, or negative while their matrix is semidefinite.
    In `couplings`, a and b index `inductors` and the value is k. The dot is an inductor's node a; repeated pairs add.

    Those five groups are the circuit at rest, which is all that a method of reduction sees. Voltage source j is also
    short j. The value of a current source is its number of parallel copies. `controlled` is keyed by e, f, g and h.

    Projection also takes full matrices of loss. A conductance matrix G is `resistors` of either sign: −1/G[a, b]
    between nodes, and one over each row's sum to ground. `series_resistances` is a resistance matrix on the inductors'
    currents: a and b index `inductors`, the value is in ohms, a pair a ≠ b stands for both entries, and repeats add.
    """

    nodes: int
    resistors: Branches = field(default_factory=Branches)
    capacitors: Branches = field(default_factory=Branches)
    inductors: Branches = field(default_factory=Branches)
    couplings: Branches = field(default_factory=Branches)
    shorts: Branches = field(default_factory=Branches)
    voltage_sources: Branches = field(default_factory=Branches)
    current_sources: Branches = field(default_factory=Branches)
    controlled: dict[str, Controlled] = field(default_factory=dict)
    origin: Callable[[int], Origin] = unknown_origin
    series_resistances: Branches = field(default_factory=Branches)

    @property
    def cards(self) -> int:
        """The number of cards that it takes to write the circuit flat."""
        groups = self.resistors, self.capacitors, self.inductors, self.couplings, self.shorts, self.series_resistances
        return sum(map(len, groups))

    def require_no_series_resistances(self, purpose: str) -> None:
        """Raise InputError if there is a resistance matrix, which a step that knows only plain cards would lose."""
        if len(self.series_resistances):
            raise InputError(f"{purpose} cannot take mutual resistance; use --method band or --method rprbt")

    def require_plain_resistors(self, purpose: str) -> None:
        """Raise InputError unless all loss is in positive resistors."""
        self.require_no_series_resistances(purpose)
        if (self.resistors.value < 0).any():
            raise InputError(f"{purpose} cannot take negative resistors; use --method band or --method rprbt")


class AnalysisNeeds(NamedTuple):
    """What the analyses in a circuit's file need of a model. Each is a figure with the `file:line` that asks for it."""

    highest: tuple[float, str] | None = None  # hertz, of a sweep or a sine
    lowest: tuple[float, str] | None = None  # hertz, of a sweep, or one over the length of a transient
    edge: tuple[float, str] | None = None  # seconds, of the fastest source
    noise: str | None = None
    transients: tuple[tuple[float | None, float | None], ...] = ()  # step and stop; None if a script computes it
    computed: str | None = None  # a sweep or a source whose frequency or edge is known only when the script runs


@dataclass(frozen=True)
class Network:
    """A circuit with its ports, as read from a file.

    Port j drives current into node ports[j, 0] and takes it out of node ports[j, 1]. `pins` are the name and node
    of each pin of the subcircuit to write, in order; every port node other than ground is among them.
    """

    circuit: Circuit
    ports: NDArray
    port_names: tuple[str, ...]
    pins: tuple[tuple[str, int], ...]
    name: str
    node_name: Callable[[int], str] = str
    files: tuple[str, ...] = ()  # every file that was read
    warnings: tuple[Notice, ...] = ()
    global_pins: int = 0  # the last so many pins are global nodes, named by .global and not on the .subckt line
    named_ports: bool = False  # by options or port cards, rather than as the pins of a subcircuit
    dialect: str = "auto"  # the simulator by whose rules it was read
    demands: AnalysisNeeds = AnalysisNeeds()

    @property
    def sources(self) -> int:
        return len(self.circuit.voltage_sources) + len(self.circuit.current_sources)
