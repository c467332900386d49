"""The paper's Algorithm 3: RADI (Benner, Bujanović, Kürschner and Saak, 2018), in real arithmetic."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_continuous_lyapunov

from rprbt_cli.errors import Breakdown
from rprbt_cli.linalg.tall import compressed, times
from rprbt_cli.riccati.equation import Equation, Iterate

NextShift = Callable[[Iterate], complex]


def start(equation: Equation) -> Iterate:
    """Return the iterate X = 0."""
    R = compressed(equation.B, equation.dual_scale, 1e-14)
    return Iterate((), R, -equation.B, (), 0, equation.relative(R))


def steps_of(shift: complex) -> int:
    """Return how many steps a shift counts for: a complex one is taken with its conjugate."""
    return 2 if shift.imag else 1


def adi_step(equation: Equation, shift: complex, R: NDArray, K: NDArray, quadratic: bool) -> tuple[NDArray, NDArray]:
    """Take a real shift, or a conjugate pair with one factorisation. Return the new columns of Z, and the next R.

    V = (A + K Cᵀ + shift·E)⁻¹R, split into real and imaginary parts, obeys (A + K Cᵀ) V + E V Λ = R h. Adding
    V Y⁻¹Vᵀ to X, where ΛᵀY + Y Λ = (CᵀV)ᵀ(CᵀV) − hᵀh, leaves the residual factor R + E V Y⁻¹hᵀ. Without the
    `quadratic` term this is a step of low-rank ADI on a Lyapunov equation.
    """
    V = equation.closed_loop(shift, K, R)[0]
    one = np.eye(R.shape[1])
    if shift.imag:
        V = np.concatenate([V.T.real, V.T.imag]).T
        h = np.hstack([one, 0 * one])
        Lambda = np.kron([[shift.real, shift.imag], [-shift.imag, shift.real]], one)
    else:
        h = one
        Lambda = shift.real * one
    CV = equation.C.T @ V if quadratic else 0 * h
    source = CV.T @ CV - h.T @ h
    if not np.isfinite(source).all() or not np.isfinite(Lambda / abs(shift)).all():
        raise Breakdown("the Riccati iteration overflowed")
    Y = solve_continuous_lyapunov(Lambda.T / abs(shift), source) / abs(shift)
    try:
        root = np.linalg.inv(np.linalg.cholesky(Y)).T
    except np.linalg.LinAlgError as error:
        raise Breakdown("the Riccati iteration lost definiteness") from error
    Z = times(V, root)
    del V
    return Z, _plus_mass(equation, R, times(Z, (h @ root).T))


def _plus_mass(equation: Equation, f: NDArray, x: NDArray) -> NDArray:
    """Return f + E x, in the memory of x."""
    return np.add(f, equation.dynamics.mass(x), out=x)


def radi(equation: Equation, next_shift: NextShift) -> Iterator[Iterate]:
    """Algorithm 3: yield the iterates (44) from X = 0, where Z is the Q of (45). A conjugate pair is two steps."""
    now = start(equation)
    while True:
        yield now
        shift = next_shift(now)
        Z, R = adi_step(equation, shift, now.R, now.K, quadratic=True)
        K = _plus_mass(equation, now.K, times(Z, Z.T @ equation.C))
        blocks = (*now.Z, Z)
        now = Iterate(blocks, R, K, blocks, now.steps + steps_of(shift), equation.relative(R))
