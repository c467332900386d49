"""What a search is given, and what it needs from a way of measuring the error."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Circuit
from rprbt_cli.circuit.parts import touching
from rprbt_cli.reduce.elimination.candidates import Candidate, Rules
from rprbt_cli.verify.budget import ErrorBudget

AIMED_SHARE = 0.9  # of the tolerance, since the error is only roughly proportional to the aim
STEP_RANGE = 1e-3, 8.0  # and so an aim changes by no more than these factors from one round to the next


@dataclass(frozen=True)
class Effort:
    """Limits on the work that elimination spends in measuring candidate circuits. By default there are none.

    A part with inductors is measured by a frequency sweep across all its resonances, which is slow. Where these limits
    deny it a sweep, it gets only the simplifications that cause no error.
    """

    cards_to_beat: int | None = None  # a candidate with so many cards or more is of no use
    min_sweep_cards: int = 0  # of the batch
    min_sweep_gain: float = 0.0  # the share of its cards that a candidate must save
    max_sweep_samples: int | None = None


@dataclass(frozen=True)
class Batch:
    """One job of elimination: a circuit of one or more whole parts, with the tolerance and rules for reducing it.

    Parts share only ground. Every part has a port, and no port has both ends on ground.
    """

    circuit: Circuit
    ports: NDArray
    terminal: NDArray  # a mask of the nodes that must stay, with ground
    budget: ErrorBudget
    rules: Rules
    effort: Effort


class Measurement(NamedTuple):
    """The measured errors of a candidate circuit, and advice for the next one.

    A group is a set of nodes that passes or fails as a whole. A region is a part or a net within it, and its aim is the
    error that its reduction is sized for. A group that was not measured has an error of 0, and has not passed.
    """

    passed: NDArray  # by group
    error: NDArray  # by group, raised by what the samples can miss; infinite where it could not be established
    frequency: NDArray  # by group
    dc_error: NDArray  # by group
    has_room: NDArray  # by group: if it passed, a bolder candidate is worth a round
    retreat: NDArray  # by region: the factor for its aim if its group failed, which is 1 if it is not at fault


class Patience(NamedTuple):
    """How many candidate circuits a search may measure, which depends on what one measurement costs."""

    rounds: int  # candidates that aim at an error; one of exact steps follows for groups in which none passed
    second_tries: int  # of those, how many may follow the first that passed
    min_saving: float  # the share of the batch's cards that a second try must save to be measured


class Meter(Protocol):
    """A way of measuring the error of candidate reductions of a batch.

    It divides the nodes into groups, each of which passes or fails as a whole, and the groups into regions. Each region
    has its own aim: the error in S that its reduction is sized for. Group 0 and region 0 are ground.
    """

    group: NDArray  # by node
    region: NDArray  # by node
    first_aim: float  # the error that every region first aims at
    node_caution: float  # the share of its aim that a region's removal of nodes may use
    patience: Patience

    def measure(self, candidate: Candidate, chosen: NDArray, aim: float, failures: int) -> Measurement:
        """Measure the candidate's error against the original, for each group in the mask `chosen`.

        `aim` is the largest aim among those groups, and `failures` counts the earlier rounds in which any failed.
        """


def only_groups(circuit: Circuit, group: NDArray, chosen: NDArray) -> Circuit:
    """Return the circuit with only the cards of some groups of nodes, on the same node numbers.

    `group` labels each node, and `chosen` is a mask of labels. Group 0 is ground, and has no cards. If all the others
    are chosen, the circuit is returned without a copy.
    """
    if chosen[1:].all():
        return circuit
    return touching(circuit, chosen[group] & (group > 0))


def proportional_step(error: NDArray, budget: ErrorBudget) -> NDArray:
    """Return, for each measured error, the factor that would bring it just under the tolerance.

    The caller multiplies by it the error that the next candidate is sized for, since the two are roughly proportional.
    The factor is clipped to STEP_RANGE.
    """
    wanted = AIMED_SHARE * (budget.tol or np.inf)
    return np.clip(wanted / np.maximum(error, np.finfo(float).tiny), *STEP_RANGE)
