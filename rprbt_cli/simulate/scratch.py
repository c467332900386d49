"""Set a testbench up in a scratch folder, where its includes work and what its script writes does no harm.

The deck is copied, and so is each included file that leads to a script, a seed or a data file. All others are read
where they stand.
"""

import os
import re
import shutil
from collections import defaultdict
from pathlib import Path

from rprbt_cli.formats.source import SourceFile
from rprbt_cli.formats.spice.deck import Deck
from rprbt_cli.formats.spice.syntax.cards import Card, assignment
from rprbt_cli.formats.spice.syntax.commands import INPUT_FOLDER, find_as_ngspice, read_verbatim
from rprbt_cli.formats.spice.syntax.includes import INCLUDE_LINE, Include, with_file_name
from rprbt_cli.formats.spice.syntax.scripts import COMMAND_MARK, Script
from rprbt_cli.simulate.closing import Recording, before_quit, final_cards
from rprbt_cli.simulate.randomness import RANDOM_SEED, with_nominal_draws
from rprbt_cli.simulate.testbench import Testbench

DECK_NAME = "rprbt-deck.cir"
FOLDER_DEPTH = 6  # the run's folder lies this deep in the scratch folder, so that ../../data can be copied beside it

# A script's commands have redirections and quotes that a card has not, so they are rewritten as text.
_SCRIPT_FILE = r"""("[^"\n]+"|'[^'\n]+'|[^\s"']+)"""
_WRITING_COMMAND = r"^(?:\*#)?[ \t]*(?:write|wrdata|wrs2p|wrnodev|hardcopy|snsave)[ \t]+"
_REDIRECTION = (
    r"^(?:\*#)?(?![ \t]*(?:\*|(?:if|while|dowhile|let|stop)\b))"  # no comment, nor a command in which > compares
    r"""(?:[^\n>"(]|"[^"\n]*"|\([^\n)]*\))*>>?&?[ \t]*"""
)
_OUTPUT_VARIABLE = r"\b(?:rawfile|measoutfile)[ \t]*=[ \t]*"
_WRITES = re.compile(rf"(?im)({_WRITING_COMMAND}|{_REDIRECTION}|{_OUTPUT_VARIABLE}){_SCRIPT_FILE}")
_LOADS_RESULTS = re.compile(rf"(?im)(^[ \t]*(?:load|snload)[ \t]+){_SCRIPT_FILE}")
_MAY_LEAVE_FOLDER = re.compile(r"""^["']?[/~]|\.\.|[$`{\\]""")  # of a file's name
_CHANGES_FOLDER_OR_OPENS_WINDOW = re.compile(r"(?im)^(?:\*#)?[ \t]*(?:cd|gnuplot|pyplot|edit)(?!\S).*")
_QUITS = re.compile(r"(?im)^(?:\*#)?[ \t]*(?:quit|exit)(?!\S)")
_ENVIRONMENT_VARIABLE = re.compile(r"\$\{?(\w+)")
_DATA_FILE_FIELD = re.compile(r"(?i)file[ \t]*=")
_QUOTED_OR_BARE_WORD = re.compile(r""""([^"\n]+)"|([^\s"'=(),]+)""")


def set_up(bench: Testbench, recording: Recording, nominal: bool, scratch: Path) -> Path:
    """Return the folder in which to run the deck, with its taps and closing commands.

    Its random terms take their `nominal` values, or else are drawn from a fixed seed.
    """
    folder = scratch.joinpath(*["in"] * FOLDER_DEPTH)
    folder.mkdir(parents=True)
    copier = _Copier(bench, scratch, folder, "\n".join(before_quit(recording)), nominal)

    init = copier.confined(read_verbatim(bench.init), bench.init) if bench.init else ""
    beside = " ".join(map(copier.link, _search_folders(bench)))
    # More threads only spin, which would count as CPU time.
    settings = ["set num_threads=1", f"set sourcepath = ( . {beside} $sourcepath )"]
    if nominal:
        settings.append("set notrnoise")
    _write(folder / ".spiceinit", "\n".join([init, *settings, ""]))

    lines = copier.rewritten(bench.deck.source)
    # The card `.option seed` would seed again at each `reset`, and so repeat one sample.
    has_own_seed = any(seed.isdigit() for card in bench.deck.top.directives for seed in _seeds(card).values())
    cards = [] if has_own_seed else [".control", f"pre_setseed {RANDOM_SEED}", ".endc"]
    if nominal:
        cards += bench.randomness.nominal_cards
    ending = "\n".join([*cards, *final_cards(bench, recording)])
    end_line = _end_line(bench.deck)
    if end_line:
        lines[end_line - 1] = ending
    else:
        lines.append(ending)
    _write(folder / DECK_NAME, "\n".join(lines) + "\n")
    return folder


