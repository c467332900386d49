"""What the `*|` lines of a DSPF file say must stay: designed R, L and C, the pins and grounds, and other nets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rprbt_cli.design.files import FileRoles, Inclusion
from rprbt_cli.design.selection.block import Block
from rprbt_cli.formats.dspf.nets import is_instance
from rprbt_cli.formats.dspf.parse import Dspf, parse_dspf
from rprbt_cli.formats.spef.nets import pick_nets
from rprbt_cli.formats.spice.syntax.cards import fold


class DspfFile(NamedTuple):
    """A file of the design that has DSPF `*|NET` lines, and its parsed `*|` declarations."""

    inclusion: Inclusion
    dspf: Dspf


def hold_by_dspf(
    blocks: Sequence[Block], roles: FileRoles, nets: Sequence[str]
) -> tuple[list[Block], tuple[DspfFile, ...]]:
    """Hold the cards and pin the nodes that DSPF `*|` lines say must stay. Return the new blocks and the DSPF files.

    Only files that have parasitics and may be rewritten are looked at. Their designed R, L and C are held, and their
    pins and grounds pinned. If `nets` names any (`--net`), the top file's other nets are held too.
    """
    blocks = list(blocks)
    found = []
    for index in np.flatnonzero(roles.editable).tolist():
        inclusion = roles.files.inclusions[index]
        with_rows = [j for j, block in enumerate(blocks) if block.free.any() and (block.file_index == index).any()]
        if not with_rows or not _declares_nets(inclusion.file.lines):
            continue
        file = DspfFile(inclusion, parse_dspf(inclusion.file.lines, inclusion.file.name))
        found.append(file)
        declared_pins = {fold(name) for net in file.dspf.nets.values() for name in net.pins}
        for j in with_rows:
            blocks[j] = _hold_designed_cards(blocks[j], file, index)
            blocks[j] = _pin_declared_nodes(blocks[j], file.dspf, declared_pins)
            if nets and not inclusion.parent:
                blocks[j] = _hold_other_nets(blocks[j], file.dspf, nets)
    return blocks, tuple(found)


def _declares_nets(lines: Sequence[str]) -> bool:
    """Tell whether any line is a `*|NET`."""
    return any(line.lstrip()[:5].upper() == "*|NET" for line in lines if "*|" in line)


def _hold_designed_cards(block: Block, file: DspfFile, index: int) -> Block:
    """Return the block with the R, L and C cards of a DSPF file held that are circuit components, not parasitics.

    They stand in the file's instance section, or its `*|I` lines name their pins. `index` is the file's index in
    `Files.inclusions`.
    """
    rows = block.rows
    dspf = file.dspf
    designed = np.zeros(len(rows), bool)
    if dspf.instances_line:
        designed = rows.position > file.inclusion.position(dspf.instances_line)
    between_instance_pins = block.cards.count_ends_at(set(map(fold, dspf.instances))) == 2
    for row in np.flatnonzero(between_instance_pins).tolist():
        designed[row] |= is_instance(rows.names[row], rows.ends(row), dspf)
    return block.holding(designed & (block.file_index == index), "designed, not parasitic")


def _pin_declared_nodes(block: Block, dspf: Dspf, declared_pins: set[str]) -> Block:
    """Return the block with the DSPF ground nets and the `declared_pins` of the nets pinned.

    An instance pin (`*|I`) whose device card is in this block is not pinned, so that merging terminals may move it.
    """
    with_their_cards = {pin for pin in map(fold, dspf.instances) if pin in block.cards.others_at}
    return block.pinning((declared_pins - with_their_cards).union(map(fold, dspf.ground_nets)))


def _hold_other_nets(block: Block, dspf: Dspf, nets: Sequence[str]) -> Block:
    """Pin the nodes outside the chosen nets, and hold the rows between two of them and every K card."""
    picked = [dspf.nets[name] for name in pick_nets(dspf.nets, nets, dspf.file)]
    net_names = {fold(net.name) for net in picked}
    inside = net_names | {fold(node) for net in picked for node in (*net.pins, *net.nodes)}
    outside = {
        node
        for node in block.cards.nodes_of(block.free)
        if node not in inside and node.rpartition(dspf.delimiter)[0] not in net_names
    }
    held = (block.cards.count_ends_at(outside) == 2) | block.rows.of("k")
    return block.pinning(outside).holding(held, "outside the chosen nets")
