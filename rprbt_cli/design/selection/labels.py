"""Nodes that other files may use, as far as their names tell."""

import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from rprbt_cli.circuit.elements import Branches
from rprbt_cli.circuit.graph import components
from rprbt_cli.design.selection.block import Block
from rprbt_cli.design.uses.scope_cards import ScopeCards

# The tails that extractors add to a net's label, such as .t0, .n0, :1, #1, _1, .$1.7 and .P0.7.
_SUBNODE = re.compile(r"(?m)^(.+?)(?:[.:#@/|]{1,2}\$?[a-z]{0,2}_?\d+|_{1,2}[a-z]?\d+)(?:[.:_]\d+)*$")
_NUMBERED = re.compile(r"(?m)^(.+)[.:#_]\d+$")  # a label that ends in a number itself, as net_1 does in net_1_7
_CALIBRE_SUBNODE = re.compile(r"(?m)^n_(.*)")
_EXTRACTOR_NAME = re.compile(r".+[.:#@|]\$?[a-z]{0,2}_?\d+(?:[.:_]\d+)*")  # only an extractor writes such a name
GENERATED_FAMILY = 4  # so many names that differ only in their numbers were made by a program


class PinGuess(NamedTuple):
    """Nodes sorted by whether they seem to be pins. `likely` ones are kept; `doubtful` ones may be removed."""

    likely: set[str]
    doubtful: list[str]


def net_labels(cards: ScopeCards) -> set[str]:
    """Return the lower-case nodes that bear a net's own name, judged by other nodes being named after them.

    So `hold` is returned if there is a node `hold.t0`, or Calibre's `n_hold_m1_g`. So is `blk_0.hold`, if resistors
    join it to such subnodes.
    """
    names = cards.all_nodes()
    text = "\n".join(names)
    stems = set(_SUBNODE.findall(text))
    stems |= {f"{stem}#" for stem in stems}
    stems.update(_NUMBERED.findall(text))
    for name in _CALIBRE_SUBNODE.findall(text):
        stems.update(name[:at] for at, character in enumerate(name) if character == "_")
    labels = (stems & names) | _among_subnodes(cards)
    return {name for name in labels if not name.isdigit() and not _EXTRACTOR_NAME.fullmatch(name)}


def _among_subnodes(cards: ScopeCards) -> set[str]:
    """Return the nodes that an extractor did not name, in the nets where it named at least half."""
    rows = cards.rows
    names = cards.node_names
    is_subnode = np.array([bool(_EXTRACTOR_NAME.fullmatch(name)) for name in names], bool)
    if not is_subnode.any():
        return set()
    wires = rows.of("r")
    net = components(len(names), Branches(rows.a[wires], rows.b[wires]))
    is_extracted = 2 * np.bincount(net, is_subnode) >= np.bincount(net)
    return {names[node] for node in np.flatnonzero(is_extracted[net] & ~is_subnode).tolist()}


def guess_pins(block: Block) -> PinGuess:
    """Guess which nodes of a block's parasitics are meant as pins, for a deck that does not say.

    A node is a likely pin if fewer than two R or L cards touch it, or if its name is not one of a numbered series such
    as n1, n2, n3, n4. The others are doubtful, except that an extractor's subnodes, such as out:3, are neither.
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
    family_size = Counter(map(_name_pattern, candidates))
    likely = {
        name for name, degree in candidates.items() if degree < 2 or family_size[_name_pattern(name)] < GENERATED_FAMILY
    }
    return PinGuess(likely, [name for name in candidates if name not in likely])


def _name_pattern(name: str) -> str:
    """Return a name with each run of digits replaced by #, which a numbered series has in common: n#_# for n3_12."""
    return re.sub(r"\d+", "#", name)
