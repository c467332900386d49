"""Solve a circuit with every port terminated in z0, accurately however far its admittances lie apart.

A net of milliohm wires that hangs on a gigaohm termination loses every digit in plain nodal equations, so all solves
are in tree coordinates.

The stamps, the ordering, the coordinates and the factors are those of `ShiftedSolver`, but not its driver. Here the
matrix changes with z0 as well as s, thousands of times, and may hold G cards. And each factor serves dozens of single
columns, so it is checked once, in S, where `ShiftedSolver` checks the power of every solve. A `ShiftedSolver`
for each z0 takes 1.5 to 3 times as long, on coupled nets of 14,000 to 200 cards.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property, lru_cache, partial

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches, joined
from rprbt_cli.circuit.graph import incidence
from rprbt_cli.linalg.lu import Solve, Unsolvable, minimum_degree_places, pivoted_lu, unpivoted_lu
from rprbt_cli.linalg.tree import cluster_parents, path_matrix
from rprbt_cli.verify.manyport.equations import PortEquations
from rprbt_cli.verify.peaks import along_axis

CLUSTER_DECADES = 6  # of admittance in one level of clusters; a sum over so many keeps ten digits, and fills in less
KEPT_TERMS = 500_000  # in the matrices kept for reuse, some 50 MB; assembling them costs as much as several samples
UNPIVOTED_ERROR = 1e-10  # the largest change in S, on refining a solve, at which unpivoted factors are used


class Terminated:
    """A circuit with each port terminated in z0, whose scattering matrix can be applied to vectors at any f and z0.

    S = (2 / z0) Bᵀ(sE − A + BBᵀ/z0)⁻¹B − I, where sE − A is the circuit's matrix and B the incidence of its ports. If
    `damped`, s lies just right of the imaginary axis, so that no pole is met exactly.
    """

    def __init__(self, equations: PortEquations, damped: bool = False) -> None:
        self._damped = damped
        self._probe = np.random.default_rng(0).standard_normal(len(equations.ports))
        place = _elimination_places(equations)
        cache_size = max(1, KEPT_TERMS // (_count_terms(equations) + 1))
        self._parents = lru_cache(cache_size)(_Trees(equations, place, cache_size).parents)
        self._matrices = lru_cache(cache_size)(partial(_TreeMatrices, equations, place))

    def at(self, frequency: float, z0: float) -> "Factored":
        """Return the circuit factored at `frequency` hertz and `z0` ohms. Raises Unsolvable if it is singular there."""
        omega = 2 * np.pi * frequency
        rounded_omega = 100.0 ** round(np.log10(omega) / 2)
        rounded_z0 = 10.0 ** round(np.log10(z0))
        matrices = self._matrices(self._parents(rounded_omega, rounded_z0))
        s = along_axis(np.array(omega)) if self._damped else 1j * omega
        return Factored(matrices, complex(s), z0, self._probe)


class _TreeMatrices:
    """The terms of a terminated circuit's matrix sE − A + BBᵀ/z0 on one sparsity pattern, so that they add quickly.

    B is the incidence of the ports. The unknowns are tree coordinates: each node's voltage over that of its parent,
    given in `parents` as the bytes of an int32 array. Unknown i is put at row and column place[i].
    """

    def __init__(self, equations: PortEquations, place: NDArray, parents: bytes) -> None:
        pencil = equations.pencil
        self._size = n = pencil.size
        T = path_matrix(np.frombuffer(parents, np.int32))
        E, A = pencil.matrices(T)
        if len(equations.transconductances.outputs):
            A = A - _transconductance_matrix(equations, T)
        Bt = incidence(equations.ports, pencil.voltages + 1) @ T
        self.Bt = sp.csr_array((Bt.data, place[Bt.indices], Bt.indptr), shape=(Bt.shape[0], n))
        self.B = self.Bt.T

        terms = [M.tocoo() for M in (E, A, Bt.T @ Bt)]
        keys = [place[M.col].astype(np.int64) * n + place[M.row] for M in terms]
        pattern, where = np.unique(np.concatenate(keys), return_inverse=True)
        slots = np.split(where, np.cumsum([len(key) for key in keys])[:-1])
        self._E, self._A, self._load = (
            np.bincount(slot, M.data, len(pattern)) for slot, M in zip(slots, terms, strict=True)
        )
        self._rows = (pattern % max(n, 1)).astype(np.int32)
        self._starts = np.searchsorted(pattern, np.arange(n + 1) * n).astype(np.int32)

    def at(self, s: complex, z0: float) -> sp.csc_array:
        """Return sE − A + BBᵀ/z0."""
        return self._on_pattern(s * self._E - self._A + self._load / z0)

    @cached_property
    def E(self) -> sp.csc_array:
        """The matrix E of capacitances and inductances, without the stored zeros of the common pattern."""
        E = self._on_pattern(self._E).copy()
        E.eliminate_zeros()
        return E

    def _on_pattern(self, values: NDArray) -> sp.csc_array:
        """Return the matrix that has these values on the common pattern."""
        return sp.csc_array((values, self._rows, self._starts), shape=(self._size, self._size))


class Factored:
    """The LU factors of a circuit at one complex frequency s, with each port terminated in z0.

    Its matrix is sE − A + BBᵀ/z0, where B is the incidence of the ports. `probe` is a random vector of incident waves,
    on which the accuracy of the factors is tested.
    """

    def __init__(self, matrices: _TreeMatrices, s: complex, z0: float, probe: NDArray) -> None:
        self._matrices = matrices
        self._z0 = z0
        self._solve = self._checked_factor(matrices.at(s, z0), matrices.B @ probe.astype(complex))

    def transmit(self, incident: NDArray) -> NDArray:
        """Return (S + I) a, the outgoing plus the incident wave at each port, for the incident waves a."""
        return self._waves(self._solve(self._matrices.B @ incident))

    def pole_distance(self, steps: int = 10) -> float:
        """Estimate the distance in rad/s from s to the terminated circuit's nearest pole; ∞ if it has none.

        It is 1 over the spectral radius of (sE − A + BBᵀ/z0)⁻¹E, found by `steps` power iterations.
        """
        E = self._matrices.E
        weight = np.sqrt(np.abs(E.diagonal()))  # so that the norm is about the root of the stored energy
        x = np.cos(np.arange(len(weight)) ** 2.0) / np.where(weight > 0, weight, np.inf) + 0j
        growth = []
        for _ in range(steps):
            x = self._solve(E @ x)
            growth.append(float(np.linalg.norm(weight * x)))
            if growth[-1] == 0:
                return np.inf
            x /= growth[-1]
        return 1 / max(growth[-2:])

    def _waves(self, x: NDArray) -> NDArray:
        """Return (2 / z0) Bᵀx: the port voltages of a solution x, scaled to be the outgoing plus the incident waves."""
        return 2 / self._z0 * (self._matrices.Bt @ x)

    def _checked_factor(self, K: sp.csc_array, f: NDArray) -> Solve:
        """Return a function that solves K x = b, by LU: without pivoting if that proves accurate, and else with it.

        The test solves for the right-hand side f. One step of iterative refinement must hardly change the waves at the
        ports.
        """
        if not K.shape[0]:
            return lambda b: b
        with suppress(Unsolvable):
            solve = unpivoted_lu(K, ordered=True).solve
            correction = solve(f - K @ solve(f))
            if np.abs(self._waves(correction)).max(initial=0) <= UNPIVOTED_ERROR:
                return solve
        return pivoted_lu(K)


def _count_terms(equations: PortEquations) -> int:
    """Return about how many element stamps the circuit's matrices are summed from, as a measure of their memory."""
    pencil = equations.pencil
    of_currents = pencil.A_L.nnz + pencil.L.tocsr().nnz
    return len(pencil.G) + len(pencil.C) + of_currents + len(equations.transconductances.outputs)


