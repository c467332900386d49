"""What is said of the negative capacitors that stay in a SPEF design."""

from collections.abc import Sequence

from rprbt_cli.design.notices import with_negative_cards
from rprbt_cli.reduce.outcome import Outcome
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.wording import listed


def with_negative_capacitors(outcome: Outcome, farads: Sequence[float], places: Sequence[str]) -> Outcome:
    """Return the outcome with a warning of negative capacitors that stay, and no claims on the whole with them.

    `farads` are their values, and `places` their `file:line`. If there are none, the outcome is unchanged.
    """
    if not farads:
        return outcome
    named = listed(f"{value:.10g} F ({place})" for value, place in zip(farads, places, strict=True))
    warning = Notice(f"negative capacitors stay in place, and the rest is reduced: {named}; see --repair")
    limit = "the error is measured without the negative capacitors, which can magnify it; rprbt check includes them"
    return with_negative_cards(outcome, len(farads)).with_remarks(limits=[limit], warnings=[warning])
