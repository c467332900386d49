"""Solve the terminated equations at one complex frequency, refined until the port values settle."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array, diags_array
from scipy.sparse.linalg import SuperLU, splu

from rprbt_cli.check.system import Equations
from rprbt_cli.circuit.port_values import PortValues
from rprbt_cli.errors import InputError

FINAL_CORRECTION = 1e-11  # a correction this small leaves an error near round-off
USABLE = 1e-8  # with a larger one, the next kind of factorisation is tried
LARGE = 3000  # unknowns from which a factorisation without pivoting is tried first


class SingularError(InputError):
    """The equations have no unique solution."""


def _factorisations(M: csc_array, is_current: NDArray) -> Iterator[SuperLU]:
    """Yield ever safer factorisations. The last is of a slightly lossy circuit, for loops of shorts and such."""
    if len(is_current) >= LARGE:
        with suppress(RuntimeError):
            yield splu(M, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=4, options={"SymmetricMode": True})
    with suppress(RuntimeError):
        yield splu(M)
    with suppress(RuntimeError):
        yield splu((M + diags_array(np.where(is_current, -1.7e-14, 1e-14))).tocsc())


class Solver:
    """M(s) for one termination. Its factorisation only preconditions: residuals come from the stamps."""

    def __init__(self, system: Equations, s: complex, z0: float) -> None:
        self.system = system
        self.z0 = z0
        self.w = system.g + s * system.c + z0 * system.t
        self.unit = np.where(system.is_current, 1 / z0, 1.0)  # with currents times z0, every unknown is in volts
        M, self.row_scale = system.scaled(s, z0, self.unit)
        self.untried = _factorisations(M, system.is_current)
        self.factors: list[SuperLU] = []

    def _candidates(self) -> Iterator[SuperLU]:
        yield from list(self.factors)
        for lu in self.untried:
            self.factors.insert(0, lu)
            yield lu

    def solve(self, b: NDArray, watched: NDArray | None = None) -> tuple[NDArray, NDArray]:
        """Return x with M x = b, and each column's last relative correction at the ports and `watched` unknowns."""
        best = None
        least = np.array([np.inf])
        for lu in self._candidates():
            with np.errstate(all="ignore"):
                x, change = self._refined(lu, b, watched)
            if change.max() < least.max():
                best = x
                least = change
            if least.max() <= USABLE:
                break
        if best is None:
            raise SingularError("the circuit's equations have no unique solution; check its controlled sources")
        return best, least

    def _refined(self, lu: SuperLU, b: NDArray, watched: NDArray | None) -> tuple[NDArray, NDArray]:
        system = self.system
        rows = system.port_rows if watched is None else np.r_[system.port_rows, watched]

        def correction(residual: NDArray) -> NDArray:
            return self.unit[:, None] * lu.solve(self.row_scale[:, None] * residual)

        def size(x: NDArray) -> NDArray:
            return np.abs(np.vstack([x[rows] / self.unit[rows, None], system.port_voltage @ x])).max(axis=0)

        x = correction(b)
        change = np.array([np.inf])
        for _ in range(12):
            step = correction(b - system.P @ (self.w[:, None] * (system.Qt @ x)))
            x += step
            before = change.max()
            change = size(step) / np.maximum(size(x), 1e-300)
            if not FINAL_CORRECTION < change.max() < before / 2:
                break
        return x, change

    def drive(self, e: NDArray) -> PortValues:
        """Return the port values for the source voltages in the columns of e."""
        system = self.system
        noise = 0.0
        V = []
        current = []
        width = max(1, 2**22 // len(self.w))
        for start in range(0, e.shape[1], width):
            b = np.zeros((system.size, e[:, start : start + width].shape[1]), np.result_type(e, self.w))
            b[system.port_rows] = e[:, start : start + width]
            x, change = self.solve(b)
            V.append(system.port_voltage @ x)
            current.append(-x[system.port_rows])
            noise = max(noise, float(change.max()))
        return PortValues(np.hstack(V), np.hstack(current), noise)


def port_values(system: Equations, s: complex, z0: float) -> PortValues:
    """Drive each port in turn through z0."""
    return Solver(system, s, z0).drive(np.eye(system.ports))
