"""A growing set of orthonormal vectors, stored by tiles of rows.

Far from the ports a solution has died away or is smooth, so a tile there has a low rank however many vectors there
are. Such a tile keeps an orthonormal frame Q of its own, and of each vector only the coordinates in that frame. The
frames change no inner product, so all work is done on coordinates. Vectors are the rows of the arrays here.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.linalg.tall import principal
from rprbt_cli.linalg.threads import each

LEAST_ROWS = 4096  # of a tile; smaller ones cost more in calls than they save
MOST_TILES = 64  # and so do more
LOW_RANK = 12  # a tile of higher rank is stored in full, as keeping its frame would cost more than it saves
NOT_STORED = 1e-15  # of a tile's share of a vector, or a tenth of this beside a unit vector


class Span:
    """V, with V Vᵀ = I. Coordinates are valid until the next call of `hold`."""

    def __init__(self, length: int) -> None:
        step = max(LEAST_ROWS, -(-length // MOST_TILES))
        tiled = length > 4 * step
        starts = range(0, length, step) if tiled else range(1)
        self._tiles = [_Tile(slice(start, stop), framed=tiled) for start, stop in pairwise([*starts, length])]
        self.length = length
        self.count = 0

    @property
    def bytes(self) -> int:
        return sum(tile.V.nbytes + (0 if tile.Q is None else tile.Q.nbytes) for tile in self._tiles)

    def hold(self, part: Callable[[slice], NDArray]) -> NDArray:
        """Return the coordinates of vectors, given their `part` in any rows. The frames grow to hold them."""
        return np.hstack(list(self._each(lambda tile, _: tile.hold(part(tile.rows), self.count))))

    def coordinates(self, x: NDArray) -> NDArray:
        """Return the coordinates of as much of x as the frames hold, which is all that V can see of it."""
        return np.hstack([x[:, tile.rows] if tile.Q is None else x[:, tile.rows] @ tile.Q.T for tile in self._tiles])

    def expand(self, z: NDArray, out: NDArray) -> None:
        """Write into `out` the vectors with the coordinates z."""
        for tile, place in self._places():
            if tile.Q is None:
                out[:, tile.rows] = z[:, place]
            else:
                np.einsum("kj,jn->kn", z[:, place], tile.Q, out=out[:, tile.rows])

    def vectors(self, which: slice) -> NDArray:
        """Return the coordinates of V[which]."""
        return np.hstack([tile.V[: self.count][which] for tile in self._tiles])

    def inner(self, z: NDArray, count: int) -> NDArray:
        """Return z V[:count]ᵀ."""
        return sum(self._each(lambda tile, place: z[:, place] @ tile.V[:count].T), np.zeros((len(z), count)))

    def remove(self, z: NDArray) -> NDArray:
        """Subtract from z, in place, its projection c V on the span, and return c."""
        c = self.inner(z, self.count)

        def subtract(tile: "_Tile", place: slice) -> NDArray:
            return np.subtract(z[:, place], c @ tile.V[: self.count], out=z[:, place])

        list(self._each(subtract))
        return c

    def append(self, z: NDArray) -> None:
        """Add vectors that are orthonormal, and orthogonal to the span."""
        for tile, place in self._places():
            tile.append(z[:, place], self.count)
        self.count += len(z)

    def rotate(self, first: int, T: NDArray) -> None:
        """Replace V[first:] by Tᵀ V[first:], for a T with orthonormal columns."""
        for tile in self._tiles:
            tile.rotate(first, self.count, T)
        self.count = first + T.shape[1]

    def _places(self) -> list[tuple["_Tile", slice]]:
        """Return each tile with the place of its coordinates among all."""
        ends = np.cumsum([0, *(tile.V.shape[1] for tile in self._tiles)]).tolist()
        return [(tile, slice(*span)) for tile, span in zip(self._tiles, pairwise(ends), strict=True)]

    def _each(self, task: Callable[["_Tile", slice], NDArray]) -> Iterator[NDArray]:
        return each(lambda pair: task(*pair), self._places(), self.length // len(self._tiles), 0)


class _Tile:
    """Some rows of the vectors: V Q, or V itself once there is no Q. V has room for more vectors than it holds."""

    def __init__(self, rows: slice, framed: bool) -> None:
        self.rows = rows
        length = rows.stop - rows.start
        self.Q = np.zeros((0, length)) if framed else None
        self.V = np.zeros((0, 0 if framed else length))

    def hold(self, x: NDArray, count: int) -> NDArray:
        """Return the coordinates of x, after growing the frame to hold it, or giving the frame up."""
        if self.Q is None:
            return x
        size = float(np.linalg.norm(x))
        floor = NOT_STORED * (size + 0.1)
        if size <= floor:
            return np.zeros((len(x), len(self.Q)))
        new = _beyond(self.Q, x, floor) if len(x) <= LOW_RANK else x
        if len(self.Q) + len(new) > LOW_RANK:
            self.V = self.V[:count] @ self.Q
            self.Q = None
            return x
        if len(new):
            new = np.linalg.qr(np.vstack([self.Q, new]).T)[0].T[len(self.Q) :]
            self.V = np.pad(self.V, ((0, 0), (0, len(new))))
            self.Q = np.vstack([self.Q, new])
        return x @ self.Q.T

    def append(self, z: NDArray, count: int) -> None:
        end = count + len(z)
        if end > len(self.V):
            old = self.V
            self.V = np.zeros((end + end // 16, z.shape[1]))
            self.V[:count] = old[:count]
        self.V[count:end] = z

    def rotate(self, first: int, count: int, T: NDArray) -> None:
        self.V[first : first + T.shape[1]] = T.T @ self.V[first:count]


def _beyond(Q: NDArray, x: NDArray, floor: float) -> NDArray:
    """Return the directions in which x leaves the span of Q by more than `floor`."""
    for _ in range(2):
        x = x - np.dot(x @ Q.T, Q)
        if np.linalg.norm(x) <= floor:
            return x[:0]
    sigma, U = principal(x.T)
    return (U[:, sigma > floor] / sigma[sigma > floor]).T @ x
