"""Elimination on arrays, judged by a dense solve."""

from dataclasses import replace

import numpy as np
import pytest
from elimination_oracle import circuit, error, grounded, line, random_circuit, rows, scattering
from numpy.testing import assert_allclose

from rprbt_cli.linalg.lanczos import block_norms
from rprbt_cli.reduce.elimination import parts, workers
from rprbt_cli.reduce.plan.elimination import reduce_by_elimination
from rprbt_cli.support.settings import Settings
from rprbt_cli.verify.budget import ErrorBudget
from rprbt_cli.verify.manyport import measure
from rprbt_cli.verify.manyport.equations import equations
from rprbt_cli.verify.manyport.terminated import Terminated

BAND = np.r_[np.geomspace(1e6, 1e10, 17), np.linspace(1e8, 1e10, 150)]
GOAL = ErrorBudget(1e4, 1e10, 1e-3)


def capacitance_matrix(reduced):
    C = np.zeros((reduced.nodes, reduced.nodes))
    for a, b, c in rows(reduced.capacitors):
        C[[a, b, a, b], [a, b, b, a]] += c, c, -c, -c
    return C[1:, 1:]


@pytest.mark.parametrize("seed", range(100, 124))
def test_random_awkward_circuits_meet_the_tolerance_and_stay_passive(seed):
    original, ports = random_circuit(seed)
    tol = (1e-3, 1e-2, 1e-5)[seed % 3]

    outcome = reduce_by_elimination(original, ports, Settings(tol=tol, method="eliminate"))

    reduced = outcome.circuit
    found = error(original, reduced, ports, BAND, np.geomspace(0.1, 1e5, 13))
    assert found <= min(tol, outcome.accuracy.error + 1e-6)
    assert error(original, reduced, ports, [1e4], [1e7, 1e9], exact=True) <= tol
    assert error(original, reduced, ports, [1e-3], exact=True) < 1e-8
    assert outcome.cards_after == reduced.cards <= original.cards
    assert (reduced.resistors.value > 0).all() and (reduced.inductors.value > 0).all()
    C = capacitance_matrix(reduced)
    assert np.linalg.eigvalsh(C).min() >= -1e-12 * abs(C).max()
    assert (reduced.capacitors.value > 0).all() or (original.capacitors.value < 0).any()


def test_a_short_wire_becomes_its_pi_model():
    r, c = line(10, 10.0, 1e-16)

    reduced = reduce_by_elimination(circuit(12, r, c), grounded(1, 11), Settings()).circuit

    assert_allclose(reduced.resistors.value, [100.0], rtol=1e-14)
    assert_allclose(reduced.capacitors.value, [5.5e-16, 5.5e-16], rtol=1e-14)


def test_cards_follow_the_tolerance_on_a_long_wire():
    wire = circuit(102, *line(100, 2.0, 2e-16))
    ports = grounded(1, 101)
    cards = []
    for tol in (1e-2, 1e-3, 1e-4):
        outcome = reduce_by_elimination(wire, ports, Settings(tol=tol))
        assert error(wire, outcome.circuit, ports, [1e9, 1e10], np.geomspace(1, 1e4, 9)) <= tol
        assert outcome.circuit.capacitors.value.sum() == pytest.approx(101 * 2e-16, rel=1e-12, abs=0)
        cards.append(outcome.cards_after)
    assert cards[0] < cards[1] < cards[2] < wire.cards / 2


def test_a_star_stays_where_its_mesh_would_have_more_cards():
    star = circuit(8, r=[(7, arm, 10.0) for arm in range(1, 7)])

    outcome = reduce_by_elimination(star, grounded(*range(1, 7)), Settings())

    assert (outcome.method, outcome.cards_after) == ("original", 6)


def test_steps_that_add_cards_are_taken_when_later_steps_win_them_back():
    complete = [(a, b, 1.0 + a + b) for a in range(3, 8) for b in range(8, 13)]
    mesh = circuit(13, r=[*complete, (1, 3, 1.0), (2, 12, 1.0)])

    reduced = reduce_by_elimination(mesh, grounded(1, 2), Settings()).circuit

    assert reduced.cards == 1
    assert error(mesh, reduced, grounded(1, 2), [1.0]) < 1e-12


