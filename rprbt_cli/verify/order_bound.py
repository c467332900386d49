"""A lower bound on the states and cards of any model within the tolerance, found from samples alone."""

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.verify.original import Original
from rprbt_cli.verify.peaks import along_axis

OVERSAMPLING = 1.3  # the samples could show this many times the states in question, so that they show those clearly
LEAST_COUPLING = 1e-6  # an entry of H below this share of its ports' own is taken to cost a model no cards
LOEWNER_NOISE = 1e-12  # of the largest eigenvalue of LᵀL; smaller ones are round-off, and are not counted


class NoSmallerModel(Exception):
    """Any model within the tolerance would need about `cards` or more, which is no fewer than the original has."""

    def __init__(self, cards: int) -> None:
        super().__init__(cards)
        self.cards = cards


class CardLimit:
    """Ends the sampling once it is clear that no model within `tol` has fewer than `cards`."""

    def __init__(self, cards: int, tol: float) -> None:
        self._cards = cards
        self._tol = tol
        self._bound_was_computed = False

    def check(self, original: Original, order: int) -> None:
        """Raise NoSmallerModel if the lower bound on the order shows that no model can save cards.

        The bound takes many solves. So it is computed once, when a surrogate of this `order` first exceeds the limit.
        """
        per_state = _cards_per_state(original)
        if self._bound_was_computed or order * per_state <= self._cards:
            return
        self._bound_was_computed = True
        least_cards = per_state * least_order(original, self._tol, self._cards // per_state)
        if least_cards >= self._cards:
            raise NoSmallerModel(least_cards)


def least_order(original: Original, tol: float, up_to: int) -> int:
    """Return a lower bound on the order of any model within `tol`. It takes enough solves to be able to pass `up_to`.

    The Loewner matrix L = [(S(λ) − S(μ))/(λ − μ)] of a model has a rank of at most its order. An error of `tol` in S
    changes L by at most 2 tol ‖C‖, where C = [1/(λ − μ)], so each singular value above that is a state.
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
    """Solve at `count` points across the band. Return them, in units of its top, and S at each for one typical z0."""
    low, high = original.band
    metric = original.metric
    places = np.arange(count) + np.random.default_rng(0).uniform(0.2, 0.8, count)  # even steps would alias a delay
    omega = low + (high - low) * places / count
    H = original.sample(omega)
    z0 = np.median(np.sqrt(np.prod(metric.impedances(H), axis=0)))
    S = metric.ports.scattering(metric.ports.relation(H), np.full(count, z0))
    return along_axis(omega) / high, S


def _loewner_and_cauchy(s: NDArray, S: NDArray) -> tuple[NDArray, NDArray]:
    """Return L and C as real matrices. The points are λ and μ in turn, and each stands for its conjugate too."""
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
    """Estimate a state's cards: a capacitor, a resistor, and a source from and to each port that it reaches."""
    _, samples = original.known()
    H = samples[-1]
    own = np.sqrt(original.metric.sizes(H))
    coupled = abs(H) > LEAST_COUPLING * own * own[:, None]
    ports_reached = max(1, int(coupled.sum(axis=1).min()))
    return 2 + 2 * ports_reached
