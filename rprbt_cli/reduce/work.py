"""The work that may go into trying to beat a verified result. It is counted, not timed, so that results repeat.

The unit of work is that of eliminating one card.
"""

import math
from dataclasses import dataclass

MIN_ALLOWANCE = 30_000  # so much work, a few seconds, is allowed on any circuit


@dataclass(frozen=True)
class WorkAllowance:
    """The work that is left for attempts that turn out to gain nothing. Without a figure there is no limit."""

    left: float = math.inf

    @classmethod
    def after_eliminating(cls, cards: int) -> "WorkAllowance":
        """Allow as much work again as it took to eliminate in a circuit of so many cards."""
        return cls(max(cards, MIN_ALLOWANCE))

    @property
    def used_up(self) -> bool:
        """Whether no work is left."""
        return self.left <= 0

    def covers(self, work: float) -> bool:
        """Tell whether at least this much work is left."""
        return work <= self.left

    def charged(self, work: float) -> "WorkAllowance":
        """Return what is left after this work, which may be less than nothing."""
        return WorkAllowance(self.left - work)


def projection_work(cards: int, ports: int) -> float:
    """Estimate the work of projecting a circuit. On RC circuits it is right to a factor of about three."""
    fixed_cost = 1500
    sparse_solves = cards * ports / 7
    scattering_matrices = ports**3 / 5  # at every frequency and reference impedance
    return fixed_cost + sparse_solves + scattering_matrices
