"""The projection of the equations with sources on a growing basis.

With J the sign that reverses the currents, K = −JA and JE satisfy K + Kᵀ ⪰ 0 and JE ⪰ 0. A Galerkin projection keeps
both, so it is stable. The model drives its outputs one way and need not be reciprocal. So voltages and currents share
their basis vectors, where a model at ports splits them (verify/split_basis.py) and takes up to twice as many.
"""

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.graph import incidence
from rprbt_cli.errors import Breakdown
from rprbt_cli.linalg import memory
from rprbt_cli.linalg.pencil import Pencil
from rprbt_cli.mna.descriptor import Descriptor
from rprbt_cli.model.basis import KrylovBasis
from rprbt_cli.model.decompose_general import decompose_descriptor
from rprbt_cli.model.transfer import Transfer

MAX_BASIS = 2000  # vectors; finding the poles of more takes minutes
WHOLE_CIRCUIT_FROM = 3  # a basis with over a third of the unknowns takes longer to finish than the circuit to decompose
LEAST_NEW = 1e-10  # a unit vector with less outside the basis adds only rounding
MAX_NODE_WEIGHT = 10.0  # times the median; the ends of a microohm move together, so it adds nothing to their weight
PROJECTED_AT_ONCE = 16  # vectors; each takes three products, and more make those no faster


class GalerkinProjection:
    """Projects a circuit's equations, from its sources to its outputs, on a basis V that grows from solutions.

    The response is Cᵀ(K + sE)⁻¹(B₀ + s B₁), where K holds the resistors and E the capacitors and inductors, signed so
    that the projection is stable. V is orthonormal once voltages and currents are scaled to one unit by the elements'
    admittances at `omega`, in rad/s.
    """

    def __init__(self, equations: Descriptor, omega: float) -> None:
        self._equations = equations
        self._omega = omega
        self._scale = _unknown_scales(equations.pencil, omega)
        unknowns = len(self._scale)
        self._J = np.where(np.arange(unknowns) < equations.pencil.voltages, 1.0, -1.0)[:, None]
        self._start_from(KrylovBasis(unknowns))

    @property
    def order(self) -> int:
        """The number of basis vectors."""
        return self._basis.count

    @property
    def has_new_vectors(self) -> bool:
        """Whether the basis has grown since the last call of `modes`."""
        return self._basis.new_count > 0

    def extend(self, x: NDArray) -> float:
        """Add the real and imaginary parts of the columns of x, which are solutions of the circuit, to the basis.

        Return the largest share of any such vector's norm that lay outside the basis, from 0 to 1. If the basis passes
        a third of the unknowns of a small circuit, it becomes the identity, which makes the projection exact. Raises
        Breakdown beyond `MAX_BASIS` vectors.
        """
        unknowns = len(self._scale)
        if self.order == unknowns:
            return 0.0
        vectors = np.hstack([x.real, x.imag]) * self._scale
        if self._equations.by_outputs:
            vectors *= self._J
        norms = np.linalg.norm(vectors, axis=0)
        vectors = vectors[:, norms > 0] / norms[norms > 0]
        if not vectors.size:
            return 0.0
        memory.require(8 * vectors.nbytes, "the response to the sources")
        squares = self._basis.extend(lambda rows: vectors[rows].T, LEAST_NEW)
        if WHOLE_CIRCUIT_FROM * self.order > unknowns and unknowns <= MAX_BASIS:
            self._start_from(KrylovBasis.identity(unknowns))
        if self.order > MAX_BASIS:
            raise Breakdown(f"the response to the sources needs more than {MAX_BASIS:,} vectors")
        return float(np.sqrt(squares.max()))

    def modes(self, dc: NDArray, slowest: float) -> Transfer:
        """Project the circuit on the basis, and return that model as a sum over its poles.

        It is given the DC gain `dc`, and has no pole below `slowest` rad/s.
        """
        self._project_new_vectors()
        return decompose_descriptor(self._K, self._E, self._B0, self._B1, self._C.T, dc, self._omega, slowest)

    def _start_from(self, basis: KrylovBasis) -> None:
        """Replace the basis by this one, and empty the projected matrices."""
        self._basis = basis
        self._K = np.zeros((0, 0))
        self._E = np.zeros((0, 0))
        outputs, inputs = self._equations.D.shape
        self._B0 = np.zeros((0, inputs))
        self._B1 = np.zeros((0, inputs))
        self._C = np.zeros((0, outputs))

    def _project_new_vectors(self) -> None:
        """Extend the projected matrices, in place, to the basis vectors that were added since the last call.

        For each vector, K and E gain a row and a column, and B₀, B₁ and C a row.
        """
        equations = self._equations
        pencil = equations.pencil
        J = self._J
        end = len(self._K)
        more = (0, self._basis.new_count)
        self._K = np.pad(self._K, more)
        self._E = np.pad(self._E, more)
        self._B0 = np.pad(self._B0, (more, (0, 0)))
        self._B1 = np.pad(self._B1, (more, (0, 0)))
        self._C = np.pad(self._C, (more, (0, 0)))
        for vectors in self._basis.take_new(PROJECTED_AT_ONCE):
            V = np.ascontiguousarray(vectors.T / self._scale)
            JV = J * V
            new = slice(end, end + len(vectors))
            end = new.stop
            products = np.hstack([J * pencil.apply(V), pencil.apply(JV), J * pencil.mass(V)])
            products /= self._scale
            of_K, of_K_transposed, of_E = np.hsplit(self._basis.inner(products.T, end), 3)
            self._K[new, :end] = of_K_transposed.T
            self._K[:end, new] = of_K
            self._E[new, :end] = of_E.T
            self._E[:end, new] = of_E
            self._B0[new] = (equations.B0.T @ JV).T
            self._B1[new] = (equations.B1.T @ JV).T
            self._C[new] = (equations.C.T @ V).T


def _unknown_scales(pencil: Pencil, omega: float) -> NDArray:
    """Return a column of factors that give node voltages and inductor currents one unit, the root of a power.

    A node's is the root of the admittance that meets at it at ω, capped at ten times the median. An inductor's is
    √(ωL).
    """
    branches = pencil.admittances(omega)
    at_nodes = abs(incidence(branches, pencil.voltages + 1)).T @ branches.value
    if len(at_nodes):
        at_nodes = np.minimum(at_nodes, MAX_NODE_WEIGHT * np.median(at_nodes))
    return np.sqrt(np.concatenate([at_nodes, omega * pencil.L.diagonal()]))[:, None]
