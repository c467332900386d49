"""What one method of projection returns."""

from dataclasses import dataclass

from rprbt_cli.reduce.outcome import BalancingSummary
from rprbt_cli.verify.verifier import Verification


@dataclass(frozen=True)
class Projection:
    """The best model that one method of projection found, if any, before it is confirmed and realised."""

    verification: Verification | None
    method: str = "rprbt"
    reason: str = "as asked"
    balancing: BalancingSummary = BalancingSummary()
    stopped: str | None = None  # why the Riccati iteration ended before its models were good enough
    broke_down: bool = False
