"""A file that a reader has been through, with its text."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

from rprbt_cli.formats.text import TextFile, lines_of
from rprbt_cli.support.wording import printable

HELD_BYTES = 16 << 20  # the text of a larger file would take about as much memory as its circuit, and is seldom wanted


@dataclass(frozen=True, eq=False)
class SourceFile:
    """`name` is what messages and cards call the file.

    `held` is its text, as the chunks of `TextFile`. It is None for a large file, which is fetched again when needed.
    """

    path: str
    name: str
    encoding: str
    held: tuple[bytes, ...] | None = field(repr=False)

    @staticmethod
    def of_text(path: str, text: str) -> "SourceFile":
        """Return a file whose `lines` are exactly `text.split("\\n")`, with any surrogates for undecoded bytes."""
        return SourceFile(path, printable(path), "utf-8", (f"{text}\n".encode(errors="surrogateescape"),))

    @cached_property
    def lines(self) -> tuple[str, ...]:
        """Each line without its end. Line n is `lines[n - 1]`."""
        return tuple(line for chunk in self.chunks() for line in lines_of(chunk))

    @property
    def text(self) -> str:
        return "".join(chunk.decode(errors="surrogateescape") for chunk in self.chunks())

    def chunks(self) -> Iterator[bytes]:
        return TextFile(self.path).chunks() if self.held is None else iter(self.held)

    def numbered_lines(self, first: int, last: int) -> Iterator[tuple[int, str]]:
        """Yield the number and the text of the lines from `first` to `last`, without decoding the rest of the file."""
        start = 1
        for chunk in self.chunks():
            count = chunk.count(b"\n")
            if start + count > first:
                skipped = max(first - start, 0)
                yield from enumerate(lines_of(chunk)[skipped : last + 1 - start], start + skipped)
            start += count
            if start > last:
                return


class SourceRecorder:
    """Passes on the chunks of a file, and keeps them unless the file turns out to be large."""

    def __init__(self, file: TextFile) -> None:
        self._file = file
        self._held: list[bytes] = []
        self._size = 0

    def chunks(self) -> Iterator[bytes]:
        for chunk in self._file.chunks():
            self._size += len(chunk)
            self._held.append(chunk)
            if self._is_large():
                self._held.clear()
            yield chunk

    def source(self) -> SourceFile:
        """Return the file, once all its chunks have been taken."""
        held = None if self._is_large() else tuple(self._held)
        return SourceFile(self._file.path, self._file.name, self._file.encoding, held)

    def _is_large(self) -> bool:
        return self._size > HELD_BYTES
