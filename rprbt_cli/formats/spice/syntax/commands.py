"""Read what a deck tells ngspice to do, and leave its circuit to ngspice.

`parse.read_deck` must understand a circuit, so it refuses what it cannot and skips what is no part of it. A deck that
is only to be run needs the opposite: nothing is refused, and every section of every file counts, as ngspice opens them
all. Both readers make their cards, scripts and includes with the same code.
"""

import gzip
import os
import re
import zlib
from collections import deque
from collections.abc import Sequence
from pathlib import Path

from rprbt_cli.errors import InputError
from rprbt_cli.formats.source import SourceFile
from rprbt_cli.formats.spice.deck import Deck, Stretch
from rprbt_cli.formats.spice.dialects import Dialect
from rprbt_cli.formats.spice.syntax.builder import DeckBuilder
from rprbt_cli.formats.spice.syntax.cards import Card, Joiner, fold
from rprbt_cli.formats.spice.syntax.includes import INCLUDE_LINE, Include, find_files, unquoted
from rprbt_cli.formats.spice.syntax.scripts import COMMAND_MARK, control_block, marked_command
from rprbt_cli.formats.spice.syntax.startup import Startup, read_startup
from rprbt_cli.formats.spice.syntax.title import is_directive
from rprbt_cli.formats.text import GZIP_MAGIC

INPUT_FOLDER = "$inputdir/"  # in a script, the folder of the deck

# A directive that defines no part of the circuit. A model library consists of the others, which are passed over.
_COMMAND = re.compile(r"[ \t]*\.(?!model|param|func|subckt|ends)", re.IGNORECASE)


def read_commands(path: str, text: str, startup: Startup | None = None) -> Deck:
    """Return the deck with this text, which stands or will stand at `path`, as ngspice reads it from its folder.

    It has includes (also by `source`), scripts and directives, the last all at its top level, and neither elements nor
    definitions. Each file is read once, and its positions follow those of the files that were found before it.
    Without a `startup` file, it takes the one that ngspice would.
    """
    return _CommandReader(SourceFile.of_text(path, text), startup or read_startup(path)).read()


def read_verbatim(path: str) -> str:
    """Read a file so that `os.fsencode` gives its bytes back, but for its line ends and its compression."""
    try:
        content = Path(path).read_bytes()
        return verbatim_text(gzip.decompress(content) if content.startswith(GZIP_MAGIC) else content)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read it: {cause}; check the path", path) from None


def verbatim_text(content: bytes) -> str:
    return os.fsdecode(content).replace("\r\n", "\n")


def find_as_ngspice(name: str, deck: str, parent: str, sourcepath: Sequence[str] = ()) -> str | None:
    """Return the file that a name in the file `parent` means, when ngspice runs in the folder of `deck`."""
    paths = find_files(name.replace(INPUT_FOLDER, "./"), beside=(deck, parent), folders=sourcepath)
    return paths[0] if paths else None


class _CommandReader:
    def __init__(self, top: SourceFile, startup: Startup) -> None:
        self._top = top
        self._builder = DeckBuilder(Dialect("ngspice"), startup)
        self._waiting = deque([top])
        self._found: dict[tuple[str, str], SourceFile] = {}  # by real folder and name
        self._shift = 0  # line n of the file in hand has the position n + `_shift`

    def read(self) -> Deck:
        while self._waiting:
            source = self._waiting.popleft()
            self._builder.add_stretch(Stretch(self._shift + 1, source.name, 1))
            self._read_file(source)
            self._shift += len(source.lines)
        return self._builder.finish(self._top)

    def _read_file(self, source: SourceFile) -> None:
        script_end = 0  # the last line of the latest .control block
        for number, line in enumerate(source.lines, 1):
            if line.startswith("+"):
                continue
            if number <= script_end:
                self._note_include(source, number)
            elif line.startswith(COMMAND_MARK):
                position = number + self._shift
                self._builder.add_script(marked_command(line, source.name, number, position), position)
            elif _COMMAND.match(line) and not self._is_title(source, number):
                self._note_include(source, number)
                card = self._card_from(source, number)
                self._builder.scope.add_directive(card)
                if card.kind == ".control":
                    script = control_block(card, enumerate(source.lines[card.last_line :], card.last_line + 1))
                    self._builder.add_script(script, card.position)
                    script_end = script.last_line

    def _is_title(self, source: SourceFile, number: int) -> bool:
        return source is self._top and number == 1 and not is_directive(source.lines[0])

    def _card_from(self, source: SourceFile, first_line: int) -> Card:
        """Return the card that starts on this line."""
        joiner = Joiner(source.name, self._builder.notes, self._shift)
        for number in range(first_line, len(source.lines) + 1):
            if card := joiner.add(source.lines[number - 1], number):
                return card
        card = joiner.flush()
        assert card is not None
        return card

    def _note_include(self, source: SourceFile, number: int) -> None:
        """If this line includes a file, record that. ngspice takes the name before it looks for comments or fields."""
        line = source.lines[number - 1]
        match = INCLUDE_LINE.match(line)
        if not match:
            return
        rest = line[match.end() :].split()
        card = Card((match[1].strip(), match[2], *rest), source.name, number, number, number + self._shift)
        name = unquoted(match[2])
        path = find_as_ngspice(name, self._top.path, source.path, self._builder.startup.sourcepath)
        self._builder.add_include(Include(card, name, _section(card.kind, rest), self._source(path) if path else None))

    def _source(self, path: str) -> SourceFile:
        """Return the file at this path. If it is new, it waits to be read."""
        folder, name = os.path.split(path)
        key = os.path.realpath(folder), name
        if key not in self._found:
            self._found[key] = SourceFile.of_text(path, read_verbatim(path))
            self._waiting.append(self._found[key])
        return self._found[key]


def _section(kind: str, after_name: Sequence[str]) -> str | None:
    return fold(unquoted(after_name[0])) if kind == ".lib" and after_name else None
