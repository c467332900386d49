"""Split a model at ports into its modes, keeping it symmetric. See decompose_general.py for models of sources."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr, solve_triangular

from rprbt_cli.model.modal import ModalBlock, ModalModel
from rprbt_cli.model.reduced import ReducedModel, symmetric

EPS = np.finfo(float).eps
TRUSTED_RANGE = 1e-4  # one eigendecomposition is trusted for eigenvalues down to this share of the largest
SPLIT_BY_ROUNDING = 1e-14  # an imaginary part this small is round-off, which has split a double real eigenvalue
NEARLY_EQUAL = 1e-3  # eigenvectors lose three digits of orthogonality when their eigenvalues, or they, are this close
HIGH_PASS_FROM = 1e4  # a fast mode whose value at s = 0 is this many times the smallest response becomes high-pass


def decompose(
    model: ReducedModel, band: tuple[float, float], sizes: NDArray, worst_condition: float = 3e3
) -> tuple[ModalModel, NDArray]:
    """Return the modal form of a model, and the matrix that maps its `states` back to the model's.

    With M x = μ S x and xᵀS x = 1, a mode has the pole p = σ − 1/μ and the coupling c = xᵀg/μ. Damping at the level
    of round-off keeps the sign of the fastest poles safe. `sizes` is each port's smallest response in the band.
    """
    low, high = band
    sigma = model.sigma
    norm = abs(model.M).sum(axis=0).max(initial=0)
    tau = min(4 * EPS * max(norm, 1 / high), 1e-10 / high)
    model = model.damped(tau)

    mu, X, Y = _eigenvectors(model.S, model.M, worst_condition)
    p = _stable_poles(mu, sigma, tau)
    c = X.T @ model.g * (sigma - p)[:, None]
    fast = abs(p) > np.sqrt(low * high)
    large_at_dc = (abs(c) ** 2 / sizes).max(axis=1) > HIGH_PASS_FROM * abs(p)
    rest, Y = _block_on(model, Y)

    modes = ModalModel(p, c, c, fast & large_at_dc, rest, 0 * model.G, model.laurent)
    D = model.G - symmetric(modes.proper(np.array([sigma]))[0].real)
    return replace(modes, D=D), np.hstack([X, X[:, p.imag != 0].conj(), Y])


def mapped_back(modal: ModalModel, X: NDArray, y: NDArray) -> NDArray:
    """Return the real parts and then the imaginary parts of y Xᵀ, for the results of `decompose` and modal states y.

    A pair of modes gives x y₁ + x̄ y₂ = Re x (y₁ + y₂) + j Im x (y₁ − y₂), so a real product does, at half the cost.
    """
    modes = len(modal.poles)
    pairs = np.flatnonzero(modal.poles.imag)
    conjugates = slice(modes, modes + len(pairs))
    imaginary = np.flatnonzero((modal.poles.imag == 0) & X[:, :modes].imag.any(axis=0))  # real poles with xᵀS x < 0

    real_X = X.real.copy()
    real_X[:, imaginary] = X[:, imaginary].imag
    real_X[:, conjugates] = X[:, pairs].imag

    z = y.copy()
    z[:, imaginary] *= 1j
    z[:, pairs] = y[:, pairs] + y[:, conjugates]
    z[:, conjugates] = 1j * (y[:, pairs] - y[:, conjugates])
    return np.vstack([z.real, z.imag]) @ real_X.T


def _block_on(model: ReducedModel, Y: NDArray) -> tuple[ModalBlock, NDArray]:
    """Return the model on the span of Y as a block, with A = σS − S M⁻¹S and b = S M⁻¹g, and that block's basis."""
    values, U = np.linalg.eigh(Y.T * model.S @ Y)
    Y = Y @ U / np.sqrt(abs(values))
    S = np.sign(values)
    part = model.in_basis(Y, S)
    inverse = S[:, None] * symmetric(np.linalg.inv(part.M))
    b = inverse @ part.g
    return ModalBlock(S, np.diag(model.sigma * S) - inverse * S, b, b), Y


