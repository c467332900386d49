"""Warnings and limits that more than one route gives."""

from dataclasses import replace

from rprbt_cli.reduce import plan
from rprbt_cli.reduce.outcome import Outcome
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import Settings
from rprbt_cli.support.wording import count

NEGATIVE = "negative"  # the reason for which a card below zero is left alone


def on_noise_analysis(where: str) -> Notice:
    """Return a noise analysis at this place as a reason to write physical cards only."""
    return Notice("the deck has a noise analysis", where)


def on_forced_projection(settings: Settings, physical_need: Notice | None) -> list[Notice]:
    """Warn if the settings demand projection, though the deck needs something that only physical cards have."""
    if physical_need is None or plan.select_method(settings) != "project":
        return []
    remedy = "leave out --method, --order and --style"
    return [
        Notice(f"{physical_need.message}, which a projected model does not reproduce; {remedy}", physical_need.where)
    ]


def with_negative_cards(outcome: Outcome, cards: int) -> Outcome:
    """Return the outcome with no claim that the whole is passive, if so many negative cards stay in the design."""
    if not cards:
        return outcome
    limit = f"the reduced cards are passive; the whole need not be, as it keeps {count(cards, 'negative card')}"
    if outcome.accuracy.passive:
        outcome = replace(outcome, accuracy=replace(outcome.accuracy, passive=None))
    return outcome.with_remarks(limits=[limit])
