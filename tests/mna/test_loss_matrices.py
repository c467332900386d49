"""Full conductance and resistance matrices, against a dense solve of the matrices that they were made from."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from rprbt_cli.circuit import coupled
from rprbt_cli.circuit.elements import Branches, Circuit, Network, joined
from rprbt_cli.circuit.parts import touching
from rprbt_cli.circuit.subcircuit import as_subcircuit
from rprbt_cli.errors import InputError, NotPassive
from rprbt_cli.linalg import solver
from rprbt_cli.linalg.dense import Dense
from rprbt_cli.linalg.pivoted import pivoted_factor
from rprbt_cli.mna import series
from rprbt_cli.mna.response import CircuitResponse
from rprbt_cli.mna.system import stamp
from rprbt_cli.reduce.plan import reduce_by_projection
from rprbt_cli.sources.equations import SourcedCircuit, driven_equations
from rprbt_cli.support.settings import Settings
from rprbt_cli.verify.manyport.equations import equations
from rprbt_cli.verify.manyport.spans import spans
from rprbt_cli.verify.manyport.terminated import Terminated

FREQUENCIES = [0.0, 1e5, 1e8, 3e9]


@dataclass
class Matrices:
    """Nodes 1 … n, where inductor j runs from node j + 1 to node j + 2. The ports are the first and the last node."""

    G: np.ndarray
    farads: np.ndarray
    R: np.ndarray
    L: np.ndarray

    @property
    def ports(self):
        return np.array([[1, 0], [len(self.G), 0]])

    def circuit(self):
        n = len(self.G)
        node = np.arange(1, n + 1)
        a, b = np.nonzero(np.triu(self.G, 1))
        row_sums = self.G.sum(axis=1)
        grounded = np.flatnonzero(abs(row_sums) > 1e-14)
        between = Branches.of(a + 1, b + 1, -1 / self.G[a, b])
        to_ground = Branches.of(grounded + 1, 0 * grounded, 1 / row_sums[grounded])
        henries = self.L.diagonal()
        i, j = np.triu_indices(n - 1, 1)
        p, q = np.nonzero(np.triu(self.R))
        return Circuit(
            n + 1,
            resistors=joined([between, to_ground]),
            capacitors=Branches.of(node, 0 * node, self.farads),
            inductors=Branches.of(node[:-1], node[1:], henries),
            couplings=Branches.of(i, j, self.L[i, j] / np.sqrt(henries[i] * henries[j])),
            series_resistances=Branches.of(p, q, self.R[p, q]),
        )

    def scattering(self, frequency, z0=50.0):
        n = len(self.G)
        s = 2j * np.pi * frequency
        A_L = np.eye(n, n - 1) - np.eye(n, n - 1, -1)
        K = np.block([[self.G + s * np.diag(self.farads), A_L], [A_L.T, -self.R - s * self.L]])
        B = np.eye(2 * n - 1)[:, [0, n - 1]]
        return 2 / z0 * B.T @ np.linalg.solve(K + B @ B.T / z0, B) - np.eye(2)


def definite(draw, size):
    """Return a positive definite matrix with entries of both signs."""
    root = draw.normal(size=(size, size))
    return root @ root.T / size + 0.2 * np.eye(size)


def example(kind, n=12):
    draw = np.random.default_rng(3)
    G = 1e-3 * definite(draw, n)
    farads = draw.uniform(1e-14, 1e-13, n)
    R = 2 * definite(draw, n - 1)
    L = 1e-10 * definite(draw, n - 1)
    if kind == "no DC path":
        centred = np.eye(n) - 1 / n
        G = centred @ G @ centred
    if kind == "some lossless":
        R[::3] = R[:, ::3] = 0
    if kind == "only G":
        R[:] = 0
    if kind in ("only R", "cutsets"):
        G = np.zeros((n, n))
    if kind == "cutsets":
        farads[::2] = 0
    if kind == "algebraic nodes":
        farads[::2] = 0
    if kind == "series resistors":
        G = np.diag(1e-3 * (np.arange(n) % 2))
        farads[1::2] = 0
    return Matrices(G, farads, R, L)


KINDS = ["full", "no DC path", "some lossless", "only G", "only R", "cutsets", "algebraic nodes", "series resistors"]


@pytest.mark.parametrize("large_forms", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_the_response_is_that_of_the_matrices(monkeypatch, kind, large_forms):
    if large_forms:
        monkeypatch.setattr(coupled, "DENSE_FROM", 2)
        monkeypatch.setattr(series, "FOLDED_FROM", 1)
        monkeypatch.setattr(solver, "SMALL_PENCIL", 0)
    given = example(kind)

    found = CircuitResponse(given.circuit(), given.ports).parameters(FREQUENCIES)

    assert_allclose(found, [given.scattering(f) for f in FREQUENCIES], atol=1e-9)


@pytest.mark.parametrize("n", [12, 70], ids=["sparse", "dense block"])
def test_the_fast_and_the_pivoted_factor_both_solve_the_assembled_equations(n):
    given = example("full", n)
    pencil = stamp(given.circuit(), given.ports).pencil
    E, A = pencil.matrices()
    s = 1e8 + 2e9j
    f = np.random.default_rng(0).normal(size=(pencil.size, 2)) + 0j
    backend = solver.ShiftedSolver(pencil).backend

    assert isinstance(backend, Dense) == (n == 70)
    assert_allclose(A.toarray()[n:, n:], given.R)
    assert_allclose(-A.toarray()[:n, :n], given.G)
    for solve in (backend.factor(s), pivoted_factor(pencil, s)):
        assert_allclose((s * E - A) @ solve(f), f, atol=1e-9)


@pytest.mark.parametrize(("method", "form"), [("band", "z"), ("rprbt", "z"), ("band", "y")])
@pytest.mark.parametrize("kind", KINDS)
def test_a_projected_model_meets_the_tolerance_and_dc(kind, method, form):
    given = example(kind)
    network = Network(given.circuit(), given.ports, ("p", "q"), (("p", 1), ("q", len(given.G))), "dut")

    outcome = reduce_by_projection(network, Settings(method=method, form=form))

    difference = outcome.model.parameters(np.array(FREQUENCIES)) - [given.scattering(f) for f in FREQUENCIES]
    errors = np.linalg.norm(difference, 2, axis=(1, 2))
    assert outcome.failure is None and errors.max() <= 1e-3 and errors[0] <= 1e-7


def test_ports_sources_and_terminations_stamp_the_same_network():
    given = example("full")
    circuit = given.circuit()
    ports = Branches.of(*given.ports.T, [1, 1])
    sourced = SourcedCircuit(circuit, Branches(), Branches(ports.b, ports.a, ports.value), ports)
    one = np.eye(2)
    S = given.scattering(1e9)

    for descriptor in (stamp(circuit, given.ports).descriptor, driven_equations(sourced, sp.csc_array(one))):
        Z, _ = descriptor.solve(solver.ShiftedSolver(descriptor.pencil), 2j * np.pi * 1e9)
        assert_allclose(Z, 50 * (one + S) @ np.linalg.inv(one - S), rtol=1e-9)
    assert_allclose(Terminated(equations(circuit, given.ports)).at(1e9, 50.0).transmit(one + 0j) - one, S, atol=1e-10)


@pytest.mark.parametrize("matrix", ["G", "R"])
@pytest.mark.parametrize(("least", "error", "word"), [(-0.01, NotPassive, "indefinite"), (0, InputError, "singular")])
def test_a_matrix_that_is_not_definite_is_refused(matrix, least, error, word):
    given = example("full")
    values, vectors = np.linalg.eigh(getattr(given, matrix))
    values[0] = least * values[-1]
    given = replace(given, **{matrix: vectors * values @ vectors.T})

    with pytest.raises(error, match=word):
        stamp(given.circuit(), given.ports)


def test_mutual_resistance_on_an_ideal_transformer_is_refused():
    given = replace(example("full", 3), L=np.full((2, 2), 1e-9))

    with pytest.raises(InputError, match="perfect coupling"):
        stamp(given.circuit(), given.ports)


def test_steps_that_know_only_plain_cards_refuse_rather_than_lose_a_matrix():
    with_R = example("only R").circuit()
    with_G = example("only G")

    with pytest.raises(InputError, match="mutual resistance"):
        touching(with_R, np.ones(with_R.nodes, bool))
    with pytest.raises(InputError, match="mutual resistance"):
        as_subcircuit(with_R, {1})
    with pytest.raises(InputError, match="negative resistors"):
        spans(with_G.circuit(), with_G.ports)
