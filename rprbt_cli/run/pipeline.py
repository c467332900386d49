"""The order of the steps in a reduction: check the request, read, choose the route, reduce, write.

Each route imports its own packages, so that a small job does not wait for all of them.
"""

import time
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from rprbt_cli.circuit.elements import Network
from rprbt_cli.design.notices import on_forced_projection, on_noise_analysis
from rprbt_cli.design.result import Design
from rprbt_cli.design.route import (
    AS_TESTBENCH,
    AtPorts,
    InPlace,
    Route,
    choose_route,
    made_passive,
    on_whole_testbench,
    read_at_ports,
)
from rprbt_cli.errors import InputError
from rprbt_cli.formats.read import Choice, Netlist
from rprbt_cli.formats.spice.hierarchy import DevicesFound
from rprbt_cli.formats.spice.write import pin_warnings
from rprbt_cli.reduce import plan
from rprbt_cli.reduce.outcome import Outcome
from rprbt_cli.reduce.with_sources import KeepInPlace
from rprbt_cli.run import advice, options, outputs, request_checks, suffixes
from rprbt_cli.run.request import Request, settings_from
from rprbt_cli.run.request_checks import outputs_needing_ports, outputs_of_kind
from rprbt_cli.run.result import Result
from rprbt_cli.run.write import write_files
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import Progress, Settings, silent
from rprbt_cli.support.wording import count

_ONLY_SPICE_KEEPS = "only a SPICE model can keep them"


def reduce(request: Request, progress: Progress = silent) -> Result:
    """Do all the work short of writing. If the requirement is not met, the result's outcome says so."""
    start = time.perf_counter()
    request_checks.check_before_reading(request)
    path = request.values["netlist"]
    progress("read", "standard input" if path == "-" else path)
    netlist = open_netlist(request.values, progress)
    route = _route_of_request(request, netlist)
    reading = time.perf_counter() - start
    result = _follow_route(request, netlist, route, progress)
    seconds = {"read": 0.0} | result.seconds | {"total": time.perf_counter() - start}
    seconds["read"] += reading
    return replace(
        result,
        files=(*result.files, *request.configs),
        warnings=(*request.warnings, *request_checks.on_unused_options(request, result), *result.warnings),
        seconds=seconds,
    )


def write(request: Request, result: Result) -> list[str]:
    """Write the outputs, or only the report if the requirement was not met. Return the paths of the files."""
    wanted = [options.OUTPUTS, *options.RECORDS, *options.TOUCHSTONE]
    if result.outcome.failure:
        wanted = [options.ALL["report"]]
    return write_files(result, options.pick(request.values, wanted))


def open_netlist(given: Mapping[str, Any], progress: Progress = silent) -> Netlist:
    """Return the netlist that the options name, with what they choose from it. It is not parsed yet."""
    return Netlist(given["netlist"], Choice(**options.pick(given, options.CHOICE)), progress)


def read_network(netlist: Netlist) -> Network:
    """Return the passive network and the warnings that the command has when it goes by ports. Raises DevicesFound."""
    return _ready_to_reduce(netlist, read_at_ports(netlist))


def network_to_sweep(netlist: Netlist) -> Network:
    """Return the passive network or, where it has linear controlled sources, the circuit as it is."""
    try:
        network = netlist.network()
    except DevicesFound:
        network = netlist.linear(signed=True)
    netlist.release()
    on_sources = advice.on_zeroed_sources(network, advice.live_sources(network), _ONLY_SPICE_KEEPS)
    return replace(network, warnings=(*network.warnings, *on_sources))


def reduce_at_ports(network: Network, settings: Settings, progress: Progress, why_zeroed: str = "") -> Result:
    """Reduce a linear network. With `why_zeroed`, its sources are set to zero and a warning gives that reason."""
    start = time.perf_counter()
    needs = network.demands
    physical_need = on_noise_analysis(needs.noise) if needs.noise else None
    warnings = [
        *network.warnings,
        *pin_warnings(len(network.pins)),
        *advice.on_open_pins(network),
        *on_forced_projection(settings, physical_need),
    ]
    live = advice.live_sources(network)
    if live and not why_zeroed and plan.keeps_sources_at_ports(settings, network.named_ports):
        outcome = plan.reduce_with_sources(network, settings, progress)
    else:
        outcome = plan.reduce_network(network, settings, progress, physical=physical_need is not None)
        if live:
            remedy = why_zeroed or "--sources keep makes the model deliver what they do"
            warnings += advice.on_zeroed_sources(network, live, remedy)
            limit = f"{count(len(live), 'independent source')} of the original set to zero"
            outcome = outcome.with_remarks(limits=[limit])
    warnings += advice.on_band(needs, settings, outcome)
    return replace(_result(network, settings, outcome, warnings, start), network=network)


def reduce_read_network(network: Network, settings: Settings, progress: Progress) -> Result:
    """Reduce a network for a caller who has not said what it is meant for, and has no netlist to reduce in place.

    Sources that no model can hold are set to zero with a warning, unless the settings insist on keeping them.
    """
    try:
        return reduce_at_ports(network, settings, progress)
    except KeepInPlace as error:
        if settings.sources == "keep":
            raise
        why = f"this model cannot keep them ({error.cause}), but reduce_design leaves them as they are"
        return reduce_at_ports(network, settings, progress, why)


