"""Check a netlist against a SPEF original: corner by corner, and beside the negative capacitors that it kept."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.check.circuits import check_circuits
from rprbt_cli.check.sides import read_original, read_reduced
from rprbt_cli.check.system import Linear
from rprbt_cli.check.verdict import Finding, Verdict, merged
from rprbt_cli.design.spef.to_spice import network_of_nets
from rprbt_cli.formats.read import Netlist
from rprbt_cli.formats.spef.records import CORNERS
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import Progress, Settings
from rprbt_cli.support.wording import count

_COPIED_VALUE_ROUND_OFF = 1e-9  # relative; a value that was copied differs only by the round-off of its text


def check_spef(original: Netlist, reduced: Netlist, settings: Settings, progress: Progress) -> Verdict:
    """Return the worst finding of each test. A SPEF file without triplets has the same value in every corner."""
    if reduced.format != "spef" or original.spef.corners == reduced.spef.corners == 1:
        return _check_corner(original, reduced, settings, progress)
    verdicts = []
    by_corner = []
    for corner, name in enumerate(CORNERS):
        before = original.at_corner(corner % original.spef.corners)
        after = reduced.at_corner(corner % reduced.spef.corners)
        verdict = _check_corner(before, after, settings, progress)
        verdicts.append(verdict)
        by_corner.append([_naming_corner(finding, name) for finding in verdict.findings])
    return replace(
        verdicts[0],
        findings=tuple(merged(same_test) for same_test in zip(*by_corner, strict=True)),
        references=tuple(sorted({z0 for each in verdicts for z0 in each.references})),
        warnings=tuple(warning for each in verdicts for warning in each.warnings),
    )


def _naming_corner(finding: Finding, corner: str) -> Finding:
    """Return a finding worded for the case that its corner is the worst of the three."""
    worst = f", worst in {corner}" if finding.worst else ""
    return replace(finding, method=f"{finding.method}; three corners{worst}")


def _check_corner(original: Netlist, reduced: Netlist, settings: Settings, progress: Progress) -> Verdict:
    """Compare two files with one value for each element at the pins of the chosen nets, or of all."""
    network = None
    if original.choice.keep and reduced.format == "spice":  # the kept nodes are pins of the subcircuit
        network = replace(network_of_nets(original), files=original.files)
    before = read_original(original, whole_spef=True, network=network)
    progress("read", reduced.path)
    after = read_reduced(reduced, before, by_nets=True)
    reduced.release()
    assert isinstance(before.body, Linear) and isinstance(after.body, Linear)
    must_be_passive, on_negatives = _without_kept_negatives(before.body, after.body)
    verdict = check_circuits(before.body, after.body, before.names, settings, progress, must_be_passive)
    warnings = (*before.warnings, *after.warnings, *on_negatives, *verdict.warnings)
    return replace(verdict, files=before.files + after.files, warnings=warnings)


def _without_kept_negatives(original: Linear, reduced: Linear) -> tuple[Linear, list[Notice]]:
    """Return the reduced circuit without its negative capacitors, and a warning, if they are those of the original."""
    theirs = _negative_farads(original)
    own = _negative_farads(reduced)
    if not len(own) or len(own) != len(theirs) or not np.allclose(own, theirs, rtol=_COPIED_VALUE_ROUND_OFF, atol=0):
        return reduced, []
    capacitors = reduced.circuit.capacitors
    rest = replace(reduced.circuit, capacitors=capacitors.take(capacitors.value >= 0))
    notice = Notice(f"passivity is tested without the {count(len(own), 'negative capacitor')} that both files hold")
    return replace(reduced, circuit=rest), [notice]


def _negative_farads(side: Linear) -> NDArray:
    """Return the values of the negative capacitors, sorted."""
    farads = side.circuit.capacitors.value
    return np.sort(farads[farads < 0])