def environment_for(bench: Testbench) -> dict[str, str]:
    """Return the environment of a run. A relative path in a variable that the deck names is made absolute.

    SPICE_USERINIT_DIR is left out, since the start-up file that it leads to has been copied.
    """
    environment = {name: value for name, value in os.environ.items() if name not in ("DISPLAY", "SPICE_USERINIT_DIR")}
    cards = [*bench.startup.statements, *(tap.statement for tap in bench.taps), *bench.deck.top.directives]
    for name in _ENVIRONMENT_VARIABLE.findall(" ".join(field for card in cards for field in card.fields)):
        if os.path.exists(os.environ.get(name, "")):
            environment[name] = os.path.abspath(os.environ[name])
    return environment


def _search_folders(bench: Testbench) -> list[str]:
    """Return the folders in which ngspice would find an include, and that a run elsewhere would miss."""
    homes = [os.path.dirname(bench.path), ""]
    relative = [folder for folder in bench.startup.sourcepath if not os.path.isabs(folder)]
    return [*homes, *filter(os.path.isdir, (os.path.join(home, folder) for folder in relative for home in homes))]


def _end_line(deck: Deck) -> int | None:
    """Return the line of the top file's last `.end`."""
    top_lines = len(deck.source.lines)
    ends = [card.line for card in deck.top.directives if card.kind == ".end" and 1 < card.position <= top_lines]
    return max(ends, default=None)


def _seeds(card: Card) -> dict[int, str]:
    """Return the value of each `seed=` of an `.option` card, by the number of its field."""
    if not card.kind.startswith(".opt"):
        return {}
    pairs = enumerate(map(assignment, card.fields))
    return {j: pair[1] for j, pair in pairs if pair and pair[0] == "seed"}


def _sets_seed(card: Card) -> bool:
    return bool(_seeds(card))


