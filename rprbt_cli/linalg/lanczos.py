"""The largest singular values of a complex symmetric matrix that is known only by its action."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

NORM_STEPS = 24  # blocks up to this size are spanned whole; for larger ones the norm is an estimate from below
FIRST_LOOK_STEPS = 5  # after these, the largest entry of T is seldom below a third of the norm
MIN_START_OVERLAP = 0.03  # a random vector has less of its due share of a given direction once in a thousand draws


class Lanczos:
    """The recurrence A q̄ⱼ = βⱼ₋₁ qⱼ₋₁ + αⱼ qⱼ + βⱼ qⱼ₊₁ for A = Aᵀ, in each diagonal block of A at once.

    `apply` multiplies by A, and row i belongs to block[i]; without `block`, A is one block. The tridiagonal matrix T of
    α and β has the largest singular values of A, from below. `q` is the newest vector.
    """

    def __init__(
        self, apply: Callable[[NDArray], NDArray], start: NDArray, max_steps: int, block: NDArray | None = None
    ) -> None:
        blocks = 1 if block is None else int(block.max()) + 1
        self._apply = apply
        self._block = block if blocks > 1 else None
        self._T = np.zeros((blocks, max_steps + 1, max_steps + 1), complex)
        self._q_before = np.zeros_like(start)
        self._beta = np.zeros(blocks)
        self.q, _ = self._normalised(start)
        self.steps = 0

    @property
    def T(self) -> NDArray:
        """The tridiagonal matrices so far, shaped (blocks, steps + 1, steps)."""
        return self._T[:, : self.steps + 1, : self.steps]

    def step(self) -> None:
        """Multiply by A once, which adds a column to T."""
        w = self._apply(self.q.conj()) - self._by_row(self._beta) * self._q_before
        alpha = self._inner(self.q, w)
        w -= self._by_row(alpha) * self.q
        self._q_before = self.q
        self.q, self._beta = self._normalised(w)
        j = self.steps
        self._T[:, j, j] = alpha
        self._T[:, j + 1, j] = self._T[:, j, j + 1] = self._beta
        self.steps += 1

    def norms(self) -> NDArray:
        """Return ‖T‖₂ for each block, or infinity where the products were not finite."""
        finite = np.isfinite(self.T).all(axis=(1, 2))
        norms = np.full(len(finite), np.inf)
        norms[finite] = np.linalg.svd(self.T[finite], compute_uv=False)[:, 0]
        return norms

    def _inner(self, x: NDArray, y: NDArray) -> NDArray:
        """Return xᴴy in each block."""
        if self._block is None:
            return np.array([np.vdot(x, y)])
        terms = x.conj() * y
        return np.bincount(self._block, terms.real) + 1j * np.bincount(self._block, terms.imag)

    def _normalised(self, x: NDArray) -> tuple[NDArray, NDArray]:
        """Return x with length 1 in each block where it is not zero, and the lengths that it had."""
        squares = self._inner(x, x).real if self._block is None else np.bincount(self._block, np.abs(x) ** 2)
        length = np.sqrt(squares)
        return x / self._by_row(np.where(length > 0, length, 1)), length

    def _by_row(self, by_block: NDArray) -> NDArray:
        return by_block if self._block is None else by_block[self._block]


def block_norms(
    apply: Callable[[NDArray], NDArray], block: NDArray, steps: int = NORM_STEPS, negligible: float = 0.0
) -> NDArray:
    """Return ‖A_k‖₂ for each block k of A = Aᵀ, by Lanczos from a seeded random vector.

    It stops early if every block is still below `negligible` after a few steps, by when a norm several times that
    would have shown.
    """
    steps = min(steps, np.bincount(block).max())
    draw = np.random.default_rng(1)
    start = draw.standard_normal(len(block)) + 1j * draw.standard_normal(len(block))
    lanczos = Lanczos(apply, start, steps, block)
    while lanczos.steps < steps:
        lanczos.step()
        if lanczos.steps == FIRST_LOOK_STEPS and 3 * np.abs(lanczos.T).max() < negligible:
            break
    return lanczos.norms()


def lanczos_bound_factor(size: int, steps: int) -> float:
    """Return the factor by which the norm of a matrix of this size can lie above its estimate after so many steps.

    Were it larger, the Chebyshev polynomial of that degree would have drawn it out of any start with MIN_START_OVERLAP.
    """
    degree = max(steps - 1, 0.5)
    return float(np.cosh(np.log(2 * np.sqrt(size) / MIN_START_OVERLAP) / degree))
