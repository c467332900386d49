"""What one line of a script may name, and what it may do to it."""

import re
from collections.abc import Iterable, Sequence
from itertools import takewhile

from rprbt_cli.design.uses.mentions import Mentions
from rprbt_cli.formats.spice.syntax.cards import Card, fold
from rprbt_cli.formats.spice.syntax.script_commands import (
    ALTERING,
    CALCULATING,
    SHOWING,
    WITHOUT_NAMES,
    WRITING,
    command_of,
    is_known_command,
)
from rprbt_cli.formats.spice.syntax.variables import ANY_TEXT

_AFTER_NAMES = ("xlimit", "ylimit", "xlabel", "ylabel", "title")
_NUMBERS_FIRST = {"fourier": 1, "spec": 3, "meas": 3}  # how many arguments come before the first that can be a name
_EVERYTHING = re.compile(r"(?:\w+\.)?(?:all[vi]?|[vi]\(\*\))")
_LISTS_BY_DEFAULT = ("write", "show", "display", "edisplay")  # without a name, these take all
_LISTS_ALWAYS = ("diff", "listing", "wrnodev", "dump", "mdump", "mrdump", "inventory")


def may_alter(line: Card) -> bool:
    """Tell whether a line may drive or change what it names. One that is not understood may."""
    word = fold(line.name)
    return command_of(word) in ALTERING or not is_known_command(word)


def names_in_line(line: Card) -> Mentions:
    """Return every word of a line as a possible name, and as patterns the names that it computes when it runs."""
    command = command_of(fold(line.name))
    words = Mentions.of_text(line.fields, script=True)
    if command in WITHOUT_NAMES:
        return words
    if command in CALCULATING:
        return Mentions.joined([words, Mentions.of_computed(line.fields, bare_names=False)])
    if line.name == ANY_TEXT:  # the whole line is computed
        return Mentions.joined([words, Mentions.of_computed([line.name], bare_names=True)])
    arguments = _arguments(command, line)
    computed = Mentions.of_computed(arguments, bare_names=False)
    bare = Mentions.of_computed(_bare_names(command, arguments), bare_names=True)
    return Mentions.joined([words, computed, bare])


def lists_everything(line: Card) -> bool:
    """Tell whether a script line or a directive shows every node or card, as `print all` does."""
    command = command_of(fold(line.name).lstrip("."))
    if line.name.startswith("."):
        is_output = command in ("print", "plot", "save", "probe")
        return is_output and any(_EVERYTHING.fullmatch(fold(field)) for field in line.fields[1:])
    if command in _LISTS_ALWAYS:
        return "param" not in map(fold, line.fields)
    if command == "save" or command not in SHOWING | WRITING:
        return False
    arguments = _arguments(command, line)
    if command == "show" and {"r", "l", "c", "k"}.intersection(map(fold, arguments)):  # every card of that letter
        return True
    return any(_EVERYTHING.fullmatch(fold(field)) for field in arguments) or (
        command in _LISTS_BY_DEFAULT and not arguments
    )


def aliases_in(lines: Iterable[Card]) -> set[str]:
    """Return the commands that these lines define."""
    return {fold(line.fields[1]) for line in lines if fold(line.name) == "alias" and len(line.fields) > 1}


def _arguments(command: str, line: Card) -> list[str]:
    """Return the arguments that can hold names: without a file, a plot's labels, or a redirection."""
    first = 2 if command in WRITING else 1 + _NUMBERS_FIRST.get(command, 0)
    return list(takewhile(lambda field: field[0] != ">" and fold(field) not in _AFTER_NAMES, line.fields[first:]))


def _bare_names(command: str, arguments: Sequence[str]) -> list[str]:
    """Return the arguments that are a name as a whole, where the others are values."""
    if command in ("alter", "alterparam", "dc", "meas"):
        return [argument.partition("=")[0] for argument in arguments[: 2 if command == "meas" else 1]]
    return list(arguments) if command in SHOWING | WRITING or not is_known_command(command) else []
