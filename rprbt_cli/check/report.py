"""A verdict in words, as JSON and as JUnit XML."""

import json
import math
from typing import Any

from rprbt_cli import REPORT_SCHEMA
from rprbt_cli.check.verdict import Finding, Verdict
from rprbt_cli.formats import junit
from rprbt_cli.support.wording import hertz

_MEASURES = {"error": "error", "dc": "DC error", "passivity": "gain |S| - 1", "reciprocity": "asymmetry"}


def status(finding: Finding) -> str:
    return {True: "passed", False: "failed", None: "skipped"}[finding.passed]


def place(finding: Finding, verdict: Verdict) -> str:
    """Say where the worst value lies."""
    assert finding.worst is not None
    _, frequency, reference, (row, column) = finding.worst
    names = verdict.port_names
    ports = f"at port {names[row]}" if row == column else f"from port {names[column]} to port {names[row]}"
    return f"{ports} (S{row + 1},{column + 1}), at {hertz(frequency)}, with a reference of {reference:g} ohm"


def fault(finding: Finding, verdict: Verdict) -> str:
    """Say why a test failed."""
    faults = []
    if (pole := finding.unstable_pole) is not None:
        faults.append(f"the model is unstable: a pole at {hertz(pole.imag / math.tau)} grows at {pole.real:.3g} /s")
    if finding.worst and finding.limit and finding.worst.value > finding.limit:
        measure = _MEASURES[finding.name]
        faults.append(
            f"the {measure} is {finding.worst.value:.3g}, above {finding.limit:.3g}, {place(finding, verdict)}"
        )
    return "; ".join(faults) or finding.method


def failures(verdict: Verdict) -> list[str]:
    return [f"{finding.name}: {fault(finding, verdict)}" for finding in verdict.findings if finding.passed is False]


def rows(verdict: Verdict) -> list[list[str]]:
    """Return test, result, worst value, limit and basis, for a table."""
    return [
        [
            finding.name,
            status(finding),
            f"{finding.worst.value:.2e}" if finding.worst else "",
            f"{finding.limit:.3g}" if finding.limit else "",
            finding.method if finding.passed is None else f"{finding.basis}: {finding.method}",
        ]
        for finding in verdict.findings
    ]


def as_dict(verdict: Verdict) -> dict[str, Any]:
    tests = {finding.name: _test(finding, verdict) for finding in verdict.findings}
    return {
        "schema": REPORT_SCHEMA,
        "passed": verdict.passed,
        "error": tests["error"]["value"],
        "dc_error": tests["dc"]["value"],
        "passive": tests["passivity"]["passed"],
        "reciprocal": tests["reciprocity"]["passed"],
        "ports": len(verdict.port_names),
        "fmin": verdict.fmin,
        "fmax": verdict.fmax,
        "reference_impedances": list(verdict.references),
        "tests": tests,
        "warnings": list(verdict.warnings),
    }


def _test(finding: Finding, verdict: Verdict) -> dict[str, Any]:
    worst = finding.worst
    pole = finding.unstable_pole
    return {
        "passed": finding.passed,
        "basis": finding.basis,
        "method": finding.method,
        "value": worst and worst.value,
        "limit": finding.limit,
        "frequency": worst and worst.frequency,
        "z0": worst and worst.reference,
        "port_pair": worst and [verdict.port_names[port] for port in worst.ports],
        "unstable_pole": None if pole is None else [pole.real, pole.imag],
        "message": fault(finding, verdict) if finding.passed is False else None,
    }


def as_json(verdict: Verdict) -> bytes:
    return (json.dumps(as_dict(verdict), indent=2, allow_nan=False) + "\n").encode()


def as_junit(verdict: Verdict, suite: str) -> bytes:
    cases = []
    for finding, (name, _, value, limit, basis) in zip(verdict.findings, rows(verdict), strict=True):
        output = f"{basis}\n{value} (limit {limit}) {place(finding, verdict)}" if finding.worst else basis
        if finding.passed is False:
            cases.append(junit.Case(name, "failure", fault(finding, verdict), output))
        else:
            cases.append(junit.Case(name, status(finding), finding.method, output))
    return junit.render(suite, cases)
