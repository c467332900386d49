"""Read a SPICE file and what it includes into a `Deck`."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.errors import InputError
from rprbt_cli.formats import limits
from rprbt_cli.formats.source import SourceFile, SourceRecorder
from rprbt_cli.formats.spice.deck import Deck, Stretch
from rprbt_cli.formats.spice.dialects import Dialect, are_xyce_options, choose_dialect
from rprbt_cli.formats.spice.syntax.builder import DeckBuilder, ScopeBuilder
from rprbt_cli.formats.spice.syntax.cards import Card, Joiner, fold
from rprbt_cli.formats.spice.syntax.includes import Include, find_files, includes_whole_file, unquoted
from rprbt_cli.formats.spice.syntax.scan import Scan
from rprbt_cli.formats.spice.syntax.scripts import control_block, marked_command, marked_lines
from rprbt_cli.formats.spice.syntax.startup import Startup, read_startup
from rprbt_cli.formats.spice.syntax.title import TITLE_TOPIC, is_directive, looks_like_card
from rprbt_cli.formats.text import TextFile, lines_of
from rprbt_cli.support.settings import Fraction, Progress, silent
from rprbt_cli.support.wording import shown

BULK_LINES = 48  # fewer plain cards in a row are cheaper one by one

_BLOCKS = {".control": ".endc", ".data": ".enddata", ".aliases": ".endaliases"}
_CHANGES_SCOPE_OR_FILE = re.compile(r"\s*\.(?:subckt|macro|end|eom|inc|lib|control|data|alter|aliases)", re.IGNORECASE)
_STOCK_LIBRARY = re.compile(r"(?:.*[/\\])?(?:nomd?\.lib|standard\.(?:bjt|dio|jft|mos))", re.IGNORECASE)


def read_deck(path: str, dialect: str = "auto", *, bulk: bool = False, progress: Progress = silent) -> Deck:
    """Read a deck. Every element becomes a `Card`, unless `bulk` lets the plain ones go to their scope's table."""
    file = TextFile(path)
    startup = read_startup(path) if dialect in ("auto", "ngspice") else Startup()
    builder = DeckBuilder(choose_dialect(dialect, file.head(), startup.ngbehavior), startup)
    if builder.dialect.name != dialect:
        message = "LTspice wrote this file, so it is read by LTspice's rules; --dialect overrides"
        builder.notes.warn("dialect", message, file.name)
    deck = builder.finish(_FileReader(_Reading(builder, path, bulk, progress), file).read())
    sign = next((card for card in deck.top.directives if are_xyce_options(card.fields)), None)
    if sign is None or deck.dialect.name != "auto" or deck.scripts:  # only ngspice runs a script
        return deck
    builder = DeckBuilder(Dialect("xyce"), Startup())
    message = "these options are Xyce's, so the deck is read by Xyce's rules; --dialect overrides"
    builder.notes.warn("dialect", message, sign.where)
    return builder.finish(_FileReader(_Reading(builder, path, bulk, progress), file).read())


class _Reading:
    """How the files of one deck are read, and the count of them that the limits need."""

    def __init__(self, builder: DeckBuilder, top_path: str, bulk: bool, progress: Progress) -> None:
        self.builder = builder
        self.top_path = top_path
        self.bulk = bulk
        self.progress = progress
        self._open: list[tuple[str, str | None]] = []  # real path and section
        self._seen: set[tuple[str, str | None]] = set()
        self._sources: dict[str, SourceFile] = {}
        self._includes = 0
        self._repeated_bytes = 0

    @contextmanager
    def opened(self, path: str, section: str | None) -> Iterator[bool]:
        """Hold a file, or a section of it, open. Yield whether it was read before."""
        key = os.path.realpath(path), section
        repeated = key in self._seen
        self._seen.add(key)
        self._open.append(key)
        yield repeated
        self._open.pop()

    def count_include(self, card: Card, name: str, path: str, section: str | None) -> None:
        """Refuse an include that is recursive, or one too many."""
        if (os.path.realpath(path), section) in self._open:
            raise card.error(f"{shown(name, 200)} includes itself; remove the recursive {card.kind}")
        self._includes += 1
        limits.check(len(self._open), limits.INCLUDE_DEPTH, "nested includes", "join some files", card.where)
        limits.check(self._includes, limits.INCLUDES, "includes", "join some files", card.where)

    def count_repeated_bytes(self, count: int, where: str) -> None:
        self._repeated_bytes += count
        what = "bytes in files that were included before"
        limits.check(self._repeated_bytes, limits.REINCLUDED_BYTES, what, "include each once", where)

    def shared(self, source: SourceFile) -> SourceFile:
        """Return one object for a file, however often it is read."""
        return self._sources.setdefault(source.name, source)


