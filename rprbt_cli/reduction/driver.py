"""Reduce a linear network by projection: run the methods, confirm the winner, and say what happened."""

import warnings
from dataclasses import replace

import numpy as np

from rprbt_cli.circuit import Network
from rprbt_cli.errors import Breakdown
from rprbt_cli.linalg.threads import using_threads
from rprbt_cli.mna.dynamics import Limits
from rprbt_cli.mna.scattering import PortMap
from rprbt_cli.mna.structure import Structure
from rprbt_cli.mna.system import System, stamp
from rprbt_cli.outcome import Outcome
from rprbt_cli.reduction.contest import Contest, Entry
from rprbt_cli.reduction.modal import ModalModel
from rprbt_cli.reduction.order import meets
from rprbt_cli.reduction.original import Original
from rprbt_cli.reduction.portmodel import PortModel
from rprbt_cli.reduction.standin import StandIn
from rprbt_cli.settings import DEFAULT_TOL, Progress, Settings, silent
from rprbt_cli.stopwatch import Stopwatch
from rprbt_cli.verify.judge import Judge

ROUGH = 0.05  # the stand-in's first accuracy when no tolerance is given; the error found then sets the next
MARGIN = 50  # the stand-in is to be this many times more accurate than the tolerance


def reduce_network(network: Network, settings: Settings, progress: Progress = silent) -> Outcome:
    """Return the smallest verified model, the original network if none saves cards, or the reason for failing."""
    clock, cards = Stopwatch(), network.circuit.cards
    with using_threads(settings.threads), np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        outcome = Outcome(settings.method, "", cards, None)
        try:
            with clock("stamp"):
                progress("stamp", f"{cards:,} cards")
                system = stamp(network.circuit, network.ports, settings.form)
                system = system.regrouped(2 * np.pi * np.sqrt(settings.fmin * settings.fmax))
                structure = Structure(system)
            outcome = replace(outcome, index=structure.index, unknowns=system.pencil.size)
            outcome = _project(outcome, system, structure, settings, progress, clock)
        except (Breakdown, np.linalg.LinAlgError) as error:
            outcome = replace(outcome, failure=f"the reduction broke down: {error}")
    if settings.method == "auto" and settings.order is None and settings.style != "sources":
        outcome = _never_larger(outcome, network)
    return replace(outcome, seconds=clock.seconds)


def _project(
    outcome: Outcome, system: System, structure: Structure, settings: Settings, progress: Progress, clock: Stopwatch
) -> Outcome:
    if not len(PortMap(system.terminals).root):
        return _without_response(outcome, system, settings)
    with clock("structure"):
        progress("structure", f"{system.pencil.size:,} unknowns, index {structure.index}")
        original = Original(system, structure, settings)
    with clock("sample"):
        standin = StandIn(original, progress)
    needed, doubtful, entry = max(settings.tol / MARGIN, 1e-14) if settings.tol else ROUGH, list[float](), None
    if settings.tol is None and settings.method != "rprbt":  # the band method cuts its models from the stand-in
        needed = DEFAULT_TOL / MARGIN
    for _ in range(5):
        with clock("sample"):
            standin.refine(needed, doubtful)
            judge = Judge(standin, settings.match_dc)
        if entry and entry.verdict and settings.tol is None and settings.method == "rprbt":
            entry = replace(entry, verdict=judge.remeasured(entry.verdict))
        else:
            entry = Contest(judge, settings, progress, clock).run()
        if not entry.verdict:
            break
        with clock("verify"):
            progress("verify", f"order {entry.verdict.model.order}, error {entry.verdict.error:.2e}")
            verdict, doubt, doubtful = judge.confirm(entry.verdict)
        passed, doubt = meets(entry.verdict, settings.tol), max(doubt, standin.error)
        allowed = max(settings.tol or 1e-9, verdict.error) / 10
        trusted = doubt <= allowed and needed <= 2 * allowed
        entry = replace(entry, verdict=verdict if trusted else replace(verdict, error=verdict.error + doubt))
        if trusted and passed == meets(verdict, settings.tol) or standin.error > needed:  # or round-off is the limit
            break
        needed = min(needed, allowed) / 5
    assert entry is not None
    with clock("verify"):
        return _described(outcome, entry, judge, settings)


