"""Cards that reach into a call: the node `X1.n` beside the call X1 is that call's inner node n."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches
from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.formats.spice.flatten.instances import NodeBlock
from rprbt_cli.formats.spice.syntax.cards import fold


class Reach:
    """The inner nodes and the calls of each scope, as flattening numbers them."""

    def __init__(self) -> None:
        self._blocks: dict[Scope, NodeBlock] = {}
        self._calls: dict[Scope, dict[str, tuple[Scope, int, int]]] = defaultdict(dict)
        self._offsets: dict[Scope, dict[str, int]] = {}

    def add_nodes(self, scope: Scope, block: NodeBlock) -> None:
        self._blocks[scope] = block

    def add_calls(self, caller: Scope, called: Scope, names: list[str], first: int) -> None:
        """In instance i of `caller`, call j makes the instance `first` + i · len(`names`) + j of `called`."""
        self._calls[caller] |= {fold(name): (called, first + j, len(names)) for j, name in enumerate(names)}

    def shorts(self, deck: Deck) -> Iterator[Branches]:
        """Yield the shorts that join each such node to the one that it names."""
        if deck.dialect.name not in ("auto", "ngspice", "hspice"):
            return
        for scope in list(self._calls):
            block = self._blocks[scope]
            instances = np.arange(block.paths.count)
            for j in np.flatnonzero(np.isin(block.names.initials()[block.inner], list(b"xX"))).tolist():
                inner = self._within(scope, instances, fold(block.names[block.inner[j]]))
                if inner is not None:
                    yield Branches.of(_numbers(block, instances, j), inner, np.zeros(len(inner)))

    def _within(self, scope: Scope, instances: NDArray, path: str) -> NDArray | None:
        """Return the node that a path such as `x1.x2.n` names in each of these instances, if it names one."""
        call, _, path = path.partition(".")
        if not path or call not in self._calls[scope]:
            return None
        scope, first, step = self._calls[scope][call]
        block = self._blocks[scope]
        instances = first + step * instances
        if scope not in self._offsets:
            self._offsets[scope] = {fold(block.names[node]): j for j, node in enumerate(block.inner.tolist())}
        if path in self._offsets[scope]:
            return _numbers(block, instances, self._offsets[scope][path])
        return self._within(scope, instances, path)


def _numbers(block: NodeBlock, instances: NDArray, offset: int) -> NDArray:
    return block.first + instances * len(block.inner) + offset
