"""An independent route to a circuit's S parameters: plain nodal analysis, dense, in as many digits as it takes."""

import decimal
from decimal import Decimal
from functools import partial

import numpy as np

from rprbt_cli.circuit.elements import Branches, Circuit, Network


def network(cards, ports, name="dut"):
    """Build a Network from (kind, a, b, value) with integer nodes; K names inductors by position."""
    ports = np.array([(p, 0) if isinstance(p, int) else p for p in ports])
    kinds = [[card[1:] for card in cards if card[0] == kind] for kind in "RCLKV"]
    nodes = 1 + max(ports.max(), *(max(card[1:3]) for card in cards if card[0] != "K"), 0)
    circuit = Circuit(int(nodes), *(Branches.of(*zip(*rows, strict=True)) if rows else Branches() for rows in kinds))
    pins = tuple((f"n{node}", int(node)) for node in dict.fromkeys(ports.ravel()) if node)
    return Network(circuit, ports, tuple(f"p{j}" for j in range(len(ports))), pins, name)


def ladder(index, sections, henry=1e-9, farad=1e-9):
    """The paper's two ladders. Node 2i + 1 starts section i."""
    cards = [("R", 1, 0, 1.0)]
    for a in range(1, 2 * sections, 2):
        cards += [("R", a, a + 1, 1.0), ("L", a + 1, a + 2, henry), ("C", a + 2 if index == 1 else a, 0, farad)]
    return cards, [1, 2 if index == 1 else 2 * sections + 1]


def spice_cards(cards):
    """Return the cards as rows of SPICE fields."""
    inductors = [f"l{j}" for j, card in enumerate(cards) if card[0] == "L"]

    def ends(kind, a, b):
        return [inductors[a], inductors[b]] if kind == "K" else [f"n{node}" if node else "0" for node in (a, b)]

    return [[f"{k.lower()}{j}", *ends(k, a, b), repr(float(value))] for j, (k, a, b, value) in enumerate(cards)]


def parse(text):
    """Return the pins and the rows of a flat subcircuit."""
    rows = [line.split() for line in text.lower().replace("\n+", " ").splitlines() if line[:1] not in ("", "*")]
    return next(row[2:] for row in rows if row[0] == ".subckt"), [row for row in rows if row[0][0] != "."]


def scattering(rows, ports, frequency, z0):
    """Return S at ports given as pairs of node names."""
    return at_frequency(rows, ports, frequency)(z0)


def at_frequency(rows, ports, frequency):
    """Solve once, in 120-digit arithmetic, and return the function from z0 to S.

    Every node leaks 1e-45 S and every branch has 1e-45 ohm, so that floating parts and loops of shorts are solvable.
    """
    with decimal.localcontext(prec=120):
        omega = Decimal(2 * np.pi * frequency)
        tiny = Decimal("1e-45")
        matrix = {}

        def add(row, column, real=0, imaginary=0):
            if "0" not in (row, column):
                entry = matrix.setdefault(row, {}).setdefault(column, [Decimal(0), Decimal(0)])
                entry[0] += real
                entry[1] += imaginary

        def stamp(p, n, cp, cn, real=0, imaginary=0):
            for row, column, sign in ((p, cp, 1), (n, cn, 1), (p, cn, -1), (n, cp, -1)):
                add(row, column, sign * real, sign * imaginary)

        henry = {row[0]: Decimal(row[3]) for row in rows if row[0][0] == "l"}
        for name, p, n, *rest in rows:
            kind = name[0]
            value = Decimal(rest[-1])
            own = ("i", name)
            if kind in "lveh":
                stamp(p, n, own, "0", 1)
                stamp(own, "0", p, n, 1)
                add(own, own, -tiny, -omega * value if kind == "l" else 0)
            if kind == "r":
                stamp(p, n, p, n, 1 / value)
            elif kind == "c":
                stamp(p, n, p, n, 0, omega * value)
            elif kind == "k":
                for a, b in ((p, n), (n, p)):
                    add(("i", a), ("i", b), 0, -omega * value * (henry[p] * henry[n]).sqrt())
            elif kind in "gf":
                stamp(p, n, *(rest[:2] if kind == "g" else (("i", rest[0]), "0")), value)
            elif kind in "eh":
                stamp(own, "0", *(rest[:2] if kind == "e" else (("i", rest[0]), "0")), -value)
        for p, n in ports:
            stamp(p, n, p, n, 1)
        for node in {*matrix, *(column for row in matrix.values() for column in row)}:
            add(node, node, tiny if isinstance(node, str) else 0)
        inner = sorted(matrix, key=str)
        for j, (p, n) in enumerate(ports):
            stamp(p, n, j, "0", 1)
            stamp(j, "0", p, n, -2)
            add(j, j, -1)
        _eliminate(matrix, inner)
    return partial(_renormalised, matrix)


