"""Refuse the options of `reduce` that cannot be honoured, and warn of those that had nothing to act on."""

import os
from collections.abc import Iterator

from rprbt_cli.design.route import InPlace
from rprbt_cli.errors import InputError
from rprbt_cli.plot import render
from rprbt_cli.run import advice, atomic, depfile, options, suffixes
from rprbt_cli.run.request import Request, settings_from
from rprbt_cli.run.result import Result
from rprbt_cli.support.notice import Notice


def outputs_of_kind(request: Request, *kinds: str) -> list[str]:
    """Return the output paths whose suffixes ask for one of these formats."""
    return [path for path in request.values.get("outputs", ()) if suffixes.kind(path) in kinds]


def outputs_needing_ports(request: Request) -> list[str]:
    """Return the output paths whose formats hold only a network with ports."""
    return outputs_of_kind(request, "touchstone", "matrices")


def check_before_reading(request: Request) -> None:
    """Refuse what can be refused without reading the netlist."""
    given = request.values
    check_targets(request, (given["netlist"],))
    if "plot" in given:
        render.require(suffixes.suffix(given["plot"]), given["plot"])
    for path in outputs_of_kind(request, "matrices"):
        for key in ("method", "style"):
            if given.get(key) in ("eliminate", "rlc"):
                raise request.error(key, f"gives plain cards, not the matrices that {path} holds; leave one out")


def check_targets(request: Request, inputs: tuple[str, ...]) -> None:
    """Refuse outputs that cannot be written, or that would overwrite one of the `inputs` or a config."""
    given = request.values
    files = [path for path in options.targets(given) if not suffixes.is_folder(path)]
    atomic.check_targets(files, inputs + request.configs)
    for folder in filter(suffixes.is_folder, given.get("outputs", ())):
        atomic.check_folder(folder, inputs[:1])
    if "depfile" in given:
        for path in *options.rule_targets(given), *filter(os.path.isfile, inputs + request.configs):
            depfile.check_name(path)


def check_in_place(request: Request, route: InPlace) -> None:
    """Refuse the options and outputs that do not go with a reduction in place."""
    for key in ("ports", "pins"):
        if request.values.get(key):
            raise request.error(key, f"does not apply: {route.reason}; name the nodes that must stay with --keep")
    if paths := outputs_needing_ports(request):
        message = f"this format needs a linear network with ports, but {route.reason}; write a netlist"
        raise InputError(message, paths[0])
    netlists = outputs_of_kind(request, "spice")
    if netlists and outputs_of_kind(request, "spef"):
        raise InputError("one run writes a design as SPEF or as SPICE; run once for each", netlists[0])


def on_unused_options(request: Request, result: Result) -> Iterator[Notice]:
    """Yield a warning for each option that had nothing to act on, and for outputs that may not serve as meant."""
    given = request.values
    settings = settings_from(given)
    if not outputs_of_kind(request, "touchstone"):
        for key in options.pick(given, options.TOUCHSTONE):
            if not (key == "z0" and "plot" in given):
                yield request.ignored(key, "it applies to Touchstone outputs (.sNp, .ts), and there is none")
    yield from on_unused_reference(request)
    if result.design and result.design.format == "spice":
        yield from advice.on_startup_file(given["netlist"], given.get("outputs", ()))
        yield from advice.on_scripts_left_behind(
            result.design.bound_to_folder, given["netlist"], given.get("outputs", ())
        )
    if settings.merge_terminals and not (result.design and result.design.devices):
        yield request.ignored("merge_terminals", "there are no devices whose terminals could be merged")
    if settings.method == "eliminate" or settings.style == "rlc":
        if settings.form != "z":
            yield request.ignored("form", "elimination works on the circuit, not on a matrix form")
        if not settings.match_dc:
            yield request.ignored("match_dc", "elimination is always exact at DC")
    if "num_shifts" in given and settings.shifts == "adaptive":
        yield request.ignored("num_shifts", "adaptive shifts are chosen one by one; add --shifts sml or lrg")
    for path in outputs_of_kind(request, "spice"):
        if suffixes.suffix(path) in (*render.SUFFIXES, ".json") and result.outcome.failure is None:
            yield Notice(f"{path} holds SPICE; for a picture use --plot, and for JSON --report")


def on_unused_reference(request: Request) -> Iterator[Notice]:
    """Warn that `--z0` does not apply to Y or H in a version 1 Touchstone file."""
    given = request.values
    for path in outputs_of_kind(request, "touchstone"):
        if "z0" in given and given.get("parameter") in ("y", "h") and suffixes.suffix(path) != ".ts":
            yield request.ignored("z0", f"{path} holds Y or H against 1 ohm, the one way that all readers agree on")
