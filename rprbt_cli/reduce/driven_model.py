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
    """A reduced model whose cards, `body`, include independent sources.

    Its S, Z, Y and H parameters come from `passive_response()`, and its state-space matrices from `matrices()`. Both
    are those of the model with the sources at zero.
    """

    body: Subcircuit
    passive_response: Callable[[], Response]  # stamping a circuit is put off until its response is asked for
    matrices: Callable[[], dict[str, NDArray]] | None = None

    def parameters(self, frequencies: NDArray, kind: str = "s", z0: float = 50.0) -> NDArray:
        """Return S, Z, Y or H, as `kind` says, at each frequency in hertz, with the sources at zero.

        The result is shaped (frequencies, ports, ports).
        """
        return self.passive_response().parameters(frequencies, kind, z0)

    def arrays(self) -> dict[str, NDArray]:
        """Return by name the state-space matrices of the model with its sources at zero.

        Raises InputError if that model is plain R, L and C cards, which have no such matrices.
        """
        if self.matrices is None:
            raise InputError("plain cards have no state-space matrices; add --style sources")
        return self.matrices()

    def subcircuit(self) -> Subcircuit:
        """Return all the model's cards, sources included."""
        return self.body


def network_with_sources_zeroed(part: DrivenPart, node_names: list[str]) -> Network:
    """Return a part of a design as a passive `Network`: its voltage sources shorted and its current sources open.

    The network has one port to ground at each node where the rest of the design connects (`part.ports`), and then one
    at each node whose voltage the deck only prints (`part.observed`). Each such node n is also a pin, with the name
    `node_names[n]`. Nothing is reduced or solved.
    """
    nodes = np.r_[part.ports[:, 0], part.observed].tolist()
    ports = np.c_[nodes, np.zeros(len(nodes), int)]
    port_names = tuple(node_names[node] for node in nodes)
    pins = tuple(zip(port_names, nodes, strict=True))
    return Network(part.at_rest, ports, port_names, pins, "", node_names.__getitem__)


def passive_with_sources(passive: Outcome, network: Network, delivery: Delivery, threads: int | None) -> Outcome:
    """Combine a reduced passive network and the reduced model of its sources into one `DrivenModel`.

    `passive` is the successful reduction of `network` with its sources at zero, and `delivery` models what the sources
    cause at the ports. Returns `passive` with the combined model, its card count, and the sources' states and error
    added. `threads` is for later solves of the response of plain cards.
    """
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
    """Return an outcome whose model only generates the voltages that the sources cause at the printed nodes.

    This is for a part without ports: nothing else in the design draws current from it, so it needs no passive model. It
    has no S either, so the error reported is that of those voltages, relative to the largest swing.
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
    """Return an exact outcome whose model is the unreduced, flattened network with a card for each of its sources.

    This is the fallback when the reduction `tried` saved no cards. Only the card counts and times of `tried` are used.
    """
    pins = {node for _, node in network.pins}

    def node(number: int) -> Node:
        """Return a node as the subcircuit calls it: by number if it is ground or a pin, and else as "n<number>"."""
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
    """Return the outcome with the figures of `delivery`, the model of its sources, filled in.

    That model's states are added to `order`. Its count of sources, largest error and waveforms become `sources`. Any
    caveats on its use are added to the remarks.
    """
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
    """Return the output voltages over time that the sources cause in the original and in the model, for a plot.

    The DC bias is added, and the times are thinned to at most PLOTTED_TIMES. Returns None if no transient was simulated
    in fitting the model.
    """
    traces = next((drive.traces for drive in delivery.drives if drive.traces), None)
    if traces is None:
        return None
    (times, original), reduced = traces
    bias = sum(drive.model.D[:, 0] for drive in delivery.drives if drive.values[0] == CONSTANT)
    names = tuple(f"{node_name(a)},{node_name(b)}" if b else node_name(a) for a, b, _ in rows(delivery.outputs))
    plotted = slice(None, None, len(times) // PLOTTED_TIMES + 1)
    return Waveforms(names, times[plotted], original[plotted] + bias, reduced[plotted] + bias)
