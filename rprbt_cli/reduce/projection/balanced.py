"""Steps 3 to 7 of Algorithms 1 and 2: balance a system with one Riccati solution Q Qᵀ, and truncate it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.linalg.lu import Solve
from rprbt_cli.linalg.tall import Blocks, combine, inner, width
from rprbt_cli.linalg.threads import by_columns
from rprbt_cli.mna.dynamics import DescriptorStates
from rprbt_cli.model.reduced import ReducedModel
from rprbt_cli.riccati.equation import Dynamics
from rprbt_cli.verify.original import ExpansionPoint

WEAKEST = 1e-13  # Hankel values below this share of the largest are round-off
SETTLED_CHANGE = 1e-2  # a round gains a digit, so a value that moves by less is within a thousandth of its limit
W_ENTRIES_AT_ONCE = 2**22  # 32 MB; the whole of W may be as large as Q


def _columns_at_once(rows: int) -> int:
    """Return how many columns of a dense matrix with `rows` rows to hold in memory at a time.

    It is at least four, as each set of columns costs a pass over the large factor of the Riccati solution.
    """
    return max(4, W_ENTRIES_AT_ONCE // max(1, rows))


def hankel(dynamics: Dynamics, Q: Blocks) -> tuple[NDArray, NDArray]:
    """Return the eigenvalues Σ and eigenvectors U of QᵀE Q. The magnitudes |Σ| are the Hankel values of (16).

    Q Qᵀ is the Riccati solution, with Q given in blocks of columns, and E is the matrix of sE − A in `dynamics`. Σ is a
    vector with signs, sorted by falling magnitude. Values at the level of round-off are dropped, with their vectors.
    """
    gram = np.zeros((width(Q), width(Q)))
    first = 0  # the first block of the batch
    start = 0  # and its first column
    for last in range(1, len(Q) + 1):
        end = start + width(Q[first:last])
        if last == len(Q) or end - start >= _columns_at_once(len(Q[0])):
            EQ = dynamics.mass(np.concatenate([Z.T for Z in Q[first:last]]).T)
            gram[:end, start:end] = inner(Q[:last], EQ)
            del EQ  # it may be large
            first = last
            start = end
    sigma, U = np.linalg.eigh(gram, UPLO="U")
    order = np.argsort(-abs(sigma), kind="stable")
    order = order[abs(sigma[order]) > WEAKEST * abs(sigma).max(initial=0)]
    return sigma[order], U[:, order]


def settled_count(before: NDArray, now: NDArray) -> float:
    """Count the leading Hankel values that changed by at most SETTLED_CHANGE of themselves from `before` to `now`.

    The two arrays, largest first, are from successive rounds of the Riccati solver. The count ends at the first value
    that changed by more, and is infinite if none did.
    """
    before = np.pad(before, (0, len(now)))[: len(now)]
    moved = np.flatnonzero(abs(now - before) > SETTLED_CHANGE * now)
    return float(moved[0]) if len(moved) else np.inf


@dataclass(frozen=True)
class Transformation:
    """The basis W = Q T that balances `system`, kept as its two factors.

    Q Qᵀ is the Riccati solution, E is the matrix of sE − A, and QᵀE Q = U Σ Uᵀ. With T = U |Σ|^−½, WᵀE W = sign Σ.
    `Sigma` holds all of Σ, whose magnitudes are the Hankel values. T may hold only the leading columns.
    """

    system: Dynamics
    Q: Blocks
    T: NDArray
    Sigma: NDArray

    @property
    def S(self) -> NDArray:
        """The diagonal of WᵀE W, which is ±1 for each column of T."""
        return np.sign(self.Sigma[: self.T.shape[1]])


class BalancedProjection:
    """RPRBT's models of every order, made by truncating a small `model` in the basis that `balancing` gives.

    The weak states, those with the smallest Hankel values, are residualised: they lose their dynamics but keep their
    effect at one frequency.
    """

    by_structure = False

    def __init__(self, model: ReducedModel, balancing: Transformation) -> None:
        W = np.hstack([np.zeros((model.order, 0)), *balancing.Q]) @ balancing.T
        self.largest = W.shape[1]
        weak = np.linalg.qr(model.S[:, None] * W, mode="complete")[0][:, self.largest :]  # Wᵀ S weak = 0
        energy, U = np.linalg.eigh(weak.T * model.S @ weak)
        weak = weak @ U / np.sqrt(abs(energy))
        self._model = model.in_basis(np.hstack([W, weak]), np.concatenate([balancing.S, np.sign(energy)]))

    def models(self, order: int) -> Iterator[ReducedModel]:
        """Yield up to two models with the `order` strongest states.

        The first matches the full model at DC, and is skipped if that is singular. The second matches it at the real
        expansion point s = σ.
        """
        with suppress(np.linalg.LinAlgError):
            yield self._model.residualised_at_dc(order)
        yield self._model.residualised_at_sigma(order)


class BalancedCircuit:
    """RPRBT's models of every order, the paper's (18) and (32), made by projecting the full circuit.

    The basis is the leading columns of the balancing transformation W. `points` are solutions of the circuit at real
    frequencies, the first at s = 0. Projecting the expansion about one residualises every other state, so the model is
    exact there. A second point serves a network whose slowest poles are too slow for the first. Without `points` the
    other states are dropped, as in the paper, and the model is stored as an expansion about s = `sigma`.
    """

    by_structure = False

    def __init__(self, balancing: Transformation, points: list[ExpansionPoint], sigma: float) -> None:
        system = balancing.system
        self.largest = balancing.T.shape[1]
        self._dynamics = system
        self._Q = [np.zeros((len(system.sign), 0)), *balancing.Q]
        self._T = balancing.T
        self._S = balancing.S
        self._sigma = sigma
        self._expansions = [self._expansion(point) for point in points]
        if not points:
            self._A = self._projected(system.multiply)
            self._b = self._T.T @ inner(self._Q, system.b)

    def models(self, order: int) -> Iterator[ReducedModel]:
        """Yield a model with `order` states for each of the `points`, which is exact at that point.

        Without points, yield the one model that simply drops the other states, unless it is singular.
        """
        for expansion in self._expansions:
            yield expansion.residualised_at_sigma(order)
        if not self._expansions:
            S = self._S[:order]
            A = self._A[:order, :order]
            b = self._b[:order]
            with suppress(np.linalg.LinAlgError):
                yield ReducedModel.from_state_space(S, A, b, self._sigma, self._dynamics.laurent)

    def _expansion(self, point: ExpansionPoint) -> ReducedModel:
        """Project the circuit on all columns of W, as an expansion about the real frequency σ of `point`.

        The model has M = WᵀE (σE − A)⁻¹E W and g = WᵀE x(σ), where sE − A is the circuit's pencil and x(σ) holds its
        states at s = σ for a unit input at each port.
        """
        mass = self._dynamics.mass
        solve = self._dynamics.factor(point.sigma)
        stored = self._dynamics.stored if isinstance(self._dynamics, DescriptorStates) else mass
        M = self._projected(lambda W: mass(solve(mass(W))))
        g = self._T.T @ inner(self._Q, stored(point.states))
        return ReducedModel(self._S, M, g, point.G, point.sigma, self._dynamics.laurent)

    def _projected(self, operator: Solve) -> NDArray:
        """Return the matrix Wᵀ operator(W) of a symmetric linear operator, forming a few columns of W at a time.

        Entries (i, j) and (j, i) are both taken from whichever of the two columns has the smaller norm, since that
        carries less round-off.
        """
        T = self._T
        step = _columns_at_once(len(self._Q[0]))
        M = np.zeros((T.shape[1],) * 2)
        for start in range(0, len(M), step):
            span = slice(start, start + step)
            M[:, span] = T.T @ inner(self._Q, by_columns(operator, combine(self._Q, T[:, span]), together=True))
        rank = np.argsort(np.argsort(np.linalg.norm(M, axis=0)))
        return np.where(rank < rank[:, None], M, M.T)
