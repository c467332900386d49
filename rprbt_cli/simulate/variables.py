"""Which variables of a script only count or label its runs, and which hold results that nothing else reads."""

import re
from collections import defaultdict
from collections.abc import Sequence

from rprbt_cli.design.uses.signals import Statement

_WORD = re.compile(r"(?<![\w.])[a-z_][\w.]*")
_SUBSTITUTED_WORD = re.compile(r"\$&?([a-z_][\w.]*)")
_ASSIGNED = re.compile(r"(\w+)(?:\[[^=]*\])?[ =](.*)")


def constant_names(statements: Sequence[Statement]) -> set[str]:
    """Return the variables that are made of numbers and of each other alone, such as a loop's counter."""
    sources: dict[str, set[str]] = defaultdict(set)
    for kind, name, value in _assignments(statements):
        words = _WORD if kind == "let" else _SUBSTITUTED_WORD
        sources[name].update(words.findall(value))
    constant = set(sources)
    while varying := {name for name in constant if not sources[name] <= constant}:
        constant -= varying
    return constant


def final_vectors(statements: Sequence[Statement]) -> list[str]:
    """Return what `let` works out from a simulation and no line reads. Its author means to look at it afterwards."""
    made = [(name, value) for kind, name, value in _assignments(statements) if kind == "let"]
    others = [" ".join(fields) for fields in statements if fields[0] != "let"]
    read = set(re.findall(r"\w+", " ".join([*others, *(value for _, value in made)])))
    passed_over = read | constant_names(statements)
    return list(dict.fromkeys(name for name, _ in made if name not in passed_over))


def _assignments(statements: Sequence[Statement]) -> list[tuple[str, str, str]]:
    """Return the command, the variable and the text of the value of each statement that sets a variable."""
    setting = (fields for fields in statements if fields[0] in ("let", "set", "setcs", "foreach"))
    matches = ((fields[0], _ASSIGNED.fullmatch(" ".join(fields[1:]))) for fields in setting)
    return [(kind, match[1], match[2]) for kind, match in matches if match]
