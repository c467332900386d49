"""The forms that large circuits take: folded series resistors, chains, diagonals and dense inductance."""

from itertools import combinations

import numpy as np
import oracle
import pytest
import scipy.sparse as sp
from awkward import awkward_circuit
from numpy.testing import assert_allclose

from rprbt_cli.circuit import coupled
from rprbt_cli.circuit.elements import Branches
from rprbt_cli.circuit.graph import components
from rprbt_cli.errors import InputError
from rprbt_cli.linalg import chain, dense, operators, solver
from rprbt_cli.mna import series
from rprbt_cli.mna.dynamics import DescriptorStates, States
from rprbt_cli.mna.facts import describe
from rprbt_cli.mna.response import CircuitResponse
from rprbt_cli.mna.scattering import PortMap
from rprbt_cli.mna.structure import Structure
from rprbt_cli.mna.system import stamp
from rprbt_cli.reduce.plan import reduce_by_projection
from rprbt_cli.support.settings import Settings


@pytest.fixture
def at_any_size(monkeypatch):
    monkeypatch.setattr(series, "FOLDED_FROM", 1)
    monkeypatch.setattr(chain, "CHAIN_FROM", 3)
    monkeypatch.setattr(coupled, "DENSE_FROM", 2)
    monkeypatch.setattr(operators, "DIAGONALS_FROM", 1)


@pytest.fixture
def no_fallback(monkeypatch):
    monkeypatch.setattr(solver, "SMALL_PENCIL", 0)
    monkeypatch.setattr(solver, "pivoted_factor", lambda *_: pytest.fail("the fast factorisation was not enough"))


def stamped(cards, ports, form="z"):
    network = oracle.network(cards, ports)
    return stamp(network.circuit, network.ports, form)


def with_losses(cards, seed):
    """Put a resistor before, behind, or on both sides of most inductors."""
    draw = np.random.default_rng(seed)
    node = 100
    result = []
    for kind, *ends, value in cards:
        for side in (0, 1):
            if kind == "L" and draw.random() < 0.5:
                result.append(("R", ends[side], node := node + 1, 10 ** draw.uniform(-2, 3)))
                ends[side] = node
        result.append((kind, *ends, value))
    return result


def peec(sections, lossless=()):
    """Two lines of two filaments, with every inductor coupled to every other, and no DC path to ground."""
    draw = np.random.default_rng(0)
    cards = []
    places = []
    free = 2 * sections + 2
    for line, k, filament in np.ndindex(2, sections, 2):
        a = 1 + line * (sections + 1) + k
        free = free + 1
        cards += [("V" if k in lossless else "R", a, free, draw.uniform(0.1, 0.2)), ("L", free, a + 1, 5e-11)]
        cards += [("C", a + 1, free + 1000, 1e-14), ("R", free + 1000, 0, 1e3)] * filament
        places.append(complex(2 * k, 1.5 * line + filament / 2))
    cards += [("K", i, j, 0.9 / np.hypot(1, abs(p - q))) for (i, p), (j, q) in combinations(enumerate(places), 2)]
    return cards, [1, sections + 1, sections + 2]


@pytest.mark.parametrize("seed", range(40))
def test_awkward_circuits_keep_their_response_and_structure(at_any_size, monkeypatch, seed):
    cards, ports = awkward_circuit(seed)
    network = oracle.network(cards := with_losses(cards, seed), ports)
    rows = oracle.spice_cards(cards)
    names = oracle.port_names(network.ports)
    s = 2j * np.pi * 1e7
    exact = [oracle.scattering(rows, names, frequency, 50.0) for frequency in (1e-22, 1e7)]

    assert_allclose(CircuitResponse(network.circuit, network.ports).parameters([0.0, 1e7]), exact, atol=1e-8)
    try:
        system = stamped(cards, ports, "zy"[seed % 2])
        states = States(system, Structure(system))
        mapping = PortMap(system.terminals)
    except InputError as error:
        assert "unconnected parts" in str(error) or abs(np.linalg.eigvals(exact[1]) + 1).min() < 1e-12
        return
    for dynamics in (states, DescriptorStates(states)):
        proper = dynamics.b.T @ dynamics.factor(s)(dynamics.b) + states.laurent.M0
        H = states.laurent.response(np.array([s]), proper[None])
        assert_allclose(mapping.parameters(mapping.relation(H), "s", 50.0)[0], exact[1], atol=1e-5)
    folded = describe(network.circuit, network.ports)
    monkeypatch.undo()
    assert folded == describe(network.circuit, network.ports)


