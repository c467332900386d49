"""A circuit with its sources on, in the checker's own equations: its operating point, AC response and transient.

They are (G + sC) x = B u, with a column of B for each source. Time is stepped by the L-stable, two-stage SDIRK method.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from rprbt_cli.check.solve import Solver
from rprbt_cli.check.system import Linear, Source
from rprbt_cli.circuit.elements import Branches, Circuit, joined
from rprbt_cli.circuit.parts import rows
from rprbt_cli.sources.inputs import transient_inputs
from rprbt_cli.sources.reading import Stimulus
from rprbt_cli.sources.shapes import TimeWindow
from rprbt_cli.support.settings import Fraction, Progress

GAMMA = 1 - 0.5**0.5  # makes the method second order and L-stable
BATCH = 256  # steps whose inputs are evaluated at once


class Fed(NamedTuple):
    """A circuit, the value of each voltage source and then each current source, and the pairs of nodes to watch."""

    circuit: Circuit
    sources: Sequence[Stimulus]
    watched: NDArray


class FedEquations:
    """`loads` are the ohms across each watched pair; infinite ones are left out."""

    def __init__(self, fed: Fed, loads: NDArray) -> None:
        live = np.flatnonzero([not source.is_zero for source in fed.sources])
        self.sources = [fed.sources[j] for j in live.tolist()]
        whole = _controlled(fed, live, loads).system
        controls = whole.port_voltage[len(fed.watched) :].indices
        kept = np.setdiff1d(np.arange(whole.size), np.r_[controls, whole.port_rows])
        self.B = -whole.matrix(whole.g)[kept][:, controls]
        self.system = replace(
            whole,
            P=whole.P[kept],
            Qt=csr_array(whole.Qt[:, kept]),
            is_current=whole.is_current[kept],
            port_rows=kept[:0],
            port_voltage=csr_array(whole.port_voltage[: len(fed.watched)][:, kept]),
        )
        group, self.shapes = transient_inputs(self.sources)
        self.weights = group.weights

    def response(self, s: complex, u: NDArray) -> NDArray:
        """Return the watched voltages for each column of source values."""
        return self.system.port_voltage @ Solver(self.system, s, 1.0).solve(self.B @ u * np.ones(1, type(s)))[0]

    def transient(self, window: TimeWindow, steps: int, accuracy: float, progress: Progress) -> NDArray:
        """Return how far the watched voltages are from their start after each step, shaped (steps, watched)."""
        system = self.system
        h = window.stop / steps
        found = np.zeros((steps, self.system.port_voltage.shape[0]))
        if not self.shapes:
            return found
        lines = [shape.polyline(window, accuracy) for shape in self.shapes]
        B = csr_array(self.B @ self.weights)
        solver = Solver(system, 1 / (GAMMA * h), 1.0)
        C = system.matrix(system.c) / (GAMMA * h)
        solver.solve(B @ np.ones((B.shape[1], 1)))  # finds a factorisation that suits the equations
        lu = solver.factors[0]
        x = np.zeros(system.size)
        for first in range(0, steps, BATCH):
            progress("sources", Fraction(f"{steps:,} time steps", first / steps))
            begun = np.arange(first, min(first + BATCH, steps))
            times = np.r_[0.0, h * np.c_[begun + GAMMA, begun + 1].ravel()]
            u = np.array([np.interp(times, *line) for line in lines]).T
            for step, (inner, end) in zip(begun, (u[1:] - u[0]).reshape(len(begun), 2, -1), strict=True):
                stage = lu.solve(solver.row_scale * (B @ inner + C @ x))
                x = lu.solve(solver.row_scale * (B @ end + C @ (x + (1 - GAMMA) / GAMMA * (stage - x))))
                found[step] = system.port_voltage @ x
        return found


def _controlled(fed: Fed, live: NDArray, loads: NDArray) -> Linear:
    """Return the circuit with each live source following a node of its own, which is a port after the watched ones.

    A voltage source's short stays, in series with its E card, since an F or H card may sense it.
    """
    circuit = fed.circuit
    count = len(fed.circuit.voltage_sources)
    voltages = live[live < count]
    controls = circuit.nodes + np.arange(len(live))
    between = circuit.nodes + len(live) + np.arange(len(voltages))
    far_ends = circuit.shorts.b.copy()
    ends = [*zip(between.tolist(), far_ends[voltages].tolist(), strict=True)]
    ends += [(a, b) for a, b, _ in rows(circuit.current_sources.take(live[live >= count] - count))]
    far_ends[voltages] = between
    resistors = Branches.of(fed.watched[:, 0], fed.watched[:, 1], loads).take(np.isfinite(loads))
    grown = replace(
        circuit,
        nodes=circuit.nodes + len(live) + len(voltages),
        resistors=joined([circuit.resistors, resistors]),
        shorts=replace(circuit.shorts, b=far_ends),
    )
    linear = Linear.of(grown, np.r_[fed.watched, np.c_[controls, 0 * controls]])
    kinds = "E" * len(voltages) + "G" * (len(live) - len(voltages))
    added = zip(kinds, ends, controls.tolist(), strict=True)
    return replace(linear, sources=[*linear.sources, *(Source(kind, *pair, (c, 0), 1.0) for kind, pair, c in added)])
