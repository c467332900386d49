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
    """Return the positions at which the sections of the nets begin, in order."""
    return np.sort([file.inclusion.position(net.line) for file in files for net in file.dspf.nets.values()])


def undeclare_nodes(files: Sequence[DspfFile], removed: Mapping[Scope, set[str]]) -> Edits:
    """Return the edits that take the folded nodes which each scope has lost out of its `*|S` and `*|I` lines."""
    removed_by_extent = {_extent(scope): nodes for scope, nodes in removed.items()}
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


def _extent(scope: Scope) -> tuple[int, int]:
    """Return the first and the last position of a scope."""
    if scope.header and scope.footer:
        return scope.header.position, scope.footer.position
    return 0, sys.maxsize


def _declarations(lines: Sequence[str]) -> Iterator[tuple[int, int, str]]:
    """Yield for each `*|S` and `*|I` declaration its first line, its number of lines, and its text as one line."""
    for first, line in enumerate(lines):
        if "*|" in line and _DECLARATION.match(line):
            end = first + 1
            while end < len(lines) and _CONTINUATION.match(lines[end]):
                end += 1
            continued = (_CONTINUATION.sub("", more) for more in lines[first + 1 : end])
            yield first + 1, end - first, " ".join([line, *continued])


def _without_nodes(text: str, nodes: set[str]) -> str | None:
    """Return a declaration less these nodes, or None if it then names none."""
    if "(" not in text:
        names_one = any(fold(word) in nodes for word in text.split()[1:2])
        return None if names_one else text
    rest = _ENTRY.sub(lambda entry: "" if fold(entry[1]) in nodes else entry[0], text)
    if rest == text or _ENTRY.search(rest.partition("//")[0]):
        return rest
    return None
