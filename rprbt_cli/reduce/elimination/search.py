"""The one controller of elimination: find the smallest candidate whose measured error meets the tolerance.

Each round makes a candidate that aims at an error in each region, and measures the groups in which it saves cards.
A group that failed lowers the aims of its regions at fault. One that passed with room to spare raises all its aims.
Once a group has both passed and failed, its aims are bisected. A group in which nothing passed gets exact steps.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Circuit
from rprbt_cli.circuit.parts import cards_by_part, union
from rprbt_cli.reduce.elimination.batch import Batch, Measurement, Meter, only_groups, proportional_step
from rprbt_cli.reduce.elimination.candidates import Candidate, CandidateMaker
from rprbt_cli.reduce.elimination.exact_steps import tidy
from rprbt_cli.reduce.elimination.measure_nets import NetMeter
from rprbt_cli.reduce.elimination.measure_parts import PartMeter
from rprbt_cli.reduce.outcome import EXACT, Outcome, unchanged
from rprbt_cli.support.settings import Progress
from rprbt_cli.support.wording import count
from rprbt_cli.verify.manyport.netwise import Reader

BLIND_ROUNDS = 2  # a group whose candidate saves nothing gets a larger aim this often
HOPELESS = 2  # a first candidate with this many times the cards to beat will not get there


def search(batch: Batch, progress: Progress, reader: Reader | None = None) -> Outcome:
    """Reduce the circuit of a batch by elimination, trying several candidates for the smallest within the tolerance.

    With a `reader`, which computes samples of the error, the batch is measured on all its nets at once and passes or
    fails as a whole. That may raise Unsolvable. Without, each part is measured and accepted by itself. Whatever has no
    passing candidate keeps its original cards, so the outcome always meets the tolerance.
    """
    tidied = tidy(batch.circuit, batch.terminal)
    meter: Meter = NetMeter(batch, tidied, reader, progress) if reader else PartMeter(batch)
    return Controller(batch, tidied, meter, progress).run()


class Controller:
    """Searches for the smallest reduction of one batch of parts whose measured error meets the tolerance.

    Each round makes a candidate circuit from `tidied`, the batch after its exact simplifications, and has `meter`
    measure it. A group is a set of nodes that passes or fails as a whole: a part, or the whole batch. It is active
    while it is still searched. An aim is the error in S that a candidate is sized for, in a part or a net: a larger one
    removes more, and 0 allows only exact steps. Arrays and masks have an entry for each group, unless they say
    otherwise.
    """

    def __init__(self, batch: Batch, tidied: Circuit, meter: Meter, progress: Progress) -> None:
        self._batch = batch
        self._tidied = tidied
        self._meter = meter
        self._progress = progress
        self._aims = _Aims(meter)
        self._best = _BestSoFar(batch.circuit, meter.group)
        groups = meter.group.max() + 1
        self._active = np.arange(groups) > 0  # the groups that take part in the next round
        self._rounds_with_result = np.zeros(groups, int)
        self._failed_rounds = 0
        self._maker: CandidateMaker | None = None  # for the active groups

    def run(self) -> Outcome:
        """Run the rounds, and return an outcome with each group's smallest passing version, or its original cards."""
        batch = self._batch
        too_small_to_sweep = len(batch.circuit.inductors) > 0 and batch.circuit.cards < batch.effort.min_sweep_cards
        last = 1 if too_small_to_sweep else self._meter.patience.rounds + 1
        for number in range(1, last + 1):
            if number == last:
                self._aims.allow_exact_steps_only()
                self._keep_active(~self._best.found)
            if not self._active.any():
                break
            candidate = self._candidate(number)
            if number == 1 and candidate.circuit.cards >= HOPELESS * (batch.effort.cards_to_beat or np.inf):
                break
            self._measure_and_adjust(candidate, number)
        return self._best.outcome()

    def _candidate(self, number: int) -> Candidate:
        """Return an unmeasured reduction of the active groups, at their present aims. `number` is the round."""
        batch = self._batch
        self._progress("eliminate", f"round {number}: eliminating")
        if self._maker is None:
            circuit = only_groups(self._tidied, self._meter.group, self._active)
            self._maker = CandidateMaker(circuit, batch.terminal, 2 * np.pi * batch.budget.fmax, batch.rules)
        aim = self._aims.current[self._meter.region]
        return self._maker.candidate(self._meter.node_caution * aim, aim)

    def _measure_and_adjust(self, candidate: Candidate, number: int) -> None:
        """Measure the candidate of round `number` in the groups where it saves cards, and keep it in those that pass.

        Then set the aims for the next round, and end the search in the groups that have no more to gain.
        """
        aim = self._aims.largest_by_group()
        cards = cards_by_part(candidate.circuit, self._meter.group)
        tried = self._worth_measuring(cards)
        denied_a_sweep = tried & (aim > 0) & ~self._worth_sweeping(cards)
        found = self._measured(candidate, tried & ~denied_a_sweep, aim, number)
        found = found._replace(error=np.where(denied_a_sweep, np.inf, found.error))
        failed = tried & ~found.passed
        if failed.any():
            self._failed_rounds += 1
        self._best.take(candidate.circuit, found)
        self._rounds_with_result += self._best.found
        self._aims.update(found, failed, proportional_step(found.error, self._batch.budget))

        saves_nothing_yet = ~tried & ~self._best.found & (number <= BLIND_ROUNDS)
        worth_a_bolder_aim = (saves_nothing_yet | (found.passed & found.has_room)) & self._could_save_more(candidate)
        self._keep_active((aim > 0) & (failed | worth_a_bolder_aim))
        self._keep_active(self._rounds_with_result <= self._meter.patience.second_tries)
        self._keep_active(~self._best.found | (self._aims.largest_by_group() > 0))  # exact steps cannot beat a result

    def _measured(self, candidate: Candidate, chosen: NDArray, aim: NDArray, number: int) -> Measurement:
        """Measure the candidate's error in the groups in the mask `chosen`. `aim` is each group's largest aim.

        If none is chosen, nothing is solved: all errors are 0, and no group has passed. `number` is the round.
        """
        if not chosen.any():
            zeros = np.zeros(len(chosen))
            return Measurement(chosen, zeros, zeros, zeros, has_room=chosen, retreat=np.ones(len(self._aims.current)))
        self._progress("eliminate", f"round {number}: verifying {count(candidate.circuit.cards, 'card')}")
        return self._meter.measure(candidate, chosen, float(aim[chosen].max()), self._failed_rounds)

    def _keep_active(self, wanted: NDArray) -> None:
        """End the search in the active groups that are not in the mask."""
        if (self._active & ~wanted).any():
            self._active = self._active & wanted
            self._maker = None

    def _cards_to_beat(self) -> NDArray:
        """Return for each group the cards of its best version so far, or of a competing model if that has fewer."""
        return np.minimum(self._best.cards, self._batch.effort.cards_to_beat or np.inf)

    def _worth_measuring(self, cards: NDArray) -> NDArray:
        """Return a mask of the active groups in which a candidate with `cards` cards would be the smallest so far.

        The groups that already have a passing version are left out if together they would save too small a share of the
        batch's cards to pay for a measurement.
        """
        smaller = self._active & (cards < self._cards_to_beat())
        improved = smaller & self._best.found
        saving = (self._best.cards - cards)[improved].sum()
        if saving < self._meter.patience.min_saving * self._best.cards.sum():
            return smaller & ~improved
        return smaller

    def _worth_sweeping(self, cards: NDArray) -> NDArray:
        """Return a mask of the groups in which a candidate with `cards` cards is worth a slow measurement.

        A circuit with inductors needs a frequency sweep across all its resonances, so the saving must be at least the
        share `min_sweep_gain`. In a batch without inductors, all groups are marked.
        """
        if not len(self._batch.circuit.inductors):
            return np.ones(len(cards), bool)
        return cards <= (1 - self._batch.effort.min_sweep_gain) * self._cards_to_beat()

    def _could_save_more(self, candidate: Candidate) -> NDArray:
        """Return a mask of the groups in which the aim stopped a removal or a merge, so that a larger might gain."""
        return np.bincount(self._meter.group[candidate.limited], minlength=len(self._active)) > 0


