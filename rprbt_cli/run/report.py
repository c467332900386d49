"""A result's figures: as the JSON report for programs, and as the summary for people."""

import dataclasses
import json
import math
from typing import Any

import numpy as np

from rprbt_cli import __version__
from rprbt_cli.reduce.outcome import Outcome
from rprbt_cli.run.result import Result
from rprbt_cli.support.settings import Settings
from rprbt_cli.support.wording import count, hertz

SCHEMA = 1
METHODS = {
    "rprbt": "balanced truncation",
    "band": "projection over the band",
    "eliminate": "node elimination",
    "mixed": "a method for each piece",
    "sources": "a model of what the sources deliver",
    "original": "kept, as nothing smaller was found",
}


def report(result: Result) -> dict[str, Any]:
    outcome, network, design = result.outcome, result.network, result.design
    settings = dataclasses.asdict(result.settings)
    del settings["threads"], settings["scheduler"]
    return _plain(
        {
            "schema": SCHEMA,
            "version": __version__,
            "name": result.name,
            "met": outcome.failure is None,
            "failure": outcome.failure,
            "method": outcome.method,
            "reason": outcome.reason,
            "path": outcome.path,
            "index": outcome.index,
            "unknowns": outcome.unknowns,
            "ports": len(network.ports) if network else design and design.terminals,
            "port_names": network and network.port_names,
            "devices": design and design.devices,
            "sources_zeroed": network and network.sources - outcome.sources_kept,
            "sources_kept": outcome.sources_kept,
            "source_error": outcome.source_error,
            "left_alone": outcome.left_alone,
            "grounded_couplings": dict(zip(("count", "largest"), outcome.grounded_couplings, strict=True)),
            "limits": outcome.limits,
            "order": outcome.order,
            "error": outcome.error,
            "error_frequency": outcome.error_frequency,
            "dc_error": outcome.dc_error,
            "verification": outcome.verification,
            "passive": outcome.passive,
            "reciprocal": outcome.reciprocal,
            "hankel_values": outcome.hankel_values,
            "riccati": outcome.riccati and dataclasses.asdict(outcome.riccati),
            "balanced": outcome.balanced and dataclasses.asdict(outcome.balanced),
            "cards": {"before": outcome.cards_before, "after": outcome.cards_after},
            "settings": settings,
            "seconds": {stage: round(seconds, 4) for stage, seconds in result.seconds.items()},
            "warnings": result.warnings,
        }
    )


def to_json(data: object) -> bytes:
    """Return strict JSON, in which null stands for a number that is not finite."""
    return json.dumps(_plain(data), indent=2, allow_nan=False).encode() + b"\n"


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def summary(result: Result, verbose: bool = False) -> list[tuple[str, str]]:
    """Return labelled lines. They hold no times or paths, so that a plot can repeat them byte for byte."""
    outcome, settings, path = result.outcome, result.settings, str(result.outcome.path).upper()
    riccati = outcome.riccati if verbose or settings.method == "rprbt" else None
    tested = "yes (plain cards by structure)" if outcome.method == "mixed" else "yes"
    yes = "yes (by structure)" if outcome.order is None else tested  # only projected models take a test
    grounded, largest = outcome.grounded_couplings
    rows = {
        "Input": _input(result, verbose),
        "Sources": _sources(result),
        "Band": band_of(settings),
        "Method": outcome.method + (f" ({METHODS[outcome.method]})" if outcome.method in METHODS else ""),
        "Choice": verbose and outcome.reason,
        "Balanced": _balanced(outcome, verbose),
        "Riccati": riccati and f"{path}, {count(riccati.steps, 'step')}, residual {riccati.residual:.1e}",
        "Order": outcome.order is not None and f"{outcome.order:,}",
        "Cards": _cards(outcome),
        "Left alone": ", ".join(f"{number:,} {reason}" for reason, number in outcome.left_alone.items()),
        "Grounded": grounded and f"{count(grounded, 'coupling')}, the largest of {largest:.3g} F",
        "Error": _error(outcome, settings),
        "Measured": verbose and outcome.verification,
        "DC error": outcome.dc_error is not None and f"{outcome.dc_error:.1e}",
        "Passive": {True: yes, False: "NO", None: not outcome.failure and "only the cards that were reduced"}[
            outcome.passive
        ],
        "Reciprocal": outcome.reciprocal is not None and (yes if outcome.reciprocal else "NO"),
    }
    if outcome.method == "sources" and not result.network and not (result.design and result.design.terminals):
        rows |= dict.fromkeys(("Passive", "Reciprocal", "DC error"))  # nothing can load such a model
    return [(label, text) for label, text in rows.items() if text and isinstance(text, str)] + [
        ("Note", limit) for limit in outcome.limits if not limit.endswith("set to zero")
    ]


def band_of(settings: Settings) -> str:
    return f"{'DC' if settings.from_dc else hertz(settings.fmin)} to {hertz(settings.fmax)}"


def _balanced(outcome: Outcome, verbose: bool) -> str | None:
    if not outcome.balanced:
        return None
    states = count(outcome.balanced.states, "state")
    if outcome.balanced.system == "projection":
        return f"a band-limited projection of {states}, in place of the circuit"
    return f"the circuit itself, of {states}" if verbose else None


def _sources(result: Result) -> str | None:
    outcome = result.outcome
    if outcome.sources_kept:
        error = "" if outcome.source_error is None else f", with an error of {outcome.source_error:.1e} of the swing"
        return f"{count(outcome.sources_kept, 'independent source')} kept{error}"
    zeroed = result.network.sources if result.network else 0
    return f"{count(zeroed, 'independent source')} set to zero" if zeroed else None


def _input(result: Result, verbose: bool) -> str:
    outcome, parts = result.outcome, []
    if result.network:
        parts.append(count(len(result.network.ports), "port"))
    if result.design:
        parts.append(count(result.design.terminals, "terminal"))
    if result.design and result.design.devices:
        parts.append(f"{count(result.design.devices, 'device')} kept")
    if verbose and outcome.unknowns is not None:
        parts.append(f"{count(outcome.unknowns, 'unknown')}, index {outcome.index}")
    return ", ".join(parts)


def _cards(outcome: Outcome) -> str:
    before, after = outcome.cards_before, outcome.cards_after
    if after is None:
        return f"{before:,}"
    if after == before:
        return f"{before:,}, unchanged"
    if after > before:
        return f"{before:,} to {after:,}, more than the original"
    return f"{before:,} to {after:,} ({1000 * (before - after) // before / 10:.1f}% fewer)"


def _error(outcome: Outcome, settings: Settings) -> str | None:
    if outcome.error is None:
        return None
    at = f" at {hertz(outcome.error_frequency)}" if outcome.error_frequency and outcome.error else ""
    limit = "no tolerance was set" if settings.tol is None else f"tolerance {settings.tol:.2e}"
    return f"{outcome.error:.2e}{at} ({limit})"