def reduce_in_place(netlist: Netlist, settings: Settings, spef: bool, progress: Progress) -> Result:
    """Replace the linear parasitics of a design by fewer, and keep all else. The outcome counts the parasitics only.

    With `spef`, a SPEF file is written as SPEF. All else is written as SPICE.
    """
    from rprbt_cli.design.driver import reduce_deck
    from rprbt_cli.design.spef.to_spef import spef_to_spef
    from rprbt_cli.design.spef.to_spice import spef_to_spice

    start = time.perf_counter()
    _check_format(netlist, spef)
    if spef:
        design, outcome = spef_to_spef(netlist, settings, progress)
    elif netlist.format == "spef":
        design, outcome = spef_to_spice(netlist, settings, progress)
    else:
        design, outcome = reduce_deck(netlist, settings, progress)
    outcome = replace(outcome, circuit=None, model=None, submodels=())  # the design's text holds them
    warnings = advice.on_band(design.needs, settings, outcome)
    return replace(_result(design, settings, outcome, warnings, start), design=design)


def settings_in_place(given: Mapping[str, Any], netlist: Netlist) -> Settings:
    """Return the settings for a design. Unless the user gives the band's top, it covers the sweeps and sines."""
    settings = settings_from(given)
    highest = netlist.demands.highest
    if "fmax" in given or "rise_time" in given or not highest or highest[0] <= settings.fmax:
        return settings
    return replace(settings, fmax=highest[0])


def _route_of_request(request: Request, netlist: Netlist) -> Route:
    """Return the route that the netlist and the formats of the outputs call for. Its network is passive."""
    if spef := outputs_of_kind(request, "spef"):
        if netlist.format != "spef":
            message = f"SPEF is written only from SPEF, and the input is {netlist.format.upper()}; write SPICE"
            raise InputError(message, spef[0])
        return InPlace("a SPEF output holds the whole design")
    route = choose_route(netlist, needs_ports=bool(outputs_needing_ports(request)))
    if isinstance(route, AtPorts):
        return AtPorts(_ready_to_reduce(netlist, route.network))
    return route


def _ready_to_reduce(netlist: Netlist, network: Network) -> Network:
    """Return a netlist's network as a passive one, and free the memory of the parsed deck, which it does not need."""
    netlist.release()
    return made_passive(network, netlist.choice.repair)


def _follow_route(request: Request, netlist: Netlist, route: Route, progress: Progress) -> Result:
    """Reduce by the route. A subcircuit whose sources cannot be part of a model is reduced in place after all."""
    if isinstance(route, AtPorts):
        network = route.network
        settings = _settings_at_ports(request, network)
        insists_on_sources = settings.sources == "keep" and bool(outputs_of_kind(request, "spice"))
        keepable = insists_on_sources or not outputs_needing_ports(request)
        try:
            return reduce_at_ports(network, settings, progress, "" if keepable else _ONLY_SPICE_KEEPS)
        except KeepInPlace as error:
            if network.named_ports or netlist.format != "spice":
                raise
            route = InPlace(f"its sources stay as they are ({error.cause})")
    request_checks.check_in_place(request, route)
    request_checks.check_targets(request, netlist.files)
    settings = settings_in_place(request.values, netlist)
    result = reduce_in_place(netlist, settings, _writes_spef(request, netlist), progress)
    if route == AS_TESTBENCH and not _writes_folder(request):  # a folder already asks for the deck's own files
        return replace(result, warnings=(*result.warnings, *on_whole_testbench(netlist)))
    return result


def _settings_at_ports(request: Request, network: Network) -> Settings:
    """Return the settings for a network, after refusing the outputs that cannot hold it."""
    given = request.values
    request_checks.check_targets(request, network.files)
    outputs.check_network(given.get("outputs", ()), len(network.ports), given.get("parameter", "s"))
    if outputs_of_kind(request, "matrices"):
        return settings_from(given | {"style": "sources"})
    return settings_from(given)


def _writes_spef(request: Request, netlist: Netlist) -> bool:
    """Tell whether an output is a SPEF file, or a folder for a SPEF input."""
    return bool(outputs_of_kind(request, "spef")) or (_writes_folder(request) and netlist.format == "spef")


def _writes_folder(request: Request) -> bool:
    return any(map(suffixes.is_folder, request.values.get("outputs", ())))


def _check_format(netlist: Netlist, spef: bool) -> None:
    """Refuse the options of a reduction in place that do not fit the netlist's format."""
    path = netlist.path
    if netlist.format == "spef" and netlist.choice.subckt is not None:
        raise InputError("a SPEF file has no subcircuits; leave out --subckt, or pick nets with --net", path)
    if spef and netlist.format != "spef":
        raise InputError(f"SPEF is written only from SPEF, and this is {netlist.format.upper()}; write SPICE", path)
    if netlist.choice.nets and netlist.format == "spice":
        raise InputError("--net picks the nets of a SPEF or DSPF file, and this is SPICE; leave it out", path)


def _result(
    source: Network | Design, settings: Settings, outcome: Outcome, warnings: Iterable[Notice], start: float
) -> Result:
    """Return the result of a reduction that began at the time `start`, with these warnings before the outcome's."""
    seconds = outcome.seconds | {"total": time.perf_counter() - start}
    every_warning = tuple(dict.fromkeys([*warnings, *outcome.remarks.warnings]))
    return Result(source.name, settings, outcome, source.files, every_warning, seconds)
