"""The results for separate parts add up to a result for the whole."""

from dataclasses import replace

from elimination_oracle import circuit

from rprbt_cli.reduce.outcome import (
    EXACT,
    Accuracy,
    Balanced,
    BalancingSummary,
    GroundedCouplings,
    KeptSources,
    Outcome,
    Remarks,
    merged,
    side_by_side,
    unchanged,
)

PROJECTED = Outcome(
    "rprbt",
    "saved most",
    cards_before=100,
    cards_after=20,
    order=4,
    accuracy=Accuracy(1e-4, 1e9, 3e-9, passive=True, reciprocal=True, how="by solves"),
    balancing=BalancingSummary("are", (1.0, 0.1), balanced=Balanced("circuit", 50)),
    sources=KeptSources(2, 1e-5),
    remarks=Remarks(limits=("shared",), grounded=GroundedCouplings(1, 2e-18)),
    seconds={"order": 1.0},
)
ELIMINATED = Outcome(
    "eliminate",
    "saved less",
    cards_before=30,
    cards_after=10,
    accuracy=Accuracy(9e-4, 5e9, 1e-12, passive=True, reciprocal=True, how="by groups"),
    remarks=Remarks(limits=("own", "shared"), grounded=GroundedCouplings(3, 1e-18)),
    seconds={"eliminate": 2.0, "order": 0.5},
)


def test_counts_add_and_each_error_is_the_largest():
    whole = merged([ELIMINATED, PROJECTED])

    assert (whole.method, whole.reason) == ("mixed", "saved most")
    assert (whole.cards_before, whole.cards_after, whole.order) == (130, 30, 4)
    assert whole.accuracy == Accuracy(9e-4, 5e9, 3e-9, passive=True, reciprocal=True, how="by solves")
    assert whole.balancing == BalancingSummary(balanced=Balanced("circuit", 50))
    assert whole.sources == KeptSources(2, 1e-5)
    assert whole.remarks == Remarks(limits=("own", "shared"), grounded=GroundedCouplings(4, 2e-18))
    assert whole.seconds == {"eliminate": 2.0, "order": 1.5}


def test_one_part_that_fails_or_is_not_known_to_be_passive_decides_for_the_whole():
    failed = replace(PROJECTED, failure="no model", accuracy=Accuracy())

    whole = merged([ELIMINATED, failed])

    assert whole.failure == "no model"
    assert not whole.accuracy.passive and not whole.accuracy.reciprocal


def test_parts_that_were_left_alone_name_no_method():
    first = unchanged(circuit(3, r=[(1, 0, 1.0)]))
    second = unchanged(circuit(3, r=[(2, 0, 1.0)], c=[(2, 0, 1e-15)]))

    whole = side_by_side([first, second])

    assert (whole.method, whole.order, whole.accuracy) == ("original", None, EXACT)
    assert whole.cards_after == whole.circuit.cards == 3
    assert merged([first, ELIMINATED]).method == "eliminate"
