"""A ring oscillator as an extractor would give it, with a node for every terminal of every finger.

`python benchmarks/ring.py > netlists/ring.sp` writes the example.
"""

import random
from itertools import count, pairwise


class Layout:
    """Collects cards. Each value is scattered a little, as no two wires of a layout are alike."""

    def __init__(self, seed):
        self.cards = {"M": [], "R": [], "C": []}
        self.nodes = {}
        self.random = random.Random(seed)
        self.numbers = count()

    def add(self, kind, *fields):
        self.cards[kind].append(" ".join([f"{kind}{len(self.cards[kind])}", *fields]))

    def resistor(self, a, b, ohms):
        self.add("R", a, b, f"{ohms * self.random.uniform(0.7, 1.3):.3g}")

    def capacitor(self, a, b, femtofarads):
        self.add("C", a, b, f"{femtofarads * self.random.uniform(0.5, 1.5):.3f}f")

    def step(self, start, ohms, kind="n"):
        """Return a new node on the net of `start`, `ohms` away from it."""
        net = start.partition(".")[0]
        node = f"{net}.{kind}{next(self.numbers)}"
        self.resistor(start, node, ohms)
        self.nodes.setdefault(net, []).append(node)
        return node

    def wire(self, start, steps, ohms, femtofarads=0.0):
        nodes = [start]
        for _ in range(steps):
            nodes.append(self.step(nodes[-1], ohms))
            if femtofarads:
                self.capacitor(nodes[-1], "vss", femtofarads)
        return nodes[1:]

    def transistor(self, drain, gate, source, model, width, fingers):
        """Fingers along three rails, each with its own contacts. Every four share a tap to the well."""
        rails = self.wire(drain, fingers, 1.5, 0.05), self.wire(gate, fingers, 6, 0.05), self.wire(source, fingers, 1.5)
        for finger, (d, g, s) in enumerate(zip(*rails, strict=True)):
            if finger % 4 == 0:
                bulk = self.step(s, 400, "t")
            ends = self.step(d, 45, "t"), self.step(g, 180, "t"), self.step(s, 45, "t"), bulk
            self.add("M", *ends, model, f"w={width}u l=0.13u")
            self.capacitor(d, g, 0.04)
            self.capacitor(d, s, 0.05)


def ring(stages=5, fingers=10, seed=1):
    """Return the subcircuit `ring`: a loop of inverters and one more as a buffer, with the pins out, vdd and vss."""
    layout = Layout(seed)
    nets = [f"s{j}" for j in range(stages)]
    supplies = layout.wire("vdd", stages + 1, 1.2, 2), layout.wire("vss", stages + 1, 1.2)
    links = [*pairwise([*nets, nets[0]]), (nets[0], "out")]
    for (before, after), vdd, vss in zip(links, *supplies, strict=True):
        gate = layout.wire(before, 4, 8, 0.6)[-1]
        count = fingers if after != "out" else max(fingers // 2, 1)
        layout.transistor(after, gate, vss, "nch", 1, count)
        layout.transistor(after, gate, vdd, "pch", 2, count)
    for one, other in [*links, *zip(nets, nets[2:], strict=False)]:
        for _ in range(fingers):
            layout.capacitor(*(layout.random.choice(layout.nodes[net]) for net in (one, other)), 0.03)
    title = f"* A ring of {stages} inverters with {fingers} fingers a transistor, made by benchmarks/ring.py"
    cards = (card for kind in layout.cards.values() for card in kind)
    return "\n".join([title, ".subckt ring out vdd vss", *cards, ".ends", ""])


if __name__ == "__main__":
    print(ring(), end="")
