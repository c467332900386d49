"""A small SPEF reader, with Elmore delays and a dense S, that shares no code with the product."""

import gzip
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

CASES = Path(__file__).parent / "cases"


def read(path, corner=1):
    """Return {net: {"total", "*CONN", "*CAP", "*RES", …}} for a file with one entry a line."""

    def value(word):
        return float(word.split(":")[corner] if ":" in word else word)

    nets = {}
    section = None
    with (gzip.open if str(path).endswith(".gz") else open)(path, "rt") as file:
        for words in filter(None, map(str.split, file)):
            if words[0] == "*D_NET":
                net = nets[words[1]] = defaultdict(list, total=value(words[2]))
            elif words[0] in ("*CONN", "*CAP", "*RES", "*INDUC", "*END"):
                section = words[0]
            elif section == "*CONN":
                net[section].append(words)
            elif section in ("*CAP", "*RES", "*INDUC"):
                net[section].append((*words[1:-1], value(words[-1])))
    return nets


def elmore(net):
    """Return the delay from the driver to each pin, with couplings grounded."""
    pins = [words for words in net["*CONN"] if words[0] != "*N"]
    named = {node for a, b, _ in net["*RES"] for node in (a, b)} | {words[1] for words in pins}
    nodes = {node: j for j, node in enumerate(named)}
    G = np.zeros((len(nodes), len(nodes)))
    c = np.zeros(len(nodes))
    for a, b, ohms in net["*RES"]:
        i = nodes[a]
        j = nodes[b]
        G[[i, j, i, j], [i, j, j, i]] += np.array([1, 1, -1, -1]) / ohms
    for *ends, farads in net["*CAP"]:
        c[[nodes[end] for end in ends if end in nodes]] += farads
    driver = next(words[1] for words in pins if (words[0], words[2]) in (("*I", "O"), ("*P", "I")))
    piece = connected_components(G != 0)[1]
    free = (piece == piece[nodes[driver]]) & (np.arange(len(nodes)) != nodes[driver])
    delay = np.zeros(len(nodes))
    delay[free] = np.linalg.solve(G[free][:, free], c[free])
    return delay[[nodes[words[1]] for words in pins]]


def loops(net):
    parent = {}

    def root(node):
        return root(parent[node]) if node in parent else node

    for a, b, _ in net["*RES"]:
        if root(a) != root(b):
            parent[root(a)] = root(b)
    return len(net["*RES"]) - len(parent)


def couplings(net):
    return [(frozenset(ends), value) for *ends, value in net["*CAP"] if len(ends) == 2]


def assert_same_for_timing(before, after):
    assert list(after) == list(before)
    for name, net in before.items():
        new = after[name]
        assert [w for w in new["*CONN"] if w[0] != "*N"] == [w for w in net["*CONN"] if w[0] != "*N"]
        assert new["total"] == net["total"]
        assert sum(c[-1] for c in new["*CAP"]) == pytest.approx(sum(c[-1] for c in net["*CAP"]), rel=1e-11, abs=0)
        assert [e for e in new["*CAP"] + new["*RES"] if e[-1] < 0] == [e for e in net["*CAP"] if e[-1] < 0]
        if net["*RES"]:
            np.testing.assert_allclose(elmore(new), elmore(net), rtol=1e-7)
            assert loops(new) <= loops(net)


def count(nets, section):
    return sum(len(net[section]) for net in nets.values())


def scattering(nets, frequency, z0):
    """Return S at all pins, for a file in femtofarads and ohms that lists each coupling under both its nets."""
    pins = [words[1] for net in nets.values() for words in net["*CONN"] if words[0] != "*N"]
    s = 2j * np.pi * frequency
    stamps = []
    for net in nets.values():
        stamps += [(a, b, 1 / ohms) for a, b, ohms in net["*RES"]]
        stamps += [(a, *(far or ["0"]), s * 1e-15 * farads / (1 + len(far))) for a, *far, farads in net["*CAP"]]
    number = {node: j for j, node in enumerate(dict.fromkeys(["0", *pins, *(n for row in stamps for n in row[:2])]))}
    Y = np.zeros((len(number), len(number)), complex)
    for a, b, y in stamps + [(pin, "0", 1 / z0) for pin in pins]:
        i = number[a]
        j = number[b]
        np.add.at(Y, ([i, j, i, j], [i, j, j, i]), [y, y, -y, -y])
    live = np.flatnonzero(Y.diagonal()[1:]) + 1
    return 2 / z0 * np.linalg.solve(Y[np.ix_(live, live)], np.eye(len(live), len(pins)))[: len(pins)] - np.eye(
        len(pins)
    )


def error_between(before, after, frequency, references):
    return max(
        np.linalg.norm(scattering(before, frequency, z0) - scattering(after, frequency, z0), 2) for z0 in references
    )
