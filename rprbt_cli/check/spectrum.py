"""Poles of a terminated circuit, and the frequencies where a singular value of S crosses a level.

Around a real shift σ, with z = (σ + s)/(σ − s), any such circuit is S = D + C (z − A)⁻¹ B, whatever its index:
the imaginary axis becomes the unit circle, and s = 0 and s = ∞ become z = 1 and z = −1. An eigenvalue is accurate
only within a few decades of σ, so several shifts share the spectrum.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import eigvals, lu_factor, lu_solve, matrix_balance

from rprbt_cli.check.response import log_grid
from rprbt_cli.check.solve import Solver
from rprbt_cli.check.system import Equations

MAX_STATES = 600
MAX_UNKNOWNS = 20_000
SHIFT_REACH = 10**2.6  # each shift answers for eigenvalues within this factor of it
TRUSTED = 1e-7  # the largest doubt in a solve from which eigenvalues are taken


def is_small(system: Equations) -> bool:
    return len(system.states) <= MAX_STATES and system.size <= MAX_UNKNOWNS


def shifts_across(low: float, high: float) -> NDArray:
    """Return shifts whose reach covers low … high, in rad/s. The odd factor keeps them off round-numbered poles."""
    count = len(log_grid(low, high * 1.001, 1 / 5))
    return 1.0137 * np.geomspace(low, high, 2 * count - 1)[1::2]


@dataclass(frozen=True)
class Realisation:
    A: NDArray
    B: NDArray
    C: NDArray
    D: NDArray
    shift: float
    noise: float

    def poles(self) -> NDArray:
        """Return the poles within reach, in rad/s, one of each conjugate pair."""
        return self._within_reach(eigvals(self.A)) if len(self.A) else np.zeros(0, complex)

    def crossings(self, level: float) -> NDArray:
        """Return the zeros within reach of level² − S(−s)ᵀS(s). Those on the axis are where ‖S‖ may cross `level`.

        They are the eigenvalues of the pencil F − zE in (x, p, u):
        A x + B u = z x,  p = z (Aᵀp + Cᵀy),  Bᵀp + Dᵀy = level² u,  with y = C x + D u.
        """
        A = self.A
        B = self.B
        C = self.C
        D = self.D
        r, m = B.shape
        if not r:
            return np.zeros(0, complex)
        one = np.eye(r)
        zero = np.zeros((r, r))
        side = np.zeros((r, m))
        F = np.block([[A, zero, B], [zero, one, side], [D.T @ C, B.T, D.T @ D - level**2 * np.eye(m)]])
        E = np.block([[one, zero, side], [C.T @ C, A.T, C.T @ D], [np.zeros((m, 2 * r + m))]])
        a = 0.2371  # any point off the circle
        inverse = eigvals(lu_solve(lu_factor(F - a * E), E))
        return self._within_reach(a + 1 / inverse[np.abs(inverse) > 1e-9])

    def _within_reach(self, z: NDArray) -> NDArray:
        above = np.abs(z - 1)
        below = np.abs(z + 1)
        z = z[(above < SHIFT_REACH * below) & (below < SHIFT_REACH * above) & (z.imag >= 0)]
        return self.shift * (z - 1) / (z + 1)


def realise(system: Equations, shift: float, z0: float) -> Realisation:
    """With M(s) = M(σ) + (s − σ) K Jᵀ, where J picks the states, and [X, Y] = M(σ)⁻¹ [K, drive]:

    A = 2σ JᵀX − 1,  B = JᵀY,  C = 4σ·(port voltages of X),  D = 2·(port voltages of Y) − 1.
    """
    states = system.states
    r = len(system.states)
    K = system.matrix(system.c)[:, states].toarray()
    solution, change = Solver(system, shift, z0).solve(np.hstack([shift * K, system.drive()]), states)
    inner = solution[states]
    outer = system.port_voltage @ solution
    A = 2 * inner[:, :r] - np.eye(r)
    B = inner[:, r:]
    C = 4 * outer[:, :r]
    D = 2 * outer[:, r:] - np.eye(system.ports)
    scale = _balancing(A, B, C)
    A = A * scale / scale[:, None]
    B = B / scale[:, None]
    C = C * scale
    weight = np.r_[np.abs(np.vstack([A + np.eye(r), C])).max(axis=0), np.ones(system.ports)]
    return Realisation(A, B, C, D, shift, float(np.max(change * np.minimum(weight, 1))))


def _balancing(A: NDArray, B: NDArray, C: NDArray) -> NDArray:
    """Return a scale for each state that evens out what goes into it and what comes out of it."""
    sizes = np.block([[np.abs(A), np.linalg.norm(B, axis=1)[:, None]], [np.linalg.norm(C, axis=0), np.zeros(1)]])
    np.fill_diagonal(sizes, 0)
    with np.errstate(invalid="ignore"):
        scale = matrix_balance(sizes, permute=False, separate=True)[1][0]
    return scale[:-1] / scale[-1]


def poles_between(system: Equations, low: float, high: float, z0: float) -> NDArray:
    """Return the poles with magnitudes of about low … high rad/s, and perhaps some twice."""
    return np.concatenate([realise(system, shift, z0).poles() for shift in shifts_across(low, high)])