def test_parallel_cards_merge_but_coupled_inductors_stay_apart():
    original = circuit(
        4,
        r=[(1, 0, 2.0), (0, 1, 2.0)],
        c=[(1, 0, 1e-12), (1, 0, 2e-12), (2, 2, 1e-12)],
        l=[(1, 2, 2e-9), (2, 1, 2e-9), (3, 0, 1e-9), (0, 3, 4e-9), (2, 2, 1e-9)],
        k=[(2, 3, 0.2), (3, 2, 0.1), (2, 4, 0.3)],
    )
    ports = grounded(1, 2, 3)

    reduced = reduce_by_elimination(original, ports, Settings()).circuit

    assert [len(g) for g in (reduced.resistors, reduced.capacitors, reduced.inductors, reduced.couplings)] == [
        1,
        1,
        4,
        2,
    ]
    assert error(original, reduced, ports, BAND) < 1e-10


@pytest.mark.parametrize(
    ("turns", "shorts"),
    [([(0, 0, 1e-9)], []), ([(0, 0, 1e-9), (0, 0, 2e-9)], []), ([(6, 0, 1e-9)], [(6, 0, 0.0)]), ([(6, 6, 1e-9)], [])],
    ids=["on ground", "two in a chain", "through a short", "afloat"],
)
def test_a_shorted_turn_stays_with_the_inductor_that_it_loads(turns, shorts):
    k = [(j, j + 1, 0.6) for j in range(len(turns))]
    original = circuit(7, line(4, 1.0, 0)[0], l=[(5, 0, 1e-9), *turns], k=k, shorts=shorts)

    reduced = reduce_by_elimination(original, grounded(1), Settings()).circuit

    assert len(reduced.resistors) == 1 and len(reduced.couplings) == len(turns)
    assert error(original, reduced, grounded(1), [1e8, 1e10], exact=True) < 1e-10


def test_a_weak_coupling_is_grounded_and_a_strong_one_kept():
    original = circuit(4, c=[(1, 0, 1e-15), (2, 0, 1e-15), (3, 0, 1e-15), (1, 2, 1e-19), (2, 3, 1e-17)])

    outcome = reduce_by_elimination(original, grounded(1, 2, 3), Settings(ground_couplings=True))

    reduced = outcome.circuit
    assert outcome.remarks.grounded == (1, 1e-19)
    assert reduce_by_elimination(original, grounded(1, 2, 3), Settings()).circuit is original
    assert {(a, b) for a, b, _ in rows(reduced.capacitors)} == {(1, 0), (2, 0), (3, 0), (3, 2)}
    assert_allclose(capacitance_matrix(reduced).diagonal(), capacitance_matrix(original).diagonal(), rtol=1e-14)


def test_a_network_without_ground_gets_no_card_to_ground():
    r, c = line(20, 1.0, 1e-16, first=2)
    floating = circuit(23, r, [(a, 1, value) for a, _, value in c])

    reduced = reduce_by_elimination(floating, grounded(1, 2, 22), Settings()).circuit

    assert reduced.cards <= 3 and reduced.capacitors.a.all() and reduced.capacitors.b.all()


def test_a_tolerance_below_round_off_leaves_the_circuit_alone():
    wire = circuit(12, *line(10, 10.0, 1e-15))

    outcome = reduce_by_elimination(wire, grounded(1, 11), Settings(tol=1e-20))

    assert outcome.method == "original" and outcome.circuit is wire and outcome.failure is None


@pytest.mark.parametrize("value", [1e-300, 1e300])
def test_a_part_with_a_value_that_would_overflow_is_left_alone(value):
    (r, c) = line(4, 1.0, 1e-16)
    (other_r, other_c) = line(4, 1.0, 1e-16, first=6)
    original = circuit(11, [*r, (2, 4, value), *other_r], [*c, (3, 0, value), *other_c])

    reduced = reduce_by_elimination(original, grounded(1, 5, 6, 10), Settings()).circuit

    assert [row for row in rows(reduced.resistors) if row[0] < 6] == [*r, (2, 4, value)]
    assert len(reduced.resistors) == 6


def trap(farads):
    """A 50-ohm port with a weakly coupled tank whose quality factor is about 10,000."""
    c = [(1, 2, 3e-15), (2, 0, farads)]
    return circuit(3, r=[(1, 0, 50.0), (2, 0, 3e5)], c=c, l=[(2, 0, 1.3e-9)])


