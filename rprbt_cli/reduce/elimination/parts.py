"""The independent parts of a circuit, as elimination sees them, and their division into batches."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches, Circuit, joined
from rprbt_cli.circuit.parts import cards_by_part, part_labels, upper_end

EXTREME_VALUE = 1e60  # products of values beyond this, or below its inverse, could overflow
BATCH_CARDS = 30_000  # enough to spread the fixed cost of a solve over many small parts
RINGING = 0.5  # fmax over the lowest resonance, above which the flank of that resonance reaches into the band


def terminal_mask(circuit: Circuit, ports: NDArray, keep: NDArray | None) -> NDArray:
    """Return a mask of the nodes that must stay: ground, those of the ports, and those listed in `keep`."""
    terminal = np.zeros(circuit.nodes, bool)
    terminal[0] = True
    terminal[ports] = True
    if keep is not None:
        terminal[keep] = True
    return terminal


@dataclass(frozen=True, eq=False)
class Parts:
    """The parts of a circuit that share only ground, which is part 0. No port may have both ends on ground.

    Arrays and masks have an entry for each part, unless they say otherwise.
    """

    circuit: Circuit
    ports: NDArray

    @cached_property
    def of_node(self) -> NDArray:
        """The part of each node."""
        return part_labels(self.circuit, self.ports)

    @cached_property
    def of_port(self) -> NDArray:
        """The part of each port."""
        return self.of_node[self.ports.max(axis=1)]

    @cached_property
    def card_counts(self) -> NDArray:
        """The number of cards in each part."""
        return cards_by_part(self.circuit, self.of_node)

    @cached_property
    def port_counts(self) -> NDArray:
        """The number of ports of each part."""
        return np.bincount(self.of_port, minlength=len(self.card_counts))

    @cached_property
    def inductive(self) -> NDArray:
        """A mask of the parts with inductors."""
        return self._having(self.circuit.inductors)

    @cached_property
    def searchable(self) -> NDArray:
        """A mask of the parts that have ports and cards, and no value so extreme that arithmetic could overflow."""
        every = joined([self.circuit.resistors, self.circuit.capacitors, self.circuit.inductors])
        size = np.abs(every.value)
        extreme = (size > EXTREME_VALUE) | ((size > 0) & (size < 1 / EXTREME_VALUE))
        return (self.port_counts > 0) & (self.card_counts > 0) & ~self._having(every.take(extreme))

    def batches(self, chosen: NDArray, fmax: float) -> Iterator[NDArray]:
        """Divide the parts in the mask `chosen` into batches that are reduced together, and yield a mask for each.

        A part that may resonate near or below `fmax` hertz needs a frequency sweep of its own, and is a batch alone.
        The others fill batches of about BATCH_CARDS cards, with the parts that have inductors apart from the rest.
        """
        label = np.arange(len(chosen))
        rings = self._longest_periods() * fmax > RINGING
        for part in np.flatnonzero(chosen & rings):
            yield label == part
        for kind in (self.inductive, ~self.inductive):
            members = np.flatnonzero(chosen & kind & ~rings)
            members = members[np.argsort(self.port_counts[members], kind="stable")]
            batch = np.cumsum(self.card_counts[members]) // BATCH_CARDS
            for number in np.unique(batch)[::-1]:
                yield np.isin(label, members[batch == number])

    def _longest_periods(self) -> NDArray:
        """Estimate the period in seconds of each part's lowest resonance, as 2π √(ΣL · ΣC)."""
        henries = self._sum_of_magnitudes(self.circuit.inductors)
        farads = self._sum_of_magnitudes(self.circuit.capacitors)
        return 2 * np.pi * np.sqrt(henries) * np.sqrt(farads)

    def _sum_of_magnitudes(self, elements: Branches) -> NDArray:
        """Return Σ |value| over the elements in each part."""
        return np.bincount(self.of_node[upper_end(elements)], np.abs(elements.value), len(self.card_counts))

    def _having(self, elements: Branches) -> NDArray:
        """Mark the parts that hold any of these elements."""
        return np.bincount(self.of_node[upper_end(elements)], minlength=len(self.card_counts)) > 0
