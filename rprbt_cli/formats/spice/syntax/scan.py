"""The fast route: find the plain cards in a chunk of text with array operations.

A card is plain if it stands on one line and is `R`, `L`, `C` or `K` with two names and a number, or a `V` or `I`
source without keyword fields. Every other line is left to `cards.Joiner`, which would read the plain ones alike.
"""

import re
import string

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.formats.spice.dialects import Dialect, Notes
from rprbt_cli.formats.spice.evaluate.numbers import scale
from rprbt_cli.formats.spice.syntax.names import LOW_BYTES, WORD, Names, word_view
from rprbt_cli.formats.spice.syntax.table import TableBuilder

_VALUE_BYTES = 32  # holds 17 digits with an exponent and a unit; longer values take the slow route
_SAMPLED_VALUES = 256  # values that show whether a regular structure repeats them, so that each is better read once
_SOURCE_KEYWORDS = b"=", b"portnum", b"load"
_ORDINARY_BYTES = bytes(set(range(32, 127)) - set(b"(){}'\",=;$/\\")) + b"\t\n"
_IS_PUNCTUATION = bytes(byte not in _ORDINARY_BYTES for byte in range(256))


def _among(codes: NDArray, characters: bytes) -> NDArray:
    """Mark the codes that are one of these characters."""
    table = np.zeros(256, bool)
    table[list(characters)] = True
    return table.take(codes)


