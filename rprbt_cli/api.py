"""The public Python API. Keywords are the YAML keys, and take the same values."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rprbt_cli.circuit.elements import Network
from rprbt_cli.errors import InputError, RequirementError, RprbtError
from rprbt_cli.formats.spice.hierarchy import DevicesFound
from rprbt_cli.run import options as _options
from rprbt_cli.run import pipeline as _pipeline
from rprbt_cli.run import report as _report
from rprbt_cli.run import simulation as _simulation
from rprbt_cli.run import testbench_options as _bench
from rprbt_cli.run import tuning as _tuning
from rprbt_cli.run import write as _write
from rprbt_cli.run.request import Layer, merge, settings_from
from rprbt_cli.run.result import NotMet, Result
from rprbt_cli.run.simulation import SimulationCheck
from rprbt_cli.run.tuned import Tuned
from rprbt_cli.support.settings import Progress, silent

__all__ = [
    "DevicesFound",
    "InputError",
    "Network",
    "NotMet",
    "RequirementError",
    "Result",
    "RprbtError",
    "SimulationCheck",
    "Tuned",
    "check_simulation",
    "evaluate",
    "figures",
    "read",
    "reduce",
    "reduce_design",
    "tune",
    "write",
]

Path = str | os.PathLike[str]


def read(netlist: Path, **options: Any) -> Network:
    """Read a linear network and its ports. Options: subckt, ports, pins, nets, dialect, repair."""
    given = _options.checked({"netlist": netlist, **options}, (_options.NETLIST, *_options.INPUT))
    return _pipeline.read_network(_pipeline.open_netlist(given))


def reduce(network: Network, *, progress: Progress = silent, **options: Any) -> Result:
    """Return a verified model of the network, or raise NotMet. Options: fmax, tol, order, method and the like.

    Independent sources that no model can hold are set to zero with a warning; sources="keep" refuses them instead.
    """
    given = merge([Layer(_options.checked(options, _options.TUNING))]).values
    return _pipeline.reduce_read_network(network, settings_from(given), progress).met()


def reduce_design(netlist: Path, *, spef: bool = False, progress: Progress = silent, **options: Any) -> Result:
    """Reduce the parasitics of a netlist, SPEF or DSPF file in place, to SPICE or with `spef` to SPEF, or raise NotMet.

    Options: subckt, keep, nets, dialect, repair, and those of `reduce`.
    """
    given = _options.checked({"netlist": netlist, **options}, (_options.NETLIST, *_options.DESIGN, *_options.TUNING))
    design = _pipeline.open_netlist(given)
    settings = _pipeline.settings_in_place(merge([Layer(given)]).values, design)
    return _pipeline.reduce_in_place(design, settings, spef, progress).met()


def check_simulation(original: Path, reduced: Path, *, progress: Progress = silent, **options: Any) -> SimulationCheck:
    """Run two testbenches in ngspice and compare their results; `passed` tells whether they agree.

    Options: within ("1%", a list like ["1%", "period=0.1%"], or a dict by name), jobs, report, junit and plot.
    """
    given = _options.checked(_within_listed(options), (_bench.WITHIN, _bench.JOBS, *_bench.CHECK_FILES))
    return _simulation.check_simulation(os.fspath(original), os.fspath(reduced), given, progress)


def tune(testbench: Path, output: Path, *, progress: Progress = silent, **options: Any) -> Tuned:
    """Write the fastest reduction of a testbench whose results in ngspice agree with its own, or else the original.

    Options: within, jobs, save_config, report, plot, depfile, subckt, keep, dialect, repair and follow_includes.
    """
    known = (_options.NETLIST, _bench.WITHIN, _bench.JOBS, *_bench.TUNE_FILES, *_bench.TUNE_INPUT)
    given = _options.checked({"netlist": testbench, "output": output, **_within_listed(options)}, known)
    return _tuning.tune(given, progress)


def _within_listed(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options with a `within` that is a dict by name turned into the list that the command takes."""
    if isinstance(within := options.get("within"), Mapping):
        return options | {"within": [f"{name}={share}" for name, share in within.items()]}
    return options


def figures(result: Result | SimulationCheck | Tuned) -> dict[str, Any]:
    """Return what the JSON report holds: order, error, cards and the rest."""
    return _report.report(result) if isinstance(result, Result) else result.figures()


def evaluate(source: Network | Result, frequencies: ArrayLike, **options: Any) -> NDArray:
    """Return the matrix at each frequency in hertz, as (frequencies, ports, ports). Options: parameter, z0, threads."""
    given = _options.checked(options, map(_options.ALL.__getitem__, ("parameter", "z0", "threads")))
    hertz = np.atleast_1d(frequencies)
    if hertz.ndim != 1 or hertz.dtype.kind not in "iuf" or not np.all(np.isfinite(hertz) & (hertz >= 0)):
        raise InputError("frequencies must be a flat list of finite numbers in hertz, none below 0")
    response = _write.response(source, given.get("threads"))
    return response.parameters(hertz.astype(float), given.get("parameter", "s"), given.get("z0", 50.0))


def write(source: Network | Result, *outputs: Path, **options: Any) -> None:
    """Write files in the formats that their names ask for, all together or not at all. "-" is standard output.

    Options: report, plot and depfile, which are paths, and for Touchstone files fmin, fmax, parameter, z0, points,
    spacing, dc_point and threads.
    """
    known = (_options.OUTPUTS, *_options.RECORDS, *_options.BAND, *_options.TOUCHSTONE, _options.THREADS)
    _write.write_files(source, _options.checked({"outputs": outputs, **options}, known))
