"""Put a reduced circuit back into the text of its deck, touching only the cards that changed."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches, Circuit
from rprbt_cli.circuit.parts import KINDS, pair_keys, rows, upper_end
from rprbt_cli.circuit.subcircuit import Node, Subcircuit
from rprbt_cli.design.assembly import Assembly
from rprbt_cli.design.dspf_declarations import net_positions, undeclare_nodes
from rprbt_cli.design.edits import Edits
from rprbt_cli.design.new_names import NewNames
from rprbt_cli.design.selection.dspf import DspfFile
from rprbt_cli.formats.spice import write as spice
from rprbt_cli.formats.spice.deck import Scope
from rprbt_cli.formats.spice.syntax.cards import fold

_LETTERS = {"inductors": "L", "resistors": "R", "shorts": "R", "capacitors": "C", "couplings": "K"}
RECIPROCAL_ROUND_OFF = 1e-14  # a resistance that was turned into a conductance and back differs by less


class WrittenBack(NamedTuple):
    """The edits, and for each scope the lower-case names of the nodes that they remove."""

    edits: Edits
    removed_nodes: dict[Scope, set[str]]


def write_back(
    assembly: Assembly, reduced: Circuit, models: Sequence[Subcircuit], staying: NDArray, dspf_files: Sequence[DspfFile]
) -> WrittenBack:
    """Return the edits that replace the assembly's cards by the `reduced` circuit and the projected `models`.

    Both use the assembly's node numbers. Unchanged cards keep their text. The nodes that disappear are returned too,
    and are deleted from the declarations in `dspf_files`. The node numbers in `staying` never count as removed, even if
    no parasitic touches them any more.
    """
    writer = _CardWriter(assembly, net_positions(dspf_files))
    inductor_names = writer.write_inductors(reduced)
    for kind in "resistors", "shorts", "capacitors":
        writer.write_branches(kind, reduced)
    writer.write_couplings(reduced, inductor_names)
    for model in models:
        writer.write_model(model)
    removed = writer.unused_nodes(staying)
    return WrittenBack(Edits.joined([writer.edits(), undeclare_nodes(dspf_files, removed)]), removed)


class _CardWriter:
    """Collects the edits that turn a deck's parasitic cards into those of a reduced circuit.

    Every parasitic card is deleted unless the reduced circuit has it unchanged. A new card goes before the first old
    card of its kind at its node, so that the text keeps its order.
    """

    def __init__(self, assembly: Assembly, net_starts: NDArray) -> None:
        """Start with every parasitic card to be deleted. `net_starts` are the sorted positions of DSPF nets."""
        blocks = assembly.blocks
        self._assembly = assembly
        self._names = [NewNames(block) for block in blocks]
        self._capacitor_suffix = [block.rows.suffix[block.free & block.rows.of("c")].max(initial=0) for block in blocks]
        self._inserted: dict[int, list[str]] = defaultdict(list)

        # By card:
        self._first_position = np.concatenate([block.rows.position for block in blocks])
        self._last_position = np.concatenate([block.rows.last for block in blocks])
        self._names_undefined_model = np.concatenate([block.rows.stray for block in blocks])
        self._dropped = np.concatenate([block.free for block in blocks])

        # By node:
        self._used = np.zeros(assembly.circuit.nodes, bool)
        first_of_kind = {kind: self._first_card_positions(getattr(assembly.circuit, kind)) for kind in KINDS}
        self._default_place = np.zeros(len(self._used), int)
        for positions in first_of_kind.values():
            self._default_place = np.where(self._default_place > 0, self._default_place, positions)
        own_net = np.searchsorted(net_starts, self._default_place)  # in DSPF, a node's cards belong under its net
        self._places = {}
        for kind, positions in first_of_kind.items():
            usable = (positions > 0) & (np.searchsorted(net_starts, positions) == own_net)
            self._places[kind] = np.where(usable, positions, self._default_place)

    def write_branches(self, kind: str, reduced: Circuit) -> tuple[NDArray, list[str]]:
        """Keep or write a card for each element of a `kind` in the reduced circuit, such as "resistors".

        Return a mask of the elements whose old cards are kept, and the new card names of the others, in order.
        """
        group: Branches = getattr(reduced, kind)
        kept = self._keep_unchanged(kind, reduced)
        self._used[group.a] = True
        self._used[group.b] = True
        return kept, [self._add_branch(kind, a, b, value) for a, b, value in rows(group.take(~kept))]

    def write_inductors(self, reduced: Circuit) -> list[str]:
        """Keep or write a card for each inductor, and return the name of each."""
        kept, new = self.write_branches("inductors", reduced)
        new_names = iter(new)
        cards = zip(reduced.inductors.card_numbers(), kept, strict=True)
        return [self._assembly.circuit.origin(card).name if stays else next(new_names) for card, stays in cards]

    def write_couplings(self, reduced: Circuit, inductor_names: Sequence[str]) -> None:
        """Keep or write a K card for each coupling. `inductor_names` has the card name of each reduced inductor."""
        kept = self._keep_unchanged("couplings", reduced)
        for first, second, k in rows(reduced.couplings.take(~kept)):
            node = int(upper_end(reduced.inductors.take(np.array([first, second]))).max())
            self._add_card(node, "couplings", [inductor_names[first], inductor_names[second], spice.number(k)])

    def write_model(self, model: Subcircuit) -> None:
        """Write the cards of a projected model, whose inner nodes and cards get a prefix of their own."""
        pins = [node for _, nodes, *_ in model.cards for node in nodes if isinstance(node, int)]
        self._used[pins] = True
        if not any(pins):
            return
        block = self._assembly.block_of[max(pins)]
        prefix = self._names[block].model_prefix()

        def name(node: Node) -> str:
            """Return the deck's name for a pin of the model, and a prefixed one for an inner node."""
            return self._assembly.node_name(block, node) if isinstance(node, int) else prefix + spice.portable(node)

        self._inserted[int(self._default_place[max(pins)])] += spice.cards(model, name, prefix)

    def edits(self) -> Edits:
        """Return the removal of the cards that were not kept, and the insertion of the new ones."""
        removal = Edits.dropping(self._first_position[self._dropped], self._last_position[self._dropped])
        return Edits(removal.dropped, dict(self._inserted))

    def unused_nodes(self, staying: NDArray) -> dict[Scope, set[str]]:
        """Return for each scope the lower-case nodes of its old parasitics that no kept or new one touches.

        Ground and the node numbers in `staying` are left out. Call this after all cards are written.
        """
        assembly = self._assembly
        unused = ~self._used
        unused[staying] = False
        unused[0] = False
        found: dict[Scope, set[str]] = {block.scope: set() for block in assembly.blocks}
        for node in np.flatnonzero(unused).tolist():
            found[assembly.blocks[assembly.block_of[node]].scope].add(fold(assembly.names[node]))
        return found

    def _first_card_positions(self, group: Branches) -> NDArray:
        """Return for each node the deck position of the first of these branches that touches it, or 0 if none does."""
        nodes, first_end = np.unique(np.c_[group.a, group.b], return_index=True)
        positions = np.zeros(len(self._used), int)
        positions[nodes] = self._first_position[group.card_numbers()[first_end // 2]]
        return positions

    def _keep_unchanged(self, kind: str, reduced: Circuit) -> NDArray:
        """Keep the cards of the elements of a kind that are unchanged, and return a mask of those elements."""
        unchanged = self._unchanged(kind, reduced)
        self._dropped[getattr(reduced, kind).card_numbers()[unchanged]] = False
        return unchanged

    def _unchanged(self, kind: str, reduced: Circuit) -> NDArray:
        """Return a mask of the reduced elements of a `kind` whose original cards can stay as written.

        They have the same nodes and value, an inductor the same direction too, and a K card unchanged inductors. A card
        that names an undefined model never stays.
        """
        original = self._assembly.circuit
        old: Branches = getattr(original, kind)
        new: Branches = getattr(reduced, kind)
        if not len(old) or not len(new):
            return np.zeros(len(new), bool)
        old = old.take(np.minimum(np.searchsorted(old.card_numbers(), new.card_numbers()), len(old) - 1))
        if kind == "couplings":  # compare their inductors by card; one that is written anew matches none
            no_card = len(self._dropped)
            old = old.renumbered(original.inductors.card_numbers())
            inductor_kept = self._unchanged("inductors", reduced)
            new = new.renumbered(np.where(inductor_kept, reduced.inductors.card_numbers(), no_card))
        same_card = old.card_numbers() == new.card_numbers()
        same_ends = (old.a == new.a) & (old.b == new.b) if kind == "inductors" else pair_keys(old) == pair_keys(new)
        same_value = np.isclose(old.value, new.value, rtol=RECIPROCAL_ROUND_OFF, atol=0)
        return same_card & same_ends & same_value & ~self._names_undefined_model[old.card_numbers()]

    def _add_branch(self, kind: str, a: int, b: int, value: float) -> str:
        """Insert a new R, L or C card between the nodes a and b, and return its name.

        A resistor gets the temperature coefficients of its node, and a capacitor those of its scope. An R or C between
        two copies of one split node is not written, and "" is returned.
        """
        assembly = self._assembly
        node = max(a, b)
        block = assembly.block_of[node]
        ends = (a, b)
        suffix = 0
        if kind == "resistors":
            suffix = assembly.suffix[node]
        if kind == "capacitors":
            ends = (node, min(a, b))  # the card stands by `node`, and DSPF wants a net's own node first
            suffix = self._capacitor_suffix[block]
        first = assembly.node_name(block, ends[0])
        second = assembly.node_name(block, ends[1])
        if kind != "inductors" and first == second:  # between two copies of one node
            return ""
        fields = [first, second, spice.number(value) if value else "0"]
        if suffix:
            fields.append(assembly.blocks[block].rows.suffixes[suffix])
        return self._add_card(node, kind, fields)

    def _add_card(self, node: int, kind: str, fields: Sequence[str]) -> str:
        """Write a card with a new name and these fields beside the old cards at a node, and return the name."""
        name = self._names[self._assembly.block_of[node]].card(_LETTERS[kind])
        position = self._places.get(kind, self._default_place)[node]
        self._inserted[int(position)].append(spice.wrap([name, *fields]))
        return name
