"""All the instances of one scope, held as arrays, and the names that they give to nodes and cards."""

from __future__ import annotations

from bisect import bisect_right
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.formats.spice.syntax.names import Names


@dataclass
class Paths:
    """Names the instances of a scope. In a group, each instance of the caller makes each of the named calls."""

    count: int = 0
    groups: list[tuple[int, Paths, list[str]]] = field(default_factory=list)  # first instance, caller, calls

    def add(self, caller: Paths, calls: list[str]) -> None:
        self.groups.append((self.count, caller, calls))
        self.count += caller.count * len(calls)

    def prefix(self, instance: int) -> str:
        """Return `X1.X2.`, or nothing in the outermost scope."""
        if not self.groups:
            return ""
        first, caller, calls = self.groups[bisect_right(self.groups, instance, key=lambda group: group[0]) - 1]
        outer, call = divmod(instance - first, len(calls))
        return f"{caller.prefix(outer)}{calls[call]}."

    def instances(self, prefix: str) -> list[int]:
        """Return the instances that have a folded prefix."""
        if not self.groups:
            return [] if prefix else [0]
        found = []
        for first, caller, calls in self.groups:
            for j, call in enumerate(calls):
                if f".{prefix}".endswith(f".{fold(call)}."):
                    outers = caller.instances(prefix[: -len(call) - 1])
                    found += [first + outer * len(calls) + j for outer in outers]
        return found


@dataclass(frozen=True)
class NodeBlock:
    """Node `first` + i · len(`inner`) + j is named `names[inner[j]]` in instance i."""

    first: int
    names: Names
    inner: NDArray
    paths: Paths


@dataclass
class NodeNames:
    """Allots the numbers of a flat circuit's nodes, and gives their names without a string for each."""

    count: int = 1
    blocks: list[NodeBlock] = field(default_factory=list)

    def allot(self, names: Names, inner: NDArray, paths: Paths) -> int:
        """Add the `inner` nodes of each instance; return the first number."""
        first = self.count
        if len(inner):
            self.blocks.append(NodeBlock(first, names, inner, paths))
            self.count += len(inner) * paths.count
        return first

    def __call__(self, node: int) -> str:
        if node == 0:
            return "0"
        block = self.blocks[bisect_right(self.blocks, node, key=lambda block: block.first) - 1]
        instance, j = divmod(int(node) - block.first, len(block.inner))
        return block.paths.prefix(instance) + block.names[block.inner[j]].replace(" ", "#")

    def find(self, wanted: list[str]) -> dict[str, int]:
        """Return the numbers of those names that exist. A node within a call is named `X1.node`."""
        found: dict[str, int] = {}
        for block in sorted(self.blocks, key=lambda block: bool(block.paths.groups)):
            places = [
                (name, instance, name[cut:])
                for name in wanted
                if name not in found
                for cut in (0, *(at + 1 for at, character in enumerate(name) if character == "."))
                for instance in block.paths.instances(fold(name[:cut]))
            ]
            if not places:
                continue
            local = block.names.find([tail for _, _, tail in places])
            at = np.flatnonzero(np.isin(block.inner, local))
            offset = dict(zip(block.inner[at].tolist(), at.tolist(), strict=True))
            for (name, instance, _), node in zip(places, local, strict=True):
                if node in offset:
                    found.setdefault(name, block.first + instance * len(block.inner) + offset[node])
        return found
