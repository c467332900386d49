"""The cards that stay because an option, such as `rshunt`, adds an element at each of their nodes."""

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches
from rprbt_cli.circuit.graph import components
from rprbt_cli.design.selection.block import Block
from rprbt_cli.design.uses.analysis import Uses
from rprbt_cli.formats.spice.dialects import Notes
from rprbt_cli.support.settings import DEFAULT_TOL, Settings

DRIVER_OHMS = 1e4  # a weak driver; the load that an option adds to a net is judged against it


def hold_where_options_add_elements(block: Block, uses: Uses) -> Block:
    """Hold the nets whose added shunts matter, since a reduced net would get fewer, and all inductors under `rseries`.

    The shunts of n nodes matter if n |y| `DRIVER_OHMS` exceeds the default tolerance, within the default band.
    """
    rows = block.rows
    if any(_values(uses, "rseries")):
        block = block.holding(rows.of("l"), "under the option rseries")
    omega = 2 * np.pi * max(Settings.fmax, uses.needs.highest[0] if uses.needs.highest else 0.0)
    siemens = {
        "rshunt": [1 / ohms if np.isfinite(ohms) else np.inf for ohms in _values(uses, "rshunt") if ohms],
        "gshunt": _values(uses, "gshunt"),
        "cshunt": [omega * farads for farads in _values(uses, "cshunt")],
    }
    for option, values in siemens.items():
        if any(values) and block.free.any():
            matters = _nodes_in_net(block, uses) > DEFAULT_TOL / (max(values) * DRIVER_OHMS)
            block = block.holding(matters, f"under the option {option}")
    return block


def _values(uses: Uses, option: str) -> list[float]:
    """Return the size of each value that the deck gives an option. One that is not known is infinite."""
    deck = uses.deck
    varied = uses.analyses.varied_parameters(Notes(deck.dialect))
    found = []
    for formula in uses.analyses.option_values(option):
        rows, complete = varied.values(deck.top, [formula.text], formula.where)
        found += [abs(row[0]) for row in rows] if complete else [np.inf]
    return found


def _nodes_in_net(block: Block, uses: Uses) -> NDArray:
    """Return for each R and L row the number of nodes in its net, and for other rows 0. Ground joins no nets."""
    rows = block.rows
    wires = np.flatnonzero(rows.of("rl"))
    joining = wires[block.cards.count_ends_at(set(uses.deck.grounds))[wires] == 0]
    net = components(len(rows.nodes), Branches(rows.a[joining], rows.b[joining]))
    size = np.bincount(net)[net]
    nodes = np.zeros(len(rows))
    nodes[wires] = np.maximum(size[rows.a[wires]], size[rows.b[wires]])
    return nodes
