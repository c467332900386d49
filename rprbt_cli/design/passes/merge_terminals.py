"""The pass of `--merge-terminals`: the device terminals of a net share nodes. It is estimated, not verified."""

from dataclasses import replace

import numpy as np

from rprbt_cli.design.assembly import grounded_ports
from rprbt_cli.design.lumping.movable import movable_terminals, move_terminals
from rprbt_cli.design.passes.contract import Remaining, Rewriting
from rprbt_cli.design.uses.analysis import Uses
from rprbt_cli.formats.spice.deck import Deck
from rprbt_cli.support.settings import Progress, Settings
from rprbt_cli.support.wording import count


def merge_terminals(deck: Deck, uses: Uses, settings: Settings, remaining: Remaining, progress: Progress) -> Rewriting:
    """Let the device terminals of a net share a node where the voltage between them is estimated to be small.

    The edits only rename nodes on the devices' cards. The nets' new resistors and capacitors are handed on as a
    circuit, for a later pass to reduce and write. Without `--merge-terminals` this does nothing.
    """
    if not settings.merge_terminals:
        return Rewriting(remaining)
    from rprbt_cli.design.lumping.merge import lump_nets  # SciPy's clustering is slow to import

    parasitics = remaining.parasitics()
    assembly = parasitics.assembly
    movable = movable_terminals(assembly, remaining.selection.roles)
    circuit, target = lump_nets(assembly, parasitics.circuit, list(movable), settings, progress)

    terminals = np.array(assembly.terminals, int)
    moved = int((target[terminals] != terminals).sum())
    estimates = parasitics.estimates
    if moved or circuit.cards != parasitics.circuit.cards:
        estimates += (
            f"{count(moved, 'device terminal')} merged, and their wires lumped, within a voltage drop of about "
            f"{100 * settings.merge_terminals:.3g}%; this step is estimated, not verified, and the error counts "
            "from there on",
        )
    ports = grounded_ports(np.setdiff1d(target[terminals], 0))
    lumped = replace(parasitics, circuit=circuit, ports=ports, estimates=estimates)
    return Rewriting(replace(remaining, assembled=lumped), move_terminals(assembly, movable, target))
