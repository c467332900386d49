"""Logical cards: comments removed, continuation lines joined, text split into fields."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from rprbt_cli.errors import InputError
from rprbt_cli.formats import limits
from rprbt_cli.formats.spice.dialects import Notes
from rprbt_cli.support.wording import printable, shown

# Looking back no further than these many characters keeps a line with many $ linear.
_LONGEST_VALUE = 40
_LONGEST_NODES = 4096

_COMMENT_MARK = re.compile(r""""[^"]*"|;|//|\$""")
_DOLLAR_NAME = re.compile(r"\$(?:[gnd]_\w|\d+(?!\S))", re.IGNORECASE)
_BEFORE_PATH = re.compile(r"\.(?:inc\w*|lib)\s+", re.IGNORECASE)
_ENDS_IN_VALUE = re.compile(r"(?:,|[\s=][-+.0-9][-+.\w]*)$")
_PUNCTUATION = re.compile(r"""[(){}'",]|=(?:\s|(?<=\s=))""")  # what makes a field other than a run of non-blanks
_PIECE = re.compile(r"""'[^']*'|"[^"]*"|[\s,]+|\\[(),]|[^\s,(){}'"=\\]+|.""")
_ASSIGNMENT = re.compile(r"""([^\s=(){}'"<>!]+(?:\([^()]*\))?)=(?!=)(.*)""")


def fold(name: str) -> str:
    """Return the form in which names are compared: SPICE ignores the case of ASCII letters."""
    return name.lower() if name.isascii() else name.encode(errors="replace").lower().decode()


@dataclass(frozen=True, slots=True)
class Card:
    """One element or directive, on physical lines `line` to `last_line` of `file`, counted from 1.

    `fields` keep their letter case. A bracketed or quoted group stays within one field, and so does `name=value`.
    Comment and blank lines may lie inside the span. `position` orders cards across included files.
    """

    fields: tuple[str, ...]
    file: str
    line: int
    last_line: int
    position: int = 0

    @property
    def name(self) -> str:
        return self.fields[0]

    @property
    def kind(self) -> str:
        """The lower-case first letter of an element, or a whole directive such as ".param"."""
        name = self.fields[0]
        return name.lower() if name[0] == "." else fold(name[0])

    @property
    def where(self) -> str:
        return f"{self.file}:{self.line}"

    def error(self, message: str) -> InputError:
        return InputError(f"{shown(self.name)}: {message}", self.where)


def split_fields(text: str) -> list[str]:
    """Split at blanks and commas, except within brackets or quotes and around an equals sign."""
    if not _PUNCTUATION.search(text):
        return text.split()
    fields: list[list[str]] = []
    depth = 0
    apart = True  # the next piece starts a field
    for piece in _PIECE.findall(text):
        if not depth and (piece[0] == "," or piece[0].isspace()):
            apart = not fields or fields[-1][-1] != "="
            continue
        if not fields or (apart and piece != "="):
            fields.append([])
        fields[-1].append(piece)
        apart = False
        if piece in "({":
            depth += 1
        elif depth and piece in ")}":
            depth -= 1
    return ["".join(pieces) for pieces in fields]


def assignment(field: str) -> tuple[str, str] | None:
    """Split `name=value` into the folded name and the value."""
    match = _ASSIGNMENT.fullmatch(field) if "=" in field else None
    return (fold(match[1]), match[2]) if match else None


def split_assignments(fields: Iterable[str]) -> tuple[list[str], dict[str, str]]:
    """Return the fields before the first `name=value`, and the values by name. A value runs up to the next name."""
    leading: list[str] = []
    values: dict[str, list[str]] = {}
    current = leading
    for field in fields:
        if ":" not in field and "=" not in field:
            current.append(field)
            continue
        if field[:7].lower() == "params:" or field[:6].lower() == "param:":
            field = field.partition(":")[2]
        if pair := assignment(field):
            current = values[pair[0]] = [pair[1]]
        elif field:
            current.append(field)
    return leading, {name: " ".join(parts) for name, parts in values.items()}


