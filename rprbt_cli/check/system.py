"""Modified nodal equations of any linear circuit, with a source of impedance z0 behind each port.

Every element is a sum of stamps w·(e_p − e_n)(e_cp − e_cn)ᵀ with w = g + s·c + z0·t, so M = P diag(w) Qᵀ for two
incidence matrices. In that form a residual takes voltage differences first, and a milliohm beside a gigaohm loses
no digits. Port j has the current i_j out of the circuit as an unknown, and the equation v_j − z0·i_j = e_j.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_array, csc_array, csr_array
from scipy.sparse.csgraph import connected_components

from rprbt_cli.circuit.elements import Branches, Circuit, joined
from rprbt_cli.circuit.parts import rows

# A smaller resistor stands for a short. As a conductance it would round away its neighbours in the matrix, so it gets
# a current of its own, and the equation v_p − v_n − R·i = 0.
NEAR_SHORT_OHMS = 1e-6


class Source(NamedTuple):
    """An E, F, G or H card from node p to node n, or a zero-volt V card whose current another card senses.

    E and G sense the voltage between the nodes in `control`. For F and H, control[0] is the position of the sensed
    card among the sources.
    """

    kind: str
    p: int
    n: int
    control: tuple[int, int] = (0, 0)
    gain: float = 0.0


@dataclass(frozen=True)
class Linear:
    """A circuit whose values may have either sign, its controlled sources, and its ports as pairs of nodes."""

    circuit: Circuit
    ports: NDArray
    sources: Sequence[Source] = ()

    @staticmethod
    def of(circuit: Circuit, ports: NDArray) -> "Linear":
        """Turn the shorts whose current is sensed into V sources, which come first among the sources."""
        sensed = np.unique(joined(found.controls for kind, found in circuit.controlled.items() if kind in "fh").a)
        sources = [Source("V", a, b) for a, b, _ in rows(circuit.shorts.take(sensed))]
        for kind, (outputs, controls) in circuit.controlled.items():
            first, second = (
                (np.searchsorted(sensed, controls.a), 0 * controls.b) if kind in "fh" else (controls.a, controls.b)
            )
            ends = zip(rows(outputs), first.tolist(), second.tolist(), strict=True)
            sources += [Source(kind.upper(), p, n, (cp, cn), gain) for (p, n, gain), cp, cn in ends]
        shorts = circuit.shorts.take(np.setdiff1d(np.arange(len(circuit.shorts)), sensed))
        return Linear(replace(circuit, shorts=shorts), ports, sources)

    @cached_property
    def system(self) -> "Equations":
        return stamp(self)


@dataclass(frozen=True)
class Equations:
    P: csr_array
    Qt: csr_array
    g: NDArray
    c: NDArray
    t: NDArray
    is_current: NDArray  # for each unknown
    port_rows: NDArray  # the unknown i_j, and the equation, of each port
    port_voltage: csr_array  # maps the unknowns to the port voltages
    mutual: float  # the largest mutual inductance

    @property
    def size(self) -> int:
        return self.P.shape[0]

    @property
    def ports(self) -> int:
        return len(self.port_rows)

    @cached_property
    def _parts(self) -> tuple[NDArray, NDArray, NDArray]:
        """The entries that g, c and t give, on one pattern in column order, and that pattern's rows and columns."""
        parts = [self.matrix(w).tocoo() for w in (self.g, self.c, self.t)]
        keys = [part.col.astype(np.int64) * self.size + part.row for part in parts]
        pattern = np.unique(np.concatenate(keys))
        entries = np.zeros((3, len(pattern)))
        for row, key, part in zip(entries, keys, parts, strict=True):
            row[np.searchsorted(pattern, key)] = part.data
        return entries, (pattern % self.size).astype(np.int32), (pattern // self.size).astype(np.int32)

    def matrix(self, w: NDArray) -> csr_array:
        """Return P diag(w) Qᵀ."""
        return csr_array(self.P.multiply(w) @ self.Qt)

    def scaled(self, s: complex, z0: float, unit: NDArray) -> tuple[csc_array, NDArray]:
        """Return diag(r) M(s) diag(unit), and the r that makes the largest entry of each row 1."""
        (G, C, T), rows, columns = self._parts
        entries = (G + s * C + z0 * T) * unit[columns]
        largest = np.zeros(self.size)
        np.maximum.at(largest, rows, np.abs(entries))
        r = 1 / np.where(largest > 0, largest, 1)
        starts = np.searchsorted(columns, np.arange(self.size + 1)).astype(np.int32)
        return csc_array((entries * r[rows], rows, starts), shape=(self.size, self.size)), r

    @cached_property
    def nudged(self) -> tuple["Equations", "Equations"]:
        """Two copies in which each value is off in its last bits, as another rounding might have left it."""
        draw = np.random.default_rng(0)

        def nudge(values: NDArray) -> NDArray:
            return values * np.where(np.abs(values) == 1, 1, 1 + 1e-15 * draw.standard_normal(len(values)))

        return replace(self, g=nudge(self.g), c=nudge(self.c)), replace(self, g=nudge(self.g), c=nudge(self.c))

    @cached_property
    def states(self) -> NDArray:
        """The unknowns whose derivative enters an equation."""
        return np.unique(self.Qt[np.flatnonzero(self.c)].indices)

    def drive(self) -> NDArray:
        """Return the right-hand sides that set e_j = 1 at each port in turn."""
        b = np.zeros((self.size, self.ports))
        b[self.port_rows, np.arange(self.ports)] = 1
        return b


Pair = tuple[Equations, Equations]  # the original and the reduced circuit


class _Stamps:
    def __init__(self, nodes: int) -> None:
        self.size = nodes
        self.rows: list[list[NDArray]] = []
        self.paths: list[NDArray] = []

    def add(self, into: ArrayLike, control: ArrayLike, g: ArrayLike = 0, c: ArrayLike = 0, t: ArrayLike = 0) -> None:
        """Add stamps; `into` holds the rows p and n, and `control` the columns cp and cn."""
        self.rows.append(list(np.broadcast_arrays(*np.asarray(into), *np.asarray(control), g, c, t)))

    def element(self, ends: NDArray, control: ArrayLike, g: ArrayLike = 0, c: ArrayLike = 0) -> None:
        """Add currents between pairs of nodes."""
        self.paths.append(ends)
        self.add(ends, control, g, c)

    def branches(self, ends: NDArray) -> NDArray:
        """Add a current unknown and the equation v_p − v_n = 0 for each pair of nodes; return them paired with 0."""
        i = _alone(self.size + np.arange(ends.shape[1]))
        self.size += ends.shape[1]
        self.element(ends, i, g=1)
        self.add(i, ends, g=1)
        return i


def _alone(unknowns: NDArray) -> NDArray:
    return np.array([unknowns, np.zeros_like(unknowns)])


def components(size: int, pairs: NDArray) -> NDArray:
    """Return, for each of `size` vertices, the lowest vertex that the edges in `pairs` (2 by k) connect it to."""
    graph = coo_array((np.ones(pairs.shape[1]), (pairs[0], pairs[1])), shape=(size, size))
    label = connected_components(graph, directed=False)[1]
    return np.unique(label, return_index=True)[1][label]


def stamp(linear: Linear) -> Equations:
    """Return the equations of the parts of a circuit that reach a port."""
    circuit = linear.circuit
    node = components(circuit.nodes, np.array([circuit.shorts.a, circuit.shorts.b]))
    stamps = _Stamps(circuit.nodes)

    def ends(branches: Branches) -> NDArray:
        return node[np.array([branches.a, branches.b])]

    capacitors = circuit.capacitors.take(circuit.capacitors.value != 0)
    is_near_short = np.abs(circuit.resistors.value) < NEAR_SHORT_OHMS
    resistors = circuit.resistors.take(~is_near_short)
    near_shorts = circuit.resistors.take(is_near_short)
    stamps.element(ends(resistors), ends(resistors), g=1 / resistors.value)
    through = stamps.branches(ends(near_shorts))
    stamps.add(through, through, g=-near_shorts.value)
    stamps.element(ends(capacitors), ends(capacitors), c=capacitors.value)
    i = stamps.branches(ends(circuit.inductors))
    henry = circuit.inductors.value
    k = circuit.couplings
    mutual = k.value * np.sqrt(np.abs(henry[k.a] * henry[k.b]))
    stamps.add(i, i, c=-henry)
    stamps.add(i[:, k.a], i[:, k.b], c=-mutual)
    stamps.add(i[:, k.b], i[:, k.a], c=-mutual)
    if linear.sources:
        _stamp_sources(stamps, linear.sources, node)
    ports = node[linear.ports.T]
    port_rows = stamps.branches(ports)
    stamps.add(port_rows, port_rows, t=-1)
    return _assemble(stamps, circuit.nodes, ports, port_rows[0], float(np.abs(mutual).max(initial=0)))


def _stamp_sources(stamps: _Stamps, sources: Sequence[Source], node: NDArray) -> None:
    kind = np.array([source.kind for source in sources])
    gain = np.array([source.gain for source in sources])
    ends = node[np.array([(source.p, source.n) for source in sources]).T]
    control = np.array([source.control for source in sources]).T
    sets_voltage = np.isin(kind, list("VEH"))
    senses_current = np.isin(kind, list("FH"))

    i = np.zeros_like(ends)
    i[:, sets_voltage] = stamps.branches(ends[:, sets_voltage])
    control[:, senses_current] = i[:, control[0, senses_current]]
    control[:, ~senses_current] = node[control[:, ~senses_current]]
    stamps.add(i[:, sets_voltage], control[:, sets_voltage], g=-gain[sets_voltage])
    current = ~sets_voltage & (gain != 0)
    stamps.element(ends[:, current], control[:, current], g=gain[current])


def _assemble(stamps: _Stamps, nodes: int, ports: NDArray, port_rows: NDArray, mutual: float) -> Equations:
    """Ground one node of each floating part, drop the parts that no port reaches, and number what is left."""
    p, n, cp, cn, g, c, t = map(np.concatenate, zip(*stamps.rows, strict=True))
    alive = np.ones(stamps.size, bool)
    alive[components(nodes, np.hstack(stamps.paths))] = False
    used = (p != n) & (cp != cn) & ((g != 0) | (c != 0) | (t != 0))
    p, n, cp, cn, g, c, t = (column[used] for column in (p, n, cp, cn, g, c, t))

    touched = np.array([p, n, cp, cn]) * alive[[p, n, cp, cn]]
    links = np.array([np.tile(touched.max(axis=0), 4), touched.ravel()])
    part = components(stamps.size, links[:, links[1] > 0])
    alive &= np.isin(part, part[port_rows])
    number = np.cumsum(alive) - 1

    def incidence(plus: NDArray, minus: NDArray) -> csr_array:
        column = np.r_[plus, minus]
        row = np.tile(np.arange(len(plus)), 2)
        sign = np.repeat([1.0, -1.0], len(plus))
        keep = alive[column]
        return csr_array((sign[keep], (row[keep], number[column[keep]])), shape=(len(plus), alive.sum()))

    return Equations(
        P=csr_array(incidence(p, n).T),
        Qt=incidence(cp, cn),
        g=g.astype(float),
        c=c.astype(float),
        t=t.astype(float),
        is_current=np.flatnonzero(alive) >= nodes,
        port_rows=number[port_rows],
        port_voltage=incidence(*ports),
        mutual=mutual,
    )
