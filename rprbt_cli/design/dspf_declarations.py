"""Keep the `*|` lines of a DSPF file true to its cards."""

import re
import sys
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.design.edits import Edits
from rprbt_cli.design.selection.dspf import DspfFile
from rprbt_cli.formats.spice.deck import Scope
from rprbt_cli.formats.spice.syntax.cards import fold

_DECLARATION = re.compile(r"(?i)\s*\*\|[SI](?!\w)")
_CONTINUATION = re.compile(r"\s*\*\|?\+")
# One node's entry in brackets. The group is its name.
_ENTRY = re.compile(r"\s*\(\s*((?:\\.|\([^()]*\)|[^\s()\\])+)(?:\\.|\([^()]*\)|[^()\\])*\)")


def net_positions(files: Sequence[DspfFile]) -> NDArray:
    """Return the deck position of each `*|NET` line in these DSPF files, in ascending order."""
    return np.sort([file.inclusion.position(net.line) for file in files for net in file.dspf.nets.values()])


def undeclare_nodes(files: Sequence[DspfFile], removed: Mapping[Scope, set[str]]) -> Edits:
    """Return the edits that delete removed nodes from the DSPF `*|S` (subnode) and `*|I` (instance pin) lines.

    `removed` gives for each scope the lower-case names of the nodes that the reduction eliminated. A declaration is
    matched against the scope that it stands in. It keeps its other nodes, and is deleted if none is left. Element cards
    are not touched.
    """
    removed_by_extent = {_position_range(scope): nodes for scope, nodes in removed.items()}
    replaced: dict[int, str | None] = {}
    for file in files:
        for line, length, text in _declarations(file.inclusion.file.lines):
            position = file.inclusion.position(line)
            innermost = max(extent for extent in removed_by_extent if extent[0] <= position <= extent[1])
            rest = _without_nodes(text, removed_by_extent[innermost])
            if rest != text:
                replaced |= dict.fromkeys(range(position, position + length))
                replaced[position] = rest
    return Edits(replaced=replaced)


def _position_range(scope: Scope) -> tuple[int, int]:
    """Return the positions of a subcircuit's `.subckt` and `.ends` lines. The top level spans all positions."""
    if scope.header and scope.footer:
        return scope.header.position, scope.footer.position
    return 0, sys.maxsize


def _declarations(lines: Sequence[str]) -> Iterator[tuple[int, int, str]]:
    """Yield each `*|S` and `*|I` declaration as (first line number from 1, number of lines, text as one line)."""
    for first, line in enumerate(lines):
        if "*|" in line and _DECLARATION.match(line):
            end = first + 1
            while end < len(lines) and _CONTINUATION.match(lines[end]):
                end += 1
            continued = (_CONTINUATION.sub("", more) for more in lines[first + 1 : end])
            yield first + 1, end - first, " ".join([line, *continued])


def _without_nodes(text: str, nodes: set[str]) -> str | None:
    """Return a `*|S` or `*|I` line without the entries of these lower-case nodes, or None if that leaves no entry."""
    if "(" not in text:
        names_one = any(fold(word) in nodes for word in text.split()[1:2])
        return None if names_one else text
    rest = _ENTRY.sub(lambda entry: "" if fold(entry[1]) in nodes else entry[0], text)
    if rest == text or _ENTRY.search(rest.partition("//")[0]):
        return rest
    return None
