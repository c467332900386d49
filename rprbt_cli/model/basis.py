"""The orthonormal basis that greedy rational Krylov grows from solutions."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.linalg.span import Span
from rprbt_cli.linalg.tall import principal

SOLUTION_NOISE = 1e-14  # of a solution: a weaker direction is round-off
NOISY_DIRECTION = 1e-8  # of a solution: scaling up a weaker one magnifies its round-off until it breaks the constraints


class KrylovBasis:
    """Real orthonormal vectors of `length` entries, which are zero outside `rows`. Vectors are the rows of arrays.

    If the vectors must lie in a subspace, `constrain` projects columns onto it. The basis remembers which of its
    vectors `take_new` has handed out, so that a projection can be bordered and need not be done again.
    """

    def __init__(
        self, length: int, rows: slice | None = None, constrain: Callable[[NDArray], NDArray] | None = None
    ) -> None:
        self.rows = rows or slice(0, length)
        self._length = length
        self._constrain = constrain
        self._span = Span(self.rows.stop - self.rows.start)
        self._taken = 0
        self._coefficients: list[NDArray] = []  # of the solutions, in the vectors that are not yet taken

    @staticmethod
    def identity(length: int) -> "KrylovBasis":
        """Return the basis of all unit vectors."""
        basis = KrylovBasis(length)
        unit_vectors = np.eye(length)
        basis._span.append(basis._span.hold(lambda rows: unit_vectors[:, rows]))
        return basis

    @property
    def count(self) -> int:
        return self._span.count

    @property
    def new_count(self) -> int:
        """The number of vectors that `take_new` has not handed out."""
        return self.count - self._taken

    @property
    def bytes(self) -> int:
        return self._span.bytes

    def extend(self, solutions: Callable[[slice], NDArray], threshold: float) -> NDArray:
        """Add the directions in which some vectors leave the span by more than `threshold`.

        `solutions` gives any run of their entries, counted from the start of `rows`, so that they need never be held
        whole. Return, for each vector, the square of what lay outside the span.
        """
        x = self._span.hold(solutions)
        size = float(np.linalg.norm(x))
        within = self._span.remove(x)
        sigma, V = principal(x.T)
        new = sigma > max(threshold, SOLUTION_NOISE * size)
        if new.any():
            noisy = sigma[new].min() < NOISY_DIRECTION * max(size, 1)
            self._span.append(self._reorthogonalised((V[:, new] / sigma[new]).T @ x, noisy))
        self._coefficients.append(np.hstack([within, V * sigma])[:, self._taken : self.count])
        return V**2 @ sigma**2

    def compress(self, threshold: float) -> None:
        """Replace the vectors that are not yet taken by the solutions' singular vectors above `threshold`.

        Adding solutions one by one admits many more. Earlier vectors stay, so slow states are not mixed into fast ones.
        """
        if not self.new_count:
            return
        padded = [np.pad(c, ((0, 0), (0, self.new_count - c.shape[1]))) for c in self._coefficients]
        sigma, U = principal(np.vstack(padded))
        kept = sigma > threshold
        self._span.rotate(self._taken, U[:, kept])
        self._coefficients = [np.diag(sigma[kept])]

    def take_new(self, at_once: int) -> Iterator[NDArray]:
        """Yield the vectors that were added since the last call, `at_once` at a time."""
        starts = range(self._taken, self.count, at_once)
        self._taken = self.count
        self._coefficients = []
        for start in starts:
            yield self._expanded(self._span.vectors(slice(start, start + at_once)))

    def inner(self, x: NDArray, count: int) -> NDArray:
        """Return the products of the first `count` vectors with the rows of x, shaped (count, len(x))."""
        return self._span.inner(self._span.coordinates(x[:, self.rows]), count).T

    def _expanded(self, coordinates: NDArray) -> NDArray:
        """Return in full the vectors that the span stores by these coordinates."""
        x = np.zeros((len(coordinates), self._length))
        self._span.expand(coordinates, x[:, self.rows])
        return x

    def _constrained(self, coordinates: NDArray) -> NDArray:
        """Return the coordinates of these vectors after projecting them onto the allowed subspace."""
        if self._constrain is None:
            return coordinates
        x = self._constrain(self._expanded(coordinates).T)[self.rows]
        return self._span.hold(lambda rows: x[rows].T)

    def _reorthogonalised(self, U: NDArray, noisy: bool) -> NDArray:
        """Orthonormalise U again, without the round-off that scaling up a small remainder magnified."""
        for _ in range(3):  # twice is enough, unless a direction turns out to be noise
            if noisy:
                U = self._constrained(U)
            self._span.remove(U)
            gram = U @ U.T
            values, vectors = np.linalg.eigh(gram)
            if values.min(initial=1) > 0.5:  # triangular, so that a weak direction is not mixed into a strong one
                return np.linalg.inv(np.linalg.cholesky(gram)) @ U
            genuine = values > 0.01  # a direction that lost nine tenths of its length was round-off
            if not genuine.any():
                break
            U = (vectors[:, genuine] / np.sqrt(values[genuine])).T @ U
        return U[:0]
