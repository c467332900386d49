"""Reduce the nets of a SPEF file, and write SPEF again."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Circuit
from rprbt_cli.circuit.passivity import ensure_passive
from rprbt_cli.design.result import Design
from rprbt_cli.design.spef.corners import reduce_corners
from rprbt_cli.design.spef.negative import with_negative_capacitors
from rprbt_cli.design.spef.wiring import UNLIKE_LISTINGS, Wiring, select_wiring
from rprbt_cli.formats.read import Netlist
from rprbt_cli.formats.spef.nets import line_list, marked, named_nets, named_nodes, pair_keys, total_warnings
from rprbt_cli.formats.spef.records import CORNERS, Entries, Spef
from rprbt_cli.formats.spef.write import render
from rprbt_cli.reduce.outcome import EXACT, GroundedCouplings, Outcome, Remarks
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import Progress, Settings


def spef_to_spef(netlist: Netlist, settings: Settings, progress: Progress) -> tuple[Design, Outcome]:
    """Reduce the nets of a SPEF file that `--net` names, or all. Return the new SPEF text and the figures.

    Pins, each net's total capacitance and Elmore delays are kept, and a tree stays a tree. Other nets are copied. If
    the result would be no shorter and nothing was repaired, all nets are.
    """
    spef = netlist.spef
    choice = netlist.choice
    picked = _picked_nets(spef, choice.nets)
    wiring = select_wiring(spef, picked, named_nodes(spef, choice.keep), choice.repair)
    circuits, repairs = _passive_corners(wiring, choice.repair)
    cards, outcome = reduce_corners(circuits, wiring.ports, wiring.anchors, settings, progress)

    reduced = wiring.with_cards(cards, update_totals=bool(repairs)) if cards else spef
    saves_entries = outcome.method != "original" and _count_entries(reduced) <= _count_entries(spef)
    if not cards or not (saves_entries or repairs):
        reduced = spef
        repairs = []
        outcome = _as_original(outcome)

    outcome = replace(
        outcome,
        cards_before=_count_cards(spef),
        cards_after=_count_cards(reduced),
        remarks=Remarks(warnings=(*total_warnings(spef, picked), *repairs)) + outcome.remarks,
    )
    outcome = outcome.with_remarks(_header_notes(spef, settings, outcome), _on_unlike_listings(wiring))
    outcome = with_negative_capacitors(outcome, *_fixed_negative_values(wiring))
    text = render(reduced, [f"rprbt: {limit}" for limit in outcome.remarks.limits], progress)
    design = Design(spef.header.design, netlist.files, text, "spef", len(wiring.ports), left_alone=_left_alone(wiring))
    return design, outcome


def _picked_nets(spef: Spef, wanted: Sequence[str]) -> NDArray:
    """Return a mask of the `*D_NET` nets that the `wanted` names (`--net`) select, or of all if there are no names."""
    names = named_nets(spef, wanted or [*spef.nets, *spef.other_names])
    return marked(spef, np.array([spef.nets[name] for name in names if name in spef.nets], int))


def _passive_corners(wiring: Wiring, repair: bool) -> tuple[list[Circuit], list[Notice]]:
    """Return a passive circuit for each process corner, and the warnings of any values that were repaired.

    Raises NotPassive for a corner that is not passive, unless `repair` is set.
    """
    corners = wiring.spef.corners
    circuits = []
    repairs = []
    for corner in range(corners):
        circuit, notices = ensure_passive(wiring.circuit(corner), repair)
        circuits.append(circuit)
        in_corner = f"in the {CORNERS[corner]} corner, " if corners > 1 else ""
        repairs += [Notice(in_corner + notice.message, notice.where) for notice in notices]
    return circuits, repairs


def _as_original(outcome: Outcome) -> Outcome:
    """Return the outcome for a file that is copied, because its reduction would be no shorter."""
    return replace(
        outcome,
        method="original",
        reason="elimination saves no entry within the tolerance",
        accuracy=EXACT,
        remarks=replace(outcome.remarks, grounded=GroundedCouplings()),
    )


def _count_entries(spef: Spef) -> int:
    """Count the R, C and L lines of the file. A coupling has one under each of its nets."""
    return len(spef.resistors) + len(spef.capacitors) + len(spef.inductors)


def _count_cards(spef: Spef) -> int:
    """Count the R, C and L elements of the file: a coupling once, however often it is listed."""
    pairs = np.sort(pair_keys(spef.capacitors)[spef.capacitors.b != 0])
    return _count_entries(spef) - int((pairs[1:] == pairs[:-1]).sum())


def _left_alone(wiring: Wiring) -> dict[str, int]:
    """Count the elements that stay as written by their reason, the commonest first."""
    counts = {reason: len(entries) for reason, entries in wiring.fixed.items()}
    counts["*R_NET or physical net, each counted as one"] = len(wiring.spef.other_nets)
    return {reason: number for reason, number in sorted(counts.items(), key=lambda item: -item[1]) if number}


def _header_notes(spef: Spef, settings: Settings, outcome: Outcome) -> list[str]:
    """Return the notes, for the summary and the output's header, on what became of corners and coupling capacitors."""
    limits = []
    if spef.corners > 1:
        limits.append("min, typ and max are all kept; the error is the largest of the three")
    if outcome.remarks.grounded.pairs:
        limits.append("weak couplings were grounded, as --ground-couplings allows; each net's total is kept")
    elif spef.capacitors.b.any() and not settings.ground_couplings:
        limits.append("the total coupling between each two nets is kept; --ground-couplings lets weak ones go")
    return limits


def _on_unlike_listings(wiring: Wiring) -> list[Notice]:
    """Return a warning of the coupling capacitors that their two nets list with different values, or only one lists.

    The list is empty if there are none.
    """
    unlike = wiring.fixed[UNLIKE_LISTINGS]
    if not len(unlike):
        return []
    message = f"couplings that their two nets do not list alike stay as they are: {line_list(unlike)}"
    return [Notice(message, wiring.spef.file)]


def _fixed_negative_values(wiring: Wiring) -> tuple[list[float], list[str]]:
    """Return the values and the `file:line` places of the unreduced elements that are negative in some corner.

    Each value is the element's lowest over the corners.
    """
    fixed = Entries.joined(list(wiring.fixed.values()))
    negative = fixed.take(fixed.value.min(axis=1) < 0)
    return negative.value.min(axis=1).tolist(), [f"{wiring.spef.file}:{line}" for line in negative.line.tolist()]
