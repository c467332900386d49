"""The parameters that a deck changes between its runs, and the values that an expression takes through them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import product
from math import prod
from typing import NamedTuple

from rprbt_cli.errors import InputError
from rprbt_cli.formats.frozen import FrozenDict
from rprbt_cli.formats.spice.deck import Deck, Formula, Scope
from rprbt_cli.formats.spice.dialects import Notes
from rprbt_cli.formats.spice.evaluate.parameters import Parameters
from rprbt_cli.formats.spice.syntax.cards import Card, fold
from rprbt_cli.formats.spice.syntax.variables import ANY_NUMBER, MOST_SPELLINGS, is_unknown

_IDENTIFIER = re.compile(r"(?<![\w.])[a-z_]\w*")


class Values(NamedTuple):
    """The values of some expressions, a row for each setting of the parameters. Some are missing unless `complete`."""

    rows: list[list[float]]
    complete: bool


class VariedParameters:
    """The parameters that `alterparam` or `.step` changes. A parameter is known by its name alone, in any scope."""

    def __init__(self, deck: Deck, commands: Iterable[Card], notes: Notes) -> None:
        self._deck = deck
        self._notes = notes
        self._settings: dict[str, list[Formula]] = defaultdict(list)
        self._as_written: dict[Scope, Parameters] = {}
        for card in commands:
            for name, text in _settings_of(card):
                self._settings[name].append(Formula(text, card.where))

    def changed_in(self, scope: Scope, texts: Iterable[str]) -> Mapping[str, list[Formula]]:
        """Return the new values of each changed parameter on which these expressions depend, however indirectly."""
        if not self._settings:
            return {}
        names = _names_behind(scope, texts)
        return {name: formulas for name, formulas in self._settings.items() if name in names or is_unknown(name)}

    def values(self, scope: Scope, texts: list[str], where: str) -> Values:
        """Evaluate expressions with the deck's own parameters, and with each combination of their new values."""
        changed = self.changed_in(scope, texts)
        choices = {
            name: [None, *(formula for formula in formulas if not is_unknown(name + formula.text))]
            for name, formulas in changed.items()
        }
        complete = all(len(choices[name]) > len(formulas) for name, formulas in changed.items())
        if prod(map(len, choices.values())) > MOST_SPELLINGS:
            choices = {}
            complete = False
        rows = []
        for combination in product(*choices.values()):
            setting = {name: formula for name, formula in zip(choices, combination, strict=True) if formula}
            parameters = self._parameters(scope, setting)
            try:
                rows.append([parameters.value(text, where) for text in texts])
            except InputError:
                complete = False
        return Values(rows, complete)

    def _parameters(self, scope: Scope, setting: Mapping[str, Formula]) -> Parameters:
        if setting:
            return Parameters(self._deck, _with_parameters(scope, setting), self._notes)
        if scope not in self._as_written:
            self._as_written[scope] = Parameters(self._deck, scope, self._notes)
        return self._as_written[scope]


def _settings_of(card: Card) -> Iterator[tuple[str, str]]:
    """Yield the name and the new value of each parameter that a command changes."""
    arguments = fold(" ".join(card.fields[1:]))
    if card.name == "alterparam":
        target, _, text = arguments.partition("=")
        if target.split():
            yield target.split()[-1], text
    elif card.name == "step" and arguments:
        yield from ((name, ANY_NUMBER) for name in _IDENTIFIER.findall(arguments))


def _names_behind(scope: Scope, texts: Iterable[str]) -> set[str]:
    """Return the names in these expressions, in the definitions of those names, and so on."""
    names: set[str] = set()
    waiting = list(texts)
    while waiting:
        for name in set(_IDENTIFIER.findall(fold(waiting.pop()))) - names:
            names.add(name)
            for outer in scope.outwards():
                waiting += [table[name].text for table in (outer.parameters, outer.functions) if name in table]
    return names


def _with_parameters(scope: Scope, setting: Mapping[str, Formula]) -> Scope:
    """Return a scope, and those around it, with new formulas for the parameters that they define."""
    parameters = FrozenDict({name: setting.get(name, formula) for name, formula in scope.parameters.items()})
    parent = _with_parameters(scope.parent, setting) if scope.parent else None
    return replace(scope, parent=parent, definitions=replace(scope.definitions, parameters=parameters))