class _FileReader:
    """Reads the top file, the file that the card `include` names, or one `section` of that.

    `library_scope` is the scope in which a `.lib FILE` line led here, directly or through other includes.
    """

    def __init__(
        self,
        reading: _Reading,
        file: TextFile,
        include: Card | None = None,
        section: str | None = None,
        library_scope: ScopeBuilder | None = None,
    ) -> None:
        self._reading = reading
        self._builder = reading.builder
        self._notes = reading.builder.notes
        self._file = file
        self._is_top = include is None
        self._section = section
        self._library_scope = library_scope
        self._joiner = Joiner(file.name, self._notes, shift=include.position if include else 0)
        self._lines = 0  # in the chunks that are done
        self._block: Card | None = None  # the .control, .data or .lib whose lines are being skipped
        self._closer = ""  # the directive that ends that block
        self._in_section = section is None
        self._end: Card | None = None
        self._control_blocks: list[tuple[Card, Card]] = []  # each .control with its .endc
        self._marked_lines: list[tuple[int, str]] = []
        self._stretches: list[Stretch] = []
        self.found_section = section is None

    @property
    def last_position(self) -> int:
        return self._lines + self._joiner.shift

    def read(self) -> SourceFile:
        recorder = SourceRecorder(self._file)
        with self._reading.opened(self._file.path, self._section) as repeated:
            self._start_stretch(1)
            for chunk in recorder.chunks():
                limits.check(self.last_position, limits.LINES, "lines", "split the netlist", self._file.name)
                if repeated:
                    self._reading.count_repeated_bytes(len(chunk), self._file.name)
                self._read_chunk(chunk)
            self._take(self._joiner.flush())
        if self._block:
            raise self._block.error(f"no {self._closer} follows; add it")
        source = self._reading.shared(recorder.source())
        self._read_scripts(source)
        return source

    def _start_stretch(self, line: int) -> None:
        stretch = Stretch(line + self._joiner.shift, self._file.name, line)
        self._stretches.append(stretch)
        self._builder.add_stretch(stretch)

    def _read_chunk(self, chunk: bytes) -> None:
        if self._is_top and not self._lines:
            chunk = self._without_title(chunk)
        self._marked_lines += marked_lines(chunk, self._lines + 1)
        if self._reading.bulk and chunk.count(b"\n", 0, 1 << 16) >= BULK_LINES:
            self._read_in_bulk(chunk)
        else:
            lines = lines_of(chunk)
            self._feed(lines, range(self._lines + 1, self._lines + 1 + len(lines)))
            self._lines += len(lines)
        if self._file.share_read < 1:
            self._reading.progress("read", Fraction(self._file.name, self._file.share_read))

    def _read_scripts(self, source: SourceFile) -> None:
        """Read the `.control` blocks, whose lines were skipped as they are not cards, and the `*#` lines."""
        for opening, closing in self._control_blocks:
            lines = source.numbered_lines(opening.last_line + 1, closing.line)
            self._builder.add_script(control_block(opening, lines), opening.position)
        for number, line in self._marked_lines:
            stretch = next(stretch for stretch in reversed(self._stretches) if stretch.line <= number)
            position = stretch.position + number - stretch.line
            self._builder.add_script(marked_command(line, source.name, number, position), position)

    def _without_title(self, chunk: bytes) -> bytes:
        """Blank line 1, unless it is a directive."""
        end = chunk.index(b"\n")
        title = chunk[:end].decode()
        if is_directive(title):
            return chunk
        self._builder.set_title(title)
        if looks_like_card(title):
            message = (
                f"line 1 is the title, as in every simulator, so '{shown(title.strip())}' is not part of the circuit; "
                "if it is a card, put a comment line above it"
            )
            self._notes.warn(TITLE_TOPIC, message, f"{self._file.name}:1")
        return chunk[end:]

    def _read_in_bulk(self, chunk: bytes) -> None:
        """Between the directives that change the scope, send the plain cards to the table all at once."""
        scan = Scan(chunk, self._builder.dialect, self._joiner.open_ended)
        dots = np.flatnonzero((scan.initial == ord(".")) | (scan.initial > 126))
        cuts = [
            row for row, text in zip(dots.tolist(), scan.text(dots), strict=True) if _CHANGES_SCOPE_OR_FILE.match(text)
        ]
        for start, stop in pairwise([0, *cuts, len(scan.line)]):
            plain = scan.plain_rows(start, stop)
            if len(plain) < BULK_LINES:
                self._feed_rows(scan, np.arange(start, stop))
                continue
            self._feed_rows(scan, np.arange(start, plain[0]))
            self._take(self._joiner.flush())
            line = self._lines + 1 + int(scan.line[plain[0]])
            if self._admits(line) and self._admits_element(line):
                scan.store(plain, self._builder.scope.table, self.last_position + 1)
            self._feed_rows(scan, plain[0] + np.flatnonzero(~scan.plain[plain[0] : stop]))
        self._lines += scan.lines

    def _feed_rows(self, scan: Scan, rows: NDArray) -> None:
        self._feed(scan.text(rows), (scan.line[rows] + self._lines + 1).tolist())

    def _feed(self, lines: list[str], numbers: Iterable[int]) -> None:
        for line, number in zip(lines, numbers, strict=True):
            self._take(self._joiner.add(line, number))

    def _admits(self, line: int) -> bool:
        """Tell whether a card on this line belongs to the circuit."""
        if self._block or not self._in_section:
            return False
        if not self._end:
            return True
        fate = "ignored" if self._is_top else "read, since .end in an included file ends nothing"
        self._notes.warn(f"end {fate}", f"cards after {self._end.kind} are {fate}", f"{self._file.name}:{line}")
        return not self._is_top

    def _admits_element(self, line: int) -> bool:
        """LTspice and PSpice take only the definitions from `.lib file`, and not the elements between them."""
        if self._library_scope is None or self._builder.scope is not self._library_scope:
            return True
        dialect = self._notes.dialect
        where = f"{self._file.name}:{line}"
        if dialect in ("ltspice", "pspice"):
            self._notes.warn("library", f"{dialect} ignores the elements outside a library's subcircuits", where)
            return False
        message = "the elements outside this library's subcircuits are read; LTspice skips them"
        self._notes.assume("library", message, where)
        return True

    def _take(self, card: Card | None) -> None:
        if card is None:
            return
        kind = card.kind
        if self._block:
            if kind == self._closer or (self._closer == ".endc" and kind.startswith(".endc")):
                self._close_block(self._block, card)
        elif self._section and kind == ".endl":
            self._in_section = False
        elif not self._in_section:
            if kind == ".lib" and [fold(unquoted(name)) for name in card.fields[1:]] == [self._section]:
                self._in_section = True
                self.found_section = True
        elif kind == ".control" and self._end:  # ngspice reads on after .end
            self._open_block(card, ".endc")
        elif (kind == ".end" and self._end) or not self._admits(card.line):
            return
        elif kind[0] == ".":
            self._take_directive(card)
        elif kind == "s" and fold(card.name) == "simulator":
            if "lang=spice" not in map(fold, card.fields):
                raise card.error("Spectre's own language is not read; export the netlist as SPICE")
        elif self._admits_element(card.line):
            self._builder.scope.add_card(card)

    def _take_directive(self, card: Card) -> None:
        kind = card.kind
        if kind in (".subckt", ".macro"):
            self._builder.open_subcircuit(card)
            return
        if kind in (".ends", ".eom"):
            self._builder.close_subcircuit(card)
            return
        self._builder.scope.add_directive(card)
        if kind in _BLOCKS:
            self._open_block(card, _BLOCKS[kind])
        elif kind == ".end" or (kind == ".alter" and self._is_top):
            self._end = card
        elif includes_whole_file(kind):
            self._include(card, unquoted(" ".join(card.fields[1:])), None, self._library_scope)
        elif kind == ".lib":
            self._library(card)
        else:
            self._builder.apply(card)

    def _open_block(self, card: Card, closer: str) -> None:
        self._block = card
        self._closer = closer

    def _close_block(self, opening: Card, closing: Card) -> None:
        if opening.kind == ".control":
            self._control_blocks.append((opening, closing))
        self._block = None

    def _library(self, card: Card) -> None:
        """`.lib file section` reads a section, `.lib file` a whole file, and `.lib section` starts a definition."""
        arguments = [unquoted(field) for field in card.fields[1:]]
        if len(arguments) == 2:
            self._include(card, arguments[0], fold(arguments[1]), self._library_scope)
        elif len(arguments) != 1:
            raise card.error("write .lib file section, with quotes around a path that holds blanks")
        elif re.search(r"[./\\]", arguments[0]) or self._find(arguments[0]):
            self._whole_library(card, arguments[0])
        else:
            self._open_block(card, ".endl")
            self._builder.add_section(card.fields[1])

    def _whole_library(self, card: Card, name: str) -> None:
        """PSpice and LTspice name their stock libraries in what they export, used or not."""
        if _STOCK_LIBRARY.fullmatch(name) and not self._find(name):
            message = f"the simulator's own library '{shown(name, 200)}' is not found, so nothing is read from it"
            self._notes.warn("stock library", message, card.where)
            self._builder.add_include(Include(card, name, None, None))
        else:
            self._include(card, name, None, self._builder.scope)

    def _find(self, name: str) -> list[str]:
        return find_files(
            name, beside=(self._file.path, self._reading.top_path), folders=self._builder.startup.sourcepath
        )

    def _include(self, card: Card, name: str, section: str | None, library_scope: ScopeBuilder | None) -> None:
        paths = self._find(name)
        if not paths:
            self._builder.scope.add_missing_include(card, name)
            self._builder.add_include(Include(card, name, section, None))
            return
        self._warn_of_other_files(card, paths)
        self._reading.count_include(card, name, paths[0], section)
        inner = _FileReader(self._reading, TextFile(paths[0]), card, section, library_scope)
        source = inner.read()
        if not inner.found_section:
            raise InputError(f"{shown(name, 200)} has no section {shown(str(section))}; check its name", card.where)
        self._builder.add_include(Include(card, name, section, source))
        self._joiner.skip_positions(inner.last_position - card.position)
        self._start_stretch(card.line + 1)

    def _warn_of_other_files(self, card: Card, paths: list[str]) -> None:
        """Warn if a name means another file in another of the folders that simulators search."""
        real = os.path.realpath(paths[0])
        other = next((path for path in paths if os.path.realpath(path) != real), None)
        if other:
            message = f"{shown(paths[0], 200)} is read; some simulators would take {shown(other, 200)}"
            self._notes.warn(f"include {real}", message, card.where)