def _renormalised(S, z0):
    """Return (S − γ)(I − γ S)⁻¹, which moves S from one ohm to z0, as a Schur complement."""
    with decimal.localcontext(prec=120):
        gamma = (Decimal(z0) - 1) / (Decimal(z0) + 1)
        zero = (Decimal(0), Decimal(0))
        matrix = {}
        for a in S:
            row = [(b, *S[a].get(b, zero)) for b in S]
            matrix["x", a] = {("x", b): [(a == b) - gamma * x, -gamma * y] for b, x, y in row} | {a: [Decimal(-1), 0]}
            matrix[a] = {("x", b): [x - gamma * (a == b), y] for b, x, y in row}
        _eliminate(matrix, [("x", a) for a in S])
        ports = range(len(S))
        return np.array([[complex(*map(float, matrix[a].get(b, zero))) for b in ports] for a in ports])


def _eliminate(matrix, unknowns):
    """Leave in `matrix` its Schur complement on the other rows: least degree first, with threshold pivoting."""
    open_rows = set(unknowns)
    holders = {column: {} for column in unknowns}
    for name, row in matrix.items():
        for column in row.keys() & open_rows:
            holders[column][name] = row
    while holders:
        rows = holders.pop(column := min(holders, key=lambda each: len(holders[each])))
        size = {r: abs(row[column][0]) + abs(row[column][1]) for r, row in rows.items() if r in open_rows}
        least = max(size.values()) * Decimal("1e-12")
        pivot = min((r for r in size if size[r] >= least), key=lambda r: len(matrix[r]))
        open_rows.remove(pivot)
        del rows[pivot]
        c, d = (source := matrix.pop(pivot)).pop(column)
        c, d = c / (c * c + d * d), d / (c * c + d * d)
        for other in source.keys() & holders.keys():
            holders[other] |= rows
            del holders[other][pivot]
        for row in rows.values():
            a, b = row.pop(column)
            re = a * c + b * d
            im = b * c - a * d
            for other, (x, y) in source.items():
                u, v = row.get(other, (0, 0))
                row[other] = u - re * x + im * y, v - re * y - im * x


def port_names(ports):
    return [tuple(f"n{node}" if node else "0" for node in pair) for pair in ports]


def mesh(side, ohm=0.05, farad=1e-12, pads=True):
    """A square grid with a capacitor at each node, two inductive pads to ground if asked, and three ports."""
    draw = np.random.default_rng(side)
    node = 1 + np.arange(side * side).reshape(side, side)
    pairs = [*zip(node[:-1].flat, node[1:].flat, strict=True), *zip(node.T[:-1].flat, node.T[1:].flat, strict=True)]
    cards = [("R", a, b, ohm * draw.uniform(0.5, 2)) for a, b in pairs] + [("C", a, 0, farad) for a in node.flat]
    cards += [("L", a, 0, 1e-9) for a in (node[1, 1], node[-2, 2]) if pads]
    return cards, [1, side, side * side - 1]


def line(sections, ohm=0.02):
    """A 50-ohm line of low loss, or of none, with a port at each end."""
    cards = []
    for a in range(1, 2 * sections, 2):
        cards += [("R" if ohm else "V", a, a + 1, ohm), ("L", a + 1, a + 2, 1e-10), ("C", a + 2, 0, 4e-14)]
    return cards, [1, 2 * sections + 1]


def deck(cards, pins):
    """Return the cards as the text of a subcircuit."""
    rows = (" ".join(row) for row in spice_cards(cards))
    return "\n".join(["* test", ".subckt dut " + " ".join(f"n{pin}" for pin in pins), *rows, ".ends", ""])
