"""Every choice of method. The other modules of `reduce` carry out what is chosen here.

`select_method` reads what the settings demand. Where they leave it open, the result with fewest cards is kept:
`reduce_network` weighs projection against elimination, `reduce_parasitics` does so piece by piece, and
`select_projection` weighs the band method against RPRBT. A method that is unlikely to win is not run.
"""

import time
from collections import defaultdict
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Circuit, Network
from rprbt_cli.circuit.parts import cards_by_part
from rprbt_cli.errors import InputError
from rprbt_cli.model.modal import ModalModel
from rprbt_cli.reduce import mixed
from rprbt_cli.reduce.allowance import Allowance
from rprbt_cli.reduce.elimination.driver import eliminate
from rprbt_cli.reduce.outcome import Outcome, Projection, side_by_side, unchanged
from rprbt_cli.reduce.pieces import Piece, Pieces, as_submodel, placed
from rprbt_cli.reduce.projection.driver import Projector, project
from rprbt_cli.reduce.projection.order import best_of, meets, resolution
from rprbt_cli.support.settings import Fraction, Progress, Settings, silent
from rprbt_cli.support.wording import count
from rprbt_cli.verify.budget import ErrorBudget, worst_only
from rprbt_cli.verify.least import CardLimit
from rprbt_cli.verify.peaks import SHARP
from rprbt_cli.verify.verifier import Verification

FEW_PORTS = 16  # a model's cards grow as the square of its ports; up to here projection always goes first
MAX_PORTS = 256  # of a piece that is projected; its model would have over 100,000 cards
CARDS_PER_PORT_PAIR = 20  # above this, projection is the likely winner and goes first
SMALL = 2000  # cards; so few are eliminated in no time
CLEAR_WIN = 4  # a model that saves this factor is not challenged; with many ports it must save its square
MAX_UNASKED = 2_000_000  # cards; beyond, elimination takes long and runs only if there is no other way
LARGE_ORDER, RESONANT_SHARE = 100, 0.8  # from this order RADI's steps are dear; it could save only the other fifth
SWEEP_CARDS = 200  # unless elimination is asked for, fewer cards with inductors are not worth a sweep by poles
FINER = 10  # a fixed order is cut from a projection this many times more accurate than the band model of that order


def select_method(settings: Settings) -> Literal["eliminate", "project", "smallest"]:
    """Return what the settings demand. Only elimination gives plain cards, and only projection has an order."""
    if settings.method == "eliminate" or settings.style == "rlc":
        return "eliminate"
    if settings.method != "auto" or settings.order is not None or settings.style == "sources":
        return "project"
    return "smallest"


def reduce_network(
    network: Network, settings: Settings, progress: Progress = silent, *, physical: bool = False
) -> Outcome:
    """Reduce a linear network at its ports, to a `model` or to a `circuit` of plain cards.

    `physical` rules out projection, unless the settings demand it.
    """
    circuit, ports, method = network.circuit, network.ports, select_method(settings)
    pins, m = np.array([node for _, node in network.pins], int), len(ports)
    if method == "eliminate":
        return eliminate(circuit, ports, settings, progress, pins)
    if method == "smallest" and physical:
        return eliminate(circuit, ports, settings, progress, pins, SWEEP_CARDS)
    many_ports = m > FEW_PORTS and (m > MAX_PORTS or circuit.cards <= CARDS_PER_PORT_PAIR * m**2)
    if method == "smallest" and many_ports and settings.form == "z":
        return mixed.at_ports(_by_pieces(circuit, ports, settings, progress, pins), ports, pins)
    projected = reduce_by_projection(network, settings, progress)
    if method == "project" or not _elimination_might_win(network, projected):
        return projected
    if projected.model and m <= FEW_PORTS:
        other = eliminate(circuit, ports, settings, progress, pins, SWEEP_CARDS, cards_to_beat=projected.cards_after)
    else:
        other = mixed.at_ports(_by_pieces(circuit, ports, settings, progress, pins, whole_was_tried=True), ports, pins)
    return _fewer_cards(projected, other)


