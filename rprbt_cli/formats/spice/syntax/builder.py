"""A deck while it is being read. The directives that define something are recorded here."""

from __future__ import annotations

import os
import re

from rprbt_cli.errors import InputError
from rprbt_cli.formats import limits
from rprbt_cli.formats.frozen import FrozenDict
from rprbt_cli.formats.source import SourceFile
from rprbt_cli.formats.spice.deck import Deck, Definitions, Formula, ModelCard, Scope, Stretch
from rprbt_cli.formats.spice.dialects import Dialect, Notes
from rprbt_cli.formats.spice.syntax.cards import Card, assignment, fold, split_assignments, split_fields, unbracket
from rprbt_cli.formats.spice.syntax.directives import (
    HARMLESS,
    OPTIONS_THAT_ADD_CARDS,
    PARAMETER_KINDS,
    is_conditional,
    is_zero_option,
    on_added_cards,
)
from rprbt_cli.formats.spice.syntax.includes import Include
from rprbt_cli.formats.spice.syntax.scripts import Script
from rprbt_cli.formats.spice.syntax.sourced import read_sourced
from rprbt_cli.formats.spice.syntax.startup import Startup
from rprbt_cli.formats.spice.syntax.table import TableBuilder
from rprbt_cli.support.wording import shown

_OPTIONAL = "optional:"
_SIGNATURE = re.compile(r"([^\s(){}'=]+)\s*\(([^()]*)\)\s*=?\s*(.*)")
_VARIABLE = re.compile(r"\$\{?(\w+)")
_MODEL = re.compile(r"(\w+)\s*(.*)")


class ScopeBuilder:
    """The top level, or the subcircuit that `header` opens."""

    def __init__(self, name: str = "", pins: tuple[str, ...] = (), header: Card | None = None) -> None:
        self.name = name
        self.header = header
        self.table = TableBuilder()
        self._pins = pins
        self._optional_pins = 0
        self._footer: Card | None = None
        self._cards: list[Card] = []
        self._directives: list[Card] = []
        self._parameters: dict[str, Formula] = {}
        self._functions: dict[str, Formula] = {}
        self._models: dict[str, ModelCard] = {}
        self._subcircuits: dict[str, ScopeBuilder] = {}
        self._refusals: list[InputError] = []
        self._missing: list[InputError] = []

    def add_card(self, card: Card) -> None:
        self._cards.append(card)

    def add_directive(self, card: Card) -> None:
        self._directives.append(card)

    def add_missing_include(self, card: Card, name: str) -> None:
        unset = [variable for variable in _VARIABLE.findall(name) if variable not in os.environ]
        cause = f", as {shown(unset[0])} is not set" if unset else ""
        self._missing.append(card.error(f"cannot find the file '{shown(name, 200)}'{cause}; check its path"))

    def refuse(self, card: Card, message: str) -> None:
        """Note a fault that matters only if this scope is used."""
        self._refusals.append(card.error(message))

    def open_subcircuit(self, card: Card) -> ScopeBuilder:
        """Return the scope that a `.subckt` card opens within this one. Of two with one name, the first is kept."""
        fields = list(card.fields[1:])
        bracket = fields[0].find("(") if fields else -1
        if bracket > 0:
            fields[:1] = [fields[0][:bracket], fields[0][bracket:]]
        fields, optional_pins = _without_optional_pins(unbracket(fields))
        names, defaults = split_assignments(fields)
        if not names:
            raise card.error("the name is missing; write .subckt name pins")
        inner = ScopeBuilder(names[0], (*names[1:], *optional_pins), card)
        if optional_pins:
            inner._optional_pins = len(optional_pins)
            inner.refuse(card, "optional pins are not read; list them as pins, and in every call")
        inner._parameters = {name: Formula(text, card.where) for name, text in defaults.items()}
        first = self._subcircuits.setdefault(fold(inner.name), inner)
        if first is not inner and first.header and not _same_line(first.header, card):
            first.refuse(
                card, f"{shown(inner.name)} is also defined at {first.header.where}; remove or rename one of them"
            )
        return inner

    def close(self, footer: Card) -> None:
        self._footer = footer

    def define_parameters(self, card: Card) -> None:
        leading, values = split_assignments(card.fields[1:])
        if len(leading) == 2 and not values:
            values = {fold(leading[0]): leading[1]}
        elif leading:
            self.refuse(card, f"{shown(leading[0])} has no value; write name=value")
        for name, text in values.items():
            if "(" in name:
                self.define_function(card, f"{name} {text}")
            else:
                self._parameters[name] = Formula(text, card.where)

    def define_function(self, card: Card, text: str) -> None:
        match = _SIGNATURE.fullmatch(text)
        if match:
            name, arguments, body = match.groups()
            self._functions[fold(name)] = Formula(body, card.where, tuple(split_fields(fold(arguments))))
        else:
            self.refuse(card, "cannot read the function; write .func name(x) {expression}")

    def define_model(self, card: Card, last_wins: bool) -> None:
        match = _MODEL.fullmatch(" ".join(card.fields[2:]))
        if not match:
            self.refuse(card, "a name or a type is missing; write .model name type (values)")
            return
        flags, values = split_assignments(unbracket(split_fields(match[2])))
        name = fold(card.fields[1])
        model = ModelCard(match[1].lower(), FrozenDict(dict.fromkeys(flags, "") | values), card.where)
        earlier = self._models.setdefault(name, model)
        if earlier.kind == model.kind and earlier.values == model.values:
            return
        if last_wins:
            self._models[name] = model._replace(namesake=earlier.where)
        else:
            self._models[name] = earlier._replace(namesake=model.where)

    def finish(self, parent: Scope | None = None) -> Scope:
        definitions = Definitions(
            FrozenDict(self._parameters),
            FrozenDict(self._functions),
            FrozenDict(self._models),
            outer=parent.definitions if parent else None,
        )
        subcircuits: FrozenDict[str, Scope] = FrozenDict()
        scope = Scope(
            name=self.name,
            pins=self._pins,
            optional_pins=self._optional_pins,
            parent=parent,
            header=self.header,
            footer=self._footer,
            cards=tuple(self._cards),
            directives=tuple(self._directives),
            table=self.table.finish(),
            definitions=definitions,
            subcircuits=subcircuits,
            refusals=tuple(self._refusals),
            missing=tuple(self._missing),
        )
        # A scope and its subcircuits refer to each other, so one of the two links must be made afterwards.
        dict.update(subcircuits, {key: inner.finish(scope) for key, inner in self._subcircuits.items()})
        return scope


