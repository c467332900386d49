"""A SPICE file as a tree of scopes that hold cards. Nothing is evaluated yet, and nothing can be changed."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from rprbt_cli.errors import InputError
from rprbt_cli.formats.frozen import FrozenDict
from rprbt_cli.formats.source import SourceFile
from rprbt_cli.formats.spice.dialects import Dialect, Notes
from rprbt_cli.formats.spice.syntax.cards import Card, Joiner, fold
from rprbt_cli.formats.spice.syntax.includes import Include
from rprbt_cli.formats.spice.syntax.scripts import Script
from rprbt_cli.formats.spice.syntax.sourced import Sourced
from rprbt_cli.formats.spice.syntax.spans import FieldSpan, card_spans, statement_spans
from rprbt_cli.formats.spice.syntax.startup import Startup
from rprbt_cli.formats.spice.syntax.table import EMPTY_TABLE, Table
from rprbt_cli.support.notice import Notice

GROUND_NAMES = ("0", "gnd", "gnd!", "!gnd", "ground")  # in one simulator or another


class Formula(NamedTuple):
    """The text of a parameter, an option, or a function of `arguments`."""

    text: str
    where: str
    arguments: tuple[str, ...] = ()


class ModelCard(NamedTuple):
    kind: str
    values: Mapping[str, str]
    where: str
    namesake: str | None = None  # where the same scope defines a different model of this name


class Stretch(NamedTuple):
    """Lines of one file that are read without a break. The first is `line`, and has `position`."""

    position: int
    file: str
    line: int


@dataclass(frozen=True, eq=False, repr=False)
class Definitions:
    """What the expressions of a scope may name, by folded name. `outer` are those of the scope around it.

    They lead to no card, so a circuit can keep them for its sources when the deck is gone.
    """

    parameters: Mapping[str, Formula] = field(default_factory=FrozenDict)
    functions: Mapping[str, Formula] = field(default_factory=FrozenDict)
    models: Mapping[str, ModelCard] = field(default_factory=FrozenDict)
    outer: Definitions | None = None

    def outwards(self) -> Iterator[Definitions]:
        definitions: Definitions | None = self
        while definitions:
            yield definitions
            definitions = definitions.outer

    def find_model(self, name: str) -> ModelCard | None:
        return self.models.get(fold(name)) or (self.outer.find_model(name) if self.outer else None)


@dataclass(frozen=True, eq=False, repr=False)
class Scope:
    """The top level of a deck, which has no parent, or one subcircuit definition. Keys are folded names."""

    name: str = ""
    pins: tuple[str, ...] = ()
    optional_pins: int = 0  # so many of the last pins may be left out of a call
    parent: Scope | None = None
    header: Card | None = None  # .subckt
    footer: Card | None = None  # .ends
    cards: tuple[Card, ...] = ()  # elements and calls
    directives: tuple[Card, ...] = ()
    table: Table = EMPTY_TABLE  # the plain cards of a deck that was read with `bulk`
    definitions: Definitions = Definitions()
    subcircuits: Mapping[str, Scope] = field(default_factory=FrozenDict)
    refusals: tuple[InputError, ...] = ()  # faults that matter only if this scope is used
    missing: tuple[InputError, ...] = ()  # includes that were not found

    @property
    def parameters(self) -> Mapping[str, Formula]:
        return self.definitions.parameters

    @property
    def functions(self) -> Mapping[str, Formula]:
        return self.definitions.functions

    @property
    def models(self) -> Mapping[str, ModelCard]:
        return self.definitions.models

    @property
    def where(self) -> str | None:
        return self.header.where if self.header else None

    @property
    def full_name(self) -> str:
        """The name, after those of the definitions around it: `outer.inner`."""
        return ".".join(scope.name for scope in reversed(list(self.outwards())) if scope.parent)

    def outwards(self) -> Iterator[Scope]:
        scope: Scope | None = self
        while scope:
            yield scope
            scope = scope.parent

    def walk(self) -> Iterator[Scope]:
        """Yield this scope and every definition within it."""
        yield self
        for inner in self.subcircuits.values():
            yield from inner.walk()

    def find_subcircuit(self, name: str) -> Scope | None:
        return self.subcircuits.get(fold(name)) or (self.parent.find_subcircuit(name) if self.parent else None)

    def find_model(self, name: str) -> ModelCard | None:
        return self.definitions.find_model(name)


@dataclass(frozen=True, eq=False, repr=False)
class Deck:
    """A file with all that it includes. A position counts lines as if each file stood in place of its include."""

    source: SourceFile  # the top file
    dialect: Dialect
    top: Scope
    title: str | None  # line 1, unless it was read as a directive
    sources: Mapping[str, SourceFile]  # every file that was read, the top file first, by the name that cards give it
    includes: tuple[Include, ...]  # in the order of reading
    scripts: tuple[Script, ...]
    startup: Startup
    sourced: tuple[Sourced, ...]  # the files that its scripts run
    stretches: tuple[Stretch, ...]
    sections: tuple[str, ...]  # .lib sections that the top file defines
    globals: Mapping[str, str]  # spelling by folded name
    options: Mapping[str, Formula]
    notices: tuple[Notice, ...]  # from parsing; each stage that evaluates the deck returns its own

    @property
    def file(self) -> str:
        """The top file, as messages and cards name it."""
        return self.source.name

    @property
    def encoding(self) -> str:
        return self.source.encoding

    @property
    def files(self) -> tuple[str, ...]:
        """The path of each file that was read, other than standard input."""
        paths = [*(source.path for source in self.sources.values()), *(file.path for file in self.sourced)]
        return tuple(dict.fromkeys(path for path in paths if path and path != "-"))

    @cached_property
    def missing(self) -> tuple[InputError, ...]:
        """An error for each include that was not found."""
        return tuple(error for scope in self.top.walk() for error in scope.missing)

    @cached_property
    def grounds(self) -> tuple[str, ...]:
        """The folded names of the ground node."""
        if self.dialect.name == "hspice" or self.option("replaceground") == "true":
            return GROUND_NAMES
        return ("0",) if self.dialect.name in ("xyce", "pspice") else ("0", "gnd")

    @property
    def global_prefix(self) -> str | None:
        """How the folded name of a node that is global without a .global card starts."""
        return {"ngspice": None, "hspice": None, "xyce": "$g"}.get(self.dialect.name, "$g_")

    def is_ground(self, node: str) -> bool:
        return fold(node) in self.grounds

    def is_global(self, node: str) -> bool:
        key = fold(node)
        prefix = self.global_prefix
        return key in self.globals or (prefix is not None and key.startswith(prefix))

    def option(self, name: str) -> str | None:
        return self.options[name].text.lower() if name in self.options else None

    def locate(self, position: int) -> str:
        """Return `file:line` for a position."""
        file, line = file_and_line(self.stretches, position)
        return f"{file}:{line}"

    def line_at(self, position: int) -> str:
        file, line = file_and_line(self.stretches, position)
        return self.sources[file].lines[line - 1]

    def card_at(self, position: int, text: str) -> Card:
        """Return the card of a line that was kept as text."""
        return card_of_line(text, position, self.stretches, self.dialect)

    def cards_of(self, scope: Scope) -> list[Card]:
        """Return the elements and calls of a scope in the order of the text, with a card for each row of its table."""
        plain = [self.card_at(position, self.line_at(position)) for position in scope.table.position.tolist()]
        return sorted([*scope.cards, *plain], key=lambda card: card.position)

    def spans(self, card: Card) -> tuple[FieldSpan | None, ...]:
        """Return where each field of a card or of a script's statement stands; None if that is not on one line."""
        lines = self.sources[card.file].lines[card.line - 1 : card.last_line]
        if card.position in self._statement_positions:
            return statement_spans(card, lines)
        return card_spans(card, lines, self.dialect)

    @cached_property
    def _statement_positions(self) -> frozenset[int]:
        return frozenset(statement.position for script in self.scripts for statement in script.statements)


def file_and_line(stretches: Sequence[Stretch], position: int) -> tuple[str, int]:
    stretch = stretches[bisect_right(stretches, position, key=lambda stretch: stretch.position) - 1]
    return stretch.file, stretch.line + position - stretch.position


def card_of_line(text: str, position: int, stretches: Sequence[Stretch], dialect: Dialect) -> Card:
    """Return the card that stands alone on the line at this position."""
    file, line = file_and_line(stretches, position)
    joiner = Joiner(file, Notes(dialect), shift=position - line)
    joiner.add(text, line)
    card = joiner.flush()
    assert card is not None
    return card
