"""Turn the result of a projection into an `Outcome`: its figures, and its warnings or the reason for its failure."""

from dataclasses import replace

import numpy as np

from rprbt_cli.mna.dynamics import LaurentTerms
from rprbt_cli.mna.scattering import PortMap
from rprbt_cli.mna.terminals import IndependentPorts
from rprbt_cli.model.modal import ModalModel
from rprbt_cli.model.portmodel import PortModel
from rprbt_cli.reduce.outcome import EXACT, Accuracy, Outcome, RiccatiSummary
from rprbt_cli.reduce.projection.order import meets
from rprbt_cli.reduce.projection.result import Projection
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import Settings
from rprbt_cli.support.wording import hertz
from rprbt_cli.verify.below_band import error_below
from rprbt_cli.verify.budget import SURROGATE_ERROR_SHARE, USELESS, ErrorBudget
from rprbt_cli.verify.verifier import Verification, Verifier


def projected_outcome(blank: Outcome, best: Projection, verifier: Verifier, settings: Settings) -> Outcome:
    """Turn the projection `best` into an outcome: with its model and warnings if it passed, or else with a `failure`.

    `blank` is an outcome that so far has only the size of the original. The order and the errors of the best model are
    filled in either way.
    """
    found = best.verification
    outcome = replace(blank, method=best.method, reason=best.reason, balancing=best.balancing)
    if found:
        outcome = replace(outcome, order=int(found.model.order), accuracy=_accuracy(found, verifier))
    if not found or not meets(found, settings.tol):
        return replace(outcome, failure=_failure_message(best, verifier, settings))
    model = PortModel(found.model, verifier.ports, verifier.original.band)
    accuracy = replace(outcome.accuracy, curves=verifier.curves(found))
    outcome = outcome.with_remarks(warnings=_warnings(best, found, verifier, settings))
    return replace(outcome, model=model, cards_after=len(model.subcircuit().cards), accuracy=accuracy)


def _accuracy(found: Verification, verifier: Verifier) -> Accuracy:
    """Return the figures of a verification, with a line on how they were measured."""
    surrogate = verifier.surrogate
    how = (
        f"{len(verifier.original.samples)} full solves, and {len(found.grid)} frequencies of a "
        f"{surrogate.model.order}-state reference model, true to {surrogate.error:.0e}"
    )
    return Accuracy(found.error, found.omega / (2 * np.pi), found.dc_error, found.passive, found.reciprocal, how)


def _warnings(best: Projection, found: Verification, verifier: Verifier, settings: Settings) -> list[Notice]:
    """Return the warnings for the projection `best`, whose model `found` has passed verification.

    They tell of the faults of a fixed order, of RPRBT's falling back on the band method, and of a large error below
    `--fmin`. The last takes further solves of the circuit.
    """
    notices = []
    if settings.tol is None:
        notices += _fixed_order_warnings(found, best.balancing.riccati, settings)
    if settings.method == "rprbt" and best.method == "band":
        message = f"round-off defeats RPRBT on this circuit ({best.stopped}), so the band method's model is written"
        notices.append(Notice(message))
    if not settings.from_dc and found.error <= USELESS:
        budget = ErrorBudget.of(settings)
        error, omega = error_below(verifier.original, found.model, budget)
        if error > found.error:
            notices += budget.below_band_warnings(error, omega / (2 * np.pi))
    return notices


