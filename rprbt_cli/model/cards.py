"""A modal model as R, C and linear G cards, between any inputs and outputs.

Each state is a capacitor to ground, so cards grow as order × (inputs + outputs). Every card is an admittance, so `m=`
on a call scales the model as it did the original; with a sensing source and F cards, ngspice would count the copies
twice.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.subcircuit import Node
from rprbt_cli.model.modal import ModalModel

NodePair = tuple[Node, Node]
ModelCard = tuple[str, tuple[Node, ...], float]


class Connections(NamedTuple):
    """Where a model is connected. An input is the voltage across its pair. An output is a current along its pair."""

    inputs: Sequence[NodePair]
    outputs: Sequence[NodePair]


class CardWriter:
    """Collects cards. The inner nodes that it makes are named by `prefix` and a number."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix
        self._nodes = 0
        self._cards: list[ModelCard] = []

    @property
    def cards(self) -> tuple[ModelCard, ...]:
        return tuple(self._cards)

    def new_node(self) -> str:
        self._nodes += 1
        return f"{self._prefix}{self._nodes}"

    def add(self, kind: str, nodes: tuple[Node, ...], value: float) -> None:
        """Add a card, unless its value is zero."""
        if value:
            self._cards.append((kind, nodes, float(value)))

    def add_proper_part(
        self, model: ModalModel, connections: Connections, band: tuple[float, float], signs: NDArray | None = None
    ) -> None:
        """Realise y = G(s) u, with each output multiplied by its sign. The band, in rad/s, only scales the nodes."""
        if signs is None:
            signs = np.ones(len(connections.outputs))
        for output, gains in zip(connections.outputs, signs[:, None] * model.D, strict=True):
            self._feed(output, connections, gains)
        for block in model.blocks():
            A = block.S[:, None] * block.A
            B = block.S[:, None] * block.b
            C = block.c * signs
            if block.high_pass:
                self._add_rates(A, B, np.linalg.solve(A.T, C), connections, band[1])
            else:
                self.add_states(A, B, C, connections, band[0])

    def add_states(self, A: NDArray, B: NDArray, C: NDArray, connections: Connections, slowest: float) -> None:
        """Realise ż = A z + B u, y = Cᵀz. The nodes hold max|C|·z, which is their share of the output.

        `slowest` stands for the size of A if that is smaller, as it is for an integrator.
        """
        share = abs(C).max()
        if not share:
            return
        nodes = self._state_nodes(A, B * share, connections, max(abs(A).max(), slowest))
        for node, gains in zip(nodes, C / share, strict=True):
            self._emit(node, connections, gains)

    def add_derivative(self, b: NDArray, c: NDArray, connections: Connections, omega: float) -> None:
        """Realise y = s c bᵀu, with a capacitor of 1/ω."""
        share = abs(c).max()
        node = self._differentiator(omega)
        self._feed((0, node), connections, b * share * omega)
        self._emit(node, connections, c / share)

    def _add_rates(self, A: NDArray, B: NDArray, C: NDArray, connections: Connections, omega: float) -> None:
        """Realise ż = A z + B u, y = Cᵀż. Taking ż as A z + B u would have the simulator subtract large numbers."""
        share = abs(C).max()
        if not share:
            return
        states = self._state_nodes(A, B * share * omega, connections, abs(A).max())
        for state, gains in zip(states, C / share, strict=True):
            rate = self._differentiator(omega)
            self.add("G", (0, rate, state, 0), 1.0)
            self._emit(rate, connections, gains)

    def _state_nodes(self, A: NDArray, B: NDArray, connections: Connections, omega: float) -> list[str]:
        """Return nodes x with g (s/ω) x = g (A/ω) x + g (B/ω) u, where ω is the size of A.

        Resistors are near 1/g. With g at most one siemens, none meets a simulator's least resistance. It is less where
        an input's gain would pass one: the node then carries the currents and charges of the element that it stands
        for, and their round-off stays below the simulator's absolute tolerances wherever that element's does.
        """
        nodes = [self.new_node() for _ in A]
        unit = max(omega, abs(B).max())  # ω/g
        for node, row, gains in zip(nodes, A / unit, B / unit, strict=True):
            self.add("C", (node, 0), 1 / unit)
            for other, gain in zip(nodes, row, strict=True):
                if other == node and gain < 0:
                    self.add("R", (node, 0), -1 / gain)
                else:
                    self.add("G", (0, node, other, 0), gain)
            self._feed((0, node), connections, gains)
        return nodes

    def _differentiator(self, omega: float) -> str:
        """Return a node at s/ω times the current fed to it: a gyrator and a capacitor, as LTspice damps inductors."""
        node = self.new_node()
        inner = self.new_node()
        self.add("G", (node, 0, inner, 0), 1.0)
        self.add("G", (0, inner, node, 0), 1.0)
        self.add("C", (inner, 0), 1 / omega)
        return node

    def _feed(self, path: NodePair, connections: Connections, gains: NDArray) -> None:
        """Drive a current along `path` that is the sum of the inputs, each times its gain."""
        for k in np.flatnonzero(gains).tolist():
            self.add("G", (*path, *connections.inputs[k]), gains[k])

    def _emit(self, node: str, connections: Connections, gains: NDArray) -> None:
        """Add a node's voltage to each output, times its gain."""
        for k in np.flatnonzero(gains).tolist():
            self.add("G", (*connections.outputs[k], node, 0), gains[k])
