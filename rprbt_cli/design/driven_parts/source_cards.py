"""The V and I cards of a design that a model may replace."""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from rprbt_cli.design.files import FileRoles
from rprbt_cli.design.selection.block import Block
from rprbt_cli.formats.spice.evaluate.parameters import Parameters
from rprbt_cli.formats.spice.syntax.cards import fold, unbracket
from rprbt_cli.formats.spice.syntax.elements import Element
from rprbt_cli.sources.reading import StaysACard, Stimulus, read_source


class ReadSource(NamedTuple):
    """A V or I card, with its DC value, AC value and waveform."""

    element: Element
    stimulus: Stimulus


def read_stimulus(element: Element, parameters: Parameters) -> Stimulus:
    """Return the DC value, AC value and waveform of a V or I card. Raises StaysACard if a model cannot hold them."""
    card = element.card
    if card.kind not in ("v", "i") or element.keys:
        raise StaysACard("is no plain source")
    nodes_and_waveform = [*unbracket(card.fields[1:2]), *card.fields[2:]]
    return read_source(element.kind, nodes_and_waveform[2:], partial(parameters.value, where=card.where), False)


def replaceable_sources(block: Block, roles: FileRoles, parameters: Parameters) -> list[ReadSource]:
    """Return the V and I cards of a block that a model may replace, each with its values and waveform.

    Such a card is in a file that may be rewritten, no other line refers to it, and its values are plain numbers, not
    parameters, in a waveform that a model can hold.
    """
    elements = [element for element in block.rows.others if element.kind in ("v", "i")]
    editable = roles.may_edit(np.array([element.card.position for element in elements], int))
    named = block.named
    if not block.free.any():  # then the named cards were not looked up
        named |= block.altered.local | block.read.local
    found = []
    for element, may_change in zip(elements, editable, strict=True):
        if may_change and fold(element.card.name) not in named:
            with suppress(StaysACard):
                found.append(ReadSource(element, read_stimulus(element, parameters)))
    return found