def reduce_parasitics(
    circuit: Circuit,
    ports: NDArray,
    settings: Settings,
    progress: Progress = silent,
    *,
    keep: NDArray | None = None,
    for_timing: bool = False,
    physical: bool = False,
) -> Outcome:
    """Reduce a circuit in place, to a `circuit` of plain cards and projected `submodels`, on its own node numbers.

    The nodes of the ports and those in `keep` stay. `for_timing` gives what SPEF can hold, with exact Elmore delays.
    `physical` rules out projection, unless the settings demand it.
    """
    method = select_method(settings)
    if for_timing and method == "project":
        raise InputError("SPEF holds only R, L and C, so not a projected model; use --method eliminate or write SPICE")
    if for_timing or method == "eliminate" or method == "smallest" and physical:
        sweep_cards = 0 if method == "eliminate" else SWEEP_CARDS
        return eliminate(circuit, ports, settings, progress, keep, sweep_cards, for_timing=for_timing)
    return _by_pieces(circuit, ports, settings, progress, keep)


def reduce_by_projection(network: Network, settings: Settings, progress: Progress = silent) -> Outcome:
    """Project the whole network. Unless projection was demanded, a model that saves no card gives way to it."""
    must_save = select_method(settings) != "project"
    most = CardLimit(network.circuit.cards, settings.tol) if must_save and settings.tol else None
    outcome = project(network, settings, select_projection, progress, most)
    saves_cards = outcome.cards_after is not None and outcome.cards_after < outcome.cards_before
    if saves_cards or not must_save:
        return outcome
    needs = count(outcome.cards_after or 0, "card") + ("" if outcome.model else " or more")
    why = "no model was verified" if outcome.failure else f"a model needs {needs}"
    return replace(
        unchanged(network.circuit, f"{why}, so the original network is written"),
        index=outcome.index,
        unknowns=outcome.unknowns,
        seconds=outcome.seconds,
        warnings=(outcome.failure,) if outcome.failure else (),
    )


def select_projection(projector: Projector) -> Projection:
    """Run the method that was asked for, or else the band method and then RPRBT, which must do better."""
    settings = projector.settings
    if settings.as_in_paper:
        return projector.rprbt(_path(projector), None, settings.order)
    if settings.method == "band":
        return projector.band(settings.tol, settings.order)
    if settings.tol is None:
        band = projector.band(None, settings.order)
        rprbt = _rprbt_of_order(projector, band)
    else:
        band = projector.band(settings.tol, None)
        if settings.method == "auto" and (reason := _why_not_rprbt(projector, band)):
            return _within_cap(projector, replace(band, reason=reason))
        rprbt = _rprbt_within_tolerance(projector, band)
    return (
        rprbt if settings.method == "rprbt" else _better_projection(_within_cap(projector, band), rprbt, settings.tol)
    )


def _path(projector: Projector) -> str:
    """Return the path that was asked for, or else the ARE for index 1 and the GARE for index 2."""
    if projector.settings.path != "auto":
        return projector.settings.path
    return "are" if projector.verifier.original.structure.index == 1 else "gare"


def _why_not_rprbt(projector: Projector, band: Projection) -> str | None:
    """Return the reason, if there is one, why RPRBT cannot usefully better the band method's model."""
    if not band.verification or not meets(band.verification, projector.settings.tol):
        return "round-off defeats the band method, and would defeat RPRBT too"
    if band.verification.model.order == 0:
        return "the band needs no states"
    if select_method(projector.settings) == "smallest" and projector.is_far_too_large(band):
        return "no model is likely to save cards"
    if _all_resonances(band.verification.model, projector):
        return "its states are the band's sharp resonances, which RPRBT would need too"
    return None


def _within_cap(projector: Projector, band: Projection) -> Projection:
    """Return the band method's result or, if that has more states than `--order` allows, its best attempt."""
    cap = projector.settings.order
    if cap is None or not band.verification or band.verification.model.order <= cap:
        return band
    return replace(projector.band(projector.settings.tol, cap), reason=band.reason)


