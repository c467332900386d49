"""Sparse solves: each backend, the residual check, the fallback with pivoting and the memory guard."""

import numpy as np
import oracle
import pytest
from numpy.testing import assert_allclose

from rprbt_cli.errors import InputError
from rprbt_cli.linalg import backends, memory
from rprbt_cli.linalg.recycled import Recycled
from rprbt_cli.linalg.solver import ShiftedSolver
from rprbt_cli.linalg.threads import by_columns, using_threads
from rprbt_cli.mna.system import stamp
from rprbt_cli.reduce.plan import reduce_by_projection
from rprbt_cli.support.settings import Settings


def solver_of(cards, ports):
    network = oracle.network(cards, ports)
    return ShiftedSolver(stamp(network.circuit, network.ports).pencil)


def check_against_dense(solver, s):
    E, A = (M.toarray() for M in solver.pencil.matrices())
    f = np.random.default_rng(0).normal(size=(len(E), 3))
    kept = f.copy()
    expected = np.linalg.solve(s * E - A, f)

    assert_allclose(solver.factor(s)(f), expected, atol=1e-9 * abs(expected).max())
    assert np.array_equal(f, kept)


@pytest.mark.parametrize("s", [1e9, 1e8 + 3e9j])
@pytest.mark.parametrize(
    ("circuit", "backend", "width"),
    [
        (oracle.ladder(2, 50), backends.Banded, 1),
        (oracle.mesh(6), backends.Banded, None),
        (oracle.mesh(25), backends.Sparse, None),
    ],
)
def test_each_backend_agrees_with_a_dense_solve(circuit, backend, width, s):
    solver = solver_of(*circuit)

    check_against_dense(solver, s)

    assert type(solver.backend) is backend and (width is None or solver.backend.width == width)


def test_the_supernodal_solver_is_used_on_large_meshes_when_installed(monkeypatch):
    monkeypatch.setattr(backends, "SUPERNODAL_FROM", 10)
    monkeypatch.setattr(backends, "MESH_LOOPS", 100)
    solver = solver_of(*oracle.mesh(25))

    check_against_dense(solver, 2e9j)

    assert type(solver.backend) is backends.Supernodal


def cube(side):
    node = 1 + np.arange(side**3).reshape(side, side, side)
    pairs = [zip(node.swapaxes(0, k)[:-1].flat, node.swapaxes(0, k)[1:].flat, strict=True) for k in range(3)]
    return [("R", a, b, 100.0) for some in pairs for a, b in some] + [("C", a, 0, 1e-15) for a in node.flat], [1]


@pytest.mark.parametrize(("s", "factorisations"), [(1e6j, 0), (1e7 + 1e10j, 0), (1e14j, 1)])
def test_a_real_factor_is_reused_at_frequencies_where_few_steps_suffice(monkeypatch, s, factorisations):
    solver = solver_of(*cube(7))
    shifts = []
    sound = backends.Supernodal.factor
    solver.backend = Recycled(solver.pencil, backends.Supernodal(*solver.pencil.matrices()), steps=12)
    solver.factor(1e8)
    monkeypatch.setattr(backends.Supernodal, "factor", lambda self, s: shifts.append(s) or sound(self, s))
    monkeypatch.setattr("rprbt_cli.linalg.solver.pivoted_factor", None)

    check_against_dense(solver, s)

    assert shifts == [s] * factorisations


@pytest.mark.parametrize("circuit", [cube(16), oracle.mesh(50)], ids=["solid", "planar"])
def test_the_memory_of_a_factor_is_foreseen_within_a_factor_of_two(monkeypatch, circuit):
    monkeypatch.setattr(backends, "find_spec", lambda name: None)
    backend = solver_of(*circuit).backend
    foreseen = backend.entries

    backend.factor(1e9)

    assert 0.9 * backend.entries <= foreseen <= 2 * backend.entries


@pytest.mark.parametrize("fault", ["garbage", "nan", "slightly off", "singular"])
def test_a_faulty_factorisation_never_reaches_the_caller(monkeypatch, fault):
    sound = backends.Sparse.factor

    def factor(self, s):
        if fault == "singular":
            raise RuntimeError("exactly singular")
        solve = sound(self, s)
        return lambda f: {"garbage": f[::-1] + 0j, "nan": f * np.nan * 1j, "slightly off": solve(f) * (1 + 1e-6)}[fault]

    monkeypatch.setattr(backends.Sparse, "factor", factor)
    check_against_dense(solver_of(*oracle.mesh(25)), 2e9j)


@pytest.mark.parametrize("nodes", [3, 1000])
def test_microohms_beside_a_teraohm_lose_nothing(nodes):
    cards = [("R", node, node + 1, 1e-6) for node in range(1, nodes)] + [("R", nodes, 0, 1e12), ("C", 1, 0, 1e-18)]
    solver = solver_of(cards, [1])

    x = solver.factor(1e5j)(np.eye(nodes, 1))

    assert_allclose(x[0, 0], 1 / (1e-12 + 1e-13j), rtol=1e-9)


def test_columns_on_threads_give_the_same_bits():
    x = np.random.default_rng(0).normal(size=(160_000, 3))

    with using_threads(2):
        assert np.array_equal(by_columns(lambda part: np.cumsum(part, axis=0), x), np.cumsum(x, axis=0))


def test_too_little_memory_is_refused_before_the_work_with_both_figures(monkeypatch):
    monkeypatch.setattr(memory, "UNCHECKED", 0)
    monkeypatch.setattr(memory, "available", lambda: 5e5)

    with pytest.raises(InputError, match=r"needs about 0.00\d+ GB more memory, and 0.0005 GB is available"):
        reduce_by_projection(oracle.network(*oracle.ladder(1, 1000)), Settings())
