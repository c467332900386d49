"""Choose the band, the ports and the expansion point so that double precision can hold a circuit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rprbt_cli.mna.grading import cancels, graded
from rprbt_cli.mna.structure import Structure
from rprbt_cli.mna.system import System
from rprbt_cli.riccati.equation import resonant
from rprbt_cli.support.settings import Settings
from rprbt_cli.verify.below_band import near_dc, settled_below
from rprbt_cli.verify.budget import ErrorBudget
from rprbt_cli.verify.original import Original

# Where the expansion point σ goes. Resonances magnify round-off at the top of the band, so with them it goes higher.
BELOW_TOP = 1e8  # σ this far below the top of the band leaves half the digits for the fastest poles
RESONANT_BELOW_TOP = 1e4
RESONANT_ABOVE_MIDDLE = 300
RETRIED_PLACES = 1 / 2, 1 / 3, 2 / 3, 5 / 6, 1  # where else in the band, by decades, σ is tried
DECADES_PER_SAMPLE = 4  # for recombining ports; cancellation that matters spans more


def conditioning_attempts(system: System, structure: Structure, settings: Settings) -> Iterator[Original]:
    """Yield the circuit ready for solving, as an `Original`: first in the set-up that usually does best, then others.

    The caller takes another only if round-off defeated the last. The set-ups differ in the real expansion point σ, and
    in whether the ports are replaced by sums and differences of them. If the tolerance holds from DC, the band is
    extended down past the slowest pole. The caller must have sampled the first before it asks for the second, which is
    chosen from those samples.
    """
    original = Original(system, structure, settings)
    low, high = original.band
    if settings.from_dc:
        low = settled_below(original, ErrorBudget.of(settings).surrogate_accuracy)
    settings = replace(settings, fmin=low / (2 * np.pi))
    recombined = system
    if cancels(near_dc(original, low)):
        original.sample(np.geomspace(low, high, int(np.log10(high / low) / DECADES_PER_SAMPLE) + 2))
        recombined = _with_ports_recombined(system, original, low)
    if recombined is not system:
        del original  # its states may fill much of the memory
        original = Original(recombined, structure, settings)
    original.set_band(low, high)
    first_sigma = max(original.sigma, _lowest_safe_sigma(low, high, resonant(original.states)))
    original.set_sigma(first_sigma)
    yield original

    sigmas = [low * (high / low) ** place for place in RETRIED_PLACES]
    sigmas = [sigma for sigma in sigmas if abs(np.log10(sigma / first_sigma)) > 0.5]
    if recombined is system and original.samples:
        recombined = _with_ports_recombined(system, original, low)
        if recombined is not system:
            sigmas.insert(0, first_sigma)
    for sigma in sigmas:
        original = Original(recombined, structure, settings)
        original.set_sigma(sigma)
        yield original


def _lowest_safe_sigma(low: float, high: float, has_resonances: bool) -> float:
    """Return the lowest expansion point σ at which round-off does not spoil a model at the top of the band.

    The band runs from `low` to `high`, and all three are in rad/s. Resonances magnify round-off, and need a higher σ.
    """
    middle = np.sqrt(low * high)
    if has_resonances:
        return min(RESONANT_ABOVE_MIDDLE * middle, high / RESONANT_BELOW_TOP)
    return min(middle, high / BELOW_TOP)


def _with_ports_recombined(system: System, original: Original, low: float) -> System:
    """Return the system with its ports replaced by sums and differences of them, where that avoids a loss of digits.

    Digits are lost where a small response shows only as the difference of large entries of the port matrix. That is
    judged from the samples that `original` holds, and from its response at and below `low` rad/s. If there is nothing
    to gain, `system` itself is returned.
    """
    _, sampled = original.known()
    responses = np.concatenate([near_dc(original, low), sampled + np.diag(original.metric.least)])
    return graded(system, responses)
