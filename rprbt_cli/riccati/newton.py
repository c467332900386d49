"""Newton's method, with low-rank ADI on each Lyapunov equation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rprbt_cli.linalg.tall import compressed
from rprbt_cli.riccati.equation import Equation, Iterate
from rprbt_cli.riccati.radi import NextShift, adi_step, start

FORCING = 0.1  # a Lyapunov solve ends once its residual is this share of the quadratic term that it leaves behind


def newton(equation: Equation, next_shift: NextShift) -> Iterator[Iterate]:
    """Yield an iterate after each ADI step on (A + K Cᵀ) Δ E + E Δ (A + K Cᵀ)ᵀ + R Rᵀ = 0, where X grows by Δ.

    With W Wᵀ the residual of that equation and ΔK = E Δ C, the Riccati residual is W Wᵀ + ΔK ΔKᵀ.
    """
    now = start(equation)
    yield now
    while True:
        W, K, change = now.R, now.K, np.zeros_like(now.K)
        while equation.relative(W) > FORCING * equation.relative(change) or not change.any():
            shift = next_shift(replace(now, R=W, K=K))
            Z, W = adi_step(equation, shift, W, K, quadratic=False)
            change = change + equation.dynamics.mass(Z @ (Z.T @ equation.C))
            R, blocks = compressed(np.hstack([W, change]), equation.dual_scale), (*now.Z, Z)
            if sum(block.shape[1] for block in blocks) > 2 * min(len(Z), 200):
                blocks = (compressed(np.hstack(blocks), equation.dynamics.scale),)
            steps = now.steps + (2 if shift.imag else 1)
            now = Iterate(blocks, R, K + change, (*now.recent[-8:], Z), steps, equation.relative(R))
            yield now
