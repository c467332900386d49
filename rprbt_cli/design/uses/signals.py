"""The signals that a deck prints, plots, writes, saves and measures, as ngspice spells them."""

import re
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from rprbt_cli.formats.spice.deck import Deck
from rprbt_cli.formats.spice.syntax.cards import fold, split_fields

Statement = tuple[str, ...]  # the lower-case fields of a script line or a directive

# The analyses that ngspice runs, each by a directive or by a script command of this name.
NGSPICE_ANALYSES = ("ac", "dc", "disto", "noise", "op", "pss", "pz", "sens", "sp", "tf", "tran")

# For each statement that shows vectors, and each that only saves them, the number of fields before the first one.
SHOWING_CARDS = {".print": 2, ".plot": 2}
SHOWING_COMMANDS = {"print": 1, "plot": 1, "asciiplot": 1, "wrdata": 2, "write": 2}
SHOWING_COMMANDS |= {"gnuplot": 2, "pyplot": 2, "hardcopy": 2}
SAVING = {".four": 2, ".save": 1, ".probe": 1, "save": 1}
EVERY_VECTOR = re.compile(r"(?i)(?:[\w$]+\.)?all[viy]?|[vi]\(\*\)")

_FIELDS_BEFORE_SIGNALS = SHOWING_CARDS | SHOWING_COMMANDS | SAVING
_RESULT_DIRECTIVE = re.compile(rf"\.(?:meas\w*|print|plot|save|probe|four|{'|'.join(NGSPICE_ANALYSES)})\b")
# The words that lay out a plot or a table, with the number of values that each takes.
_LAYOUT_WORDS = dict.fromkeys(("xlimit", "ylimit", "xl", "yl", "xindices", "xind"), 2)
_LAYOUT_WORDS |= dict.fromkeys(("xlabel", "ylabel", "title", "xcompress", "xcomp", "xdelta", "xdel", "ydelta"), 1)
_LAYOUT_WORDS |= dict.fromkeys(("vs", "col", "line", "loglog", "xlog", "ylog", "linear", "lingrid", "nogrid"), 0)
_LAYOUT_WORDS |= dict.fromkeys(("polar", "smith", "smithgrid", "samep", "nointerp", "kicad", "digitop"), 0)
_LAYOUT_WORDS |= dict.fromkeys(("linplot", "combplot", "pointplot", "retraceplot", "plainplot"), 0)
_NOT_SIGNALS = {"time", "frequency", "none", "nosub", "nointernals", *NGSPICE_ANALYSES}
_OWN_VECTORS = (".disto", ".noise", ".pz", ".sens", ".sp", ".tf")  # like par(), these give vectors that ngspice names
_PROBE = re.compile(r"(?<![\w.])(v|i)(?:db|[mpri])?\(([^()]+)\)|@[\w.]+\[\w+\]")
_SIGNAL = re.compile(r"[a-z@](?:[^\s<>=]|<\d+>)*")
_PLOT_LIMITS = re.compile(r"\([^()]*\)")  # (0,5) on a .plot card
_BEFORE_REDIRECTION = re.compile(r"""(?:"[^"]*"|\([^()]*\)|[^>])*""")


