"""How far one waveform is from another."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.simulate.results import Waveform

NOISE_SWING = 1e-3  # ngspice's own relative tolerance: a swing below this share of the level is its noise
SAME_END = 1e-6  # sweeps whose ends differ by a smaller share of their span cover the same range


class Gap(NamedTuple):
    """Both values where two waveforms differ most. `reduced` is None if they cannot be laid over each other."""

    original: complex
    reduced: complex | None
    error: float


def widest_gap(original: Waveform, reduced: Waveform | None) -> Gap:
    """error = max |reduced − original| / the original's swing."""
    both = None if reduced is None else aligned(original, reduced)
    if both is None:
        return Gap(original.y[-1].item(), None, math.inf)
    _, before, after = both
    with np.errstate(invalid="ignore"):
        difference = np.nan_to_num(np.where(before == after, 0, abs(after - before)), nan=math.inf, posinf=math.inf)
    at = difference.argmax()
    return Gap(before[at].item(), after[at].item(), ratio(float(difference[at]), swing(original)))


def ratio(part: float, whole: float) -> float:
    """Return part / whole, where 0 / 0 is 0."""
    if whole:
        return part / whole
    return math.inf if part else 0.0


def swing(waveform: Waveform) -> float:
    """Return the range of the values; for one point, its size. It is at least the simulator's noise."""
    y = waveform.y[np.isfinite(waveform.y)]
    size = float(abs(y).max(initial=0))
    spread = math.hypot(np.ptp(y.real), np.ptp(y.imag)) if len(y) > 1 else size
    return max(spread, NOISE_SWING * max(size, waveform.level))


def aligned(original: Waveform, reduced: Waveform) -> tuple[NDArray, NDArray, NDArray] | None:
    """Return a scale and both waveforms on it, or None if they do not cover the same range.

    A transient takes its own steps in each run, so each is interpolated to the points of both.
    """
    if original.scale != "time":
        return (original.x, original.y, reduced.y) if len(original.y) == len(reduced.y) else None
    if abs(original.x[-1] - reduced.x[-1]) > SAME_END * np.ptp(original.x):
        return None
    x = np.union1d(original.x, reduced.x)
    x = x[x >= min(max(original.x[0], reduced.x[0]), x[-1])]
    return x, np.interp(x, original.x, original.y), np.interp(x, reduced.x, reduced.y)