@pytest.mark.parametrize("s", [0.0, 1e9, 1e8 + 3e9j])
@pytest.mark.parametrize("shuffled", [False, True])
def test_chains_agree_with_a_dense_solve(at_any_size, no_fallback, monkeypatch, shuffled, s):
    monkeypatch.setattr(chain, "NODES_AT_ONCE", 7)
    cards = oracle.ladder(2, 20)[0] + [("C", 5, 7, 1e-10), ("R", 7, 5, 3.0), ("R", 9, 60, 2.0), ("L", 0, 60, 1e-9)]
    cards += [("R", 50, 51, 1.0), ("C", 51, 0, 1e-9), ("R", 50, 0, 5.0)]
    name = [0, *1 + (np.random.default_rng(0).permutation(60) if shuffled else np.arange(60))]
    pencil = stamped([(kind, name[a], name[b], value) for kind, a, b, value in cards], [name[1], name[50]]).pencil
    E, A = (M.toarray() for M in pencil.matrices())
    f = np.random.default_rng(0).normal(size=(pencil.size, 3))

    x = chain.Chain.of(pencil).factor(s)(f + 0 * s)

    assert_allclose(x, np.linalg.solve(s * E - A, f), atol=1e-11 * abs(x).max())


@pytest.mark.parametrize("chain_from", [3, 1000], ids=["chain", "band"])
def test_a_source_of_zero_beside_another_gives_zero(no_fallback, monkeypatch, chain_from):
    monkeypatch.setattr(chain, "CHAIN_FROM", chain_from)
    pencil = stamped(*oracle.ladder(1, 20)).pencil

    x = solver.ShiftedSolver(pencil).factor(1e9)(np.eye(pencil.size, 2) * [1, 0])

    assert x[:, 0].all() and not x[:, 1].any()


def test_a_ring_and_a_branched_line_are_no_chains(at_any_size):
    for extra in [("R", 1, 21, 1.0), ("C", 5, 30, 1e-9)]:
        assert chain.Chain.of(stamped(oracle.ladder(1, 10)[0] + [extra], [1]).pencil) is None


@pytest.mark.parametrize("s", [1e-2, 1e-2j])
def test_a_chain_feels_shunts_that_are_below_the_round_off_of_its_links(s):
    cards = [card for k in range(1, 2000) for card in (("R", k, k + 1, 1e-3), ("C", k, 0, 1e-15))]

    x = chain.Chain.of(stamped(cards, [1]).pencil).factor(s)(np.eye(2000, 1) + 0 * s)

    assert_allclose(x, 1 / (s * 1999e-15), rtol=1e-11)


@pytest.mark.parametrize("s", [1e9, 6j, 1e8 + 3e10j])
@pytest.mark.parametrize(("form", "lossless"), [("z", ()), ("y", ()), ("h", (3, 4))])
def test_dense_inductance_needs_no_fallback_even_at_one_hertz(no_fallback, form, lossless, s):
    system = stamped(*peec(30, lossless), form)
    shifted = solver.ShiftedSolver(system.pencil)
    B = system.B.toarray()

    x = shifted.factor(s)(B)

    assert type(shifted.backend) is dense.Dense
    assert_allclose(system.pencil.at(s)(x), B, atol=1e-12 * abs(x).max())


@pytest.mark.parametrize(("method", "lossless"), [("band", ()), ("rprbt", (3,))])
def test_a_model_of_dense_inductance_matches_plain_nodal_analysis(monkeypatch, method, lossless):
    network = oracle.network(*peec(26, lossless))
    frequencies = np.geomspace(1e6, 1e10, 5)
    model = reduce_by_projection(network, Settings(method=method)).model
    monkeypatch.setattr(series, "FOLDED_FROM", 10**9)
    monkeypatch.setattr(coupled, "DENSE_FROM", 10**4)

    plain = CircuitResponse(network.circuit, network.ports).parameters(frequencies)

    assert np.linalg.norm(model.parameters(frequencies) - plain, 2, axis=(1, 2)).max() <= 1e-3


@pytest.mark.parametrize(("k", "is_dense"), [(0.5, True), (1.0, False), (-0.1, False)])
def test_only_a_definite_group_is_held_dense(k, is_dense):
    a, b = np.triu_indices(70, 1)
    K = Branches.of([*a, 70], [*b, 71], [k] * len(a) + [2.0])

    assert len(coupled.doubtful_couplings(72, K)) == (1 if is_dense else len(K))


def test_components_of_a_graph_with_many_edges():
    a, b = np.triu_indices(60, 1)
    label = components(181, Branches.of([59, *a, *a + 60, *a + 121], [60, *b, *b + 60, *b + 121], []))

    assert label.tolist() == [0] * 120 + [1] + [2] * 60


@pytest.mark.parametrize("seed", range(5))
def test_products_by_diagonals(at_any_size, seed):
    draw = np.random.default_rng(seed)
    M = np.eye(30, 40, 3) - np.eye(30, 40, -8) * (seed % 3) + np.eye(30, 40, 25) * draw.normal(size=40)
    M[draw.integers(30, size=seed)] = 0
    fast = operators.for_products(sp.csr_array(M))
    x = draw.normal(size=(40, 2)) + 1j

    assert type(fast) is operators.Diagonals
    assert_allclose(fast @ x, M @ x)
    assert_allclose(fast.T @ x[:30], M.T @ x[:30])
