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
    """The elimination in one circuit, in which the nodes in the mask `terminal` stay."""

    parts: Parts
    terminal: NDArray
    rules: Rules
    effort: Effort
    settings: Settings
    progress: Progress

    def run(self, by_nets: NDArray) -> Outcome:
        """Return plain cards that meet the tolerance, on the circuit's own node numbers.

        The parts in the mask `by_nets` are measured on all their nets at once, if that can be done, and the others
        part by part. The result is passive and reciprocal by structure, not by a test.
        """
        parts = self.parts
        circuit = parts.circuit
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
        """Return the one result for all the chosen parts; or none, if there are none or they cannot be measured so."""
        if not chosen.any():
            return []
        batch, old_numbers = self._batch(chosen)
        try:
            return [self._put_back(search(batch, self.progress, pool.read), old_numbers)]
        except Unsolvable:
            return []

    def _search_by_parts(self, chosen: NDArray, pool: Cores | Cluster) -> list[Outcome]:
        """Return a result for each batch of the chosen parts."""
        jobs = [self._batch(members) for members in self.parts.batches(chosen, self.settings.fmax)]
        results = []
        for result, (_, old_numbers) in zip(pool.search([batch for batch, _ in jobs]), jobs, strict=True):
            results.append(self._put_back(result, old_numbers))
            done = len(results)
            self.progress("eliminate", Fraction(f"batch {done} of {len(jobs)} verified", done / len(jobs)))
        return results

    def _batch(self, chosen: NDArray) -> tuple[Batch, NDArray]:
        """Take out the chosen parts as a batch on just their own nodes. Also returns those nodes' old numbers."""
        parts = self.parts
        ports = parts.ports[chosen[parts.of_port]]
        circuit, old = compact(touching(parts.circuit, chosen[parts.of_node]), ports)
        budget = ErrorBudget.of(self.settings)
        if not len(circuit.inductors):
            budget = replace(budget, from_dc=True)  # that costs an RC circuit next to nothing
        return Batch(circuit, old.searchsorted(ports), self.terminal[old], budget, self.rules, self.effort), old

    def _put_back(self, result: Outcome, old_numbers: NDArray) -> Outcome:
        """Give the nodes of a batch's result their numbers in the whole circuit."""
        assert result.circuit is not None
        return replace(result, circuit=renumbered(result.circuit, old_numbers, self.parts.circuit.nodes))

    def _not_searched(self) -> Circuit:
        """Return the parts that have a terminal but cannot be searched. Parts without one affect nothing, and go."""
        parts = self.parts
        has_terminal = np.bincount(parts.of_node, self.terminal) > 0
        has_terminal[0] = False
        return touching(parts.circuit, (has_terminal & ~parts.searchable)[parts.of_node])

    def _how_measured(self, by_nets: NDArray) -> str:
        """Say in one line how the error was measured."""
        resonant = len(self.parts.circuit.inductors) > 0
        other_port_counts = np.where(by_nets, 0, self.parts.port_counts)
        if not by_nets.any():
            return how_measured(other_port_counts, resonant)
        how = "on all coupled nets at once, by random probing (Lanczos), and raised by what that can miss"
        if resonant and other_port_counts.any():
            return f"{how}; the rest {how_measured(other_port_counts, resonant)}"
        return how
