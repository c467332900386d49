"""`rprbt tune`."""

import contextlib
import signal
from collections.abc import Iterator
from typing import Any

import click

from rprbt_cli.cli import display
from rprbt_cli.cli.flags import FILE, Command, flags, given
from rprbt_cli.run import options
from rprbt_cli.run.testbench_options import JOBS, TUNE_FILES, TUNE_INPUT, WITHIN
from rprbt_cli.support.settings import Progress

EXAMPLES = """\b
Examples:
  rprbt tune bench.cir -o fast.cir
  rprbt tune bench.cir -o fast.cir --within 2% --within period=0.1% --plot both.png
  rprbt tune bench.cir -o fast.cir --jobs 2 --save-config won.yaml
"""


@click.command(cls=Command, epilog=EXAMPLES, short_help="Write the fastest testbench whose results still agree.")
@click.argument("netlist", metavar="TESTBENCH", type=FILE)
@flags(*TUNE_FILES, heading="Files")
@flags(WITHIN, heading="Requirement")
@flags(*TUNE_INPUT, heading="Input (as for reduce)")
@flags(JOBS, *options.TALK)
def tune(**arguments: Any) -> None:
    """Run TESTBENCH in ngspice, then reductions of it, and write the fastest whose results agree.

    The results are all that it measures, prints, plots or writes. If no reduction agrees, the original is written.
    ngspice runs the deck's script, with any shell command in it.
    """
    asked = given(arguments)
    if "output" not in asked:
        raise click.UsageError("Missing option '-o'. Name the file for the tuned testbench.")
    from rprbt_cli.run import tuning
    from rprbt_cli.run.tuned import CANDIDATE_HEADER
    from rprbt_cli.simulate import report

    quiet = asked.get("quiet", False)
    verbose = asked.get("verbose", False)
    with simulating(quiet, verbose) as progress:
        tuned = tuning.tune(asked, progress)
    display.warn(tuned.warnings, verbose)
    if not quiet:
        display.table(CANDIDATE_HEADER, tuned.candidate_rows(), right=CANDIDATE_HEADER[:-1])
        if tuned.winner:
            display.table(report.HEADER, report.rows(tuned.comparison), right=report.HEADER[1:-1])
        closing = [("Tuning", tuned.cost()), ("Wrote", ", ".join(tuned.written))]
        title = f"Tuned {asked['netlist']}" if tuned.winner else f"Left {asked['netlist']} as it was"
        display.summary(title, [*tuned.summary(), *report.summary(tuned.comparison), *closing])


@contextlib.contextmanager
def simulating(quiet: bool, verbose: bool) -> Iterator[Progress]:
    """Show progress. If a signal stops the simulations, say so, and then end by that signal as other commands do."""
    from rprbt_cli.simulate.ngspice import Stopped

    try:
        with display.progress(quiet, verbose) as progress:
            yield progress
    except Stopped as stop:
        with contextlib.suppress(OSError):
            display.say("interrupted", "ngspice was stopped, and nothing was written")
        signal.raise_signal(stop.number)
        raise
