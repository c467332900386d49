"""Where the fields of a card stand in its lines, so that an edit can replace one and leave all else."""

import re
from bisect import bisect_right
from collections.abc import Sequence
from typing import NamedTuple

from rprbt_cli.formats.spice.dialects import Dialect, Notes
from rprbt_cli.formats.spice.syntax.cards import Card, Joiner
from rprbt_cli.formats.spice.syntax.scripts import COMMAND_MARK

_GAP = r"[\s,]*"


class FieldSpan(NamedTuple):
    """The columns from `start` up to `end` of the line at `position`."""

    position: int
    start: int
    end: int


class _Part(NamedTuple):
    """The `text` that the line at `position` gives to a card. It starts at `column`."""

    position: int
    column: int
    text: str


def card_spans(card: Card, lines: Sequence[str], dialect: Dialect) -> tuple[FieldSpan | None, ...]:
    """Return the span of each field of a card that stands on `lines`, or None where it is not on a single line."""
    joiner = Joiner(card.file, Notes(dialect))
    parts: list[_Part] = []
    for offset, line in enumerate(lines):
        joiner.add(line, card.line + offset)
        for text in joiner.parts[len(parts) :]:
            parts.append(_Part(card.position + offset, line.find(text), text))
    return _spans(card.fields, parts)


def statement_spans(statement: Card, lines: Sequence[str]) -> tuple[FieldSpan | None, ...]:
    """Return the same for a statement of a script."""
    parts: list[_Part] = []
    for offset, line in enumerate(lines):
        if offset == 0:
            column = len(COMMAND_MARK) if line.startswith(COMMAND_MARK) else 0
        elif line.lstrip().startswith("+"):
            column = line.index("+") + 1
        else:
            continue
        parts.append(_Part(statement.position + offset, column, line[column:].partition(";")[0]))
    return _spans(statement.fields, parts)


def _spans(fields: Sequence[str], parts: list[_Part]) -> tuple[FieldSpan | None, ...]:
    """Find the fields, one after the other, in the joined text of the parts."""
    text = " ".join(part.text for part in parts)
    starts = [0]
    for part in parts:
        starts.append(starts[-1] + len(part.text) + 1)
    spans: list[FieldSpan | None] = []
    end = 0
    for field in fields:
        found = _next_field(text, end, field)
        if found is None:
            break
        start, end = found
        j = bisect_right(starts, start) - 1
        shift = parts[j].column - starts[j]
        spans.append(FieldSpan(parts[j].position, start + shift, end + shift) if end < starts[j + 1] else None)
    return (*spans, *[None] * (len(fields) - len(spans)))


def _next_field(text: str, start: int, field: str) -> tuple[int, int] | None:
    """Return where the field starts and ends, if it is the next one. The text may have more blanks, as in `w = 1`."""
    while start < len(text) and (text[start].isspace() or text[start] == ","):
        start += 1
    if text.startswith(field, start):
        return start, start + len(field)
    characters = [re.escape(character) for character in field if not character.isspace()]
    match = re.compile(_GAP.join(characters)).match(text, start)
    return match.span() if match else None
