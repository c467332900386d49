"""Measure a large RC design on all its coupled nets at once. It passes or fails whole; each net has its own aim."""

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Circuit
from rprbt_cli.circuit.parts import net_labels, summed
from rprbt_cli.reduce.elimination.batch import Batch, Measurement, Patience
from rprbt_cli.reduce.elimination.candidates import Candidate
from rprbt_cli.support.settings import Progress
from rprbt_cli.verify.manyport.difference import Difference
from rprbt_cli.verify.manyport.netwise import Reader, survey
from rprbt_cli.verify.manyport.spans import spans

FIRST_AIM = 0.55  # of the tolerance; the errors of coupled nets add, and few nets should need a second round
MANY_NETS = 2000  # beyond, the first aim is lower still, since a second round doubles the time
WORST_NET_GROWTH = 1 / 16  # the error of the worst net grows about as this power of the number of nets
NET_RETREAT = 0.5  # beyond what its error asks of a net, since it may not have used all of its aim
ROOM = 0.5  # of the tolerance; with less error than this, a bolder candidate is tried
SUPPLY_NEIGHBOURS = 30  # a signal net is coupled to fewer nets than this

# A net can show little of an error that it causes. So the nets that retreat widen as rounds fail, up to these counts:
SUPPLY_FIRST = 2  # the nets at fault, but a supply net in place of its neighbours
AT_FAULT_ONLY = 3  # the nets at fault
WITH_NEIGHBOURS = 5  # those and the nets coupled to them; and from then on, all nets


class NetMeter:
    """Estimates the error of a reduced RC design on all its coupled nets at once, by Lanczos iterations.

    The design passes or fails as a whole, so it is the one group of the `Meter` protocol. Its regions are the nets,
    each with its own aim: the error that its reduction is sized for. `tidied` is the batch's circuit after the exact
    simplifications, from which the candidates are made. `reader` computes the samples of the error.
    """

    node_caution = 0.6  # some nets swing against all their neighbours, which doubles the error of a lost node
    patience = Patience(rounds=8, second_tries=2, min_saving=0.05)

    def __init__(self, batch: Batch, tidied: Circuit, reader: Reader, progress: Progress) -> None:
        self._batch = batch
        self._tidied = tidied
        self._reader = reader
        self._progress = progress
        self._spans = spans(tidied, batch.ports)
        self.region = net_labels(tidied)
        self.group = np.minimum(self.region, 1)
        self._nets = int(self.region.max()) + 1
        caution = min(1.0, (MANY_NETS / self._nets) ** WORST_NET_GROWTH)
        self.first_aim = caution * FIRST_AIM * batch.budget.target

    def measure(self, candidate: Candidate, chosen: NDArray, aim: float, failures: int) -> Measurement:
        """Estimate the candidate's error in S and, if it fails, the factor by which each net's aim must be lowered.

        Those factors are `retreat`. The other fields have two entries, for ground and for the design. The more
        `failures` earlier rounds had, the more nets are tightened. `chosen` and `aim` are not used. Raises Unsolvable
        if the circuit is too ill-conditioned for this estimate.
        """
        batch = self._batch
        difference = Difference(self._tidied, candidate.circuit, candidate.P, batch.ports)
        flat = batch.rules.ground_couplings  # that error does not fall with frequency
        found = survey(difference, self._spans, batch.budget, flat, self._reader, self._progress)
        passed = found.error <= (batch.budget.tol or np.inf)
        retreat = np.ones(self._nets)
        if not passed:
            excess = np.zeros(self._nets)
            np.maximum.at(excess, self.region[batch.ports], found.excess[:, None])
            excess[0] = 0
            excess = _excess_at_its_cause(excess, candidate.circuit, self.region, failures + 1)
            retreat = np.where(excess > 0, NET_RETREAT / np.maximum(excess, 1), 1)
        has_room = found.error <= ROOM * batch.budget.target or failures > 0  # a retreat goes further than it must
        return Measurement(
            passed=np.array([False, passed]),
            error=np.array([0, found.error]),
            frequency=np.array([0, found.frequency]),
            dc_error=np.array([0, difference.dc_error]),
            has_room=np.array([False, has_room]),
            retreat=retreat,
        )


def _excess_at_its_cause(excess: NDArray, circuit: Circuit, net: NDArray, failures: int) -> NDArray:
    """Decide which nets must be reduced more cautiously, and return by net the factor by which its error must fall.

    `excess` is that factor for the nets at whose ports the error was seen. In both, 0 means no change. A net can cause
    an error that shows in the nets coupled to it, so the choice widens with `failures`, the count of failed rounds. At
    first it is the nets with an excess, but a supply net in place of its many neighbours; then just the nets with an
    excess; then also their neighbours; and then all nets. `net` labels each node's net.
    """
    nets = len(excess)
    if failures > WITH_NEIGHBOURS or not excess.any():
        return np.full(nets, max(excess.max(), 1.0))
    own, other = _coupled_pairs(circuit, net)
    worst_nearby = excess.copy()
    np.maximum.at(worst_nearby, own, excess[other])
    if failures > AT_FAULT_ONLY:
        return worst_nearby
    if failures > SUPPLY_FIRST:
        return excess
    neighbours = np.bincount(own, minlength=nets)
    neighbours_at_fault = np.bincount(own, excess[other] > 0, nets)
    is_supply = neighbours_at_fault >= np.maximum(SUPPLY_NEIGHBOURS, neighbours / 2)
    beside_supply = np.zeros(nets, bool)
    beside_supply[other[is_supply[own]]] = True
    return np.select([is_supply, beside_supply], [worst_nearby, 0], excess)


def _coupled_pairs(circuit: Circuit, net: NDArray) -> tuple[NDArray, NDArray]:
    """Return each pair of nets that capacitors couple, in both orders, as two arrays."""
    pairs = summed(circuit.capacitors.renumbered(net))
    pairs = pairs.take((pairs.b != 0) & (pairs.a != pairs.b))
    return np.r_[pairs.a, pairs.b], np.r_[pairs.b, pairs.a]
