"""Shifts for the ADI-type solvers: the paper's Ritz values (Algorithm 4), and adaptive ones."""

from collections import deque
from collections.abc import Callable, Iterable
from itertools import cycle

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.errors import Breakdown
from rprbt_cli.linalg import memory
from rprbt_cli.linalg.tall import width
from rprbt_cli.riccati.equation import Equation, Iterate, resonant
from rprbt_cli.riccati.leja import LejaPoints
from rprbt_cli.support.settings import Fraction, Progress, silent

NEARLY_REAL = 1e-2  # a pair this near the real axis is taken as real; its two halves would be nearly dependent
ESTIMATE_DAMPING = 1e-4  # a shift serves the modes within its damping, and an estimate may miss its mode by this
SINGLE_FROM = 2**20  # a larger Arnoldi basis is held in single precision, which is plenty for a shift
RECENT_COLUMNS = 12  # the fewest recent columns on which an adaptive shift is chosen


class Shifts:
    """Hands out the shifts of one run, in real or conjugate pairs, none of which overruns `steps`.

    The kinds `sml` and `lrg` are cycles of Ritz values. Adaptive shifts begin with those given as `first`, go on with
    the Leja points while their error is above `leja_goal`, and are otherwise chosen from the residual.
    """

    def __init__(
        self,
        equation: Equation,
        kind: str,
        count: int,
        steps: int,
        progress: Progress = silent,
        first: Iterable[complex] = (),
        eigenvalues: NDArray | None = None,
    ) -> None:
        self.equation = equation
        self.steps = steps
        self._first = deque(first)
        self._cycle = None if kind == "adaptive" else cycle(ritz_shifts(equation, count, kind == "sml", progress))
        self._leja = LejaPoints(np.zeros(0, complex) if eigenvalues is None else eigenvalues)
        self._real = not resonant(equation.dynamics)  # an RC or RL network has real poles
        self._leja_goal = np.inf

    def aim_at(self, leja_goal: float) -> None:
        """Hand out Leja points until their error is down to this."""
        self._leja_goal = leja_goal

    @property
    def leja_error(self) -> float:
        """The largest error that the shifts so far leave in a known mode of the Hamiltonian."""
        return self._leja.error

    @property
    def planned(self) -> bool:
        """Whether shifts remain that are due whatever the residual."""
        return bool(self._first) or self._leja.error > self._leja_goal

    def __call__(self, now: Iterate) -> complex:
        """Return the next shift."""
        if self._first:
            shift = self._first.popleft()
        elif self.planned:
            shift = self._leja.worst_mode()
        elif self._cycle:
            shift = _damped(next(self._cycle))
        else:
            shift = _damped(residual_shift(self.equation, now))
        if self._real or abs(shift.imag) < NEARLY_REAL * abs(shift) or now.steps + 1 == self.steps:
            shift = -abs(shift)
        self._leja.record(shift)
        return shift


def _damped(shift: complex) -> complex:
    """Return an estimated eigenvalue in the upper left quadrant, and no nearer to the axis than it can be trusted."""
    return complex(-max(abs(shift.real), ESTIMATE_DAMPING * abs(shift)), abs(shift.imag))


def residual_shift(equation: Equation, now: Iterate) -> complex:
    """Return the stable eigenvalue of the projected residual Hamiltonian whose mode would change X the most.

    On an energy-orthonormal basis U of recent columns, H = [[Fᵀ, C Cᵀ], [−R Rᵀ, −F]] with F = E⁻¹(A + K Cᵀ). An
    eigenvector [p; q] adds q qᴴ / qᴴp to X.
    """
    dynamics = equation.dynamics
    columns = max(RECENT_COLUMNS, 2 * now.R.shape[1])
    blocks: list[NDArray] = []
    for block in reversed(now.recent):
        if width(blocks) < columns:
            blocks.append(block)
    if not blocks:
        blocks.append(dynamics.solve_E(now.R))
        blocks.append(dynamics.solve_E(dynamics.multiply(blocks[0])))
    U = np.hstack(blocks)
    U = U @ orthonormaliser(U.T @ (dynamics.sign * dynamics.mass(U)))
    left = dynamics.sign * U
    C = U.T @ equation.C
    R = left.T @ now.R
    F = left.T @ dynamics.multiply(U) + (left.T @ now.K) @ C.T
    values, vectors = np.linalg.eig(np.block([[F.T, C @ C.T], [-R @ R.T, -F]]))
    p, q = np.split(vectors, 2)
    gain = (abs(q) ** 2).sum(axis=0) / np.maximum(abs((q.conj() * p).sum(axis=0)), 1e-300)
    usable = np.flatnonzero((values.real <= 0) & (values != 0))
    if not len(usable):
        raise Breakdown("no stable shift was found")
    return complex(values[usable[np.argmax(gain[usable])]])


