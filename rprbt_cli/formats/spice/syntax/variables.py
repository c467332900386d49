"""The values that the variables of ngspice's scripts can take, and the statements that they can thus spell.

The order of the statements is ignored: a variable may have any value that any statement gives it.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from math import prod

from rprbt_cli.errors import InputError
from rprbt_cli.formats.spice.dialects import Dialect
from rprbt_cli.formats.spice.evaluate.numbers import parse_number
from rprbt_cli.formats.spice.syntax.cards import Card, fold, split_fields, unbracket
from rprbt_cli.formats.spice.syntax.includes import unquoted

# These stand for a value that is known only when the script runs. Both are private-use characters.
ANY_TEXT = "\ue000"
ANY_NUMBER = "\ue001"

# Beyond these limits a value counts as unknown, which keeps more and loses nothing.
MOST_SPELLINGS = 1024
LONGEST_VALUE = 4096
DEEPEST_CHAIN = 32

_REFERENCE = re.compile(
    r"\{\$(?P<braced>[&#?]?\w+(?:\[[^\]]*\])?)\}|\$\{(?P<inner>\w+)\}|\$(?P<bare>[&#?]?\w+(?:\[[^\]]*\])?)"
)
_SET_BY_NGSPICE = {"curplot": "plot1", "plots": "plot1", "curplotname": "plot", "curplottitle": "plot", "inputdir": "."}
_SET_FIRST_ARGUMENT = ("strcmp", "strstr", "strslice", "fopen", "fread", "shift")


def is_unknown(text: str) -> bool:
    return ANY_TEXT in text or ANY_NUMBER in text


class Variables:
    """The variables (`$k`) and vectors (`$&k`) that some statements set."""

    def __init__(self, statements: Iterable[Card]) -> None:
        self._assigned: dict[str, list[str]] = defaultdict(list)  # the texts given to "k" and to "&k"
        self._loops: dict[str, list[str]] = defaultdict(list)  # the lists that "k" runs through
        self._values: dict[str, list[str]] = {}
        self._open: list[str] = []
        for statement in statements:
            self._record(fold(statement.name), statement.fields[1:])

    def spelled_out(self, statement: Card) -> list[Card]:
        """Return each statement that this one can become. An unknown value is `ANY_TEXT` or `ANY_NUMBER` in it."""
        text = " ".join(statement.fields)
        if "$" not in text:
            return [statement]
        spellings = filter(None, map(split_fields, self._spellings(text)))
        return [replace(statement, fields=tuple(fields)) for fields in spellings]

    def _record(self, command: str, arguments: Sequence[str]) -> None:
        """Note what one statement assigns."""
        if not arguments:
            return
        first = fold(arguments[0])
        if command == "foreach":
            self._loops[first].append(" ".join(arguments[1:]))
        elif command in _SET_FIRST_ARGUMENT or (command in ("set", "setcs") and "<" in arguments):
            self._assigned[first].append(ANY_TEXT)
        elif command in ("set", "setcs"):
            for name, _, text in (argument.partition("=") for argument in arguments):
                self._assigned[fold(name)].append(ANY_TEXT if "`" in text else " ".join(_words(text)))
        elif command == "let":
            target, _, text = " ".join(arguments).partition("=")
            name, bracket, _ = fold(target).partition("[")
            self._assigned[f"&{name}"].append(ANY_NUMBER if bracket else text)
        elif command == "compose":
            is_list = len(arguments) > 1 and fold(arguments[1]) == "values"
            self._assigned[f"&{first}"].append(" ".join(arguments[2:]) if is_list else ANY_NUMBER)
        elif "=" in command:  # `let` may be left out
            self._assigned[f"&{command.partition('=')[0]}"].append(ANY_NUMBER)

    def _spellings(self, text: str) -> list[str]:
        """Return the text with each combination of its variables' values."""
        references = dict.fromkeys(map(_referred_to, _REFERENCE.finditer(text)))
        choices = {reference: self._values_of(reference) for reference in references}
        while prod(map(len, choices.values())) > MOST_SPELLINGS:
            choices[max(choices, key=lambda reference: len(choices[reference]))] = [ANY_TEXT]
        combinations = (dict(zip(choices, values, strict=True)) for values in product(*choices.values()))
        return list(dict.fromkeys(_substituted(text, chosen) for chosen in combinations))

    def _values_of(self, reference: str) -> list[str]:
        """Return the texts that may replace a reference such as k, &k or k[2]."""
        name, index, _ = reference.partition("[")
        if name[0] in "#?":
            return [ANY_NUMBER]
        if name not in self._values:
            unknown = [ANY_NUMBER if name[0] == "&" else ANY_TEXT]
            if name in self._open or len(self._open) > DEEPEST_CHAIN:
                return unknown
            self._open.append(name)
            values = list(dict.fromkeys(self._given_to(name)))
            self._open.pop()
            is_usable = 0 < len(values) <= MOST_SPELLINGS and max(map(len, values)) <= LONGEST_VALUE
            self._values[name] = values if is_usable else unknown
        if index:
            return list(dict.fromkeys(word for value in self._values[name] for word in _words(value))) or [""]
        return self._values[name]

    def _given_to(self, name: str) -> Iterator[str]:
        """Yield every value that a statement, or ngspice itself, gives to a variable or a vector."""
        if name in _SET_BY_NGSPICE:
            yield _SET_BY_NGSPICE[name]
        for text in self._assigned.get(name, ()):
            for spelling in self._spellings(text):
                yield _as_numbers(spelling) if name[0] == "&" else spelling
        for text in self._loops.get(name, ()):
            for spelling in self._spellings(text):
                yield from _words(spelling)


def _referred_to(match: re.Match[str]) -> str:
    return fold(match["braced"] or match["inner"] or match["bare"])


def _substituted(text: str, values: dict[str, str]) -> str:
    return _REFERENCE.sub(lambda match: values[_referred_to(match)], text)


def _words(text: str) -> list[str]:
    """Return the items of a list, with or without its brackets, and without their quotes."""
    return [unquoted(word) for word in unbracket(split_fields(text))]


def _as_numbers(expression: str) -> str:
    """Return a vector's values as `$&` writes them, if the expression is no more than numbers."""
    try:
        numbers = [parse_number(word, Dialect("ngspice")) for word in expression.split()]
    except InputError:
        return ANY_NUMBER
    if not numbers or None in numbers:
        return ANY_NUMBER
    return " ".join(f"{number:G}" for number in numbers)
