"""Give a subcircuit the parameters of one call."""

import re

from rprbt_cli.errors import InputError
from rprbt_cli.formats.spice.deck import Formula, Scope
from rprbt_cli.formats.spice.evaluate.expressions import IDENTIFIER
from rprbt_cli.formats.spice.evaluate.parameters import CallParameters, Parameters
from rprbt_cli.formats.spice.evaluate.values import multiplier
from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.formats.spice.syntax.elements import Element
from rprbt_cli.support.wording import listed, shown

_NAME_IN_TEXT = re.compile(rf"(?<![\w.]){IDENTIFIER}")


def bind(call: Element, scope: Scope, caller: Parameters) -> tuple[float, CallParameters]:
    """Return the number of parallel copies that a call makes, and the parameters within them.

    In `X1 … w=3 r={2*w}`, ngspice takes w from the subcircuit and the other simulators take it from the caller.
    """
    dialect = caller.notes.dialect
    where = call.card.where
    declared = scope.parameters
    copies = 1.0 if "m" in declared else multiplier(call, caller)
    texts = _settings(call, scope, caller)
    # The subcircuit's other parameters that each value names.
    shared = {key: set(_NAME_IN_TEXT.findall(fold(text))) & (declared.keys() - {key}) for key, text in texts.items()}
    doubtful = [key for key in texts if shared[key]]
    inward = [key for key in doubtful if dialect == "ngspice" or not all(map(caller.defines, shared[key]))]
    given, formulas = _evaluated(caller, texts, inward, where)
    if dialect == "ngspice" and "m" in call.keys and "m" not in declared:
        given["m"] = copies  # there m is a parameter that expressions may use
    if dialect == "auto" and inward != doubtful:
        as_ngspice = CallParameters(caller, scope, *_evaluated(caller, texts, doubtful, where))
        for key in doubtful:
            if key not in inward and not _has_value(as_ngspice, key, given[key], where):
                names = listed(sorted(shared[key]))
                message = f"{shown(key)}= is read with the caller's {names}; ngspice takes that of {shown(scope.name)}"
                caller.notes.assume("call values", message, where)
    return copies, CallParameters(caller, scope, given, formulas)


def _settings(call: Element, scope: Scope, caller: Parameters) -> dict[str, str]:
    """Return the text of each parameter that the call sets."""
    texts = {key: text for key, text in call.keys.items() if key != "m" or key in scope.parameters}
    undeclared = [key for key in texts if key not in scope.parameters]
    for key in undeclared:
        message = f"the call sets {shown(key)}, which {shown(scope.name)} does not declare and ngspice ignores"
        caller.notes.warn("undeclared", f"{message}; check the spelling", call.card.where)
        if caller.notes.dialect == "ngspice":
            del texts[key]
    return texts


def _evaluated(
    caller: Parameters, texts: dict[str, str], inward: list[str], where: str
) -> tuple[dict[str, float], dict[str, Formula]]:
    """Return the values that the caller evaluates, and the `inward` formulas, which the subcircuit does."""
    given = {key: caller.value(text, where) for key, text in texts.items() if key not in inward}
    return given, {key: Formula(texts[key], where) for key in inward}


def _has_value(parameters: Parameters, name: str, value: float, where: str) -> bool:
    try:
        return parameters.value(name, where) == value
    except InputError:
        return False
