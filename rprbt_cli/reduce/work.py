"""The work that may go into trying to beat a verified result. It is counted, not timed, so that results repeat.

The unit of work is that of eliminating one card.
"""

import math
from dataclasses import dataclass

MIN_ALLOWANCE = 30_000  # so much work, a few seconds, is allowed on any circuit


@dataclass(frozen=True)
class WorkAllowance:
    """How much computing may still be spent on attempts at reduction that turn out to gain nothing.

    Work is counted, not timed, and its unit is the work of eliminating one card. By default there is no limit.
    """

    left: float = math.inf

    @classmethod
    def after_eliminating(cls, cards: int) -> "WorkAllowance":
        """Return an allowance equal to the work of eliminating so many cards, but at least MIN_ALLOWANCE."""
        return cls(max(cards, MIN_ALLOWANCE))

    @property
    def used_up(self) -> bool:
        """Whether no work is left."""
        return self.left <= 0

    def covers(self, work: float) -> bool:
        """Tell whether at least this much work is left."""
        return work <= self.left

    def charged(self, work: float) -> "WorkAllowance":
        """Return a new allowance with `work` subtracted. What is left may be negative."""
        return WorkAllowance(self.left - work)


def projection_work(cards: int, ports: int) -> float:
    """Estimate the cost of projecting a circuit with so many cards and ports, in units of eliminating one card.

    On RC circuits it is right to a factor of about three.
    """
    fixed_cost = 1500
    sparse_solves = cards * ports / 7
    scattering_matrices = ports**3 / 5  # at every frequency and reference impedance
    return fixed_cost + sparse_solves + scattering_matrices
