"""A model as a sum of modes: cheap to evaluate, and sparse to write."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, qr, solve_triangular

from rprbt_cli.mna.dynamics import Limits
from rprbt_cli.reduction.model import ReducedModel, symmetric

EPS = np.finfo(float).eps
SPAN = 1e-4  # one eigendecomposition is trusted for poles down to this share of the largest


@dataclass(frozen=True)
class ModalModel:
    """The response of `rest`, plus J Σ c cᵀ/(s − p). A complex pole stands for its conjugate too.

    `rest` holds D, the limits, and the few states of nearly coincident poles that no eigenvector could separate.
    """

    poles: NDArray
    c: NDArray
    rest: ReducedModel

    @property
    def limits(self) -> Limits:
        return self.rest.limits

    @property
    def order(self) -> int:
        return len(self.poles) + np.count_nonzero(self.poles.imag) + self.rest.order

    def both_halves(self) -> tuple[NDArray, NDArray]:
        pair = self.poles.imag != 0
        return np.concatenate([self.poles, self.poles[pair].conj()]), np.vstack([self.c, self.c[pair].conj()])

    def all_poles(self) -> NDArray:
        return np.concatenate([self.poles, np.linalg.eigvals(self.rest.S[:, None] * self.rest.A)])

    def states(self, s: complex) -> NDArray:
        """Return the modal states for a unit input at each port."""
        poles, c = self.both_halves()
        if not self.rest.order:
            return c / (s - poles)[:, None]
        return np.vstack(
            [c / (s - poles)[:, None], np.linalg.solve(np.diag(s * self.rest.S) - self.rest.A, self.rest.b)]
        )

    def proper(self, s: NDArray) -> NDArray:
        """Return the symmetric proper part, D included, at each s."""
        (poles, c), rest, m = self.both_halves(), self.rest, len(self.rest.D)
        G = np.empty((len(s), m, m), complex)
        step = max(1, 2**20 // max(1, c.size + rest.A.size))
        for start in range(0, len(s), step):
            z = s[start : start + step, None, None]
            G[start : start + step] = ((c.T / (z - poles)).reshape(len(z) * m, -1) @ c).reshape(len(z), m, m)
            if rest.order:
                G[start : start + step] += rest.b.T @ np.linalg.solve(z * np.diag(rest.S) - rest.A, rest.b[None])
        return G + rest.D

    def response(self, s: NDArray) -> NDArray:
        return self.limits.response(s, self.proper(s))

    def with_feedthrough(self, change: NDArray) -> "ModalModel":
        return replace(self, rest=replace(self.rest, D=self.rest.D + change))

    def blocks(self) -> list[tuple[NDArray, NDArray, NDArray]]:
        """Return S, A and b of each real diagonal block."""
        blocks = [(self.rest.S, self.rest.A, self.rest.b)] if self.rest.order else []
        for p, c in zip(self.poles, self.c, strict=True):
            if p.imag:
                A, b = np.array([[p.real, p.imag], [p.imag, -p.real]]), np.sqrt(2) * np.array([c.real, c.imag])
                blocks.append((np.array([1.0, -1.0]), A, b))
            else:
                S = np.array([-1.0 if c.imag.any() else 1.0])
                blocks.append((S, S[None] * p.real, (c.real + c.imag)[None]))
        return blocks

    def state_space(self) -> ReducedModel:
        if not self.order:
            return self.rest
        S, A, b = zip(*self.blocks(), strict=True)
        return replace(self.rest, S=np.concatenate(S), A=block_diag(*A), b=np.vstack(b))

    def pruned(self, sizes: NDArray) -> "ModalModel":
        """Zero the couplings that are round-off, given the size of each port's own response."""
        relative = self.c / np.sqrt(sizes)
        floor = 1e-12 * abs(relative).max(axis=1, keepdims=True, initial=0)
        c = self.c.real * (abs(relative.real) > floor) + 1j * self.c.imag * (abs(relative.imag) > floor)
        D, own = self.rest.D, np.sqrt(np.minimum(sizes, abs(self.rest.D.diagonal())))
        return ModalModel(self.poles, c, replace(self.rest, D=D * (abs(D) > 1e-13 * own * own[:, None])))


