"""Which reduction to simulate next. The choice rests on errors and counts of work, never on a time.

The reductions are ordered from bold to safe. That list is the ladder, and an index into it is a rung. From a likely
rung the search takes steps until it has one rung that agrees and a bolder one that does not, and then bisects.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from rprbt_cli.simulate.results import Run, Waveform
from rprbt_cli.support.settings import Settings

DROPS = (1, 0.7, 0.5, 0.3, 0.2, 0.15, 0.1, 0.07, 0.05, 0.03, 0.02, 0.015, 0.01, 0.007, 0.005, 0.003, 0.002, 0.001)
BAND_DIVISORS = (100, 10, 3)  # the boldest rungs divide the band by these
SAFE_TOLERANCES = (1e-3, 1e-4)  # the safest rungs merge no terminal
TOL_PER_DROP = 0.3  # an error in S is a worst case, so it costs less accuracy than a drop of its size
MOST_TOL = 0.1  # beyond, elimination saves no more
FIRST_DROP = 5  # times the allowed error: where wires matter, a result moves by a tenth to a half of the drop
FAR_FROM_LIMIT = 4  # an error this far from its limit calls for a long step
SHORT_STEP = 2  # rungs: a factor of 2 in the drop
LONG_STEP = 5  # rungs: a factor of 6
SMALL_GAIN = 0.9  # a gap is not searched if its bold end has this share of the work of its safe end
CANDIDATE_OVERHEAD = (
    0.25  # of a candidate, in runs of the original: reducing it, and the devices, which `work` barely counts
)
BUDGET_RUNS = 2.0  # runs of the original after which a candidate that agrees is good enough
MOST_CANDIDATES = 8
EDGE_BAND = 3  # fmax × the time of the fastest edge, as for --rise-time
SWEEP_BAND = 10  # fmax over the end of an AC sweep, since merging looks at a tenth of the band


class Score(NamedTuple):
    """`excess` is the worst error over its limit, and `work` a share of the original's, or 0 if it did not run."""

    excess: float
    work: float = 0.0


def ladder(fmax: float) -> list[dict[str, Any]]:
    """Return options for `reduce`, from bold to safe."""
    narrowed = [_merging_options(1, fmax / divisor) for divisor in BAND_DIVISORS]
    merged = [_merging_options(drop, fmax) for drop in DROPS]
    unmerged = [{"tol": tol, "fmax": fmax * 10**j} for j, tol in enumerate(SAFE_TOLERANCES)]
    return narrowed + merged + unmerged


def _merging_options(drop: float, fmax: float) -> dict[str, Any]:
    tol = min(TOL_PER_DROP * drop, MOST_TOL)
    return {"merge_terminals": drop, "tol": _rounded(tol), "fmax": _rounded(fmax), "ground_couplings": True}


def first_rung(within: float) -> int:
    """Return the rung whose drop is nearest to FIRST_DROP times the allowed error."""
    distances = abs(np.log(np.array(DROPS) / (FIRST_DROP * within)))
    return len(BAND_DIVISORS) + int(np.argmin(distances))


def next_rung(scores: Mapping[int, Score]) -> int | None:
    """Return the rung to try after those that have `scores`, in the order of their trial, or None to stop."""
    rungs = len(BAND_DIVISORS) + len(DROPS) + len(SAFE_TOLERANCES)
    safe = min((rung for rung, score in scores.items() if score.excess <= 1), default=rungs)  # the boldest that agrees
    bold = max((rung for rung in scores if rung < safe), default=-1)  # the nearest below it, which does not
    if safe - bold == 1 or len(scores) >= MOST_CANDIDATES:
        return None
    if safe == rungs:
        far = scores[bold].excess > FAR_FROM_LIMIT or len(scores) > 2
        return min(bold + (LONG_STEP if far else SHORT_STEP), rungs - 1)
    if sum(score.work + CANDIDATE_OVERHEAD for score in scores.values()) >= BUDGET_RUNS:
        return None
    if bold >= 0:
        return None if scores[bold].work > SMALL_GAIN * scores[safe].work else (bold + safe) // 2
    safer = [score.work for rung, score in scores.items() if rung >= safe + LONG_STEP and score.excess <= 1]
    if safer and SMALL_GAIN * min(safer) < scores[safe].work < SMALL_GAIN:
        return None  # only the devices are left
    far = scores[safe].excess < 1 / FAR_FROM_LIMIT
    return max(safe - (LONG_STEP if far else SHORT_STEP), 0)


def likely_rungs(scores: Mapping[int, Score], rung: int) -> list[int]:
    """Return the rungs that may follow this one, to run beside it. Which of them were run changes no choice."""
    following = (
        next_rung({**scores, rung: Score(excess)}) for excess in (1 / (2 * FAR_FROM_LIMIT), 2, 1, 2 * FAR_FROM_LIMIT)
    )
    return list(dict.fromkeys(other for other in following if other is not None))


def band_of(original: Run) -> float:
    """Return an fmax for what the original did: by its fastest edge, or by the end of its sweep."""
    voltages = [waveform for name, waveform in original.waveforms.items() if name.startswith("v")]
    tops = [top for top in _band_limits(voltages or original.waveforms.values()) if 0 < top < math.inf]
    return _rounded(max(tops, default=Settings.fmax), 1)


def _band_limits(waveforms: Iterable[Waveform]) -> Iterable[float]:
    """Yield the fmax that each waveform asks for."""
    for scale, x, y, *_ in waveforms:
        if scale == "frequency":
            yield SWEEP_BAND * float(x.max())
        if scale == "time" and (height := np.ptp(y.real)) > 0:
            # The time to travel half the swing, so that one small jump does not count as an edge.
            travel = np.r_[0, np.cumsum(abs(np.diff(y.real)))]
            starts = travel + height / 2 <= travel[-1]
            half = (np.interp(travel[starts] + height / 2, travel, x) - x[starts]).min()
            yield EDGE_BAND / (2 * half) if half > 0 else math.inf


def _rounded(value: float, figures: int = 2) -> float:
    return float(f"{value:.{figures}g}")
