"""Pick many edits at once, on arrays, so that they neither clash nor overspend."""

import numpy as np
from numpy.typing import NDArray

SCRAMBLE = 2654435761  # odd, and near 2³² over the golden ratio: times this, consecutive numbers spread evenly
CLASSES_PER_OCTAVE = 2  # costs closer than this count as equal, or a steady slope would let one edit through a round


def priorities(cost: NDArray, name: NDArray) -> NDArray:
    """Return an integer for each edit to the circuit, such that the lowest should be made first.

    Edits are ordered roughly by `cost`. Those of about equal cost are ordered by a hash of `name`, an integer that
    identifies the edit. So an edit keeps its priority whatever happens in other nets, and a net that has passed comes
    out the same again.
    """
    octaves = np.log2(np.clip(cost, 2.0**-1000, 2.0**1000)) + 1000
    cost_class = (CLASSES_PER_OCTAVE * octaves).astype(np.int64)
    scramble = (name.astype(np.int64) & 0x7FFFFFFF) * SCRAMBLE & 0xFFFFFFFF
    return (cost_class << 32) + scramble


def least_by(key: NDArray, value: NDArray, keys: int) -> NDArray:
    """Return, for each k below `keys`, the least of the integers value[j] with key[j] = k.

    Where there is none, the entry is the largest int64.
    """
    least = np.full(keys, np.iinfo(np.int64).max)
    np.minimum.at(least, key, value)
    return least


def affordable(payers: NDArray, costs: NDArray, budget: NDArray, priority: NDArray) -> NDArray:
    """Return a mask of the edits that can all be paid for without exceeding any payer's budget.

    Edit j takes costs[k, j] from budget[payers[k, j]], for each row k; a payer is a node or a net. Each payer accepts
    its edits from the lowest `priority` number up, until its budget runs out. An edit needs all its payers to accept.
    `budget` is not changed.
    """
    payer = payers.ravel()
    cost = costs.ravel()
    edit = np.tile(np.arange(payers.shape[1]), len(payers))
    fits = np.ones(payers.shape[1], bool)
    too_dear_alone = (cost > budget[payer]) & (cost > 0)
    fits[edit[too_dear_alone]] = False
    cost = cost * fits[edit]

    # The payments of those who cannot afford all their edits, payer by payer and by priority.
    overspends = np.bincount(payer, cost, len(budget)) > budget
    payments = np.flatnonzero((cost > 0) & overspends[payer])
    payments = payments[np.lexsort((priority[edit[payments]], payer[payments]))]
    share = cost[payments] / budget[payer[payments]]  # each at most 1, so one running sum serves budgets of any size
    running = np.cumsum(share)
    payers_first = np.searchsorted(payer[payments], payer[payments])
    spent = running - (running - share)[payers_first]
    fits[edit[payments[spent > 1]]] = False
    return fits


def pairs_within(keys: NDArray) -> tuple[NDArray, NDArray]:
    """Return index arrays i and j that list every pair i < j with keys[i] = keys[j]. `keys` must be sorted."""
    later = np.searchsorted(keys, keys, "right") - np.arange(len(keys)) - 1
    i = np.repeat(np.arange(len(keys)), later)
    rank_among_later = np.arange(len(i)) - np.repeat(np.cumsum(later) - later, later)
    return i, i + 1 + rank_among_later
