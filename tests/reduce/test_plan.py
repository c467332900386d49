"""The choice of method, and results that hold plain cards beside projected models."""

import numpy as np
import pytest
from elimination_oracle import circuit, grounded

from rprbt_cli.circuit.elements import Network
from rprbt_cli.errors import InputError
from rprbt_cli.mna.response import CircuitResponse
from rprbt_cli.reduce.plan import reduce_network, reduce_parasitics, select_method
from rprbt_cli.support.settings import Settings


def line_on_a_bus(sections=150, taps=40):
    """A chain of resistors with a port at every node but one, and a lossy RLC line from its last node."""
    starts = range(taps, taps + 2 * sections, 2)
    r = [(n, n + 1, 5.0) for n in range(1, taps)] + [(n, n + 1, 2.0) for n in starts]
    c = [(n + 2, 0, 2e-15) for n in starts]
    inductors = [(n + 1, n + 2, 1e-12) for n in starts]
    return circuit(taps + 2 * sections + 1, r, c, l=inductors), grounded(1, *range(3, taps + 1))


@pytest.mark.parametrize(
    ("given", "method"),
    [
        ({}, "smallest"),
        ({"style": "rlc"}, "eliminate"),
        ({"method": "eliminate"}, "eliminate"),
        ({"style": "sources"}, "project"),
        ({"order": 4}, "project"),
        ({"method": "band"}, "project"),
    ],
)
def test_the_settings_demand_a_method(given, method):
    assert select_method(Settings(**given)) == method


def test_a_result_for_timing_cannot_be_projected():
    with pytest.raises(InputError, match="SPEF holds only"):
        reduce_parasitics(*line_on_a_bus(), Settings(order=4), for_timing=True)


def test_a_piece_with_few_ports_is_projected_beside_plain_cards():
    original, ports = line_on_a_bus()
    pins = tuple((f"p{node}", node) for node in ports[:, 0].tolist())
    frequencies = np.geomspace(1e6, 1e10, 9)

    outcome = reduce_network(Network(original, ports, tuple(name for name, _ in pins), pins, "bus"), Settings())

    assert outcome.reason == "1 projected model beside 38 plain cards"
    assert outcome.cards_after == len(outcome.model.subcircuit().cards)
    difference = outcome.model.parameters(frequencies) - CircuitResponse(original, ports).parameters(frequencies)
    assert np.linalg.norm(difference, 2, axis=(1, 2)).max() <= outcome.accuracy.error <= 1e-3
