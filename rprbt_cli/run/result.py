"""A finished reduction, with all that it takes to write and report it."""

from dataclasses import dataclass

from rprbt_cli.circuit.elements import Network
from rprbt_cli.design.result import Design
from rprbt_cli.errors import RequirementError
from rprbt_cli.reduce.outcome import Outcome
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import Settings


@dataclass(frozen=True)
class Result:
    """The reduction of a `network` at its ports, or of a `design` in place. `files` are those that were read."""

    name: str
    settings: Settings
    outcome: Outcome
    files: tuple[str, ...]
    warnings: tuple[Notice, ...]
    seconds: dict[str, float]
    network: Network | None = None
    design: Design | None = None

    def met(self) -> "Result":
        """Return this result, or raise NotMet."""
        if self.outcome.failure is not None:
            raise NotMet(self.outcome.failure, self)
        return self


class NotMet(RequirementError):
    """The requirement was not met. `result` holds the figures of the best attempt, and no model."""

    def __init__(self, message: str, result: Result) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[type, tuple[str, Result]]:
        return NotMet, (str(self), self.result)
