"""Pose a circuit so that double precision can hold it: the band, the ports and the expansion point."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.mna.grading import cancels, graded
from rprbt_cli.mna.structure import Structure
from rprbt_cli.mna.system import System
from rprbt_cli.riccati.equation import resonant
from rprbt_cli.support.settings import Settings
from rprbt_cli.verify.below_band import near_dc, settled_below
from rprbt_cli.verify.budget import ErrorBudget
from rprbt_cli.verify.original import Original

NARROW = 1e8  # an expansion point this far below the top of the band leaves half the digits for the fastest poles
ABOVE_MIDDLE, BELOW_TOP = (
    300,
    1e4,
)  # resonances magnify round-off at the top of the band, so there the point goes higher
RETRIED = 1 / 2, 1 / 3, 2 / 3, 5 / 6, 1  # where else in the band, by decades, it is tried
DECADES_PER_SAMPLE = 4  # for grading; cancellation that matters spans more


def posings(system: System, structure: Structure, settings: Settings) -> Iterator[Original]:
    """Yield the original in the way that usually does best, and then in others, for when round-off defeats that."""
    original = Original(system, structure, settings)
    (low, high), posed = original.band, system
    if settings.from_dc:
        low = settled_below(original, ErrorBudget.of(settings).surrogate_accuracy)
    if cancels(near_dc(original, low)):
        grid = np.geomspace(low, high, int(np.log10(high / low) / DECADES_PER_SAMPLE) + 2)
        for _ in original.solve(grid, keep_states=False):
            pass
        posed = graded(system, _responses(original, low))
    settings = replace(settings, fmin=low / (2 * np.pi))
    if posed is not system:
        del original  # its states may fill much of the memory
        original = Original(posed, structure, settings)
    original.cover(low, high)
    middle = np.sqrt(low * high)
    raised = min(ABOVE_MIDDLE * middle, high / BELOW_TOP) if resonant(original.states) else min(middle, high / NARROW)
    sigma = original.sigma = max(original.sigma, raised)
    yield original

    others = [low * (high / low) ** share for share in RETRIED]
    others = [each for each in others if abs(np.log10(each / sigma)) > 0.5]
    if posed is system and original.samples and (posed := graded(system, _responses(original, low))) is not system:
        others.insert(0, sigma)
    for sigma in others:
        original = Original(posed, structure, settings)
        original.sigma = sigma
        yield original


def _responses(original: Original, low: float) -> NDArray:
    return np.concatenate([near_dc(original, low), original.known()[1] + np.diag(original.metric.least)])
