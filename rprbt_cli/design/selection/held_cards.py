"""The R, L, C and K cards that stay as written because of where they stand or what they hold."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.passivity import describe_cards, harmful_capacitors
from rprbt_cli.design.assembly import assemble
from rprbt_cli.design.files import FileRoles
from rprbt_cli.design.notices import NEGATIVE
from rprbt_cli.design.selection.block import Block
from rprbt_cli.errors import InputError
from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.formats.spice.syntax.elements import Element
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.wording import count, shown

_EXTRA_FIELD = "with a model or another field"


def hold_by_place(block: Block, roles: FileRoles, chosen: bool) -> tuple[Block, list[Notice]]:
    """Hold the rows that must stay because of where they stand. Return the new block, and any warning of `.if`.

    These are the rows in files that may not be rewritten, the included rows of a subcircuit with its own `.model`, and
    all rows of a scope that has `.if` or is not `chosen`, which means that `--subckt` leaves it out.
    """
    if _defines_a_model(block.scope):
        block = block.holding(block.file_index > 0, None)  # a process's own device, in a library
    block = block.holding(roles.library[block.file_index], None)
    block = block.holding(roles.not_followed[block.file_index], "in an include, as asked")
    block = block.holding(roles.repeated[block.file_index], "in a file that is included twice")
    if not chosen:
        block = block.holding(block.free, "outside the chosen subcircuit")
    conditional = next((card for card in block.scope.directives if card.kind.startswith(".if")), None)
    if conditional and block.free.any():
        notice = Notice("the cards of a scope with .if are left as they are", conditional.where)
        return block.holding(block.free, "in a scope with .if"), [notice]
    return block, []


def _defines_a_model(scope: Scope) -> bool:
    """Tell whether a scope is a subcircuit with a `.model` of its own."""
    return scope.parent is not None and any(card.kind == ".model" for card in scope.directives)


def count_non_constant_cards(block: Block, roles: FileRoles) -> Block:
    """Return the block with its R, L, C and K cards that have no single literal value counted in `left_alone`.

    They are counted by reason, for the report only. Those in model libraries, or in other files that may not be
    rewritten, are not counted.
    """
    header = block.scope.header
    if header and _defines_a_model(block.scope) and roles.files.index_at(header.position) > 0:
        return block
    passives = [element for element in block.rows.others if element.card.kind in ("r", "l", "c", "k")]
    reasons = Counter(_why_not_constant(element) for element in passives if roles.may_edit(element.card.position))
    return replace(block, left_alone=(*block.left_alone, *reasons.items())) if reasons else block


def _why_not_constant(element: Element) -> str:
    """Return, as a phrase for the report, why an R, L, C or K card does not count as holding one literal value."""
    if element.kind == "device":
        return "a device of the process, or not linear"
    if "ic" in element.keys:
        return "with an initial condition"
    if len(element.fields) + len(element.keys) > 1 or len(element.references) > 2:
        return _EXTRA_FIELD
    value = "".join([*element.fields, *element.keys.values()])
    is_literal = value.replace(".", "")[:1].isdigit()
    if is_literal and element.kind in "lk":
        return "an inductor by LTspice's rules"
    return "with a parameter"


def refuse_repeated_names(deck: Deck, block: Block) -> None:
    """Raise InputError if two parasitics of a block have one name."""
    names = block.rows.names.take(np.flatnonzero(block.free))
    positions = block.rows.position[block.free]
    first = names.first_occurrences()
    repeats = np.flatnonzero(first != np.arange(len(first)))
    if len(repeats):
        again = repeats[0]
        message = f"this name is also used at {deck.locate(positions[first[again]])}; rename one of the cards"
        raise InputError(f"{shown(names[again])}: {message}", deck.locate(positions[again]))


def hold_by_value(deck: Deck, block: Block) -> tuple[Block, list[Notice]]:
    """Hold the rows that cannot be reduced because of their values. Return the new block and the warnings.

    These are negative R and L, each with a warning; shorted inductors; K cards that name an inductor which is no row;
    and capacitors whose temperature coefficients or model differ from the commonest in the scope.
    """
    rows = block.rows
    negative = block.free & rows.of("rl") & (rows.value < 0)
    notices = [
        Notice(f"{shown(rows.names[row])} is negative, so it is kept as a device", deck.locate(rows.position[row]))
        for row in np.flatnonzero(negative).tolist()
    ]
    block = block.holding(negative, NEGATIVE)
    if rows.of("lk").any():
        grounded_twice = block.cards.count_ends_at(set(deck.grounds)) == 2
        block = block.holding(rows.of("l") & ((rows.value == 0) | grounded_twice), "a shorted inductor")
        lacks_an_inductor = np.zeros(len(rows), bool)
        lacks_an_inductor[rows.of("k")] = (rows.inductors() < 0).any(axis=1)
        block = block.holding(lacks_an_inductor, "coupled to an inductor that stays")
    capacitors = block.free & rows.of("c")
    if capacitors.any():  # any two may be merged, so all need the same temperature coefficients
        commonest = np.bincount(rows.suffix[capacitors]).argmax()
        block = block.holding(capacitors & (rows.suffix != commonest), _EXTRA_FIELD)
    return block, notices


def hold_negative_capacitors(deck: Deck, blocks: Sequence[Block]) -> tuple[list[Block], list[Notice]]:
    """Hold the negative capacitors that make the parasitics non-passive. Return the new blocks, and any warning.

    One stays free if the positive capacitors outweigh it, so that the capacitance matrix is positive semidefinite.
    """
    if not any(_free_negative_capacitors(block).any() for block in blocks):
        return list(blocks), []
    assembly = assemble(deck, blocks)
    circuit = assembly.circuit
    harmful = harmful_capacitors(circuit)
    if not len(harmful):
        return list(blocks), []
    cards, _ = describe_cards(circuit, circuit.capacitors, harmful)
    notice = Notice(
        f"the original is not passive, through {count(len(harmful), 'negative capacitor')}; the rest is reduced, "
        f"and these stay as they are unless --repair sets them to zero: {cards}"
    )
    marked = assembly.rows_by_block(circuit.capacitors.card_numbers()[harmful])
    return [block.holding(own, NEGATIVE) for block, own in zip(blocks, marked, strict=True)], [notice]


def _free_negative_capacitors(block: Block) -> NDArray:
    """Mark the rows that are free capacitors below zero."""
    return block.free & block.rows.of("c") & (block.rows.value < 0)
