"""The signals that a deck prints, plots, writes, saves and measures, as ngspice spells them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from rprbt_cli.formats.spice.deck import Deck
from rprbt_cli.formats.spice.syntax.cards import fold

Statement = tuple[str, ...]  # the lower-case fields of a script line or a directive

# The analyses that ngspice runs, each by a directive or by a script command of this name.
NGSPICE_ANALYSES = ("ac", "dc", "disto", "noise", "op", "pss", "pz", "sens", "sp", "tf", "tran")

# For each statement that shows signals, the number of fields before the first one.
_FIELDS_BEFORE_SIGNALS = {
    ".print": 2,
    ".plot": 2,
    ".four": 2,
    ".save": 1,
    ".probe": 1,
    "print": 1,
    "plot": 1,
    "save": 1,
    "wrdata": 2,
    "write": 2,
    "gnuplot": 2,
    "hardcopy": 2,
}
_RESULT_DIRECTIVE = re.compile(rf"\.(?:meas\w*|print|plot|save|probe|four|{'|'.join(NGSPICE_ANALYSES)})\b")
_AFTER_SIGNALS = (">", "xlimit", "ylimit", "xlabel", "ylabel", "title")
_NOT_SIGNALS = {"all", "allv", "alli", "col", "line", "time", "frequency", "vs", *NGSPICE_ANALYSES}
_OWN_VECTORS = (".disto", ".noise", ".pz", ".sens", ".sp", ".tf")  # like par(), these give vectors that ngspice names
_PROBE = re.compile(r"(?<![\w.])(v|i)(?:db|[mpri])?\(([^()]+)\)|@[\w.]+\[\w+\]")
_SIGNAL = re.compile(r"[a-z@](?:[^\s$<>=]|<\d+>)*")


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
        return list(dict.fromkeys(name for fields in self.statements for name in _shown_by(fields)))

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
        for probe in _PROBE.finditer(" ".join([*signals, *self.measured])):
            quantity, nodes = probe.groups()
            if quantity:
                needed += [f"{quantity}({node.strip()})" for node in nodes.split(",")]
            else:  # a device's own vector, such as @m1[gm]
                needed.append(probe[0])
        return list(dict.fromkeys(needed))

    @property
    def _measurement_lines(self) -> list[str]:
        """The text of each `.meas` card and each `meas` command."""
        complete = (fields for fields in self.statements if len(fields) > 3)
        return [" ".join(fields) for fields in complete if fields[0].lstrip(".").startswith("meas")]


def _shown_by(fields: Statement) -> Iterator[str]:
    """Yield the signals that one statement prints, plots, writes or saves. Other statements show none."""
    first = _FIELDS_BEFORE_SIGNALS.get(fields[0], len(fields))
    for field in fields[first:]:
        if field.startswith(_AFTER_SIGNALS):
            return
        name = field.replace(" ", "")
        if field not in _NOT_SIGNALS and _SIGNAL.fullmatch(name) and "par(" not in name:
            yield name
