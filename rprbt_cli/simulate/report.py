"""A comparison of two simulations in words, for JSON and as JUnit XML."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rprbt_cli.formats import junit
from rprbt_cli.simulate.compare import DRAWN, ONLY_SAVED, REMOVED, RUNS_FREE, Agreement, Comparison
from rprbt_cli.simulate.results import INNER_VECTORS, NotCompared
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.wording import count, listed, shown

HEADER = ("Result", "Original", "Reduced", "Error", "Within", "Verdict")
MOST_ROWS = 20  # of a table or a list of faults; the report has them all

_WHY_EXCUSED = {
    RUNS_FREE: "it runs free, so it drifts in phase, and the measurements decide",
    ONLY_SAVED: "it is only saved, so it does not decide; to hold it to a limit, name it in --within",
    DRAWN: "this is with drawn values, which two decks need not draw alike, so the nominal values decide",
}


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
    """Return a row under HEADER for each result or, if there are many, for those that agree least."""
    every = [*comparison.results, *comparison.advisory]
    chosen = worst_few(every)
    more = [[f"and {len(every) - len(chosen):,} more", "", "", "", "", ""]] if len(chosen) < len(every) else []
    return [*map(_row, chosen), *more]


def worst_few(results: Sequence[Agreement]) -> list[Agreement]:
    """Return up to MOST_ROWS results in their order: those that decide, and of them those that agree least."""
    ranked = sorted(range(len(results)), key=lambda j: (bool(results[j].excuse), -results[j].error / results[j].within))
    return [results[j] for j in sorted(ranked[:MOST_ROWS])]


def _row(result: Agreement) -> list[str]:
    values = ["missing" if value is None else f"{value:.6g}" for value in (result.original, result.reduced)]
    error = "" if "missing" in values or result.kind == "text" else percent(result.error)
    verdict = result.excuse or ("passed" if result.passed else "failed")
    return [shown(result.name, 60), *values, error, "" if result.excuse else limit(result), verdict]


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
    return [("Matrix", matrix), ("CPU time", speed(comparison)), *coverage(comparison)]


def coverage(comparison: Comparison) -> list[tuple[str, str]]:
    """Return labelled lines on what the comparison does not cover."""
    lines = [("Not compared", f"{listed(names)}: {reason}") for reason, names in _by_reason(comparison.not_compared)]
    if comparison.random_at:
        lines.append(("Random terms", "compared at their nominal values"))
    return lines


def _by_reason(passed_over: Iterable[NotCompared]) -> Iterable[tuple[str, list[str]]]:
    names = defaultdict(list)
    for name, reason in passed_over:
        names[reason].append(name)
    return names.items()


def notices(comparison: Comparison, path: str) -> Iterator[Notice]:
    """Warn of all that the testbench at `path` shows and that is not known to agree."""
    if comparison.random_at:
        yield Notice("the deck draws random values, so it is compared at their nominal values", comparison.random_at)
    for reason, names in _by_reason(each for each in comparison.not_compared if each != INNER_VECTORS):
        remedy = "; to keep one, name it in the deck or in --keep" if reason == REMOVED else ""
        yield Notice(f"not compared, since {reason}: {listed(names)}{remedy}", path)
    for excuse, why in _WHY_EXCUSED.items():
        off = [result for result in comparison.advisory if result.excuse == excuse and not result.passed]
        if off:
            worst = max(off, key=lambda result: result.error)
            others = f" (and {count(len(off) - 1, 'other')} less)" if len(off) > 1 else ""
            yield Notice(f"{shown(worst.name)} is {_distance(worst)}{others}; {why}", path)


def _distance(result: Agreement) -> str:
    if result.original is None or result.reduced is None or result.kind == "text":
        return "not the same in both runs"
    return f"off by {percent(result.error)}{' of its swing' if result.waveform else ''}"


def header_lines(comparison: Comparison) -> list[str]:
    """Say what was compared and what was not, for the comments of a tuned deck."""
    every = [*comparison.results, *comparison.advisory]
    lines = []
    for result in worst_few(every):
        _, original, reduced, _, within, _ = _row(result)
        values = "" if result.waveform else f" ({reduced} against {original})"
        lines.append(f"{shown(result.name)}: {_distance(result)}{values}, {result.excuse or f'within {within}'}")
    if len(lines) < len(every):
        lines.append(f"and {len(every) - len(lines):,} more")
    return [*lines, *(f"{label}: {text}" for label, text in coverage(comparison))]


def fault(result: Agreement) -> str:
    """Say why a result did not pass."""
    if result.reduced is None:
        return "the reduced deck does not give it; check that the nodes which it reads are still there"
    if result.original is None:
        return f"the reduced deck measures {result.reduced:.6g}, where the original fails to measure it"
    if result.kind == "text":
        return f"the reduced deck says this {count(int(result.reduced.real), 'time')}, the original {result.original}"
    values = f"{result.reduced:.6g} against {result.original:.6g}"
    return f"{_distance(result)} ({values}), above {limit(result)}"


def failures(comparison: Comparison) -> list[str]:
    if comparison.reduced.failure:
        return [f"it does not run: {comparison.reduced.failure}"]
    failed = [result for result in comparison.results if not result.passed]
    more = [f"and {len(failed) - MOST_ROWS:,} more"] if len(failed) > MOST_ROWS else []
    return [*(f"{shown(result.name)}: {fault(result)}" for result in worst_few(failed)), *more]


def as_dict(comparison: Comparison) -> dict[str, Any]:
    """Return the `simulation` entry of a report."""
    runs = {"original": comparison.original, "reduced": comparison.reduced}
    counts = "equations", "entries", "iterations", "work"
    return {
        "seconds": {side: round(run.seconds, 4) for side, run in runs.items()},
        "speedup": comparison.speedup,
        **{key: {side: getattr(run, key) for side, run in runs.items()} for key in counts},
        "failure": comparison.reduced.failure,
        "results": list(map(_entry, comparison.results)),
        "advisory": [_entry(result) | {"reason": result.excuse} for result in comparison.advisory],
        "not_compared": [each._asdict() for each in comparison.not_compared],
        "nominal": comparison.random_at is not None,
    }


def _entry(result: Agreement) -> dict[str, Any]:
    return {
        "name": result.name,
        "original": _number(result.original),
        "reduced": _number(result.reduced),
        "error": result.error if math.isfinite(result.error) else None,
        "within": result.within,
        "passed": result.passed,
        "kind": result.kind,
    }


def _number(value: complex | None) -> float | list[float] | None:
    return [value.real, value.imag] if isinstance(value, complex) else value


def as_junit(comparison: Comparison, suite: str) -> bytes:
    failure = comparison.reduced.failure
    status = "failure" if failure else "passed"
    cases = [junit.Case("runs", status, failure or "", speed(comparison), comparison.reduced.seconds)]
    for result in (*comparison.results, *comparison.advisory):
        _, original, reduced, error, _, _ = _row(result)
        output = f"original {original}, reduced {reduced}, error {error or 'unknown'} (limit {limit(result)})"
        if result.excuse:
            cases.append(junit.Case(f"{result.name} ({result.excuse})", "skipped", _WHY_EXCUSED[result.excuse], output))
        elif result.passed:
            cases.append(junit.Case(result.name, "passed", "", output))
        else:
            cases.append(junit.Case(result.name, "failure", failure or fault(result), output))
    cases += [junit.Case(name, "skipped", f"not compared, since {reason}") for name, reason in comparison.not_compared]
    return junit.render(suite, cases)
