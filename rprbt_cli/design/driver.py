"""Reduce a SPICE or DSPF deck in place: find what it uses, select its parasitics, run the passes, apply their edits."""

from collections.abc import Sequence
from dataclasses import replace

from rprbt_cli.design import summary
from rprbt_cli.design.apply_edits import apply_edits
from rprbt_cli.design.document import DeckText
from rprbt_cli.design.edits import Edits
from rprbt_cli.design.notices import NEGATIVE, with_negative_cards
from rprbt_cli.design.passes.contract import Pass, Remaining, Rewriting
from rprbt_cli.design.passes.merge_terminals import merge_terminals
from rprbt_cli.design.passes.model_sources import model_sources
from rprbt_cli.design.passes.reduce_parasitics import reduce_parasitics, write_parasitics
from rprbt_cli.design.result import Design
from rprbt_cli.design.script_links import line_bound_to_folder
from rprbt_cli.design.selection.select import Selection, select_parasitics
from rprbt_cli.design.selection.terminals import cards_kept_by_line
from rprbt_cli.design.uses.analysis import Uses
from rprbt_cli.formats.read import Netlist
from rprbt_cli.formats.spice import write as spice
from rprbt_cli.reduce.outcome import Outcome
from rprbt_cli.support.settings import Progress, Settings, silent

PASSES: tuple[Pass, ...] = (model_sources, merge_terminals, reduce_parasitics)
ESTIMATED_PASSES: tuple[Pass, ...] = (merge_terminals,)  # `check` cannot verify these, so it repeats them


def reduce_deck(netlist: Netlist, settings: Settings, progress: Progress) -> tuple[Design, Outcome]:
    """Reduce the parasitics of a SPICE or DSPF deck in place. Return its new text, and the figures and warnings.

    Each subcircuit is reduced where it is defined. No file is written. If the requirement is not met, the text is
    empty.
    """
    uses = Uses(netlist.deck)
    selection = select_parasitics(netlist, uses)
    rewritings = _run_passes(PASSES, uses, selection, settings, progress)

    parasitics = rewritings[-1].remaining.parasitics()
    left_alone = summary.left_alone(selection)
    outcome = with_negative_cards(summary.joint_outcome(rewritings), left_alone.get(NEGATIVE, 0))
    warnings = (
        *summary.reading_notices(uses, rewritings),
        *selection.notices,
        *(notice for rewriting in rewritings for notice in rewriting.notices),
        *summary.on_unused_settings(netlist.deck, settings, outcome),
        *summary.on_full_listings(uses, outcome),
        *parasitics.repairs,
        *outcome.remarks.warnings,
    )
    content = b"" if outcome.failure else _new_text(selection, rewritings, outcome.remarks.limits)
    name = summary.design_name(selection)
    devices = summary.count_devices(selection)
    design = Design(
        name,
        netlist.files,
        content,
        "spice",
        len(parasitics.ports),
        devices,
        left_alone,
        uses.needs,
        kept_by_line=cards_kept_by_line(uses, selection.blocks),
        bound_to_folder=line_bound_to_folder(netlist.deck),
    )
    return design, replace(outcome, remarks=replace(outcome.remarks, warnings=warnings))


def text_after_estimates(netlist: Netlist, settings: Settings) -> DeckText:
    """Return the deck's text after only the passes whose error is estimated, that is, after merging terminals.

    The verified reduction starts from this deck, so `check` measures the error against it.
    """
    uses = Uses(netlist.deck)
    selection = select_parasitics(netlist, uses)
    rewritings = _run_passes((*ESTIMATED_PASSES, write_parasitics), uses, selection, settings, silent)
    return _new_text(selection, rewritings, ())


def _run_passes(
    passes: Sequence[Pass], uses: Uses, selection: Selection, settings: Settings, progress: Progress
) -> list[Rewriting]:
    """Run each pass on what those before it have left, and return what each gave."""
    rewritings = []
    remaining = Remaining(selection)
    for run in passes:
        rewriting = run(selection.deck, uses, settings, remaining, progress)
        rewritings.append(rewriting)
        remaining = rewriting.remaining
    return rewritings


def _new_text(selection: Selection, rewritings: Sequence[Rewriting], limits: Sequence[str]) -> DeckText:
    """Return the deck's text with the edits of all passes applied.

    The `limits` are caveats for the user. They become comments at the head of the top file and of each edited file.
    """
    edits = Edits.joined(rewriting.edits for rewriting in rewritings)
    header = [spice.comment(f"rprbt: {limit}") for limit in limits]
    return apply_edits(selection.deck, selection.files, edits, header)
