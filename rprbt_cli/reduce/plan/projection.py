"""Choose between the band method and RPRBT, and the system that RPRBT balances."""

from dataclasses import replace

import numpy as np

from rprbt_cli.circuit.elements import Network
from rprbt_cli.model.modal import ModalModel
from rprbt_cli.reduce.outcome import Outcome, unchanged
from rprbt_cli.reduce.plan.methods import demands_projection, select_method
from rprbt_cli.reduce.projection.driver import Projector, project
from rprbt_cli.reduce.projection.order import best_of, meets, order_resolution
from rprbt_cli.reduce.projection.result import Projection
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import Progress, Settings, silent
from rprbt_cli.support.wording import count
from rprbt_cli.verify.order_bound import CardLimit
from rprbt_cli.verify.peaks import SHARP
from rprbt_cli.verify.verifier import Verification

MAX_RPRBT_GAIN = 1.5  # the band method's cards over RPRBT's, which seldom saves more than a third of them
LARGE_ORDER = 100  # from this order RADI's steps are dear
RESONANT_SHARE = 0.8  # of the states; if so many are sharp resonances, RPRBT could save only the other fifth
FINER = 10  # a fixed order is cut from a projection this many times more accurate than the band model of that order


def reduce_by_projection(network: Network, settings: Settings, progress: Progress = silent) -> Outcome:
    """Return a projected model of the whole network or, if that saves no card and was not demanded, the original."""
    if demands_projection(settings):
        return project(network, settings, select_projection, progress)
    card_limit = CardLimit(network.circuit.cards, settings.tol) if settings.tol else None
    outcome = project(network, settings, select_projection, progress, card_limit)
    if outcome.cards_after is not None and outcome.cards_saved > 0:
        return outcome
    original = unchanged(network.circuit, f"{_why_no_model(outcome)}, so the original network is written")
    original = replace(original, equations=outcome.equations, seconds=outcome.seconds)
    if outcome.failure:
        return original.with_remarks(warnings=[Notice(outcome.failure)])
    return original


def _why_no_model(outcome: Outcome) -> str:
    """Say in words why a projection's outcome is no better than the original."""
    if outcome.failure:
        return "no model was verified"
    needs = f"a model needs {count(outcome.cards_after or 0, 'card')}"
    return needs if outcome.model else f"{needs} or more"


def select_projection(projector: Projector) -> Projection:
    """Run the band method, RPRBT or both, as the settings ask, and return the result to keep.

    If the settings leave the choice, the band method runs first. RPRBT follows unless it is unlikely to help, and wins
    only with fewer states within the tolerance or, at a fixed order, with a better model.
    """
    settings = projector.settings
    if settings.as_in_paper:
        return projector.rprbt(_riccati_path(projector), None, settings.order)
    if settings.method == "band":
        return projector.band(settings.tol, settings.order)
    if settings.tol is None:
        band = projector.band(None, settings.order)
        rprbt = _rprbt_of_order(projector, band)
    else:
        band = projector.band(settings.tol, None)
        reason = _why_not_rprbt(projector, band) if settings.method == "auto" else None
        if reason:
            return _band_within_order(projector, replace(band, reason=reason))
        rprbt = _rprbt_within_tolerance(projector, band)
    if settings.method == "rprbt":
        return rprbt
    return _better_projection(_band_within_order(projector, band), rprbt, settings.tol)


def _riccati_path(projector: Projector) -> str:
    """Return which Riccati equation RPRBT solves: "are", the algebraic one, or "gare", the generalised one.

    Unless the settings say which, it is "are" if the circuit's equations have the differentiation index 1.
    """
    if projector.settings.path != "auto":
        return projector.settings.path
    return "are" if projector.verifier.original.structure.index == 1 else "gare"


def _why_not_rprbt(projector: Projector, band: Projection) -> str | None:
    """Return in words why RPRBT is not worth running after the band method gave `band`, or None if it is."""
    if not band.verification or not meets(band.verification, projector.settings.tol):
        return "round-off defeats the band method, and would defeat RPRBT too"
    if band.verification.model.order == 0:
        return "the band needs no states"
    must_save_cards = select_method(projector.settings) == "smallest"
    if must_save_cards and projector.model_cards(band.verification) > MAX_RPRBT_GAIN * projector.circuit_cards:
        return "no model is likely to save cards"
    if _is_mostly_resonances(band.verification.model, projector):
        return "its states are the band's sharp resonances, which RPRBT would need too"
    return None


def _band_within_order(projector: Projector, band: Projection) -> Projection:
    """Return the band method's result `band` if it has no more states than `--order` allows.

    If it has more, the band method is run again with that limit, and the model returned may miss the tolerance.
    """
    cap = projector.settings.order
    if cap is None or not band.verification or band.verification.model.order <= cap:
        return band
    return replace(projector.band(projector.settings.tol, cap), reason=band.reason)