def _rprbt_within_tolerance(projector: Projector, band: Projection) -> Projection:
    """Balance the whole network or, where that takes more states, the band method's model.

    The surrogate shows at little cost what the whole network needs. It needs more where it has poles outside the band,
    which balancing values like any other, and which the band method's model no longer has.
    """
    settings = projector.settings
    path = _path(projector)
    surrogate = projector.verifier.surrogate
    if not band.verification or not meets(band.verification, settings.tol):
        return projector.rprbt(path, None, settings.order)
    band_model = band.verification.model
    cap = min(band_model.order, settings.order or band_model.order)
    whole = projector.rprbt(path, surrogate.modal, cap, rival=True)
    if not whole.verification or not meets(whole.verification, settings.tol):
        truncated = projector.rprbt(path, band_model, min(cap, max(band_model.order - 1, 0)))
        if meets(truncated.verification, settings.tol) or cap < band_model.order:
            return truncated
        return _with_no_state_cut(truncated, band)
    order = whole.verification.model.order
    if order and (surrogate.modal.all_poles().imag > surrogate.original.band[1]).any():  # resonances above the band
        truncated = projector.rprbt(path, band_model, order - resolution(order))
        if meets(truncated.verification, settings.tol):
            return truncated
    if _balances_circuit(projector):
        circuit = projector.rprbt(path, None, order, rival=True)
        if meets(circuit.verification, settings.tol):
            return circuit
    return whole


def _rprbt_of_order(projector: Projector, band: Projection) -> Projection:
    """Balance the whole network if that is as accurate at this order as the band method, and else a band model."""
    order = projector.settings.order
    path = _path(projector)
    if not band.verification or not band.verification.sound:
        return projector.rprbt(path, None, order)
    whole = projector.rprbt(path, projector.verifier.surrogate.modal, order)
    if _is_as_good(whole.verification, band.verification):
        if not _balances_circuit(projector):
            return whole
        circuit = projector.rprbt(path, None, order)
        return circuit if _is_as_good(circuit.verification, band.verification) else whole
    finer = projector.band(band.verification.error / FINER, None).verification
    if finer and finer.sound:
        truncated = projector.rprbt(path, finer.model, order)
        if _is_as_good(truncated.verification, band.verification):
            return truncated
    return _with_no_state_cut(projector.rprbt(path, band.verification.model, 0), band)


def _with_no_state_cut(balanced: Projection, band: Projection) -> Projection:
    """Return the band method's model as it is, since balancing alone changes no response."""
    if balanced.broke_down:
        return replace(band, stopped=balanced.stopped)
    return replace(balanced, verification=band.verification, stopped=None)


def _balances_circuit(projector: Projector) -> bool:
    """Say whether the circuit itself is balanced, once its surrogate has done well.

    That takes full solves, so it is done only when RPRBT was asked for. A large circuit with poles outside the band
    has more of them than its surrogate, and they would take states.
    """
    surrogate = projector.verifier.surrogate
    low, high = surrogate.original.band
    radii = abs(surrogate.modal.all_poles())
    all_in_band = bool(((low <= radii) & (radii <= high)).all())
    return projector.settings.method == "rprbt" and (surrogate.cheap or all_in_band)


def _is_as_good(found: Verification | None, band: Verification) -> bool:
    """Say whether a model of fixed order is sound, and either exact or as accurate as the band method's."""
    return found is not None and found.sound and (found.is_exact or found.error <= band.error)


def _all_resonances(model: ModalModel, projector: Projector) -> bool:
    """Tell whether a large model is little but the sharp resonances in the band, on which RADI stalls."""
    poles, top = model.poles, projector.verifier.original.band[1]
    sharp = np.count_nonzero((poles.imag < top) & (abs(poles.real) < SHARP * poles.imag))
    return model.order > LARGE_ORDER and 2 * int(sharp) > RESONANT_SHARE * model.order


