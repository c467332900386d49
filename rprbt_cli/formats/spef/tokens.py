"""SPEF text as arrays of words, in blocks of whole nets. Line ends mean nothing but locations."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.errors import InputError
from rprbt_cli.formats.spef.names import chained, escaped, strings, text_of
from rprbt_cli.formats.spice.syntax.names import Names, word_view

OPENERS = "*D_NET", "*R_NET", "*D_PNET", "*R_PNET"
_IN_NETS = "*END", "*V", "*CONN", "*P", "*I", "*N", "*C", "*L", "*S", "*D", "*CAP", "*RES", "*INDUC"
_KEYWORD_KINDS = {
    keyword: kind for kind, keyword in enumerate((*OPENERS, *_IN_NETS), 2)
}  # 0 is no keyword, 1 any other
_KEYWORD = re.compile(r"\*[A-Z]_UNIT|\*\w+", re.ASCII | re.IGNORECASE)
_COMMENT_OR_STRING = re.compile(rb'/(?:/[^\n]*|\*(?![0-9])|(?<!\S/)\*)|"')  # "top/*2" is a path with an index
_STRING = re.compile(rb'"[^"\n]*"')
_WIDE_BLANK = re.compile(rb"\xc2[\x85\xa0]|\xe2\x80[\x80-\x8a\xa8\xa9\xaf]|\xe3\x80\x80")  # such as a no-break space
_GAPS = " ", "\n", "\n\n"


@dataclass(frozen=True)
class Words:
    """Word j is text[starts[j] : ends[j]], on line[j]. Its `kind` is 0 unless it is a keyword."""

    file: str
    text: bytes
    starts: NDArray
    ends: NDArray
    line: NDArray
    kind: NDArray

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, j: int) -> str:
        return self.text[self.starts[j] : self.ends[j]].decode()

    @cached_property
    def codes(self) -> NDArray:
        return np.frombuffer(self.text, np.uint8)

    @cached_property
    def view(self) -> NDArray:
        return word_view(self.text)

    def where(self, j: int) -> str:
        return f"{self.file}:{self.line[j]}"

    def error(self, j: int, message: str) -> InputError:
        return InputError(message, self.where(j))

    def excerpt(self, start: int, stop: int) -> str:
        """Quote the first few words of a stretch, for a message."""
        return repr(" ".join(self[j] for j in range(start, min(stop, start + 6)))[:80])

    def are(self, at: NDArray | slice, *keywords: str) -> NDArray:
        """Mark those of the words `at` that are one of these keywords, in any letter case."""
        wanted = np.zeros(len(_KEYWORD_KINDS) + 2, bool)
        wanted[[_KEYWORD_KINDS[keyword] for keyword in keywords]] = True
        return wanted[self.kind[at]]

    def statements(self) -> tuple[NDArray, NDArray]:
        """Return where each keyword stands, and where the words that follow it stop."""
        at = np.flatnonzero(self.kind)
        return at, np.r_[at, len(self)][1:]

    def names(self, at: NDArray) -> Names:
        return Names.cut(self.view, self.starts[at], self.ends[at])

    def phrases(self, starts: NDArray, stops: NDArray) -> Names:
        """Return each stretch of words as one text, with its line ends but without its comments."""
        at = spread(starts, stops)
        last = np.cumsum(stops - starts) - 1
        gap = np.minimum(np.diff(self.line[at], append=self.line[at[-1:]]), len(_GAPS) - 1)
        gap[last] = 0
        order = np.column_stack([len(_GAPS) + np.arange(len(at)), gap]).ravel()
        text = text_of(chained([Names.of(_GAPS), self.names(at)]).take(order))
        ends = np.cumsum(self.ends[at] - self.starts[at] + np.maximum(gap, 1))[last]
        return Names.cut(word_view(text), np.r_[0, ends][:-1], ends - 1)

    def split(self, j: int) -> tuple[Words, Words]:
        """Return the words before word j, and the rest."""
        cut = self.starts[j]
        columns = self.starts, self.ends, self.line, self.kind
        head = Words(self.file, self.text[:cut] + b"\n", *(column[:j] for column in columns))
        tail = Words(self.file, self.text[cut:], *(column[j:] for column in columns))
        return head, replace(tail, starts=tail.starts - cut, ends=tail.ends - cut)


def spread(starts: NDArray, stops: NDArray) -> NDArray:
    """Return every index of each range, one range after another."""
    counts = stops - starts
    return np.repeat(stops - np.cumsum(counts), counts) + np.arange(counts.sum())


def blocks(chunks: Iterable[bytes], file: str) -> Iterator[Words]:
    """Yield the words before the first net, and then blocks that each open with a net. Chunks hold whole lines."""
    scanner = _Scanner(file)
    in_header = True
    waiting = [scanner.scan(b"\n")]
    for chunk in chunks:
        words = scanner.scan(chunk)
        openers = np.flatnonzero(words.are(slice(None), *OPENERS))
        taken = 0
        cuts = np.r_[openers[:1], openers[-1:]] if in_header else openers[-1:]  # the first net ends the header
        for cut in np.unique(cuts).tolist():
            head, words = words.split(cut - taken)
            yield _joined([*waiting, head])
            waiting = []
            taken = cut
            in_header = False
        waiting.append(words)
    scanner.finish()
    yield _joined(waiting)


def _joined(parts: Sequence[Words]) -> Words:
    offsets = np.cumsum([0, *(len(part.text) for part in parts)])
    rows = [(part.starts + at, part.ends + at, part.line, part.kind) for part, at in zip(parts, offsets, strict=False)]
    return Words(parts[0].file, b"".join(part.text for part in parts), *map(np.concatenate, zip(*rows, strict=True)))


class _Scanner:
    """Finds the words of one chunk after another. A quoted string is one word, with its quotes."""

    def __init__(self, file: str) -> None:
        self.file = file
        self.next_line = 0  # `blocks` begins with an empty line of its own
        self.comment_from = 0  # the line of a /* that is still open

    def scan(self, chunk: bytes) -> Words:
        bare, quoted = self._bare(chunk)
        edges = np.flatnonzero(np.diff(np.frombuffer(bare, np.uint8) > ord(" "), prepend=False))
        edges = np.sort(np.r_[edges, quoted]) if quoted else edges
        starts, ends, kind = _with_keywords(chunk, edges[::2], edges[1::2])
        breaks = np.flatnonzero(np.frombuffer(chunk, np.uint8) == ord("\n"))
        lines = np.arange(self.next_line, self.next_line + len(breaks), dtype=np.int32)
        self.next_line += len(breaks)
        line = np.repeat(lines, np.diff(np.searchsorted(starts, breaks), prepend=0))
        return Words(self.file, chunk, starts, ends, line, kind)

    def finish(self) -> None:
        if self.comment_from:
            raise InputError("this /* comment never ends; add */", f"{self.file}:{self.comment_from}")

    def _bare(self, chunk: bytes) -> tuple[bytearray, list[int]]:
        """Return the text with escaped bytes made plain and comments and strings blank, and the edges of strings."""
        bare = bytearray(chunk if chunk.isascii() else _WIDE_BLANK.sub(lambda blank: b" " * len(blank[0]), chunk))
        if b"\\" in chunk:
            codes = np.frombuffer(bare, np.uint8)
            codes[escaped(codes)] = ord("_")
        quoted: list[int] = []
        at = self._blank_comment(chunk, bare, 0, 0) if self.comment_from else 0
        if not any(mark in chunk for mark in (b"//", b"/*", b'"')):
            return bare, quoted
        while found := _COMMENT_OR_STRING.search(bare, at):
            start, at = found.span()
            if found[0] == b"/*":
                at = self._blank_comment(chunk, bare, start, at)
                continue
            if found[0] == b'"':
                string = _STRING.match(bare, start)
                if not string:
                    where = f"{self.file}:{self._line(chunk, start)}"
                    raise InputError("a string does not end on this line; add the closing quote", where)
                at = string.end()
                quoted += start, at
            bare[start:at] = b" " * (at - start)
        return bare, quoted

    def _blank_comment(self, chunk: bytes, bare: bytearray, start: int, inside: int) -> int:
        """Blank a /* comment, or as much of it as this chunk holds, and return where it stops."""
        end = chunk.find(b"*/", inside)
        if end >= 0:
            self.comment_from = 0
            stop = end + 2
        else:
            self.comment_from = self.comment_from or self._line(chunk, start)
            stop = len(chunk)
        bare[start:stop] = b" " * (stop - start)
        return stop

    def _line(self, chunk: bytes, offset: int) -> int:
        return self.next_line + chunk.count(b"\n", 0, offset)


def _with_keywords(chunk: bytes, starts: NDArray, ends: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Add the kind of each word. A keyword needs no blank after it, so `*DELIMITER:` is two words."""
    codes = np.frombuffer(chunk, np.uint8)
    view = word_view(chunk)
    while True:
        at = np.flatnonzero(codes[starts] == ord("*"))
        at = at[(codes[starts[at] + 1] | 0x20) - np.uint8(ord("a")) < 26]
        texts, which = Names.cut(view, starts[at], ends[at]).distinct()
        keywords = [found[0].upper() for found in map(_KEYWORD.match, strings(texts)) if found]
        stop = starts[at] + np.array([len(keyword) for keyword in keywords], int)[which]
        glued = stop < ends[at]
        if not glued.any():
            break
        starts = np.insert(starts, at[glued] + 1, stop[glued])
        ends = np.insert(ends, at[glued], stop[glued])
    kind = np.zeros(len(starts), np.uint8)
    kind[at] = np.array([_KEYWORD_KINDS.get(keyword, 1) for keyword in keywords], np.uint8)[which]
    return starts, ends, kind
