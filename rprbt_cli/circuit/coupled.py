"""Find the inductors that are nearly all coupled to each other, whose matrix is better held dense."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from rprbt_cli.circuit.elements import Branches
from rprbt_cli.circuit.graph import components

DENSE_FROM = 64  # inductors in one coupled group; smaller groups cost little in any form
FULL = 1 / 4  # from this share of entries, dense algebra beats even a factorisation that follows a band
LEAST_RECIPROCAL_CONDITION = 1e-10  # well clear of what counts as k = 1


class DenseGroup(NamedTuple):
    members: NDArray  # inductors, ascending
    coefficients: NDArray  # I + K on those, which is positive definite
    others: Branches  # the couplings among all other inductors


def dense_group(inductors: int, K: Branches) -> DenseGroup | None:
    """Return the large and full coupled groups as one, if that is still full, and is clearly positive definite."""
    if len(K) < FULL * DENSE_FROM**2 / 2:
        return None
    group = components(inductors, K)
    size = np.bincount(group).astype(float)
    entries = size + 2 * np.bincount(group, np.bincount(K.a, minlength=inductors))
    chosen = (size >= DENSE_FROM) & (entries >= FULL * size**2)
    k = int(size[chosen].sum())
    if not k or entries[chosen].sum() < FULL * k**2:
        return None
    member = chosen[group]
    inside = member[K.a]
    place = np.cumsum(member) - 1
    within = K if inside.all() else K.take(inside)
    upper = np.bincount(place[within.a] * k + place[within.b], within.value, k * k).reshape(k, k)
    coefficients = upper + upper.T
    coefficients[np.diag_indices(k)] += 1
    root, failed = lapack.dpotrf(coefficients.T)
    if failed:
        return None
    reciprocal_condition, _ = lapack.dpocon(root, lapack.dlange("1", coefficients.T))
    if not reciprocal_condition > LEAST_RECIPROCAL_CONDITION:
        return None
    return DenseGroup(np.flatnonzero(member), coefficients, K.take(~inside))


def doubtful_couplings(inductors: int, K: Branches) -> Branches:
    """Return the couplings less those of a dense group, which has been shown to be passive."""
    dense = dense_group(inductors, K)
    return dense.others if dense else K