class DeckBuilder:
    """What the files of one deck share. Cards go to `scope`, which is the innermost definition that is open."""

    def __init__(self, dialect: Dialect, startup: Startup) -> None:
        self.dialect = dialect
        self.startup = startup
        self.notes = Notes(dialect)
        self._open = [ScopeBuilder()]
        self._title: str | None = None
        self._includes: list[Include] = []
        self._scripts: list[tuple[int, Script]] = []  # each with its position
        self._stretches: list[Stretch] = []
        self._sections: list[str] = []
        self._globals: dict[str, str] = {}
        self._options: dict[str, Formula] = {}

    @property
    def scope(self) -> ScopeBuilder:
        return self._open[-1]

    def set_title(self, title: str) -> None:
        self._title = title

    def add_include(self, include: Include) -> None:
        self._includes.append(include)

    def add_script(self, script: Script, position: int) -> None:
        self._scripts.append((position, script))

    def add_stretch(self, stretch: Stretch) -> None:
        self._stretches.append(stretch)

    def add_section(self, name: str) -> None:
        self._sections.append(name)

    def open_subcircuit(self, card: Card) -> None:
        inner = self.scope.open_subcircuit(card)
        limits.check(len(self._open), limits.NESTING, "nested definitions", "check for .ends", card.where)
        self._open.append(inner)

    def close_subcircuit(self, card: Card) -> None:
        if self.scope.header is None:
            raise card.error("no .subckt is open here; remove this line, or write .end")
        if card.fields[1:] and fold(card.fields[1]) != fold(self.scope.name):
            message = f".ends names {shown(card.fields[1])} but closes {shown(self.scope.name)}"
            self.notes.warn("ends", message, card.where)
        self._open.pop().close(card)

    def apply(self, card: Card) -> None:
        """Obey a directive that does not change which lines are read or where they belong."""
        kind = card.kind
        if kind in PARAMETER_KINDS:
            self.scope.define_parameters(card)
        elif kind == ".func":
            self.scope.define_function(card, " ".join(card.fields[1:]))
        elif kind == ".model":
            self.scope.define_model(card, last_wins=self.dialect.name == "xyce")
        elif kind == ".global":
            self._globals |= {fold(name): name for name in card.fields[1:]}
        elif kind.startswith(".opt"):
            self._set_options(card)
        elif kind in (".temp", ".temperature") or kind.startswith(".temp="):
            self._set_temperature(card)
        elif kind == ".preprocess" and len(card.fields) == 3:
            self._options[fold(card.fields[1])] = Formula(card.fields[2], card.where)
        elif kind == ".connect":
            self.scope.add_card(card)
        elif kind == ".step":
            self.notes.warn("step", ".step is not followed; parameters keep their .param values", card.where)
        elif is_conditional(kind):
            self.scope.refuse(card, "conditional netlists are not read; keep only the branch that applies")
        elif kind not in HARMLESS:
            self.scope.refuse(card, "this directive is not known and may change the circuit; remove it")

    def finish(self, source: SourceFile) -> Deck:
        """Return the deck whose top file is `source`."""
        if self.scope.header:
            message = f"{shown(self.scope.name)} has no .ends; add it, or check that the file is complete"
            raise self.scope.header.error(message)
        includes = sorted(self._includes, key=lambda include: include.card.position)
        scripts = sorted(self._scripts, key=lambda placed: placed[0])
        statements = [statement for _, script in scripts for statement in script.statements]
        sourced = read_sourced([*self.startup.statements, *statements], source.path, self.startup.sourcepath)
        sources = {source.name: source}
        for include in includes:
            if include.file:
                sources.setdefault(include.file.name, include.file)
        return Deck(
            source=source,
            dialect=self.dialect,
            top=self.scope.finish(),
            title=self._title,
            sources=FrozenDict(sources),
            includes=tuple(includes),
            scripts=tuple(script for _, script in scripts),
            startup=self.startup,
            sourced=sourced,
            stretches=tuple(self._stretches),
            sections=tuple(self._sections),
            globals=FrozenDict(self._globals),
            options=FrozenDict(self._options),
            notices=self.notes.notices,
        )

    def _set_options(self, card: Card) -> None:
        for name, text in filter(None, map(assignment, card.fields)):
            if f".{name}" not in self._options:  # .temp beats .option temp=
                self._options[name] = Formula(text, card.where)
            if name in OPTIONS_THAT_ADD_CARDS and not is_zero_option(text):
                self.notes.warn(name, on_added_cards(name), card.where)

    def _set_temperature(self, card: Card) -> None:
        joined_value = card.name.partition("=")[2]  # as in .temp=50
        values = [value for value in (joined_value, *card.fields[1:]) if value]
        if values:
            self._options["temp"] = self._options[".temp"] = Formula(values[0], card.where)
        if len(values) > 1:
            self.notes.warn("temperatures", "only the first of these temperatures is used", card.where)


def _without_optional_pins(fields: list[str]) -> tuple[list[str], list[str]]:
    """Take PSpice's `OPTIONAL: pin=node ...` out of a `.subckt` card. Return the other fields, and those pins."""
    start = next((at for at, field in enumerate(fields) if fold(field).startswith(_OPTIONAL)), None)
    if start is None:
        return fields, []
    ends = (at for at in range(start + 1, len(fields)) if fold(fields[at]).startswith(("params:", "text:")))
    end = next(ends, len(fields))
    settings = [fields[start][len(_OPTIONAL) :], *fields[start + 1 : end]]
    return fields[:start] + fields[end:], [setting.partition("=")[0] for setting in settings if setting]


def _same_line(first: Card, second: Card) -> bool:
    """Tell whether two cards are one line of a file that was included twice."""
    return first.line == second.line and os.path.realpath(first.file) == os.path.realpath(second.file)
