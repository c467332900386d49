"""The four tests, between two circuits with the same ports."""

from numpy.typing import NDArray

from rprbt_cli.check import passivity, probing, spectrum
from rprbt_cli.check.band import below_band
from rprbt_cli.check.error import band_error, smooth_error
from rprbt_cli.check.response import ABOUT_ZERO, beyond_rounding, decades_across, reference_impedances, scattering
from rprbt_cli.check.structure import can_resonate, is_plainly_passive, pieces
from rprbt_cli.check.system import Linear, Pair
from rprbt_cli.check.verdict import EXACTNESS, NO_DC, Finding, Verdict, measured, merged, spectral_norms, worst_of
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import DEFAULT_TOL, Progress, Settings, silent

MAX_DENSE_PORTS = 160  # with more, S is only applied to vectors

BY_STRUCTURE = (
    Finding("passivity", True, "proof", "only positive R and semidefinite C and L matrices"),
    Finding("reciprocity", True, "proof", "no controlled sources"),
)


def check_circuits(
    original: Linear,
    reduced: Linear,
    names: tuple[str, ...],
    settings: Settings,
    progress: Progress = silent,
    own: Linear | None = None,
) -> Verdict:
    """Test the reduced circuit against the original at the ports called `names`.

    `own` is the part of the reduced circuit that must be passive and reciprocal, if that is not all of it.
    """
    systems = original.system, reduced.system
    resonant = can_resonate(original) or can_resonate(reduced)
    progress("error", "reference impedances")
    if len(names) <= MAX_DENSE_PORTS:
        references = reference_impedances(systems[0], settings.fmin, settings.fmax, settings.threads)
        error, dc, warnings = _whole_matrices(systems, references, resonant, settings, progress)
    else:
        references = decades_across(probing.impedance_range(systems[0], settings.fmin, settings.fmax))
        error, dc, warnings = _by_probing(systems, references, resonant, settings, progress)
    warnings += below_band(systems, settings, dense=len(names) <= MAX_DENSE_PORTS)
    progress("passivity", f"{len(systems[1].states):,} states")
    findings = error, dc, *physical(own or reduced, references, settings)
    return Verdict(findings, names, settings.fmin, settings.fmax, tuple(references.tolist()), warnings=tuple(warnings))


def _whole_matrices(
    systems: Pair, references: NDArray, resonant: bool, settings: Settings, progress: Progress
) -> tuple[Finding, Finding, list[Notice]]:
    tol = settings.tol or DEFAULT_TOL
    found = (
        band_error(systems, references, settings, progress) if resonant else smooth_error(systems, references, settings)
    )
    error = measured("error", found.worst, tol, "sampled", f"{found.samples:,} frequencies, adaptive")
    warnings = []
    if not found.resolved:
        message = "the response has more detail than the samples resolve, so a peak may be missed; lower --fmax"
        warnings.append(Notice(message))
    if found.noise > tol / 100:
        message = f"the equations could be solved only to about {found.noise:.1e}, so the error is uncertain"
        warnings.append(Notice(message))
    if not settings.match_dc:
        return error, NO_DC, warnings
    s = ABOUT_ZERO * settings.fmin
    difference = scattering(systems[0], s, references)[0] - scattering(systems[1], s, references)[0]
    k, limit = beyond_rounding(spectral_norms(difference), systems, s, references)
    return error, measured("dc", worst_of(difference[[k]], 0, references[[k]]), limit, "solved", "at 0 Hz"), warnings


def _by_probing(
    systems: Pair, references: NDArray, resonant: bool, settings: Settings, progress: Progress
) -> tuple[Finding, Finding, list[Notice]]:
    worst, count = probing.probed_error(systems, references, resonant, settings, progress)
    error = measured("error", worst, settings.tol or DEFAULT_TOL, "sampled", f"{count} frequencies, random probing")
    message = f"with over {MAX_DENSE_PORTS} ports the frequencies are a grid, so a narrow resonance may be missed"
    dc = NO_DC
    if settings.match_dc:
        worst = probing.probed_dc_error(systems, references, ABOUT_ZERO * settings.fmin, settings.threads)
        dc = measured("dc", worst, EXACTNESS, "sampled", "at 0 Hz, random probing")
    return error, dc, [Notice(message)] if resonant else []


def physical(linear: Linear, references: NDArray, settings: Settings) -> tuple[Finding, Finding]:
    """Return the findings on passivity and reciprocity, by the strongest test that the circuit's size allows."""
    if is_plainly_passive(linear):
        return BY_STRUCTURE
    few_ports = len(linear.ports) <= MAX_DENSE_PORTS
    if not (few_ports and spectrum.is_small(linear.system)):
        found = _by_pieces(linear, references, settings)
        if not few_ports or (found[0].basis == "proof" and all(finding.passed for finding in found)):
            return found
    return _examined(linear, references, settings)


def _examined(linear: Linear, references: NDArray, settings: Settings) -> tuple[Finding, Finding]:
    passive, reciprocal = passivity.examine(linear.system, references, settings.fmin, settings.fmax, settings.threads)
    return passive, reciprocal if linear.sources else BY_STRUCTURE[1]


def _by_pieces(linear: Linear, references: NDArray, settings: Settings) -> tuple[Finding, Finding]:
    results = [BY_STRUCTURE]
    for piece, port_of in pieces(linear):
        if is_plainly_passive(piece):
            continue
        if len(port_of) > 4 * MAX_DENSE_PORTS:
            why = "not shown: the cards do not prove it, and there are too many ports to sample"
            unproved = (Finding(name, False, "sampled", why) for name in ("passivity", "reciprocity"))
            results.append((next(unproved), next(unproved) if piece.sources else BY_STRUCTURE[1]))
            continue
        passive, reciprocal = (finding.at_ports(port_of) for finding in _examined(piece, references, settings))
        results.append((passive, reciprocal))
    passive, reciprocal = (merged(findings) for findings in zip(*results, strict=True))
    return passive, reciprocal
