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
from rprbt_cli.reduce.with_sources import NOT_WITH_UIC, KeepInPlace, driven_part, model_sources, source_spec
from rprbt_cli.sources.part import Delivery, DrivenPart
from rprbt_cli.sources.spec import SourceSpec
from rprbt_cli.support.settings import Progress, Settings, silent

MIN_SOURCE_NODES = 8  # of sources and outputs; fewer are cheap as terminals, and their sources then stay editable cards
MAX_SOURCE_MODEL_SHARE = 0.5  # of a part's cards; with more than this left, its plain cards and sources are better
MIN_TILE_INSTANCES = 4  # a subcircuit with fewer, such as a package, is a part that its user may want to edit or swap


def keeps_sources_at_ports(settings: Settings, named_ports: bool) -> bool:
    """Tell whether a model at ports is to deliver what the network's sources do, rather than have them at zero."""
    return settings.sources == "keep" or (settings.sources == "auto" and not named_ports)


def may_model_sources_in_place(settings: Settings) -> bool:
    """Tell whether the settings let a model replace a linear part of a design together with its sources."""
    return settings.sources != "zero" and select_method(settings) != "eliminate"


def worth_flattening(instances: int) -> bool:
    """Tell whether a linear subcircuit is repeated often enough to be flattened into the network around it."""
    return instances >= MIN_TILE_INSTANCES


def select_driven_parts(
    driven: NDArray, tiled: NDArray, ports: NDArray, outputs: NDArray, hidden_source_nodes: NDArray
) -> list[NDArray]:
    """Return the groups of parts that each get one model of what their sources deliver.

    The arrays have an entry for each connected part: whether sources drive it, whether it holds flattened calls, and
    how many of its nodes are loaded, are only printed, or have a source and are neither. A loaded part is a group of
    its own. The parts that are only printed form one group, which comes last.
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
    """Tell whether a model with sources is small enough to replace the cards of its part."""
    return bool(model.sources) and model.size <= MAX_SOURCE_MODEL_SHARE * cards_before


def reduce_with_sources(network: Network, settings: Settings, progress: Progress = silent) -> Outcome:
    """Reduce a network at its ports to a model that delivers what its sources did.

    Raises KeepInPlace if a source cannot be part of a model. Where the ports were named there is no such way out, so
    a source's parameters are taken at their present values.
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
    if outcome.cards_saved > 0 or outcome.failure or demands_projection(settings):
        return outcome.with_remarks(limits=[NOT_WITH_UIC])
    return driven_model.original_with_sources(network, part, outcome, settings.threads)


def reduce_driven_part(
    part: DrivenPart, node_names: list[str], spec: SourceSpec, settings: Settings, progress: Progress
) -> Outcome:
    """Return a model of a linear part of a design with its sources. Raises Breakdown if they cannot be modelled.

    A node that is only printed needs no passive model behind it, unless the part has ports, which can move it too.
    """
    delivery, seconds = model_sources(part, spec, settings, progress)
    if len(part.ports):
        network = driven_model.network_at_rest(part, node_names)
        outcome = _reduce_and_add_sources(network, delivery, replace(settings, form="z"), progress)
    else:
        outcome = driven_model.sources_alone(delivery, node_names.__getitem__)
    return replace(outcome, seconds=total_seconds([outcome.seconds, seconds]))


def _reduce_and_add_sources(network: Network, delivery: Delivery, settings: Settings, progress: Progress) -> Outcome:
    """Reduce the network with its sources at zero, and join the model of the sources to the result.

    The passive model carries the sources' bias, so it must be exact at DC whatever the settings say.
    """
    passive = reduce_network(network, replace(settings, match_dc=True), progress)
    if passive.failure:
        return passive
    return driven_model.passive_with_sources(passive, network, delivery, settings.threads)
