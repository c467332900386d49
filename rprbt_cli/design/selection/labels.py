"""Nodes that other files may use, as far as their names tell."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from rprbt_cli.design.selection.block import Block
from rprbt_cli.design.uses.scope_cards import ScopeCards

# The tails that extractors add to a net's label, such as .t0, .n0, :1, #1, _1, .$1.7 and .P0.7.
_SUBNODE = re.compile(r"(?m)^(.+?)(?:[.:#@/|]{1,2}\$?[a-z]{0,2}_?\d+|_{1,2}[a-z]?\d+)(?:[.:_]\d+)*$")
_NUMBERED = re.compile(r"(?m)^(.+)[.:#_]\d+$")  # a label that ends in a number itself, as net_1 does in net_1_7
_CALIBRE_SUBNODE = re.compile(r"(?m)^n_(.*)")
_EXTRACTOR_NAME = re.compile(r".+[.:#@|]\$?[a-z]{0,2}_?\d+(?:[.:_]\d+)*")  # only an extractor writes such a name
GENERATED_FAMILY = 4  # so many names that differ only in their numbers were made by a program


class PinGuess(NamedTuple):
    """`likely` nodes are kept. `doubtful` ones may go, though the user could have meant them as pins."""

    likely: set[str]
    doubtful: list[str]


def net_labels(cards: ScopeCards) -> set[str]:
    """Return the nodes whose names lead those of others, as `hold` does `hold.t0` and Calibre's `n_hold_m1_g`."""
    names = cards.all_nodes()
    text = "\n".join(names)
    stems = set(_SUBNODE.findall(text))
    stems |= {f"{stem}#" for stem in stems}
    stems.update(_NUMBERED.findall(text))
    for name in _CALIBRE_SUBNODE.findall(text):
        stems.update(name[:at] for at, character in enumerate(name) if character == "_")
    return {name for name in stems & names if not name.isdigit() and not _EXTRACTOR_NAME.fullmatch(name)}


def guess_pins(block: Block) -> PinGuess:
    """Guess the pins of a block where nothing names them.

    A pin is likely to end a wire, or to have a name of its own rather than one of a numbered family.
    """
    rows = block.rows
    names = block.cards.node_names
    wires = block.free & rows.of("rl")
    degrees = np.bincount(np.r_[rows.a[wires], rows.b[wires]], minlength=len(names)).tolist()
    of_parasitics = block.cards.nodes_of(block.free)
    candidates = {
        name: degree
        for name, degree in zip(names, degrees, strict=True)
        if name in of_parasitics and not _EXTRACTOR_NAME.fullmatch(name)
    }
    family_size = Counter(map(_family, candidates))
    likely = {
        name for name, degree in candidates.items() if degree < 2 or family_size[_family(name)] < GENERATED_FAMILY
    }
    return PinGuess(likely, [name for name in candidates if name not in likely])


def _family(name: str) -> str:
    """Return what names share that differ only in their numbers: n#_# for n3_12."""
    return re.sub(r"\d+", "#", name)