def _better_projection(band: Projection, rprbt: Projection, tol: float | None) -> Projection:
    """With a tolerance the lower order wins. Without, that nearest the order asked for, and then the lower error."""
    ours, theirs = rprbt.verification, band.verification
    if not theirs or not meets(theirs, tol):
        if meets(ours, tol) or best_of([theirs, ours]) is not theirs:
            return replace(rprbt, reason="the band method found no model")
    elif ours and meets(ours, tol) and ours is not theirs:
        if tol is not None and ours.model.order == theirs.model.order:
            return replace(band, reason="RPRBT offers no smaller model")
        if tol is not None:
            return replace(rprbt, reason=f"smaller than the band method's order {theirs.model.order}")
        if (-ours.model.order, ours.error) < (-theirs.model.order, theirs.error):
            return replace(rprbt, reason=f"the band method's error is {theirs.error:.1e}")
        return replace(band, reason=f"RPRBT's error is {ours.error:.1e} with order {ours.model.order}")
    return replace(band, reason="RPRBT offers no smaller model" + (f": {rprbt.stopped}" if rprbt.stopped else ""))


def _elimination_might_win(network: Network, projected: Outcome) -> bool:
    """Tell whether elimination, which keeps every inductor and coupling, might end with fewer cards."""
    circuit, cards = network.circuit, projected.cards_after or 0
    if projected.model and len(circuit.inductors) + len(circuit.couplings) >= cards:
        return False
    factor = CLEAR_WIN if len(network.ports) <= FEW_PORTS else CLEAR_WIN**2
    return circuit.cards <= max(SMALL, min(factor * cards, MAX_UNASKED))


def _fewer_cards(projected: Outcome, other: Outcome) -> Outcome:
    """Keep the smaller of two results that meet the tolerance, with the facts and times of both."""
    stages, cards = projected.seconds | other.seconds, projected.cards_after or 0
    seconds = {stage: projected.seconds.get(stage, 0) + other.seconds.get(stage, 0) for stage in stages}
    if cards <= (other.cards_after or 0):
        return replace(projected, seconds=seconds)
    why = f"a projected model needs {count(cards, 'card')}" if projected.model else "projecting the whole saves no card"
    reason = f"{other.reason}; {why}"
    return replace(other, reason=reason, index=projected.index, unknowns=projected.unknowns, seconds=seconds)


def _by_pieces(
    circuit: Circuit,
    ports: NDArray,
    settings: Settings,
    progress: Progress,
    keep: NDArray | None,
    whole_was_tried: bool = False,
) -> Outcome:
    """Eliminate, then try projection on the pieces where many cards remain beside few ports.

    If the settings demand projection, every piece is projected, whatever it costs.
    """
    demanded, base = select_method(settings) == "project", unchanged(circuit, "there is nothing to project")
    if not demanded:
        base = eliminate(circuit, ports, settings, progress, keep, SWEEP_CARDS)
    if not len(ports):
        return base
    assert base.circuit is not None
    started, pieces = time.perf_counter(), Pieces(circuit, ports, keep)
    candidates: dict[int, list[Piece]] = defaultdict(list)
    for piece in pieces.with_cards(base.circuit, partial(_worth_projecting, demanded)):
        if not (whole_was_tried and len(piece.ports) == len(ports)):
            candidates[piece.part].append(piece)
    cards_to_beat, projected = cards_by_part(base.circuit, pieces.part), {}
    allowance = Allowance(np.inf) if demanded else Allowance.after_eliminating(circuit.cards)
    for done, chosen in enumerate(sorted(candidates.values(), key=lambda each: -max(map(_promise, each)))):
        if not allowance.left > 0:
            break
        progress("project", Fraction(f"part {done + 1:,} of {len(candidates):,}", done / len(candidates)))
        part, (alone, chosen, old) = chosen[0].part, pieces.of_part(chosen)
        before = allowance.left
        outcome = _project_part(alone, chosen, settings, progress, allowance)
        if demanded and outcome.failure:
            return replace(outcome, cards_before=circuit.cards, cards_after=None, circuit=circuit, submodels=())
        if demanded or (outcome.submodels and not outcome.failure and outcome.cards_after < cards_to_beat[part]):
            projected[part], allowance.left = placed(outcome, old, circuit.nodes), before
    seconds = base.seconds | ({"project": time.perf_counter() - started} if candidates else {})
    result = mixed.substituted(base, pieces, dict(sorted(projected.items()))) if projected else base
    return replace(result, seconds=seconds, warnings=worst_only(result.warnings))


