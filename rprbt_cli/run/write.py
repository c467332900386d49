"""Gather the contents of the files that a run asks for, and write them together."""

import dataclasses
import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from rprbt_cli.circuit.elements import Network
from rprbt_cli.design.document import DeckText
from rprbt_cli.errors import InputError
from rprbt_cli.mna.response import CircuitResponse
from rprbt_cli.plot import render
from rprbt_cli.reduce.outcome import Response
from rprbt_cli.run import atomic, depfile, options, outputs, report, suffixes
from rprbt_cli.run.request import band
from rprbt_cli.run.result import Result


def write_files(source: Network | Result, given: Mapping[str, Any]) -> list[str]:
    """Write every file that the options in `given` name, and return their paths. None is replaced unless all can be.

    A folder's top file is written after its includes, so that whatever watches it finds them in place.
    """
    start = time.perf_counter()
    files = []
    in_folders: dict[str, Iterable[bytes]] = {}
    for path in given.get("outputs", ()):
        if suffixes.is_folder(path):
            in_folders |= _in_folder(source, path)
        else:
            files.append(path)
    files_only = {**given, "outputs": files}
    given = {**given, "outputs": (*files, *in_folders)}
    atomic.check_targets(options.targets(files_only), source.files)
    contents = _models(source, files_only) | dict(reversed(in_folders.items())) | _records(source, given, start)
    atomic.make_folders(in_folders)
    atomic.check_targets(options.targets(given), source.files)
    atomic.write_all({path: suffixes.packed(path, chunks) for path, chunks in contents.items()})
    return list(options.targets(given))


def _in_folder(source: Network | Result, folder: str) -> dict[str, Iterable[bytes]]:
    """Return each file that changes under its own name, the top file first. What has become SPICE ends in .sp."""
    design = source.met().design if isinstance(source, Result) else None
    if design and isinstance(design.content, DeckText):
        return {os.path.join(folder, name): [text] for name, text in design.content.separate(folder).items()}
    name = os.path.basename(source.files[0]) if source.files else "stdin"
    kind = design.format if design else "spice"
    if suffixes.kind(name) != kind or not suffixes.suffix(name):
        name = os.path.splitext(name.removesuffix(".gz"))[0] + (".spef" if kind == "spef" else ".sp")
    return _models(source, {"outputs": [os.path.join(folder, name)]})


def response(source: Network | Result, threads: int | None) -> Response:
    """Return what evaluates an unreduced network, or a result's model, at its ports."""
    if isinstance(source, Network) and source.circuit.controlled:
        from rprbt_cli.check.sweep import SolvedResponse
        from rprbt_cli.check.system import Linear

        return SolvedResponse(Linear.of(source.circuit, source.ports), threads)
    if isinstance(source, Network):
        return CircuitResponse(source.circuit, source.ports, threads)
    source.met()
    if source.network is None:
        raise InputError("a design that was reduced in place has no ports to evaluate; read and reduce a network")
    if source.outcome.model is not None:
        return source.outcome.model
    assert source.outcome.circuit is not None
    return CircuitResponse(source.outcome.circuit, source.network.ports, threads or source.settings.threads)


def _models(source: Network | Result, given: Mapping[str, Any]) -> dict[str, Iterable[bytes]]:
    """Return the contents of each of the outputs: netlists, Touchstone tables and matrices."""
    paths = given.get("outputs", ())
    result = source if isinstance(source, Result) else None
    network = source.network if isinstance(source, Result) else source
    if result and paths:
        result.met()
    if network is None:
        assert result and result.design
        for path in paths:
            if suffixes.kind(path) != result.design.format:
                raise InputError(
                    f"this design was reduced to {result.design.format.upper()}; use a name to match", path
                )
        return {path: [result.design.text_for(path)] for path in paths}

    outputs.check_network(paths, len(network.ports), given.get("parameter", "s"))
    contents = _tables(source, network, [path for path in paths if suffixes.kind(path) == "touchstone"], given)
    for path in paths:
        if suffixes.kind(path) == "matrices":
            contents[path] = outputs.state_space(path, source)
        if suffixes.kind(path) == "spice":
            contents[path] = outputs.netlist(network, result)
    return contents


def _tables(
    source: Network | Result, network: Network, paths: Sequence[str], given: Mapping[str, Any]
) -> dict[str, Iterable[bytes]]:
    """Return the contents of each Touchstone file, from one sweep."""
    if not paths:
        return {}
    reduced_band = {"fmin": source.settings.fmin, "fmax": source.settings.fmax} if isinstance(source, Result) else {}
    layout = outputs.Tabulation(*band({**reduced_band, **given}), **options.pick(given, options.TOUCHSTONE))
    values = response(source, given.get("threads")).parameters(layout.frequencies(), layout.parameter, layout.z0)
    if not np.isfinite(values).all():
        raise InputError(f"{layout.parameter.upper()} is not finite at every frequency; use --parameter s", paths[0])
    origin = f"method {source.outcome.method}" if isinstance(source, Result) else "unreduced"
    return {path: outputs.table(path, network, layout, values, origin) for path in paths}


def _records(source: Network | Result, given: Mapping[str, Any], start: float) -> dict[str, Iterable[bytes]]:
    """Return the contents of the depfile, the plot and the report, as far as they are asked for."""
    contents: dict[str, Iterable[bytes]] = {}
    if "depfile" in given:
        inputs = [path for path in source.files if os.path.isfile(path)]
        contents[given["depfile"]] = [depfile.render(options.rule_targets(given), inputs)]
    if isinstance(source, Network):
        if "plot" in given or "report" in given:
            raise InputError("a report or a plot describes a reduction; pass the result of reduce")
        return contents
    if "plot" in given:
        source.met()
        kind = suffixes.suffix(given["plot"])
        rows = report.summary(source)
        z0 = given.get("z0", 50.0)
        render.require(kind, given["plot"])
        picture = render.render(kind, source.network, source.outcome, source.settings, rows, z0, source.name)
        contents[given["plot"]] = [picture]
    if "report" in given:
        contents[given["report"]] = _timed_report(source, start)
    return contents


def _timed_report(result: Result, start: float) -> Iterator[bytes]:
    """Yield the report only when it is about to be written, so that it can tell how long the other files took."""
    writing = time.perf_counter() - start
    seconds = dict(result.seconds)
    total = seconds.pop("total") + writing
    timed = dataclasses.replace(result, seconds=seconds | {"write": writing, "total": total})
    yield report.to_json(report.report(timed))
