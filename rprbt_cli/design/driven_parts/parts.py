"""The connected parts of a scope's circuit: which are driven, what sees them, and each as input to a source model."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.parts import cards_by_part, compact, part_labels, touching
from rprbt_cli.circuit.passivity import ensure_passive
from rprbt_cli.design.assembly import grounded_ports, row_origin
from rprbt_cli.design.driven_parts.scope_circuit import ScopeCircuit
from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.formats.spice.syntax.elements import Element
from rprbt_cli.reduce import plan
from rprbt_cli.sources.part import DrivenPart
from rprbt_cli.support.notice import Notice


@dataclass(frozen=True, eq=False)
class PartGroup:
    """Some connected parts of a circuit that one model replaces together, and the deck's cards that make them up."""

    nodes: NDArray  # a mask
    rows: NDArray  # a mask over the block's rows
    elements: Sequence[Element]  # source cards and calls
    first_positions: NDArray  # of the lines of each of those rows and elements
    last_positions: NDArray
    cards: int  # when the calls are flattened


@dataclass(frozen=True, eq=False)
class ScopeParts:
    """The `whole` linear circuit of one scope, with its sources, split into parts that share only ground.

    A part is driven if it has a nonzero V or I source. A node is loaded if something that stays in the deck, such as a
    device or a subcircuit pin, may draw current there. It is observed if lines only print or measure it.
    """

    whole: ScopeCircuit

    def groups_to_model(self) -> list[PartGroup]:
        """Return the driven parts that are worth replacing, sources included, as one `PartGroup` for each model.

        A part with loaded nodes is a group of its own, and the parts with only observed nodes form one group together.
        `plan.select_driven_parts` chooses them, by the source nodes that a model would remove against the nodes that it
        must keep. No model is built here.
        """
        whole = self.whole
        is_call = np.array([element.subcircuit is not None for element in whole.elements], bool)
        tiled = np.zeros(len(self._driven), bool)
        tiled[self._part[whole.element_node[is_call]]] = True
        ports = self._count_by_part(self._loaded)
        outputs = self._count_by_part(self._observed)
        hidden_source_nodes = self._count_by_part(self._has_source & ~self._loaded & ~self._observed)
        chosen = plan.select_driven_parts(self._driven, tiled, ports, outputs, hidden_source_nodes)
        return [self._group(parts) for parts in chosen]

    def unseen_group(self) -> PartGroup:
        """Return, as one group, the driven parts with no loaded or observed node. Deleting them changes no output."""
        seen = self._count_by_part(self._loaded | self._observed) > 0
        return self._group(np.flatnonzero(self._driven & ~seen))

    def extract(self, group: PartGroup, repair: bool) -> tuple[DrivenPart, list[str], list[Notice]]:
        """Return a group's circuit and sources with its nodes numbered afresh, the name of each node, and warnings.

        Its loaded nodes become ports to ground. Values that are not passive raise NotPassive, or with `repair` are
        changed, which the warnings say.
        """
        whole = self.whole
        sources = whole.sources
        circuit = replace(touching(whole.circuit, group.nodes), origin=partial(row_origin, whole.deck, whole.block))
        repairs: list[Notice] = []
        if group.rows.any():  # the tiles have been tested already
            circuit, repairs = ensure_passive(circuit, repair)
        circuit, old_number = compact(circuit, np.flatnonzero(group.nodes))
        new_number = np.cumsum(group.nodes) * group.nodes
        inside = self._sources_at(group.nodes)
        voltages = np.flatnonzero(inside & sources.is_voltage)
        currents = np.flatnonzero(inside & ~sources.is_voltage)
        part = DrivenPart(
            circuit,
            sources.ends.take(voltages).renumbered(new_number),
            sources.ends.take(currents).renumbered(new_number),
            [sources.stimuli[j] for j in np.r_[voltages, currents].tolist()],
            grounded_ports(np.flatnonzero(self._loaded[old_number])),
            np.flatnonzero(self._observed[old_number]),
        )
        return part, [whole.names[node] for node in old_number.tolist()], repairs

    @cached_property
    def _part(self) -> NDArray:
        """For each node, the number of the connected part that it belongs to."""
        ends = self.whole.sources.ends
        return part_labels(self.whole.circuit, np.r_[self.whole.ties, np.c_[ends.a, ends.b]])

    @cached_property
    def _has_source(self) -> NDArray:
        """A mask of the nodes at either end of a nonzero source."""
        marked = np.zeros(len(self.whole.names), bool)
        marked[self.whole.sources.ends.a] = True
        marked[self.whole.sources.ends.b] = True
        return marked

    @cached_property
    def _driven(self) -> NDArray:
        """A mask of the parts that have a nonzero source and no temperature coefficient, which a model would lose."""
        whole = self.whole
        driven = self._count_by_part(self._has_source) > 0
        couplings = whole.circuit.couplings
        if (couplings.a == couplings.b).any():  # the assembly refuses such a K card, with its name
            return np.zeros_like(driven)
        driven[0] = False  # ground
        driven[self._part[whole.row_node[whole.block.rows.suffix != 0]]] = False
        return driven

    @cached_property
    def _loaded(self) -> NDArray:
        """A mask of the nodes, other than node 0, at which something that stays in the deck may draw current."""
        whole = self.whole
        replaceable = set(map(id, whole.elements))
        staying = (element for element in whole.block.rows.others if id(element) not in replaceable)
        touched = (fold(node) for element in staying for node in element.nodes)
        loaded = self._mark_nodes([*whole.block.pinned, *touched, *whole.deck.grounds])
        loaded[list(whole.global_nodes)] = True
        loaded[0] = False
        return loaded

    @cached_property
    def _observed(self) -> NDArray:
        """A mask of the nodes that lines print or measure and that are not loaded."""
        observed = self._mark_nodes([*self.whole.block.observed, *self.whole.printed_paths])
        observed[0] = False
        return observed & ~self._loaded

    def _mark_nodes(self, names: Iterable[str]) -> NDArray:
        """Return a mask of the nodes that have one of these lower-case names. Unknown names are ignored."""
        number = self.whole.number
        marked = np.zeros(len(self.whole.names), bool)
        marked[[number[name] for name in names if name in number]] = True
        return marked

    def _count_by_part(self, nodes: NDArray) -> NDArray:
        """Return for each part how many of its nodes are in the mask `nodes`."""
        return np.bincount(self._part[nodes], minlength=self._part.max() + 1)

    def _sources_at(self, nodes: NDArray) -> NDArray:
        """Return a mask of the nonzero sources that lie within the node mask `nodes`, which covers whole parts."""
        ends = self.whole.sources.ends
        return nodes[np.maximum(ends.a, ends.b)]

    def _group(self, parts: NDArray) -> PartGroup:
        """Return the nodes and the deck's cards of the parts with these numbers, as one `PartGroup`."""
        whole = self.whole
        nodes = np.isin(self._part, parts)
        rows = nodes[whole.row_node]
        elements = [whole.elements[j] for j in np.flatnonzero(nodes[whole.element_node]).tolist()]
        first = np.array([element.card.position for element in elements], int)
        further_lines = np.array([element.card.last_line - element.card.line for element in elements], int)
        cards = cards_by_part(whole.circuit, self._part)[parts].sum() + self._sources_at(nodes).sum()
        return PartGroup(
            nodes,
            rows,
            elements,
            first_positions=np.r_[whole.block.rows.position[rows], first],
            last_positions=np.r_[whole.block.rows.last[rows], first + further_lines],
            cards=int(cards),
        )
