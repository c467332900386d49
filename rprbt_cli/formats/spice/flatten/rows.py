"""Turn one element into the rows of a table: one row, or several for parasitics and many-inductor K cards."""

import math
from collections.abc import Mapping
from itertools import combinations
from typing import NamedTuple

import numpy as np

from rprbt_cli.formats.spice.deck import Scope
from rprbt_cli.formats.spice.dialects import Dialect, Notes
from rprbt_cli.formats.spice.evaluate.numbers import parse_number
from rprbt_cli.formats.spice.evaluate.parameters import Parameters
from rprbt_cli.formats.spice.evaluate.values import PARASITIC_KEYS, element_value, multiplier
from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.formats.spice.syntax.elements import Element
from rprbt_cli.formats.spice.syntax.names import Names
from rprbt_cli.formats.spice.syntax.table import EMPTY_TABLE, Table, TableBuilder

LTSPICE_SERIES_RESISTANCE = "1m"  # its default for an uncoupled inductor


class Row(NamedTuple):
    """The kinds are those of cards, with "p" for a port, and in capitals the controlling ends of e, f, g and h.

    Added rows and nodes have a blank in their names, so they cannot meet a name from the netlist.
    """

    kind: str
    name: str
    a: str
    b: str
    key: str | None = None  # the field that holds a parasitic's value; "" in a row without a value


def table_of(cards: list[tuple[Row, Element]]) -> Table:
    """Return the rows of these cards as a table, with their values at zero."""
    if not cards:
        return EMPTY_TABLE
    kinds = np.frombuffer("".join(row.kind for row, _ in cards).encode(), np.uint8)
    names = Names.of([row.name for row, _ in cards])
    positions = [element.card.position for _, element in cards]
    ends = Names.of([end for row, _ in cards for end in (row.a, row.b)])
    table = TableBuilder()
    table.add_rows(kinds, names, positions, np.zeros(len(cards)), ends)
    table.add_source_texts(Names.of([" ".join(element.card.fields) for row, element in cards if row.kind in "vi"]))
    return table.finish()


def with_default_loss(elements: list[Element], notes: Notes) -> list[Element]:
    """Give each inductor that is in no K card and has no Rser= the series resistance that LTspice gives it."""
    if notes.dialect != "ltspice":
        return elements
    coupled = {fold(name) for element in elements for name in element.references}
    changed = list(elements)
    for j, element in enumerate(elements):
        if _lacks_rser(element) and fold(element.card.name) not in coupled:
            changed[j] = element._replace(keys=element.keys | {"rser": LTSPICE_SERIES_RESISTANCE})
            message = "as in LTspice, an uncoupled inductor without Rser= has 1 mOhm in series; Rser=0 removes it"
            notes.warn("rser", message, element.card.where)
    return changed


def warn_of_default_loss(elements: Mapping[Scope, list[Element]], notes: Notes) -> None:
    """LTspice's fields on some cards suggest, but do not prove, that its default is meant for the others."""
    every = [element for each in elements.values() for element in each if element.kind != "x"]
    sign = next((element for element in every if element.keys.keys() & PARASITIC_KEYS["c"]), None)
    if sign and (any(map(_lacks_rser, every)) or any(ord("l") in scope.table.kind for scope in elements)):
        message = "inductors without Rser= are read as lossless; LTspice, whose fields this card has, adds 1 mOhm"
        notes.assume("rser", message, sign.card.where)
    elif lossy := next(filter(_has_lossy_inductor, every), None):
        message = "this card has LTspice's fields, but any L card is written without Rser=0, so LTspice adds 1 mOhm"
        notes.assume("rser", message, lossy.card.where)


def _has_lossy_inductor(element: Element) -> bool:
    text = element.keys.get("rser" if element.kind == "l" else "lser")
    return text is not None and not _is_zero(text, element)


def _lacks_rser(element: Element) -> bool:
    return element.kind == "l" and "rser" not in element.keys


def rows_of(element: Element) -> list[Row]:
    kind = element.kind
    name = element.card.name
    nodes = element.nodes
    if kind == "x":
        return [Row("x", name, "0", "0", "")]
    if kind == "k":
        pairs = enumerate(combinations(element.references, 2))
        return [Row("k", f"{name} {j}" if j else name, a, b) for j, (a, b) in pairs]
    if kind == "port":
        return [Row("p", name, nodes[0], nodes[1])]
    if kind in "efgh":
        a, b = nodes[2:] or element.references * 2
        return [Row(kind, name, nodes[0], nodes[1]), Row(kind.upper(), f"{name} control", a, b, "")]
    if element.card.kind == ".connect":
        return [Row("s", f"{name} {element.card.position}", nodes[0], nodes[1], "")]
    return _with_parasitics(element)


def _with_parasitics(element: Element) -> list[Row]:
    """Rser and Lser are in series with the element, RLshunt lies across Lser, Rpar and Cpar across the whole."""
    name = element.card.name
    a, b = element.nodes
    keys = [key for key, text in element.keys.items() if key in PARASITIC_KEYS["c"] and not _is_zero(text, element)]
    rows = [Row(key[0], f"{name} {key}", a, b, key) for key in ("rpar", "cpar") if key in keys]
    for key in ("rser", "lser"):
        if key in keys:
            inner = f"{name} {key}"
            rows.append(Row(key[0], inner, inner, b, key))
            if key == "lser" and "rlshunt" in keys:
                rows.append(Row("r", f"{name} rlshunt", inner, b, "rlshunt"))
            b = inner
    return [Row(element.kind, name, a, b, "" if element.kind in "vi" else None), *rows]


def _is_zero(text: str, element: Element) -> bool:
    return parse_number(text, Dialect(), element.card.where) == 0


def row_value(row: Row, element: Element, parameters: Parameters) -> float:
    """An infinite resistance stands for a parasitic that is absent."""
    where = element.card.where
    if row.kind == "p":
        return parameters.value(element.keys.get("z0", "50"), where)
    if row.key is None:
        return element_value(element, parameters)
    if not row.key:
        return 0.0
    value = parameters.value(element.keys[row.key], where)
    copies = multiplier(element, parameters)
    if row.key in ("rpar", "cpar") and {"rser", "lser"} & element.keys.keys():
        message = "Rpar= and Cpar= are placed across the whole element, Rser= and Lser= included"
        parameters.notes.warn("rpar", message, where)
    if row.kind == "c":
        return value * copies
    if value == 0 and row.key in ("rpar", "rlshunt"):
        return math.inf
    if copies:
        return value / copies
    return math.inf if row.key == "rpar" else value
