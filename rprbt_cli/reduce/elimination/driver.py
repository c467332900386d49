"""Reduce a whole circuit by elimination: cut it into batches, search each, and put the results together."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Circuit
from rprbt_cli.circuit.parts import compact, renumbered, touching
from rprbt_cli.linalg.lu import Unsolvable
from rprbt_cli.reduce.elimination.batch import Batch, Effort
from rprbt_cli.reduce.elimination.candidates import Rules
from rprbt_cli.reduce.elimination.grounding import grounded_couplings
from rprbt_cli.reduce.elimination.parts import Parts
from rprbt_cli.reduce.elimination.search import search
from rprbt_cli.reduce.elimination.workers import Cluster, Cores, workers
from rprbt_cli.reduce.outcome import Outcome, Remarks, side_by_side, unchanged
from rprbt_cli.support.settings import Fraction, Progress, Settings
from rprbt_cli.support.wording import count
from rprbt_cli.verify.budget import ErrorBudget
from rprbt_cli.verify.manyport.measure import how_measured


@dataclass(frozen=True, eq=False)
class Elimination:
    """Reduces one circuit by eliminating nodes and merging capacitors. The nodes in the mask `terminal` stay.

    Its parts, which share only ground, are handled in batches. To search a batch is to try reductions of it, and keep
    the smallest whose measured error meets the tolerance.
    """

    parts: Parts
    terminal: NDArray
    rules: Rules
    effort: Effort
    settings: Settings
    progress: Progress

    def run(self, by_nets: NDArray) -> Outcome:
        """Return an outcome with plain cards that meet the tolerance, on the circuit's own node numbers.

        The parts in the mask `by_nets` are reduced as one batch, whose error is estimated on all its nets at once. The
        others, and those too if that estimate fails, are measured by factoring each part. The result is passive and
        reciprocal by structure, not by a test.
        """
        parts = self.parts
        circuit = parts.circuit
        if circuit.cards:
            self.progress("eliminate", f"{count(circuit.cards, 'card')}, {count(len(parts.ports), 'terminal')}")
        with workers(self.settings, self.progress) as pool:
            results = self._search_by_nets(by_nets, pool)
            if not results:
                by_nets = np.zeros_like(by_nets)
            results += self._search_by_parts(parts.searchable & ~by_nets, pool)
        whole = side_by_side([*results, unchanged(self._not_searched())])
        assert whole.circuit is not None
        if self.rules.ground_couplings:
            whole = replace(whole, remarks=Remarks(grounded=grounded_couplings(circuit, whole.circuit)))
        return replace(
            whole,
            method="eliminate",
            reason="nodes eliminated and capacitors merged",
            cards_before=circuit.cards,
            accuracy=replace(whole.accuracy, how=self._how_measured(by_nets)),
        )

    def _search_by_nets(self, chosen: NDArray, pool: Cores | Cluster) -> list[Outcome]:
        """Reduce the parts in the mask `chosen` as one batch, estimating the error on all its nets at once.

        Returns a list of one outcome, on the whole circuit's node numbers. The list is empty if no part is chosen, or
        if the equations are too ill-conditioned for that estimate.
        """
        if not chosen.any():
            return []
        batch, old_numbers = self._batch(chosen)
        try:
            return [self._put_back(search(batch, self.progress, pool.read), old_numbers)]
        except Unsolvable:
            return []

    def _search_by_parts(self, chosen: NDArray, pool: Cores | Cluster) -> list[Outcome]:
        """Reduce the parts in the mask `chosen` in batches, measuring each part's error by itself.

        Returns an outcome for each batch, on the whole circuit's node numbers.
        """
        jobs = [self._batch(members) for members in self.parts.batches(chosen, self.settings.fmax)]
        results = []
        for result, (_, old_numbers) in zip(pool.search([batch for batch, _ in jobs]), jobs, strict=True):
            results.append(self._put_back(result, old_numbers))
            done = len(results)
            self.progress("eliminate", Fraction(f"batch {done} of {len(jobs)} verified", done / len(jobs)))
        return results

    def _batch(self, chosen: NDArray) -> tuple[Batch, NDArray]:
        """Extract the parts in the mask `chosen` as a batch, with its nodes numbered afresh.

        Returns the batch, and for each of its nodes the number that it has in the whole circuit.
        """
        parts = self.parts
        ports = parts.ports[chosen[parts.of_port]]
        circuit, old = compact(touching(parts.circuit, chosen[parts.of_node]), ports)
        budget = ErrorBudget.of(self.settings)
        if not len(circuit.inductors):
            budget = replace(budget, from_dc=True)  # that costs an RC circuit next to nothing
        return Batch(circuit, old.searchsorted(ports), self.terminal[old], budget, self.rules, self.effort), old

    def _put_back(self, result: Outcome, old_numbers: NDArray) -> Outcome:
        """Return a batch's outcome with each node n renumbered to old_numbers[n], its number in the whole circuit."""
        assert result.circuit is not None
        return replace(result, circuit=renumbered(result.circuit, old_numbers, self.parts.circuit.nodes))

    def _not_searched(self) -> Circuit:
        """Return the cards that are copied unreduced: those of parts with a terminal but no port, or extreme values.

        Parts without any terminal affect nothing, and are left out.
        """
        parts = self.parts
        has_terminal = np.bincount(parts.of_node, self.terminal) > 0
        has_terminal[0] = False
        return touching(parts.circuit, (has_terminal & ~parts.searchable)[parts.of_node])

    def _how_measured(self, by_nets: NDArray) -> str:
        """Say in one line how the error was measured. `by_nets` marks the parts measured on all their nets at once."""
        resonant = len(self.parts.circuit.inductors) > 0
        other_port_counts = np.where(by_nets, 0, self.parts.port_counts)
        if not by_nets.any():
            return how_measured(other_port_counts, resonant)
        how = "on all coupled nets at once, by random probing (Lanczos), and raised by what that can miss"
        if resonant and other_port_counts.any():
            return f"{how}; the rest {how_measured(other_port_counts, resonant)}"
        return how
