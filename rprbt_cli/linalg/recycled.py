"""RC meshes in three dimensions, where one factorisation costs as much as a hundred solves, and so is reused."""

from threading import Lock
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.linalg.backends import Supernodal
from rprbt_cli.linalg.cocg import cocg, column_dots
from rprbt_cli.linalg.lu import Solve
from rprbt_cli.linalg.pencil import Pencil

FEWEST_STEPS = 8  # if a factorisation costs less than twice this, hardly any frequency would gain
SQUARED_RESIDUAL = 1e-24  # twelve digits, about what a direct solve gives on such a mesh


class _RealFactor(NamedTuple):
    sigma: complex
    solve: Solve


class Recycled:
    """Solves at a complex s by COCG, with the first real factor as preconditioner.

    That takes a few steps unless many poles lie between the two shifts. Once the steps have cost half a factorisation,
    s is factored after all. Each call tries the steps first, so its result does not depend on the order of the calls.
    """

    def __init__(self, pencil: Pencil, direct: Supernodal, steps: int) -> None:
        self.entries = direct.entries
        self._pencil = pencil
        self._direct = direct
        self._steps = steps
        self._kept: _RealFactor | None = None

    @staticmethod
    def of(pencil: Pencil, direct: Supernodal, columns: int) -> "Recycled | None":
        """Return the backend if it can pay. Without inductors, σE − A is positive definite and so gives a norm."""
        steps = int(direct.solves_per_factorisation / columns / 2)
        if steps < FEWEST_STEPS or pencil.size > pencil.voltages:
            return None
        return Recycled(pencil, direct, steps)

    def factor(self, s: complex) -> Solve:
        if self._kept is None and not s.imag and s.real > 0:
            self._kept = _RealFactor(s, self._direct.factor(s))
        kept = self._kept
        if kept is not None and s == kept.sigma:
            return kept.solve
        if kept is None or not s.imag:
            return self._direct.factor(s)
        lock = Lock()
        direct: Solve | None = None

        def solve(f: NDArray) -> NDArray:
            nonlocal direct
            x = self._iterate(s, kept, f)
            if x is not None:
                return x
            with lock:
                if direct is None:
                    direct = self._direct.factor(s)
            return direct(f)

        return solve

    def _iterate(self, s: complex, kept: _RealFactor, f: NDArray) -> NDArray | None:
        """With K = σE − A, solve (K + (s − σ) E) x = f until rᴴK⁻¹r is negligible. None if that takes too long."""
        initial: NDArray | None = None

        def solve_K(r: NDArray) -> NDArray:
            return np.ascontiguousarray(kept.solve(r.view(float))).view(complex)

        def settled(r: NDArray, z: NDArray) -> NDArray:
            nonlocal initial
            size = abs(column_dots(r.conj(), z))
            if initial is None:
                initial = size
            return size <= SQUARED_RESIDUAL * initial

        found = cocg(solve_K, lambda p: (s - kept.sigma) * self._pencil.mass(p), f, settled, self._steps)
        return None if found is None else found[0]
