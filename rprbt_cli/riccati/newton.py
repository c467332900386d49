"""Newton's method, with low-rank ADI on each Lyapunov equation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rprbt_cli.linalg.tall import compressed, width
from rprbt_cli.riccati.equation import Equation, Iterate
from rprbt_cli.riccati.radi import NextShift, adi_step, start, steps_of

FORCING = 0.1  # a Lyapunov solve ends once its residual is this share of the quadratic term that it leaves behind


def newton(equation: Equation, next_shift: NextShift) -> Iterator[Iterate]:
    """Yield an iterate after each ADI step on (A + K Cᵀ) Δ E + E Δ (A + K Cᵀ)ᵀ + R Rᵀ = 0, where X grows by Δ.

    With W Wᵀ the residual of that equation and ΔK = E Δ C, the Riccati residual is W Wᵀ + ΔK ΔKᵀ.
    """
    now = start(equation)
    yield now
    while True:
        W = now.R
        K = now.K
        change = np.zeros_like(K)
        while equation.relative(W) > FORCING * equation.relative(change) or not change.any():
            shift = next_shift(replace(now, R=W, K=K))
            Z, W = adi_step(equation, shift, W, K, quadratic=False)
            change = change + equation.dynamics.mass(Z @ (Z.T @ equation.C))
            R = compressed(np.hstack([W, change]), equation.dual_scale)
            blocks = (*now.Z, Z)
            if width(blocks) > 2 * min(len(Z), 200):
                blocks = (compressed(np.hstack(blocks), equation.dynamics.scale),)
            steps = now.steps + steps_of(shift)
            now = Iterate(blocks, R, K + change, (*now.recent[-8:], Z), steps, equation.relative(R))
            yield now