def _transconductance_matrix(equations: PortEquations, T: sp.csr_array | None = None) -> sp.csr_array:
    """Return the matrix that the G cards add to the circuit's sE − A.

    If T is given, it is for the unknowns w in place of the node voltages v = T w.
    """
    pencil = equations.pencil
    outputs, controls = (incidence(branches, pencil.voltages + 1) for branches in equations.transconductances)
    if T is not None:
        outputs = outputs @ T
        controls = controls @ T
    gains = sp.diags_array(equations.transconductances.outputs.value)
    entries = (outputs.T @ (gains @ controls)).tocoo()
    return sp.csr_array((entries.data, entries.coords), shape=(pencil.size, pencil.size))


def _elimination_places(equations: PortEquations) -> NDArray:
    """Return each unknown's position in a minimum-degree ordering, which keeps the terminated circuit's LU sparse."""
    E, A = equations.pencil.matrices()
    Bt = incidence(equations.ports, equations.pencil.size + 1)
    pattern = abs(E) + abs(A) + abs(Bt.T @ Bt)
    if len(equations.transconductances.outputs):
        one_way = abs(_transconductance_matrix(equations))
        pattern = pattern + one_way + one_way.T
    return minimum_degree_places(sp.csr_array(pattern))


class _Trees:
    """Chooses tree coordinates: for each node, a parent node against which its voltage is taken in place of ground.

    Nodes that large admittances join form a cluster, whose small inner voltages would otherwise be rounded away. A
    cluster is measured from ground if it holds it, and else from its node that comes last in the LU ordering `place`,
    which adds little fill. Since `cluster_parents` takes a cluster's first node, it is given the nodes in reverse
    order.
    """

    def __init__(self, equations: PortEquations, place: NDArray, cache_size: int) -> None:
        pencil = equations.pencil
        self._last_first = np.concatenate([[0], 1 + np.argsort(-place[: pencil.voltages])]).astype(np.int32)
        self._number = np.argsort(self._last_first).astype(np.int32)
        self._ports = equations.ports
        outputs = equations.transconductances.outputs
        self._g_cards = replace(outputs, value=abs(outputs.value)).take(outputs.value != 0)
        self._admittances = lru_cache(cache_size)(pencil.admittances)

    def parents(self, omega: float, z0: float) -> bytes:
        """Return each node's parent at this ω and z0, as the bytes of an int32 array so that it can be a cache key."""
        terminations = Branches(self._ports.a, self._ports.b, np.full(len(self._ports), 1 / z0))
        admittances = joined([self._admittances(omega), self._g_cards, terminations])
        parent = cluster_parents(len(self._number), admittances.renumbered(self._number), CLUSTER_DECADES)
        return self._last_first[parent[self._number]].tobytes()
