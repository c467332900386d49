"""Greedy rational Krylov: the one loop that builds a surrogate, for a network's ports and for its sources.

A surrogate is a projection of the circuit on its own solutions at a few frequencies. Each round

1. solves the circuit where the surrogate is most likely to be wrong,
2. measures the surrogate against those solutions, which it has not seen,
3. adds to the basis the solutions that it failed to predict, and projects again.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

PATIENCE = 2  # rounds without gain before a finer basis is tried; after one more, round-off is the limit


class KrylovSample(NamedTuple):
    """One full solve: the response H(jω), and the solution vectors as columns."""

    omega: float
    H: NDArray
    vectors: NDArray


class GreedyKrylov(ABC):
    """The loop and its stopping rule. A subclass says how to solve, how to weigh an error and how to project.

    `error` is the largest in the last round.
    """

    def __init__(self, error: float) -> None:
        self.error = error

    def _converge(self, goal: float, enough: float, first: Iterable[float] = (), max_rounds: float = np.inf) -> None:
        """Run rounds until the error is within `goal`, or stops falling. The first round also solves at `first`.

        A round gains if it halves the best error so far. While the error is above `enough`, it also gains if the basis
        grows, and a finer basis is tried before giving up.
        """
        best = np.inf
        rounds = 0
        without_gain = 0
        while rounds < max_rounds:
            rounds += 1
            new = self._round([*first, *self._suspects()], goal)
            first = ()
            if self.error <= goal:
                return
            grew = self._has_grown(new)
            too_large = self.error > enough
            gained = self.error < best / 2 or (too_large and grew)
            without_gain = 0 if gained else without_gain + 1
            best = min(best, self.error)
            if without_gain >= PATIENCE and too_large and self._try_finer_basis():
                without_gain = 0
            elif without_gain > PATIENCE:
                return
            elif grew:
                self._update_model()

    def _round(self, omegas: list[float], goal: float) -> float:
        """Measure `error` by solves at these frequencies, and add those with an error above `goal` to the basis.

        Return the largest amplitude that was new in them.
        """
        errors = []
        new = 0.0
        for sample in self._solve(omegas):
            errors.append(self._error_of(sample))
            if errors[-1] > goal:
                new = max(new, self._learn(sample, goal))
            del sample  # frees its vectors before the next solve
        self.error = max(errors, default=self.error)
        return new

    @abstractmethod
    def _suspects(self) -> list[float]:
        """Return the frequencies at which the model is most likely to be wrong."""

    @abstractmethod
    def _solve(self, omegas: list[float]) -> Iterator[KrylovSample]:
        """Solve the whole circuit at each frequency."""

    @abstractmethod
    def _error_of(self, sample: KrylovSample) -> float:
        """Return the model's error against a solve."""

    @abstractmethod
    def _learn(self, sample: KrylovSample, goal: float) -> float:
        """Add to the basis as much of a solve as `goal` needs. Return the amplitude that lay outside the basis."""

    @abstractmethod
    def _has_grown(self, new: float) -> bool:
        """Say whether the basis has gained enough for a new model, after a round whose largest amplitude was `new`."""

    @abstractmethod
    def _update_model(self) -> None:
        """Project the circuit on the basis, and find the modes."""

    def _try_finer_basis(self) -> bool:
        """Build the basis again with weaker directions kept, and return True; or return False if there is no finer."""
        return False
