"""What one method of projection returns."""

from dataclasses import dataclass

from rprbt_cli.reduce.outcome import BalancingSummary
from rprbt_cli.verify.verifier import Verification


@dataclass(frozen=True)
class Projection:
    """The result of one run of the band method or of RPRBT, before it is turned into cards.

    `verification` holds the best model with its test results, which may be failures; it is None if there is no model.
    `reason` says why this method was chosen, and `broke_down` that the Riccati solver failed numerically.
    """

    verification: Verification | None
    method: str = "rprbt"
    reason: str = "as asked"
    balancing: BalancingSummary = BalancingSummary()
    stopped: str | None = None  # why the Riccati iteration ended before its models were good enough
    broke_down: bool = False