class Scan:
    """The lines of a chunk that are neither blank nor comments. `line` numbers them from 0; `plain` marks them."""

    def __init__(self, chunk: bytes, dialect: Dialect, after_backslash: bool) -> None:
        self.chunk = chunk
        self.dialect = dialect
        self.bytes = np.frombuffer(chunk, np.uint8)
        self.view = word_view(chunk)
        self._split()
        self.kind = self.initial | 0x20
        self.source = _among(self.initial, b"viVI") & (self.count >= 3)
        kinds = b"rcRC" if dialect.name == "ltspice" else b"rlckRLCK"  # LTspice adds a resistor to an uncoupled L
        self.valued = _among(self.initial, kinds) & (self.count >= 4)
        self.plain = self.source | (self.valued & ((self.count == 4) | self._remarks()))
        self.value = np.zeros(len(self.line))
        self.disputed = np.zeros(len(self.line), np.uint8)  # the first letter of a suffix that earns a warning
        if self.plain.any():
            self._exclude_continued(after_backslash)
            self._exclude_punctuation()
            self._read_values()

    def text(self, rows: NDArray) -> list[str]:
        spans = zip(self.line_start[rows].tolist(), self.line_end[rows].tolist(), strict=True)
        return [self.chunk[start:end].decode() for start, end in spans]

    def plain_rows(self, start: int, stop: int) -> NDArray:
        """The plain rows of a stretch. The first with each disputed suffix ceases to be plain, to be warned of."""
        rows = start + np.flatnonzero(self.plain[start:stop] & (self.disputed[start:stop] > 0))
        self.plain[rows[np.unique(self.disputed[rows], return_index=True)[1]]] = False
        return start + np.flatnonzero(self.plain[start:stop])

    def store(self, rows: NDArray, table: TableBuilder, first_position: int) -> None:
        """Add plain rows to a table."""
        first = self.first[rows]
        pairs = np.stack([first + 1, first + 2], axis=1).ravel()
        names = Names.cut(self.view, self.starts[first], self.ends[first])
        ends = Names.cut(self.view, self.starts[pairs], self.ends[pairs])
        table.add_rows(self.kind[rows], names, self.line[rows] + first_position, self.value[rows], ends)
        sources = rows[self.source[rows]]
        table.add_source_texts(Names.cut(self.view, self.line_start[sources], self.line_end[sources]))

    def _split(self) -> None:
        """Find every token, and for each line that counts its first token and how many it has."""
        printed = np.zeros(len(self.bytes) + 1, bool)
        np.greater(self.bytes, 32, out=printed[1:])
        edges = np.flatnonzero(printed[1:] != printed[:-1])
        self.starts = edges[::2]
        self.ends = edges[1::2]
        breaks = np.flatnonzero(self.bytes == 10)
        self.lines = len(breaks)
        tokens = np.concatenate([[0], np.searchsorted(self.starts, breaks)])
        line = np.flatnonzero(tokens[1:] > tokens[:-1])
        initial = self.bytes[self.starts[tokens[line]]]
        self.line = line[initial != ord("*")]
        self.initial = initial[initial != ord("*")]
        self.first = tokens[self.line]
        self.count = tokens[self.line + 1] - self.first
        self.line_start = np.concatenate([[0], breaks + 1])[self.line]
        self.line_end = breaks[self.line]

    def _remarks(self) -> NDArray:
        """Mark the lines whose fifth token opens a comment."""
        openers = b";$" if self.dialect.name in ("auto", "ngspice", "hspice") else b";"
        longer = np.flatnonzero(self.count > 4)
        remark = np.zeros(len(self.line), bool)
        remark[longer] = _among(self.bytes[self.starts[self.first[longer] + 4]], openers)
        return remark

    def _exclude_continued(self, after_backslash: bool) -> None:
        """Keep only cards that start a line and are followed by the start of another card."""
        opens = _among(self.initial, string.ascii_letters.encode() + b".")
        if self.dialect.name == "xyce":
            opens &= self.starts[self.first] == self.line_start
        self.plain &= opens & np.append(opens[1:], False)
        if b"\\" in self.chunk:
            at = np.flatnonzero(self.bytes == ord("\\"))
            follower = self.bytes[at + 1]
            backslash = np.zeros(len(self.line), bool)
            backslash[self._rows(at[(follower <= 32) | (follower > 126) | _among(follower, b"\\;")])] = True
            self.plain &= ~backslash & ~self._after(backslash, opens, False)
        if after_backslash:
            self.plain &= ~self._after(np.zeros(len(self.line), bool), opens, True)

    @staticmethod
    def _after(marked: NDArray, opens: NDArray, carried: bool) -> NDArray:
        """Mark each line that opens a card and is the first to do so after a marked line."""
        rows = np.flatnonzero(opens)
        before = np.concatenate([[0], np.cumsum(marked)])[rows] + carried
        after = np.zeros(len(marked), bool)
        after[rows] = np.diff(before, prepend=0) > 0
        return after

    def _exclude_punctuation(self) -> None:
        """Leave out the cards with a name that brackets, commas, comment marks or unusual bytes may split."""
        if self.source.any():
            lower = self.chunk.lower()
            found = [match.start() for word in _SOURCE_KEYWORDS if word in lower for match in re.finditer(word, lower)]
            at = np.array(found, int)
            before = self.bytes[at - 1]
            starts_field = _among(before, b" \t,") | (before > 126)
            rows = self._rows(at[(self.bytes[at] == ord("=")) | starts_field])
            self.plain[rows[self.source[rows]]] = False
        marks = self.chunk.translate(_IS_PUNCTUATION)
        if b"\1" not in marks:
            return
        at = np.flatnonzero(np.frombuffer(marks, bool))
        mark = self.bytes[at]
        before = self.bytes[at - 1]
        inner = (
            (mark == ord("\\"))
            | ((mark == ord("$")) & (before > 32) & (self.dialect.name != "hspice"))
            | ((mark == ord("/")) & (before != mark))
        )
        at = at[~inner]
        at = at[at >= self.line_start[0]]
        rows = np.searchsorted(self.line_start, at, "right") - 1
        names_end = self.ends[self.first[rows] + np.minimum(self.count[rows], 3) - 1]
        control = (self.bytes[at] < 32) & (at < self.line_end[rows])
        self.plain[rows[(at < names_end) | control]] = False

    def _rows(self, offsets: NDArray) -> NDArray:
        """The rows that hold these byte offsets; offsets in comment lines are dropped."""
        rows = np.searchsorted(self.line_start, offsets, "right") - 1
        return rows[(rows >= 0) & (offsets < self.line_end[rows])]

    def _read_values(self) -> None:
        rows = np.flatnonzero(self.plain & self.valued)
        if not len(rows):
            return
        starts = self.starts[self.first[rows] + 3]
        ends = self.ends[self.first[rows] + 3]
        starts, ends = self._unwrapped(starts, ends, self.kind[rows])
        length = np.where(ends - starts <= _VALUE_BYTES, ends - starts, 0)
        words = np.empty((len(rows), max((int(length.max()) + 7) // 8, 1)), WORD)
        for j in range(words.shape[1]):
            words[:, j] = self.view[starts + 8 * j] & LOW_BYTES[np.clip(length - 8 * j, 0, 8)]
        which: NDArray | slice = slice(None)
        if words.shape[1] == 1 and len(set(words[:_SAMPLED_VALUES, 0].tolist())) < _SAMPLED_VALUES // 4:
            distinct = np.unique(words)
            which = np.searchsorted(distinct, words[:, 0])
            words = distinct[:, None]
        values, disputed = _numbers(words, self.dialect)
        self.value[rows] = values[which]
        self.disputed[rows] = disputed[which]
        self.plain[rows] = np.isfinite(self.value[rows])

    def _unwrapped(self, starts: NDArray, ends: NDArray, kind: NDArray) -> tuple[NDArray, NDArray]:
        """Strip the `r=` and the quotes of `r='1.5'`."""
        if b"=" in self.chunk:
            starts = starts + 2 * ((self.bytes[starts] | 0x20 == kind) & (self.bytes[starts + 1] == ord("=")))
        if b"'" in self.chunk:
            quoted = (self.bytes[starts] == ord("'")) & (self.bytes[ends - 1] == ord("'")) & (ends - starts > 2)
            starts = starts + quoted
            ends = ends - quoted
        return starts, ends


def _numbers(words: NDArray, dialect: Dialect) -> tuple[NDArray, NDArray]:
    """Read one number from each row of zero-padded words; what needs a closer look becomes NaN.

    Return the values, and the first letter of each disputed suffix.
    """
    width = 8 * words.shape[1]
    texts = words.view(f"S{width}").ravel()
    digits = np.strings.rstrip(texts, string.ascii_letters.encode())
    values = _decimals(digits.astype(texts.dtype))
    disputed = np.zeros(len(texts), np.uint8)
    lettered = np.flatnonzero((digits != texts) & np.isfinite(values))
    if len(lettered):
        start = np.strings.str_len(digits[lettered])
        length = np.minimum(np.strings.str_len(texts[lettered]) - start, 8)
        suffixes = word_view(words.tobytes())[width * lettered + start] & LOW_BYTES[length]
        distinct = np.unique(suffixes)
        meanings = np.array([_meaning(text.decode(), dialect) for text in distinct.view("S8").tolist()])
        multiplier, divisor, disputed[lettered] = meanings[np.searchsorted(distinct, suffixes)].T
        with np.errstate(over="ignore"):
            values[lettered] = values[lettered] * multiplier / divisor
    return values, disputed


def _decimals(texts: NDArray) -> NDArray:
    codes = texts.view(np.uint8).reshape(len(texts), -1)
    foreign = (~_among(codes, b"0123456789.eE+-\0")).view(np.uint64).any(axis=1)
    texts[foreign | (codes[:, 0] == 0)] = b"nan"
    try:
        return np.fromiter(map(float, texts.tolist()), float, len(texts))
    except ValueError:
        return np.array([_float_or_nan(text) for text in texts.tolist()])


def _meaning(suffix: str, dialect: Dialect) -> tuple[float, float, int]:
    """Return the multiplier, the divisor, and the first letter if the suffix earns a warning."""
    if suffix[:3].lower() == "mil":  # its value depends on whether it stood in quotes
        return np.nan, 1.0, 0
    notes = Notes(dialect)
    multiplier, divisor = scale(suffix, notes, None)
    return multiplier, divisor, ord(suffix[0].lower()) if notes.notices else 0


def _float_or_nan(text: bytes) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan
