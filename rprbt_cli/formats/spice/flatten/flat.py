"""Expand a hierarchy into flat arrays. Each scope is handled once, for all its instances together."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches, joined
from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.formats.spice.dialects import Notes
from rprbt_cli.formats.spice.evaluate.binding import bind
from rprbt_cli.formats.spice.evaluate.parameters import Parameters
from rprbt_cli.formats.spice.evaluate.values import is_constant
from rprbt_cli.formats.spice.flatten.copies import coupling_factors, with_nested_copies
from rprbt_cli.formats.spice.flatten.instances import NodeBlock, NodeNames, Paths
from rprbt_cli.formats.spice.flatten.layout import REFERS_TO, Call, Layout
from rprbt_cli.formats.spice.flatten.origins import Origins
from rprbt_cli.formats.spice.flatten.reach import Reach
from rprbt_cli.formats.spice.flatten.rows import row_value, warn_of_default_loss
from rprbt_cli.formats.spice.flatten.size import check_size
from rprbt_cli.formats.spice.hierarchy import Hierarchy
from rprbt_cli.formats.spice.syntax.elements import Element
from rprbt_cli.formats.spice.syntax.names import Names
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.wording import shown

# The kinds whose value grows with the number of parallel copies, and those whose value falls.
_TIMES_COPIES = ("c", "g", "i")
_OVER_COPIES = ("r", "l", "p", "h")


class _Instances(NamedTuple):
    """All the instances of one scope. Instance i has the nodes `pins[i]` and the parameters `variants[variant[i]]`."""

    paths: Paths
    pins: NDArray
    copies: NDArray  # its m
    variant: NDArray
    variants: list[Parameters]


class _Values(NamedTuple):
    """The values of a scope's added rows in its first variant; the rows that `vary`, and their values in each."""

    first: NDArray
    vary: NDArray
    by_variant: NDArray


class _Calls:
    """Gathers the instances of one scope, caller by caller."""

    def __init__(self) -> None:
        self.paths = Paths()
        self._pins: list[NDArray] = []
        self._copies: list[NDArray] = []
        self._variant: list[NDArray] = []
        self._variants: list[Parameters] = []

    def add(self, scope: Scope, calls: list[Call], callers: _Instances, node: NDArray) -> None:
        """Add these calls of `scope`, as each of the `callers` makes them. `node` numbers the callers' nodes."""
        self.paths.add(callers.paths, [call.element.card.name for call in calls])
        pins = node[:, np.stack([call.nodes for call in calls])]
        self._pins.append(pins.reshape(len(node) * len(calls), len(scope.pins)))
        copies, variant = self._bind(scope, [call.element for call in calls], callers.variants)
        with np.errstate(over="ignore"):
            self._copies.append((callers.copies[:, None] * copies[callers.variant]).ravel())
        self._variant.append(variant[callers.variant].ravel())

    def finish(self) -> _Instances:
        pins, copies, variant = map(np.concatenate, (self._pins, self._copies, self._variant))
        return _Instances(self.paths, pins, copies, variant, self._variants)

    def _bind(self, scope: Scope, calls: list[Element], callers: list[Parameters]) -> tuple[NDArray, NDArray]:
        """Return the m and the variant of `scope` that each call makes, one row for each variant of the caller."""
        copies = np.ones((len(callers), len(calls)))
        variant = np.zeros(copies.shape, np.int32)
        for i, caller in enumerate(callers):
            known: dict[tuple, int] = {}
            for j, call in enumerate(calls):
                copies[i, j], inner = bind(call, scope, caller)
                variant[i, j] = known.setdefault(inner.settings, len(self._variants))
                if variant[i, j] == len(self._variants):
                    self._variants.append(inner)
        return copies, variant


class Flat:
    """The flat circuit of a hierarchy: `cards[kind]` for each kind of `rows.Row`, on the nodes of `nodes`.

    `pins` are the nodes at the pins of the root.
    """

    def __init__(self, deck: Deck, hierarchy: Hierarchy) -> None:
        check_size(hierarchy, deck)
        self.deck = deck
        self.nodes = NodeNames()
        self.globals: dict[str, int] = {}  # node by folded name
        self.origin = Origins(deck)
        self._notes = Notes(deck.dialect)
        self._pieces: dict[str, list[Branches]] = defaultdict(list)
        self._count: dict[str, int] = defaultdict(int)
        self._calls: dict[Scope, _Calls] = defaultdict(_Calls)
        self._reach = Reach()
        warn_of_default_loss(hierarchy.elements, self._notes)
        for scope, elements in with_nested_copies(hierarchy.elements, self._notes).items():
            self._expand(Layout(deck, scope, elements, self._notes), is_root=scope is hierarchy.root)
        self._pieces["s"] += self._reach.shorts(deck)
        self.cards = defaultdict(Branches, {kind: joined(self._pieces.pop(kind)) for kind in list(self._pieces)})

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The warnings from flattening, and from the fields of sources that have been evaluated since."""
        return self._notes.notices

    def _root_instance(self, layout: Layout) -> _Instances:
        """Number the pins first, and set `pins` to their nodes."""
        paths = Paths(1)
        live = ~np.isin(layout.pins, layout.grounds)
        first = self.nodes.allot(layout.nodes.take(layout.pins[live]), np.arange(live.sum()), paths)
        self.pins = np.where(live, first + np.cumsum(live) - 1, 0).astype(np.int32)
        for local, node in zip(layout.pins.tolist(), self.pins.tolist(), strict=True):
            if local in layout.globals:
                self.globals[layout.globals[local]] = node
        parameters = Parameters(self.deck, layout.scope, self._notes)
        return _Instances(paths, self.pins[None], np.ones(1), np.zeros(1, np.int32), [parameters])

    def _expand(self, layout: Layout, is_root: bool) -> None:
        """Add the cards of every instance of a scope, and note the instances that its calls make."""
        instances = self._root_instance(layout) if is_root else self._calls.pop(layout.scope).finish()
        node = self._node_numbers(layout, instances.pins, instances.paths)
        values = self._evaluate(layout, instances.variants)
        count_before = dict(self._count)
        for kind in layout.rows:
            if kind == "x":
                continue
            value = self._flat_values(layout, kind, instances, values)
            a, b = _flat_ends(layout, kind, node, count_before)
            cards = self.origin.allot(layout, kind, instances.paths, instances.variants, instances.variant)
            self._pieces[kind].append(Branches(a.ravel(), b.ravel(), value.ravel(), cards))
            self._count[kind] += value.size
        self._add_calls(layout, instances, node)

    def _flat_values(self, layout: Layout, kind: str, instances: _Instances, values: _Values) -> NDArray:
        """Return the values of the rows of a kind, one row for each instance."""
        rows = layout.rows[kind]
        copies = instances.copies
        value = layout.stack.values(rows, values.first)[None]
        if len(copies) > 1:
            value = np.tile(value, (len(copies), 1))
        if len(values.vary):
            columns = np.flatnonzero(np.isin(rows, values.vary))
            value[:, columns] = values.by_variant[:, np.searchsorted(values.vary, rows[columns])][instances.variant]
        if kind == "i":
            value = np.ones_like(value)
        if (copies != 1).any():
            with np.errstate(all="ignore"):
                if kind in _TIMES_COPIES:
                    value = value * copies[:, None]
                elif kind in _OVER_COPIES:
                    value = value / copies[:, None]
        if kind == "k":
            factors = coupling_factors(layout, instances.variants, instances.variant, copies, self._notes)
            if factors is not None:
                value = value * factors
        return value

    def _add_calls(self, layout: Layout, instances: _Instances, node: NDArray) -> None:
        by_scope: dict[Scope, list[Call]] = defaultdict(list)
        for call in layout.calls:
            by_scope[call.element.subcircuit or layout.scope].append(call)
        for scope, calls in by_scope.items():
            names = [call.element.card.name for call in calls]
            self._reach.add_calls(layout.scope, scope, names, self._calls[scope].paths.count)
            self._calls[scope].add(scope, calls, instances, node)

    def _node_numbers(self, layout: Layout, pins: NDArray, paths: Paths) -> NDArray:
        """Return the flat number of each local node, one row for each instance."""
        node = np.zeros((len(pins), len(layout.nodes)), np.int32)
        first = self.nodes.allot(layout.nodes, layout.inner, paths)
        self._reach.add_nodes(layout.scope, NodeBlock(first, layout.nodes, layout.inner, paths))
        node[:, layout.inner] = np.arange(first, self.nodes.count, dtype=np.int32).reshape(len(pins), len(layout.inner))
        node[:, layout.pins] = pins
        node[:, layout.grounds] = 0
        for local, name in layout.globals.items():
            if name not in self.globals:
                self.globals[name] = self.nodes.allot(Names.of([layout.nodes[local]]), np.arange(1), Paths(1))
            node[:, local] = self.globals[name]
        overruled = np.argwhere(node[:, layout.pins] != pins)
        if len(overruled):
            instance, pin = overruled[0].tolist()
            name = shown(layout.scope.pins[pin])
            message = (
                f"the pin {name} of {shown(layout.scope.name)} is ground or a global node, so as in ngspice it is not "
                f"joined to {shown(self.nodes(pins[instance, pin]))}, which {shown(paths.prefix(instance)[:-1])} puts "
                "there; rename the pin to join them"
            )
            self._notes.warn("overruled pin", message, layout.scope.where)
        return node

    def _evaluate(self, layout: Layout, variants: list[Parameters]) -> _Values:
        first = [row_value(row, element, variants[0]) for row, element in layout.cards]
        vary = []
        if len(variants) > 1:
            for j, (row, element) in enumerate(layout.cards):
                if row.key != "" and not is_constant(element, self.deck):
                    vary.append(j)
        by_variant = [[row_value(*layout.cards[j], parameters) for j in vary] for parameters in variants]
        return _Values(np.array(first, float), len(layout.scope.table) + np.array(vary, int), np.array(by_variant))


def _flat_ends(layout: Layout, kind: str, node: NDArray, count_before: dict[str, int]) -> tuple[NDArray, NDArray]:
    """Return the flat nodes of the rows of a kind, or the elements that they name, one row for each instance."""
    a, b = layout.ends(kind)
    if kind not in REFERS_TO:
        return node.take(a, axis=1), node.take(b, axis=1)
    target = REFERS_TO[kind]
    first = count_before.get(target, 0) + len(layout.rows[target]) * np.arange(len(node), dtype=np.int32)
    return first[:, None] + a, first[:, None] + b
