"""Put a passive model and the model of its sources together, as cards and as an `Outcome`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Network, joined
from rprbt_cli.circuit.parts import rows
from rprbt_cli.circuit.subcircuit import Node, SourceCard, Subcircuit, as_subcircuit
from rprbt_cli.errors import InputError
from rprbt_cli.mna.response import CircuitResponse
from rprbt_cli.reduce.outcome import EXACT, KeptSources, Outcome, Response, Waveforms
from rprbt_cli.sources.inputs import CONSTANT
from rprbt_cli.sources.part import Delivery, DrivenPart

PLOTTED_TIMES = 4000  # more than a picture has pixels across


@dataclass(frozen=True)
class DrivenModel:
    """Cards that hold sources. Its parameters and matrices are those of the model with the sources at zero."""

    body: Subcircuit
    at_rest: Callable[[], Response]  # stamping a circuit is put off until its response is asked for
    matrices: Callable[[], dict[str, NDArray]] | None = None

    def parameters(self, frequencies: NDArray, kind: str = "s", z0: float = 50.0) -> NDArray:
        """Return S, Z, Y or H at each frequency in hertz, with the sources at zero."""
        return self.at_rest().parameters(frequencies, kind, z0)

    def arrays(self) -> dict[str, NDArray]:
        """Return the state-space matrices of the passive model by name. Raises InputError if that is plain cards."""
        if self.matrices is None:
            raise InputError("plain cards have no state-space matrices; add --style sources")
        return self.matrices()

    def subcircuit(self) -> Subcircuit:
        """Return all the model's cards, sources included."""
        return self.body


def network_at_rest(part: DrivenPart, node_names: list[str]) -> Network:
    """Return the part with its sources at zero, and a port to ground at each node that is loaded or printed."""
    nodes = np.r_[part.ports[:, 0], part.observed].tolist()
    ports = np.c_[nodes, np.zeros(len(nodes), int)]
    port_names = tuple(node_names[node] for node in nodes)
    pins = tuple(zip(port_names, nodes, strict=True))
    return Network(part.at_rest, ports, port_names, pins, "", node_names.__getitem__)


def passive_with_sources(passive: Outcome, network: Network, delivery: Delivery, threads: int | None) -> Outcome:
    """Return the network's `passive` reduction with the model of its sources joined to it."""
    projected = passive.model
    if projected:
        body = delivery.joined_to(projected.subcircuit())
        model = DrivenModel(body, lambda: projected, projected.arrays)
    else:
        assert passive.circuit is not None
        body = delivery.joined_to(as_subcircuit(passive.circuit, {node for _, node in network.pins}))
        model = DrivenModel(body, partial(CircuitResponse, passive.circuit, network.ports, threads))
    outcome = replace(passive, model=model, circuit=None, cards_after=body.size)
    if passive.method == "original":
        outcome = replace(outcome, method="sources", reason="only the sources could be reduced")
    return _with_source_figures(outcome, delivery, network.node_name)


def sources_alone(delivery: Delivery, node_name: Callable[[int], str]) -> Outcome:
    """Return the model of the sources with no passive model, for a part that nothing loads.

    Such a part has no S, so the error reported is that of what the sources deliver.
    """
    part = delivery.part
    body = delivery.joined_to(Subcircuit(()))
    outcome = Outcome(
        method="sources",
        reason="nothing loads the printed nodes, so they need only what the sources deliver",
        cards_before=part.at_rest.cards,
        cards_after=body.size,
        model=DrivenModel(body, partial(CircuitResponse, part.at_rest, part.ports)),
    )
    outcome = _with_source_figures(outcome, delivery, node_name)
    accuracy = replace(EXACT, error=outcome.sources.error, how="against a surrogate that further solves confirmed")
    return replace(outcome, accuracy=accuracy)


def original_with_sources(network: Network, part: DrivenPart, tried: Outcome, threads: int | None) -> Outcome:
    """Return the flattened network with a card for each source, in place of the model `tried`, which is no smaller."""
    pins = {node for _, node in network.pins}

    def node(number: int) -> Node:
        """Return the number of ground or of a pin, and a name for any other node."""
        return number if number == 0 or number in pins else f"n{number}"

    kinds = "V" * len(part.voltages) + "I" * len(part.currents)
    ends = rows(joined([part.voltages, part.currents]))
    source_cards = tuple(
        SourceCard(kind, (node(a), node(b)), source.written())
        for kind, (a, b, _), source in zip(kinds, ends, part.sources, strict=True)
    )
    body = replace(as_subcircuit(part.circuit, pins), sources=source_cards)
    return Outcome(
        method="original",
        reason=f"a model with its sources needs {tried.cards_after:,} cards, so the original network is written",
        cards_before=tried.cards_before,
        cards_after=body.size,
        model=DrivenModel(body, partial(CircuitResponse, network.circuit, network.ports, threads)),
        accuracy=EXACT,
        sources=KeptSources(len(part.sources), error=0.0),
        seconds=tried.seconds,
    )


def _with_source_figures(outcome: Outcome, delivery: Delivery, node_name: Callable[[int], str]) -> Outcome:
    """Return the outcome with the states, error, waveforms and limits of the model of its sources added."""
    drives = delivery.drives
    order = (outcome.order or 0) + sum(drive.model.order for drive in drives)
    sources = KeptSources(
        count=len(delivery.part.sources),
        error=max(drive.error or 0.0 for drive in drives),
        waveforms=_waveforms(delivery, node_name),
    )
    limits = [drive.limit for drive in drives if drive.limit]
    return replace(outcome, order=order, sources=sources).with_remarks(limits=limits)


def _waveforms(delivery: Delivery, node_name: Callable[[int], str]) -> Waveforms | None:
    """Return what the sources cause at the outputs, bias included and thinned for a plot, if that was simulated."""
    traces = next((drive.traces for drive in delivery.drives if drive.traces), None)
    if traces is None:
        return None
    (times, original), reduced = traces
    bias = sum(drive.model.D[:, 0] for drive in delivery.drives if drive.values[0] == CONSTANT)
    names = tuple(f"{node_name(a)},{node_name(b)}" if b else node_name(a) for a, b, _ in rows(delivery.outputs))
    plotted = slice(None, None, len(times) // PLOTTED_TIMES + 1)
    return Waveforms(names, times[plotted], original[plotted] + bias, reduced[plotted] + bias)
