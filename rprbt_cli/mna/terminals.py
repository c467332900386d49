"""The user's ports, and the independent ports on which a model is built.

User ports may be shorted together, left open, or float above ground, and then have no impedance matrix. The
independent ports are the edges of a forest on the terminal nodes, each within one connected part, so they always do.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import null_space

from rprbt_cli.circuit.graph import Forest
from rprbt_cli.errors import InputError

GRAPH_ZERO = 1e-9  # a graph's matrices hold small integers, so what comes of them is round-off or far above this


@dataclass(frozen=True)
class IndependentPorts:
    """Independent ports between circuit nodes, and how the user's ports see them.

    With user currents i and voltages v, and independent ones j and w: j = F i, cut·i = 0, v = Fᵀw + cutᵀλ.
    """

    ports: NDArray  # (m, 2) the user's ports, each node replaced by the first terminal that it is shorted to
    edges: NDArray  # (k, 2) the independent ports
    signature: NDArray  # (k,) +1 where the input is a current, −1 where it is a voltage
    shorts: tuple[tuple[int, int], ...]
    F: NDArray
    cut: NDArray
    paths: NDArray | None = None  # (k, k) if given, a unit current in port j flows as column j says through the edges

    @staticmethod
    def on(ports: NDArray, edges: Sequence, signature: Sequence, shorts: Iterable) -> "IndependentPorts":
        """Return the independent ports along a forest of `edges`, with the maps F and `cut` from the user's."""
        pairs = np.array(edges, int).reshape(-1, 2)
        nodes = np.unique(ports.ravel().tolist() + pairs.ravel().tolist())
        tree = _dense_incidence(pairs, nodes)
        user = _dense_incidence(ports, nodes)
        forest = Forest()
        for a, b in pairs.tolist():
            forest.join(a, b)
        roots = np.array([forest.root(node) for node in nodes.tolist()])
        F = np.rint(np.linalg.solve(tree[:, roots != nodes].T, user[:, roots != nodes].T))
        cut = (roots == np.unique(roots)[:, None]) @ user.T
        return IndependentPorts(ports, pairs, np.array(signature, float), tuple(shorts), F, cut[cut.any(axis=1)])

    def combined(self, inputs: NDArray) -> "IndependentPorts":
        """Return the ports whose inputs drive the edges by the columns of an integer matrix with determinant ±1."""
        paths = self._dual(inputs)
        return replace(self, F=np.rint(np.linalg.solve(paths, self.F)), paths=paths)

    @property
    def inputs(self) -> NDArray:
        """The current or voltage that a unit input at each port puts on each edge."""
        return np.eye(len(self.edges)) if self.paths is None else self._dual(self.paths)

    def _dual(self, T: NDArray) -> NDArray:
        """Voltages transform by T⁻ᵀ where currents do by T, so that power is kept."""
        return np.where(self.signature > 0, T, np.rint(np.linalg.inv(T).T))

    def pairs(self, port: int) -> list[tuple[int, int]]:
        """Return the fewest pairs of nodes whose voltages add up to a port's. Its current flows between each pair."""
        weights = np.eye(len(self.edges))[port] if self.paths is None else self.paths[:, port]
        nodes, ends = np.unique(self.edges, return_inverse=True)
        net = np.rint(np.bincount(ends.ravel(), np.outer(weights, [1, -1]).ravel())).astype(int)
        entering = np.repeat(nodes, np.maximum(net, 0))
        leaving = np.repeat(nodes, np.maximum(-net, 0))
        return list(zip(entering.tolist(), leaving.tolist(), strict=True))

    def allowed(self) -> NDArray:
        """Return an orthonormal basis of the user currents that can flow."""
        return null_space(self.cut) if len(self.cut) else np.eye(len(self.ports))

    def regrouped(self, levels: Iterable[Mapping[int, Hashable]]) -> "IndependentPorts":
        """Choose the edges anew, so that terminals which cluster at an early level are joined directly.

        Two pins an ohm apart and a teraohm from ground then have one port of each size, where ports to ground
        would hold the ohm only as the difference of two teraohms.
        """
        trees = Forest()
        for a, b in self.edges.tolist():
            trees.join(a, b)
        nodes = np.unique(self.edges).tolist()
        forest = Forest()
        edges = []
        for cluster in levels:
            first: dict[Hashable, int] = {}
            for node in nodes:
                hub = first.setdefault((trees.root(node), cluster[node]), node)
                if forest.join(node, hub):
                    edges.append((node, hub))
        return IndependentPorts.on(self.ports, sorted(edges), self.signature.tolist(), self.shorts)


def _dense_incidence(pairs: NDArray, nodes: NDArray) -> NDArray:
    """Return a row for each pair, with +1 in the column of its first node and −1 in that of its second."""
    return (nodes == pairs[:, :1]) * 1.0 - (nodes == pairs[:, 1:])


def form_signature(form: str, ports: int) -> NDArray:
    """Return +1 for each port that the form drives by current, and −1 for each that it drives by voltage."""
    by_current = {"z": ports, "y": 0, "h": (ports + 1) // 2}[form]
    return np.where(np.arange(ports) < by_current, 1.0, -1.0)


def independent_ports(ports: NDArray, merged: NDArray, part: NDArray, form: str) -> IndependentPorts:
    """Choose independent ports; `merged` labels shorted nodes alike, and `part` labels the connected merged nodes."""
    first = {0: 0}  # the first terminal on each merged node
    hub = {0: 0}  # and in each part
    shorts = {}
    for node in ports.ravel().tolist():
        same = first.setdefault(merged[node], node)
        if same != node:
            shorts[node] = same
        hub.setdefault(part[merged[node]], same)
    ports = np.array([first[label] for label in merged[ports.ravel()]], int).reshape(-1, 2)
    signature = form_signature(form, len(ports))
    driven = Forest()
    forest = Forest()
    edges = []
    owners = []  # the user's port that each edge was made for
    for j in np.argsort(signature, kind="stable"):
        p, n = ports[j].tolist()
        if signature[j] < 0 and not driven.join(p, n):
            raise InputError(
                f"--form {form} does not exist for this circuit: port {j + 1} is shorted, or in a loop with other "
                "ports, so its voltage cannot be chosen; use --form z"
            )
        part_p = part[merged[p]]
        part_n = part[merged[n]]
        pieces = [(p, n)] if part_p == part_n else [(p, hub[part_p]), (hub[part_n], n)]
        for edge in pieces:
            if forest.join(*edge):
                edges.append(edge)
                owners.append(j)
    every = IndependentPorts.on(ports, edges, signature[owners].tolist(), shorts.items())
    carrying = np.flatnonzero(np.linalg.norm(every.F @ every.allowed(), axis=1) > GRAPH_ZERO)
    order = sorted(carrying, key=lambda edge: owners[edge])
    return IndependentPorts.on(ports, every.edges[order].tolist(), every.signature[order].tolist(), every.shorts)
