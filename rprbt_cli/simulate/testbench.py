"""A deck that is to be run in ngspice: its text, the files that it includes, and the signals that it names."""

import os
from dataclasses import dataclass
from functools import cached_property

from rprbt_cli.design.uses.analysis import Uses
from rprbt_cli.design.uses.signals import NGSPICE_ANALYSES, Signals
from rprbt_cli.errors import InputError
from rprbt_cli.formats.spice.deck import Deck
from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.formats.spice.syntax.commands import read_commands, read_verbatim
from rprbt_cli.formats.spice.syntax.includes import with_file_name
from rprbt_cli.formats.spice.syntax.startup import startup_file_in, users_startup_file


@dataclass(frozen=True)
class Testbench:
    """The text of a deck that stands, or will stand, at `path`. `init` is the .spiceinit that it runs with."""

    __test__ = False  # its name would draw pytest

    path: str
    text: str
    init: str | None

    @staticmethod
    def read(path: str, init: str | None = None) -> "Testbench":
        """Read a deck. It takes the .spiceinit beside it, else `init`, else the one that ngspice would take."""
        if path == "-":
            raise InputError("a testbench is run beside its includes, so it cannot be standard input; name the file")
        found = startup_file_in(os.path.dirname(path)) or init or users_startup_file()
        return Testbench(path, read_verbatim(path), found)

    @cached_property
    def deck(self) -> Deck:
        """Its directives, scripts and includes. The circuit is left to ngspice, so it need not be one that we read."""
        return read_commands(self.path, self.text)

    @cached_property
    def signals(self) -> Signals:
        return Uses(self.deck).signals

    @property
    def files(self) -> tuple[str, ...]:
        """The deck, the real path of each file that it includes however deeply, and its .spiceinit."""
        included = dict.fromkeys(os.path.realpath(include.file.path) for include in self.deck.includes if include.file)
        files = (self.path, *included)
        return (*files, self.init) if self.init else files

    @property
    def script_runs(self) -> bool:
        """Whether the deck's script starts the analyses, rather than its dot cards."""
        commands = {fold(statement.name) for script in self.deck.scripts for statement in script.statements}
        return not commands.isdisjoint(("run", *NGSPICE_ANALYSES))

    @property
    def has_analysis(self) -> bool:
        return self.script_runs or any(card.kind[1:] in NGSPICE_ANALYSES for card in self.deck.top.directives)

    def text_at(self, path: str) -> str:
        """Return the text with includes that work from the folder of `path`."""
        folder = os.path.realpath(os.path.dirname(path))
        lines = list(self.deck.source.lines)
        for card, name, _, file in self.deck.includes:
            works_anywhere = name.startswith(("/", "~", "$"))
            if file and card.position <= len(lines) and not works_anywhere:
                moved = os.path.relpath(os.path.realpath(file.path), folder)
                lines[card.line - 1] = with_file_name(lines[card.line - 1], moved)
        return "\n".join(lines)
