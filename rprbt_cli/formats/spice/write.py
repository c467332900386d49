"""SPICE text in the subset that simulators share: ASCII, plain linear cards, no parameters, 80 columns."""

import math
import re
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence

from rprbt_cli.circuit.elements import Branches, Circuit
from rprbt_cli.circuit.graph import Forest
from rprbt_cli.circuit.parts import rows
from rprbt_cli.circuit.subcircuit import NODE_FIELDS, Subcircuit
from rprbt_cli.errors import InputError
from rprbt_cli.formats.spice.deck import GROUND_NAMES
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.wording import plain_ascii, quoted

LINE_WIDTH = 80  # columns that every simulator reads
INNER = "rp_"  # starts each inner node, since a deck's `.global x1` would capture a node named x1
NGSPICE_PINS = 1000  # ngspice 39 runs 1,003 pins and aborts on 1,010

# What simulators read as one name and nothing more. No quotes, brackets of expressions, separators or comments.
_PORTABLE_NAME = re.compile(r"(?!.*//)(?!.*\\$)[\w\\<\[/#!@%|-][\w\\<>\[\]./#!+@%|$-]{0,199}", re.ASCII)


def number(value: float) -> str:
    """Write a value so that it reads back exactly."""
    if not math.isfinite(value):
        raise ValueError(f"{value} cannot be written on a SPICE card")
    return f"{value:.16e}"


def wrap(fields: Iterable[str]) -> str:
    """Join the fields of one card, going on to `+` lines at 80 columns."""
    lines: list[str] = []
    for field in fields:
        if lines and len(lines[-1]) + len(field) < LINE_WIDTH:
            lines[-1] += " " + field
        else:
            lines.append(f"+ {field}" if lines else field)
    return "\n".join(lines)


def comment(text: str) -> str:
    """Write any text as comment lines. The blank after `*` keeps simulators from running it."""
    return "\n".join(f"* {line}" for line in textwrap.wrap(plain_ascii(text), LINE_WIDTH - 2)) or "*"


def portable(name: str) -> str:
    """Return `name` as a letter followed by letters, digits and underscores."""
    name = re.sub(r"\W", "_", name, flags=re.ASCII)[:200]
    return name if name[:1].isalpha() else "n" + name


def subcircuit_name(name: str) -> str:
    return name if _PORTABLE_NAME.fullmatch(name.replace(":", "_")) else portable(name)


def _global_name(name: str) -> str:
    if not _PORTABLE_NAME.fullmatch(name.removeprefix("$").replace(":", "_")):
        raise InputError(f"the global node {quoted(name)} cannot be written in portable SPICE; rename it")
    return name


def pin_warnings(pins: int, remedy: str = "") -> list[Notice]:
    if pins <= NGSPICE_PINS:
        return []
    message = f"the subcircuit has {pins:,} pins; ngspice 39 takes about {NGSPICE_PINS:,} at most{remedy}"
    return [Notice(message)]


def pin_names(pins: Sequence[tuple[str, int]], reserved: Iterable[str] = ()) -> list[str]:
    """Name the pins as the original does, except where a simulator would split, ground or merge the name."""
    names: dict[int, str] = {}
    taken = {name.lower() for name in reserved}
    for position, (name, node) in enumerate(pins):
        grounded_by_name = name.lower() in GROUND_NAMES and node != 0
        if _PORTABLE_NAME.fullmatch(name) and not grounded_by_name and name.lower() not in taken:
            names[position] = name
            taken.add(name.lower())
    taken.update(GROUND_NAMES)
    for position, (name, _) in enumerate(pins):
        if position not in names:
            names[position] = _unused(portable(name), taken)
    return [names[position] for position in range(len(pins))]


def _unused(stem: str, taken: set[str]) -> str:
    """Take the first of stem, stem_1, stem_2, … that is free."""
    name = stem
    copy = 0
    while name.lower() in taken:
        copy += 1
        name = f"{stem}_{copy}"
    taken.add(name.lower())
    return name


