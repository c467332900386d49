"""`rprbt check`."""

import dataclasses
from typing import TYPE_CHECKING, Any

import click

from rprbt_cli.cli import display
from rprbt_cli.cli.flags import FILE, Command, flags, given
from rprbt_cli.cli.tune import simulating
from rprbt_cli.errors import RequirementError
from rprbt_cli.run import atomic, options
from rprbt_cli.run.request import settings_from
from rprbt_cli.run.testbench_options import JOBS, JUNIT, PLOT, REPORT, SIMULATE, WITHIN
from rprbt_cli.support.wording import count, hertz

if TYPE_CHECKING:
    from rprbt_cli.check.verdict import Verdict

EXAMPLES = """\b
Examples:
  rprbt check package.sp small.sp --fmax 5GHz
  rprbt check grid.sp grid.s2p --pins a,b --tol 1e-2 --junit check.xml
  rprbt check design.spef small.spef --report check.json
  rprbt check bench.cir fast.cir --simulate --within 1% --plot both.png
"""
KEPT_NODE = dataclasses.replace(options.KEEP, help="An inner node that was kept, to compare there too. Repeatable.")
MATCH_DC = dataclasses.replace(options.ALL["match_dc"], help="Require the DC response to be exact. Default: on.")
SIMULATION = (WITHIN, JOBS, PLOT)


@click.command(cls=Command, epilog=EXAMPLES, short_help="Test a written model against its original.")
@click.argument("original", type=FILE)
@click.argument("reduced", type=FILE)
@flags(
    *options.INPUT,
    KEPT_NODE,
    options.FOLLOW_INCLUDES,
    options.SOURCES,
    *options.PARASITICS,
    heading="Input (as for reduce)",
)
@flags(*options.BAND, options.ALL["tol"], MATCH_DC, heading="Requirement")
@flags(SIMULATE, *SIMULATION, heading="Testbenches")
@flags(REPORT, JUNIT, heading="Files")
@flags(options.THREADS, *options.TALK)
def check(original: str, reduced: str, **arguments: Any) -> None:
    """Test REDUCED against ORIGINAL for error, DC, passivity and reciprocity. Exit 1 if a test fails.

    REDUCED may come from any tool: SPICE with R, L, C, K, V and linear E, F, G, H cards, Touchstone or SPEF.

    With --simulate both are testbenches. ngspice runs them, scripts and all, and all that they show is compared.
    """
    asked = given(arguments)
    if asked.get("simulate"):
        allowed = {option.key for option in (SIMULATE, *SIMULATION, REPORT, JUNIT, *options.TALK)}
        if refused := asked.keys() - allowed:
            flag = options.ALL[min(refused)].flag
            raise click.UsageError(f"{flag} does not go with --simulate; set the error with --within.")
        return _check_simulation(original, reduced, asked)
    for option in SIMULATION:
        if option.key in asked:
            raise click.UsageError(f"{option.flag} applies to testbenches; add --simulate.")
    return _check_response(original, reduced, asked)


def _check_simulation(original: str, reduced: str, asked: dict[str, Any]) -> None:
    from rprbt_cli.run.simulation import check_simulation
    from rprbt_cli.simulate import report

    quiet = asked.get("quiet", False)
    verbose = asked.get("verbose", False)
    with simulating(quiet, verbose) as progress:
        found = check_simulation(original, reduced, asked, progress)
    display.warn(found.warnings, verbose)
    if not quiet and not found.comparison.reduced.failure:
        display.table(report.HEADER, report.rows(found.comparison), right=report.HEADER[1:-1])
        display.say("CPU time", report.speed(found.comparison))
        for label, text in report.coverage(found.comparison):
            display.say(label, text)
    if not found.passed:
        raise RequirementError("\n  ".join([f"{reduced} fails against {original}", *report.failures(found.comparison)]))
    if not quiet:
        display.say("passed", f"{reduced} matches {original} ({count(len(found.comparison.results), 'result')})")


def _check_response(original: str, reduced: str, asked: dict[str, Any]) -> None:
    settings = settings_from(asked)
    quiet = asked.get("quiet", False)
    verbose = asked.get("verbose", False)
    targets = [asked[key] for key in ("report", "junit") if key in asked]
    atomic.check_targets(targets, [original, reduced])
    from rprbt_cli.check import report
    from rprbt_cli.check.compare import check_files

    with display.progress(quiet, verbose) as progress:
        verdict = check_files(original, reduced, settings, progress, **options.pick(asked, options.CHOICE))
    atomic.check_targets(targets, verdict.files)
    contents = {"report": report.as_json(verdict), "junit": report.as_junit(verdict, f"rprbt check {reduced}")}
    atomic.write_all({asked[key]: content for key, content in contents.items() if key in asked})

    display.warn(verdict.warnings, verbose)
    if not quiet:
        display.table(["Test", "Result", "Worst", "Limit", "Basis"], report.rows(verdict), right=("Worst", "Limit"))
    against = f"{original} with its terminals merged" if verdict.after_merging else original
    if not verdict.passed:
        raise RequirementError("\n  ".join([f"{reduced} fails against {against}", *report.failures(verdict)]))
    if not quiet:
        display.say("passed", f"{reduced} matches {against}{_scope(verdict)}")


def _scope(verdict: "Verdict") -> str:
    """Return the ports, band and references of the comparison in brackets, or nothing if no port was compared."""
    if not verdict.port_names:
        return ""
    scope = f"{count(len(verdict.port_names), 'port')}, {hertz(verdict.fmin)} to {hertz(verdict.fmax)}"
    if verdict.references:
        scope += f", references {min(verdict.references):g} to {max(verdict.references):g} ohm"
    return f" ({scope})"
