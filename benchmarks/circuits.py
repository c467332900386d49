"""The benchmark circuits, as SPICE text. Values are drawn from a fixed seed."""

from itertools import combinations
from pathlib import Path

import numpy as np


def ladder(index, sections):
    """The paper's ladders of 1 ohm, 1 nH and 1 nF: (a) of index 1, and (b) of index 2."""
    yield f".subckt ladder{index} t0 " + ("m0" if index == 1 else f"t{sections}")
    yield "Rend t0 0 1"
    for k in range(sections):
        yield f"R{k} t{k} m{k} 1\nL{k} m{k} t{k + 1} 1n\nC{k} t{k + 2 - index} 0 1n"


def mesh(side, ports, ohm, farad, pad_pitch=None):
    """A square grid of resistors with a capacitor at each node and, for a power grid, inductive pads."""
    draw = np.random.default_rng(0)
    yield ".subckt mesh " + " ".join(f"g{node}" for node in draw.choice(side * side, ports, replace=False))
    for node, (east, south, load, pad) in enumerate(draw.uniform(0.5, 2, (side * side, 4)).tolist()):
        row, column = divmod(node, side)
        yield f"C{node} g{node} 0 {farad * load:.5g}"
        if column < side - 1:
            yield f"Re{node} g{node} g{node + 1} {ohm * east:.5g}"
        if row < side - 1:
            yield f"Rs{node} g{node} g{node + side} {ohm * south:.5g}"
        if pad_pitch and row % pad_pitch == column % pad_pitch == pad_pitch // 2:
            yield f"Rpad{node} g{node} pad{node} 0.02\nLpad{node} pad{node} 0 {pad:.5g}n"


def cube(side):
    """A grid of resistors in three dimensions, as in a substrate, with a port at two opposite corners."""
    yield f".subckt cube v0 v{side**3 - 1}"
    for node, place in enumerate(np.ndindex(side, side, side)):
        yield f"C{node} v{node} 0 1f"
        yield from (
            f"R{step}_{node} v{node} v{node + step} 100"
            for at, step in zip(place, (side * side, side, 1), strict=True)
            if at < side - 1
        )


def bus(sections, lines):
    """Low-loss 50-ohm lines. Neighbours share a capacitor, and every pair a mutual inductance."""
    henries = np.random.default_rng(0).uniform(95, 105, (sections, lines))
    yield ".subckt bus " + " ".join(f"w{line}_0 w{line}_{sections}" for line in range(lines))
    for (k, line), henry in np.ndenumerate(henries):
        tag = f"{line}_{k}"
        far = f"w{line}_{k + 1}"
        yield f"R{tag} w{tag} x{tag} 0.02\nL{tag} x{tag} {far} {henry:.5g}p\nC{tag} {far} 0 40f"
        yield from (f"K{gap}_{tag} L{tag} L{line - gap}_{k} {0.4**gap:.5g}" for gap in range(1, line + 1))
        if line:
            yield f"Cc{tag} {far} w{line - 1}_{k + 1} 10f"


def peec(sections, lines):
    """On-chip lines of two filaments each over a lossy substrate. Every inductor is coupled to every other."""
    draw = np.random.default_rng(0)
    places = {}
    yield ".subckt peec " + " ".join(f"w{line}_0 w{line}_{sections}" for line in range(lines))
    for line, k in np.ndindex(lines, sections):
        tag = f"{line}_{k}"
        far = f"w{line}_{k + 1}"
        for filament, across in (("a", 0), ("b", 0.5)):
            name = tag + filament
            places[f"L{name}"] = complex(2 * k, 1.5 * line + across)
            yield f"R{name} w{tag} x{name} {draw.uniform(0.1, 0.2):.5g}\nL{name} x{name} {far} 5p"
        yield f"C{tag} {far} sub{tag} 1f\nRsub{tag} sub{tag} 0 {draw.uniform(1, 3):.5g}k"
        if line:
            yield f"Cc{tag} {far} w{line - 1}_{k + 1} 0.5f"
    for number, ((first, here), (second, there)) in enumerate(combinations(places.items(), 2)):
        yield f"K{number} {first} {second} {0.9 / (1 + abs(here - there) ** 2) ** 0.5:.6g}"


MAKERS = {
    "ladder1": lambda sections: ladder(1, sections),
    "ladder2": lambda sections: ladder(2, sections),
    "rcmesh": lambda side, ports: mesh(side, ports, 10, 1e-15),
    "pdn": lambda side, ports: mesh(side, ports, 0.05, 1e-12, pad_pitch=10),
    "cube": cube,
    "bus": bus,
    "peec": peec,
}


def generate(name, folder):
    """Write the circuit named like "pdn 300 16" into a folder, once, and return its path."""
    path = Path(folder) / f"{name.replace(' ', '_')}.sp"
    (kind, *sizes) = name.split()
    if not path.exists():
        with path.open("w") as file:
            print("*", name, file=file)
            file.writelines(f"{cards}\n" for cards in MAKERS[kind](*map(int, sizes)))
            print(".ends", file=file)
    return path
