"""The basis against its defining properties, and the stopping rule of the greedy loop on given errors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rprbt_cli.model.basis import KrylovBasis
from rprbt_cli.model.krylov import GreedyKrylov, KrylovSample


def extend(basis, vectors, threshold=1e-10):
    return basis.extend(lambda rows: vectors[:, rows], threshold)


@pytest.mark.parametrize("length", [50, 30_000])
def test_a_basis_is_orthonormal_spans_its_solutions_and_hands_out_each_vector_once(length):
    solutions = np.random.default_rng(0).standard_normal((20, length - 10))
    basis = KrylovBasis(length, slice(10, length))

    extend(basis, solutions[:5])
    first = np.vstack(list(basis.take_new(3)))
    outside = extend(basis, solutions[3:])
    V = np.vstack([first, *basis.take_new(4)])

    assert basis.count == 20 and not basis.new_count and not V[:, :10].any()
    assert_allclose(V @ V.T, np.eye(20), atol=1e-12)
    assert_allclose(solutions @ V[:, 10:].T @ V[:, 10:], solutions, atol=1e-11)
    assert_allclose(basis.inner(V, 5), np.eye(5, 20), atol=1e-12)
    remainder = solutions[3:] - solutions[3:] @ first[:, 10:].T @ first[:, 10:]
    assert_allclose(outside, (remainder**2).sum(axis=1), atol=1e-9)


def test_compressing_keeps_the_directions_that_add_up_to_the_threshold():
    basis = KrylovBasis(3)
    for _ in range(16):
        extend(basis, np.array([[1.0, 0, 0]]))
    extend(basis, np.array([[0, 1.0, 0]]))

    basis.compress(threshold=2)

    assert_allclose(abs(next(basis.take_new(3))), [[1, 0, 0]], atol=1e-14)


class Scripted(GreedyKrylov):
    """Each round has the next of the given errors."""

    def __init__(self, errors, grows, finer_bases):
        super().__init__(np.inf)
        self.errors = iter(errors)
        self.grows = grows
        self.finer_bases = finer_bases
        self.rounds = 0

    def _suspects(self):
        return [1.0]

    def _solve(self, omegas):
        self.rounds += 1
        yield KrylovSample(1.0, np.array(next(self.errors)), np.zeros(0))

    def _error_of(self, sample):
        return float(sample.H)

    def _learn(self, sample, goal):
        return 1.0

    def _has_grown(self, new):
        return self.grows

    def _update_model(self):
        pass

    def _try_finer_basis(self):
        self.finer_bases -= 1
        return self.finer_bases >= 0


@pytest.mark.parametrize(
    ("errors", "grows", "finer_bases", "rounds"),
    [
        pytest.param([1, 0.1, 1e-9], True, 0, 3, id="the goal is met"),
        pytest.param([1] * 99, False, 0, 4, id="nothing gains"),
        pytest.param([1] * 99, False, 1, 6, id="a finer basis gains nothing either"),
        pytest.param([1] * 99, True, 0, 20, id="a growing basis goes on to the last round"),
        pytest.param([1e-4] * 99, True, 1, 4, id="an error that is small enough is not pursued"),
    ],
)
def test_the_loop_ends_with_the_error_that_it_last_measured(errors, grows, finer_bases, rounds):
    loop = Scripted(errors, grows, finer_bases)

    loop._converge(goal=1e-8, enough=1e-3, max_rounds=20)

    assert loop.rounds == rounds and loop.error == errors[rounds - 1]
