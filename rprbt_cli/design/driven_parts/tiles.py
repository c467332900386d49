"""Tiles: calls at a deck's top level that together form one linear network, such as the cells of a power grid.

Each alone has too many pins to gain by any method, so they are flattened.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from numpy.typing import NDArray

from rprbt_cli.circuit.builder import build_circuit
from rprbt_cli.circuit.elements import Circuit
from rprbt_cli.design.selection.block import Block
from rprbt_cli.design.selection.select import Selection
from rprbt_cli.design.uses.analysis import Uses
from rprbt_cli.design.uses.mentions import PATH_SEPARATOR
from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.formats.spice.flatten.flat import Flat
from rprbt_cli.formats.spice.hierarchy import follow_calls
from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.formats.spice.syntax.elements import Element
from rprbt_cli.formats.spice.syntax.table import Table
from rprbt_cli.reduce import plan
from rprbt_cli.support.notice import Notice

_IDENTIFIER = re.compile(r"[a-z_]\w*")
_RANDOM_FUNCTIONS = ("gauss", "unif", "limit")  # how their names end


class FlatTiles(NamedTuple):
    """Flattened subcircuit calls: their circuit, the node of each pin asked for, and the global nodes by name.

    `notices()` gives the warnings from all the values that have been evaluated so far.
    """

    circuit: Circuit
    pins: NDArray
    global_nodes: dict[str, int]
    notices: Callable[[], tuple[Notice, ...]]


def tile_calls(selection: Selection, uses: Uses) -> list[Element]:
    """Return the top-level X cards that are tiles, and so may be flattened into one linear network.

    Their subcircuits are used often enough, hold only linear cards and sources, and depend on no global parameter.
    Output lines may name nodes inside them, as x1.x2.n. Any other reference into a call rules it out.
    """
    top = selection.blocks[0]
    calls = [call for call in top.rows.others if call.subcircuit and selection.roles.may_edit(call.card.position)]
    if not calls or not _may_flatten(selection, uses):
        return []
    subcircuits = _Subcircuits(selection.blocks)
    times_called = Counter(call.subcircuit for call in calls)
    referred_to = _calls_referred_to(top, subcircuits)
    return [
        call
        for call in calls
        if plan.worth_flattening(subcircuits.count_instances(call) * times_called[call.subcircuit])
        and fold(call.card.name) not in referred_to
    ]


def _may_flatten(selection: Selection, uses: Uses) -> bool:
    """Tell whether the deck allows any of its subcircuit calls to be flattened.

    It must run an analysis and be reduced as a whole, without `--subckt`. It must have no wildcard probe, no top-level
    `.if`, and no `--keep` name other than a top-level node, since these could reach into a call.
    """
    top = selection.blocks[0]
    if selection.choice.subckt or not uses.analyses.any:
        return False
    if any(block.altered.patterns or block.read.patterns for block in selection.blocks):
        return False
    if any(card.kind.startswith(".if") for card in top.scope.directives):
        return False
    return all(fold(name) in top.pinned for name in selection.choice.keep)


def _calls_referred_to(top: Block, subcircuits: "_Subcircuits") -> set[str]:
    """Return lower-case names that rule out flattening the top-level call of that name, as a line refers to it.

    They are all names that top-level lines mention, and each step of their instance paths. The steps of a path that
    only prints an inner node are left out, since a model can keep that node. Many of the names are of no call.
    """
    loading = top.altered.local | top.cards.all_nodes()
    other_outputs = {name for name in top.read.local if not subcircuits.is_path_to_inner_node(name, top.scope)}
    paths = filter(PATH_SEPARATOR.search, loading | other_outputs)
    steps = {step for path in paths for step in PATH_SEPARATOR.split(path)}
    return steps | top.altered.local | top.read.local


def printed_paths(top: Block, calls: Sequence[Element]) -> dict[str, str]:
    """Map each node inside these calls that a top-level output line names to its call, in lower case: x1.n5 to x1."""
    names = {fold(call.card.name) for call in calls}
    call_of = {path: path.partition(".")[0] for path in sorted(top.read.local) if "." in path}
    return {path: call for path, call in call_of.items() if call in names}


def flatten_tiles(
    deck: Deck, elements: Sequence[Element], pins: Sequence[str], table: Table | None = None
) -> FlatTiles:
    """Expand these top-level cards, subcircuit calls included, into one flat circuit.

    `table` adds plain top-level cards that were read as arrays. `pins` are the names of the nodes whose numbers are
    wanted in the result; one may be an instance path such as x1.n5.
    """
    cards = [element.card for element in elements]
    # Only an inner node can be a path into a call, so such a pin gets another name, joined to the path by 0 ohms.
    aliases = {pin: f"rp_path{j}" for j, pin in enumerate(pins) if "." in pin and pin[0] in "xX"}
    cards += [replace(cards[0], fields=(f"R{alias}", alias, path, "0")) for path, alias in aliases.items()]
    outer_pins = tuple(aliases.get(pin, pin) for pin in pins)
    scope = replace(deck.top, pins=outer_pins, cards=tuple(cards), table=table or Table())
    flat = Flat(deck, follow_calls(scope))
    circuit = build_circuit(flat.nodes.count, flat.cards, flat.origin)
    return FlatTiles(circuit, flat.pins, flat.globals, lambda: flat.notices)


class _Subcircuits:
    """Tells which subcircuits of a design may be flattened and where instance paths lead, and caches the answers."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        top = blocks[0].scope
        self._blocks = {block.scope: block for block in blocks}
        self._global_names = {*top.parameters, *top.functions, "temper"}
        self._altered = blocks[0].altered.local
        self._instances: dict[Scope, int] = {}
        self._calls: dict[Scope, dict[str, Scope]] = {}

    def count_instances(self, call: Element) -> int:
        """Count the subcircuit instances that an X card makes: its own and all nested ones.

        Return 0 if any of them may not be flattened, or if the call's parameters are random or depend on global ones.
        """
        scope = call.subcircuit
        assert scope is not None
        if scope not in self._instances:
            self._instances[scope] = 0  # a subcircuit that calls itself stays at this
            block = self._blocks[scope]
            inner = [self.count_instances(element) for element in block.rows.others if element.subcircuit]
            if all(inner) and self._can_be_flattened(block):
                self._instances[scope] = 1 + sum(inner)
        return self._instances[scope] if self._are_self_contained(call.keys.values()) else 0

    def is_path_to_inner_node(self, path: str, scope: Scope) -> bool:
        """Tell whether a lower-case path such as x1.x2.n leads from `scope` to an inner node of a subcircuit.

        The node must also be one that an output line reads. A pin of that subcircuit does not count.
        """
        block = self._blocks[scope]
        if scope.parent and path in block.observed and path not in map(fold, scope.pins):
            return True
        if scope not in self._calls:
            self._calls[scope] = {fold(e.card.name): e.subcircuit for e in block.rows.others if e.subcircuit}
        call, _, rest = path.partition(".")
        called = self._calls[scope].get(call)
        return bool(rest and called and self.is_path_to_inner_node(rest, called))

    def _can_be_flattened(self, block: Block) -> bool:
        """Tell whether a subcircuit's own cards allow flattening. The subcircuits that it calls are not looked at.

        It may hold only calls, `.param` lines, and plain R, L, C, K, V and I cards, none held or with temperature
        coefficients. No value may be random or depend on a global parameter.
        """
        scope = block.scope
        if not scope.header or scope.missing or scope.refusals:
            return False
        if fold(scope.name) in self._altered:  # by `alterparam NAME parameter=value`
            return False
        if not block.free.all() or block.rows.suffix.any():
            return False
        if any(card.kind != ".param" for card in scope.directives):
            return False
        elements = [element for element in block.rows.others if not element.subcircuit]
        if not all(map(_is_plain_linear, elements)):
            return False
        defaults = scope.header.fields[2 + len(scope.pins) :]
        formulas = [formula.text for formula in scope.parameters.values()]
        values = [field for element in elements for field in element.card.fields[1 + len(element.nodes) :]]
        return self._are_self_contained([*defaults, *formulas, *values])

    def _are_self_contained(self, values: Iterable[str]) -> bool:
        """Tell whether these expressions use no random function and no global parameter, function or `temper`.

        A user may edit or sweep those, which a flattened model would not follow.
        """
        names = set(_IDENTIFIER.findall(fold(" ".join(values))))
        return not names & self._global_names and not any(name.endswith(_RANDOM_FUNCTIONS) for name in names)


def _is_plain_linear(element: Element) -> bool:
    """Tell whether a card is an R, L, C, K, V or I with no more than its value and `m=`."""
    is_linear = element.kind in ("r", "l", "c", "k", "v", "i")
    return is_linear and len(element.fields) <= 1 and element.keys.keys() <= {element.kind, "m"}
