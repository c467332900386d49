"""The unreduced system, and the exact samples of it that every method shares."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from types import MappingProxyType

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.linalg import memory
from rprbt_cli.linalg.lu import Solve
from rprbt_cli.linalg.operators import product
from rprbt_cli.mna.dynamics import States
from rprbt_cli.mna.response import dc_solution
from rprbt_cli.mna.scattering import PortMap
from rprbt_cli.mna.structure import Structure
from rprbt_cli.mna.system import System
from rprbt_cli.model.reduced import symmetric
from rprbt_cli.support.settings import Settings
from rprbt_cli.verify.metric import RESOLUTION, Metric
from rprbt_cli.verify.peaks import along_axis

NUMBERS_PER_SOLVE = 2**18  # with thin factors, solving for more at once only leaves the cache
COLUMNS_PER_SOLVE = 32  # other factors gain from several columns at once, but by no more than this
RELEASE_FACTORS_FROM = 10**6  # unknowns from which memory matters more than a little repeated work
FLUX_NOISE = 1e-10  # with k = 1, large fluxes cancel, and this share of them is left as round-off


@dataclass(frozen=True)
class ExpansionPoint:
    """The circuit's solution at one real frequency s = σ, in rad/s, about which models are expanded.

    `G` is the port matrix there without its poles at 0 and ∞, with rows signed so that it is symmetric. `states` has
    the capacitor and inductor states, with a column for a unit input at each port.
    """

    sigma: float
    G: NDArray
    states: NDArray


class Original:
    """The unreduced circuit. Solves it at any ω in rad/s, and remembers the port matrix H(jω) of each as a *sample*.

    H is Z, Y or hybrid. Samples come from the equations (sE − A) x = B u as stamped, so they do not depend on the
    projectors that the methods use. Only its own methods change it.
    """

    def __init__(self, system: System, structure: Structure, settings: Settings) -> None:
        self.structure = structure
        self._system = system
        self._B = system.B
        memory.require(system.pencil.size * (250 + 70 * self._B.shape[1]), "solving the circuit")  # bytes
        self.states = States(system, structure)
        self.laurent = self.states.laurent
        self.H0, x = dc_solution(system, structure)
        dc_states = self.states.project(self.states.F @ x)
        self.dc = ExpansionPoint(0.0, self.laurent.signature[:, None] * self.H0, dc_states)
        self.set_band(2 * np.pi * settings.fmin, 2 * np.pi * settings.fmax)
        if system.pencil.size > RELEASE_FACTORS_FROM and not self.states.constrained:
            structure.release()

    @property
    def band(self) -> tuple[float, float]:
        """The lowest and the highest ω of the band, in rad/s."""
        return self._band

    @property
    def sigma(self) -> float:
        """The real frequency s = σ, in rad/s, about which models are expanded."""
        return self._sigma

    @property
    def metric(self) -> Metric:
        """The measure of error at this circuit's ports."""
        return self._metric

    @property
    def samples(self) -> Mapping[float, NDArray]:
        """H(jω) at each ω solved so far."""
        return MappingProxyType(self._samples)

    @property
    def noise(self) -> float:
        """The largest error in S that round-off alone has caused in a sample."""
        return self._noise

    def set_band(self, low: float, high: float) -> None:
        """Set the band, in rad/s, and reset the samples, the metric and σ. Call it before a surrogate is built."""
        self._band = (low, high)
        self._sigma = low ** (2 / 3) * high ** (1 / 3)  # a third of the way up, in decades
        self._metric = Metric(PortMap(self._system.terminals), self._negligible_responses())
        self._samples: dict[float, NDArray] = {}
        self._noise = 0.0

    def set_sigma(self, sigma: float) -> None:
        """Set σ, the real frequency in rad/s about which models are expanded. Call it before a surrogate is built."""
        self._sigma = sigma

    def bound_references(self) -> None:
        """Replace `metric` by one whose reference impedances stay near the port impedances sampled so far."""
        _, H = self.known()
        self._metric = self._metric.spanning(H)

    def known(self) -> tuple[NDArray, NDArray]:
        """Return the ω sampled so far, ascending, and H at each. Nothing is solved."""
        omegas = sorted(self._samples)
        return np.array(omegas), np.array([self._samples[omega] for omega in omegas])

    def sizes(self) -> NDArray:
        """Return, for each port j, the smallest |H_jj| among the samples. It is kept clear of zero."""
        _, H = self.known()
        return self._metric.sizes(H).min(axis=0)

    def sample(self, omegas: Iterable[float]) -> NDArray:
        """Solve at each ω, even if it was solved before. Return H(jω) at each, and remember it in `samples`."""
        return np.array([H for _, H, _ in self.solve(omegas, keep_states=False)])

    def solve(self, omegas: Iterable[float], keep_states: bool) -> Iterator[tuple[float, NDArray, NDArray]]:
        """Solve at each ω, and yield ω, H(jω) and the states. H is remembered in `samples`, and `noise` is updated.

        The states are those of the capacitors and inductors, with a column for a unit input at each port. Without
        `keep_states` their array is empty.
        """
        J = self.laurent.signature[:, None]
        solve_at = partial(self._solve_at, keep_states=keep_states, columns=self._columns_per_solve())
        for omega, G, states in self.structure.solver.across(solve_at, [float(omega) for omega in omegas], len(J)):
            H = J * symmetric(G)
            self._samples[omega] = H
            rounded = J * G + np.diag(4 * np.finfo(float).eps * G.diagonal())
            self._noise = max(self._noise, float(self._metric.errors(H[None], rounded[None], per_decade=1)[0]))
            yield omega, H, states
            del states  # frees them before the next solve

    def expansion_point(self) -> tuple[ExpansionPoint, Solve]:
        """Factor the circuit at the real s = σ. Return its solution there, and a solver that reuses the factors.

        The solver is f ↦ (σS − A)⁻¹f on the states ξ, which obey (sS − A) ξ = b u with S = diag(±1). The solution's G
        is either M₀ + bᵀξ, with M₀ the constant term, or Bᵀx less the terms at 0 and ∞. Each entry takes the route with
        less cancellation.
        """
        B = self._B
        b = self.states.b
        M0 = self.laurent.M0
        solve = self.structure.solver.factor(self.sigma)
        x = solve(B.toarray(order="F"))
        states = self.states.project(self.states.F @ x)
        improper = self.laurent.signature[:, None] * self.laurent.response(np.array([self.sigma]), 0 * M0)[0]
        by_states = abs(M0) + abs(b).T @ abs(states) < abs(improper)
        G = np.where(by_states & by_states.T, symmetric(M0 + b.T @ states), symmetric(B.T @ x) - improper)
        return ExpansionPoint(self.sigma, G, states), self.states.resolvent(solve)

    def _columns_per_solve(self) -> int:
        """Return how many ports to solve for at once."""
        columns = max(1, NUMBERS_PER_SOLVE // max(1, self._B.shape[0]))
        if columns < COLUMNS_PER_SOLVE and not self.structure.solver.narrow:
            return COLUMNS_PER_SOLVE
        return columns

    def _solve_at(self, omega: float, keep_states: bool, columns: int) -> tuple[float, NDArray, NDArray]:
        """Return ω, Bᵀ(sE − A)⁻¹B at s ≈ jω, and the states (empty without `keep_states`).

        The matrix is H but for the signs of its rows. `columns` ports are solved for at once. It changes nothing, so it
        can run on any thread.
        """
        B = self._B
        F = self.states.F
        ports = B.shape[1]
        s = complex(along_axis(np.array(omega)))
        solve = self.structure.solver.factor(s)
        G = np.empty((ports, ports), complex)
        states = np.empty((F.shape[0] if keep_states else 0, ports), complex, order="F")
        for start in range(0, ports, columns):
            some = slice(start, start + columns)
            x = solve(B[:, some].astype(complex).toarray(order="F"))
            G[:, some] = product(B.T, x)
            if keep_states:
                states[:, some] = product(F, x)
        if keep_states:
            states = self.states.proper(states, s)
        return omega, G, states

    def _negligible_responses(self) -> NDArray:
        """Return each port's value of H too small to tell from zero: ohms if it is driven by current, else siemens.

        It is a tiny share of the least that the elements could give, or the round-off of inductors with k = 1 if that
        is more.
        """
        system = self._system
        pencil = system.pencil
        smallest, largest = self._admittance_range()
        by_current = system.terminals.signature > 0
        least = RESOLUTION * np.where(by_current, 1 / largest, smallest)
        perfectly_coupled = system.inductance.N.nnz > len(system.inductance.free)
        if perfectly_coupled:
            for omega in self.band:
                i = abs(self.structure.solver.factor(omega)(self._B.toarray())[pencil.voltages :])
                least = np.maximum(least, FLUX_NOISE * omega * np.einsum("ij,ij->j", i, abs(pencil.L) @ i))
        return least

    def _admittance_range(self) -> tuple[float, float]:
        """Return two bounds, in siemens, on the admittances of the elements over the band.

        The lower is that of the weakest R, L or C. The upper is that of all R, all L or all C in parallel, whichever is
        most.
        """
        pencil = self._system.pencil
        low, high = self.band
        henry = pencil.L.diagonal()
        kinds = [
            (pencil.conductances, 1, 1),
            (abs(pencil.C.value), low, high),
            (1 / henry[henry > 0], 1 / high, 1 / low),
        ]
        ends = []
        for values, least_factor, most_factor in kinds:
            if len(values):
                ends += [values.min() * least_factor, values.sum() * most_factor]
        return min(ends, default=1.0), max(ends, default=1.0)
