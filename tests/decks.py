"""Seeded whole decks, and their simulation in ngspice before and after a reduction."""

import random
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np

ANALYSES = "op", "ac", "tran", "tran", "uic", "uic", "noise"
RELATIVE = 1e-2  # of a result's own swing
FLOOR = 1e-3  # of the drive, which is the default tolerance
MODELS = ".model nch nmos level=1 vto=0.45 kp={0:.4g} lambda=0.2\n.model dio d is=1e-15 n=2\n"


@dataclass
class Deck:
    files: dict
    analysis: str
    seconds: float


class Drawing:
    """A block of coupled nets, named as an extractor would. The testbench drives `a`, and reads `y` and the labels."""

    def __init__(self, seed):
        self.draw = draw = random.Random(seed)
        self.analysis = draw.choice(ANALYSES)
        self.seconds = 10 ** draw.uniform(*draw.choice([(-12, 2), (-12, 2), (-10, -8)]))  # the source's edge
        self.ohms = 10 ** draw.uniform(0, 4)  # of a whole net
        self.farads = self.seconds * 10 ** draw.uniform(-3, 0.7) / self.ohms
        self.suffix = " tc1=0.004" if draw.random() < 0.12 else ""
        self.cards = []
        self.inner = {}

    def card(self, letter, a, b, value, suffix=""):
        self.cards.append(f"{letter}{len(self.cards)} {a} {b} {value * self.draw.uniform(0.5, 1.5):.5g}{suffix}")

    def net(self, label, taps, ground):
        """A tree or a mesh from the label to its taps, now and then with an inductor."""
        draw = self.draw
        size = self.draw.choice([4, 10, 25, 60])
        nodes = [label]
        for j in range(size):
            node = f"{label}.n{j}"
            parent = draw.choice(nodes[-3:])
            if j == 1 and draw.random() < 0.2:
                self.card("L", parent, node, self.ohms**2 * self.farads * 10 ** draw.uniform(-2, 0.5))
            else:
                self.card("R", parent, node, self.ohms / size, self.suffix)
            self.card("C", node, ground, self.farads / size)
            nodes.append(node)
        for _ in range(size * draw.choice([0, 0, 1, 3]) // 2):
            self.card("R", *draw.sample(nodes, 2), 4 * self.ohms, self.suffix)
        for j in range(taps):
            self.card("R", draw.choice(nodes[size // 2 :]), f"{label}.t{j}", self.ohms / size, self.suffix)
        self.inner[label] = nodes[1:]

    def block(self, ground):
        """Net a drives net y through a device or a resistor; net h hangs on a weak leak and picks up both."""
        draw = self.draw
        for label in "ayh":
            self.net(label, 2, ground)
        for other in "ay":
            for _ in range(draw.randrange(1, 5)):
                self.card(
                    "C",
                    draw.choice(self.inner["h"]),
                    draw.choice(self.inner[other]),
                    self.farads * 10 ** draw.uniform(-3.5, -1),
                )
        self.card("R", "h.t0", ground, self.ohms * 10 ** draw.uniform(1, 5))
        self.card("R", "y.t1", ground, 30 * self.ohms)
        kind = draw.choice(["transistor", "transistor", "diode", "linear"])
        if kind == "transistor":
            self.cards.append(f"M1 y.t0 a.t0 {ground} {ground} nch w=1u l=1u")
            self.card("R", "vdd", "y.t1", 5 * self.ohms)
        else:
            self.card("R", "a.t0", "y.t0", 2 * self.ohms)
            self.card("R", "vdd", "y.t1", 50 * self.ohms)
        if kind == "diode":
            self.cards.append(f"D1 y.t0 {ground} dio")
        if draw.random() < 0.15:
            self.card("C", "a.t1", ground, -self.farads * 1e-6)
        if self.analysis == "uic" and draw.random() < 0.5:
            self.card("C", draw.choice(self.inner["h"]), ground, self.farads, " ic=0.7")
        return "\n".join(self.cards) + "\n"

    def source(self):
        edge = self.seconds
        shapes = (
            f"pulse(0.2 1.2 {edge:.4g} {edge:.4g} {edge:.4g} {5 * edge:.4g} {14 * edge:.4g})",
            f"pwl(0 0.2 {edge:.4g} 0.2 {2 * edge:.4g} 1.2 {9 * edge:.4g} 1.2 {11 * edge:.4g} 0.2)",
            f"sin(0.7 0.5 {0.15 / edge:.4g})",
            f"exp(0.2 1.2 {edge:.4g} {edge:.4g} {9 * edge:.4g} {edge:.4g})",
        )
        return f"dc 0.8 ac 1 {self.draw.choice(shapes)}"

    def script(self, held):
        edge = self.seconds
        probes = f"v(y) v({held})"
        sweep = f"dec 4 {1e-5 / edge:.4g} {0.5 / edge:.4g}"
        tran = f"tran {edge / 10:.4g} {20 * edge:.4g} 0 {edge / 40:.4g}"
        commands = {
            "op": f"op\nwrdata out.txt {probes}",
            "ac": f"ac {sweep}\nwrdata out.txt {probes}",
            "tran": f"{tran}\nwrdata out.txt {probes}",
            "uic": f"{tran} uic\nwrdata out.txt {probes}",
            "noise": f"noise v(y) vin {sweep}\nsetplot noise1\nwrdata out.txt onoise_spectrum",
        }
        return (
            f".option reltol=1e-5 method=gear\n.control\nset wr_singlescale\n{commands[self.analysis]}\nquit\n.endc\n"
        )


def random_deck(seed):
    """The block stands in the deck or in an included file, as a subcircuit or as bare cards."""
    drawing = Drawing(seed)
    draw = drawing.draw
    called = draw.random() < 0.6
    included = draw.random() < 0.5
    block = drawing.block("vss" if called else "0")
    block = f".subckt blk a y vdd vss\n{block}.ends\n" if called else block
    held = "x1.h" if called else "h"
    lines = [
        "* a random deck\n" + MODELS.format(0.8 / drawing.ohms),
        ".include block.sp\n" if included else block,
        "X1 a y vdd 0 blk\n" if called else "",
        f"Vin in 0 {drawing.source()}\nRs in a {drawing.ohms * draw.uniform(0.1, 2):.4g}\nVdd vdd 0 1.8\n",
        ".temp 85\n" if drawing.suffix else "",
        f".ic v({draw.choice([held, 'y'])})=1\n" * (drawing.analysis in ("tran", "uic") and draw.random() < 0.6),
        drawing.script(held) + ".end\n",
    ]
    files = {"deck.cir": "".join(lines)} | ({"block.sp": "* extracted\n" + block} if included else {})
    return Deck(files, drawing.analysis, drawing.seconds)


def simulate(ngspice, path):
    """Return the table that the deck's script writes, or None if it does not run."""
    table = Path(path).parent / "out.txt"
    table.unlink(missing_ok=True)
    subprocess.run([ngspice, "-b", Path(path).name], cwd=Path(path).parent, capture_output=True, timeout=300)
    return np.loadtxt(table, ndmin=2) if table.exists() and table.stat().st_size else None


def mismatch(deck, before, after):
    """Return the largest difference, as a share of what is allowed."""
    if after is None or after[-1, 0] < 0.999 * before[-1, 0] and deck.analysis != "op":
        return np.inf
    if deck.analysis == "noise":
        return abs(after[:, 1] / before[:, 1] - 1).max() / RELATIVE
    if deck.analysis in ("tran", "uic"):  # before half an edge, a start under uic is faster than any band
        times = np.linspace(deck.seconds / 2, min(before[-1, 0], after[-1, 0]), 400)
        before, after = (
            np.array([np.interp(times, each[:, 0], column) for column in each.T]).T for each in (before, after)
        )
        swing = np.ptp(before[:, 1:], axis=0)
    else:
        swing = abs(before[:, 1:]).max(axis=0)
    return (abs(after - before)[:, 1:].max(axis=0) / (RELATIVE * swing + FLOOR)).max()


def trial(seed, folder, ngspice, reduce):
    """Return "agrees", "warned" (of the band, where it does not agree), "wrong", or "no run" if the original fails.

    `reduce(input, output)` gives the warnings.
    """
    deck = random_deck(seed)
    folder = Path(folder)
    (folder / "small").mkdir(parents=True, exist_ok=True)
    for name, text in deck.files.items():
        (folder / name).write_text(text)
    before = simulate(ngspice, folder / "deck.cir")
    if before is None or deck.analysis in ("tran", "uic") and before[-1, 0] < 19 * deck.seconds:
        return "no run"
    warnings = reduce(folder / "deck.cir", folder / "small" / "deck.cir")
    if mismatch(deck, before, simulate(ngspice, folder / "small" / "deck.cir")) <= 1:
        return "agrees"
    return "warned" if any("the model holds only up to" in warning for warning in warnings) else "wrong"
