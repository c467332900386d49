"""What a card is and which nodes it touches. That follows from its text alone; `values` gives the numbers."""

import re
from typing import NamedTuple

from rprbt_cli.formats import limits
from rprbt_cli.formats.spice.deck import Scope
from rprbt_cli.formats.spice.syntax.cards import Card, assignment, fold, split_assignments, unbracket
from rprbt_cli.support.wording import shown

LINEAR = ("r", "l", "c", "k", "v", "i", "port", "x")
CONTROLLED = ("e", "f", "g", "h")

# The fewest fields after the name that a device has in any dialect.
_DEVICE_FIELDS = dict(a=2, b=3, d=3, e=3, f=3, g=3, h=3, j=4, m=4, n=3, o=5, p=5, q=4, s=3, t=5, u=4, w=4, y=4, z=4)
_CIRCUIT_VARIABLE = re.compile(r"(?<![\w.])(?:[vi]\s*\(|(time|hertz|freq|frequency)(?![\w.]))", re.IGNORECASE)
_NONLINEAR_KEYS = {"q", "flux", "charge", "vc1", "vc2", "il1", "il2", "hc", "bs", "br"}
_DEPENDENT_SOURCE_KEYS = {"value", "table", "tbl", "r", "v", "i", "load"}
_LABELS = {"mfg", "mfr", "pn", "type", "desc", "description"}  # free text from LTspice's parts lists
_BEYOND_NAMES = re.compile(r"[(=:]")
NOT_IN_A_NODE = re.compile(r"""[{}'"=]""")


class Element(NamedTuple):
    """A card, taken apart.

    `kind` is one of `LINEAR` or `CONTROLLED`, or "device". An "x" calls `subcircuit`, which may hold devices; a call
    of a subcircuit that is not defined, or has optional pins, is a device. A device's `nodes` are all of its fields
    that may be nodes.
    """

    card: Card
    kind: str
    nodes: tuple[str, ...]
    fields: tuple[str, ...] = ()  # the other positional fields: a value, a model
    keys: dict[str, str] = {}  # name=value fields, by folded name
    references: tuple[str, ...] = ()  # the inductors of K, the source of F and H
    subcircuit: Scope | None = None


def parse_element(card: Card, scope: Scope) -> Element:
    """Take a card apart, or refuse it if no simulator would read it."""
    kind = card.kind
    fields = list(card.fields[1:])
    if fields and fields[0][0] == "(":
        fields = unbracket(fields[:1]) + fields[1:]
    if kind in ("r", "l", "c"):
        return _passive(card, fields, scope)
    if kind in ("v", "i", ".connect"):
        return _source(card, fields)
    if kind == "k":
        return _coupling(card, fields, scope)
    if kind == "x":
        return _call(card, fields, scope)
    if kind == "p" and "port" in _keys(fields):
        return Element(card, "port", _nodes(card, fields, 2), keys=_keys(fields))
    if kind == "+":
        raise card.error("this line continues nothing (line 1 of a deck is its title); remove the +")
    if kind not in _DEVICE_FIELDS or len(fields) < _DEVICE_FIELDS[kind]:
        raise card.error("unknown card; correct it, or start the line with * if it is a comment")
    linear = _controlled(card, fields) if kind in CONTROLLED else None
    return linear or _device(card, fields)


def _names_and_keys(fields: list[str]) -> tuple[list[str], dict[str, str]]:
    """Split the fields of a call or a device. Most hold names alone, and a design has a million of them."""
    return split_assignments(unbracket(fields)) if _BEYOND_NAMES.search("".join(fields)) else (fields, {})


def _device(card: Card, fields: list[str]) -> Element:
    return Element(card, "device", tuple(_names_and_keys(fields)[0]))


def _nodes(card: Card, fields: list[str], count: int) -> tuple[str, ...]:
    if len(fields) < count:
        raise card.error(f"needs {count} nodes; complete the card, or start the line with * if it is a comment")
    nodes = tuple(fields[:count])
    if NOT_IN_A_NODE.search("".join(nodes)):
        node = next(filter(NOT_IN_A_NODE.search, nodes))
        raise card.error(f"{shown(node)} stands where a node belongs; give {count} nodes without quotes or =")
    return nodes


def _keys(fields: list[str]) -> dict[str, str]:
    return dict(filter(None, map(assignment, fields)))


def _passive(card: Card, fields: list[str], scope: Scope) -> Element:
    nodes = _nodes(card, fields, 2)
    if len(fields) == 3 and fields[2][0].isdigit():
        return Element(card, card.kind, nodes, (fields[2],))
    rest, keys = split_assignments(field for field in fields[2:] if not _is_label(field))
    if not rest and not keys:
        raise card.error("the value is missing; add it, or start the line with * if it is a comment")
    models = [model for name in rest if (model := scope.find_model(name))]
    nonlinear = (
        _NONLINEAR_KEYS & keys.keys()
        or any(text != "0" for model in models for key, text in model.values.items() if key in _NONLINEAR_KEYS)
        or any(_follows_signal(text, scope) for text in (*rest, *keys.values()))
        or (len(rest) > 2 and fold(rest[0]).startswith("poly") and not rest[0][4:5].isalnum())
    )
    if nonlinear or _is_designed(card, rest, keys, scope):
        return Element(card, "device", nodes)
    return Element(card, card.kind, nodes, tuple(rest), keys)


