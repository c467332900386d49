"""The descriptor system and its structure, against the paper's examples and a many-digit dense solve."""

import numpy as np
import oracle
import pytest
from awkward import awkward_circuit
from numpy.testing import assert_allclose

from rprbt_cli.errors import InputError
from rprbt_cli.mna.dynamics import DescriptorStates, States
from rprbt_cli.mna.facts import describe
from rprbt_cli.mna.response import CircuitResponse
from rprbt_cli.mna.scattering import PortMap
from rprbt_cli.mna.structure import Structure
from rprbt_cli.mna.system import stamp


def split(cards, ports, form="z"):
    network = oracle.network(cards, ports)
    system = stamp(network.circuit, network.ports, form)
    return system, States(system, Structure(system))


def exact(cards, ports, frequency, z0=50.0):
    return oracle.scattering(
        oracle.spice_cards(cards), oracle.port_names(oracle.network(cards, ports).ports), frequency, z0
    )


def hybrid(S, z0, by_current):
    """Return the matrix from the driven quantities to the others, from v = z0 (I + S) a and i = (I − S) a."""
    v = z0 * (np.eye(len(S)) + S)
    i = np.eye(len(S)) - S
    rows = np.array(by_current)[:, None]
    return np.where(rows, v, i) @ np.linalg.inv(np.where(rows, i, v))


@pytest.mark.parametrize(
    ("index", "M0", "M1"), [(1, [[1, 1], [1, 2]], [[0, 0], [0, 0]]), (2, [[0, 0], [0, 1]], [[0, 0], [0, 1]])]
)
def test_two_section_ladders_have_the_papers_index_and_polynomial_part(index, M0, M1):
    system, states = split(*oracle.ladder(index, 2, 1.0, 1.0))

    assert (system.pencil.size, states.structure.index) == (7, index)
    assert_allclose(states.laurent.M0, M0, atol=1e-14)
    assert_allclose(states.laurent.W1 @ states.laurent.W1.T, M1, atol=1e-14)
    assert states.laurent.W0.size == 0


def test_first_ladder_has_the_papers_state_matrix():
    _, states = split(*oracle.ladder(1, 2, 1.0, 1.0))

    printed = [[0, 0, 1, -1], [0, 0, 0, 1], [-1, 0, -2, 0], [1, -1, 0, -1]]
    assert_allclose(states.solve_E(states.multiply(np.eye(4))), printed, atol=1e-14)


@pytest.mark.parametrize(("form", "by_current"), [("z", [1, 1]), ("y", [0, 0]), ("h", [1, 0])])
@pytest.mark.parametrize("index", [1, 2])
def test_each_form_matches_a_dense_reference(index, form, by_current):
    cards, ports = oracle.ladder(index, 3)
    system, states = split(cards, ports, form)
    E, A = (M.toarray() for M in system.pencil.matrices())
    B = system.B.toarray()
    s = 2j * np.pi * 1e8
    reference = hybrid(exact(cards, ports, 1e8, 1.0), 1.0, by_current)

    assert np.array_equal(E, E.T) and np.array_equal(A, A.T)
    assert_allclose(system.terminals.signature[:, None] * (B.T @ np.linalg.solve(s * E - A, B)), reference, rtol=1e-10)
    for dynamics in (states, DescriptorStates(states)):
        proper = dynamics.b.T @ dynamics.factor(s)(dynamics.b) + states.laurent.M0
        assert_allclose(states.laurent.response(np.array([s]), proper[None])[0], reference, rtol=1e-10)
    network = oracle.network(cards, ports)
    assert_allclose(CircuitResponse(network.circuit, network.ports).parameters([1e8], form)[0], reference, rtol=1e-10)


def test_index_depends_on_the_form():
    cards = [("R", 1, 2, 1.0), ("C", 1, 0, 1e-9), ("C", 2, 0, 1e-9)]

    assert [split(cards, [1], form)[1].structure.index for form in "zy"] == [1, 2]


def test_a_net_without_dc_path_has_its_total_capacitance_as_the_pole_at_zero():
    _, states = split([("R", 1, 2, 10.0), ("C", 1, 0, 1e-15), ("C", 2, 0, 3e-15)], [1, 2])

    assert_allclose(states.laurent.W0 @ states.laurent.W0.T, np.full((2, 2), 1 / 4e-15))


@pytest.mark.parametrize("seed", range(40))
def test_unreduced_response_of_awkward_circuits_matches_the_dense_solve(seed):
    cards, ports = awkward_circuit(seed)
    network = oracle.network(cards, ports)

    found = CircuitResponse(network.circuit, network.ports).parameters([0.0, 1e4, 1e10])

    assert_allclose(found, [exact(cards, ports, f) for f in (1e-22, 1e4, 1e10)], atol=1e-8)


@pytest.mark.parametrize("seed", range(40, 90))
def test_proper_part_and_limits_add_up_to_the_response_or_the_form_does_not_exist(seed):
    cards, ports = awkward_circuit(seed)
    reference = exact(cards, ports, 1e7)
    s = 2j * np.pi * 1e7
    try:
        system, states = split(cards, ports, "zy"[seed % 2])
        mapping = PortMap(system.terminals)
    except InputError as error:
        assert "unconnected parts" in str(error) or abs(np.linalg.eigvals(reference) + 1).min() < 1e-12
        return

    proper = states.b.T @ states.factor(s)(states.b) + states.laurent.M0
    H = states.laurent.response(np.array([s]), proper[None])

    assert_allclose(mapping.parameters(mapping.relation(H), "s", 50.0)[0], reference, atol=1e-5)


@pytest.mark.parametrize(
    ("cards", "reason"),
    [
        ([("R", 1, 0, 1.0), ("V", 1, 2, 0.0)], "port 2 is shorted"),
        ([("L", 1, 0, 1e-9), ("L", 2, 0, 4e-9), ("K", 0, 1, 1.0)], "perfect coupling"),
    ],
)
def test_an_admittance_form_that_does_not_exist_is_refused_with_the_reason(cards, reason):
    with pytest.raises(InputError, match=reason):
        split(cards, [1, 2], "y")


def test_impedance_of_an_open_port_is_refused_rather_than_written_huge():
    network = oracle.network([("R", 1, 0, 1.0)], [1, 2])

    with pytest.raises(InputError, match="Z parameters do not exist"):
        CircuitResponse(network.circuit, network.ports).parameters([1e6], "z")


def test_negative_capacitors_in_a_semidefinite_matrix_are_factored():
    cards = [("C", 1, 2, 3e-15), ("C", 2, 3, 3e-15), ("C", 1, 3, -1e-15), ("R", 1, 0, 1e3), ("R", 3, 0, 2e3)]
    system, states = split(cards, [2])

    assert_allclose((states.F.T @ states.F).toarray(), system.pencil.matrices()[0].toarray(), atol=1e-25)


def test_facts_name_what_is_odd_about_the_ports():
    cards = [("R", 1, 0, 1.0), ("V", 1, 2, 0.0), ("C", 4, 0, 1e-12), ("R", 5, 6, 1.0), ("R", 7, 8, 1.0)]
    network = oracle.network(cards, [1, 2, 3, 4, 5, 6])

    facts = describe(network.circuit, network.ports)

    assert (facts.shorted_ports, facts.open_ports) == ((0, 1), (2,))
    assert (facts.unknowns, facts.floating_parts, facts.parts_without_dc_path, facts.unused_nodes) == (3, 2, 1, 2)
