"""Pick the order: the smallest that meets the tolerance, or the one that was asked for."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Protocol

import numpy as np

from rprbt_cli.model.reduced import ReducedModel
from rprbt_cli.verify.verifier import Verification, Verifier

FIRST_ORDER = LOOK_BACK = 8  # the error's ups and downs span a few orders, so the count starts below the bisection
SMALL = 24  # up to this order a test is cheap, and no order is passed over


class Family(Protocol):
    largest: int
    by_structure: bool  # its models are passive by construction

    def models(self, order: int) -> Iterator[ReducedModel]:
        """Yield the candidates of one order, the most promising first."""


def meets(verification: Verification | None, tol: float | None) -> bool:
    return verification is not None and verification.sound and (tol is None or verification.error <= tol)


def best_of(found: Iterable[Verification | None]) -> Verification | None:
    """Return the most accurate verification, preferring those that failed no other test."""
    return min(filter(None, found), key=lambda v: (v.passive is not None and not v.sound, v.error), default=None)


def resolution(order: int) -> int:
    """Return the least difference of orders that the search tells apart: one state, or 2.5% of a large order."""
    return 1 + order // 40


def choose(family: Family, verifier: Verifier, tol: float | None, order: int | None) -> Verification | None:
    """Pick from a family. With a tolerance, `order` is a cap; without one, it is the order wanted."""
    if tol is not None:
        return smallest(family, verifier, tol, order)
    return of_order(family, verifier, family.largest if order is None else order)


def smallest(family: Family, verifier: Verifier, tol: float, cap: int | None) -> Verification | None:
    """Verify and return the smallest sound model within `tol`, or else the best attempt.

    The error does not fall steadily with the order, so bisection only finds where to start counting upwards.
    """
    top = family.largest if cap is None else min(cap, family.largest)

    def promising(order: int) -> bool:
        return any(verifier.screen(model, tol, glance=True) <= tol for model in family.models(order))

    low, high = 0, min(FIRST_ORDER, top)
    while high < top and not promising(high):
        low, high = high, min(2 * high, top)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if promising(middle) else (middle, high)
    order, attempts, tried = max(0, high - LOOK_BACK), [], 0
    while True:
        for model in family.models(order):
            if verifier.screen(model, tol) <= tol:
                attempts.append(_examined(family, verifier, model, tol))
                if meets(attempts[-1], tol):
                    return attempts[-1]
        if order == top:
            return best_of([*attempts, *(_examined(family, verifier, model, tol) for model in family.models(top))])
        tried += 1
        # Tests cost order³, so the step grows for every 4 tests or 12 screenings that failed.
        skipped = max(len(attempts) // 4, tried // 12) * resolution(order) if order > SMALL else 0
        order = min(top, order + 1 + skipped)


def of_order(family: Family, verifier: Verifier, order: int) -> Verification | None:
    """Verify and return the most accurate sound model of that order or, if there is none, of the next below."""
    attempts = []
    for k in range(min(order, family.largest), -1, -1)[:SMALL]:  # if so many fail, the fault is not in the order
        for model in sorted(family.models(k), key=verifier.screen):
            attempts.append(_examined(family, verifier, model, np.inf))
            if meets(attempts[-1], None):
                return attempts[-1]
    return best_of(attempts)


def _examined(family: Family, verifier: Verifier, model: ReducedModel, limit: float) -> Verification | None:
    with suppress(np.linalg.LinAlgError):
        return verifier.examine(model, limit, family.by_structure)
    return None
