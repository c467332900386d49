"""Elimination in designs whose nets are all coupled, judged by dense solves and by the sums that it must keep."""

import sys
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
from elimination_oracle import circuit, error, grounded, line, random_circuit, rows
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from rprbt_cli.circuit.parts import net_labels
from rprbt_cli.errors import InputError
from rprbt_cli.reduce.elimination import measure_nets
from rprbt_cli.reduce.elimination.distances import Distances, SpanningTrees
from rprbt_cli.reduce.plan import elimination
from rprbt_cli.reduce.plan.elimination import reduce_by_elimination
from rprbt_cli.support.settings import Settings
from rprbt_cli.verify.manyport import blocks

BY_NETS = "on all coupled nets at once"


@pytest.fixture(autouse=True)
def small_designs_count_as_large(monkeypatch):
    monkeypatch.setattr(elimination, "COUPLED_CARDS", 0)
    monkeypatch.setattr(elimination, "COUPLED_PORTS", 0)


def design(seed, nets=30, ohms=4.0, to_ground=1.0, longest=14, hub=False):
    """Return random trees, each coupled to those before it, with ports at both ends and at one node between.

    With `hub`, node 1 is a pin that takes the place of ground.
    """
    draw = np.random.default_rng(seed)
    r = []
    c = []
    pins = [1] * hub
    wires = []
    for _ in range(nets):
        first = wires[-1][-1] + 1 if wires else 1 + hub
        wire = range(first, first + draw.integers(4, longest))
        r += [(n, max(first, n - draw.choice([1, 1, 1, 3])), ohms * draw.uniform(0.2, 2)) for n in wire[1:]]
        c += [(n, int(hub), to_ground * draw.uniform(3e-17, 2e-16)) for n in wire]
        for other in wires[-3::2]:
            c += [(a, b, 10 ** draw.uniform(-17.5, -15.7)) for a, b in zip(wire, other[1:], strict=False)]
        pins += sorted({wire[0], wire[-1], int(draw.choice(wire))})
        wires.append(wire)
    return circuit(wires[-1][-1] + 1, r, c), grounded(*pins)


def laplacian(nodes, group, value):
    A = sp.eye_array(nodes, format="csr")
    A = A[group.a] - A[group.b]
    return A.T @ sp.diags_array(value) @ A


def matrices(each):
    r = each.resistors
    c = each.capacitors
    return laplacian(each.nodes, r, 1 / r.value), laplacian(each.nodes, c, c.value)


def true_error(original, reduced, ports, frequencies=(1e10,), z0s=np.geomspace(1, 1e6, 31)):  # noqa: B008
    """Form both S whole, by direct solves."""
    B = sp.eye_array(original.nodes, format="csr")[:, ports[:, 0]]
    pair = [matrices(original), matrices(reduced)]

    def S(G, C, frequency, z0):
        M = sp.csr_array(G + 2j * np.pi * frequency * C + B @ B.T / z0)
        used = np.flatnonzero(M.diagonal()[1:]) + 1
        return 2 / z0 * B[used].T @ splu(M[used][:, used].tocsc()).solve(B[used].toarray() + 0j)

    return max(np.linalg.norm(S(*pair[0], f, z) - S(*pair[1], f, z), 2) for f in frequencies for z in z0s)


def totals(each, net):
    """Return the capacitance matrix of the nets, each taken as one node."""
    U = sp.eye_array(net.max() + 1, format="csr")[net]
    return (U.T @ matrices(each)[1] @ U).toarray()


