"""A lower bound on the states and cards of any model within the tolerance, found from samples alone."""

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.verify.original import Original
from rprbt_cli.verify.peaks import along_axis

OVERSAMPLING = 1.3  # the samples could show this many times the states in question, so that they show those clearly
LEAST_COUPLING = 1e-6  # an entry of H below this share of its ports' own is taken to cost a model no cards
LOEWNER_NOISE = 1e-12  # of the largest eigenvalue of LᵀL; smaller ones are round-off, and are not counted


class NoSmallerModel(Exception):
    """Raised when any model within the tolerance would need about `cards` or more: no fewer than the original has."""

    def __init__(self, cards: int) -> None:
        super().__init__(cards)
        self.cards = cards


class CardLimit:
    """Stops the building of a surrogate once it is clear that no model within `tol` has fewer than `cards` cards."""

    def __init__(self, cards: int, tol: float) -> None:
        self._cards = cards
        self._tol = tol
        self._bound_was_computed = False

    def check(self, original: Original, order: int) -> None:
        """Raise NoSmallerModel if a lower bound on the states of any model shows that none is under the card limit.

        `order` is the number of states that the surrogate has so far. The bound takes many solves, so it is computed
        only once: in the first call in which a model of that order would itself exceed the limit.
        """
        per_state = _cards_per_state(original)
        if self._bound_was_computed or order * per_state <= self._cards:
            return
        self._bound_was_computed = True
        least_cards = per_state * least_order(original, self._tol, self._cards // per_state)
        if least_cards >= self._cards:
            raise NoSmallerModel(least_cards)


def least_order(original: Original, tol: float, up_to: int) -> int:
    """Return a lower bound on the number of states of any model whose error in S is within `tol`.

    The original is solved at enough frequencies for the bound to be able to exceed `up_to`. Split those into two sets,
    λ and μ. The Loewner matrix L = [(S(λ) − S(μ))/(λ − μ)] of a model has a rank of at most its order. An error of
    `tol` in S changes L by at most 2 tol ‖C‖, where C = [1/(λ − μ)], so each singular value above that is a state.
    """
    ports = len(original.metric.ports.root)
    count = 2 * int(OVERSAMPLING * up_to / ports / 2 + 1)
    s, S = _scattering_samples(original, count)
    L, C = _loewner_and_cauchy(s, S)
    squares = np.linalg.eigvalsh(L.T @ L)
    within_tolerance = (2 * tol * np.linalg.norm(C, 2)) ** 2
    rank = np.count_nonzero(squares > max(within_tolerance, LOEWNER_NOISE * squares[-1]))
    poles_at_0_and_infinity = original.laurent.W0.shape[1] + original.laurent.W1.shape[1]  # an order leaves them out
    return int(rank) - poles_at_0_and_infinity


def _scattering_samples(original: Original, count: int) -> tuple[NDArray, NDArray]:
    """Solve the original at `count` frequencies across the band, and return s and the matrix S at each.

    s is about jω, divided by the ω at the top of the band. All S are for one z0, the median of the ports' impedances.
    """
    low, high = original.band
    metric = original.metric
    places = np.arange(count) + np.random.default_rng(0).uniform(0.2, 0.8, count)  # even steps would alias a delay
    omega = low + (high - low) * places / count
    H = original.sample(omega)
    z0 = np.median(np.sqrt(np.prod(metric.impedances(H), axis=0)))
    S = metric.ports.scattering(metric.ports.relation(H), np.full(count, z0))
    return along_axis(omega) / high, S


def _loewner_and_cauchy(s: NDArray, S: NDArray) -> tuple[NDArray, NDArray]:
    """Return the Loewner matrix [(S(λ) − S(μ))/(λ − μ)] and the Cauchy matrix [1/(λ − μ)], both in real form.

    S[k] is the scattering matrix at s[k]. The λ are the points of even index and the μ those of odd index, each with
    its conjugate.
    """
    loewner = []
    cauchy = []
    for mu, S_at_mu in (s[1::2], S[1::2]), (s[1::2].conj(), S[1::2].conj()):
        C = 1 / (s[::2, None] - mu)
        blocks = (S[::2, None] - S_at_mu) * C[..., None, None]
        loewner.append(blocks.swapaxes(1, 2).reshape(len(blocks) * len(S[0]), -1))
        cauchy.append(C)
    return _real_form(*loewner), _real_form(*cauchy)


def _real_form(A: NDArray, B: NDArray) -> NDArray:
    """Return a real matrix with the singular values of [[A, B], [B̄, Ā]]."""
    return np.block([[(A + B).real, (B - A).imag], [(A + B).imag, (A - B).real]])


def _cards_per_state(original: Original) -> int:
    """Estimate how many cards a model needs for each state: a C, an R, and two controlled sources a port reached.

    A state is taken to reach as many ports as the least coupled port does, at the highest frequency sampled.
    """
    _, samples = original.known()
    H = samples[-1]
    own = np.sqrt(original.metric.sizes(H))
    coupled = abs(H) > LEAST_COUPLING * own * own[:, None]
    ports_reached = max(1, int(coupled.sum(axis=1).min()))
    return 2 + 2 * ports_reached