def test_the_sweep_finds_a_resonance_that_no_grid_would_hit():
    centre = 1 / (2 * np.pi * np.sqrt(1.3e-9 * 1.003e-12))
    near = centre * (1 + np.linspace(-1e-3, 1e-3, 2001))
    true = error(trap(1e-12), trap(1.0001e-12), grounded(1), near, np.geomspace(10, 1000, 21))
    assert error(trap(1e-12), trap(1.0001e-12), grounded(1), np.geomspace(1e4, 1e10, 200)) < true / 100

    goal = replace(GOAL, tol=2.0)
    found = measure.measure(trap(1e-12), trap(1.0001e-12), grounded(1), np.array([0]), goal, resonant=True)

    assert found.error[0] == pytest.approx(true, rel=0.03)
    assert found.frequency[0] == pytest.approx(centre, rel=1e-3)


def test_a_part_too_resonant_to_verify_gets_exact_steps_only(monkeypatch):
    monkeypatch.setattr(measure, "MAX_SWEEP", 5)
    r, c = line(4, 1.0, 1e-15)
    original = circuit(8, [*r, (5, 6, 1.0), (6, 7, 1.0)], c, l=[(7, 0, 1e-6)])

    outcome = reduce_by_elimination(original, grounded(1), Settings(method="eliminate"))

    assert outcome.cards_after == original.cards - 1
    assert error(original, outcome.circuit, grounded(1), BAND) < 1e-10


def test_the_peak_between_two_decades_of_z0_is_found():
    before = circuit(2, r=[(1, 0, 3.1e7)])
    after = circuit(2, r=[(1, 0, 3.1e7 * 1.001)])

    found = measure.measure(before, after, grounded(1), np.array([0]), GOAL, resonant=False)

    assert found.error[0] == pytest.approx(0.5e-3, rel=0.01)


def test_a_microohm_net_on_teraohm_terminations_keeps_its_digits():
    wire = circuit(4, [(1, 2, 1e-6), (2, 3, 1e-6)], [(2, 0, 1e-18)])
    z0 = 1e12
    frequency = 1e5

    S = Terminated(equations(wire, grounded(1, 3))).at(frequency, z0).transmit(np.eye(2) + 0j) - np.eye(2)

    through = 2 / (2 + 2j * np.pi * frequency * 1e-18 * z0)
    assert_allclose(S, through - np.eye(2), atol=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_the_terminated_solve_agrees_with_a_dense_one(seed):
    original, ports = random_circuit(seed)
    one = np.eye(len(ports))

    S = Terminated(equations(original, ports)).at(3e9, 50.0).transmit(one + 0j) - one

    assert_allclose(S, scattering(original, ports, exact=True)([3e9], 50.0)[0], atol=1e-9)


def test_probing_finds_the_norm_of_every_block():
    draw = np.random.default_rng(5)
    sizes = [1, 2, 7, 24, 400]
    block = np.repeat(np.arange(len(sizes)), sizes)
    A = (draw.standard_normal((len(block),) * 2) + 1j * draw.standard_normal((len(block),) * 2)) * (
        block[:, None] == block
    )
    A = (A + A.T) * (block != 1)
    true = [np.linalg.norm(A[block == k][:, block == k], 2) for k in range(len(sizes))]

    assert_allclose(block_norms(A.__matmul__, block), true, rtol=0.02)
    assert_allclose(block_norms(A.__matmul__, block, 96), true, rtol=1e-6)


def test_parallel_workers_give_the_same_circuit(monkeypatch):
    wires = [line(12, 1.0 + j, 1e-15, first=1 + 13 * j) for j in range(6)]
    original = circuit(79, [row for r, _ in wires for row in r], [row for _, c in wires for row in c])
    ports = grounded(*range(1, 79, 13), *range(13, 79, 13))
    monkeypatch.setattr(parts, "BATCH_CARDS", 100)
    serial = reduce_by_elimination(original, ports, Settings(threads=1))
    monkeypatch.setattr(workers, "PARALLEL_CARDS", 0)
    monkeypatch.setattr(workers, "search", None)  # so that this process cannot do the work

    parallel = reduce_by_elimination(original, ports, Settings(threads=2))

    assert parallel.cards_after < original.cards and "by groups, 6" in parallel.accuracy.how
    assert rows(parallel.circuit.resistors) == rows(serial.circuit.resistors)
    assert rows(parallel.circuit.capacitors) == rows(serial.circuit.capacitors)
