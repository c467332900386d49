"""The pass that reduces the parasitics between the terminals, and writes the result in place of their cards."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Circuit
from rprbt_cli.circuit.parts import part_labels
from rprbt_cli.circuit.subcircuit import Subcircuit
from rprbt_cli.design.assembly import Assembly, grounded_ports
from rprbt_cli.design.notices import on_forced_projection, on_noise_analysis
from rprbt_cli.design.passes.contract import Parasitics, Remaining, Rewriting
from rprbt_cli.design.selection.select import Selection
from rprbt_cli.design.uses.analysis import Uses
from rprbt_cli.design.write_back import write_back
from rprbt_cli.formats.spice.deck import Deck
from rprbt_cli.reduce import plan
from rprbt_cli.reduce.outcome import Outcome, Remarks
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import Progress, Settings
from rprbt_cli.support.wording import listed


def reduce_parasitics(
    deck: Deck, uses: Uses, settings: Settings, remaining: Remaining, progress: Progress
) -> Rewriting:
    """Reduce the parasitics that earlier passes left, and return the figures and the edits that write the result.

    `reduce/plan` chooses the method. If the tolerance or another requirement is not met, there are no edits.
    """
    selection = remaining.selection
    parasitics = remaining.parasitics()
    physical_need = _why_physical_cards(uses, selection)
    outcome = plan.reduce_parasitics(
        parasitics.circuit,
        parasitics.ports,
        settings,
        progress,
        keep=_nodes_without_terminal(parasitics.assembly),
        physical=physical_need is not None,
    )
    written = Rewriting(Remaining(selection, parasitics))
    if outcome.circuit and not outcome.failure:
        written = _write(selection, parasitics, outcome.circuit, outcome.submodels)
    notices = (*on_forced_projection(settings, physical_need), *written.notices)
    return replace(written, outcome=_with_unverified_steps(outcome, parasitics), notices=notices)


def write_parasitics(deck: Deck, uses: Uses, settings: Settings, remaining: Remaining, progress: Progress) -> Rewriting:
    """Return the edits that write the parasitics as the earlier passes left them, without reducing them.

    This pass stands in for `reduce_parasitics` in `check`.
    """
    parasitics = remaining.parasitics()
    return _write(remaining.selection, parasitics, parasitics.circuit, ())


def _write(selection: Selection, parasitics: Parasitics, circuit: Circuit, models: Sequence[Subcircuit]) -> Rewriting:
    """Return the edits that put a `circuit` and projected `models` in place of the parasitics' cards.

    The result has a warning if they remove a top-level node that the user may have meant as a pin.
    """
    edits, removed = write_back(parasitics.assembly, circuit, models, parasitics.ports[:, 0], selection.dspf_files)
    notices = []
    if gone := [node for node in selection.doubtful_nodes if node in removed[selection.deck.top]]:
        message = (
            f"{selection.why_pins_unknown}, so labels and the ends of wires are kept, and {listed(gone)} removed; "
            "name any that you need with --keep"
        )
        notices.append(Notice(message, selection.deck.file))
    return Rewriting(Remaining(selection, parasitics), edits, notices=tuple(notices))


def _why_physical_cards(uses: Uses, selection: Selection) -> Notice | None:
    """Return why the result should be plain R, L and C cards and no projected model, or None if either will do.

    The reason is a noise analysis, or parasitics with temperature coefficients: a projected model reproduces neither.
    """
    if noise := uses.analyses.of("noise"):
        return on_noise_analysis(noise[0].where)
    if any(block.rows.suffix[block.free].any() for block in selection.blocks):
        return Notice("the cards have temperature coefficients or a model")
    return None


def _nodes_without_terminal(assembly: Assembly) -> NDArray:
    """Return the nodes of the parts that have no terminal. They stay, since a file that was not read may name them."""
    ports = grounded_ports(assembly.terminals)
    part = part_labels(assembly.circuit, ports)
    return np.flatnonzero(~np.isin(part, part[ports[:, 0]]))


def _with_unverified_steps(outcome: Outcome, parasitics: Parasitics) -> Outcome:
    """Return the outcome of a reduction, restated to include an earlier merging of terminals.

    `cards_before` becomes the count of the original parasitics, and the notes on unverified steps join the remarks. If
    only those steps changed anything, the method is given as "eliminate", not "original".
    """
    method = outcome.method
    if parasitics.estimates and method == "original":
        method = "eliminate"
    remarks = Remarks(limits=parasitics.estimates) + outcome.remarks
    return replace(outcome, method=method, cards_before=parasitics.assembly.circuit.cards, remarks=remarks)
