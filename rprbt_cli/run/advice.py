"""Warnings where the user's own deck shows that a model will not simulate as the original does."""

import os
from collections.abc import Iterator, Sequence

import numpy as np

from rprbt_cli.circuit.elements import AnalysisNeeds, Network
from rprbt_cli.circuit.graph import components
from rprbt_cli.reduce.outcome import Outcome
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import Settings
from rprbt_cli.support.wording import count, hertz, listed, shown

BEYOND_BAND = "the deck goes beyond the band"  # the topic of the warnings of `on_band`
BAND_EDGE_SLACK = 1.001  # a deck that ends where the band does is inside it
MOST_SOURCES_SEARCHED = 9  # for one to name, among those that short a port without touching it


def on_band(needs: AnalysisNeeds, settings: Settings, outcome: Outcome) -> Iterator[Notice]:
    """Warn of a sweep, an edge or a transient that goes beyond the band in which the model holds.

    An edge does so if the main lobe of its spectrum, up to one over its rise time, does.
    """
    if outcome.method in ("original", "sources"):  # no port model is in it, and drives follow their waveforms
        return
    top = f"the model holds only up to {hertz(settings.fmax)}"
    if needs.highest and needs.highest[0] > BAND_EDGE_SLACK * settings.fmax:
        frequency, where = needs.highest
        message = f"the deck reaches {hertz(frequency)}, and {top}; give --fmax {frequency:.4g}"
        yield Notice(message, where, BEYOND_BAND)
    if needs.edge and BAND_EDGE_SLACK * settings.fmax * needs.edge[0] < 1:
        time, where = needs.edge
        remedy = f"give --rise-time {time:.3g}, or a higher --fmax"
        yield Notice(f"this source has an edge of {time:.3g} s, and {top}; {remedy}", where, BEYOND_BAND)
    if needs.computed:
        message = f"how fast this goes is known only when the deck runs, and {top}; if it is faster, raise --fmax"
        yield Notice(message, needs.computed, BEYOND_BAND)
    if needs.lowest and not settings.from_dc and BAND_EDGE_SLACK * needs.lowest[0] < settings.fmin:
        frequency, where = needs.lowest
        bottom = f"the model holds only from {hertz(settings.fmin)}"
        message = f"this analysis goes down to {hertz(frequency)}, and {bottom}; leave out --fmin"
        yield Notice(message, where, BEYOND_BAND)


def live_sources(network: Network) -> list[str]:
    """Return the names of the sources that are not zero already."""
    circuit = network.circuit
    cards = np.r_[circuit.voltage_sources.card_numbers(), circuit.current_sources.card_numbers()]
    return [origin.name for origin in map(circuit.origin, cards.tolist()) if not is_zero(origin.waveform)]


def is_zero(waveform: Sequence[str]) -> bool:
    """Whether a source's fields hold no number other than 0. `ac` alone stands for `ac 1`."""
    words = [word.lower() for word in waveform if "=" not in word]
    if words[-1:] == ["ac"]:
        return False
    mantissas = (word.rstrip("va").partition("e")[0] for word in words if word not in ("dc", "ac"))
    return not any(mantissa.strip("+-.0") for mantissa in mantissas)


def on_zeroed_sources(network: Network, live: Sequence[str], remedy: str) -> Iterator[Notice]:
    """Warn that the `live` sources, if any, are set to zero, and of each port that one of them then shorts."""
    if not live:
        return
    yield Notice(f"{count(len(live), 'independent source')} set to zero ({listed(live)}); {remedy}")
    circuit = network.circuit
    sources = circuit.voltage_sources
    live_names = set(live)
    shorted_group = components(circuit.nodes, circuit.shorts)
    for port, (plus, minus) in zip(network.port_names, network.ports.tolist(), strict=True):
        if shorted_group[plus] != shorted_group[minus]:
            continue
        in_group = sources.take(shorted_group[sources.a] == shorted_group[plus])
        at_port = in_group.take((in_group.a == plus) | (in_group.b == plus))
        suspects = map(circuit.origin, [*at_port.card_numbers(), *in_group.card_numbers()[:MOST_SOURCES_SEARCHED]])
        source = next((origin for origin in suspects if origin.name in live_names), None)
        if source:
            message = (
                f"at zero, the source {shown(source.name)} shorts the port {shown(port)}; "
                "remove that card, so that the testbench can drive the port"
            )
            yield Notice(message, source.where)


def on_open_pins(network: Network) -> Iterator[Notice]:
    """Warn of the pins that no card touches."""
    circuit = network.circuit
    touched = np.zeros(circuit.nodes, bool)
    for group in circuit.resistors, circuit.capacitors, circuit.inductors, circuit.shorts, circuit.current_sources:
        touched[group.a] = True
        touched[group.b] = True
    if pins := [name for name, node in network.pins if node and not touched[node]]:
        yield Notice(f"no card touches the pin {listed(pins)} of {shown(network.name)}; check the netlist")


def on_startup_file(netlist: str, outputs: Sequence[str]) -> Iterator[Notice]:
    """Warn of each output folder that lacks the netlist's `.spiceinit`, which ngspice reads where the deck runs."""
    own = os.path.join(os.path.dirname(netlist), ".spiceinit")
    for folder in dict.fromkeys(os.path.dirname(path) for path in outputs if path != "-"):
        if os.path.isfile(own) and not os.path.isfile(os.path.join(folder, ".spiceinit")):
            yield Notice(
                f"{own} sets ngspice up for the original, and {folder or 'this folder'} has none; copy it there"
            )


def on_scripts_left_behind(where: str | None, netlist: str, outputs: Sequence[str]) -> Iterator[Notice]:
    """Warn if the line `where` finds its script only from the netlist's folder, and an output is in another."""
    folders = {os.path.realpath(os.path.dirname(path)) for path in outputs if path != "-"}
    if where and folders - {os.path.realpath(os.path.dirname(netlist))}:
        remedy = "copy that script beside the output, or write the output beside the original"
        yield Notice(f"this line looks for its script where the deck is run; {remedy}", where)
