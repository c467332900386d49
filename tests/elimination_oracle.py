"""Random awkward circuits, and their scattering matrices by a dense solve that shares no code with the product."""

import numpy as np

from rprbt_cli.circuit.elements import Branches, Circuit


def branches(rows):
    return Branches.of(*zip(*rows, strict=True)) if rows else Branches()


def rows(group):
    return list(zip(group.a.tolist(), group.b.tolist(), group.value.tolist(), strict=True))


def circuit(nodes, r=(), c=(), l=(), k=(), shorts=()):  # noqa: E741
    return Circuit(nodes, branches(r), branches(c), branches(l), branches(k), branches(shorts))


def grounded(*nodes):
    return np.array([(node, 0) for node in nodes])


def line(sections, ohms, farads, first=1):
    """Return the resistors and capacitors of a wire on nodes first … first + sections."""
    r = [(first + j, first + j + 1, ohms) for j in range(sections)]
    return r, [(first + j, 0, farads) for j in range(sections + 1)]


def solve(M, B):
    """Gaussian elimination with full pivoting in extended precision; an unknown that nothing fixes is zero."""
    n = len(M)
    scale = 1 / np.sqrt(np.maximum(np.abs(M).max(axis=1), 1e-300))
    A = np.hstack([M * scale * scale[:, None], B * scale[:, None]])
    order = np.arange(n)
    for j in range(n):
        row, column = np.unravel_index(np.abs(A[j:, j:n]).argmax(), (n - j, n - j))
        A[[j, j + row]] = A[[j + row, j]]
        A[:, [j, j + column]] = A[:, [j + column, j]]
        order[[j, j + column]] = order[[j + column, j]]
        if A[j, j] == 0:
            A[j:, n:] = 0
            break
        A[j] /= A[j, j]
        others = np.arange(n) != j
        A[others] -= np.outer(A[others, j], A[j])
    return A[np.argsort(order), n:] * scale[:, None]


def scattering(circuit, ports, exact=False):
    """Return S(frequencies, z0). A short is a branch without impedance; `exact` solves in extended precision."""
    kind = np.longdouble if exact else float

    def incidence(a, b):
        A = np.zeros((circuit.nodes, len(a)), kind)
        np.add.at(A, (a, np.arange(len(a))), 1)
        np.add.at(A, (b, np.arange(len(a))), -1)
        return A

    groups = circuit.resistors, circuit.capacitors, circuit.inductors, circuit.shorts
    Ar, Ac, Al, As = (incidence(group.a, group.b) for group in groups)
    P = incidence(*ports.T)
    used = np.abs(np.hstack([Ar, Ac, Al, As, P])).any(axis=1)
    used[0] = False
    Ar, Ac, Al, As, P = (A[used] for A in (Ar, Ac, Al, As, P))
    henries = circuit.inductors.value
    L = np.diag(np.r_[henries, np.zeros(As.shape[1])]).astype(kind)
    for a, b, k in rows(circuit.couplings):
        L[[a, b], [b, a]] += k * np.sqrt(kind(henries[a]) * henries[b])
    A = np.hstack([Al, As])
    G = np.block([[Ar / circuit.resistors.value.astype(kind) @ Ar.T, A], [A.T, 0 * L]])
    C = np.block([[Ac * circuit.capacitors.value @ Ac.T, 0 * A], [0 * A.T, -L]])
    B = np.vstack([P, np.zeros((len(L), len(ports)))])

    def S(frequencies, z0):
        M = G + B @ B.T / z0 + 2j * np.pi * np.asarray(frequencies)[:, None, None] * C
        x = np.array([solve(m, B) for m in M]) if exact else np.linalg.solve(M, B[None] + 0j)
        return (2 / z0 * B.T @ x - np.eye(len(ports))).astype(complex)

    return S


def error(original, reduced, ports, frequencies, z0s=(0.1, 50, 1e4), exact=False):
    before = scattering(original, ports, exact)
    after = scattering(reduced, ports, exact)
    return max(np.linalg.norm(before(frequencies, z) - after(frequencies, z), 2, axis=(1, 2)).max() for z in z0s)


def random_circuit(seed):
    """Return coupled wires with loops, stubs, shorts, inductors, a negative capacitor and odd ports, by chance."""
    draw = np.random.default_rng(seed)

    def size(low, high):
        return float(10 ** draw.uniform(low, high))

    def pick(nodes):
        return int(draw.choice(nodes))

    r, c, l, k, shorts, nets, nodes = [], [], [], [], [], [], 1  # noqa: E741
    inductive = draw.random() < 0.4
    for _ in range(draw.integers(1, 4)):
        net = list(range(nodes, nodes + int(draw.integers(1, 11))))
        ohms = size(-2, 2.5)
        nodes += len(net)
        nets.append(net)
        for node in net[1:]:
            before = pick(range(max(net[0], node - 2), node))
            chance = draw.random()
            if inductive and chance < 0.25:
                l.append((before, node, size(-11, -7)))
            elif chance > 0.93:
                shorts.append((before, node, 0.0))
            else:
                r.append((before, node, ohms * size(-1, 1)))
        r += [(pick(net), pick(net), ohms * size(-1, 2)) for _ in range(draw.integers(0, 4))]
        r += [(pick(net), 0, size(0, 6))] * (draw.random() < 0.25)
        l += [(pick(net), 0, size(-10, -7))] * (inductive and draw.random() < 0.3)  # noqa: E741
    every = range(1, nodes)
    hub = pick(every) if draw.random() < 0.2 else 0
    farads = size(-17, -13.5)
    c += [(node, hub, farads * size(-1, 1)) for node in every if draw.random() < 0.8]
    c += [(net[0], 0, farads) for net in nets] + [(pick(every), 0, 0.0)]
    c += [(pick(every), pick(every), farads * size(-4, 0.5)) for _ in range(draw.integers(0, 8))]
    if len(nets) > 1 and draw.random() < 0.3:
        c.append((nets[0][0], nets[1][0], -0.3 * farads))
    if len(l) > 1:
        k.append((0, 1, float(draw.choice([1, -1, 0.5, -0.9]))))
    ports = [(pick(every), pick(every) if draw.random() < 0.2 else 0) for _ in range(draw.integers(1, 7))]
    return circuit(nodes, r, c, l, k, shorts), np.array(ports)
