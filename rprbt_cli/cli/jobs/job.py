"""One job and how it ended. Both are small, since they travel between processes and machines."""

from dataclasses import dataclass

from rprbt_cli.run.request import Request
from rprbt_cli.support.notice import Notice


@dataclass(frozen=True)
class Job:
    """The paths in `request` are seen from `folder`. `where` is the job's place in the jobs file."""

    name: str
    request: Request
    folder: str
    where: str


@dataclass(frozen=True)
class Ending:
    """`code` and `message` are what `rprbt reduce` would have exited with."""

    code: int
    message: str = ""
    seconds: float = 0.0
    method: str | None = None
    order: int | None = None
    error: float | None = None
    cards_before: int | None = None
    cards_after: int | None = None
    summary: tuple[tuple[str, str], ...] = ()
    warnings: tuple[Notice, ...] = ()