def _described(outcome: Outcome, entry: Entry, judge: Judge, settings: Settings) -> Outcome:
    verdict, balanced, original = entry.verdict, entry.balanced, judge.original
    outcome = replace(outcome, method=entry.method, reason=entry.reason, path=entry.path)
    if balanced:
        outcome = replace(outcome, hankel_values=balanced.hankel_values, riccati=balanced.riccati)
    if verdict:
        outcome = replace(
            outcome,
            order=int(verdict.model.order),
            error=verdict.error,
            error_frequency=verdict.omega / (2 * np.pi),
            dc_error=verdict.dc_error,
            passive=verdict.passive,
            reciprocal=verdict.reciprocal,
            verification=f"{len(original.samples)} full solves, and {len(verdict.grid)} frequencies of a "
            f"{judge.standin.model.order}-state stand-in that matches fresh solves to {judge.standin.error:.0e}",
        )
    if not verdict or not meets(verdict, settings.tol):
        return replace(outcome, failure=_failure(entry, judge, settings))
    model, notes = PortModel(verdict.model, judge.ports, original.band), []
    if settings.tol is None and settings.order is not None and verdict.model.order < settings.order:
        notes.append(f"order {verdict.model.order} is the highest up to {settings.order} that gives a sound model")
    if settings.tol is None and balanced and not balanced.riccati.converged:
        residual, steps = balanced.riccati.residual, balanced.riccati.steps
        notes.append(
            f"the Riccati residual is still {residual:.1e} after {steps} steps; the error is {verdict.error:.1e}"
        )
    cards = len(model.subcircuit().cards)
    return replace(outcome, model=model, cards_after=cards, curves=judge.curves(verdict), warnings=tuple(notes))


def _failure(entry: Entry, judge: Judge, settings: Settings) -> str:
    verdict, tol, floor = entry.verdict, settings.tol, max(judge.standin.error, judge.original.noise)
    if verdict is None:
        what = "no model could be built"
    else:
        figures = f"error {verdict.error:.2e} at {verdict.omega / (2 * np.pi):.3g} Hz with order {verdict.model.order}"
        if tol is not None and verdict.error > tol:
            what = f"tolerance {tol:g} was not met: the best model has {figures}"
        elif not verdict.passive or not verdict.reciprocal:
            what = f"the best model ({figures}) is not {'reciprocal' if verdict.passive else 'passive'}"
        else:
            return f"the best model ({figures}) is off by {verdict.dc_error:.1e} at DC; allow that with --no-match-dc"
    if tol is not None and floor > tol / 10:
        return f"{what}; {_below_noise(tol, floor)}"
    remedies = ["raise --order"] * (settings.order is not None) + ["raise --tol", "lower --fmax"] * (tol is not None)
    if settings.method == "rprbt":
        remedies += ["raise --steps"] * (settings.steps is not None) + ["use --method auto, which suits low loss too"]
    cause = f" ({entry.balanced.stopped})" if entry.balanced and entry.balanced.stopped else ""
    return f"{what}{cause}; {', or '.join(remedies) or 'try another --form'}"


def _below_noise(tol: float, noise: float) -> str:
    return (
        f"tolerance {tol:g} lies in or below the numerical noise of the original, which can be solved only to an "
        f"error of about {noise:.0e}; raise --tol, or narrow the band with --fmin and --fmax"
    )


def _without_response(outcome: Outcome, system: System, settings: Settings) -> Outcome:
    """Every port is open or shorted, so the model is those connections and nothing else."""
    J, k = system.terminals.signature, len(system.terminals.signature)
    limits = Limits(J, np.zeros((k, 0)), np.zeros((k, k)), np.zeros((k, 0)))
    empty = ModalModel.constant(limits.M0, limits)
    model = PortModel(empty, PortMap(system.terminals), (settings.fmin, settings.fmax))
    return replace(
        _exact(outcome),
        method="rprbt" if settings.method == "rprbt" else "band",
        reason="every port is open or shorted",
        model=model,
        order=0,
        cards_after=len(model.subcircuit().cards),
    )


def _never_larger(outcome: Outcome, network: Network) -> Outcome:
    cards = outcome.cards_before
    if outcome.cards_after is not None and outcome.cards_after < cards:
        return outcome
    why = "no model was verified" if outcome.failure else f"the smallest model takes {outcome.cards_after:,} cards"
    return _exact(
        Outcome(
            "original",
            f"{why}, so the original network of {cards:,} cards is written",
            cards,
            cards,
            circuit=network.circuit,
            index=outcome.index,
            unknowns=outcome.unknowns,
            warnings=(outcome.failure,) if outcome.failure else (),
        )
    )


def _exact(outcome: Outcome) -> Outcome:
    return replace(outcome, error=0.0, dc_error=0.0, passive=True, reciprocal=True, verification="exact")
