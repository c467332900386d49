"""The modal form of a rectangular system, and its cards, against dense solves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rprbt_cli.model.cards import CardWriter, Connections
from rprbt_cli.model.decompose_general import diagonalised
from rprbt_cli.model.transfer import difference, gains_at, transfer, with_inputs, with_outputs

POINTS = 1j * np.array([0.01, 0.7, 40.0])
INPUTS = 3
OUTPUTS = 2


@pytest.fixture
def system():
    """A stable model with real and complex poles and a slope, and its response by a dense solve."""
    draw = np.random.default_rng(0)
    skew = draw.standard_normal((7, 7))
    A = skew - skew.T - np.diag(np.geomspace(0.5, 30, 7))
    B = draw.standard_normal((7, INPUTS))
    C = draw.standard_normal((OUTPUTS, 7))
    D, M1 = draw.standard_normal((2, OUTPUTS, INPUTS))

    def exact(points):
        return np.array([D + s * M1 + C @ np.linalg.solve(s * np.eye(7) - A, B) for s in points])

    model = transfer(exact([0.0])[0], M1, *diagonalised(A, B, C))
    assert 0 < np.count_nonzero(model.poles.imag) < len(model.poles)
    return model, exact


def response_of_cards(cards, s):
    """Solve the nodal equations of R, C and G cards for a volt at each node u0 …, and read the nodes y0 …."""
    nodes = list(dict.fromkeys([0, *(node for _, ends, _ in cards for node in ends)]))
    unit = dict(zip(nodes, np.eye(len(nodes)), strict=True))
    Y = np.zeros((len(nodes), len(nodes)), complex)
    for kind, ends, value in cards:
        admittance = {"R": 1 / value, "C": s * value, "G": value}[kind]
        Y += admittance * np.outer(unit[ends[0]] - unit[ends[1]], unit[ends[-2]] - unit[ends[-1]])
    driven = [nodes.index(f"u{k}") for k in range(INPUTS)]
    free = [k for k in range(1, len(nodes)) if k not in driven]
    volts = np.linalg.solve(Y[np.ix_(free, free)], -Y[np.ix_(free, driven)])
    return volts[[free.index(nodes.index(f"y{k}")) for k in range(OUTPUTS)]]


def test_the_modes_give_the_response_of_the_system(system):
    model, exact = system

    assert model.order == 7
    assert_allclose(model.response(POINTS), exact(POINTS), atol=1e-11)
    assert_allclose(list(gains_at(model, POINTS.imag)), exact(POINTS), atol=1e-11)
    assert_allclose(model.without_high_pass().response(POINTS), exact(POINTS), atol=1e-11)


def test_the_real_state_space_has_the_same_proper_part(system):
    model, _ = system

    block, D = model.state_space()

    assert_allclose(block.c.T @ block.states(POINTS) + D, model.proper(POINTS), atol=1e-11)


def test_damping_substitutes_for_s(system):
    model, _ = system

    assert_allclose(model.damped(0.1).proper(POINTS), model.proper(POINTS / (1 + 0.1 * POINTS)), atol=1e-11)


def test_models_combine_as_their_matrices_do(system):
    model, exact = system
    left = np.array([[1.0, 2.0], [0.0, -1.0]])
    right = np.arange(9.0).reshape(3, 3)

    combined = difference(with_outputs(model, left), with_inputs(model, right))

    assert_allclose(combined.response(POINTS), left @ exact(POINTS) - exact(POINTS) @ right, atol=1e-9)


@pytest.mark.parametrize("high_pass", [True, False])
def test_the_cards_have_the_response_of_the_model(system, high_pass):
    model, exact = system
    connections = Connections([(f"u{k}", 0) for k in range(INPUTS)], [(0, f"y{k}") for k in range(OUTPUTS)])
    writer = CardWriter("x")

    for output in connections.outputs:
        writer.add("R", output, 1.0)
    writer.add_proper_part(model if high_pass else model.without_high_pass(), connections, (0.01, 100.0))
    for slopes, output in zip(model.laurent.M1, np.eye(OUTPUTS), strict=True):
        writer.add_derivative(slopes, output, connections, 100.0)

    assert_allclose([response_of_cards(writer.cards, s) for s in POINTS], exact(POINTS), atol=1e-9)
