"""`rprbt reduce`."""

import dataclasses
from typing import Any

import click

from rprbt_cli.cli import display
from rprbt_cli.cli.flags import FILE, Command, flags, given
from rprbt_cli.errors import RequirementError
from rprbt_cli.run import options
from rprbt_cli.run.request import Layer, Request, merge
from rprbt_cli.support.wording import printable

EXAMPLES = """\b
Examples:
  rprbt reduce package.sp -o small.sp --fmax 5GHz --tol 1e-4
  rprbt reduce grid.sp --pins a,b,c -o grid.s3p --report grid.json
  rprbt reduce block.spef -o small.spef
  rprbt reduce -c options.yaml
"""


@click.command(
    cls=Command,
    context_settings={"allow_extra_args": True},
    epilog=EXAMPLES,
    short_help="Write a small, verified model of a netlist.",
)
@click.argument("netlist", type=FILE, required=False)
@flags(options.OUTPUTS, options.CONFIG, *options.RECORDS, heading="Files")
@flags(*options.CHOICE, options.SOURCES, heading="Input")
@flags(*options.BAND, *options.ACCURACY, *options.PARASITICS, heading="Requirement")
@flags(*options.METHOD, heading="Method")
@flags(*options.RICCATI, heading="Riccati solve (each implies --method rprbt)")
@flags(*options.TOUCHSTONE, heading="Touchstone outputs")
@flags(*options.TALK)
def reduce(**arguments: Any) -> None:
    """Write a small, passive, reciprocal model of NETLIST, verified over the band.

    NETLIST is SPICE, SPEF or DSPF, gzipped or not; - is standard input. A linear subcircuit becomes a drop-in with
    the same name and pins. In a netlist with devices, only the parasitics are replaced.
    """
    if extra := click.get_current_context().args:
        if len(extra) == 1:
            advice = f"To write there, say -o {printable(extra[0])}."
        else:
            advice = "For many netlists, use `rprbt run`."
        raise click.UsageError(f"Got unexpected extra argument ({printable(' '.join(extra))}). {advice}")
    request = _request(given(arguments))
    import scipy.linalg  # noqa: F401  # first: at the end of a long chain of imports it takes three times as long

    from rprbt_cli.run import pipeline, report

    quiet = request.values.get("quiet", False)
    verbose = request.values.get("verbose", False)
    display.warn(request.warnings, verbose)
    with display.progress(quiet, verbose) as progress:
        result = pipeline.reduce(request, progress)
    display.warn([warning for warning in result.warnings if warning not in request.warnings], verbose)
    written = pipeline.write(request, result)
    failure = result.outcome.failure
    if not quiet:
        closing = _closing_rows(result.seconds, written, verbose)
        display.summary(report.title(result), report.summary(result, verbose) + closing)
    if failure:
        raise RequirementError(failure)


def _request(flagged: dict[str, Any]) -> Request:
    if "config" in flagged:
        from rprbt_cli.run.config import read_config

        request = merge([read_config(flagged["config"]), Layer(flagged)], [flagged["config"]])
    else:
        request = merge([Layer(flagged)])
    if "netlist" not in request.values:
        raise click.UsageError("Missing argument 'NETLIST'. Name it here, or under 'netlist:' in the config.")
    if request.values["netlist"] == "-" and "-" in request.configs:
        raise click.UsageError("The netlist and the config cannot both be standard input.")
    outputs = request.values.get("outputs") or ("-",)
    return dataclasses.replace(request, values=request.values | {"outputs": outputs})


def _closing_rows(seconds: dict[str, float], written: list[str], verbose: bool) -> list[tuple[str, str]]:
    """Return the summary's last lines: the time taken, and the files that were written."""
    taken = f"{seconds['total']:.2f} s"
    if verbose:
        stages = ", ".join(f"{stage} {time:.2f}" for stage, time in seconds.items() if stage != "total")
        taken += f" ({stages})"
    rows = [("Time", taken)]
    if files := [path for path in written if path != "-"]:
        rows.append(("Wrote", ", ".join(files)))
    return rows
