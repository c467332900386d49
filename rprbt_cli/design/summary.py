"""The figures and warnings that describe a SPICE design after all passes."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from rprbt_cli.design.passes.contract import Rewriting
from rprbt_cli.design.selection.select import Selection
from rprbt_cli.design.uses.analysis import Uses
from rprbt_cli.formats.spice.deck import Deck
from rprbt_cli.formats.spice.dialects import merge_notices
from rprbt_cli.formats.spice.syntax.elements import CONTROLLED
from rprbt_cli.reduce.outcome import Outcome, merged
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import Settings


def joint_outcome(rewritings: Sequence[Rewriting]) -> Outcome:
    """Return the figures of all passes merged into one outcome.

    Passes that had no cards to reduce are left out. If none had any, the last outcome is returned.
    """
    outcomes = [rewriting.outcome for rewriting in rewritings if rewriting.outcome]
    with_cards = [outcome for outcome in outcomes if outcome.cards_before]
    if not with_cards:
        return outcomes[-1]
    joint = merged(with_cards) if len(with_cards) > 1 else with_cards[0]
    after_merging = bool(rewritings[-1].remaining.parasitics().estimates)
    return replace(joint, accuracy=replace(joint.accuracy, after_merging=after_merging))


def reading_notices(uses: Uses, rewritings: Sequence[Rewriting]) -> tuple[Notice, ...]:
    """Return the warnings from parsing the deck and evaluating its values, each topic once."""
    return merge_notices(uses.notices, *(rewriting.reading_notices for rewriting in rewritings))


def on_unused_settings(deck: Deck, settings: Settings, outcome: Outcome) -> Iterator[Notice]:
    """Yield a warning if `--form` is set, as a design ignores it, and one if the deck had no card to reduce."""
    if settings.form != "z" and settings.method != "eliminate" and settings.style != "rlc":
        yield Notice("--form is ignored: the parasitics of a design are written as cards, not in a matrix form")
    if not outcome.cards_before:
        yield Notice("there is no R, L or C card with a constant value to reduce", deck.file)


def on_full_listings(uses: Uses, outcome: Outcome) -> Iterator[Notice]:
    """Yield a warning if the deck has changed and one of its lines, such as `print all`, shows every node or card."""
    listings = uses.full_listings
    if listings and outcome.method != "original":
        message = "this line shows the whole circuit, of which only some nodes and cards stay; name others with --keep"
        yield Notice(message, listings[0].where)


def left_alone(selection: Selection) -> dict[str, int]:
    """Count the R, L, C and K cards that stay as written by their reason, the commonest first."""
    total = Counter[str]()
    for block in selection.blocks:
        for reason, cards in block.left_alone:
            total[reason] += cards
    return dict(total.most_common())


def count_devices(selection: Selection) -> int:
    """Count the device and controlled-source cards as written, without expanding subcircuit calls.

    A call of a model library's subcircuit counts as one device, and the cards inside libraries are not counted.
    """
    roles = selection.roles
    scopes = (block.scope for block in selection.blocks)
    library_scopes = {scope for scope in scopes if scope.header and roles.in_library(scope.header.position)}
    elements = [element for block in selection.blocks for element in block.rows.others]
    positions = np.array([element.card.position for element in elements], int)
    own = compress(elements, ~roles.in_library(positions))
    return sum(element.kind in ("device", *CONTROLLED) or element.subcircuit in library_scopes for element in own)


def design_name(selection: Selection) -> str:
    """Return the name of the chosen subcircuit, or of the only one with parasitics, or else that of the file."""
    if selection.choice.subckt:
        return selection.choice.subckt
    names = [block.scope.name for block in selection.blocks if block.free.any()]
    if len(names) == 1 and names[0]:
        return names[0]
    return os.path.basename(selection.deck.file)
