"""Pick the order: the smallest that meets the tolerance, or the one that was asked for."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Protocol

import numpy as np

from rprbt_cli.model.reduced import ReducedModel
from rprbt_cli.verify.verifier import Verification, Verifier

FIRST_ORDER = 8  # the first that is screened; it is doubled until a model looks good enough
LOOK_BACK = 8  # the error's ups and downs span a few orders, so the count starts this far below the bisection
CHEAP_ORDER = 24  # up to this order a test is cheap, and no order is passed over
MAX_ORDERS_TRIED = 24  # below a fixed order; if so many fail, the fault is not in the order


class Family(Protocol):
    """The reduced models, of any order up to `largest`, that one method of projection can make from one system."""

    largest: int  # the highest order
    by_structure: bool  # its models are passive by construction

    def models(self, order: int) -> Iterator[ReducedModel]:
        """Yield the alternative, unverified models that have `order` states, the most promising first."""


def meets(verification: Verification | None, tol: float | None) -> bool:
    """Tell whether there is a model, and it is passive, reciprocal, right at DC, and within any `tol`."""
    return verification is not None and verification.sound and (tol is None or verification.error <= tol)


def best_of(found: Iterable[Verification | None]) -> Verification | None:
    """Return the verification with the least error, or None if there is none. Entries that are None are skipped.

    One that failed the test of passivity, reciprocity or DC is returned only if all did.
    """

    def rank(verification: Verification) -> tuple[bool, float]:
        """Return a sort key that is least for the best."""
        failed_another_test = verification.passive is not None and not verification.sound
        return failed_another_test, verification.error

    return min(filter(None, found), key=rank, default=None)


def order_resolution(order: int) -> int:
    """Return the least difference of orders that the search tells apart: one state, or 2.5% of a large order."""
    return 1 + order // 40


def choose_model(family: Family, verifier: Verifier, tol: float | None, order: int | None) -> Verification | None:
    """Pick and verify one of the family's models: the smallest within `tol` or, without `tol`, that of `order`.

    With a tolerance, `order` is an upper limit. An `order` of None stands for the family's largest. If no model passes,
    the best failed attempt is returned, or None if none could be tested.
    """
    if tol is not None:
        return smallest_within(family, verifier, tol, order)
    return best_of_order(family, verifier, family.largest if order is None else order)


def smallest_within(family: Family, verifier: Verifier, tol: float, cap: int | None) -> Verification | None:
    """Search the orders up to `cap` for the smallest model that is within `tol`, passive, reciprocal and right at DC.

    Returns its verification; or else that of the best failed attempt, or None if no model could be tested. The error
    does not fall steadily with the order, so bisection only finds where to start counting upwards. At large orders the
    count may skip some.
    """
    top = family.largest if cap is None else min(cap, family.largest)
    order = max(0, _first_promising_order(family, verifier, tol, top) - LOOK_BACK)
    attempts = []
    orders_tried = 0
    while True:
        for model in family.models(order):
            if verifier.screen(model, tol) <= tol:
                attempts.append(_verified(family, verifier, model, tol))
                if meets(attempts[-1], tol):
                    return attempts[-1]
        if order == top:
            attempts += [_verified(family, verifier, model, tol) for model in family.models(top)]
            return best_of(attempts)
        orders_tried += 1
        step = 1
        if order > CHEAP_ORDER:  # tests cost order³, so the step grows for every 4 tests or 12 screenings that failed
            step += max(len(attempts) // 4, orders_tried // 12) * order_resolution(order)
        order = min(top, order + step)


def _first_promising_order(family: Family, verifier: Verifier, tol: float, top: int) -> int:
    """Estimate by doubling and bisection the lowest order whose error is within `tol`, or else return `top`.

    Each order gets only a quick check at a few frequencies, so its model may yet fail verification.
    """

    def is_promising(order: int) -> bool:
        """Tell whether a glance at a few frequencies shows any model of this order within the tolerance."""
        return any(verifier.screen(model, tol, glance=True) <= tol for model in family.models(order))

    low = 0
    high = min(FIRST_ORDER, top)
    while high < top and not is_promising(high):
        low = high
        high = min(2 * high, top)
    while high - low > 1:
        middle = (low + high) // 2
        if is_promising(middle):
            high = middle
        else:
            low = middle
    return high


def best_of_order(family: Family, verifier: Verifier, order: int) -> Verification | None:
    """Return the verification of a model with `order` states that is passive, reciprocal and right at DC.

    The models of one order are tested from the seemingly most accurate, and the first to pass is returned, whatever its
    error. If none passes, lower orders are tried, up to MAX_ORDERS_TRIED in all. After that the best failed attempt is
    returned, or None if no model could be tested.
    """
    attempts = []
    for k in range(min(order, family.largest), -1, -1)[:MAX_ORDERS_TRIED]:
        for model in sorted(family.models(k), key=verifier.screen):
            attempts.append(_verified(family, verifier, model, np.inf))
            if meets(attempts[-1], None):
                return attempts[-1]
    return best_of(attempts)


def _verified(family: Family, verifier: Verifier, model: ReducedModel, limit: float) -> Verification | None:
    """Measure a model's error and, if that is within `limit`, test its passivity, reciprocity and DC value.

    Returns the results whether it passed or not, or None if the linear algebra broke down.
    """
    with suppress(np.linalg.LinAlgError):
        return verifier.examine(model, limit, family.by_structure)
    return None