def decompose(model: ReducedModel, worst_condition: float = 3e3) -> tuple[ModalModel, NDArray]:
    """Return the modal form of a model, and the matrix that maps its `states` back to the model's.

    An eigenvalue is only accurate relative to the largest, and poles may span thirty decades. So the fastest modes
    are split off, the model is projected onto their S-orthogonal complement, and that is repeated.
    """
    Y, E, A, bound = np.eye(model.order), np.diag(model.S * 1.0), model.A, abs(model.A)
    poles, vectors = [np.zeros(0, complex)], [np.zeros((model.order, 0), complex)]
    least = EPS * bound.max(initial=0) or 1.0
    while len(E):
        p, X = _fast_modes(E, A, worst_condition)
        if not len(p):
            break
        noise = 4 * EPS * np.einsum("ij,ij->j", abs(X), bound @ abs(X))
        poles.append(_settled(p, np.where(noise > 0, noise, least)))
        vectors.append(Y @ X)
        taken = np.hstack([X.real + X.imag * (p.imag == 0), X.imag[:, p.imag != 0]])
        T = _complement(taken.T @ E) if taken.shape[1] < len(E) else E[:, :0]
        Y, E, A, bound = Y @ T, symmetric(T.T @ E @ T), symmetric(T.T @ A @ T), abs(T).T @ bound @ abs(T)
    values, U = np.linalg.eigh(E)
    Y = Y @ U / np.sqrt(abs(values))
    p, X = np.concatenate(poles), np.hstack(vectors)
    modal = ModalModel(p, X.T @ model.b, model.in_basis(Y, np.sign(values)))
    return modal, np.hstack([X, X[:, p.imag != 0].conj(), Y])


def _fast_modes(E: NDArray, A: NDArray, worst_condition: float) -> tuple[NDArray, NDArray]:
    """Return the largest well-conditioned eigenvalues in the upper half plane, with eigenvectors such that XᵀE X = I."""
    p, X = np.linalg.eig(np.linalg.solve(E, A))
    upper = np.flatnonzero(p.imag >= 0)
    upper = upper[np.argsort(-abs(p[upper]), kind="stable")]
    p, X = p[upper].astype(complex), X[:, upper].astype(complex)
    for j in np.flatnonzero((p.imag != 0) & (p.imag < 1e-12 * abs(p))):  # a double real pole that round-off split
        p, X = np.append(p, p[j].real), np.column_stack([X, X[:, j].imag])
        p[j], X[:, j] = p[j].real, X[:, j].real
    EX, good = E @ X, np.zeros(len(p), bool)
    for j in np.argsort(-abs(p), kind="stable"):
        if good.any() and abs(p[j]) < SPAN * abs(p[good]).max() or abs(p[j]) < SPAN**2 * abs(p).max():
            break
        close = good & (abs(p - p[j]) <= 1e-5 * abs(p[j])) & ((p.imag == 0) == (p[j].imag == 0))
        size, overlap = np.linalg.norm(X[:, j]), EX[:, close].T @ X[:, j]
        x, Ex = X[:, j] - X[:, close] @ overlap, EX[:, j] - EX[:, close] @ overlap
        norm = x @ Ex
        if worst_condition * abs(norm) > size * np.linalg.norm(Ex) and np.linalg.norm(x) > 1e-3 * size:
            root = np.sqrt(norm) if p[j].imag else np.sqrt(abs(norm)) * (1 if norm.real > 0 else 1j)
            X[:, j], EX[:, j], good[j] = x / root, Ex / root, True
    return p[good], X[:, good]


def _settled(p: NDArray, noise: NDArray) -> NDArray:
    """Move poles that round-off put across the imaginary axis back: pairs onto it, and real ones just left of it."""
    lossless = (p.real > -4 * EPS * abs(p)) & (p.real < 1e-11 * abs(p) + noise) & (abs(p.imag) > noise)
    vanishing = ~lossless & (abs(p.real) <= noise) & ((p.real >= 0) | (abs(p) <= noise))
    return np.where(lossless, 0, np.where(vanishing, -noise, p.real)) + 1j * p.imag


def _complement(M: NDArray) -> NDArray:
    """Return a basis of ker M that is as near the identity as can be, so that fast and slow states stay unmixed."""
    k = len(M)
    R, order = qr(M / np.linalg.norm(M, axis=1, keepdims=True), mode="r", pivoting=True)
    T = np.vstack([-solve_triangular(R[:, :k], R[:, k:]), np.eye(M.shape[1] - k)])
    return T[np.argsort(order)]
