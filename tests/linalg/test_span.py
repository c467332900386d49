"""Vectors stored by tiles behave as the full vectors do."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from rprbt_cli.linalg.span import Span
from rprbt_cli.linalg.tall import combine, inner

LENGTH = 50_000


def spanned(vectors):
    span = Span(LENGTH)
    for x in vectors:
        z = span.hold(lambda rows, x=x: x[None, rows].copy())
        for _ in range(2):
            span.remove(z)
            z /= np.linalg.norm(z)
        span.append(z)
    return span


def in_full(span):
    V = np.empty((span.count, LENGTH))
    span.expand(span.vectors(slice(None)), V)
    return V


def decaying(count):
    place = np.arange(LENGTH)
    return [np.ones(LENGTH), *(np.exp(-place / 50) * np.cos(place * k / 20) for k in range(count))]


@pytest.mark.parametrize("rough", [0, 3, 20])
def test_the_span_is_orthonormal_and_holds_every_vector(rough):
    draw = np.random.default_rng(0)
    X = np.array([*decaying(20), *draw.normal(size=(rough, LENGTH))])
    span = spanned(X)
    other = draw.normal(size=(2, LENGTH))

    V = in_full(span)

    assert_allclose(V @ V.T, np.eye(len(X)), atol=1e-13)
    assert_allclose(X @ V.T @ V, X, atol=1e-12)
    assert_allclose(span.inner(span.coordinates(other), span.count), other @ V.T, atol=1e-12)


def test_vectors_that_die_away_take_little_room_beside_one_that_does_not():
    span = spanned(decaying(40))

    assert span.bytes < 8 * LENGTH * span.count / 6


def test_rotating_the_later_vectors_leaves_the_earlier_ones():
    span = spanned(decaying(9))
    V = in_full(span)
    T = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 2)))[0]

    span.rotate(4, T)

    assert_allclose(in_full(span), np.vstack([V[:4], T.T @ V[4:]]), atol=1e-15)


@pytest.mark.parametrize("columns", [1, 7])
def test_products_with_column_blocks_are_those_with_the_whole_matrix(columns):
    draw = np.random.default_rng(columns)
    Z, x, c = (draw.normal(size=shape) for shape in [(LENGTH, 6), (LENGTH, columns), (6, columns)])
    blocks = np.split(Z, [1, 4], axis=1)

    assert_allclose(inner(blocks, x), Z.T @ x, atol=1e-10)
    assert_allclose(combine(blocks, c), Z @ c, atol=1e-13)
