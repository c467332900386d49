"""Count the work of flattening from the calls alone, and refuse too much of it before any is done."""

from collections import Counter

from rprbt_cli.formats import limits
from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.formats.spice.evaluate.values import is_constant
from rprbt_cli.formats.spice.hierarchy import Hierarchy
from rprbt_cli.formats.spice.syntax.elements import Element


def check_size(hierarchy: Hierarchy, deck: Deck) -> None:
    where = hierarchy.root.where or deck.file
    remedy = "reduce the inner subcircuits first"
    elements = hierarchy.elements
    rows = {scope: sum(map(_row_count, each)) for scope, each in elements.items()}
    pairs = sum(rows[scope] - len(each) for scope, each in elements.items())
    limits.check(pairs, limits.IMPLIED_COUPLINGS, "pairs on K cards of many inductors", "write the pairs", where)
    cards = sum(
        count * (len(scope.table) + len(scope.pins) // 2 + rows[scope])
        for scope, count in hierarchy.instances().items()
    )
    limits.check(cards, limits.FLAT_CARDS, "cards after flattening", remedy, where)
    variants = _variants(hierarchy)
    limits.check(variants.total(), limits.PARAMETER_SETS, "instances with parameters of their own", remedy, where)
    evaluations = sum(
        (count - 1) * sum(_row_count(element) for element in elements[scope] if not is_constant(element, deck))
        for scope, count in variants.items()
        if count > 1
    )
    limits.check(evaluations, limits.EVALUATED_CARDS, "evaluations of cards with parameters", remedy, where)


def _row_count(element: Element) -> int:
    count = len(element.references)
    return max(count * (count - 1) // 2, 1)


def _variants(hierarchy: Hierarchy) -> Counter[Scope]:
    """An upper bound on the sets of parameter values that each scope is evaluated with."""
    count = Counter({hierarchy.root: 1})
    for scope, elements in hierarchy.elements.items():
        for called, _ in {(call.subcircuit, tuple(call.keys.items())) for call in elements if call.subcircuit}:
            count[called] += count[scope]
    return count
