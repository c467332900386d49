"""The ordering, tree coordinates, COCG and Lanczos, each against its defining equation."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from rprbt_cli.circuit.elements import Branches
from rprbt_cli.linalg.cocg import cocg
from rprbt_cli.linalg.lanczos import Lanczos, lanczos_bound_factor
from rprbt_cli.linalg.lu import Unsolvable, minimum_degree_places, pivoted_lu, unpivoted_lu
from rprbt_cli.linalg.pencil import nodal_matrix
from rprbt_cli.linalg.tree import tree_coordinates


def complex_normal(seed, *shape):
    draw = np.random.default_rng(seed)
    return draw.normal(size=shape) + 1j * draw.normal(size=shape)


def complex_symmetric(seed, size):
    A = complex_normal(seed, size, size)
    return A + A.T


@pytest.mark.parametrize("nodes", [50, 1000], ids=["by degree", "as a dense row"])
def test_a_star_is_ordered_without_fill(nodes):
    leaves = np.arange(2, nodes + 1)
    K = nodal_matrix(Branches.of(leaves, leaves * 0 + 1, leaves), nodes + 1) + sp.eye_array(nodes)

    order = np.argsort(minimum_degree_places(sp.csr_array(K)))

    assert 2 * nodes - 1 == unpivoted_lu(K[order][:, order], ordered=True).U.nnz


@pytest.mark.parametrize("factor", [unpivoted_lu, pivoted_lu, lambda K: pivoted_lu(K, as_dense=True)])
def test_a_singular_matrix_is_unsolvable(factor):
    with pytest.raises(Unsolvable):
        factor(sp.csc_array(np.ones((2, 2))))


def test_in_tree_coordinates_a_weak_tie_has_an_entry_of_its_own():
    branches = Branches.of([1, 2, 3], [2, 3, 0], [1e6, 1e6, 1e-12])

    G = nodal_matrix(branches, 4, tree_coordinates(4, branches))

    assert G[0, 0] == 1e-12


@pytest.mark.parametrize("shape", [(30,), (30, 3)])
def test_cocg_solves_a_complex_symmetric_system_or_says_that_it_did_not(shape):
    M = np.diag(np.arange(1.0, 31))
    N = 0.1 * complex_symmetric(0, 30)
    f = complex_normal(1, *shape)
    kept = f.copy()

    def run(steps):
        return cocg(lambda r: np.linalg.solve(M, r), N.__matmul__, f, lambda r, _: abs(r).max(axis=0) < 1e-12, steps)

    x, _ = run(60)

    assert_allclose((M + N) @ x, f, atol=1e-10)
    assert run(2) is None and np.array_equal(f, kept)


def test_lanczos_obeys_its_recurrence():
    A = complex_symmetric(0, 40)
    lanczos = Lanczos(A.__matmul__, complex_normal(1, 40), max_steps=6)
    vectors = [lanczos.q]

    for _ in range(6):
        lanczos.step()
        vectors.append(lanczos.q)

    Q = np.array(vectors).T
    assert_allclose(A @ Q[:, :-1].conj(), Q @ lanczos.T[0], atol=1e-12)
    assert_allclose(Q.conj().T @ Q, np.eye(7), atol=1e-12)


@pytest.mark.parametrize("steps", [3, 8, 20])
def test_the_norm_lies_between_the_estimate_and_its_bound(steps):
    sigma = np.append(np.linspace(0, 0.9, 1999), 1.0)
    lanczos = Lanczos(sigma.__mul__, complex_normal(2, 2000), steps)

    for _ in range(steps):
        lanczos.step()

    assert lanczos.norms()[0] - 1e-12 <= 1 <= lanczos.norms()[0] * lanczos_bound_factor(2000, steps)
