"""The numerical steps, against dense solves and matrix exponentials."""

import numpy as np
import pytest
from scipy.signal import lsim

from rprbt_cli.model.decompose_general import decompose_descriptor, diagonalised
from rprbt_cli.model.transfer import gain_at, transfer
from rprbt_cli.sources.balance import BalancedTransfer
from rprbt_cli.sources.shapes import Polyline
from rprbt_cli.sources.table import tabulated
from rprbt_cli.sources.transient import Excitation, Trace, resampled, respond


def random_system(seed, n=30, inputs=3, outputs=2):
    draw = np.random.default_rng(seed)
    skew = draw.standard_normal((n, n))
    A = skew - skew.T - np.diag(np.geomspace(0.5, 300, n))
    B = draw.standard_normal((n, inputs))
    C = draw.standard_normal((outputs, n))
    poles, b, c = diagonalised(A, B, C)
    dc = -C @ np.linalg.solve(A, B)
    return (A, B, C, 0 * dc), transfer(dc, 0 * dc, poles, b, c)


def test_a_descriptor_system_with_a_derivative_is_expanded_exactly():
    """Node 0 has only a current source and an inductor, so its voltage holds L du/dt."""
    K = np.array([[0, 0, 0, 1], [0, 3, -1, -1], [0, -1, 1, 0], [-1, 1, 0, 0]], float)
    E = np.diag([0, 0.5, 2, 0.7])
    C = np.eye(4)[[0, 2]]
    B = np.eye(4)[:, [0, 1]], np.array([[0, 0], [0, 0], [0, 0.3], [0, 0]])
    model = decompose_descriptor(K, E, *B, C, C @ np.linalg.solve(K, B[0]), 2.0, 1e-9)
    assert model.order == 2 and model.laurent.M1[0, 0] == pytest.approx(0.7)
    for omega in 0.01, 1, 100:
        exact = C @ np.linalg.solve(K + 1j * omega * E, B[0] + 1j * omega * B[1])
        np.testing.assert_allclose(gain_at(model, omega), exact, rtol=1e-7, atol=1e-9)


def test_the_response_to_polylines_is_exact_and_finely_sampled():
    system, model = random_system(0)
    draw = np.random.default_rng(1)
    times = np.linspace(0, 8, 8001)
    lines = [Polyline(np.sort(draw.choice(times[1:], n, replace=False)), draw.standard_normal(n)) for n in (2, 9, 400)]
    u = np.array([np.interp(times, *line) for line in lines]).T
    exact = lsim(system, u, times, -np.linalg.solve(system[0], system[1] @ u[0]))[1]
    trace = respond(model, Excitation(lines, 8.0), np.full(2, 1e-5))
    assert abs(resampled(trace, times) - exact).max() < 2e-5


def test_a_bump_far_shorter_than_the_window_is_found():
    poles = np.array([-1e6, -2e6 + 0j])
    bump = transfer(np.zeros((1, 1)), np.zeros((1, 1)), poles, poles[:, None], np.array([[1], [-1 + 0j]]))
    trace = respond(bump, Excitation([Polyline(np.array([0, 1e-12]), np.array([0, 1]))], 10.0), np.full(1, 1e-5))
    assert trace.values.max() == pytest.approx(0.25, abs=1e-4)  # the peak of exp(-t) - exp(-2t)


def test_balanced_models_are_stable_exact_at_dc_and_converge():
    _, model = random_system(2)
    family = BalancedTransfer(model, np.ones(2), np.full(3, 10.0))
    grid = np.geomspace(1e-2, 1e2, 50)
    errors = []
    for order in 3, 10, 20, family.largest:
        reduced = family.of_order(order)
        assert reduced.order == order and (reduced.poles.real < 0).all()
        np.testing.assert_allclose(gain_at(reduced, 1e-9), model.D, atol=1e-8)
        errors.append(max(abs(gain_at(reduced, omega) - gain_at(model, omega)).max() for omega in grid))
    assert errors == sorted(errors, reverse=True) and errors[-1] < 1e-7


def test_a_table_keeps_few_points_and_every_output_within_its_accuracy():
    times = np.linspace(0, 10, 5000)
    trace = Trace(times, np.c_[np.sin(times), 1e-3 * abs(times - 3.3)])
    accuracy = np.array([1e-3, 1e-6])
    table = tabulated(trace, accuracy)
    error = resampled(table, times) - trace.values
    assert len(table.times) < 200 and (abs(error) <= accuracy).all() and not error[[0, -1]].any()
    assert abs(np.cumsum(error[:, 0])).max() / len(times) < 0.01 * accuracy[0]
