"""What a deck asks its simulator to do, by directives and in `.control` scripts."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from rprbt_cli.errors import InputError
from rprbt_cli.formats.frozen import FrozenDict
from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.formats.spice.evaluate.parameters import Parameters
from rprbt_cli.formats.spice.syntax.cards import Card, fold

ANALYSES = ("op", "dc", "ac", "tran", "noise", "tf", "pz", "sens", "disto", "sp", "pss", "hb")
OUTPUTS = ("print", "plot", "probe", "save", "meas", "measure", "four", "fourier", "fft", "graph", "wrdata", "write")
_ABBREVIATIONS = {"tr": "tran"}


class Transient(NamedTuple):
    """The times are None where they cannot be evaluated, as when a script computes them."""

    step: float | None
    stop: float | None
    uic: bool
    where: str


class FrequencyRange(NamedTuple):
    """The lowest and the highest frequency of a small-signal sweep."""

    low: float
    high: float
    where: str


class Analyses:
    """`commands` are the deck's directives and its script lines, as cards whose names are folded and have no dot.

    `scripts` has the lines of each scope's `.control` blocks. `notices` come from evaluating times and frequencies.
    """

    def __init__(self, deck: Deck) -> None:
        self.scripts = _script_lines_by_scope(deck)
        cards = [card for scope, script in self.scripts.items() for card in (*scope.directives, *script)]
        self.commands = tuple(_command(card) for card in cards if _bare_name(card) not in ("model", "param"))
        parameters = Parameters(deck, deck.top)
        self.transients = tuple(_transient(card, parameters) for card in self.of("tran"))
        ranges = [_frequency_range(card, parameters) for card in self.of("ac", "noise", "sp", "disto")]
        self.sweeps = tuple(filter(None, ranges))
        self.notices = parameters.notices

    def of(self, *names: str) -> list[Card]:
        return [card for card in self.commands if card.name in names]

    @property
    def any(self) -> bool:
        return bool(self.of(*ANALYSES))

    @property
    def uic(self) -> bool:
        return any(transient.uic for transient in self.transients)


def _script_lines_by_scope(deck: Deck) -> Mapping[Scope, tuple[Card, ...]]:
    """Return the statements of each scope's `.control` blocks, with what follows their semicolons."""
    blocks = {script.opening.position: script for script in deck.scripts if script.opening}
    found = {}
    for scope in deck.top.walk():
        scripts = [blocks[card.position] for card in scope.directives if card.position in blocks]
        lines = [line for script in scripts for line in (*script.statements, *script.after_semicolons)]
        found[scope] = tuple(sorted(lines, key=lambda line: line.position))
    return FrozenDict(found)


def _bare_name(card: Card) -> str:
    return fold(card.name).lstrip(".")


def _command(card: Card) -> Card:
    name = _bare_name(card)
    return replace(card, fields=(_ABBREVIATIONS.get(name, name), *card.fields[1:]))


def _transient(card: Card, parameters: Parameters) -> Transient:
    texts = [field for field in card.fields[1:] if fold(field) not in ("uic", "startup")]
    times = [_value_or_none(text, card, parameters) for text in texts]
    uic = "uic" in map(fold, card.fields[1:])
    if len(times) >= 2:
        return Transient(times[0], times[1], uic, card.where)
    return Transient(None, times[0] if times else None, uic, card.where)  # LTspice allows the stop time alone


def _frequency_range(card: Card, parameters: Parameters) -> FrequencyRange | None:
    words = [fold(field) for field in card.fields]
    spacing = next((j for j, word in enumerate(words) if word in ("dec", "oct", "lin")), None)
    if "list" in words:
        texts = card.fields[words.index("list") + 1 :]
    elif spacing is not None:
        texts = card.fields[spacing + 2 : spacing + 4]  # after the number of points
    else:
        return None
    values = [_value_or_none(text, card, parameters) for text in texts]
    hertz = [value for value in values if value is not None]
    return FrequencyRange(min(hertz), max(hertz), card.where) if hertz else None


def _value_or_none(text: str, card: Card, parameters: Parameters) -> float | None:
    with suppress(InputError):
        return parameters.value(text, card.where)
    return None