@dataclass(frozen=True)
class Signals:
    """The results that a deck asks for, read from its `statements`: its script lines and its directives."""

    statements: tuple[Statement, ...]

    @staticmethod
    def of_deck(deck: Deck) -> "Signals":
        """Collect a deck's analysis, output and `.meas` directives, and then all its `.control` commands."""
        directives = [card for scope in deck.top.walk() for card in scope.directives]
        requests = [card for card in directives if _RESULT_DIRECTIVE.match(card.kind)]
        commands = [card for script in deck.scripts for card in script.statements]
        return Signals(tuple(tuple(map(fold, card.fields)) for card in (*requests, *commands)))

    @cached_property
    def shown(self) -> list[str]:
        """The signals that the deck prints, plots, writes or saves by name."""
        return self.named_by(_FIELDS_BEFORE_SIGNALS)

    def named_by(self, kinds: Container[str]) -> list[str]:
        """Return the signals that the statements of these kinds name."""
        return list(dict.fromkeys(name for name in self._arguments(kinds) if _is_signal(name)))

    def all_named_by(self, kinds: Container[str]) -> bool:
        """Tell whether a statement of these kinds asks for every vector, as `.save all` does."""
        return any(EVERY_VECTOR.fullmatch(name) for name in self._arguments(kinds))

    @property
    def unreadable(self) -> list[str]:
        """What a `.print` or `.plot` card shows that is no plain signal, such as par('v(a)*2')."""
        names = (name for name in self._arguments(SHOWING_CARDS) if not _is_signal(name))
        known = EVERY_VECTOR, _PLOT_LIMITS
        return [name for name in names if name not in _NOT_SIGNALS and not any(form.fullmatch(name) for form in known)]

    def _arguments(self, kinds: Container[str]) -> Iterator[str]:
        for fields in self.statements:
            if fields[0] in kinds:
                yield from (field.replace(" ", "") for field in vector_fields(fields))

    @cached_property
    def measurements(self) -> dict[str, list[str]]:
        """The signals that each measurement reads, by the measurement's name."""
        return {line.split()[2]: [probe[0] for probe in _PROBE.finditer(line)] for line in self._measurement_lines}

    @property
    def measured(self) -> list[str]:
        """The signals that any measurement reads."""
        return list(dict.fromkeys(signal for signals in self.measurements.values() for signal in signals))

    def vectors_needed(self, signals: Sequence[str]) -> list[str]:
        """Return the vectors that ngspice must save to give these `signals` and the deck's measurements.

        For vdb(a,b) they are v(a) and v(b). If ngspice names some vectors itself, as for `.noise` or par(), the result
        is "all" and the device parameters among the signals, such as @m1[gm].
        """
        own_vectors = any(fields[0] in _OWN_VECTORS for fields in self.statements)
        if own_vectors or any("par(" in line for line in self._measurement_lines):
            return ["all", *(name for name in signals if name[0] == "@")]
        needed = [name for name in signals if not _PROBE.search(name)]
        needed += vectors_in(" ".join([*signals, *self.measured]))
        return list(dict.fromkeys(needed))

    @property
    def _measurement_lines(self) -> list[str]:
        """The text of each `.meas` card and each `meas` command."""
        complete = (fields for fields in self.statements if len(fields) > 3)
        return [" ".join(fields) for fields in complete if fields[0].lstrip(".").startswith("meas")]


def vectors_in(text: str) -> Iterator[str]:
    """Yield the vectors that the probes in a text read: v(a) and v(b) for vdb(a,b)."""
    for probe in _PROBE.finditer(text):
        quantity, nodes = probe.groups()
        if quantity:
            yield from (f"{quantity}({node.strip()})" for node in nodes.split(","))
        else:  # a device's own vector, such as @m1[gm]
            yield probe[0]


def without_redirection(command: str) -> str:
    """Return a command up to the `>` that sends its output to a file."""
    match = _BEFORE_REDIRECTION.match(command)
    assert match
    return match[0].rstrip()


def vector_fields(fields: Sequence[str]) -> list[str]:
    """Return the fields that name the vectors of a statement that shows or saves some, without its file and layout."""
    kind = fold(fields[0])
    arguments = list(fields[_FIELDS_BEFORE_SIGNALS[kind] :])
    if not kind.startswith("."):
        arguments = split_fields(without_redirection(" ".join(arguments)))
    if kind in ("write", "wrdata", *SAVING):
        return arguments
    vectors = []
    while arguments:
        field = arguments.pop(0)
        if fold(field) in _LAYOUT_WORDS:
            del arguments[: _LAYOUT_WORDS[fold(field)]]
        else:
            vectors.append(field)
    return vectors


def _is_signal(name: str) -> bool:
    if name in _NOT_SIGNALS or EVERY_VECTOR.fullmatch(name):
        return False
    return bool(_SIGNAL.fullmatch(name)) and "par(" not in name