def _least_model_cards(ports: NDArray | int) -> NDArray | int:
    """Return about the fewest cards of a model that has any dynamics."""
    return 2 * ports * ports + 8 * ports + 20


def _worth_projecting(demanded: bool, ports: NDArray, cards: NDArray) -> NDArray:
    if demanded and (most := ports[cards > 0].max(initial=0)) > MAX_PORTS:
        raise InputError(
            f"a part has {most:,} terminals, and projection takes at most {MAX_PORTS}; "
            "use --method auto or eliminate, without --order"
        )
    return demanded | ((ports <= MAX_PORTS) & (cards > _least_model_cards(ports)))


def _promise(piece: Piece) -> float:
    """Return the largest factor by which a model could lower the piece's cards."""
    return piece.cards / int(_least_model_cards(len(piece.ports)))


def _project_part(
    pieces: Pieces, chosen: list[Piece], settings: Settings, progress: Progress, allowance: Allowance
) -> Outcome:
    """Project the chosen pieces of a circuit of one part, and eliminate in the rest.

    Shared terminals need a joint check. If that fails, the pieces that paid are projected again, more tightly.
    """
    if chosen[0].whole:
        return _project_piece(pieces, chosen[0], settings, progress, allowance)
    demanded, budget = select_method(settings) == "project", ErrorBudget.of(settings)
    for tighter in (replace(settings, tol=tol) for tol in budget.piece_tolerances):
        models = _paying(pieces, chosen, tighter, progress, allowance)
        if failed := next((model for _, model in models if model.failure), None):
            return failed
        if not (chosen := [piece for piece, _ in models]):
            return unchanged(pieces.circuit)
        rest = pieces.without(chosen)
        if not demanded:
            rest = eliminate(rest, pieces.ports, tighter, progress, pieces.keep, SWEEP_CARDS).circuit or rest
        together = side_by_side([*(model for _, model in models), unchanged(rest)])
        outcome = mixed.verified(together, pieces.circuit, pieces.ports, budget)
        if not outcome.failure:
            break
    for piece in chosen:
        allowance.spend_on_projection(pieces.original_cards(piece), len(piece.ports), on_credit=True)
    return outcome


def _paying(
    pieces: Pieces, chosen: list[Piece], settings: Settings, progress: Progress, allowance: Allowance
) -> list[tuple[Piece, Outcome]]:
    """Return the pieces whose models save cards, free of charge. On demand, return all up to the first failure."""
    demanded, models = select_method(settings) == "project", []
    for piece in sorted(chosen, key=_promise, reverse=True):
        before = allowance.left
        outcome = _project_piece(pieces, piece, settings, progress, allowance)
        if demanded or outcome.submodels and len(outcome.submodels[0].cards) < piece.cards:
            models.append((piece, outcome))
            allowance.left = before
        if outcome.failure:
            break
    return models


def _project_piece(
    pieces: Pieces, piece: Piece, settings: Settings, progress: Progress, allowance: Allowance
) -> Outcome:
    """Project a piece if the allowance covers that, or if any is left and a clear win is possible."""
    if not allowance.spend_on_projection(pieces.original_cards(piece), len(piece.ports), _promise(piece) > CLEAR_WIN):
        return unchanged(pieces.circuit)
    network, old = pieces.network(piece)
    outcome = reduce_by_projection(network, replace(settings, form="z"), progress)
    return placed(as_submodel(outcome, len(old)), old, pieces.circuit.nodes)