class _Aims:
    """The error in S that the next candidate is sized for, its aim, in each region: a part, or a net.

    A larger aim removes more. A group is a set of regions that passes or fails as a whole. Each region also keeps the
    aims that it had when its group last passed and last failed.
    """

    def __init__(self, meter: Meter) -> None:
        regions = meter.region.max() + 1
        self._group = np.zeros(regions, int)  # by region
        self._group[meter.region] = meter.group
        self.current = np.full(regions, meter.first_aim)
        self._safe = np.zeros(regions)
        self._too_bold = np.full(regions, np.inf)

    def largest_by_group(self) -> NDArray:
        """Return the largest present aim in each group."""
        largest = np.zeros(self._group.max() + 1)
        np.maximum.at(largest, self._group, self.current)
        return largest

    def allow_exact_steps_only(self) -> None:
        """Set every aim to 0, so that the next candidate makes only changes that cause no error."""
        self.current = np.zeros(len(self.current))

    def update(self, found: Measurement, failed: NDArray, advance: NDArray) -> None:
        """Set each region's aim for the next round, from the measurement `found`.

        In the groups in the mask `failed`, aims are multiplied by `found.retreat`, and in the others by the group's
        factor in `advance`. Once a group has both passed and failed, each aim is instead the geometric mean of its last
        values in those two cases. A group whose error could not be measured falls back to 0, that is, to exact steps.
        """
        region_failed = failed[self._group]
        self._too_bold = np.where(region_failed, self.current, self._too_bold)
        self._safe = np.where(region_failed, self._safe, self.current)
        aims = self.current * np.where(region_failed, found.retreat, advance[self._group])
        bracketed = (self._safe > 0) & np.isfinite(self._too_bold)
        aims[bracketed] = np.sqrt(self._safe[bracketed] * self._too_bold[bracketed])
        self.current = np.where(np.isfinite(found.error)[self._group], aims, 0)


