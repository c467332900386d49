"""Warnings and limits that more than one route gives."""

from dataclasses import replace

from rprbt_cli.reduce import plan
from rprbt_cli.reduce.outcome import Outcome
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import Settings
from rprbt_cli.support.wording import count

NEGATIVE = "negative"  # the reason for which a card below zero is left alone


def on_noise_analysis(where: str) -> Notice:
    """Return a notice that the deck has a noise analysis at this `file:line`, as a reason to avoid projection."""
    return Notice("the deck has a noise analysis", where)


def on_forced_projection(settings: Settings, physical_need: Notice | None) -> list[Notice]:
    """Return a warning if the settings force projection although the deck needs plain R, L and C cards, else none.

    `physical_need` says why it needs them, such as a noise analysis, and is None if it does not.
    """
    if physical_need is None or plan.select_method(settings) != "project":
        return []
    remedy = "leave out --method, --order and --style"
    return [
        Notice(f"{physical_need.message}, which a projected model does not reproduce; {remedy}", physical_need.where)
    ]


def with_negative_cards(outcome: Outcome, cards: int) -> Outcome:
    """Return the outcome for a design in which `cards` negative elements stay unreduced. With 0 it is unchanged.

    A caveat is added that the whole need not be passive, and a `passive` of True becomes None, for unknown.
    """
    if not cards:
        return outcome
    limit = f"the reduced cards are passive; the whole need not be, as it keeps {count(cards, 'negative card')}"
    if outcome.accuracy.passive:
        outcome = replace(outcome, accuracy=replace(outcome.accuracy, passive=None))
    return outcome.with_remarks(limits=[limit])