def cards(
    body: Subcircuit | Circuit, node_name: Callable[[int | str], str], prefix: str = "", dialect: str = "auto"
) -> Iterator[str]:
    """Yield the text of each card, named kind + prefix + number. `node_name` is asked for every node, ground too."""
    if isinstance(body, Subcircuit):
        written = _model_cards(body, node_name, prefix)
    else:
        written = _plain_cards(body, node_name, prefix)
    for fields in written:
        if dialect == "ltspice" and fields[0][0] == "L":
            fields.append("Rser=0")  # else LTspice adds 1 mOhm
        yield wrap(fields)


def _model_cards(body: Subcircuit, node_name: Callable[[int | str], str], prefix: str) -> Iterator[list[str]]:
    for position, (kind, fields, value) in enumerate(body.cards, 1):
        nodes = NODE_FIELDS.get(kind, len(fields))
        named = [f"{card[0]}{prefix}{card[1:]}" for card in map(str, fields[nodes:])]
        size = "0" if kind == "V" and value == 0 else number(value)
        yield [f"{kind}{prefix}{position}", *map(node_name, fields[:nodes]), *named, size]
    for position, source in enumerate(body.sources, len(body.cards) + 1):
        text = " ".join(field if isinstance(field, str) else repr(float(field)) for field in source.value)
        words = text.replace("( ", "(").replace(" )", ")").replace("= ", "=").split()
        yield [f"{source.kind}{prefix}{position}", *map(node_name, source.nodes), *words]


def _plain_cards(circuit: Circuit, node_name: Callable[[int | str], str], prefix: str) -> Iterator[list[str]]:
    for kind, branches in ("R", circuit.resistors), ("C", circuit.capacitors), ("L", circuit.inductors):
        for position, (a, b, value) in enumerate(rows(branches), 1):
            yield [f"{kind}{prefix}{position}", node_name(a), node_name(b), number(value)]
    for position, (a, b, k) in enumerate(rows(circuit.couplings), 1):
        yield [f"K{prefix}{position}", f"L{prefix}{a + 1}", f"L{prefix}{b + 1}", number(k)]
    for position, (a, b) in enumerate(_without_loops(circuit.shorts), 1):
        yield [f"V{prefix}{position}", node_name(a), node_name(b), "0"]


def _without_loops(shorts: Branches) -> Iterator[tuple[int, int]]:
    """Yield a spanning forest of the shorts, since a loop of voltage sources has no solution."""
    forest = Forest()
    return ((a, b) for a, b, _ in rows(shorts) if forest.join(a, b))


def subcircuit(
    name: str,
    pins: Sequence[tuple[str, int]],
    body: Subcircuit | Circuit,
    comments: Sequence[str] = (),
    global_pins: int = 0,
    dialect: str = "auto",
) -> Iterator[str]:
    """Yield the lines of a file that defines `body` as a subcircuit with these pins, each a (name, node).

    The last `global_pins` of them are global nodes, which connect by their names and not through the call.
    """
    written = subcircuit_name(name)
    own = len(pins) - global_pins
    shared = [_global_name(name) for name, _ in pins[own:]]
    names = pin_names(pins[:own], shared) + shared
    yield from map(comment, comments or [written])
    if written != name:
        yield comment(f"Subcircuit {written} stands for {name}")
    for (original, _), pin in zip(pins, names, strict=True):
        if pin != original:
            yield comment(f"Pin {pin} stands for {original}")
    if declared := [node for node in shared if not node.startswith("$")]:
        yield wrap([".global", *declared])
    yield wrap([".subckt", written, *names[:own]])

    known: dict[int | str, str] = {0: "0"}
    taken = {pin.lower() for pin in names} | set(GROUND_NAMES)
    for position, ((_, node), pin) in enumerate(zip(pins, names, strict=True), 1):
        if known.setdefault(node, pin) != pin and node != 0:
            yield wrap([f"Vpin{position}", pin, known[node], "0"])

    def node_name(node: int | str) -> str:
        if node not in known:
            known[node] = _unused(INNER + portable(str(node)), taken)
        return known[node]

    yield from cards(body, node_name, dialect=dialect)
    yield f".ends {written}"
