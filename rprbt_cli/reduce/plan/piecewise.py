"""Choose the pieces of a circuit that are projected, where elimination has left many cards beside few ports.

A part shares only ground with the rest. A piece is what hangs together within a part once its terminals are taken out.
"""

import time
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Circuit
from rprbt_cli.circuit.parts import cards_by_part
from rprbt_cli.errors import InputError
from rprbt_cli.reduce import mixed
from rprbt_cli.reduce.outcome import Outcome, side_by_side, total_seconds, unchanged
from rprbt_cli.reduce.pieces import Piece, Pieces
from rprbt_cli.reduce.plan.elimination import reduce_by_elimination
from rprbt_cli.reduce.plan.methods import CLEAR_WIN, MAX_PORTS, demands_projection
from rprbt_cli.reduce.plan.projection import reduce_by_projection
from rprbt_cli.reduce.work import WorkAllowance, projection_work
from rprbt_cli.support.notice import distinct
from rprbt_cli.support.settings import Fraction, Progress, Settings
from rprbt_cli.verify.budget import ErrorBudget


def reduce_by_pieces(
    circuit: Circuit,
    ports: NDArray,
    settings: Settings,
    progress: Progress,
    keep: NDArray | None,
    whole_was_projected: bool = False,
) -> Outcome:
    """Reduce by elimination, and then replace pieces of the circuit by projected models where those have fewer cards.

    A piece is what stays connected when the circuit is cut at its terminals: ground, the nodes of `ports`, and those in
    `keep`. The outcome holds plain cards and `submodels`, on the circuit's own node numbers.

    If the settings demand projection, nothing is eliminated and every piece is projected, whatever it costs.
    `whole_was_projected` says that the caller has tried one model of the whole, so a piece with as many ports is
    skipped.
    """
    demanded = demands_projection(settings)
    if demanded:
        base = unchanged(circuit, "there is nothing to project")
    else:
        base = reduce_by_elimination(circuit, ports, settings, progress, keep, optional=True)
    if not len(ports):
        return base
    assert base.circuit is not None
    started = time.perf_counter()
    pieces = Pieces(circuit, ports, keep)
    candidates = list(pieces.find(base.circuit, partial(_worth_projecting, demanded)))
    if whole_was_projected:
        candidates = [piece for piece in candidates if len(piece.ports) != len(ports)]
    if not candidates:
        return base

    projected = _project_parts(pieces, candidates, base.circuit, settings, progress)
    for outcome in projected.values():
        if outcome.failure:
            return replace(outcome, cards_before=circuit.cards, cards_after=None, circuit=circuit, submodels=())
    result = mixed.with_projected_parts(base, pieces, projected) if projected else base
    seconds = total_seconds([base.seconds, {"project": time.perf_counter() - started}])
    remarks = replace(result.remarks, warnings=distinct(result.remarks.warnings))
    return replace(result, seconds=seconds, remarks=remarks)


def _project_parts(
    pieces: Pieces, candidates: list[Piece], eliminated: Circuit, settings: Settings, progress: Progress
) -> dict[int, Outcome]:
    """Project the `candidates` part by part, and return by part label the outcomes that are smaller than elimination's.

    `eliminated` is the whole circuit after elimination. The parts with most to gain go first, until those that gained
    nothing have used up the allowance of work. If projection is demanded, every part is returned whatever its size; but
    if one fails, only that one is.
    """
    demanded = demands_projection(settings)
    allowance = WorkAllowance() if demanded else WorkAllowance.after_eliminating(pieces.circuit.cards)
    cards_to_beat = cards_by_part(eliminated, pieces.part)
    groups = _grouped_by_part(candidates)
    projected = {}
    for done, group in enumerate(groups):
        if allowance.used_up:
            break
        progress("project", Fraction(f"part {done + 1:,} of {len(groups):,}", done / len(groups)))
        part = group[0].part
        alone, chosen, old_numbers = pieces.of_part(group)
        outcome, allowance_if_lost = _PartProjector(alone, progress).project(chosen, settings, allowance)
        if demanded and outcome.failure:
            return {part: outcome}
        if demanded or _has_smaller_model(outcome, cards_to_beat[part]):
            projected[part] = mixed.renumbered_outcome(outcome, old_numbers, pieces.circuit.nodes)
        else:
            allowance = allowance_if_lost
    return projected


