"""The unreduced system, and the exact samples of it that every method shares."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.linalg import memory
from rprbt_cli.linalg.pencil import product
from rprbt_cli.linalg.solver import by_columns
from rprbt_cli.mna.dynamics import States
from rprbt_cli.mna.response import across_shifts, dc_solution
from rprbt_cli.mna.scattering import PortMap
from rprbt_cli.mna.structure import Structure
from rprbt_cli.mna.system import System
from rprbt_cli.reduction.model import symmetric
from rprbt_cli.settings import Settings
from rprbt_cli.verify.metric import RESOLUTION, Metric


class Original:
    """Samples come from sE − A and B as stamped, so they do not depend on the projectors that the methods use."""

    def __init__(self, system: System, structure: Structure, settings: Settings) -> None:
        self.band = 2 * np.pi * settings.fmin, 2 * np.pi * settings.fmax
        self.structure, self.threads, self._B = structure, settings.threads, system.B
        memory.require(system.pencil.size * (250 + 70 * self._B.shape[1]), "solving the circuit")
        self.states = States(system, structure)
        self.limits = self.states.limits
        self.samples: dict[float, NDArray] = {}
        self.H0, x = dc_solution(system, structure)
        self.dc_states = self.states.project(self.states.F @ x)
        self.metric = Metric(PortMap(system.terminals), self._negligible(system))
        self.noise = 0.0

    def _negligible(self, system: System) -> NDArray:
        pencil, (low, high) = system.pencil, self.band
        henry, farad = pencil.L.diagonal(), abs(pencil.C.value)
        sizes = [(pencil.G.value, 1, 1), (farad, low, high), (1 / henry[henry > 0], 1 / high, 1 / low)]
        ends = [end for y, least, most in sizes if len(y) for end in (y.min() * least, y.sum() * most)] or [1.0]
        return RESOLUTION * np.where(system.terminals.signature > 0, 1 / max(ends), min(ends))

    def solve(self, omegas: Iterable[float], keep_states: bool) -> Iterator[tuple[float, NDArray, NDArray]]:
        """Yield ω, H(jω) and, if asked, the states for a unit input at each port."""
        B, F, J = self._B, self.states.F, self.limits.signature[:, None]
        m = B.shape[1]

        def at(omega: float) -> tuple[float, NDArray, NDArray]:
            solve = self.structure.solver.factor(1j * omega)

            def observed(f: NDArray) -> NDArray:
                x = solve(f)
                return np.concatenate([product(B.T, x), product(F, x)]) if keep_states else product(B.T, x)

            seen = by_columns(observed, B.toarray(order="F"))
            return omega, seen[:m].copy(), seen[m:]

        for omega, G, states in across_shifts(self.structure.solver, m, self.threads, at, map(float, omegas)):
            self.samples[omega] = H = J * symmetric(G)
            rounded = J * G + np.diag(4 * np.finfo(float).eps * G.diagonal())
            self.noise = max(self.noise, float(self.metric.errors(H[None], rounded[None], per_decade=1)[0]))
            yield omega, H, states

    def known(self) -> tuple[NDArray, NDArray]:
        """Return the frequencies sampled so far, ascending, and H at each."""
        omega = sorted(self.samples)
        return np.array(omega), np.array([self.samples[w] for w in omega])
