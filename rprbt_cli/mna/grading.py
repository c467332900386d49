"""Combine ports so that no small response is held only as the difference of two large ones.

Both ends of a floating pair see the same teraohm of leakage, and the ohm along the pair is lost in their impedance
matrix. With one end and the difference of the two as ports, each has an entry of its own.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.mna.system import System

HARMLESS_DIGITS = 6  # so many may cancel; enough remain for any tolerance, and for DC
SUM_ERROR = 1e-15  # of a sum of responses: nothing smaller shows in their difference
MOST_COMBINED_PORTS = 64  # the search costs the fourth power of the ports
PORTS_TRIED = 4  # each step tries to replace so many
LEAST_GAIN = 4  # in the sum of squares of the digits lost, for a new port to be worth its cards


def cancels(H: NDArray) -> bool:
    """Say whether any of these responses, shaped (samples, k, k), holds a direction only by cancellation."""
    return bool(np.linalg.cond(_with_unit_diagonal(H)).max() > 10**HARMLESS_DIGITS)


def graded(system: System, H: NDArray) -> System:
    """Return the system on the sums and differences of its ports that lose fewest digits in the samples H of it."""
    J = system.terminals.signature
    if len(J) > MOST_COMBINED_PORTS:
        return system
    T = np.eye(len(J))
    H = J[:, None] * H
    for _ in range(2 * len(J)):
        step = _best_step(H, J) if cancels(H) else None
        if step is None or abs(T @ step).max() > 2:  # so that products stay exact
            break
        is_new = abs(step).sum(axis=0) > 1
        floor = SUM_ERROR * _own_sizes(H) @ step**2 * is_new
        T = T @ step
        H = step.T @ H @ step + floor[:, :, None] * np.diag(J)
    if np.array_equal(T, np.eye(len(J))):
        return system
    return replace(system, terminals=system.terminals.combined(T))


def _best_step(H: NDArray, J: NDArray) -> NDArray | None:
    """Return the identity with one column changed, if that lowers the digits lost, log (Π|H_jj| / |det H|).

    The determinant stays, so only the new port's own response counts.
    """
    own = _own_sizes(H)
    scaled = _with_unit_diagonal(H) + SUM_ERROR * np.diag(J)
    sigma = np.maximum(np.linalg.svd(scaled, compute_uv=False), SUM_ERROR)
    lost = np.maximum(-np.log10(sigma).sum(axis=1), 0)
    worst = lost.argmax()
    weakest = np.linalg.pinv(scaled[worst], rcond=0) / np.sqrt(own[worst])[:, None]
    most_involved = np.argsort(-abs(weakest.diagonal()) * np.sqrt(own[worst]), kind="stable")

    least_cost = float(lost @ lost) - LEAST_GAIN
    step = None
    for j in most_involved[:PORTS_TRIED]:
        ports = _replacements(j, J, weakest[:, j])
        new = abs(((ports @ H) * ports).sum(axis=2)) + SUM_ERROR * own @ ports.T**2
        lost_after = np.maximum(lost[:, None] + np.log10(new / own[:, j, None]), 0)
        cost = (lost_after**2).sum(axis=0)
        if cost.min(initial=np.inf) < least_cost:
            least_cost = float(cost.min())
            step = np.eye(len(J))
            step[:, j] = ports[cost.argmin()]
    return step


def _replacements(j: int, J: NDArray, weakest: NDArray) -> NDArray:
    """Return, as rows, port j plus or minus each other port of its kind, and the direction `weakest` in integers."""
    one = np.eye(len(J))
    same_kind = J[j] == J
    others = one[same_kind & (one[j] == 0)]
    rows = [one[j] + others, one[j] - others]
    nearest = np.rint(np.nan_to_num((weakest / weakest[j]).real)) * same_kind
    if nearest[j] == 1 and abs(nearest).max() == 1:
        rows.append(nearest)
    return np.vstack(rows)


def _own_sizes(H: NDArray) -> NDArray:
    """Return |H_jj| for each sample."""
    return abs(H.diagonal(axis1=1, axis2=2))


def _with_unit_diagonal(H: NDArray) -> NDArray:
    root = np.sqrt(_own_sizes(H))
    return H / root[:, :, None] / root[:, None, :]
