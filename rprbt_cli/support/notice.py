"""Warnings as data."""

from collections.abc import Iterable
from typing import Any, Self


class Notice(str):
    """A warning: its `message`, the `file:line` it is about, and for code that sorts warnings a `topic` and a `figure`.

    As a string it is the line that is printed, because the API promises warnings as strings. Code reads the fields and
    never that text.
    """

    message: str
    where: str | None
    topic: str | None
    figure: float | None

    def __new__(
        cls, message: str, where: str | None = None, topic: str | None = None, figure: float | None = None
    ) -> Self:
        notice = super().__new__(cls, f"{where}: {message}" if where else message)
        vars(notice).update(message=message, where=where, topic=topic, figure=figure)
        return notice

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a Notice cannot be changed")

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return Notice, (self.message, self.where, self.topic, self.figure)


def distinct(notices: Iterable[Notice]) -> tuple[Notice, ...]:
    """Return the notices in order, without repeats. Of those with a figure, each topic keeps only its largest."""
    notices = list(dict.fromkeys(notices))
    by_figure = sorted((each for each in notices if each.figure is not None), key=lambda each: each.figure or 0.0)
    worst = {each.topic: each for each in by_figure}
    return tuple(each for each in notices if each.figure is None or each is worst[each.topic])