def orthonormaliser(gram: NDArray, floor: float = 1e-12) -> NDArray:
    """Return T with Tᵀ·gram·T = I, leaving out directions that depend on the others."""
    size = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(gram / size / size[:, None])
    return vectors[:, values > floor] / np.sqrt(values[values > floor]) / size[:, None]


def ritz_shifts(equation: Equation, count: int, smallest: bool, progress: Progress = silent) -> list[complex]:
    """Algorithm 4: return about `count` shifts, one for each conjugate pair, from 2·count Arnoldi steps on (ℋ, ℰ).

    ℋ = diag(A, −A) − [B; C][Cᵀ, −Bᵀ] and ℰ = diag(E, E). The paper's `sml` (Algorithm 4) takes the reciprocals of
    the stable Ritz values of ℋ⁻¹ℰ, and `lrg` the stable Ritz values of ℰ⁻¹ℋ. A vector [x; y] is held as two columns.
    """
    dynamics = equation.dynamics
    B = equation.B
    C = equation.C
    flip = np.array([1.0, -1.0])

    def coupling(z: NDArray) -> NDArray:
        return C.T @ z[:, 0] - B.T @ z[:, 1]

    def forward(z: NDArray) -> NDArray:
        u = coupling(z)
        return dynamics.solve_E(dynamics.multiply(z) * flip - np.column_stack([B @ u, C @ u]))

    def first() -> NDArray:
        return dynamics.solve_E(np.array([B.sum(axis=1) + B[:, 0] / 2, C[:, -1] / 3]).T)

    if smallest:
        solve = dynamics.factor(0.0)
        P = solve(B)
        Q = P if C is B else solve(C)
        core = np.eye(B.shape[1]) + C.T @ P + B.T @ Q

        def backward(z: NDArray) -> NDArray:
            z = solve(dynamics.mass(z))
            z[:, 0] *= -1
            u = np.linalg.solve(core, coupling(z))
            z[:, 0] -= np.dot(P, u)
            z[:, 1] += np.dot(Q, u)
            return z

        values = _arnoldi(backward, first(), dynamics.scale, 2 * count, progress)
        values = 1 / values[values != 0]
    else:
        values = _arnoldi(forward, first(), dynamics.scale, 2 * count, progress)
    stable = values[(values.real < 0) & (values.imag >= 0)]
    if not len(stable):
        raise Breakdown("the Hamiltonian has no stable Ritz value; use --shifts adaptive")
    return [complex(value) for value in stable[np.argsort(-abs(stable))]]


def _arnoldi(
    apply: Callable[[NDArray], NDArray], z: NDArray, scale: NDArray | float, steps: int, progress: Progress
) -> NDArray:
    """Return the Ritz values after `steps` steps from z, orthogonalising twice with rows weighted by `scale`."""
    steps = min(steps, z.size)
    shape = z.shape
    precision = np.dtype(np.float32 if z.size * steps > SINGLE_FROM else np.float64)
    memory.require(z.size * (precision.itemsize * steps + 40), "finding the shifts")
    V = np.empty((steps, z.size), precision)
    H = np.zeros((steps + 1, steps))
    weight = None if isinstance(scale, float) else np.tile((scale[:, 0] / scale.max()) ** 2, 2).astype(precision)

    def weighted(w: NDArray) -> NDArray:
        return w if weight is None else w * weight

    def unit_vector(z: NDArray) -> tuple[NDArray, float]:
        """Return z/‖z‖ in the basis's precision, and ‖z‖. It divides first, as single precision has little range."""
        length = float(np.linalg.norm(z))
        return np.divide(z.ravel(order="F"), length, out=np.empty(z.size, precision), casting="same_kind"), length

    w, _ = unit_vector(z)
    del z
    size = float(np.sqrt(w @ weighted(w)))
    for j in range(steps):
        progress("riccati", Fraction("finding the shifts", j / steps))
        np.divide(w, size, out=V[j])
        w, length = unit_vector(apply(V[j].astype(float).reshape(shape, order="F")))
        for _ in range(2):
            h = V[: j + 1] @ weighted(w)
            w -= h @ V[: j + 1]
            H[: j + 1, j] += length * h.astype(float)
        size = float(np.sqrt(w @ weighted(w)))
        H[j + 1, j] = length * size
        if H[j + 1, j] <= 1e-13 * abs(H[:, j]).max():  # the Krylov space is invariant
            break
    return np.linalg.eigvals(H[: j + 1, : j + 1]).astype(complex)
