"""What a deck asks its simulator to do, by directives and in scripts."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from rprbt_cli.formats.frozen import FrozenDict
from rprbt_cli.formats.spice.deck import Deck, Formula, Scope
from rprbt_cli.formats.spice.dialects import Notes
from rprbt_cli.formats.spice.syntax.cards import Card, assignment, fold
from rprbt_cli.formats.spice.syntax.variables import ANY_TEXT, Variables
from rprbt_cli.formats.spice.varied import VariedParameters

ANALYSES = ("op", "dc", "ac", "tran", "noise", "tf", "pz", "sens", "disto", "sp", "pss", "hb")
OUTPUTS = ("print", "plot", "probe", "save", "meas", "measure", "four", "fourier", "fft", "graph", "wrdata", "write")
_SUBSTITUTED_VECTOR = re.compile(r'\$&((?:(?!\$&)[^\s"])+)')
_ABBREVIATIONS = {"tr": "tran"}


class Transient(NamedTuple):
    """The times are None where they cannot be evaluated, as when a script computes them."""

    step: float | None
    stop: float | None
    uic: bool
    where: str


class FrequencyRange(NamedTuple):
    """The lowest and the highest known frequency of a sweep. Unless it is `complete`, it may go further."""

    low: float
    high: float
    complete: bool
    where: str


class Analyses:
    """`commands` are the deck's directives and its script lines, as cards whose names are folded and have no dot.

    `scripts` has each scope's script lines, a line with variables once for each way to spell it out. Those that stand
    in no scope, such as the lines of a sourced file, count for the top level. `notices` come from evaluating times and
    frequencies.
    """

    def __init__(self, deck: Deck) -> None:
        self._deck = deck
        self.scripts = _spelled_out(deck, _script_lines_by_scope(deck))
        cards = [card for scope, script in self.scripts.items() for card in (*scope.directives, *script)]
        self.commands = tuple(_command(card) for card in cards if _bare_name(card) not in ("model", "param"))
        notes = Notes(deck.dialect)
        varied = self.varied_parameters(notes)
        self.transients = tuple(run for card in self.of("tran") for run in _transients(card, deck.top, varied))
        ranges = [_frequency_range(card, deck.top, varied) for card in self.of("ac", "noise", "sp", "disto")]
        self.sweeps = tuple(filter(None, ranges))
        self.notices = notes.notices

    def of(self, *names: str) -> list[Card]:
        return [card for card in self.commands if card.name in names]

    def varied_parameters(self, notes: Notes) -> VariedParameters:
        """Return the parameters that change between runs. Warnings from evaluating them go to `notes`."""
        return VariedParameters(self._deck, self.of("alterparam", "step"), notes)

    def option_values(self, name: str) -> list[Formula]:
        """Return each value that an option is given: by `.option`, or by `option` or `set` in a script."""
        cards = (card for card in self.commands if card.name.startswith("opt") or card.name == "set")
        settings = ((pair, card) for card in cards for pair in map(assignment, card.fields) if pair)
        return [Formula(text, card.where) for (key, text), card in settings if key == name]

    @property
    def any(self) -> bool:
        return bool(self.of(*ANALYSES))

    @property
    def uic(self) -> bool:
        return any(transient.uic for transient in self.transients)


def _script_lines_by_scope(deck: Deck) -> dict[Scope, list[Card]]:
    """Return the statements of each scope's scripts, with what follows their semicolons."""
    owners = {card.position: scope for scope in deck.top.walk() for card in scope.directives if card.kind == ".control"}
    found: dict[Scope, list[Card]] = {scope: [] for scope in deck.top.walk()}
    found[deck.top] += deck.startup.statements
    for script in deck.scripts:
        scope = owners.get(script.opening.position, deck.top) if script.opening else deck.top
        found[scope] += sorted((*script.statements, *script.after_semicolons), key=lambda line: line.position)
    found[deck.top] += [statement for file in deck.sourced for statement in file.statements]
    return found


def _spelled_out(deck: Deck, scripts: Mapping[Scope, list[Card]]) -> Mapping[Scope, tuple[Card, ...]]:
    """Return the scripts with the values of their variables, which all scripts of a deck share."""
    constants = [
        replace(card, fields=("let", field))
        for card in deck.top.directives
        if card.kind == ".csparam"
        for field in card.fields[1:]
    ]
    variables = Variables([*constants, *(line for lines in scripts.values() for line in lines)])
    spelled = {}
    for scope, lines in scripts.items():
        with_vectors = (card for line in lines for card in (line, *_vectors_read_by(line)))
        spelled[scope] = tuple(card for line in with_vectors for card in variables.spelled_out(line))
    return FrozenDict(spelled)


def _vectors_read_by(line: Card) -> list[Card]:
    """Return a `let` that names the vectors in a line's `$&name`, which may be nodes."""
    names = _SUBSTITUTED_VECTOR.findall(" ".join(line.fields))
    return [replace(line, fields=("let", *names))] if names else []


def _bare_name(card: Card) -> str:
    return fold(card.name).lstrip(".").removeprefix("pre_")


def _command(card: Card) -> Card:
    name = _bare_name(card)
    return replace(card, fields=(_ABBREVIATIONS.get(name, name), *card.fields[1:]))


def _transients(card: Card, top: Scope, varied: VariedParameters) -> Iterator[Transient]:
    """Yield the runs of one `tran` line, for each value of the parameters in it."""
    texts = [field for field in card.fields[1:] if fold(field) not in ("uic", "startup")][:2]
    uic = "uic" in map(fold, card.fields[1:]) or ANY_TEXT in card.fields[3:]
    steps: list[float | None] = [None]  # LTspice allows the stop time alone
    stops: list[float | None] = [None]
    if texts:
        stops = _values_or_none(texts[-1], card, top, varied)
    if len(texts) == 2:
        steps = _values_or_none(texts[0], card, top, varied)
    yield from (Transient(step, stops[0], uic, card.where) for step in steps)
    yield from (Transient(steps[0], stop, uic, card.where) for stop in stops[1:])


def _frequency_range(card: Card, top: Scope, varied: VariedParameters) -> FrequencyRange | None:
    words = [fold(field) for field in card.fields]
    spacing = next((j for j, word in enumerate(words) if word in ("dec", "oct", "lin")), None)
    if "list" in words:
        texts = card.fields[words.index("list") + 1 :]
    elif spacing is not None:
        texts = card.fields[spacing + 2 : spacing + 4]  # after the number of points
    else:
        texts = tuple(field for field in card.fields if field == ANY_TEXT)
    if not texts:
        return None
    values = [value for text in texts for value in _values_or_none(text, card, top, varied)]
    hertz = [value for value in values if value is not None]
    return FrequencyRange(min(hertz, default=0.0), max(hertz, default=0.0), None not in values, card.where)


def _values_or_none(text: str, card: Card, top: Scope, varied: VariedParameters) -> list[float | None]:
    """Return each value that a field takes, and None for any that are not known."""
    rows, complete = varied.values(top, [text], card.where)
    values: list[float | None] = list(dict.fromkeys(row[0] for row in rows))
    return values if complete else [*values, None]
