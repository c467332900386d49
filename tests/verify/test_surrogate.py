"""The surrogate on long lines, and where round-off is its limit. Lines are checked by their chain matrices."""

import numpy as np
import oracle
import pytest

from rprbt_cli.mna.response import CircuitResponse
from rprbt_cli.mna.structure import Structure
from rprbt_cli.mna.system import stamp
from rprbt_cli.model.decompose import mapped_back
from rprbt_cli.reduce.plan import reduce_network
from rprbt_cli.support.settings import Settings, silent
from rprbt_cli.verify import surrogate as surrogates
from rprbt_cli.verify.order_bound import CardLimit, NoSmallerModel, least_order
from rprbt_cli.verify.original import Original
from rprbt_cli.verify.surrogate import Surrogate

OHM = 1.5e-3
HENRY = 10.5e-9
FARAD = 3e-12


def coax(sections, leak=1e9):
    cards = []
    for a in range(1, 2 * sections, 2):
        cards += [("L", a, a + 1, HENRY), ("R", a + 1, a + 2, OHM), ("C", a + 2, 0, FARAD), ("R", a + 2, 0, leak)]
    return cards, [1, 2 * sections + 1]


def coax_impedance(sections, s, leak=1e9):
    z = OHM + s * HENRY
    y = s * FARAD + 1 / leak
    (A, _), (C, D) = np.linalg.matrix_power(np.array([[1 + z * y, z], [y, 1]]), sections)
    return np.array([[A, 1], [1, D]]) / C


def floating_pair(sections, leak):
    cards = []
    for a in range(1, 4 * sections, 4):
        for k in (a, a + 1):
            cards += [("R", k, k + 2, 2e-4), ("L", k + 2, k + 4, 1.5e-9)]
        cards += [("C", a + 4, a + 5, 2.2e-13), ("R", a + 4, a + 5, leak)]
    return cards, [1, 2, 4 * sections + 1, 4 * sections + 2]


def original_of(cards, ports, **settings):
    network = oracle.network(cards, ports)
    system = stamp(network.circuit, network.ports)
    return Original(system, Structure(system), Settings(**settings))


def scattering(Z, z0=50):
    return np.linalg.solve(Z + z0 * np.eye(2), Z - z0 * np.eye(2))


@pytest.fixture
def decomposed(monkeypatch):
    """The order of each model that a surrogate decomposes."""
    orders = []
    decompose = surrogates.decompose

    def counting(model, *rest):
        orders.append(model.order)
        return decompose(model, *rest)

    monkeypatch.setattr(surrogates, "decompose", counting)
    return orders


def test_a_long_line_is_followed_without_decomposing_it_again_and_again(decomposed):
    lines = []
    surrogate = Surrogate(original_of(*coax(300), fmax=1e9), lambda _, line: lines.append(line))

    surrogate.refine(2e-5)

    s = 2j * np.pi * np.random.default_rng(0).uniform(1e4, 1e9, 400)
    pairs = zip(s, surrogate.modal.response(s), strict=True)
    assert max(np.linalg.norm(scattering(Z) - scattering(coax_impedance(300, z)), 2) for z, Z in pairs) < 1e-6
    assert sum(order**3 for order in decomposed) < 3.5 * surrogate.model.order**3
    done = [line.done for line in lines]
    assert done == sorted(done) and done[0] < 0.2 and done[-1] > 0.8


def test_an_accuracy_below_round_off_ends_the_search_and_is_not_claimed(decomposed):
    surrogate = Surrogate(original_of(*coax(200), fmax=1e9), silent)

    surrogate.refine(1e-14)

    assert 1e-14 < surrogate.error < 1e-5
    assert sum(order > 0.8 * surrogate.model.order for order in decomposed) <= 3


@pytest.mark.parametrize("leak", [1e9, 1e12])
def test_a_surrogate_that_stopped_at_round_off_can_be_refined_again(leak):
    surrogate = Surrogate(original_of(*floating_pair(100, leak), fmax=1e9), silent)

    for accuracy in (2e-5, 1e-12, 1e-13):
        surrogate.refine(accuracy, [3e9])
        assert surrogate.error < 2e-5
        assert surrogate.vectors.shape == (surrogate.model.order, surrogate.modal.order)


@pytest.mark.parametrize("from_dc", [False, True])
def test_a_floating_cable_with_teraohm_leakage_gets_a_small_model(from_dc):
    cards, ports = floating_pair(100, 1e12)

    outcome = reduce_network(oracle.network(cards, ports), Settings(fmax=1e9, from_dc=from_dc))

    assert outcome.cards_after <= 230
    for frequency in (1e4, 1.9e8, 9.7e8):
        S = oracle.scattering(oracle.spice_cards(cards), oracle.port_names([(p, 0) for p in ports]), frequency, 50)
        assert np.linalg.norm(outcome.model.parameters([frequency])[0] - S, 2) <= 1e-3


def test_modal_states_map_back_as_the_complex_product_does():
    surrogate = Surrogate(original_of(*oracle.ladder(2, 30)), silent)
    surrogate.refine(1e-6)
    y = surrogate.modal.states(1j * np.array([1e6, 1e9]))[:, :, 0]

    x = y @ surrogate.vectors.T

    assert np.allclose(
        mapped_back(surrogate.modal, surrogate.vectors, y), np.vstack([x.real, x.imag]), 0, 1e-12 * abs(x).max()
    )


@pytest.mark.parametrize("sections", [20, 60])
def test_the_least_order_lies_between_the_resonances_in_the_band_and_a_verified_order(sections):
    network = oracle.network(*coax(sections))
    order = reduce_network(network, Settings(fmax=1e9, method="band")).order

    least = least_order(original_of(*coax(sections), fmax=1e9), 1e-3, order)

    resonances = int(2 * sections / np.pi * np.arcsin(np.pi * 1e9 * np.sqrt(HENRY * FARAD)))
    assert 2 * resonances <= least <= order


def test_resonances_that_the_ports_cannot_see_raise_no_bound():
    cards = [("R", 1, 0, 1.0), ("R", 1, 2, 1e7), *((kind, a + 1, b and b + 1, x) for kind, a, b, x in coax(100)[0])]

    assert least_order(original_of(cards, [1], fmax=1e9), 1e-3, 60) == 0


def test_sampling_ends_once_no_model_can_save_cards(decomposed):
    cards, ports = coax(600)
    surrogate = Surrogate(original_of(cards, ports, fmax=1e9), silent, CardLimit(len(cards), 1e-3))

    with pytest.raises(NoSmallerModel) as stop:
        surrogate.refine(2e-5)

    assert len(cards) <= stop.value.cards <= 3309  # the cards of the band method's verified model
    assert max(decomposed) < 200


def test_a_faint_sharp_resonance_on_a_large_circuit_is_found():
    (cards, ports) = oracle.ladder(1, 5200)
    omega = 2 * np.pi * 7.3e5
    ohm = 50.0
    Q = 1e6
    tank = [("R", 1, 10410, ohm), ("L", 10410, 10411, Q * ohm / omega), ("C", 10411, 0, 1 / (Q * ohm * omega))]
    network = oracle.network(cards + tank, ports)

    model = reduce_network(network, Settings(method="band")).model

    exact = CircuitResponse(network.circuit, network.ports).parameters([7.3e5], z0=1)
    assert np.linalg.norm((model.parameters([7.3e5], z0=1) - exact)[0], 2) <= 1e-3
