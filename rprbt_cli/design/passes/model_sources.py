"""The pass that replaces the linear parts that many sources drive, sources and all, by models of what they deliver."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rprbt_cli.circuit.elements import Circuit
from rprbt_cli.circuit.subcircuit import Node, Subcircuit
from rprbt_cli.design.driven_parts.parts import PartGroup, ScopeParts
from rprbt_cli.design.driven_parts.scope_circuit import ScopeCircuit, scope_circuit
from rprbt_cli.design.driven_parts.source_cards import read_source_cards
from rprbt_cli.design.driven_parts.tiles import tile_calls
from rprbt_cli.design.edits import Edits
from rprbt_cli.design.new_names import NewNames
from rprbt_cli.design.passes.contract import Remaining, Rewriting
from rprbt_cli.design.selection.block import Block
from rprbt_cli.design.selection.select import Selection
from rprbt_cli.design.uses.analysis import Uses
from rprbt_cli.errors import Breakdown, InputError
from rprbt_cli.formats.spice import write as spice
from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.formats.spice.evaluate.parameters import Parameters
from rprbt_cli.formats.spice.syntax.elements import Element
from rprbt_cli.reduce import plan
from rprbt_cli.reduce.outcome import Outcome, Remarks, merged, unchanged
from rprbt_cli.reduce.with_sources import NOT_WITH_UIC, KeepInPlace, source_spec
from rprbt_cli.sources.spec import SourceSpec
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import Progress, Settings
from rprbt_cli.support.wording import count, listed

_MERGES_FILES = "sources and cards from included files became one model, which serves this deck's output lines alone"


class _Replacement(NamedTuple):
    """A `model` that is to take the place of the cards of a `group`. `node_names` are those of its numbered nodes."""

    group: PartGroup
    model: Subcircuit
    node_names: Sequence[str]
    outcome: Outcome


def model_sources(deck: Deck, uses: Uses, settings: Settings, remaining: Remaining, progress: Progress) -> Rewriting:
    """Replace linear parts that many sources drive, V and I cards included, by smaller equivalent models.

    A part is replaced only if the deck's analyses allow it, and its model meets the tolerance and saves enough cards.
    Its rows are then no longer free for the later passes.
    """
    if not plan.may_model_sources_in_place(settings) or uses.needs_source_cards:
        return Rewriting(remaining)
    selection = remaining.selection
    spec = source_spec(settings, uses.needs)
    blocks: list[Block] = []
    edits: list[Edits] = []
    outcomes: list[Outcome] = []
    notices: list[Notice] = []
    reading_notices: list[Notice] = []
    flattened: set[Scope] = set()
    for block in selection.blocks:
        if block.scope not in flattened:
            parameters = Parameters(deck, block.scope)
            whole, on_tiles = _circuit_with_sources(selection, uses, block, parameters)
            replacements, on_models = _find_replacements(selection, whole, spec, settings, progress)
            notices += on_tiles + on_models
            reading_notices += parameters.notices
            if whole and replacements:
                reading_notices += whole.notices
            names = NewNames(block)
            for replacement in replacements:
                prefix = names.model_prefix()
                edits.append(_write_model(selection, replacement, prefix))
                outcomes.append(_with_limits_of_use(selection, uses, replacement))
                block = block.with_model(replacement.group.rows, prefix)
                flattened |= _called_scopes(uses, replacement.group.elements)
        blocks.append(block)
    return Rewriting(
        Remaining(replace(selection, blocks=tuple(blocks))),
        Edits.joined(edits),
        merged(outcomes) if outcomes else None,
        tuple(notices),
        tuple(reading_notices),
    )


def _circuit_with_sources(
    selection: Selection, uses: Uses, block: Block, parameters: Parameters
) -> tuple[ScopeCircuit | None, list[Notice]]:
    """Return a block's free rows, replaceable sources and tiles as one flat circuit, and the warnings.

    The circuit is None if there are no tiles, and either no such source or no free row. If the tiles hold something
    that a model cannot, they are all left out, with a warning.
    """
    calls = [] if block.scope.parent else tile_calls(selection, uses)
    if not calls and not block.free.any():
        return None, []
    source_cards = read_source_cards(block, selection.roles, parameters)
    sources = source_cards.replaceable
    notices = list(source_cards.notices())
    if calls:
        try:
            return scope_circuit(selection.deck, block, sources, calls), notices
        except InputError as error:
            cause = error.cause if isinstance(error, KeepInPlace) else error
            notices.append(Notice(f"the calls that tile this network stay as they are: {cause}", calls[0].card.where))
    if sources and block.free.any():
        return scope_circuit(selection.deck, block, sources, ()), notices
    return None, notices


def _find_replacements(
    selection: Selection, whole: ScopeCircuit | None, spec: SourceSpec, settings: Settings, progress: Progress
) -> tuple[list[_Replacement], list[Notice]]:
    """Model the driven parts of a scope's `whole` circuit. Return the replacements worth making, and the warnings.

    A model is used if it meets the requirement and saves enough cards; a numerical breakdown gives a warning. If any is
    used and no include is missing, the driven parts that nothing outside loads or prints get an empty model, which
    deletes them, and a warning. `spec` says what the models must reproduce. A `whole` of None gives two empty
    lists.
    """
    if whole is None:
        return [], []
    parts = ScopeParts(whole)
    replacements = []
    notices = []
    for group in parts.groups_to_model():
        part, node_names, repairs = parts.extract(group, selection.choice.repair)
        try:
            outcome = plan.reduce_driven_part(part, node_names, spec, settings, progress)
        except Breakdown as error:
            message = f"a network keeps its {count(len(part.sources), 'source')} as cards, since {error}"
            notices.append(Notice(message, group.elements[0].card.where))
            continue
        if outcome.model and not outcome.failure:
            model = outcome.model.subcircuit()
            if plan.source_model_pays(model, group.cards):
                remarks = Remarks(warnings=tuple(repairs)) + outcome.remarks
                outcome = replace(outcome, cards_before=group.cards, remarks=remarks)
                replacements.append(_Replacement(group, model, node_names, outcome))
    unseen = parts.unseen_group()
    if replacements and len(unseen.first_positions) and not selection.deck.missing:
        outcome = replace(unchanged(Circuit(1), "no line names a node of these parts"), cards_before=unseen.cards)
        replacements.append(_Replacement(unseen, Subcircuit(()), [], outcome))
        notices.append(_on_dropping(whole, unseen))
    return replacements, notices


def _on_dropping(whole: ScopeCircuit, unseen: PartGroup) -> Notice:
    """Return the warning that the driven parts which no line can see are deleted."""
    names = (whole.names[node] for node in np.flatnonzero(unseen.nodes).tolist())
    message = (
        f"{count(unseen.cards, 'card')} with sources among them are left out, as they are joined to nothing that a "
        f"line names or a device touches; if one of their nodes matters, name it with --keep: "
        f"{listed(filter(None, names), 3)}"
    )
    return Notice(message, whole.deck.locate(int(unseen.first_positions.min())))


def _write_model(selection: Selection, replacement: _Replacement, prefix: str) -> Edits:
    """Return the edits that delete the cards which a model replaces, and insert the model's cards.

    These go at the first deleted card of the earliest file that has one. Their names and inner nodes get the `prefix`.
    """

    def name(node: Node) -> str:
        """Return the deck's name for a pin of the model, and a prefixed one for an inner node."""
        return replacement.node_names[node] if isinstance(node, int) else prefix + spice.portable(node)

    group = replacement.group
    file_index = selection.files.index_at(group.first_positions)
    place = int(np.min(group.first_positions[file_index == file_index.min()]))
    lines = list(spice.cards(replacement.model, name, prefix, selection.deck.dialect.name))
    return replace(Edits.dropping(group.first_positions, group.last_positions), inserted={place: lines})


def _with_limits_of_use(selection: Selection, uses: Uses, replacement: _Replacement) -> Outcome:
    """Return a replacement's outcome, with a caveat added for anyone who uses its source model in another deck.

    If the deck runs no analysis, the caveat is not to simulate with `uic`. Otherwise, if the model takes in cards of
    included files, it is that the model serves only this deck's output lines.
    """
    outcome = replacement.outcome
    if not replacement.model.sources:
        return outcome
    if not uses.analyses.any:
        return outcome.with_remarks(limits=[NOT_WITH_UIC])
    if selection.files.index_at(replacement.group.first_positions).any():
        return outcome.with_remarks(limits=[_MERGES_FILES])
    return outcome


def _called_scopes(uses: Uses, elements: Iterable[Element]) -> set[Scope]:
    """Return the subcircuits that these cards call, at all depths."""
    scopes = {element.subcircuit for element in elements if element.subcircuit}
    if not scopes:
        return scopes
    return scopes | _called_scopes(uses, (element for scope in scopes for element in uses.cards[scope].rows.others))
