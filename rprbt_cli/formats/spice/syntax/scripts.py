"""The commands that ngspice runs: those of `.control` blocks, and lines that start with `*#`."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from rprbt_cli.formats.spice.syntax.cards import Card, split_fields

COMMAND_MARK = "*#"

_END = re.compile(r"\s*\.endc", re.IGNORECASE)
_COMMENT_START = re.compile(r";|(?<=[ \t])(?=\$[ \t])")  # the $ stays, as the first field of its comment
_MARKED_LINE = re.compile(rb"^\*#.*", re.MULTILINE)


class Script(NamedTuple):
    """A `.control` block with its `opening` card, or one `*#` line, which has none.

    It stands on the lines `first_line` to `last_line` of `file`, without `.control` and `.endc`. What follows a
    semicolon or a lone `$` is a comment to ngspice. It is kept apart, since its author may have meant it for a command.
    """

    opening: Card | None
    statements: tuple[Card, ...]
    after_semicolons: tuple[Card, ...]
    file: str
    first_line: int
    last_line: int


def control_block(opening: Card, lines: Iterable[tuple[int, str]]) -> Script:
    """Read the numbered lines that follow a `.control` card, up to `.endc` or their end."""
    body = []
    for number, line in lines:
        if _END.match(line):
            break
        body.append((number, line))
    commands = [(number, line) for number, line in body if not line.lstrip().startswith("*")]
    statements, after_semicolons = _statements(commands, opening.file, opening.position - opening.line)
    last_line = opening.last_line + len(body)
    return Script(opening, statements, after_semicolons, opening.file, opening.last_line + 1, last_line)


def command_file(file: str, lines: Iterable[str]) -> tuple[Card, ...]:
    """Return the statements of a file in which every line is a command. They have no position in a deck."""
    commands = [(number, line) for number, line in enumerate(lines, 1) if not line.lstrip().startswith(("*", "#"))]
    statements, _ = _statements(commands, file, shift=0)
    return tuple(replace(statement, position=0) for statement in statements)


def marked_lines(chunk: bytes, first_line: int) -> Iterator[tuple[int, str]]:
    """Yield the number and the text of each `*#` line in a chunk."""
    if b"#" not in chunk or COMMAND_MARK.encode() not in chunk:  # one byte is found much faster than two
        return
    number = first_line
    counted = 0
    for match in _MARKED_LINE.finditer(chunk):
        number += chunk.count(b"\n", counted, match.start())
        counted = match.start()
        yield number, match[0].decode()


def marked_command(line: str, file: str, number: int, position: int) -> Script:
    """Read a `*#` line."""
    statements, after_semicolons = _statements([(number, line.removeprefix(COMMAND_MARK))], file, position - number)
    return Script(None, statements, after_semicolons, file, number, number)


def _statements(lines: list[tuple[int, str]], file: str, shift: int) -> tuple[tuple[Card, ...], tuple[Card, ...]]:
    """Return the commands, with `+` lines joined, and what follows semicolons. Line n has the position n + `shift`."""
    commands: list[Card] = []
    after_semicolons: list[Card] = []
    for number, line in lines:
        text, *rest = _COMMENT_START.split(line.strip())
        if text.startswith("+") and commands:
            fields = (*commands[-1].fields, *split_fields(text[1:]))
            commands[-1] = replace(commands[-1], fields=fields, last_line=number)
        elif fields := tuple(split_fields(text)):
            commands.append(Card(fields, file, number, number, number + shift))
        for text in rest:
            if fields := tuple(split_fields(text)):
                after_semicolons.append(Card(fields, file, number, number, number + shift))
    return tuple(commands), tuple(after_semicolons)