class _Copier:
    """Rewrites the files of one deck for the run's `folder`. The `closing` commands go before each `quit`."""

    def __init__(self, bench: Testbench, scratch: Path, folder: Path, closing: str, nominal: bool) -> None:
        deck = bench.deck
        self._deck = deck
        self._nominal = nominal
        self._taps = {(tap.statement.file, tap.statement.line): tap for tap in bench.script_taps}
        self._scratch = scratch
        self._folder = folder
        self._closing = closing
        self._links: dict[str, str] = {}  # by the real path of a folder
        self._renamed: dict[str, str] = {}  # what a script would write outside the folder
        self._copies: dict[SourceFile, str] = {}
        self._includes: dict[SourceFile, list[Include]] = defaultdict(list)
        self._scripts: dict[SourceFile, list[Script]] = defaultdict(list)
        self._seed_cards: dict[SourceFile, list[Card]] = defaultdict(list)
        for include in deck.includes:
            self._includes[deck.sources[include.card.file]].append(include)
        for script in deck.scripts:
            self._scripts[deck.sources[script.file]].append(script)
        for card in filter(_sets_seed, deck.top.directives):
            self._seed_cards[deck.sources[card.file]].append(card)

    def link(self, folder: str) -> str:
        """Return a name for a folder of the user's that has no blank or capital, which ngspice would misread."""
        real = os.path.realpath(folder)
        if real not in self._links:
            self._links[real] = f"rprbt-folder-{len(self._links)}"
            (self._folder / self._links[real]).symlink_to(real, target_is_directory=True)
        return self._links[real]

    def rewritten(self, source: SourceFile) -> list[str]:
        """Return what stands in place of each line of a file, and copy the data files that it names."""
        lines = list(source.lines)
        self._copy_named_files("\n".join(filter(_DATA_FILE_FIELD.search, lines)), source.path)
        for card in self._seed_cards[source]:
            for number, line in self._without_random_seed(card).items():
                lines[number - 1] = line
        for card, _, _, file in self._includes[source]:
            if file:
                lines[card.line - 1] = with_file_name(lines[card.line - 1], self._name_for(file))
        for script in self._scripts[source]:
            first = script.first_line - 1
            self._add_taps(script, lines)
            text = self.confined("\n".join(lines[first : script.last_line]), source.path)
            if first < script.last_line:
                blanks = [""] * (script.last_line - script.first_line)  # so that later lines keep their places
                lines[first : script.last_line] = [text, *blanks]
        return lines

    def _add_taps(self, script: Script, lines: list[str]) -> None:
        """Put each statement's tap around it, within the entries of `lines` that hold the statement."""
        for statement in script.statements:
            tap = self._taps.get((statement.file, statement.line))
            if not tap:
                continue
            first = statement.line - 1
            last = statement.last_line - 1
            mark = COMMAND_MARK if lines[first].startswith(COMMAND_MARK) else ""
            lines[first] = "".join(f"{mark}{command}\n" for command in tap.before) + lines[first]
            lines[last] += "".join(f"\n{mark}{command}" for command in tap.after)

    def confined(self, commands: str, path: str) -> str:
        """Keep what commands write within the scratch folder, and collect the results before they quit."""
        commands = _CHANGES_FOLDER_OR_OPENS_WINDOW.sub("", commands).replace(INPUT_FOLDER, "./")
        if self._nominal:
            commands = with_nominal_draws(commands)
        renamed = self._renamed
        for _, target in _WRITES.findall(commands):
            if _MAY_LEAVE_FOLDER.search(target):
                renamed.setdefault(target, f"rprbt-output-{len(renamed)}")
            else:
                (self._folder / target.strip("\"'")).parent.mkdir(parents=True, exist_ok=True)
        for pattern in _WRITES, _LOADS_RESULTS:
            commands = pattern.sub(lambda use: use[1] + renamed.get(use[2], use[2]), commands)
        self._copy_named_files(_WRITES.sub("", INCLUDE_LINE.sub("", commands)), path)
        return _QUITS.sub(lambda line: f"{self._closing_before(line[0])}\n{line[0]}", commands)

    def _closing_before(self, line: str) -> str:
        if line.startswith(COMMAND_MARK):
            return re.sub("(?m)^", COMMAND_MARK, self._closing)
        return self._closing

    def _without_random_seed(self, card: Card) -> dict[int, str]:
        """Return, by number, the lines of an `.option` card without `seed=random`."""
        spans = self._deck.spans(card)
        changed: dict[int, str] = {}
        for j, seed in reversed(_seeds(card).items()):
            span = spans[j]
            if span and not seed.isdigit():
                number = card.line + span.position - card.position
                line = changed.get(number, self._deck.line_at(span.position))
                changed[number] = line[: span.start] + line[span.end :]
        return changed

    def _name_for(self, file: SourceFile) -> str:
        """Return the name by which the run includes a file: that of its copy, or of the file where it stands."""
        if not self._needs_copy(file, set()):
            folder, name = os.path.split(file.path)
            return f"{self.link(folder)}/{name}"
        if file not in self._copies:
            self._copies[file] = f"rprbt-include-{len(self._copies)}"
            _write(self._folder / self._copies[file], "\n".join(self.rewritten(file)))
        return self._copies[file]

    def _needs_copy(self, file: SourceFile, seen: set[SourceFile]) -> bool:
        """Tell whether a file, or one that it includes, has a script, a seed or the name of a data file."""
        if file in seen:
            return False
        seen.add(file)
        if self._scripts[file] or self._seed_cards[file] or _DATA_FILE_FIELD.search(file.text):
            return True
        return any(self._needs_copy(include.file, seen) for include in self._includes[file] if include.file)

    def _copy_named_files(self, text: str, parent: str) -> None:
        """Copy the files that the text names by a relative path: tables, compiled models, earlier results."""
        for name in {quoted or bare for quoted, bare in _QUOTED_OR_BARE_WORD.findall(text)}:
            copy = Path(os.path.normpath(self._folder / name))
            if not copy.is_relative_to(self._scratch) or copy.exists():
                continue
            path = find_as_ngspice(name, self._deck.source.path, parent)
            if path:
                copy.parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(path, copy)
                copy.chmod(os.stat(path).st_mode & 0o777 | 0o600)


def _write(path: Path, text: str) -> None:
    path.write_bytes(os.fsencode(text))
