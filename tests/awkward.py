"""Seeded random passive RLCK graphs, with everything that is awkward but legal."""

import numpy as np

USUAL = {"R": (-2, 4), "C": (-15, -9), "L": (-11, -6)}
EXTREME = {"R": (1e-6, 1e-4, 1e9, 1e12), "C": (1e-18, 1e-17, 1e-6, 1e-3), "L": (1e-15, 1e-14, 1e-3, 1.0)}
FAMILIES = ["RLC"] * 5 + ["RC", "RC", "RL", "LC", "R", "C", "L"]


def awkward_circuit(seed, most_nodes=14):
    """Return cards and ports. Each feature comes with its own chance, so most circuits have several."""
    rng = np.random.default_rng(seed)
    kinds = rng.choice(FAMILIES)
    nodes = int(rng.integers(2, most_nodes + 1))
    wide, floating, split = rng.random(3) < (0.25, 0.2, 0.2)

    def card(a, b, kind=None):
        kind = kind or str(rng.choice(list(kinds)))
        extreme = wide and rng.random() < 0.3
        value = rng.choice(EXTREME[kind]) if extreme else 10 ** rng.uniform(*USUAL[kind])
        return kind, int(a), int(b), float(f"{value:.4g}")

    lowest = int(floating)
    border = nodes // 2 + 1 if split else nodes + 1
    cards = [
        card(n, rng.integers(border if n > border else lowest, n)) for n in range(lowest + 1, nodes + 1) if n != border
    ]
    for _ in range(rng.integers(1, 2 * nodes)):
        a, b = rng.integers(lowest, nodes + 1, 2)
        b = 0 if not floating and rng.random() < 0.4 else b
        if b == 0 or (a < border) == (b < border):
            cards.append(card(a, b))
    cards = cards or [card(1, 2)]
    if "L" in kinds and rng.random() < 0.3:  # a loop of inductors
        a, b, c = rng.integers(lowest, min(border, nodes + 1), 3)
        cards += [card(a, b, "L"), card(b, c, "L"), card(c, a, "L")]
    if "C" in kinds and rng.random() < 0.3:  # a node with capacitors only
        nodes += 1
        cards += [card(nodes, rng.integers(lowest, nodes), "C") for _ in range(2)]
    cards += _couplings(rng, sum(card[0] == "L" for card in cards))

    pins = rng.choice(np.arange(1, nodes + 1), min(nodes, rng.integers(1, 5)), replace=False).tolist()
    if rng.random() < 0.12:  # a pin shorted to another, or to ground
        cards.append(("V", pins[0], pins[-1] if len(pins) > 1 else 0, 0.0))
    if rng.random() < 0.12:  # an unconnected pin
        pins.append(nodes + 1)
    ports = [(pin, 0) for pin in pins]
    if rng.random() < 0.2:  # differential ports
        ports = [(pin, int(rng.choice([n for n in range(nodes + 1) if n != pin]))) for pin in pins]
    return cards, ports


def floating_cable(seed):
    """A line of one to three wires that nothing but leakage, stray capacitance or a port ties to ground."""
    rng = np.random.default_rng(seed)
    wires = int(rng.integers(1, 4))
    sections = int(rng.integers(2, 7))
    ohm, henry, farad = 10 ** rng.uniform((-3, -10, -13), (1, -6, -9))
    node = 1 + np.arange(wires * (2 * sections + 1)).reshape(wires, -1)
    stray = rng.choice([0, 1e-3, 1]) if wires > 1 else 1
    k = rng.choice([0, 0.5, 0.9])
    cards = []
    for j in range(sections):
        for w, (a, b, c) in enumerate(node[:, 2 * j : 2 * j + 3].tolist()):
            cards += [("R", a, b, ohm), ("L", b, c, henry)]
            cards += [("C", c, 0, stray * farad)] * bool(stray) + [("C", c, c - node.shape[1], farad)] * (w > 0)
            cards += [("K", j * wires + w, j * wires + other, k) for other in range(w) if k]
    ends = node[:, [0, -1]].ravel().tolist()
    ports = [(pin, 0) for pin in rng.choice(ends, rng.integers(1, min(len(ends), 4) + 1), replace=False).tolist()]
    if wires > 1 and rng.random() < 0.4:
        ports = [(ends[0], ends[2]), (ends[1], ends[3])]
    return [(kind, a, b, float(f"{value:.4g}")) for kind, a, b, value in cards], ports


def drawn(seed):
    """Return cards and distinct ports: one in six a cable, and two in five with leakage of up to ten teraohms."""
    cards, ports = floating_cable(seed) if seed % 6 == 5 else awkward_circuit(seed, 40 if seed % 10 == 2 else 14)
    rng = np.random.default_rng([seed, 1])
    nodes = sorted({n for card in cards if card[0] != "K" for n in card[1:3]})
    for _ in range(rng.integers(1, 4) * (rng.random() < 0.4)):
        a, b = rng.choice(nodes, 2).tolist()
        cards.append(("R", a, b if rng.random() < 0.3 else 0, float(f"{10 ** rng.uniform(9, 13):.4g}")))
    return cards, list({frozenset(port): port for port in ports}.values())


def _couplings(rng, inductors):
    """Couple groups of inductors: perfectly, or by the cosines between random vectors, which is always passive."""
    cards = []
    left = rng.permutation(inductors).tolist()
    while len(left) > 1 and rng.random() < 0.6:
        size = int(rng.integers(2, min(len(left), 4) + 1))
        group = left[:size]
        left = left[size:]
        vectors = rng.normal(size=(size, 1 if rng.random() < 0.35 else size + 2))
        vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
        cards += [("K", group[a], group[b], float(vectors[a] @ vectors[b])) for a in range(size) for b in range(a)]
    return cards