@dataclass(frozen=True)
class _PartProjector:
    """Replaces pieces of one part, which is the whole circuit of `pieces`, by projected models.

    A piece is what stays connected when the part is cut at its terminals. An `allowance` limits the computing that is
    wasted on models which are not used. A method that returns one has not changed the one it was given.
    """

    pieces: Pieces
    progress: Progress

    def project(
        self, chosen: list[Piece], settings: Settings, allowance: WorkAllowance
    ) -> tuple[Outcome, WorkAllowance]:
        """Project the chosen pieces where that saves cards, and reduce the part's other cards by elimination.

        Returns the part's outcome, and the allowance that is left should the caller discard that outcome. The part
        comes back unchanged if no piece is affordable or worth replacing.

        The errors of pieces that share terminals can add, so the part is verified as a whole. If that fails, the pieces
        that saved cards are projected again, to a tighter tolerance. If that fails too, the outcome has a `failure`.
        """
        circuit = self.pieces.circuit
        if chosen[0].whole:
            if not self._can_afford(chosen[0], allowance):
                return unchanged(circuit), allowance
            return self._project_piece(chosen[0], settings), allowance.charged(self._work(chosen[0]))
        budget = ErrorBudget.of(settings)
        for tol in budget.piece_tolerances:
            tighter = replace(settings, tol=tol)
            chosen, models, allowance = self._project_each(chosen, tighter, allowance)
            if not models:
                return unchanged(circuit), allowance
            if models[-1].failure:
                return models[-1], allowance
            together = side_by_side([*models, unchanged(self._unprojected_cards(chosen, tighter))])
            outcome = mixed.verified(together, circuit, self.pieces.ports, budget)
            if not outcome.failure:
                break
        return outcome, allowance.charged(sum(map(self._work, chosen)))

    def _project_each(
        self, chosen: list[Piece], settings: Settings, allowance: WorkAllowance
    ) -> tuple[list[Piece], list[Outcome], WorkAllowance]:
        """Project each chosen piece that the allowance covers, the most promising first.

        Returns the pieces whose models save cards, their outcomes in the same order, and the allowance less the work
        spent on the pieces that saved none. If projection is demanded, every piece is returned, up to and including the
        first that fails.
        """
        kept = []
        models = []
        for piece in sorted(chosen, key=_best_possible_gain, reverse=True):
            if not self._can_afford(piece, allowance):
                continue
            outcome = self._project_piece(piece, settings)
            if demands_projection(settings) or _has_smaller_model(outcome, piece.cards):
                kept.append(piece)
                models.append(outcome)
            else:
                allowance = allowance.charged(self._work(piece))
            if outcome.failure:
                break
        return kept, models, allowance

    def _project_piece(self, piece: Piece, settings: Settings) -> Outcome:
        """Project one piece, and return an outcome that holds the model as a submodel, on the part's node numbers.

        If no model saves cards, and projection was not demanded, the outcome holds the piece's original cards.
        """
        network, old_numbers = self.pieces.network(piece)
        outcome = reduce_by_projection(network, replace(settings, form="z"), self.progress)
        outcome = mixed.as_submodel(outcome, len(old_numbers))
        return mixed.renumbered_outcome(outcome, old_numbers, self.pieces.circuit.nodes)

    def _unprojected_cards(self, projected: list[Piece], settings: Settings) -> Circuit:
        """Return the cards outside the projected pieces, reduced by elimination unless projection is demanded."""
        pieces = self.pieces
        rest = pieces.without(projected)
        if demands_projection(settings):
            return rest
        outcome = reduce_by_elimination(rest, pieces.ports, settings, self.progress, pieces.keep, optional=True)
        return outcome.circuit or rest

    def _can_afford(self, piece: Piece, allowance: WorkAllowance) -> bool:
        """Tell whether the allowance covers the estimated work of projecting the piece.

        A piece that a model might shrink more than CLEAR_WIN times needs only an allowance that is not yet negative.
        """
        could_win_clearly = _best_possible_gain(piece) > CLEAR_WIN
        return allowance.covers(0 if could_win_clearly else self._work(piece))

    def _work(self, piece: Piece) -> float:
        """Estimate the cost of projecting the piece, in units of eliminating one card."""
        return projection_work(self.pieces.original_cards(piece), len(piece.ports))


def _has_smaller_model(outcome: Outcome, cards_to_beat: int) -> bool:
    """Tell whether the outcome holds a projected model, meets the tolerance, and has fewer than so many cards."""
    return bool(outcome.submodels) and not outcome.failure and (outcome.cards_after or 0) < cards_to_beat


def _grouped_by_part(pieces: list[Piece]) -> list[list[Piece]]:
    """Return a list of pieces for each part. The part whose best piece could gain most comes first."""
    by_part = defaultdict(list)
    for piece in pieces:
        by_part[piece.part].append(piece)
    return sorted(by_part.values(), key=lambda group: -max(map(_best_possible_gain, group)))


def _worth_projecting(demanded: bool, ports: NDArray, cards: NDArray) -> NDArray:
    """Return a mask of the pieces that a projected model could make smaller.

    `ports` and `cards` hold each piece's number of ports and of cards. If projection is `demanded`, all are marked, and
    one with more than MAX_PORTS ports raises InputError.
    """
    if not demanded:
        return (ports <= MAX_PORTS) & (cards > _fewest_model_cards(ports))
    most_ports = ports[cards > 0].max(initial=0)
    if most_ports > MAX_PORTS:
        raise InputError(
            f"a part has {most_ports:,} terminals, and projection takes at most {MAX_PORTS}; "
            "use --method auto or eliminate, without --order"
        )
    return np.ones(len(ports), bool)


def _best_possible_gain(piece: Piece) -> float:
    """Return the piece's cards divided by those of the smallest useful model with as many ports."""
    return piece.cards / int(_fewest_model_cards(len(piece.ports)))


def _fewest_model_cards(ports: NDArray | int) -> NDArray | int:
    """Estimate the cards of the smallest projected model that has so many ports and any states at all."""
    return 2 * ports * ports + 8 * ports + 20
