"""The V and I cards of a design that a model may replace."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from rprbt_cli.design.files import FileRoles
from rprbt_cli.design.selection.block import Block
from rprbt_cli.formats.spice.evaluate.parameters import Parameters
from rprbt_cli.formats.spice.syntax.cards import fold, unbracket
from rprbt_cli.formats.spice.syntax.elements import Element
from rprbt_cli.reduce.plan.sources import MIN_SOURCE_NODES
from rprbt_cli.sources.reading import Disputed, StaysACard, Stimulus, read_source
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.wording import count, shown


class ReadSource(NamedTuple):
    """A V or I card, with its DC value, AC value and waveform."""

    element: Element
    stimulus: Stimulus


class SourceCards(NamedTuple):
    """The sources that a model may replace, and the `disputed` ones, each with a phrase that says why it stays."""

    replaceable: Sequence[ReadSource]
    disputed: Sequence[tuple[Element, str]]

    def notices(self) -> Iterator[Notice]:
        """Warn of the disputed sources, if they are so many that a model of them might have paid."""
        if len(self.disputed) >= MIN_SOURCE_NODES:
            element, why = self.disputed[0]
            message = f"{count(len(self.disputed), 'source')} stay as cards, since {shown(element.card.name)} {why}"
            yield Notice(message, element.card.where)


def read_stimulus(element: Element, parameters: Parameters) -> Stimulus:
    """Return the DC value, AC value and waveform of a V or I card. Raises StaysACard if a model cannot hold them."""
    card = element.card
    if card.kind not in ("v", "i") or element.keys:
        raise StaysACard("is no plain source")
    nodes_and_waveform = [*unbracket(card.fields[1:2]), *card.fields[2:]]
    evaluate = partial(parameters.value, where=card.where)
    return read_source(element.kind, nodes_and_waveform[2:], evaluate, False, parameters.notes.rules)


def replaceable_sources(block: Block, roles: FileRoles, parameters: Parameters) -> Sequence[ReadSource]:
    """Return the V and I cards of a block that a model may replace, each with its values and waveform.

    Such a card is in a file that may be rewritten, no other line refers to it, and its values are plain numbers, not
    parameters, in a waveform that a model can hold.
    """
    return read_source_cards(block, roles, parameters).replaceable


def read_source_cards(block: Block, roles: FileRoles, parameters: Parameters) -> SourceCards:
    """Return the `replaceable_sources`, and those that would be if simulators agreed on their values."""
    elements = [element for element in block.rows.others if element.kind in ("v", "i")]
    editable = roles.may_edit(np.array([element.card.position for element in elements], int))
    named = block.named
    if not block.free.any():  # then the named cards were not looked up
        named |= block.altered.local | block.read.local
    replaceable = []
    disputed = []
    for element, may_change in zip(elements, editable, strict=True):
        if may_change and fold(element.card.name) not in named:
            try:
                replaceable.append(ReadSource(element, read_stimulus(element, parameters)))
            except Disputed as why:
                disputed.append((element, str(why)))
            except StaysACard:
                continue
    return SourceCards(replaceable, disputed)
