"""Where `m=` in ngspice does not mean so many copies in parallel."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.formats.spice.deck import Scope
from rprbt_cli.formats.spice.dialects import Notes
from rprbt_cli.formats.spice.evaluate.parameters import Parameters
from rprbt_cli.formats.spice.evaluate.values import multiplier
from rprbt_cli.formats.spice.flatten.layout import Layout
from rprbt_cli.formats.spice.syntax.elements import Element


def with_nested_copies(elements: Mapping[Scope, list[Element]], notes: Notes) -> Mapping[Scope, list[Element]]:
    """Once any call of a subcircuit has m=, ngspice puts the call's m, or 1, in place of the m of each card in it.

    Its mode for HSPICE multiplies the two, as the other simulators do.
    """
    if notes.dialect not in ("auto", "ngspice"):
        return elements
    called_with_m: set[Scope] = set()
    within: set[Scope] = set()  # those, and all that they call
    changed = dict(elements)
    for scope, each in elements.items():
        for element in each:
            if scope in within and ("m" in element.keys or element.subcircuit):
                _warn_of_nesting(element, notes)
            if element.subcircuit and "m" in element.keys and "m" not in element.subcircuit.parameters:
                called_with_m.add(element.subcircuit)
            if element.subcircuit and (scope in within or element.subcircuit in called_with_m):
                within.add(element.subcircuit)
        if scope in called_with_m and notes.dialect == "ngspice" and "hs" not in notes.modes:
            changed[scope] = [_without_m(element) for element in each]
    return changed


def _without_m(element: Element) -> Element:
    return element._replace(keys={key: text for key, text in element.keys.items() if key != "m"})


def _warn_of_nesting(element: Element, notes: Notes) -> None:
    where = element.card.where
    if "m" not in element.keys:
        message = "the m= of a call is passed on through this call; ngspice may lose it, so check its result"
        notes.warn("m through calls", message, where)
    elif "hs" in notes.modes:
        return
    elif notes.dialect == "ngspice":
        notes.warn("nested m", "as in ngspice, the m= of a call replaces this one; others multiply them", where)
    else:
        notes.assume("nested m", "this m= is multiplied by that of the call; in ngspice it is replaced", where)


def coupling_factors(
    layout: Layout, variants: list[Parameters], variant: NDArray, copies: NDArray, notes: Notes
) -> NDArray | None:
    """Return the factor on k for each instance and K row, if there is one.

    ngspice divides an inductor by its m, but takes M = k √(L₁L₂) from the values before that. So k grows by √(m₁m₂).
    """
    if notes.dialect not in ("auto", "ngspice"):
        return None
    added = enumerate(layout.cards, start=len(layout.scope.table))
    with_m = {j: element for j, (row, element) in added if row.kind == "l" and "m" in element.keys}
    if not with_m and (copies == 1).all():
        return None
    inductors = layout.rows["l"]
    m = np.ones((len(variants), len(inductors)))
    for j in np.flatnonzero(np.isin(inductors, list(with_m))).tolist():
        m[:, j] = [multiplier(with_m[inductors[j]], parameters) for parameters in variants]
    a, b = layout.ends("k")
    with np.errstate(over="ignore"):
        factors = copies[:, None] * np.sqrt(m[:, a] * m[:, b])[variant]
    changed = layout.rows["k"][(factors != 1).any(axis=0)]
    if len(changed):
        if notes.dialect == "ngspice":
            message = "as in ngspice, m= divides the inductors of this card but not their mutual inductance"
            notes.warn("m and K", message, layout.where(changed[0]))
        else:
            message = "k couples the inductors as m= leaves them; ngspice does not divide the mutual inductance"
            notes.assume("m and K", message, layout.where(changed[0]))
    return factors if notes.dialect == "ngspice" else None