def _eigenvectors(S: NDArray, M: NDArray, worst_condition: float) -> tuple[NDArray, NDArray, NDArray]:
    """Return the eigenvalues with Im μ ≥ 0, their eigenvectors, and a basis of the ill-conditioned remainder.

    An eigenvalue is only accurate relative to the largest. So the largest are split off, the pencil (M, E) is
    projected onto their S-orthogonal complement Y, and that is repeated.
    """
    Y = np.eye(len(S))
    E = np.diag(S * 1.0)
    values = [np.zeros(0, complex)]
    vectors = [np.zeros((len(S), 0), complex)]
    first = True  # then E = diag(S) and Y = I, which need no products
    while len(E):
        mu, X = _eigenpairs(S[:, None] * M if first else np.linalg.solve(E, M))
        EX = S * X if first else _real_times(E, X.T).T
        mu, X, EX = _largest_well_conditioned(mu, X, EX, worst_condition)
        if not len(mu):
            break
        values.append(mu)
        vectors.append(X.T if first else _real_times(Y, X.T))
        real = mu.imag == 0
        taken = np.vstack([EX.real + EX.imag * real[:, None], EX.imag[~real]])
        T = _null_space(taken) if len(taken) < len(E) else E[:, :0]
        Y = Y @ T
        E = symmetric(T.T @ E @ T)
        M = symmetric(T.T @ M @ T)
        first = False
    return np.concatenate(values), np.hstack(vectors), Y


def _real_times(A: NDArray, X: NDArray) -> NDArray:
    """Return A X for a real A and a complex X, by one real product."""
    return (A @ np.ascontiguousarray(X).view(float)).view(complex)


def _eigenpairs(A: NDArray) -> tuple[NDArray, NDArray]:
    """Return the eigenvalues with Im μ ≥ 0, and their eigenvectors as rows."""
    mu, X = np.linalg.eig(A)
    upper = mu.imag >= 0
    mu = mu[upper].astype(complex)
    X = X.T[upper].astype(complex)
    double = (mu.imag != 0) & (mu.imag < SPLIT_BY_ROUNDING * abs(mu))
    second_vectors = X[double].imag
    mu[double] = mu[double].real
    X[double] = X[double].real
    return np.append(mu, mu[double]), np.vstack([X, second_vectors])


def _largest_well_conditioned(
    mu: NDArray, X: NDArray, EX: NDArray, worst_condition: float
) -> tuple[NDArray, NDArray, NDArray]:
    """Return the largest well-conditioned eigenvalues, and their rows of X and X E, scaled so that X E Xᵀ = I."""
    accepted = np.zeros(len(mu), bool)
    size = abs(mu)
    real = mu.imag == 0
    for j in np.argsort(-size, kind="stable"):
        if size[j] <= TRUSTED_RANGE * size[accepted].max(initial=TRUSTED_RANGE * size.max()):
            break
        close = np.flatnonzero(accepted & (abs(mu - mu[j]) <= NEARLY_EQUAL * size[j]) & (real == real[j]))
        overlap = EX[close] @ X[j]
        x = X[j] - overlap @ X[close]
        Ex = EX[j] - overlap @ EX[close]
        square = x @ Ex
        length = np.linalg.norm(X[j])
        well_conditioned = worst_condition * abs(square) > length * np.linalg.norm(Ex)
        independent = np.linalg.norm(x) > NEARLY_EQUAL * length
        if well_conditioned and independent:
            root = _real_or_imaginary_root(square) if real[j] else np.sqrt(square)
            X[j] = x / root
            EX[j] = Ex / root
            accepted[j] = True
    return mu[accepted], X[accepted], EX[accepted]


def _real_or_imaginary_root(square: complex) -> complex:
    """Return the root of a number that is real but for round-off."""
    return np.sqrt(abs(square)) * (1 if square.real > 0 else 1j)


def _stable_poles(mu: NDArray, sigma: float, tau: float) -> NDArray:
    """Return σ − 1/μ, moving just left of the imaginary axis the poles that round-off put on or across it."""
    margin = mu.real - sigma * abs(mu) ** 2  # positive if the pole is stable
    fast_and_barely_unstable = (margin < 0) & (margin > -1e3 * tau) & (sigma * abs(mu) < 0.5)
    p = sigma - 1 / np.where(fast_and_barely_unstable, mu - margin + tau, mu)
    least_damping = EPS * (8 * sigma + abs(p))
    on_the_axis = (p.real > -least_damping) & (p.real < 1e3 * least_damping)
    return np.where(on_the_axis, -least_damping, p.real) + 1j * p.imag


def _null_space(M: NDArray) -> NDArray:
    """Return a basis of ker M that is as near the identity as can be, so that fast and slow states stay unmixed."""
    k = len(M)
    R, order = qr(M / np.linalg.norm(M, axis=1, keepdims=True), mode="r", pivoting=True)
    T = np.vstack([-solve_triangular(R[:, :k], R[:, k:]), np.eye(M.shape[1] - k)])
    return T[np.argsort(order)]