def _is_label(field: str) -> bool:
    name, equals, _ = field.partition("=")
    return bool(equals) and name.lower() in _LABELS


def _is_designed(card: Card, rest: list[str], keys: dict[str, str], scope: Scope) -> bool:
    """Tell a process's own R or C: it has a size and no value, and a third node or a model that is not here."""
    if not rest or card.kind in keys or not {"w", "l"} & keys.keys():
        return False
    if not rest[-1][0].isalpha() or any(_is_parameter(name, scope) for name in rest):
        return False
    return rest[0][0].isalpha() and (len(rest) > 1 or not scope.find_model(rest[0]))


def _is_parameter(name: str, scope: Scope) -> bool:
    return any(fold(name) in outer.parameters for outer in scope.outwards())


def _follows_signal(text: str, scope: Scope) -> bool:
    """Tell whether a value depends on a voltage, a current, time or frequency."""
    return any(not (match[1] and _is_parameter(match[1], scope)) for match in _CIRCUIT_VARIABLE.finditer(text))


def _source(card: Card, fields: list[str]) -> Element:
    nodes = _nodes(card, fields, 2)
    keys = _keys(fields[2:])
    words = [fold(field) for field in fields[2:]]
    for word, value in zip(words, [*fields[3:], ""], strict=False):
        if word in ("portnum", "z0", "load"):
            keys[word] = value
    if "portnum" in keys:
        return Element(card, "port", nodes, keys=keys | {"port": keys["portnum"]})
    if any(word.startswith("pwl") for word in words):
        keys.pop("r", None)  # where the waveform repeats
    if _DEPENDENT_SOURCE_KEYS & keys.keys():
        return Element(card, "device", nodes)
    parasitics = {key: text for key, text in keys.items() if key in ("rser", "cpar", "rpar")}
    return Element(card, "i" if card.kind == "i" else "v", nodes, keys=parasitics)


def _coupling(card: Card, fields: list[str], scope: Scope) -> Element:
    names, keys = split_assignments(fields)
    if set(keys) - {"k"}:
        raise card.error(f"the field {shown(min(set(keys) - {'k'}))}= is not read on a K card; remove it")
    names += keys.values()
    inductors = tuple(names[:-1])
    if any(name[0] not in "lL" for name in inductors[1:]) and any(map(scope.find_model, names[2:])):
        return Element(card, "device", (), references=tuple(name for name in names if name[0] in "lL"))
    if len(inductors) < 2:
        raise card.error("needs two inductors and a coefficient, as in K1 L1 L2 0.5")
    limits.check(len(inductors), limits.COUPLED_INDUCTORS, "inductors on one K card", "split the card", card.where)
    return Element(card, "k", (), (names[-1],), references=inductors)


def called_subcircuit(card: Card, scope: Scope) -> Scope | None:
    """Return the definition that a card calls, if it calls one, without judging the card."""
    names = _names_and_keys(list(card.fields[1:]))[0] if card.kind == "x" else []
    return scope.find_subcircuit(names[-1]) if names else None


def _call(card: Card, fields: list[str], scope: Scope) -> Element:
    names, keys = _names_and_keys(fields)
    if not names:
        raise card.error("names no subcircuit; write X1 nodes name")
    nodes = names[:-2] if names[-2:-1] == ["/"] else names[:-1]
    called = scope.find_subcircuit(names[-1])
    if called is None or called.optional_pins:
        return Element(card, "device", tuple(nodes), (names[-1],), keys)
    if len(nodes) != len(called.pins):
        counts = f"has {len(nodes)} nodes but {shown(called.name)} has {len(called.pins)} pins"
        raise card.error(f"{counts}; give one node for each pin")
    return Element(card, "x", _nodes(card, nodes, len(nodes)), keys=keys, subcircuit=called)


def _controlled(card: Card, fields: list[str]) -> Element | None:
    """Read the plain linear form of E, F, G or H."""
    rest, keys = split_assignments(fields[:2] + unbracket(fields[2:3]) + fields[3:])
    rest = [field for at, field in enumerate(rest) if at != 2 or fold(field) not in ("vcvs", "vccs", "cccs", "ccvs")]
    count = 4 if card.kind in "eg" else 2
    if len(rest) != (5 if count == 4 else 4) or set(keys) - {"m"} or _CIRCUIT_VARIABLE.search(rest[-1]):
        return None
    if any(re.search(r"""[({'"]""", field) or fold(field) in ("value", "table", "laplace") for field in rest[2:-1]):
        return None
    return Element(card, card.kind, _nodes(card, rest, count), (rest[-1],), keys, tuple(rest[count:-1]))
