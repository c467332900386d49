"""Save capacitor cards by carrying one along its nets onto another between the same two nets.

No resistor changes, nor the total between any two nets. Carrying c over the resistance r changes a delay by c·r, its
shift. The shifts that end in one capacitor add up; those of different capacitors at a node add as squares, since they
answer to different nets.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches
from rprbt_cli.circuit.parts import pair_keys
from rprbt_cli.reduce.elimination.distances import Distances, SpanningTrees
from rprbt_cli.reduce.elimination.edit_selection import affordable, least_by, priorities

# The share of a node's budget that one move may take in each of the first rounds, so that cheap moves go first.
EARLY_SHARES = (1 / 256, 1 / 64, 1 / 16, 1 / 8, 1 / 4, 1 / 2)
NAME_STRIDE = 7919  # a prime, so that capacitors near each other get different names from their nodes
MAX_MERGE_ROUNDS = 60  # each round merges about a third of what can merge


class _Moves(NamedTuple):
    """Proposed merges of capacitors: move j adds capacitor source[j] to capacitor target[j], and removes the source.

    `shift` and `cost` are shaped (2, moves), with a row for either end of the target. `shift` is the change of delay,
    in seconds, that the target then carries, and `cost` what that takes from its node's budget, in seconds squared.
    """

    source: NDArray
    target: NDArray
    shift: NDArray  # what the target then has
    cost: NDArray  # to the budget of its node

    def take(self, which: NDArray) -> "_Moves":
        """Return the moves that a mask or an array of positions picks."""
        return _Moves(*(column[..., which] for column in self))


class CapacitorMover:
    """Saves cards by moving a capacitor onto a nearby one between the same two nets, and adding their values.

    Moving an end of a capacitor c across the resistance r, measured along `trees`, changes a delay by c·r, its shift.
    At node n the root of Σ shift² must stay within allowance[n] seconds; the square of that is the node's budget. A
    coupling is a capacitor between two nets, and a grounded capacitor one from a net to ground.

    `pins[k]` counts the terminals of net k. `limited` marks the nets in which the allowance stopped a move. The merges
    change this object, and `capacitors()` gives the result.
    """

    def __init__(self, capacitors: Branches, trees: SpanningTrees, allowance: NDArray, pins: NDArray) -> None:
        used = np.zeros(len(allowance), bool)
        used[0] = True
        used[capacitors.a] = True
        used[capacitors.b] = True
        self._distances = Distances(trees, used)
        # From here on, a node is given by its place in the walk along the trees.
        node = self._distances.order
        place = np.zeros(len(used), np.int32)
        place[node] = np.arange(len(node))
        a = place[capacitors.a]
        b = place[capacitors.b]

        # By node:
        self._net = trees.net[node]
        self._budget = np.r_[np.inf, allowance[node[1:]] ** 2]
        self._left = self._budget.copy()
        self._crosstalk_weight = 2 / np.maximum(pins[self._net], 2)  # a wave into a net is shared among its pins

        # By capacitor, some with a row for either end. One that has been merged into another has no farads.
        self._ends = np.array([np.maximum(a, b), np.minimum(a, b)])
        self._net_pair = pair_keys(Branches(self._net[a], self._net[b]))
        self._name = capacitors.a + capacitors.b * np.int64(NAME_STRIDE)
        self._farads = capacitors.value.copy()
        self._shift = np.zeros((2, len(a)))

        grounded = np.flatnonzero(self._ends[1] == 0)
        self._grounded_at = np.full(len(node), -1)  # each node's capacitor to ground, if it has one
        self._grounded_at[self._ends[0, grounded]] = grounded
        self.limited = np.zeros(len(pins), bool)

    def capacitors(self) -> Branches:
        """Return the capacitors that are left, on the circuit's own node numbers."""
        a, b = self._distances.order[self._ends]
        return Branches.of(a, b, self._farads).take(self._farads != 0)

    def merge_couplings(self, keep_delays: bool) -> None:
        """Merge coupling capacitors between the same two nets, as far as the allowances permit.

        When a coupling moves from one node to another, an equal grounded capacitance moves the other way if there is
        enough, so that no Elmore delay changes. With `keep_delays`, a coupling stays where there is not enough.
        """
        self._merge(np.flatnonzero(self._ends[1] != 0), couplings=True, keep_delays=keep_delays)

    def merge_grounded(self) -> None:
        """Merge capacitors from the same net to ground, as far as the allowances permit."""
        self._merge(np.flatnonzero(self._ends[1] == 0), couplings=False, keep_delays=False)

    def _merge(self, which: NDArray, couplings: bool, keep_delays: bool) -> None:
        """Merge the capacitors with the indices `which`, in rounds and cheapest first, until no further move fits.

        They are sorted along either of their nets, and each is tried with its neighbours in those lists. `couplings`
        says that they are couplings, whose moves are offset by moving grounded capacitance the other way. With
        `keep_delays`, a move that cannot be offset is not made.
        """
        a, b = self._ends[:, which].astype(np.int64)
        sort_keys = [a << 32 | b, b << 32 | a] if couplings else [a]
        lists = [which[np.lexsort((key, self._net_pair[which]))] for key in sort_keys]
        for number in range(MAX_MERGE_ROUNDS):
            lists = [each[self._farads[each] != 0] for each in lists]
            moves = self._possible_moves(lists, keep_delays)
            if not len(moves.source):
                break
            lists = [each[self._shares_nets_with(each, moves.source)] for each in lists]
            budget = np.maximum(self._budget[self._ends[:, moves.target]], np.finfo(float).tiny)
            share = (moves.cost / budget).max(axis=0)
            cheap = share <= (EARLY_SHARES[number] if number < len(EARLY_SHARES) else np.inf)
            moves = moves.take(cheap)
            name = self._name[moves.source] + 2 * self._name[moves.target]
            self._make_moves(moves, priorities(share[cheap], name), couplings, keep_delays)

    def _shares_nets_with(self, listed: NDArray, movable: NDArray) -> NDArray:
        """Return a mask over `listed` of the capacitors that join the same two nets as a listed one in `movable`.

        Both hold indices of capacitors, and `listed` is sorted by pair of nets.
        """
        run = np.cumsum(np.diff(self._net_pair[listed], prepend=-1) != 0)
        can_move = np.zeros(len(self._farads), bool)
        can_move[movable] = True
        return (np.bincount(run, can_move[listed]) > 0)[run]

    def _possible_moves(self, lists: list[NDArray], keep_delays: bool) -> _Moves:
        """Return the merges of neighbouring capacitors that their nodes' budgets would allow if each were the only one.

        Each of `lists` holds indices of capacitors, sorted along a net. The smaller of two goes onto the larger. The
        nets in which a move exceeds the budget are marked in `limited`. With `keep_delays`, moves are also left out if
        there is too little grounded capacitance to offset them. No move is made yet.
        """
        i = np.concatenate([each[:-1] for each in lists])
        j = np.concatenate([each[1:] for each in lists])
        same_nets = self._net_pair[i] == self._net_pair[j]
        i = i[same_nets]
        j = j[same_nets]
        i_is_smaller = np.abs(self._farads[i]) <= np.abs(self._farads[j])
        source = np.where(i_is_smaller, i, j)
        target = np.where(i_is_smaller, j, i)
        old = self._ends[:, source]
        new = self._ends[:, target]
        ohms = self._distances.ohms(old.ravel(), new.ravel()).reshape(2, -1)
        source_shift = self._shift[:, source]
        target_shift = self._shift[:, target]
        shift = source_shift + target_shift + np.abs(self._farads[source]) * ohms
        growth = shift**2 - target_shift**2 - (old == new) * source_shift**2
        moves = _Moves(source, target, shift, cost=growth + self._crosstalk_weight[new] * growth[::-1])
        fits = (moves.cost <= self._left[new]).all(axis=0)
        self.limited[self._net[new[0, ~fits]]] = True
        if keep_delays:
            fits &= self._can_offset(moves)
        return moves.take(fits)

    def _can_offset(self, moves: _Moves) -> NDArray:
        """Return a mask of the moves whose change of Elmore delay could be undone by moving grounded capacitance.

        When an end of a coupling c moves from an old node to a new one, c of grounded capacitance must move from the
        new node to the old, so that each keeps its total. So at each end that moves, both nodes need a capacitor to
        ground, and that which gives must be larger than |c|. Each move is judged alone, and nothing is changed.
        """
        old = self._ends[:, moves.source]
        new = self._ends[:, moves.target]
        farads = self._farads[moves.source]
        enough_at_old = self._farads_to_ground(old) > np.maximum(-farads, 0)
        enough_at_new = self._farads_to_ground(new) > np.maximum(farads, 0)
        return ((old == new) | (enough_at_old & enough_at_new)).all(axis=0)

    def _farads_to_ground(self, nodes: NDArray) -> NDArray:
        """Return each node's capacitance to ground, or 0. Nodes are given by their places in the trees' walk."""
        capacitor = self._grounded_at[nodes]
        return np.where(capacitor >= 0, self._farads[capacitor], 0)

    def _make_moves(self, moves: _Moves, priority: NDArray, offset: bool, keep_delays: bool) -> None:
        """Carry out those of the moves that do not clash, and charge them to their nodes' budgets.

        A move is made if it has the lowest `priority` number among the moves of both its capacitors, and the budgets
        cover it. With `offset`, an equal grounded capacitance moves the other way where there is enough. With
        `keep_delays` too, a move for which there is not enough is dropped.
        """
        chosen = np.arange(len(priority))
        for rank in (priority, chosen):  # the second pass settles ties
            both = np.array([moves.source[chosen], moves.target[chosen]])
            first = least_by(both.ravel(), np.tile(rank[chosen], 2), len(self._farads))
            chosen = chosen[(first[both] == rank[chosen]).all(axis=0)]
        payers = self._ends[:, moves.target[chosen]]
        chosen = chosen[affordable(payers, moves.cost[:, chosen], self._left, priority[chosen])]
        moves = moves.take(chosen)
        if offset:
            was_offset = self._offset_with_grounded(moves, priority[chosen])
            if keep_delays:
                moves = moves.take(was_offset)
        np.subtract.at(self._left, self._ends[:, moves.target].ravel(), moves.cost.ravel())
        np.maximum(self._left, 0, out=self._left)
        self._shift[:, moves.target] = moves.shift
        self._farads[moves.target] += self._farads[moves.source]
        self._farads[moves.source] = 0

    def _offset_with_grounded(self, moves: _Moves, priority: NDArray) -> NDArray:
        """For each move of a coupling, move an equal grounded capacitance the other way, so that Elmore delays stay.

        This changes the grounded capacitors, but not the couplings. Where a node has too little for all its moves,
        those with the lowest `priority` number are served. Returns a mask of the moves that were offset.
        """
        old = self._ends[:, moves.source]
        new = self._ends[:, moves.target]
        farads = self._farads[moves.source]
        possible = self._can_offset(moves)
        givers = np.where(farads > 0, new, old)
        needed = np.abs(farads) * (old != new) * possible
        possible &= affordable(givers, needed, self._farads_to_ground(np.arange(len(self._net))), priority)
        going = (old != new) & possible
        amount = np.broadcast_to(farads, old.shape)[going]
        at_new = self._grounded_at[new[going]]
        np.add.at(self._farads, self._grounded_at[old[going]], amount)
        np.subtract.at(self._farads, at_new, amount)
        self._farads[at_new] = np.maximum(self._farads[at_new], 0)  # rounding must leave nothing negative
        return possible
