"""The controller of elimination, against a meter whose verdicts the test dictates."""

import numpy as np
from elimination_oracle import circuit, grounded, line

from rprbt_cli.circuit.parts import cards_by_part, part_labels
from rprbt_cli.reduce.elimination.batch import Batch, Effort, Measurement, Patience
from rprbt_cli.reduce.elimination.candidates import Rules
from rprbt_cli.reduce.elimination.parts import terminal_mask
from rprbt_cli.reduce.elimination.search import Controller
from rprbt_cli.support.settings import silent
from rprbt_cli.verify.budget import ErrorBudget

SECTIONS = 60
FIRST_RC = line(SECTIONS, 5.0, 1e-15)
SECOND_RC = line(SECTIONS, 5.0, 1e-15, first=SECTIONS + 2)
TWO_LINES = circuit(2 * SECTIONS + 3, FIRST_RC[0] + SECOND_RC[0], FIRST_RC[1] + SECOND_RC[1])
PORTS = grounded(1, SECTIONS + 1, SECTIONS + 2, 2 * SECTIONS + 2)
PART = part_labels(TWO_LINES, PORTS)


class CountingMeter:
    """Passes a line if it keeps at least so many cards."""

    group = region = PART
    first_aim = 1e-2
    node_caution = 1.0
    patience = Patience(rounds=5, second_tries=5, min_saving=0.0)

    def __init__(self, *fewest):
        self.fewest = np.array([0, *fewest])
        self.seen = []

    def measure(self, candidate, chosen, aim, failures):
        cards = cards_by_part(candidate.circuit, PART)
        self.seen.append(np.where(chosen, cards, 0))
        passed = chosen & (cards >= self.fewest)
        error = np.where(passed, 1e-4, 1.0) * chosen
        return Measurement(passed, error, error, 0 * error, has_room=passed, retreat=np.full(3, 0.1))


def searched(meter, **effort):
    terminal = terminal_mask(TWO_LINES, PORTS, None)
    batch = Batch(TWO_LINES, PORTS, terminal, ErrorBudget(1e4, 1e10, 1e-3), Rules(), Effort(**effort))
    return Controller(batch, TWO_LINES, meter, silent).run()


def test_each_group_ends_with_the_smallest_candidate_that_passed():
    meter = CountingMeter(1, 30)

    outcome = searched(meter)

    seen = np.array(meter.seen)
    assert 0 < seen[0, 2] < 30
    smallest_passed = [seen[seen[:, part] >= meter.fewest[part], part].min() for part in (1, 2)]
    assert cards_by_part(outcome.circuit, PART)[1:].tolist() == smallest_passed
    assert outcome.accuracy.error == 1e-4


def test_a_group_that_never_passes_is_left_as_it_was():
    outcome = searched(CountingMeter(1, 10**6))

    before = cards_by_part(TWO_LINES, PART)
    after = cards_by_part(outcome.circuit, PART)
    assert after[1] < before[1] and after[2] == before[2]
    assert outcome.accuracy.error == 1e-4


def test_nothing_is_measured_that_is_far_from_the_cards_to_beat():
    meter = CountingMeter(1, 1)

    assert searched(meter, cards_to_beat=2).circuit is TWO_LINES
    assert not meter.seen
