"""The one way from the cards of any format to a `Circuit`."""

from collections import defaultdict
from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches, Circuit, Controlled, Origin, joined


def build_circuit(nodes: int, cards: Mapping[str, Branches], origin: Callable[[int], Origin]) -> Circuit:
    """Sort cards, given by their lower-case letter, into elements. Zero ohms or henries are a short.

    "s" holds plain shorts, and "E" to "H" the controls of "e" to "h". The ends of "k" count among the cards of "l".
    """
    of = defaultdict(Branches, cards)
    resistors = of["r"]
    inductors = of["l"]
    couplings = of["k"]
    real = inductors.value != 0
    if not real.all():
        couplings = couplings.take(real[couplings.a] & real[couplings.b]).renumbered(np.cumsum(real) - 1)
    return Circuit(
        nodes,
        resistors=_where(resistors, (resistors.value != 0) & np.isfinite(resistors.value)),
        capacitors=of["c"],
        inductors=_where(inductors, real),
        couplings=couplings,
        shorts=joined([of["v"], of["s"], resistors.take(resistors.value == 0), inductors.take(~real)]),
        voltage_sources=of["v"],
        current_sources=of["i"],
        controlled={kind: Controlled(of[kind], of[kind.upper()]) for kind in "efgh" if len(of[kind])},
        origin=origin,
    )


def _where(branches: Branches, kept: NDArray) -> Branches:
    """Return the elements `kept`, without a copy if that is all of them."""
    return branches if kept.all() else branches.take(kept)
