"""Which cards of a subcircuit its `.if` lines leave out, for one call's parameters."""

import math
import re

from rprbt_cli.errors import InputError
from rprbt_cli.formats.spice.deck import Scope
from rprbt_cli.formats.spice.evaluate.parameters import Parameters
from rprbt_cli.formats.spice.syntax.cards import Card
from rprbt_cli.formats.spice.syntax.directives import is_conditional

_CONDITIONAL = re.compile(r"(?i)\.(if|elseif|else|endif)(.*)")


def untaken_branches(scope: Scope, parameters: Parameters) -> list[tuple[int, float]]:
    """Return the positions between which each branch lies that is not taken.

    A condition that cannot be worked out counts as true, so that one branch is taken in any case.
    """
    untaken = []
    is_settled: list[bool] = []  # for each open `.if`, whether one of its branches has been taken
    skipped_from: list[int | None] = []  # and where its present branch starts, if that is not taken
    for card in scope.directives:
        match = _CONDITIONAL.fullmatch(" ".join(card.fields)) if is_conditional(card.kind) else None
        if not match:
            continue
        word = match[1].lower()
        if word == "if":
            is_settled.append(False)
        elif not skipped_from:
            continue
        elif (start := skipped_from.pop()) is not None:
            untaken.append((start, float(card.position)))
        if word == "endif":
            is_settled.pop()
            continue
        is_taken = not is_settled[-1] and (word == "else" or _holds(match[2], card, parameters))
        is_settled[-1] |= is_taken
        skipped_from.append(None if is_taken else card.position)
    return untaken + [(start, math.inf) for start in skipped_from if start is not None]


def _holds(condition: str, card: Card, parameters: Parameters) -> bool:
    try:
        return bool(parameters.value(f"{{{condition}}}", card.where))
    except InputError:
        return True
