"""Put the result of a reduction into words and figures."""

from dataclasses import replace

import numpy as np

from rprbt_cli.mna.dynamics import LaurentTerms
from rprbt_cli.mna.scattering import PortMap
from rprbt_cli.mna.terminals import IndependentPorts
from rprbt_cli.model.modal import ModalModel
from rprbt_cli.model.portmodel import PortModel
from rprbt_cli.reduce.outcome import Outcome, Projection, RiccatiSummary
from rprbt_cli.reduce.projection.order import meets
from rprbt_cli.support.settings import Settings
from rprbt_cli.support.wording import hertz
from rprbt_cli.verify.below_band import error_below
from rprbt_cli.verify.budget import FIXED_ORDER, SURROGATE_SHARE, USELESS, ErrorBudget
from rprbt_cli.verify.verifier import Verification, Verifier


def described(outcome: Outcome, best: Projection, verifier: Verifier, settings: Settings) -> Outcome:
    """Fill in the winner's figures, and its model or the reason why it is not good enough."""
    found, riccati, original = best.verification, best.riccati, verifier.original
    outcome = replace(outcome, method=best.method, reason=best.reason, path=best.path)
    outcome = replace(outcome, hankel_values=best.hankel_values, riccati=riccati, balanced=best.balanced)
    if found:
        outcome = replace(
            outcome,
            order=int(found.model.order),
            error=found.error,
            error_frequency=found.omega / (2 * np.pi),
            dc_error=found.dc_error,
            passive=found.passive,
            reciprocal=found.reciprocal,
            verification=f"{len(original.samples)} full solves, and {len(found.grid)} frequencies of a "
            f"{verifier.surrogate.model.order}-state reference model, true to {verifier.surrogate.error:.0e}",
        )
    if not found or not meets(found, settings.tol):
        return replace(outcome, failure=_failure(best, verifier, settings))
    model, curves = PortModel(found.model, verifier.ports, original.band), verifier.curves(found)
    notes = _fixed_order_warnings(found, riccati, settings) if settings.tol is None else []
    if settings.method == "rprbt" and best.method == "band":
        notes.append(f"round-off defeats RPRBT on this circuit ({best.stopped}), so the band method's model is written")
    if not settings.from_dc and found.error <= USELESS:
        budget = ErrorBudget.of(settings)
        error, omega = error_below(original, found.model, budget)
        notes += budget.below_band_warnings(error, omega / (2 * np.pi)) if error > found.error else ()
    return replace(
        outcome, model=model, cards_after=len(model.subcircuit().cards), curves=curves, warnings=tuple(notes)
    )


def _fixed_order_warnings(found: Verification, riccati: RiccatiSummary | None, settings: Settings) -> list[str]:
    """Say what is amiss with a model that no tolerance vouches for. One that is exact with fewer states is not."""
    notes = []
    order = found.model.order
    if settings.order is not None and order < settings.order and not found.is_exact:
        notes.append(f"order {order} is the highest up to {settings.order} that gives a sound model")
    if riccati and not riccati.converged:
        residual, steps = riccati.residual, riccati.steps
        notes.append(f"the Riccati residual is still {residual:.1e} at step {steps}; the error is {found.error:.1e}")
    if found.error > USELESS:
        notes.append(
            f"{FIXED_ORDER}{found.error:.2g} at {hertz(found.omega / (2 * np.pi))}, so the model "
            "does not behave like the original; raise --order, lower --fmax, or give --tol in place of --order"
        )
    return notes


def _failure(best: Projection, verifier: Verifier, settings: Settings) -> str:
    found, tol, floor = best.verification, settings.tol, max(verifier.surrogate.error, verifier.original.noise)
    if found is None:
        what = "no model could be built"
    else:
        figures = f"error {found.error:.2e} at {found.omega / (2 * np.pi):.3g} Hz with order {found.model.order}"
        if tol is not None and found.error > tol:
            what = f"tolerance {tol:g} was not met: the best model has {figures}"
        elif not found.passive or not found.reciprocal:
            what = f"the best model ({figures}) is not {'reciprocal' if found.passive else 'passive'}"
        else:
            return f"the best model ({figures}) is off by {found.dc_error:.1e} at DC; allow that with --no-match-dc"
    if tol is not None and floor > tol / SURROGATE_SHARE:
        return (
            f"{what}; tolerance {tol:g} lies in or below the numerical noise of the original, which can be solved only "
            f"to an error of about {floor:.0e}; raise --tol, or narrow the band with --fmin and --fmax"
        )
    remedies = ["raise --order"] * (settings.order is not None) + ["raise --tol", "lower --fmax"] * (tol is not None)
    if settings.as_in_paper:
        if settings.steps is not None:
            remedies.append("raise --steps")
        remedies.append(
            "leave out --steps, --shifts, --epsilon and --no-match-dc, so that a projection may be balanced"
        )
    cause = f" ({best.stopped})" if best.stopped else ""
    return f"{what}{cause}; {', or '.join(remedies) or 'try another --form'}"


def standing_in(impedance: Outcome, ports: IndependentPorts, form: str) -> Outcome:
    """Return a model in the impedance form in place of one that failed in the form of `ports`."""
    assert isinstance(impedance.model, PortModel)
    note = (
        f"round-off defeats --form {form} on this circuit, so the model is built in the form z, and behaves the same; "
        f"its matrices are of the form {form}, but have zeros on the diagonal of E"
    )
    return replace(impedance, model=replace(impedance.model, form=ports), warnings=(*impedance.warnings, note))


def without_response(outcome: Outcome, ports: PortMap, settings: Settings) -> Outcome:
    """Every port is open or shorted, so the model is those connections and nothing else."""
    J, k = ports.terminals.signature, len(ports.terminals.signature)
    limits = LaurentTerms(J, np.zeros((k, 0)), np.zeros((k, k)), np.zeros((k, 0)))
    empty = ModalModel.constant(limits.M0, limits)
    model = PortModel(empty, ports, (settings.fmin, settings.fmax))
    method, cards = "rprbt" if settings.method == "rprbt" else "band", len(model.subcircuit().cards)
    outcome = replace(outcome, method=method, reason="every port is open or shorted", model=model, cards_after=cards)
    return replace(outcome, order=0, error=0.0, dc_error=0.0, passive=True, reciprocal=True, verification="exact")