def _fixed_order_warnings(found: Verification, riccati: RiccatiSummary | None, settings: Settings) -> list[Notice]:
    """Return the warnings for a model that was made to a given `--order`, with no tolerance to meet.

    There is one each if it has fewer states than were asked for and is not exact, if the Riccati iteration did not
    converge, and if its error is so large that it no longer resembles the original.
    """
    notices = []
    order = found.model.order
    if settings.order is not None and order < settings.order and not found.is_exact:
        notices.append(Notice(f"order {order} is the highest up to {settings.order} that gives a sound model"))
    if riccati and not riccati.converged:
        message = (
            f"the Riccati residual is still {riccati.residual:.1e} at step {riccati.steps}; "
            f"the error is {found.error:.1e}"
        )
        notices.append(Notice(message))
    if found.error > USELESS:
        message = (
            f"the fixed order leaves an error of {found.error:.2g} at {hertz(found.omega / (2 * np.pi))}, so the model "
            "does not behave like the original; raise --order, lower --fmax, or give --tol in place of --order"
        )
        notices.append(Notice(message, topic="fixed order", figure=found.error))
    return notices


def _failure_message(best: Projection, verifier: Verifier, settings: Settings) -> str:
    """Say which test the best model failed, and what the user can change."""
    found = best.verification
    tol = settings.tol
    if found is None:
        what = "no model could be built"
    else:
        figures = f"error {found.error:.2e} at {found.omega / (2 * np.pi):.3g} Hz with order {found.model.order}"
        if tol is not None and found.error > tol:
            what = f"tolerance {tol:g} was not met: the best model has {figures}"
        elif not found.passive:
            what = f"the best model ({figures}) is not passive"
        elif not found.reciprocal:
            what = f"the best model ({figures}) is not reciprocal"
        else:
            return f"the best model ({figures}) is off by {found.dc_error:.1e} at DC; allow that with --no-match-dc"
    noise = max(verifier.surrogate.error, verifier.original.noise)
    if tol is not None and noise > SURROGATE_ERROR_SHARE * tol:
        return (
            f"{what}; tolerance {tol:g} lies in or below the numerical noise of the original, which can be solved only "
            f"to an error of about {noise:.0e}; raise --tol, or narrow the band with --fmin and --fmax"
        )
    cause = f" ({best.stopped})" if best.stopped else ""
    return f"{what}{cause}; {', or '.join(_remedies(settings))}"


def _remedies(settings: Settings) -> list[str]:
    """List the changes to these settings that may let a model pass."""
    remedies = []
    if settings.order is not None:
        remedies.append("raise --order")
    if settings.tol is not None:
        remedies += ["raise --tol", "lower --fmax"]
    if settings.as_in_paper:
        if settings.steps is not None:
            remedies.append("raise --steps")
        remedies.append(
            "leave out --steps, --shifts, --epsilon and --no-match-dc, so that a projection may be balanced"
        )
    return remedies or ["try another --form"]


def presented_in_form(impedance: Outcome, ports: IndependentPorts, form: str) -> Outcome:
    """Return the outcome `impedance` with its model set to export its matrices in `form`, "y" or "h", and a warning.

    The model was built in the impedance form because round-off defeated `form`. Its cards and its behaviour do not
    change. `ports` are the network's independent ports as stamped in `form`.
    """
    assert isinstance(impedance.model, PortModel)
    message = (
        f"round-off defeats --form {form} on this circuit, so the model is built in the form z, and behaves the same; "
        f"its matrices are of the form {form}, but have zeros on the diagonal of E"
    )
    return replace(impedance, model=replace(impedance.model, form=ports)).with_remarks(warnings=[Notice(message)])


def open_or_shorted_outcome(blank: Outcome, ports: PortMap, settings: Settings) -> Outcome:
    """Return an exact outcome of order 0 for a network whose ports are all open or shorted.

    Its model holds only those connections. `blank` is an outcome that so far has only the size of the original.
    """
    signature = ports.terminals.signature
    k = len(signature)
    laurent = LaurentTerms(signature, np.zeros((k, 0)), np.zeros((k, k)), np.zeros((k, 0)))
    model = PortModel(ModalModel.constant(laurent.M0, laurent), ports, (settings.fmin, settings.fmax))
    return replace(
        blank,
        method="rprbt" if settings.method == "rprbt" else "band",
        reason="every port is open or shorted",
        cards_after=len(model.subcircuit().cards),
        order=0,
        model=model,
        accuracy=EXACT,
    )
