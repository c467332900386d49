"""A result's figures: as the JSON report for programs, and as the summary for people."""

import dataclasses
import json
import math
import os
from collections import Counter
from typing import Any

import numpy as np

from rprbt_cli import REPORT_SCHEMA, __version__
from rprbt_cli.reduce.outcome import Accuracy, BalancingSummary, GroundedCouplings, Outcome
from rprbt_cli.run.result import Result
from rprbt_cli.support.settings import Settings
from rprbt_cli.support.wording import count, hertz

MOST_LINES_SHOWN = 4
METHODS = {
    "rprbt": "balanced truncation",
    "band": "projection over the band",
    "eliminate": "node elimination",
    "mixed": "a method for each piece",
    "sources": "a model of what the sources deliver",
    "original": "kept, as nothing smaller was found",
}


def report(result: Result) -> dict[str, Any]:
    """Return the JSON report as plain dicts, lists and numbers."""
    outcome = result.outcome
    network = result.network
    design = result.design
    balancing = outcome.balancing
    grounded = outcome.remarks.grounded
    settings = dataclasses.asdict(result.settings)
    del settings["threads"], settings["scheduler"]
    return _plain(
        {
            "schema": REPORT_SCHEMA,
            "version": __version__,
            "name": result.name,
            "met": outcome.failure is None,
            "failure": outcome.failure,
            "method": outcome.method,
            "reason": outcome.reason,
            "path": balancing.path,
            "index": outcome.equations.index,
            "unknowns": outcome.equations.unknowns,
            "ports": _port_count(result),
            "port_names": network.port_names if network else None,
            "devices": design.devices if design else None,
            "sources_zeroed": network.sources - outcome.sources.count if network else None,
            "sources_kept": outcome.sources.count,
            "source_error": outcome.sources.error,
            "left_alone": _left_alone(result),
            "kept_by_line": dict(design.kept_by_line) if design else {},
            "grounded_couplings": {"count": grounded.pairs, "largest": grounded.largest},
            "limits": outcome.remarks.limits,
            "order": outcome.order,
            "error": outcome.accuracy.error,
            "error_frequency": outcome.accuracy.frequency,
            "dc_error": outcome.accuracy.dc_error,
            "verification": outcome.accuracy.how,
            "passive": outcome.accuracy.passive,
            "reciprocal": outcome.accuracy.reciprocal,
            "hankel_values": balancing.hankel_values,
            "riccati": dataclasses.asdict(balancing.riccati) if balancing.riccati else None,
            "balanced": dataclasses.asdict(balancing.balanced) if balancing.balanced else None,
            "cards": {"before": outcome.cards_before, "after": outcome.cards_after},
            "settings": settings,
            "seconds": {stage: round(seconds, 4) for stage, seconds in result.seconds.items()},
            "warnings": result.warnings,
        }
    )


def _port_count(result: Result) -> int | None:
    """Return the ports of a network, or the terminals of a design."""
    if result.network:
        return len(result.network.ports)
    return result.design.terminals if result.design else None


def _left_alone(result: Result) -> dict[str, int]:
    """Return the number of a design's R, L, C and K cards that stay as written, by reason."""
    return dict(result.design.left_alone) if result.design else {}


def _kept_for(result: Result) -> str:
    """Return the lines that keep the most cards as written, each by its file's name alone."""
    counts = Counter(result.design.kept_by_line if result.design else {})
    lines = [f"{os.path.basename(where)} ({count(cards, 'card')})" for where, cards in counts.most_common()]
    more = len(lines) - MOST_LINES_SHOWN
    return ", ".join(lines[:MOST_LINES_SHOWN]) + (f" and {count(more, 'more line')}" if more > 0 else "")


def to_json(data: object) -> bytes:
    """Return strict JSON, in which null stands for a number that is not finite."""
    return json.dumps(_plain(data), indent=2, allow_nan=False).encode() + b"\n"