class _BestSoFar:
    """The smallest version of each group of nodes that has met the tolerance so far, with its errors.

    `group` labels each node's group, which passes or fails as a whole. Every group starts as it is in `original`.
    """

    def __init__(self, original: Circuit, group: NDArray) -> None:
        self._circuit = original
        self._group = group
        self.cards = cards_by_part(original, group)
        self.found = np.zeros(len(self.cards), bool)  # a candidate has passed
        self._error = np.zeros(len(self.cards))
        self._frequency = np.zeros(len(self.cards))
        self._dc_error = np.zeros(len(self.cards))

    def take(self, candidate: Circuit, measured: Measurement) -> None:
        """Store the candidate's cards and errors for the groups that passed, in place of their earlier versions."""
        passed = measured.passed
        if not passed.any():
            return
        kept = only_groups(self._circuit, self._group, ~passed)
        self._circuit = union([kept, only_groups(candidate, self._group, passed)], candidate.nodes)
        self.cards = cards_by_part(self._circuit, self._group)
        self.found |= passed
        self._error[passed] = measured.error[passed]
        self._frequency[passed] = measured.frequency[passed]
        self._dc_error[passed] = measured.dc_error[passed]

    def outcome(self) -> Outcome:
        """Return an outcome that holds the best versions of all groups, and the largest of their errors."""
        worst = self._error.argmax()
        error = float(self._error[worst])
        frequency = float(self._frequency[worst]) if error else None
        accuracy = replace(EXACT, error=error, frequency=frequency, dc_error=float(self._dc_error.max()))
        return replace(unchanged(self._circuit), accuracy=accuracy)
