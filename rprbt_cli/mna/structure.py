"""The index, the projectors and the poles at s = 0 and s = ∞, found from the graph.

Each projector is applied by solving a derived network, in which some elements are shorted and others removed.
With N spanning ker E, Q spanning the part of it that NᵀA also annuls (inductor cutsets, and loops of capacitors
and voltage ports), and N₀ spanning ker A, the proper part lives where NᵀA x = 0, QᵀA x = 0 and N₀ᵀE x = 0.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches, joined
from rprbt_cli.circuit.graph import components, first_members, grounding, indicator, relabelled
from rprbt_cli.linalg.backends import Banded
from rprbt_cli.linalg.chain import Chain
from rprbt_cli.linalg.lu import Solve
from rprbt_cli.linalg.operators import Matrix, WithBlock, block_diagonal
from rprbt_cli.linalg.rank import pivots
from rprbt_cli.linalg.restricted import RestrictedSolver
from rprbt_cli.linalg.solver import ShiftedSolver
from rprbt_cli.mna.energy import capacitance_factor
from rprbt_cli.mna.system import System


class Structure:
    """Operators on descriptor vectors x = [v; i], shaped (n, k). None depends on the choice of ports.

    Each `_by_…` labels the groups of nodes that those kinds of element join; there a lossy inductor counts as R.
    """

    def __init__(self, system: System) -> None:
        self.pencil = pencil = system.pencil
        self.solver = ShiftedSolver(pencil, columns=len(system.terminals.signature))
        self._inductance = system.inductance
        self._n = pencil.voltages
        self._by_C = components(self._n + 1, pencil.C)
        self._by_RC = _coarser(self._by_C, pencil.G)
        self._currents = system.currents
        self._lossless = np.flatnonzero(pencil.R == 0)
        self._by_L = components(self._n + 1, system.currents.take(self._lossless))
        self._by_RL = _coarser(self._by_L, self._dc_conductances())
        self._tied_C, self._ideal_C = self._ties(self._by_C)
        self._tied_RC, self._ideal_RC = self._ties(self._by_RC)
        self.cutsets = int(self._by_RC.max()) - len(self._tied_RC)
        self.capacitor_loops = len(self._inductance.free) - len(self._ideal_C)
        self.inductor_loops = len(self._lossless) - (self._n - int(self._by_L.max()))
        self.without_dc_path = int(self._by_RL.max())

    @property
    def index(self) -> int:
        """2 if there is an inductor cutset or a loop of capacitors and voltage ports, else 1."""
        return 2 if self.cutsets or self.capacitor_loops else 1

    @property
    def finite_poles(self) -> int:
        """The number of poles other than those at 0 and ∞."""
        rank = self.pencil.size - int(self._by_C.max()) - len(self._inductance.free)
        return rank - self.cutsets - self.capacitor_loops - self.inductor_loops - self.without_dc_path

    @property
    def has_poles_at_zero(self) -> bool:
        return bool(self.without_dc_path or self.inductor_loops)

    def energy(self) -> tuple[Matrix, int]:
        """Return F and r₁, where E = Fᵀ S F and S is +1 in the first r₁ rows (capacitive) and −1 in the others."""
        F_C = capacitance_factor(self.pencil, self._by_C)
        return block_diagonal(F_C, self._inductance.F), F_C.shape[0]

    def solve_E(self, f: NDArray) -> NDArray:
        """Solve E x + A Q w = f, QᵀA x = 0, for f in the range of E. The part of x in ker E is arbitrary."""
        v = self._capacitive.voltage(f[: self._n], None)
        i = self._inductive.current(None, f[self._n :])
        return np.concatenate([v, i])

    def solve_algebraic(self, f: NDArray) -> NDArray:
        """Return the y in ker E with Nᵀ(f + A y) = 0: the algebraic unknowns' answer to the sources f."""
        return self._resistive(f[: self._n], f[self._n :])

    def make_consistent(self, x: NDArray) -> NDArray:
        """Give x the algebraic unknowns that its states imply, so that NᵀA x = 0."""
        return x - self.solve_algebraic(self.pencil.apply(x))

    def instant(self, B: NDArray) -> NDArray:
        """Return the x₀ that follows the input at once: QᵀA x₀ = −QᵀB with least energy, and NᵀA x₀ = −NᵀB."""
        n = self._n
        x = np.zeros_like(B)
        if len(self._inductance.free):
            x[:n] = self._capacitive.voltage(None, B[n:])
        if self._by_RC.any():
            x[n:] = self._inductive.current(B[:n], None)
        return x + self.solve_algebraic(B - self.pencil.apply(x))

    def at_zero(self, f: NDArray) -> NDArray:
        """Return N₀ (N₀ᵀE N₀)⁻¹ N₀ᵀf: the residue at s = 0 of (sE − A)⁻¹f."""
        x = np.zeros_like(f)
        if self.without_dc_path:
            x[: self._n] = self._islands.voltage(f[: self._n], None)
        if self.inductor_loops:
            x[self._n :] = self._loops.current(None, f[self._n :])
        return x

    def deflate(self, x: NDArray) -> NDArray:
        """Remove from x the modes at s = 0."""
        if not self.has_poles_at_zero:
            return x
        if np.iscomplexobj(x):
            return self.deflate(np.ascontiguousarray(x).view(float)).view(complex)
        return x - self.at_zero(self.pencil.mass(x))

    def factor(self, s: complex) -> Solve:
        """Return f ↦ (sE − A)⁻¹f. At s = 0, f must excite no mode there, and x is only right up to those modes."""
        if s or (not self.has_poles_at_zero and self._solver_takes_dc):
            return self.solver.factor(s)
        return self._dc_solve()

    def release(self) -> None:
        """Free the derived networks. Each is built again if it is needed."""
        for name in [name for name, value in vars(self).items() if isinstance(value, RestrictedSolver)]:
            delattr(self, name)

    @property
    def _solver_takes_dc(self) -> bool:
        """At DC a node between currents has a zero pivot. Band LU exchanges it, and a chain takes lossy ones first."""
        if not len(self._currents):
            return True
        if isinstance(self.pencil.L, WithBlock):
            return False
        backend = self.solver.backend
        return isinstance(backend, Banded) or (isinstance(backend, Chain) and not len(self._lossless))

    def _dc_conductances(self) -> Branches:
        """Return the conductances at DC, where a lossy inductor is one too."""
        lossy = self._currents.take(self.pencil.R > 0)
        return joined([self.pencil.G, Branches(lossy.a, lossy.b, 1 / lossy.value)])

    def _dc_solve(self) -> Solve:
        """Solve −A x = f: the resistors between the groups of nodes that inductors tie, then the inductor currents."""
        n = self._n
        label = _pinned(self._by_L, self._by_RL)
        add_resistive = self._by_conductances(label) if self.pencil.mutual_R is None else self._by_lossy_currents(label)

        def solve(f: NDArray) -> NDArray:
            x = np.zeros_like(f)
            if len(self._lossless):
                x[:n] += self._loops.voltage(None, f[n:])
            add_resistive(x, f)
            if len(self._lossless):
                x[n:] += self._loops.current(f[:n] - self.pencil.drawn(x[:n], x[n:]), None)
            return x

        return solve

    def _by_conductances(self, label: NDArray) -> Callable[[NDArray, NDArray], None]:
        """Return the step that adds to x the resistors' answer to f on the nodes `label`, a lossy current being 1/R."""
        n = self._n
        resistors = RestrictedSolver.conductive(self.pencil, label, self._dc_conductances())
        R = self.pencil.R[:, None]
        g = np.divide(1, R, np.zeros_like(R), where=R > 0)
        _, across = self.pencil.currents_incidence

        def add(x: NDArray, f: NDArray) -> None:
            v = x[:n]
            i = x[n:]
            np.multiply(g, across @ v - f[n:], out=i)
            v += resistors.voltage(f[:n] - self.pencil.drawn(v, i), None)
            np.multiply(g, across @ v - f[n:], out=i)

        return add

    def _by_lossy_currents(self, label: NDArray) -> Callable[[NDArray, NDArray], None]:
        """Return the same step for a full R, whose inverse would be dense, so that its currents stay unknowns."""
        resistors = RestrictedSolver.resistive(self.pencil, label, np.flatnonzero(self.pencil.R))

        def add(x: NDArray, f: NDArray) -> None:
            r = f - self.pencil.apply(x)
            x += resistors(r[: self._n], r[self._n :])

        return add

    def _ties(self, label: NDArray) -> tuple[NDArray, NDArray]:
        """Return the components whose voltage the branches without inductance fix, and the branches that it takes."""
        if not len(self._inductance.free):
            return np.zeros(0, int), np.zeros(0, int)
        rows, columns = pivots(indicator(label).T @ self.pencil.A_L, self._inductance.N)
        return rows + 1, columns

    @cached_property
    def _capacitive(self) -> RestrictedSolver:
        """The capacitors and the branches without inductance, with all else removed."""
        label = _pinned(np.arange(self._n + 1), self._by_C, self._tied_C)
        return RestrictedSolver.conductive(self.pencil, label, self.pencil.C, self._inductance.N)

    @cached_property
    def _inductive(self) -> RestrictedSolver:
        """The inductors, with resistors and capacitors shorted."""
        kept = np.delete(np.arange(self.pencil.L.shape[0]), np.delete(self._inductance.free, self._ideal_RC))
        return RestrictedSolver.inductive(self.pencil, self._by_RC, kept)

    @cached_property
    def _resistive(self) -> RestrictedSolver:
        """The resistors, with capacitors shorted and inductors removed."""
        label = _pinned(self._by_C, self._by_RC, self._tied_RC)
        return RestrictedSolver.conductive(self.pencil, label, self.pencil.G, self._inductance.N[:, self._ideal_C])

    @cached_property
    def _islands(self) -> RestrictedSolver:
        """The capacitors between the parts that have no DC path, with resistors and inductors shorted."""
        return RestrictedSolver.conductive(self.pencil, self._by_RL, self.pencil.C)

    @cached_property
    def _loops(self) -> RestrictedSolver:
        """The lossless inductors, with all else removed."""
        label = _pinned(np.arange(self._n + 1), self._by_L)
        return RestrictedSolver.inductive(self.pencil, label, self._lossless)


def _coarser(label: NDArray, branches: Branches) -> NDArray:
    """Return the labels with those made one that the branches join."""
    return components(int(label.max()) + 1, relabelled(branches, label))[label]


def _pinned(fine: NDArray, coarse: NDArray, tied: NDArray | None = None) -> NDArray:
    """Return the labels `fine`, with one of them grounded in each `coarse` component that is not `tied`."""
    first = first_members(coarse)
    if tied is not None:
        first = np.delete(first, tied)
    return grounding(int(fine.max()) + 1, fine[first])[fine]