def _rprbt_within_tolerance(projector: Projector, band: Projection) -> Projection:
    """Run RPRBT for its smallest model within the tolerance, and choose the system to which it is applied.

    `band` is the band method's result. If that failed, the circuit itself is balanced. Otherwise the surrogate, a small
    and very accurate model of the circuit, is balanced first, and may keep no more states than `band` has.

    If that misses the tolerance, or the surrogate has resonances above the band, the band method's model is balanced
    too: balancing values poles outside the band like any other, and that model no longer has them. If the surrogate did
    well and RPRBT was asked for, the circuit itself may be balanced in its place. The result may be a failed attempt.
    """
    settings = projector.settings
    path = _riccati_path(projector)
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
        return _band_model_as_balanced(truncated, band)
    order = whole.verification.model.order
    if order and (surrogate.modal.all_poles().imag > surrogate.original.band[1]).any():  # resonances above the band
        truncated = projector.rprbt(path, band_model, order - order_resolution(order))
        if meets(truncated.verification, settings.tol):
            return truncated
    if _should_balance_circuit(projector):
        circuit = projector.rprbt(path, None, order, rival=True)
        if meets(circuit.verification, settings.tol):
            return circuit
    return whole


def _rprbt_of_order(projector: Projector, band: Projection) -> Projection:
    """Run RPRBT for a model of the fixed `--order`, and choose the system to which it is applied.

    The model should be as accurate as `band`, the band method's result at that order. The first choice is the whole
    network: its surrogate or, where that is worthwhile, the circuit itself. The second is a more accurate model from
    the band method. If neither will do, the model of `band` is returned with RPRBT's figures. If `band` has no sound
    model, the circuit is balanced and no comparison is made.
    """
    order = projector.settings.order
    path = _riccati_path(projector)
    if not band.verification or not band.verification.sound:
        return projector.rprbt(path, None, order)
    whole = projector.rprbt(path, projector.verifier.surrogate.modal, order)
    if _is_as_good(whole.verification, band.verification):
        if not _should_balance_circuit(projector):
            return whole
        circuit = projector.rprbt(path, None, order)
        return circuit if _is_as_good(circuit.verification, band.verification) else whole
    finer = projector.band(band.verification.error / FINER, None).verification
    if finer and finer.sound:
        truncated = projector.rprbt(path, finer.model, order)
        if _is_as_good(truncated.verification, band.verification):
            return truncated
    return _band_model_as_balanced(projector.rprbt(path, band.verification.model, 0), band)


def _band_model_as_balanced(balanced: Projection, band: Projection) -> Projection:
    """Return the model of `band` labelled as RPRBT's result, with the Hankel values and solver figures of `balanced`.

    This is for when RPRBT, applied to the band method's model, could cut no state: balancing alone changes no response.
    If the Riccati solver broke down, `band` is returned under its own method, with the cause noted.
    """
    if balanced.broke_down:
        return replace(band, stopped=balanced.stopped)
    return replace(balanced, verification=band.verification, stopped=None)


def _should_balance_circuit(projector: Projector) -> bool:
    """Tell whether to run RPRBT on the full circuit, after it has given a good model from the smaller surrogate.

    That takes full solves, so it is done only when RPRBT was asked for, and the circuit is cheap to solve or all the
    surrogate's poles are in the band. A large circuit with poles outside the band has more of them than its surrogate,
    and they would take states.
    """
    surrogate = projector.verifier.surrogate
    low, high = surrogate.original.band
    radii = abs(surrogate.modal.all_poles())
    all_in_band = bool(((low <= radii) & (radii <= high)).all())
    return projector.settings.method == "rprbt" and (surrogate.cheap or all_in_band)


def _is_as_good(found: Verification | None, band: Verification) -> bool:
    """Tell whether the model `found` exists, is sound, and is exact or has no more error than the model `band`.

    Sound means passive, reciprocal and, if that was asked for, exact at DC.
    """
    return found is not None and found.sound and (found.is_exact or found.error <= band.error)


def _is_mostly_resonances(model: ModalModel, projector: Projector) -> bool:
    """Tell whether the model has over LARGE_ORDER states, most of which belong to sharp resonances in the band.

    RPRBT would need those states too, and its Riccati solver stalls on them.
    """
    poles = model.poles
    top = projector.verifier.original.band[1]
    sharp = np.count_nonzero((poles.imag < top) & (abs(poles.real) < SHARP * poles.imag))
    return model.order > LARGE_ORDER and 2 * int(sharp) > RESONANT_SHARE * model.order


def _better_projection(band: Projection, rprbt: Projection, tol: float | None) -> Projection:
    """Return the better of the band method's and RPRBT's results, with its `reason` set to say why.

    A model that passes verification beats one that does not. With a tolerance, RPRBT was limited to the band
    method's order, and wins unless the orders are equal. Without, the order nearest that asked for wins, and then the
    lower error.
    """
    by_band = band.verification
    by_rprbt = rprbt.verification
    if not by_band or not meets(by_band, tol):
        if meets(by_rprbt, tol) or best_of([by_band, by_rprbt]) is not by_band:
            return replace(rprbt, reason="the band method found no model")
    elif by_rprbt and meets(by_rprbt, tol) and by_rprbt is not by_band:
        if tol is not None and by_rprbt.model.order == by_band.model.order:
            return replace(band, reason="RPRBT offers no smaller model")
        if tol is not None:
            return replace(rprbt, reason=f"smaller than the band method's order {by_band.model.order}")
        if (-by_rprbt.model.order, by_rprbt.error) < (-by_band.model.order, by_band.error):
            return replace(rprbt, reason=f"the band method's error is {by_band.error:.1e}")
        return replace(band, reason=f"RPRBT's error is {by_rprbt.error:.1e} with order {by_rprbt.model.order}")
    cause = f": {rprbt.stopped}" if rprbt.stopped else ""
    return replace(band, reason=f"RPRBT offers no smaller model{cause}")
