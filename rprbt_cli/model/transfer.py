"""The modal model from sources to outputs: stable, of any shape, and with its DC value standing alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.model.modal import ModalBlock, ModalModel

GAINS_AT_ONCE = 2**15  # numbers; enough that the cost of a call does not count


@dataclass(frozen=True)
class Slope:
    """The term s M₁, by which an output follows the derivative of an input."""

    M1: NDArray  # (outputs, inputs)

    def response(self, s: NDArray, proper: NDArray) -> NDArray:
        return proper + s[:, None, None] * self.M1


Transfer = ModalModel[Slope]
"""H(s) = D + s M₁ + Σ c bᵀ s/(p (s − p)). Every mode is high-pass and there is no `rest`, so D is the DC gain."""


def transfer(dc: NDArray, slope: NDArray, poles: NDArray, b: NDArray, c: NDArray) -> Transfer:
    """Return the model with this DC gain, this slope and these modes."""
    return ModalModel(poles, b, c, np.ones(len(poles), bool), ModalBlock.empty(*dc.shape), dc, Slope(slope))


def constant_gain(gain: NDArray) -> Transfer:
    """Return the model y = gain · u."""
    return ModalModel.constant(gain, Slope(np.zeros(gain.shape)))


def gain_at(model: Transfer, omega: float) -> NDArray:
    """Return H(jω)."""
    return model.response(np.array([1j * omega]))[0]


def gains_at(model: Transfer, omegas: NDArray) -> Iterator[NDArray]:
    """Yield H(jω) at each ω. They are computed in batches, as all of them could fill the memory."""
    step = max(1, GAINS_AT_ONCE // (model.D.size + model.c.size))
    for start in range(0, len(omegas), step):
        yield from model.response(1j * omegas[start : start + step])


def difference(first: Transfer, second: Transfer) -> Transfer:
    """Return first − second, which has the modes of both."""
    return transfer(
        dc=first.D - second.D,
        slope=first.laurent.M1 - second.laurent.M1,
        poles=np.concatenate([first.poles, second.poles]),
        b=np.vstack([first.b, second.b]),
        c=np.vstack([first.c, -second.c]),
    )


def with_outputs(model: Transfer, T: NDArray) -> Transfer:
    """Return T H(s), for a real T: each new output is a combination of the model's."""
    return transfer(T @ model.D, T @ model.laurent.M1, model.poles, model.b, model.c @ T.T)


def with_inputs(model: Transfer, T: NDArray) -> Transfer:
    """Return H(s) T, for a real T: each new input drives a combination of the model's."""
    return transfer(model.D @ T, model.laurent.M1 @ T, model.poles, model.b @ T, model.c)


def with_slope(model: Transfer, M1: NDArray) -> Transfer:
    """Return the model with another term in s."""
    return replace(model, laurent=Slope(M1))


def multiplicity(poles: NDArray) -> NDArray:
    """Return how many poles each stands for: 2 if it is complex, and else 1."""
    return np.where(poles.imag != 0, 2.0, 1.0)


def step_gains(model: Transfer) -> tuple[NDArray, NDArray]:
    """Return B and C of the model in time: ẇ = p w + B u̇, and y = D u + M₁ u̇ + Re(C w). There is one w for each p."""
    return model.b / model.poles[:, None], model.c.T * multiplicity(model.poles)


def resonance_heights(poles: NDArray) -> NDArray:
    """Return |p| / −Re p, by which each pole magnifies at its resonance. That is 2Q, or 1 for a real pole."""
    return abs(poles) / -poles.real


def mode_peaks(model: Transfer, scale: NDArray) -> NDArray:
    """Return about the most that each mode adds to an output at any frequency, over that output's `scale`."""
    B, C = step_gains(model)
    return abs(C / scale[:, None]).max(axis=0) * np.linalg.norm(B, axis=1) * resonance_heights(model.poles)


def frequency_grid(poles: NDArray, low: float, high: float, per_decade: int) -> NDArray:
    """Return a logarithmic grid of ω, with the resonances that it would miss."""
    grid = np.geomspace(low, high, int(per_decade * np.log10(high / low)) + 2)
    sharp = poles.imag[resonance_heights(poles) > per_decade / 2]
    return np.unique(np.concatenate([grid, sharp[(sharp > low) & (sharp < high)]]))
