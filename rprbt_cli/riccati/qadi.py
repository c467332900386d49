"""Quadratic ADI (Wong and Balakrishnan), on a low-rank factor. Each step solves for every column of the factor."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.errors import Breakdown
from rprbt_cli.linalg.lu import Solve
from rprbt_cli.linalg.tall import compressed, triangle
from rprbt_cli.riccati.equation import Equation, Iterate
from rprbt_cli.riccati.radi import NextShift, start, steps_of


def qadi(equation: Equation, next_shift: NextShift) -> Iterator[Iterate]:
    """Yield the iterates, from X = 0. They equal RADI's for the same shifts."""
    now = start(equation)
    Z = equation.B[:, :0]
    while True:
        yield now
        shift = next_shift(now)
        change, solve = equation.closed_loop(shift, -equation.B, now.R)
        solve = _on_complex(solve)
        Z = _step(equation, shift, solve, Z)
        if shift.imag:
            Z = _step(equation, shift, solve, Z.conj())  # the conjugate of the step at the conjugate shift
        Z = compressed(np.hstack([Z.real, Z.imag]), equation.dynamics.scale)
        K = equation.dynamics.mass(Z @ (Z.T @ equation.C)) - equation.B
        R, size = _residual(equation, Z)
        recent = (*now.recent[-8:], np.hstack([change.real, change.imag]))
        now = Iterate((Z,), R, K, recent, now.steps + steps_of(shift), size)


def _on_complex(solve: Solve) -> Solve:
    """Let a factorisation, which may be real, take complex sources."""
    return lambda f: solve(f.real) + 1j * solve(f.imag) if np.iscomplexobj(f) else solve(f)


def _step(equation: Equation, shift: complex, solve: Solve, Z: NDArray) -> NDArray:
    """With γ = √(−2 Re shift), P = solve(B) and Q = solve(E Z), return [γP, Z + γ²Q] (I − TᴴT)^−½, T = Cᵀ[P, γQ]."""
    gamma = np.sqrt(-2 * shift.real)
    P = solve(equation.B)
    Q = solve(equation.dynamics.mass(Z))
    T = equation.C.T @ np.hstack([P, gamma * Q])
    try:
        root = np.linalg.cholesky(np.eye(T.shape[1]) - T.conj().T @ T)
    except np.linalg.LinAlgError as error:
        raise Breakdown("the Riccati iteration lost definiteness") from error
    return np.hstack([gamma * P, Z + gamma**2 * Q]) @ np.linalg.inv(root).conj().T


def _residual(equation: Equation, Z: NDArray) -> tuple[NDArray, float]:
    """Return the leading factor and the relative size of A Z (E Z)ᵀ + E Z (A Z)ᵀ + K Kᵀ."""
    dynamics = equation.dynamics
    k = Z.shape[1]
    m = equation.B.shape[1]
    EZ = dynamics.mass(Z)
    AZ = dynamics.mass(dynamics.solve_E(dynamics.multiply(Z)))
    U = np.hstack([AZ, EZ, EZ @ (Z.T @ equation.C) - equation.B])
    T = triangle(U * equation.dual_scale)
    middle = np.eye(2 * k + m)[np.r_[k : 2 * k, :k, 2 * k : 2 * k + m]]  # the residual is U middle Uᵀ
    values, vectors = np.linalg.eigh(T @ middle @ T.T)
    top = np.argsort(-abs(values))[:m]
    top = top[values[top] != 0]
    R = U @ (middle @ T.T @ vectors[:, top]) / np.sqrt(abs(values[top]))
    return R, equation.relative(R)
