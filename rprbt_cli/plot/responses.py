"""The original and the reduced response, sampled for a picture."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Network
from rprbt_cli.mna.response import CircuitResponse
from rprbt_cli.reduce.outcome import Outcome, Response
from rprbt_cli.support.settings import Settings

MAX_PLOTTED_PORTS = 300  # beyond this the matrices are too large to sample for a picture


@dataclass(frozen=True)
class Sweep:
    frequencies: NDArray
    S: NDArray


@dataclass(frozen=True)
class Responses:
    """S at z0. The reduced sweep, if there is a result, includes the original's frequencies."""

    original: Sweep
    reduced: Sweep | None
    z0: float

    @property
    def sweeps(self) -> list[Sweep]:
        """The original's sweep, and then the reduced one if there is one."""
        return [self.original, self.reduced] if self.reduced else [self.original]

    def errors(self) -> NDArray:
        """Return ‖S − S_reduced‖₂ at the original's frequencies."""
        assert self.reduced is not None
        shared = np.searchsorted(self.reduced.frequencies, self.original.frequencies)
        return np.linalg.norm(self.original.S - self.reduced.S[shared], 2, axis=(1, 2))

    def impedances(self) -> tuple[list[NDArray], bool]:
        """Return each port's |Z| for each sweep, and whether the other ports are open.

        Where no Z matrix exists, as for a part that floats, the other ports end in z0.
        """
        sweeps = self.sweeps
        one = np.eye(self.original.S.shape[1])
        is_open = all(np.linalg.svd(one - sweep.S, compute_uv=False).min() > 1e-12 for sweep in sweeps)
        if is_open:
            ratios = [np.linalg.solve(one - sweep.S, one + sweep.S).diagonal(0, 1, 2) for sweep in sweeps]
        else:
            reflections = [sweep.S.diagonal(0, 1, 2) for sweep in sweeps]
            ratios = [(1 + r) / np.where(np.abs(1 - r) > 1e-14, 1 - r, np.inf) for r in reflections]
        return [self.z0 * np.where(np.abs(ratio) > 1e-14, np.abs(ratio), np.nan) for ratio in ratios], is_open


def _spread(settings: Settings, points: int) -> NDArray:
    """Return frequencies that are even on a logarithmic axis, but closer in the top decade, where resonances crowd."""
    fine = np.geomspace(settings.fmin, settings.fmax, 200)
    place = np.log(fine / settings.fmin) / np.log(settings.fmax / settings.fmin) + 0.4 * fine / settings.fmax
    return np.interp(np.linspace(place[0], place[-1], points), place, fine)


def _cost_of_one_frequency(cards: int, ports: int) -> float:
    """Estimate the work of finding S once: a factorisation, a solve for each port, and dense algebra on the ports."""
    return cards * (1 + ports / 16) + ports**3 / 100


def sample(network: Network, outcome: Outcome, settings: Settings, z0: float) -> Responses | None:
    """Sweep both circuits. Each frequency costs a circuit one factorisation, so a large one gets few."""
    ports = len(network.ports)
    if not 0 < ports <= MAX_PLOTTED_PORTS:
        return None
    sparse = _spread(settings, int(np.clip(4e6 / _cost_of_one_frequency(network.circuit.cards, ports), 7, 48)))
    unreduced = CircuitResponse(network.circuit, network.ports, settings.threads)
    original = Sweep(sparse, unreduced.parameters(sparse, "s", z0))
    reduced: Response | None = outcome.model
    if reduced is None and outcome.circuit is not None:
        reduced = CircuitResponse(outcome.circuit, network.ports, settings.threads)
    if reduced is None or outcome.method == "original":
        return Responses(original, None, z0)
    points = int(min(2e7 / _cost_of_one_frequency(outcome.cards_after or 1, ports), 600))
    dense = np.union1d(sparse, _spread(settings, 2 * points))
    return Responses(original, Sweep(dense, reduced.parameters(dense, "s", z0)), z0)
