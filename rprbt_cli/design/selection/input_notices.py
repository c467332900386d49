"""What a user should know of a design as it was given."""

from collections.abc import Iterator, Sequence

import numpy as np

from rprbt_cli.design.selection.block import Block
from rprbt_cli.design.uses.analysis import Uses
from rprbt_cli.design.uses.script_lines import aliases_in
from rprbt_cli.formats.spice.deck import Deck
from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.formats.spice.syntax.directives import OPTIONS_THAT_ADD_CARDS, is_zero_option, on_added_cards
from rprbt_cli.formats.spice.syntax.script_commands import is_known_command
from rprbt_cli.formats.spice.syntax.variables import ANY_TEXT, is_unknown
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.wording import count, listed, shown


def notices_on_input(uses: Uses, blocks: Sequence[Block]) -> Iterator[Notice]:
    """Warn of `.sens`, `.pz`, missing files, unknown commands, open pins, floating nodes and undefined models."""
    deck = uses.deck
    sensitivities = uses.analyses.of("sens")
    if sensitivities:
        message = "a sensitivity analysis lists the cards that are written, not those that they replace"
        yield Notice(message, sensitivities[0].where)
    for card in uses.analyses.of("pz")[:1]:
        message = "a reduced circuit has fewer and other poles and zeros, though its response in the band is the same"
        yield Notice(message, card.where)
    for missing in deck.missing:
        cause = str(missing).removeprefix(f"{missing.where}: ").removesuffix("; check its path")
        yield Notice(f"{cause}; the line is kept, and any node that only this file names needs --keep", missing.where)
    yield from _notices_on_scripts(uses)
    yield from _notices_on_script_options(uses, blocks)
    for block in blocks:
        if block.free.any():
            yield from _notices_on_block(deck, block)


def _notices_on_scripts(uses: Uses) -> Iterator[Notice]:
    """Warn of each script that was not found, of the first line of each unknown command, and of unknown names."""
    deck = uses.deck
    for file in deck.sourced:
        if not file.path:
            message = f"cannot find the script '{shown(file.name, 200)}'; any node that only it names needs --keep"
            yield Notice(message, file.call.where)
    comments = {(line.file, line.line) for script in deck.scripts for line in script.after_semicolons}
    explained = aliases_in(uses.script_lines) | {fold(file.call.name) for file in deck.sourced}
    for line in uses.script_lines:
        word = fold(line.name)
        is_command = word[0].isalpha() and not is_unknown(word) and (line.file, line.line) not in comments
        if is_command and not is_known_command(word) and word not in explained:
            explained.add(word)
            yield Notice(
                f"the command {shown(line.name)} is not understood, so all that its lines name stays", line.where
            )
    if where := next((use.where for use in uses.by_line if ANY_TEXT in use.names.patterns), None):
        message = "a name on this line is known only when the script runs, so every node and card stays; write it out"
        yield Notice(message, where)


def _notices_on_script_options(uses: Uses, blocks: Sequence[Block]) -> Iterator[Notice]:
    """Warn of each option that adds elements, if only a script sets it and some cards may still be replaced."""
    if any(block.free.any() for block in blocks):
        for option in sorted(OPTIONS_THAT_ADD_CARDS.keys() - uses.deck.options.keys()):
            settings = (formula for formula in uses.analyses.option_values(option) if not is_zero_option(formula.text))
            if first := next(settings, None):
                yield Notice(on_added_cards(option), first.where)


def _notices_on_block(deck: Deck, block: Block) -> Iterator[Notice]:
    """Warn of a block's open pins, floating nodes, and parasitics that name an undefined model."""
    rows = block.rows
    where = block.scope.where or deck.file
    of_scope = f" of {shown(block.scope.name)}" if block.scope.parent else ""
    if pins := _open_pins(deck, block):
        yield Notice(f"no card touches the pin {listed(pins)}{of_scope}; check the extraction", where)
    if nodes := _floating_nodes(deck, block):
        yield Notice(f"only capacitors touch the node {listed(nodes)}{of_scope}, which has no DC path", where)
    stray = np.flatnonzero(block.free & rows.stray)
    if len(stray):
        message = (
            f"{shown(rows.names[stray[0]])} names a model that is not defined, as do {count(len(stray), 'card')} in "
            "all; the values alone are used and written. If a testbench defines it, reduce that"
        )
        yield Notice(message, deck.locate(rows.position[stray[0]]))


def _open_pins(deck: Deck, block: Block) -> list[str]:
    """Return the subcircuit's unconnected pins: those, other than ground, that no card touches and no line may load."""
    used = block.cards.all_nodes() | block.altered.local
    return [pin for pin in block.scope.pins if fold(pin) not in used and not deck.is_ground(pin)]


def _floating_nodes(deck: Deck, block: Block) -> list[str]:
    """Return the inner nodes that only capacitors touch."""
    rows = block.rows
    without_wires = np.setdiff1d(rows.nodes_of(block.free & rows.of("c")), rows.nodes_of(rows.of("rl")))
    reached_from_outside = {*map(fold, block.scope.pins), *deck.grounds, *block.altered.local}
    floating = []
    for node in without_wires.tolist():
        name = block.cards.node_names[node]
        if name not in reached_from_outside and name not in block.cards.others_at and not deck.is_global(name):
            floating.append(rows.nodes[node])
    return floating
