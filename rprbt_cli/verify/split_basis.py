"""The projection of a network at its ports, on a basis that keeps capacitive and inductive states apart."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.linalg import memory
from rprbt_cli.model.basis import KrylovBasis
from rprbt_cli.model.modal import NUMBERS_AT_ONCE
from rprbt_cli.model.reduced import ReducedModel
from rprbt_cli.verify.original import Original

SKETCH_ROWS = 96  # of Θ; they give a norm to some 10%, which is enough to find its peaks
SIDE_SIGNS = 1.0, -1.0  # of the capacitive and of the inductive side
MOST_VECTORS_AT_ONCE = 64  # more make no product faster
ONE_VECTOR_FROM = 2**21  # states from which one vector at a time is all that memory should hold

WeightedStates = tuple[NDArray, NDArray]
"""The states for a unit input at each port, and a matrix W that weights those inputs."""


@dataclass(frozen=True)
class Projected:
    """A model projected on a basis V, and what is needed to estimate its residual in the full circuit cheaply.

    The circuit's states ξ obey (S + (s − σ) M) ξ = g, as in `ReducedModel`. The fields `MV`, `SV` and `g` are Θ M V,
    Θ S V and Θ g of the full circuit, where Θ is a random matrix of few rows that roughly keeps norms.
    """

    model: ReducedModel
    MV: NDArray
    SV: NDArray
    g: NDArray


class SplitBasis:
    """A growing projection basis V = diag(V_C, V_L), with a capacitive and an inductive *side*, as in SPRIM.

    The circuit's states ξ obey (S + (s − σ) M) ξ = g, with S = +1 on the capacitive side and −1 on the inductive. V is
    orthonormal in stored energy. The congruence Vᵀ M V is then again a network of positive C, L and R and ideal
    transformers, so it is passive and reciprocal whatever V holds. Each vector costs a solve, which is put off until
    the model is asked for.
    """

    def __init__(self, original: Original) -> None:
        states = original.states
        length, ports = states.b.shape
        point, self._resolvent = original.expansion_point()
        self._g = states.sign * point.states
        constrain = states.project if states.constrained else None
        self._sides = (
            KrylovBasis(length, slice(0, states.capacitive), constrain),
            KrylovBasis(length, slice(states.capacitive, length), constrain),
        )
        self._random_signs = np.random.default_rng(0).integers(0, 2, length, np.int8) * np.int8(2) - np.int8(1)
        empty = ReducedModel(np.zeros(0), np.zeros((0, 0)), np.zeros((0, ports)), point.G, point.sigma, states.laurent)
        no_columns = np.zeros((SKETCH_ROWS, 0))
        self._projected = Projected(empty, no_columns, no_columns, self._sketch(self._g.T))

    @property
    def order(self) -> int:
        """The number of vectors on both sides."""
        return sum(side.count for side in self._sides)

    @property
    def bytes(self) -> int:
        """The memory held, in bytes: the vectors, and an estimate for the circuit's LU factors."""
        return sum(side.bytes for side in self._sides) + 4 * self._g.nbytes

    def extend(self, solutions: Sequence[WeightedStates], threshold: float) -> NDArray:
        """Add to the basis what it lacks of some solutions of the circuit. Return the norm of what it lacked of each.

        A solution is a pair: the states for a unit input at each port, and a matrix W that scales those inputs. The
        real and imaginary parts of states·W are used, and a direction is added if its norm outside the basis exceeds
        `threshold`.
        """
        memory.require(2 * sum(states.nbytes for states, _ in solutions), "the projection basis")
        squares = sum(side.extend(partial(_real_vectors, solutions, side.rows), threshold) for side in self._sides)
        return np.sqrt(np.reshape(squares, (len(solutions), -1)).sum(axis=1))

    def compress(self, threshold: float) -> None:
        """Shrink the vectors added since the last `project` to the directions that matter, in place.

        Those are the singular vectors of the solutions that they came from, with singular values above `threshold`.
        """
        for side in self._sides:
            side.compress(threshold)

    def project(self) -> Projected:
        """Project the circuit on the basis, and return the model with the data for estimating its residual.

        Only the vectors added since the last call are worked on: each gives the last model a row and a column.
        """
        old = self._projected
        added = [side.new_count for side in self._sides]
        S = np.append(old.model.S, np.repeat(SIDE_SIGNS, added))
        M = np.pad(old.model.M, (0, sum(added)))
        g = [old.model.g]
        MV = [old.MV]
        SV = [old.SV]
        end = old.model.order
        for sign, side, other in zip(SIDE_SIGNS, self._sides, self._sides[::-1], strict=True):
            for x in side.take_new(self._vectors_at_once()):
                Mx = self._resolvent(x.T).T
                Mx[:, other.rows] *= -1  # M x = S (σS − A)⁻¹S x, and S x = ±x
                start = end
                end += len(x)
                M[:end, start:end] = self._inner(Mx, S[:end])
                g.append(x[:, side.rows] @ self._g[side.rows])
                MV.append(self._sketch(Mx))
                SV.append(sign * self._sketch(x, side.rows))
        model = replace(old.model, S=S, M=np.triu(M) + np.triu(M, 1).T, g=np.vstack(g))
        self._projected = Projected(model, np.hstack(MV), np.hstack(SV), old.g)
        return self._projected

    def _vectors_at_once(self) -> int:
        """Return how many new vectors to project in one batch."""
        length = len(self._g)
        if length > ONE_VECTOR_FROM:
            return 1
        return int(np.clip(NUMBERS_AT_ONCE // max(1, length), 4, MOST_VECTORS_AT_ONCE))

    def _inner(self, x: NDArray, S: NDArray) -> NDArray:
        """Return the inner products of the first len(S) basis vectors with the rows of x, shaped (len(S), len(x)).

        The vectors are in the order of the model's states, and S gives the side of each as +1 or −1.
        """
        result = np.empty((len(S), len(x)))
        for sign, side in zip(SIDE_SIGNS, self._sides, strict=True):
            result[sign == S] = side.inner(x, int(np.count_nonzero(sign == S)))
        return result

    def _sketch(self, x: NDArray, rows: slice = slice(0, None)) -> NDArray:
        """Return Θ xᵀ: each row of x compressed at random to a column of `SKETCH_ROWS` numbers, of about the same norm.

        Entries outside the slice `rows` count as zero. Row j of Θ adds up, with random signs, every entry whose place
        is j modulo `SKETCH_ROWS`.
        """
        x = x[:, rows]
        signs = self._random_signs[rows]
        runs = len(signs) // SKETCH_ROWS
        end = runs * SKETCH_ROWS
        in_runs = x[:, :end].reshape(len(x), runs, SKETCH_ROWS)
        result = np.einsum("kij,ij->jk", in_runs, signs[:end].reshape(runs, SKETCH_ROWS))
        result[: len(signs) - end] += (x[:, end:] * signs[end:]).T
        return np.roll(result, rows.start, axis=0)


def _real_vectors(solutions: Sequence[WeightedStates], side: slice, rows: slice) -> NDArray:
    """Return the solutions as real row vectors: the real and the imaginary part of each column of each states·W.

    Only some entries are returned: `side` selects the capacitive or the inductive states, and `rows` a run within
    those.
    """
    parts = []
    for states, W in solutions:
        x = W.T @ states[side][rows].T
        parts += [x.real, x.imag] if np.iscomplexobj(x) else [x]
    return np.concatenate(parts)
