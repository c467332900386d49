"""Set a testbench up in a scratch folder, where its includes work and what its script writes does no harm.

The deck is copied, and so is each included file that leads to a script, a seed or a data file. All others are read
where they stand.
"""

import os
import re
import shutil
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from rprbt_cli.formats.source import SourceFile
from rprbt_cli.formats.spice.deck import Deck
from rprbt_cli.formats.spice.syntax.cards import Card, assignment
from rprbt_cli.formats.spice.syntax.commands import INPUT_FOLDER, find_as_ngspice, read_verbatim
from rprbt_cli.formats.spice.syntax.includes import INCLUDE_LINE, Include, with_file_name
from rprbt_cli.formats.spice.syntax.scripts import COMMAND_MARK, Script
from rprbt_cli.simulate.testbench import Testbench

DECK_NAME = "rprbt-deck.cir"
RANDOM_SEED = 1  # of every run, so that the original and the reduced deck draw the same values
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
_CHANGES_FOLDER_OR_OPENS_WINDOW = re.compile(r"(?im)^(?:\*#)?[ \t]*(?:cd|gnuplot|edit)(?!\S).*")
_QUITS = re.compile(r"(?im)^(?:\*#)?[ \t]*(?:quit|exit)(?!\S)")
_DATA_FILE_FIELD = re.compile(r"(?i)file[ \t]*=")
_QUOTED_OR_BARE_WORD = re.compile(r""""([^"\n]+)"|([^\s"'=(),]+)""")


def waveform_file(number: int) -> str:
    return f"rprbt-{number}.raw"


def set_up(bench: Testbench, signals: Sequence[str], scratch: Path) -> Path:
    """Return the folder in which to run the deck. It leaves signal j in `waveform_file(j)`, and prints its work."""
    folder = scratch.joinpath(*["in"] * FOLDER_DEPTH)
    folder.mkdir(parents=True)
    closing = _closing_commands(signals)
    copier = _Copier(bench.deck, scratch, folder, closing)

    init = copier.confined(read_verbatim(bench.init), bench.init) if bench.init else ""
    beside = " ".join(copier.link(path) for path in (os.path.dirname(bench.path), ""))
    # More threads only spin, which would count as CPU time.
    _write(folder / ".spiceinit", f"{init}\nset num_threads=1\nset sourcepath = ( . {beside} $sourcepath )\n")

    lines = copier.rewritten(bench.deck.source)
    ending = "\n".join(_final_cards(bench, signals, closing))
    end_line = _end_line(bench.deck)
    if end_line:
        lines[end_line - 1] = ending
    else:
        lines.append(ending)
    _write(folder / DECK_NAME, "\n".join(lines) + "\n")
    return folder


def _end_line(deck: Deck) -> int | None:
    """Return the line of the top file's last `.end`."""
    top_lines = len(deck.source.lines)
    ends = [card.line for card in deck.top.directives if card.kind == ".end" and 1 < card.position <= top_lines]
    return max(ends, default=None)


def _final_cards(bench: Testbench, signals: Sequence[str], closing: str) -> list[str]:
    """Return the cards that end the deck. They run it unless its script does, and collect the results."""
    cards = []
    if not any(map(_sets_seed, bench.deck.top.directives)):
        cards.append(f".option seed={RANDOM_SEED}")
    commands = [closing, "quit"]
    if not bench.script_runs:
        cards += [f".save {vector}" for vector in bench.signals.vectors_needed(signals)]
        commands.insert(0, "run")
    return [*cards, ".control", *commands, ".endc", ".end"]


def _closing_commands(signals: Sequence[str]) -> str:
    """Each signal has its own `write`, since one that is missing would take the others with it."""
    writes = [f"write {waveform_file(number)} {_with_quoted_bus_bits(signal)}" for number, signal in enumerate(signals)]
    loop = ["foreach rprbt_plot $plots", "setplot $rprbt_plot", *writes, "end"]
    return "\n".join(["rusage all", "set appendwrite", "set filetype=binary", *loop])


def _with_quoted_bus_bits(signal: str) -> str:
    """A script takes the brackets of a bus bit for an index or a redirection."""
    return re.sub(r"""(?<=[(,])[^(),"]*[\[<][^(),"]*(?=[,)])""", r'"\g<0>"', signal)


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

    def __init__(self, deck: Deck, scratch: Path, folder: Path, closing: str) -> None:
        self._deck = deck
        self._scratch = scratch
        self._folder = folder
        self._closing = closing
        self._links: dict[str, str] = {}  # by the real path of a folder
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
            for number, line in self._with_fixed_seed(card).items():
                lines[number - 1] = line
        for card, _, _, file in self._includes[source]:
            if file:
                lines[card.line - 1] = with_file_name(lines[card.line - 1], self._name_for(file))
        for script in self._scripts[source]:
            first = script.first_line - 1
            text = self.confined("\n".join(lines[first : script.last_line]), source.path)
            if script.opening:
                lines[first - 1] += f"\nsetseed {RANDOM_SEED}"
            if first < script.last_line:
                blanks = [""] * (script.last_line - script.first_line)  # so that later lines keep their places
                lines[first : script.last_line] = [text, *blanks]
        return lines

    def confined(self, commands: str, path: str) -> str:
        """Keep what commands write within the scratch folder, and collect the results before they quit."""
        commands = _CHANGES_FOLDER_OR_OPENS_WINDOW.sub("", commands).replace(INPUT_FOLDER, "./")
        renamed: dict[str, str] = {}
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

    def _with_fixed_seed(self, card: Card) -> dict[int, str]:
        """Return, by number, the lines of an `.option` card with a number in place of `seed=random`."""
        spans = self._deck.spans(card)
        changed: dict[int, str] = {}
        for j, seed in reversed(_seeds(card).items()):
            span = spans[j]
            if span and not seed.isdigit():
                number = card.line + span.position - card.position
                line = changed.get(number, self._deck.line_at(span.position))
                changed[number] = f"{line[: span.start]}seed={RANDOM_SEED}{line[span.end :]}"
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
