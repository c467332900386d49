"""Checked solves with sE − A: a fast factorisation first, and one with pivoting when its residual is poor."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from threading import Lock
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.linalg import memory
from rprbt_cli.linalg.backends import COMPLEX_BYTES, REAL_BYTES, Backend, Banded, Diagonal, Supernodal, choose_backend
from rprbt_cli.linalg.chain import Chain
from rprbt_cli.linalg.cocg import column_dots
from rprbt_cli.linalg.dense import Dense
from rprbt_cli.linalg.lu import Solve
from rprbt_cli.linalg.pencil import Pencil
from rprbt_cli.linalg.pivoted import pivoted_factor
from rprbt_cli.linalg.recycled import Recycled
from rprbt_cli.linalg.threads import by_columns, each

Result = TypeVar("Result")

POWER_ERROR = 1e-10  # the relative error allowed in the power that a solution draws
STALLED_POWER_ERROR = 1e-8  # once refinement gains no more, as on a line of ten million sections
SMALL_PENCIL = 400  # unknowns
PIVOTED_FROM_SPREAD = 1e7  # a small pencil whose admittances spread this far is always solved with pivoting


class ShiftedSolver:
    """Solves (sE − A) x = f at any shift. Calls at different complex shifts may run on different threads.

    `columns` is about how many each factorisation will solve, if that is known.
    """

    def __init__(self, pencil: Pencil, columns: int | None = None) -> None:
        self.pencil = pencil
        self._columns = columns
        self._lock = Lock()

    @cached_property
    def backend(self) -> Backend:
        """The fastest factorisation that suits the pencil."""
        memory.require(150 * self.pencil.size, "ordering the equations")
        if diagonals := self.pencil.diagonals():
            return Diagonal(*diagonals)
        backend = Dense.of(self.pencil) or Chain.of(self.pencil) or choose_backend(*self.pencil.matrices())
        if isinstance(backend, Supernodal) and self._columns:
            return Recycled.of(self.pencil, backend, self._columns) or backend
        return backend

    @property
    def narrow(self) -> bool:
        """Whether the factors are so thin that a solve costs as little as a product."""
        return isinstance(self.backend, Banded | Chain | Diagonal)

    def by_columns(self, function: Solve, f: NDArray) -> NDArray:
        """Apply a function that solves, to as many columns at a time as suits the factorisation."""
        return by_columns(function, f, together=self.pencil.size > SMALL_PENCIL and not self.narrow)

    def across(self, task: Callable[[float], Result], shifts: Sequence[float], ports: int) -> Iterator[Result]:
        """Yield task(shift) in order, for tasks that each factor once and solve for every port."""
        n = self.pencil.size
        bytes_each = 0.0
        if n > SMALL_PENCIL:
            bytes_each = COMPLEX_BYTES * self.backend.entries + 16 * n * (2 * ports + 6)
        return each(task, shifts, n, bytes_each)

    def factor(self, s: complex) -> Solve:
        """Return a function from f, shaped (n, k) and real if s is, to x."""
        s = s if s.imag else s.real
        if not self.pencil.size:
            return lambda f: f.astype(_number_type(s))
        if self._is_small_and_stiff(abs(s)):
            return pivoted_factor(self.pencil, s)
        with self._lock:
            backend = self.backend
        entry_bytes = COMPLEX_BYTES if s.imag else REAL_BYTES
        memory.require(backend.entries * entry_bytes, "a sparse factorisation")
        try:
            fast = backend.factor(s)
        except RuntimeError:
            return pivoted_factor(self.pencil, s)
        if isinstance(backend, Diagonal):
            return fast
        return partial(self.by_columns, _CheckedSolve(self.pencil, s, fast))

    def _is_small_and_stiff(self, omega: float) -> bool:
        if self.pencil.size > SMALL_PENCIL:
            return False
        siemens = self.pencil.admittances(omega).value
        return len(siemens) > 0 and siemens.max() / siemens.min() > PIVOTED_FROM_SPREAD


class _CheckedSolve:
    """Accepts x once xᵀ(f − K x), the first-order error in the power xᵀf, is negligible, refining until it is.

    If refinement stalls, this and all later calls use a factor with pivoting.
    """

    def __init__(self, pencil: Pencil, s: complex, fast: Solve) -> None:
        self._pencil = pencil
        self._s = s
        self._fast = fast
        self._times_K = pencil.at(s)
        self._pivoted: Solve | None = None

    def __call__(self, f: NDArray) -> NDArray:
        if self._pivoted is not None:
            return self._pivoted(f)
        if not f.size:
            return f
        x = self._fast(f.astype(_number_type(self._s), copy=False))
        previous = np.inf
        while True:
            r = self._times_K(x)
            np.subtract(f, r, out=r)
            error = _power_error(x, r, f)
            stalled = not error < previous / 4
            if error <= (STALLED_POWER_ERROR if stalled else POWER_ERROR):
                return x
            if stalled:
                self._pivoted = pivoted_factor(self._pencil, self._s)
                return self._pivoted(f)
            x += self._fast(r)
            previous = error


def _number_type(s: complex) -> type:
    return complex if s.imag else float


def _power_error(x: NDArray, r: NDArray, f: NDArray) -> float:
    """Return the largest |xᵀr| over |x|ᵀ|f|, or over the cheaper |xᵀf| if that shows it to be small."""
    tiny = np.finfo(float).tiny
    error = abs(column_dots(x, r))
    quick = float((error / (abs(column_dots(x, f)) + tiny)).max())
    if quick <= POWER_ERROR:
        return quick
    return float((error / (column_dots(abs(x), abs(f)) + tiny)).max())
