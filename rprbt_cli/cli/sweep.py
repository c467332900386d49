"""`rprbt sweep`."""

import dataclasses
from typing import Any

import click

from rprbt_cli.cli import display
from rprbt_cli.cli.flags import FILE, Command, flags, given
from rprbt_cli.errors import InputError
from rprbt_cli.run import atomic, options, suffixes
from rprbt_cli.run.request import Layer, band, merge
from rprbt_cli.support.wording import count, hertz

EXAMPLES = """\b
Examples:
  rprbt sweep package.sp -o package.s4p --fmax 5GHz
  rprbt sweep grid.sp --pins a,b -o grid.ts --parameter z --points 400
"""
TABLES = dataclasses.replace(options.OUTPUTS, help="The Touchstone file: .sNp for N ports, or .ts. Repeatable.")


@click.command(cls=Command, epilog=EXAMPLES, short_help="Write the unreduced response as a Touchstone file.")
@click.argument("netlist", type=FILE)
@flags(TABLES, options.DEPFILE, heading="Files")
@flags(*options.INPUT, heading="Input")
@flags(*options.BAND, *options.TOUCHSTONE, heading="Table")
@flags(options.THREADS, *options.TALK)
def sweep(**arguments: Any) -> None:
    """Solve NETLIST as it is at each frequency, and write its response as a Touchstone file."""
    request = merge([Layer(given(arguments))])
    asked = request.values
    netlist = asked["netlist"]
    if "outputs" not in asked:
        raise click.UsageError("Missing option '-o'. Name a .sNp or .ts file.")
    for path in asked["outputs"]:
        if suffixes.kind(path) != "touchstone":
            raise InputError("sweep writes Touchstone; end the name in .sNp for N ports, or in .ts", path)
    atomic.check_targets(options.targets(asked), [netlist])
    from rprbt_cli import api
    from rprbt_cli.run import pipeline, request_checks

    quiet = asked.get("quiet", False)
    verbose = asked.get("verbose", False)
    with display.progress(quiet, verbose) as progress:
        progress("read", netlist)
        network = pipeline.network_to_sweep(pipeline.open_netlist(asked))
    display.warn([*request_checks.on_unused_reference(request), *network.warnings], verbose)
    with display.progress(quiet, verbose) as progress:
        progress("sweep", count(len(network.ports), "port"))
        table = (options.DEPFILE, options.THREADS, *options.BAND, *options.TOUCHSTONE)
        api.write(network, *asked["outputs"], **options.pick(asked, table))
    if not quiet:
        rows = [("Input", f"{count(len(network.ports), 'port')}, {count(network.circuit.cards, 'card')}")]
        if network.sources:
            rows.append(("Sources", f"{count(network.sources, 'independent source')} set to zero"))
        rows += [("Band", " to ".join(map(hertz, band(asked)))), ("Wrote", ", ".join(options.targets(asked)))]
        display.summary(f"Swept {network.name}", rows)
