"""Choose how each part's error is measured in elimination, and how much effort the search gets."""

import time
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Circuit
from rprbt_cli.reduce.elimination.batch import Effort
from rprbt_cli.reduce.elimination.candidates import Rules
from rprbt_cli.reduce.elimination.driver import Elimination
from rprbt_cli.reduce.elimination.parts import Parts, terminal_mask
from rprbt_cli.reduce.outcome import Outcome, unchanged
from rprbt_cli.support.settings import Progress, Settings, silent

COUPLED_CARDS = 6000  # up to here, a part is quickly factored whole, and that closer measurement saves a few cards
COUPLED_PORTS = 300  # with fewer it has few nets, so nothing is gained by solving them one by one

# A sweep by poles takes seconds to minutes. Unless elimination was asked for, it is not worth that for a small saving.
OPTIONAL_EFFORT = Effort(min_sweep_cards=200, min_sweep_gain=0.1)
RIVAL_SWEEP_SAMPLES = 500  # when a verified model is in hand; about a second for a few hundred cards


def reduce_by_elimination(
    circuit: Circuit,
    ports: NDArray,
    settings: Settings,
    progress: Progress = silent,
    keep: NDArray | None = None,
    *,
    optional: bool = False,
    for_timing: bool = False,
    cards_to_beat: int | None = None,
) -> Outcome:
    """Eliminate nodes and merge capacitors, to give plain cards that meet the tolerance at `ports`.

    The nodes of the ports and those in `keep` stay, and no node is renumbered. A part in which nothing can be saved is
    left as it is, so the tolerance is always met. `for_timing` keeps trees as trees and Elmore delays exact.

    `optional` says that the user did not ask for elimination, so slow measurements are skipped where they could save
    little. `cards_to_beat` is the size of a model already in hand: results that are no smaller are not pursued.
    """
    circuit.require_plain_resistors("elimination")
    started = time.perf_counter()
    effort = OPTIONAL_EFFORT if optional else Effort()
    if cards_to_beat:
        effort = replace(effort, cards_to_beat=cards_to_beat, max_sweep_samples=RIVAL_SWEEP_SAMPLES)
    terminal = terminal_mask(circuit, ports, keep)
    parts = Parts(circuit, ports[ports.max(axis=1) > 0])
    rules = Rules(for_timing, settings.ground_couplings)
    outcome = Elimination(parts, terminal, rules, effort, settings, progress).run(_measured_by_nets(parts))
    if outcome.cards_saved <= 0:
        outcome = unchanged(circuit, "elimination saves no card within the tolerance")
    return replace(outcome, seconds={"eliminate": time.perf_counter() - started})


def _measured_by_nets(parts: Parts) -> NDArray:
    """Return a mask of the parts whose error is estimated together, by Lanczos, and not by factoring each part.

    It marks all the RC parts that elimination can work on if any of them is too large to factor at each sample, and
    otherwise none.
    """
    rc = parts.searchable & ~parts.inductive
    large = (parts.card_counts > COUPLED_CARDS) & (parts.port_counts > COUPLED_PORTS)
    return rc if (rc & large).any() else np.zeros_like(rc)
