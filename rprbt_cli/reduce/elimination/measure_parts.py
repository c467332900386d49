"""Measure candidates part by part, by factoring each part whole. A part passes or fails alone, and has one aim."""

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.parts import part_labels
from rprbt_cli.reduce.elimination.batch import Batch, Measurement, Patience, only_groups, proportional_step
from rprbt_cli.reduce.elimination.candidates import Candidate
from rprbt_cli.verify.budget import SAMPLED_SHARE
from rprbt_cli.verify.manyport.measure import measure

ERROR_CEILING = 1000  # times the aim: far more than the errors of all steps, each proportional to frequency, add up to
CLOSE_ENOUGH = 0.75  # a part whose samples use this share of the tolerance is not pushed further
LARGE_BATCH = 20_000  # cards; in so large a batch of several parts, the first candidate that passes is final
LEAST_RETREAT = 0.7  # after a failure a part's aim falls at least by this factor, so that its candidate changes


class PartMeter:
    """Measures the error of a reduced batch part by part, by factoring the equations of each.

    Parts share only ground, so each passes or fails alone and has its own target error: it is both a group and a region
    of the `Meter` protocol.
    """

    node_caution = 1.0
    patience = Patience(rounds=5, second_tries=5, min_saving=0.02)

    def __init__(self, batch: Batch) -> None:
        self._batch = batch
        self.group = part_labels(batch.circuit, batch.ports)
        self.region = self.group
        self.first_aim = batch.budget.target

    def measure(self, candidate: Candidate, chosen: NDArray, aim: float, failures: int) -> Measurement:
        """Measure the candidate's error in S against the original, for each part in the mask `chosen`.

        `aim` is the largest error that any of them was sized for, and 0 if only exact steps were taken. `failures` is
        not used. The result also says, by part, whether and how to change that target in the next round.
        """
        batch = self._batch
        original = only_groups(batch.circuit, self.group, chosen)
        reduced = only_groups(candidate.circuit, self.group, chosen)
        part_of_port = self.group[batch.ports.max(axis=1)]
        measured_ports = chosen[part_of_port]
        rank_among_chosen = np.cumsum(chosen) - 1
        exact = aim == 0  # exact steps move no pole
        grounds_couplings = batch.rules.ground_couplings and not exact  # that error does not fall with frequency
        figures = np.zeros((3, len(chosen)))
        figures[:, chosen] = measure(
            original,
            reduced,
            batch.ports[measured_ports],
            rank_among_chosen[part_of_port[measured_ports]],
            batch.budget,
            resonant=len(original.inductors) > 0 and not exact,
            max_sweep=batch.effort.max_sweep_samples,
            ceiling=np.inf if grounds_couplings else ERROR_CEILING * aim,
        )
        sampled, frequency, dc_error = figures
        error = sampled / SAMPLED_SHARE  # with what may lie between the samples
        first_pass_is_final = batch.circuit.cards >= LARGE_BATCH and self.group.max() > 1
        return Measurement(
            passed=chosen & (sampled <= batch.budget.sampled_limit),
            error=error,
            frequency=frequency,
            dc_error=dc_error,
            has_room=(sampled < CLOSE_ENOUGH * batch.budget.target) & (not first_pass_is_final),
            retreat=np.minimum(proportional_step(error, batch.budget), LEAST_RETREAT),
        )
