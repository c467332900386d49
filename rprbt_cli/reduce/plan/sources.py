"""Choose which independent sources become part of a model, and which stay as cards."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import AnalysisNeeds, Network
from rprbt_cli.circuit.subcircuit import Subcircuit
from rprbt_cli.errors import Breakdown
from rprbt_cli.reduce import driven_model
from rprbt_cli.reduce.outcome import Outcome, total_seconds
from rprbt_cli.reduce.plan.methods import MAX_PORTS, demands_projection, select_method
from rprbt_cli.reduce.plan.networks import reduce_network
from rprbt_cli.reduce.with_sources import (
    NOT_WITH_UIC,
    KeepInPlace,
    driven_part,
    model_sources,
    notices_of_values,
    source_spec,
)
from rprbt_cli.sources.part import Delivery, DrivenPart
from rprbt_cli.sources.spec import SourceSpec
from rprbt_cli.support.settings import Progress, Settings, silent

MIN_SOURCE_NODES = 8  # of sources and outputs; fewer are cheap as terminals, and their sources then stay editable cards
MAX_SOURCE_MODEL_SHARE = 0.5  # of a part's cards; with more than this left, its plain cards and sources are better
MIN_TILE_INSTANCES = 4  # a subcircuit with fewer, such as a package, is a part that its user may want to edit or swap


def keeps_sources_at_ports(settings: Settings, named_ports: bool) -> bool:
    """Tell whether a network's reduced model is to include its independent sources (True) or set them to zero.

    It includes them with `--sources keep`. With `auto` it does so unless `named_ports`, that is, unless the ports were
    given by options or port cards rather than as the pins of a subcircuit.
    """
    return settings.sources == "keep" or (settings.sources == "auto" and not named_ports)


def may_model_sources_in_place(settings: Settings) -> bool:
    """Tell whether the settings let a model replace a linear part of a design together with its sources."""
    return settings.sources != "zero" and select_method(settings) != "eliminate"


def worth_flattening(instances: int) -> bool:
    """Tell whether a linear subcircuit with so many calls should be flattened into the network around it."""
    return instances >= MIN_TILE_INSTANCES


def select_driven_parts(
    driven: NDArray, tiled: NDArray, ports: NDArray, outputs: NDArray, hidden_source_nodes: NDArray
) -> list[NDArray]:
    """Choose the connected linear parts of a design that are worth replacing, sources and all, by a model.

    Each argument has an entry for each part. `driven` marks those with independent sources, and `tiled` those that hold
    flattened subcircuit calls. `ports` counts a part's nodes that the rest of the design connects to, `outputs` those
    that the deck only prints, and `hidden_source_nodes` those that have a source and are neither. A part is worth it if
    a model would remove many nodes for the terminals that it needs.

    Returns an array of part numbers for each model to build. A part with ports gets a model of its own. The parts with
    only printed nodes share one, which comes last.
    """
    # No other method reaches across flattened calls, so a part with those counts as freeing many nodes.
    freed = np.where(tiled, np.maximum(hidden_source_nodes, MAX_PORTS), hidden_source_nodes)
    terminals = ports + outputs
    worthwhile = (freed >= np.maximum(MIN_SOURCE_NODES, terminals)) & (terminals <= MAX_PORTS)
    groups = [np.array([part]) for part in np.flatnonzero(driven & (ports > 0) & worthwhile)]
    only_printed = np.flatnonzero(driven & (ports == 0) & (outputs > 0))
    if (freed + outputs)[only_printed].sum() >= MIN_SOURCE_NODES:
        groups.append(only_printed)
    return groups


def source_model_pays(model: Subcircuit, cards_before: int) -> bool:
    """Tell whether the model holds sources, and is small enough to replace the `cards_before` cards of its part."""
    return bool(model.sources) and model.size <= MAX_SOURCE_MODEL_SHARE * cards_before


def reduce_with_sources(network: Network, settings: Settings, progress: Progress = silent) -> Outcome:
    """Reduce a network at its ports to a model that also reproduces the effect of its independent sources.

    If that saves no card, and projection was not demanded, the outcome holds the original network with its sources.

    Raises KeepInPlace if the sources cannot be part of a model, so that the caller can reduce the netlist in place.
    That is not possible where options or port cards named the ports, so there a source whose value depends on
    parameters is accepted, at their present values.
    """
    part = driven_part(network, parameters=network.named_ports)
    if not part.sources:
        return reduce_network(network, settings, progress)
    if select_method(settings) == "eliminate":
        raise KeepInPlace("plain R, L and C cards were asked for")
    if network.demands.noise:
        raise KeepInPlace("the deck has a noise analysis", network.demands.noise)
    # A subcircuit has other callers than this deck, so the deck's analyses do not count for it.
    needs = network.demands if network.named_ports else AnalysisNeeds()
    try:
        delivery, seconds = model_sources(part, source_spec(settings, needs), settings, progress)
    except Breakdown as error:
        raise KeepInPlace(str(error)) from error
    outcome = _reduce_and_add_sources(network, delivery, settings, progress)
    outcome = replace(
        outcome,
        cards_before=outcome.cards_before + len(part.currents),
        seconds=total_seconds([outcome.seconds, seconds]),
    )
    on_values = notices_of_values(network.circuit)
    if outcome.cards_saved > 0 or outcome.failure or demands_projection(settings):
        return outcome.with_remarks(limits=[NOT_WITH_UIC], warnings=on_values)
    return driven_model.original_with_sources(network, part, outcome, settings.threads).with_remarks(warnings=on_values)


def reduce_driven_part(
    part: DrivenPart, node_names: list[str], spec: SourceSpec, settings: Settings, progress: Progress
) -> Outcome:
    """Reduce a linear part of a design, together with the independent sources in it, to one model.

    The voltages that the sources cause are modelled first, to the tolerance, band and time window in `spec`. If the
    part has ports, where the rest of the design connects, its passive network is reduced too and joined to that model.
    The nodes that the deck only prints then become further ports, since currents at the ports move them. Without ports,
    the model only generates the voltages of the printed nodes. `node_names[n]` is the name of node n.

    The outcome holds the model, even if that saves no card, or a `failure` of the passive reduction. Raises Breakdown
    if the sources cannot be modelled.
    """
    delivery, seconds = model_sources(part, spec, settings, progress)
    if len(part.ports):
        network = driven_model.network_with_sources_zeroed(part, node_names)
        outcome = _reduce_and_add_sources(network, delivery, replace(settings, form="z"), progress)
    else:
        outcome = driven_model.sources_alone(delivery, node_names.__getitem__)
    return replace(outcome, seconds=total_seconds([outcome.seconds, seconds]))


def _reduce_and_add_sources(network: Network, delivery: Delivery, settings: Settings, progress: Progress) -> Outcome:
    """Reduce the network with its sources at zero, and join `delivery`, the model of the sources, to the result.

    The passive model carries the sources' bias, so it must be exact at DC whatever the settings say. If its reduction
    fails, that failed outcome is returned without the sources.
    """
    passive = reduce_network(network, replace(settings, match_dc=True), progress)
    if passive.failure:
        return passive
    return driven_model.passive_with_sources(passive, network, delivery, settings.threads)