def _plain(value: Any) -> Any:
    """Return the value with arrays and tuples as lists, and with None for each number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def title(result: Result) -> str:
    """Return the heading of the summary."""
    if result.outcome.failure:
        return f"Best attempt at {result.name}"
    if result.outcome.method == "original":
        return f"Did not reduce {result.name}"
    return f"Reduced {result.name}"


def summary(result: Result, verbose: bool = False) -> list[tuple[str, str]]:
    """Return labelled lines. They hold no times or paths, so that a plot can repeat them byte for byte."""
    outcome = result.outcome
    settings = result.settings
    lines = {
        "Input": _input(result, verbose),
        "Sources": _sources(result),
        "Band": band_of(settings),
        "Method": _method(outcome),
        "Choice": outcome.reason if verbose else None,
        "Balanced": _balanced(outcome.balancing, verbose),
        "Riccati": _riccati(outcome.balancing) if verbose or settings.method == "rprbt" else None,
        "Order": None if outcome.order is None else f"{outcome.order:,}",
        "Cards": _cards(outcome),
        "Left alone": ", ".join(f"{number:,} {reason}" for reason, number in _left_alone(result).items()),
        "Kept for": _kept_for(result),
        "Grounded": _grounded(outcome.remarks.grounded),
    }
    has_ports = bool(result.network or _port_count(result))
    only_sources = outcome.method == "sources" and not has_ports  # nothing can load such a model, and it has no S
    if outcome.cards_before:
        lines["Error"] = _error(outcome.accuracy, settings, " of the swing" if only_sources else "")
        lines["Measured"] = outcome.accuracy.how if verbose else None
    if outcome.cards_before and not only_sources:
        lines |= _port_tests(outcome)
    rows = [(label, text) for label, text in lines.items() if text]
    return rows + [("Note", limit) for limit in outcome.remarks.limits if not limit.endswith("set to zero")]


def band_of(settings: Settings) -> str:
    """Return the band in words, such as "DC to 10 GHz"."""
    bottom = "DC" if settings.from_dc else hertz(settings.fmin)
    return f"{bottom} to {hertz(settings.fmax)}"


def _method(outcome: Outcome) -> str:
    if outcome.method not in METHODS:
        return outcome.method
    first = "merging of terminals, then " if outcome.accuracy.after_merging else ""
    return f"{outcome.method} ({first}{METHODS[outcome.method]})"


def _balanced(balancing: BalancingSummary, verbose: bool) -> str | None:
    if not balancing.balanced:
        return None
    states = count(balancing.balanced.states, "state")
    if balancing.balanced.system == "projection":
        return f"a band-limited projection of {states}, in place of the circuit"
    return f"the circuit itself, of {states}" if verbose else None


def _riccati(balancing: BalancingSummary) -> str | None:
    riccati = balancing.riccati
    if not riccati:
        return None
    return f"{str(balancing.path).upper()}, {count(riccati.steps, 'step')}, residual {riccati.residual:.1e}"


def _grounded(grounded: GroundedCouplings) -> str | None:
    if not grounded.pairs:
        return None
    return f"{count(grounded.pairs, 'coupling')}, the largest of {grounded.largest:.3g} F"


def _port_tests(outcome: Outcome) -> dict[str, str]:
    """Return the lines on the DC error, passivity and reciprocity, as far as those are known."""
    accuracy = outcome.accuracy
    if outcome.order is None:  # only projected models take a test
        yes = "yes (by structure)"
    elif outcome.method == "mixed":
        yes = "yes (plain cards by structure)"
    else:
        yes = "yes"
    lines = {}
    if accuracy.dc_error is not None:
        lines["DC error"] = _since_merging(accuracy, accuracy.dc_error, f"{accuracy.dc_error:.1e}")
    if accuracy.passive is not None:
        lines["Passive"] = yes if accuracy.passive else "NO"
    elif not outcome.failure:
        lines["Passive"] = "only the cards that were reduced"
    if accuracy.reciprocal is not None:
        lines["Reciprocal"] = yes if accuracy.reciprocal else "NO"
    return lines


def _sources(result: Result) -> str | None:
    kept = result.outcome.sources
    if kept.count:
        error = "" if kept.error is None else f", with an error of {kept.error:.1e} of the swing"
        return f"{count(kept.count, 'independent source')} kept{error}"
    zeroed = result.network.sources if result.network else 0
    return f"{count(zeroed, 'independent source')} set to zero" if zeroed else None


def _input(result: Result, verbose: bool) -> str:
    equations = result.outcome.equations
    parts = []
    if result.network:
        parts.append(count(len(result.network.ports), "port"))
    if result.design and result.design.terminals:
        parts.append(count(result.design.terminals, "terminal"))
    if result.design and result.design.devices:
        parts.append(f"{count(result.design.devices, 'device')} kept")
    if verbose and equations.unknowns is not None:
        parts.append(f"{count(equations.unknowns, 'unknown')}, index {equations.index}")
    return ", ".join(parts)


def _cards(outcome: Outcome) -> str:
    before = outcome.cards_before
    after = outcome.cards_after
    if after is None:
        return f"{before:,}"
    if after == before:
        return f"{before:,}, unchanged"
    if after > before:
        return f"{before:,} to {after:,}, more than the original"
    per_mille = 1000 * (before - after) // before  # rounded down, so that 100% means no card is left
    return f"{before:,} to {after:,} ({per_mille / 10:.1f}% fewer)"


def _error(accuracy: Accuracy, settings: Settings, unit: str) -> str | None:
    if accuracy.error is None:
        return None
    at = f" at {hertz(accuracy.frequency)}" if accuracy.frequency and accuracy.error else ""
    limit = "no tolerance was set" if settings.tol is None else f"tolerance {settings.tol:.2e}"
    return _since_merging(accuracy, accuracy.error, f"{accuracy.error:.2e}{unit}{at} ({limit})")


def _since_merging(accuracy: Accuracy, error: float, text: str) -> str:
    """Return the `text` of an error. If terminals were merged, say that it is not the error against the original."""
    if not accuracy.after_merging:
        return text
    return f"not measured for the merging; after it, {text if error else 'none'}"
