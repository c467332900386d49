"""Find what a deck draws at random, and take it at its nominal value.

A reduction may change the order of the draws, so one seed need not give two decks the same values.
"""

import os
import re
from typing import NamedTuple

from rprbt_cli.formats.spice.deck import Deck
from rprbt_cli.formats.spice.syntax.cards import fold

RANDOM_SEED = 1  # of every run

# The random functions of a netlist, with their arguments. A `.func` of the same name takes the place of each.
_FUNCTIONS = {"agauss": "x,y,z", "gauss": "x,y,z", "aunif": "x,y", "unif": "x,y", "limit": "x,y"}
_ARGUMENT = r"(?:[^(),\n]|\([^()\n]*\))+"
_HINTS = ("gauss", "unif", "limit", "trnoise", "trrandom")  # found much faster than the patterns
_CALL = re.compile(rf"(?<![\w.])(a?gauss|a?unif|trnoise|trrandom|limit(?=\s*\({_ARGUMENT},{_ARGUMENT}\)))\s*\(")
_DEFINITION = re.compile(r"\s*(?:\.func|\.param|define)\s+(\w+)\s*\(")
_SCRIPT_DRAW = re.compile(r"(?i)(?<![\w.])s(?:gauss|unif)\s*(\([^()]*\))")
_SEEDED_DRAW = re.compile(r"(?i)(?<![\w.])(?:rnd|poisson|exponential)\s*\(")
_RELOADING = ("reset", "mc_source", "source")


class Randomness(NamedTuple):
    """`where` is the first line that draws, or None. `sampled` says that one run draws again and again."""

    where: str | None = None
    functions: tuple[str, ...] = ()
    sampled: bool = False

    @property
    def nominal_cards(self) -> list[str]:
        """The cards that make each random function of the netlist give its nominal value."""
        return [f".func {name}({_FUNCTIONS[name]}) {{x}}" for name in self.functions]


def find_randomness(deck: Deck) -> Randomness:
    calls = _calls(deck)
    statements = [statement for script in deck.scripts for statement in script.statements]
    drawing = [each.where for each in statements if _draws(" ".join(each.fields))]
    places = [*calls.values(), *drawing]
    if not places:
        return Randomness()
    reloads = any(fold(statement.name) in _RELOADING for statement in statements)
    functions = tuple(name for name in calls if name in _FUNCTIONS)
    return Randomness(places[0], functions, bool(reloads or drawing or "trnoise" in calls))


def with_nominal_draws(commands: str) -> str:
    """Return commands in which sgauss() and sunif() give their mean, which is 0."""
    return _SCRIPT_DRAW.sub(r"(0*\1)", commands)


def _draws(command: str) -> bool:
    return bool(_SCRIPT_DRAW.search(command) or _SEEDED_DRAW.search(command))


def _calls(deck: Deck) -> dict[str, str]:
    """Return where each random function is first called, but for those that the deck defines by itself."""
    calls: dict[str, str] = {}
    defined = set()
    for source in deck.sources.values():
        text = source.text.lower()
        if not any(hint in text for hint in _HINTS):
            continue
        for number, line in enumerate(text.split("\n"), 1):
            if "(" not in line or line.lstrip().startswith("*"):
                continue
            if definition := _DEFINITION.match(line):
                defined.add(definition[1])
            for name in _CALL.findall(line):
                calls.setdefault(name, f"{os.path.normpath(source.name)}:{number}")
    return {name: where for name, where in calls.items() if name not in defined}