KINDS = {
    "plain": {},
    "slow nets": {"ohms": 40.0, "longest": 120, "nets": 8, "to_ground": 0.2},
    "hardly grounded": {"to_ground": 0.01},
    "a pin for ground": {"hub": True},
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_reported_error_lies_just_above_the_true_one_and_couplings_are_kept(kind):
    original, ports = design(1, **KINDS[kind])
    tol = 1e-2 if kind == "slow nets" else 1e-3

    outcome = reduce_by_elimination(original, ports, Settings(tol=tol, threads=1))

    true = true_error(original, outcome.circuit, ports, (1e10, 4e9) if kind == "slow nets" else (1e10,))
    assert BY_NETS in outcome.accuracy.how and outcome.cards_after < 0.7 * original.cards
    assert true <= outcome.accuracy.error <= min(tol, 1.5 * true) and outcome.accuracy.dc_error < 1e-12
    assert (outcome.circuit.capacitors.value > 0).all() and (outcome.circuit.resistors.value > 0).all()
    net = net_labels(original)
    assert_allclose(totals(outcome.circuit, net), totals(original, net), rtol=1e-11, atol=1e-28)


@pytest.mark.parametrize("seed", [seed for seed in range(160, 180) if not len(random_circuit(seed)[0].inductors)])
def test_awkward_circuits_get_no_figure_below_the_true_error(seed):
    original, ports = random_circuit(seed)
    tol = (1e-3, 1e-2, 1e-5)[seed % 3]

    outcome = reduce_by_elimination(original, ports, Settings(tol=tol, threads=1, ground_couplings=seed % 2 == 0))

    true = error(original, outcome.circuit, ports, np.geomspace(1e8, 1e10, 5), np.geomspace(0.1, 1e6, 29))
    assert true - 1e-6 <= outcome.accuracy.error <= tol


def test_only_the_nets_at_fault_retreat(monkeypatch):
    original, ports = design(2, nets=60)
    cautious = reduce_by_elimination(original, ports, Settings(threads=1))
    stages = []
    monkeypatch.setattr(measure_nets, "FIRST_AIM", 1.5)

    bold = reduce_by_elimination(original, ports, Settings(threads=1), lambda stage, detail: stages.append(detail))

    assert any(stage.startswith("round 2") for stage in stages)
    assert bold.cards_after < cautious.cards_after
    assert true_error(original, bold.circuit, ports) <= bold.accuracy.error <= 1e-3
    assert [stage.done for stage in stages if hasattr(stage, "done")][-1] == 1


def test_a_slow_supply_rail_takes_the_blame_for_the_nets_that_hang_on_it():
    nets, ports = design(1, nets=100)
    n = nets.nodes
    rail = line(99, 2.0, 0, first=nets.nodes)[0]
    c = [(a, b or n + 100 * a // n, farads) for a, b, farads in rows(nets.capacitors)]
    original = circuit(n + 100, rows(nets.resistors) + rail, c)
    ports = np.r_[ports, grounded(*range(n, n + 100, 8))]

    outcome = reduce_by_elimination(original, ports, Settings(threads=1))

    assert outcome.cards_after < original.cards / 2
    assert true_error(original, outcome.circuit, ports, z0s=np.geomspace(1, 1e5, 8)) <= outcome.accuracy.error <= 1e-3


def test_an_iteration_that_stalls_gives_way_to_a_factor(monkeypatch):
    original, ports = design(3, nets=10)
    iterated = reduce_by_elimination(original, ports, Settings(threads=1))
    monkeypatch.setattr(blocks, "MAX_ITERATIONS", 0)

    assert reduce_by_elimination(original, ports, Settings(threads=1)).accuracy.error == pytest.approx(
        iterated.accuracy.error, rel=0.03
    )


def test_for_timing_trees_stay_trees_with_their_elmore_delays():
    original, ports = design(4)
    net = net_labels(original)
    drivers = np.unique(net, return_index=True)[1]

    def elmore(each):
        G, C = matrices(each)
        free = np.setdiff1d(np.flatnonzero(G.diagonal()), drivers)
        return splu(G[free][:, free].tocsc()).solve(C.diagonal()[free])[np.isin(free, ports)]

    reduced = reduce_by_elimination(original, ports, Settings(threads=1), for_timing=True).circuit

    G = matrices(reduced)[0]
    assert len(reduced.resistors) == reduced.nodes - connected_components(G)[0] and reduced.cards < original.cards / 2
    assert_allclose(elmore(reduced), elmore(original), rtol=1e-11)
    assert_allclose(totals(reduced, net), totals(original, net), rtol=1e-11, atol=1e-28)


def test_grounded_couplings_are_counted_by_pairs_of_nets():
    r, c = line(4, 1.0, 1e-14)
    other_r, other_c = line(4, 1.0, 1e-14, first=6)
    original = circuit(11, r + other_r, [*c, *other_c, (2, 7, 1e-18), (4, 9, 2e-18)])

    outcome = reduce_by_elimination(original, grounded(1, 5, 6, 10), Settings(tol=1e-2, ground_couplings=True))

    assert outcome.remarks.grounded == (1, pytest.approx(3e-18, rel=1e-12, abs=0))
    assert_allclose(totals(outcome.circuit, net_labels(original))[1:, 1:], np.eye(2) * (5e-14 + 3e-18), rtol=1e-12)


def test_a_coupling_is_not_carried_across_the_leaks_that_join_its_nets():
    r, c = line(4, 1.0, 25e-15, first=2)
    other_r, other_c = line(4, 1.0, 25e-15, first=7)
    to_pin = [(a, 1, farads) for a, _, farads in c + other_c]
    original = circuit(12, [*r, *other_r, (2, 1, 1e5), (7, 1, 1e5)], [*to_pin, (4, 9, 4e-17)])

    reduced = reduce_by_elimination(original, grounded(1, 2, 6, 7, 11), Settings(fmax=1e6)).circuit

    net = np.r_[0, 1, [2] * 5, [3] * 5]
    assert reduced.cards < 10
    assert_allclose(totals(reduced, net), totals(original, net), rtol=1e-11)


@pytest.mark.parametrize("by_nets", [True, False])
def test_a_network_with_time_constants_of_hours_is_right_from_dc(by_nets, monkeypatch):
    monkeypatch.setattr(elimination, "COUPLED_CARDS", 0 if by_nets else 10**6)
    r, c = line(8, 10.0, 100.0)
    original = circuit(12, [*r, (9, 10, 1.0), (10, 11, 1.0), (11, 0, 1.0)], c)
    ports = grounded(1)

    outcome = reduce_by_elimination(original, ports, Settings(from_dc=True, tol=1e-2, ground_couplings=True))

    assert outcome.cards_after == original.cards - 2
    assert error(original, outcome.circuit, ports, np.geomspace(1e-7, 1, 15)) < 1e-10


def test_distances_in_trees_are_the_effective_resistances():
    original, _ = design(5, nets=3, longest=40)
    net = net_labels(original)
    among = np.arange(original.nodes) % 3 != 1
    distances = Distances(SpanningTrees(original.resistors, net), among)
    i, j = np.nonzero(net[distances.order][:, None] == net[distances.order])
    Z = np.linalg.pinv(matrices(original)[0].toarray(), rcond=1e-10)
    a = distances.order[i]
    b = distances.order[j]

    assert_allclose(distances.ohms(i, j), Z[a, a] + Z[b, b] - 2 * Z[a, b], atol=1e-8)


def with_a_coil():
    """Coupled nets, and beside them a part with an inductor, which makes a batch of its own."""
    original, ports = design(6, nets=12, longest=40)
    n = original.nodes
    r, c = line(6, 1.0, 1e-16, first=n)
    whole = circuit(n + 7, rows(original.resistors) + r, rows(original.capacitors) + c, l=[(n + 6, 0, 1e-12)])
    return whole, np.r_[ports, grounded(n)]


def written(outcome):
    return (
        outcome.accuracy.error,
        outcome.accuracy.how,
        rows(outcome.circuit.resistors),
        rows(outcome.circuit.capacitors),
    )


def test_threads_and_a_cluster_give_the_same_circuit(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr("rprbt_cli.linalg.threads.THREADED_FROM", 0)
    original, ports = with_a_coil()
    settings = Settings(threads=1)
    serial = written(reduce_by_elimination(original, ports, settings))
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}

    assert written(reduce_by_elimination(original, ports, Settings(threads=2))) == serial
    with distributed.LocalCluster(n_workers=2, processes=False, protocol="tcp://", **local) as cluster:
        assert (
            written(reduce_by_elimination(original, ports, replace(settings, scheduler=cluster.scheduler_address)))
            == serial
        )
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) > 10


def test_a_scheduler_that_cannot_be_used_is_named(monkeypatch):
    pytest.importorskip("distributed")
    original, ports = design(7, nets=2)

    with pytest.raises(InputError, match="cannot reach a Dask scheduler at nonsense://"):
        reduce_by_elimination(original, ports, Settings(scheduler="nonsense://127.0.0.1"))
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="--scheduler needs Dask"):
        reduce_by_elimination(original, ports, Settings(scheduler="tcp://127.0.0.1:1"))