def unbracket(fields: Iterable[str]) -> list[str]:
    """Open the brackets that some writers put around a list of nodes or parameters."""
    opened: list[str] = []
    for field in fields:
        if field[0] == "(" and field[-1] == ")":
            opened += split_fields(field[1:-1])
        else:
            opened.append(field)
    return opened


class Joiner:
    """Joins the lines of one file into cards. Line n has the position n + `shift`.

    `parts` holds what each line has given to the card in hand. That card is `open_ended` after a backslash.
    """

    def __init__(self, file: str, notes: Notes, shift: int = 0) -> None:
        self.shift = shift
        self.parts: list[str] = []
        self.open_ended = False
        self._file = file
        self._notes = notes
        self._dialect = notes.dialect
        self._first_line = 0
        self._last_line = 0
        self._size = 0

    def skip_positions(self, count: int) -> None:
        """Leave room, before the card in hand, for the lines of an included file."""
        self.shift += count

    def add(self, line: str, number: int) -> Card | None:
        """Take a line. If it starts a card, return the card before it."""
        text = line.strip().rstrip("\x1a")
        if not text or text[0] == "*":
            return None
        continues = bool(self.parts) and (text[0] == "+" or self.open_ended)
        if self._dialect == "xyce" and line[0] in " \t" and not continues:
            self._notes.warn("indent", "Xyce takes an indented line for a comment", f"{self._file}:{number}")
            return None
        if ";" in text or "$" in text or "//" in text:
            text = self._uncommented(text, self.parts[0][:8] if continues else text[:8])
            if not text:
                return None
        finished = None
        if continues:
            text = text.removeprefix("+")
        else:
            finished = self.flush()
            self._first_line = number
        self.open_ended = text[-1:] == "\\" and (text.endswith(("\\\\", " \\")) or self._dialect == "hspice")
        self.parts.append(text.rstrip("\\") if self.open_ended else text)
        self._last_line = number
        self._size += len(text) + 1
        if continues:
            where = f"{self._file}:{self._first_line}"
            limits.check(self._size, limits.LINE_BYTES, "bytes in one card", "split the card", where)
        return finished

    def flush(self) -> Card | None:
        """Return the card in hand, which no further line continues."""
        text = " ".join(self.parts)
        self.parts = []
        self.open_ended = False
        self._size = 0
        if not text.isprintable():
            text = printable(" ".join(text.split()))
        fields = tuple(split_fields(text))
        if not fields:
            return None
        return Card(fields, self._file, self._first_line, self._last_line, self._first_line + self.shift)

    def _uncommented(self, text: str, opening: str) -> str:
        dialect = self._dialect
        for mark in _COMMENT_MARK.finditer(text):
            at = mark.start()
            after_blank = at == 0 or text[at - 1].isspace() or text[:at] == "+"
            if mark[0] == ";":
                comment = after_blank or dialect != "hspice"
            elif mark[0] == "//":
                comment = after_blank or dialect == "ngspice"
            elif dialect == "hspice":
                comment = mark[0] == "$" and (
                    after_blank or bool(_ENDS_IN_VALUE.search(text, max(at - _LONGEST_VALUE, 0), at))
                )
            else:
                comment = mark[0] == "$" and after_blank and self._dollar_opens_comment(text, at, opening.lower())
            if comment:
                return text[:at].rstrip()
        return text

    def _dollar_opens_comment(self, text: str, at: int, opening: str) -> bool:
        """Tell `$ remark` from a node such as `$G_vcc`, by the dialect and by where it stands."""
        if _BEFORE_PATH.fullmatch(text, 0, at) and text[at + 1 : at + 2].strip():
            return False  # a variable of the environment
        if at == 0 or self._dialect == "ngspice" or not text[at + 1 : at + 2].strip():
            return True
        if self._dialect != "auto":
            return False
        if opening.startswith(tuple("rlcvi")):
            return at > _LONGEST_NODES or len(text[:at].split()) >= 3 or text[0] == "+"
        return not _DOLLAR_NAME.match(text, at)
