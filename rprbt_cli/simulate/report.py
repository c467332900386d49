"""A comparison of two simulations in words, for JSON and as JUnit XML."""

import math
from typing import Any

from rprbt_cli.formats import junit
from rprbt_cli.simulate.compare import Agreement, Comparison

HEADER = ("Result", "Original", "Reduced", "Error", "Within", "Verdict")


def percent(share: float) -> str:
    """Write a share with two or three figures, and never with an exponent."""
    if not math.isfinite(share):
        return "infinite"
    if share < 1e-3:
        return f"{share:.3%}"
    if share < 0.1:
        return f"{share:.2%}"
    return f"{share:,.0%}"


def limit(result: Agreement) -> str:
    return f"{100 * result.within:g}%"


def rows(comparison: Comparison) -> list[list[str]]:
    """Return a row under HEADER for each result."""
    return [
        [
            result.name,
            f"{result.original:.6g}",
            "missing" if result.reduced is None else f"{result.reduced:.6g}",
            "" if result.reduced is None else percent(result.error),
            limit(result),
            "passed" if result.passed else "failed",
        ]
        for result in comparison.results
    ]


def speed(comparison: Comparison) -> str:
    times = f"{comparison.original.seconds:.2f} s to {comparison.reduced.seconds:.2f} s"
    ratio = comparison.speedup
    if ratio is None:
        return "the reduced deck did not finish"
    if round(ratio, 1) == 1:
        return f"{times}, about the same"
    return f"{times}, {max(ratio, 1 / ratio):.1f} times {'faster' if ratio > 1 else 'slower'}"


def summary(comparison: Comparison) -> list[tuple[str, str]]:
    """Return labelled lines on the simulator's work."""
    before = comparison.original
    after = comparison.reduced
    if after.failure:
        return [("Failure", after.failure)]
    matrix = f"{before.equations:,} to {after.equations:,} equations, {before.entries:,} to {after.entries:,} entries"
    return [("Matrix", matrix), ("CPU time", speed(comparison))]


def fault(result: Agreement) -> str:
    """Say why a result did not pass."""
    if result.reduced is None:
        return "the reduced deck does not give it; check that the nodes which it reads are still there"
    of = " of its swing" if result.waveform else ""
    values = f"{result.reduced:.6g} against {result.original:.6g}"
    return f"off by {percent(result.error)}{of} ({values}), above {limit(result)}"


def failures(comparison: Comparison) -> list[str]:
    if comparison.reduced.failure:
        return [f"it does not run: {comparison.reduced.failure}"]
    return [f"{result.name}: {fault(result)}" for result in comparison.results if not result.passed]


def as_dict(comparison: Comparison) -> dict[str, Any]:
    """Return the `simulation` entry of a report."""
    runs = {"original": comparison.original, "reduced": comparison.reduced}
    counts = "equations", "entries", "iterations", "work"
    return {
        "seconds": {side: round(run.seconds, 4) for side, run in runs.items()},
        "speedup": comparison.speedup,
        **{key: {side: getattr(run, key) for side, run in runs.items()} for key in counts},
        "failure": comparison.reduced.failure,
        "results": [
            {
                "name": result.name,
                "original": _number(result.original),
                "reduced": _number(result.reduced),
                "error": result.error if math.isfinite(result.error) else None,
                "within": result.within,
                "passed": result.passed,
                "kind": "waveform" if result.waveform else "measurement",
            }
            for result in comparison.results
        ],
    }


def _number(value: complex | None) -> float | list[float] | None:
    return [value.real, value.imag] if isinstance(value, complex) else value


def as_junit(comparison: Comparison, suite: str) -> bytes:
    failure = comparison.reduced.failure
    status = "failure" if failure else "passed"
    cases = [junit.Case("runs", status, failure or "", speed(comparison), comparison.reduced.seconds)]
    for result, (name, original, reduced, error, within, _) in zip(comparison.results, rows(comparison), strict=True):
        output = f"original {original}, reduced {reduced}, error {error or 'unknown'} (limit {within})"
        if result.passed:
            cases.append(junit.Case(name, "passed", "", output))
        else:
            cases.append(junit.Case(name, "failure", failure or fault(result), output))
    return junit.render(suite, cases)
