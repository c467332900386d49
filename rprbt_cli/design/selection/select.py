"""Select the parasitics of a deck, which may be replaced. All other cards stay, and their nodes are terminals."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rprbt_cli.design.files import FileRoles, Files
from rprbt_cli.design.selection import held_cards
from rprbt_cli.design.selection.added_elements import hold_where_options_add_elements
from rprbt_cli.design.selection.block import Block
from rprbt_cli.design.selection.disputed import hold_disputed_cards
from rprbt_cli.design.selection.dspf import DspfFile, hold_by_dspf
from rprbt_cli.design.selection.input_notices import notices_on_input
from rprbt_cli.design.selection.islands import hold_islands
from rprbt_cli.design.selection.labels import guess_pins
from rprbt_cli.design.selection.terminals import pin_kept_nodes, settle_terminals
from rprbt_cli.design.uses.analysis import Uses
from rprbt_cli.formats.read import Choice, Netlist
from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.formats.spice.hierarchy import follow_calls, named_subcircuit
from rprbt_cli.support.notice import Notice


@dataclass(frozen=True, eq=False)
class Selection:
    """What may be replaced in a deck, as the user's `choice` and the deck's own lines allow."""

    deck: Deck
    choice: Choice
    roles: FileRoles
    blocks: tuple[Block, ...]  # one for every scope, the top level first
    dspf_files: tuple[DspfFile, ...]
    why_pins_unknown: str | None  # if the pins of the top level had to be guessed
    doubtful_nodes: tuple[str, ...]  # top-level nodes that are not kept, although they may be such pins
    notices: tuple[Notice, ...]

    @property
    def files(self) -> Files:
        """The deck's tree of included files."""
        return self.roles.files


def select_parasitics(netlist: Netlist, uses: Uses) -> Selection:
    """Decide which R, L, C and K cards of a deck may be replaced, and which nodes must stay.

    Every constant card starts free. Then each rule in turn holds cards or pins nodes. The deck is not changed.
    """
    deck = netlist.deck
    choice = netlist.choice
    chosen = _chosen_scopes(deck, choice.subckt)
    files = Files.of(deck)
    blocks = [Block.of(scope, uses, files) for scope in deck.top.walk()]
    constant_cards = np.concatenate([block.rows.position for block in blocks])
    roles = FileRoles.of(deck, files, constant_cards, choice.follow_includes)

    blocks, notices = _hold_in_each_block(deck, blocks, roles, chosen)
    blocks, on_disputes = hold_disputed_cards(deck, blocks)
    notices += on_disputes
    blocks, dspf_files = hold_by_dspf(blocks, roles, choice.nets)
    blocks = [_hold_charged_cards(block, uses) for block in blocks]
    blocks = [hold_where_options_add_elements(block, uses) for block in blocks]
    blocks = pin_kept_nodes(deck, blocks, choice.keep)
    blocks = settle_terminals(uses, blocks)

    doubtful: tuple[str, ...] = ()
    why_pins_unknown = _why_pins_are_unknown(netlist, uses, blocks)
    if why_pins_unknown:
        guess = guess_pins(blocks[0])
        blocks[0] = blocks[0].pinning(guess.likely)
        doubtful = tuple(node for node in guess.doubtful if node not in blocks[0].terminals)

    blocks, on_islands = hold_islands(deck, blocks)
    notices += on_islands
    if not choice.repair:
        blocks, on_capacitors = held_cards.hold_negative_capacitors(deck, blocks)
        notices += on_capacitors
    notices += notices_on_input(uses, blocks)
    return Selection(deck, choice, roles, tuple(blocks), dspf_files, why_pins_unknown, doubtful, tuple(notices))


def _chosen_scopes(deck: Deck, subckt: str | None) -> set[Scope]:
    """Return every scope, or the named subcircuit and those that it calls."""
    if subckt is None:
        return set(deck.top.walk())
    return set(follow_calls(named_subcircuit(deck, subckt)).elements)


def _hold_in_each_block(
    deck: Deck, blocks: Sequence[Block], roles: FileRoles, chosen: set[Scope]
) -> tuple[list[Block], list[Notice]]:
    """Hold the rows that must stay because of their file, scope or value. Return the new blocks and the warnings.

    All rows outside the `chosen` scopes are held. Raises InputError if two parasitics of a scope have one name.
    """
    held = []
    notices = []
    for block in blocks:
        block, on_place = held_cards.hold_by_place(block, roles, block.scope in chosen)
        if block.scope in chosen:
            block = held_cards.count_non_constant_cards(block, roles)
        held_cards.refuse_repeated_names(deck, block)
        block, on_values = held_cards.hold_by_value(deck, block)
        held.append(block)
        notices += on_place + on_values
    return held, notices


def _hold_charged_cards(block: Block, uses: Uses) -> Block:
    """Return the block with every row held that touches a node with an initial voltage under `uic`.

    A capacitor there starts charged, so none may be added or removed.
    """
    charged = uses.charged_nodes.get(block.scope)
    if not charged:
        return block
    return block.holding(block.cards.count_ends_at(charged) > 0, "at a node with an initial voltage")


def _why_pins_are_unknown(netlist: Netlist, uses: Uses, blocks: Sequence[Block]) -> str | None:
    """Return why the top-level nodes to keep must be guessed, as a clause for a warning, or None if they need not.

    They must if the top level has parasitics, `--keep` is not given, and the deck either runs an analysis without
    naming an output, or is a bare circuit with no analysis, source or port.
    """
    top = blocks[0]
    if netlist.format != "spice" or netlist.choice.keep or not top.free.any():
        return None
    if uses.analyses.any:
        analysis_names_output = uses.analyses.of("noise", "tf", "pz", "sp")
        line_names_output = any(block.observed or block.named for block in blocks)
        return None if analysis_names_output or line_names_output else "no output line names a node"
    is_driven = any(element.kind in ("v", "i", "port") for element in top.rows.others)
    return None if is_driven else "there is no .subckt line to name the pins"
