"""A deck that is to be run in ngspice: its text, the files that it includes, and the signals that it names."""

import os
import re
from dataclasses import dataclass, replace
from functools import cached_property

from rprbt_cli.design.uses.analysis import Uses
from rprbt_cli.design.uses.signals import NGSPICE_ANALYSES, Signals
from rprbt_cli.errors import InputError
from rprbt_cli.formats.spice.deck import Deck
from rprbt_cli.formats.spice.syntax.cards import Card, fold
from rprbt_cli.formats.spice.syntax.commands import read_commands, read_verbatim
from rprbt_cli.formats.spice.syntax.scripts import Script, command_file, control_block
from rprbt_cli.formats.spice.syntax.startup import Startup, startup_file_in, users_startup_file
from rprbt_cli.simulate.randomness import Randomness, find_randomness
from rprbt_cli.simulate.taps import ANALYSIS_COMMANDS, PRINTING_CARDS, Tap, taps_for

_SCRIPT_FILE_START = re.compile(r"(?i)\*ng_script")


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
        deck = read_commands(self.path, self.text, self.startup)
        return replace(deck, scripts=(*deck.scripts, *_command_files(deck)))

    @cached_property
    def startup(self) -> Startup:
        if not self.init:
            return Startup()
        return Startup(self.init, command_file(self.init, read_verbatim(self.init).split("\n")))

    @cached_property
    def randomness(self) -> Randomness:
        return find_randomness(self.deck)

    @cached_property
    def taps(self) -> list[Tap]:
        """One for each statement of the scripts, and then for each dot card that prints unasked, by their numbers."""
        return taps_for(self.deck.scripts, [card for card in self.deck.top.directives if card.kind in PRINTING_CARDS])

    @property
    def script_taps(self) -> list[Tap]:
        return [tap for tap in self.taps if tap.statement.kind not in PRINTING_CARDS]

    @property
    def card_taps(self) -> list[Tap]:
        return [tap for tap in self.taps if tap.statement.kind in PRINTING_CARDS]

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
        """Whether the deck's script starts analyses."""
        return not self._commands.isdisjoint(ANALYSIS_COMMANDS)

    @property
    def cards_need_a_run(self) -> bool:
        """Whether the deck has analysis cards that its script does not run, and that give results of their own."""
        kinds = {card.kind for card in self.deck.top.directives}
        if "run" in self._commands or not any(kind[1:] in NGSPICE_ANALYSES for kind in kinds):
            return False
        return not self.script_runs or any(kind.startswith((".meas", ".print", ".plot", ".four")) for kind in kinds)

    @property
    def saves_by_name(self) -> bool:
        """Whether a run may do without the vectors that no line names."""
        saves = any(fields[0] in ("save", ".save") for fields in self.signals.statements)
        return saves or not self.script_runs

    @property
    def has_analysis(self) -> bool:
        return self.script_runs or any(card.kind[1:] in NGSPICE_ANALYSES for card in self.deck.top.directives)

    @cached_property
    def _commands(self) -> set[str]:
        return {fold(statement.name) for script in self.deck.scripts for statement in script.statements}


def _command_files(deck: Deck) -> list[Script]:
    """Return a script for each file that is all commands: by its first line, or as a script has it in `.include`."""
    statements = {(card.file, card.line) for script in deck.scripts for card in script.statements}
    with_scripts = {script.file for script in deck.scripts}
    scripts = {}
    for card, _, _, file in deck.includes:
        if not file or file.name in with_scripts:
            continue
        is_spliced = card.kind.startswith(".inc") and (card.file, card.line) in statements
        if is_spliced or _SCRIPT_FILE_START.match(file.lines[0]):
            opening = Card((".control",), file.name, 0, 0)
            scripts[file] = control_block(opening, enumerate(file.lines, 1))._replace(opening=None)
    return list(scripts.values())
