"""The symmetric nodal pencil sE − A, kept branch by branch."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Branches, joined
from rprbt_cli.circuit.graph import incidence
from rprbt_cli.linalg.operators import (
    Matrix,
    Operator,
    WithBlock,
    block_diagonal,
    diagonal_matrix,
    for_products,
    product,
)

IDEAL_OVER_STRONGEST = 1e3  # a branch without impedance is ranked as this many times the strongest other admittance


@dataclass(frozen=True)
class Pencil:
    """sE − A = [[G + sC, A_L], [A_Lᵀ, −R − sL]] on x = [v; i], the node voltages and the branch currents.

    G and C are sums of branches, whose values may have either sign, so they can be any symmetric matrices. R has the
    diagonal `in_series`, and off it `mutual_R`.

    Products take branch voltages first and sum currents last. Unlike a product with the assembled matrix, that is
    accurate when a large conductance meets a small one.
    """

    voltages: int
    G: Branches
    C: Branches
    A_L: sp.csr_array
    L: Matrix
    in_series: NDArray | None = None
    mutual_R: sp.csr_array | None = None

    @cached_property
    def R(self) -> NDArray:
        """The diagonal of R: the resistance in series with each current."""
        return np.zeros(self.L.shape[0]) if self.in_series is None else self.in_series

    def resistance_matrix(self) -> sp.csr_array:
        """Return all of R."""
        own = diagonal_matrix(self.R)
        return own if self.mutual_R is None else sp.csr_array(own + self.mutual_R)

    @property
    def size(self) -> int:
        return self.voltages + self.L.shape[0]

    @property
    def across_G(self) -> sp.csr_array:
        """The map from node voltages to the voltages of the conductances."""
        return incidence(self.G, self.voltages + 1)

    @property
    def across_C(self) -> sp.csr_array:
        """The map from node voltages to the voltages of the capacitors."""
        return incidence(self.C, self.voltages + 1)

    @property
    def conductances(self) -> NDArray:
        """The size of the conductance of each resistor, whether between nodes or in series with a current."""
        return np.concatenate([abs(self.G.value), 1 / self.R[self.R > 0]])

    @cached_property
    def uncoupled(self) -> NDArray | None:
        """The diagonal of L as a column, if L has no other entry."""
        if isinstance(self.L, WithBlock):
            return None
        diagonal = self.L.diagonal()
        if np.count_nonzero(diagonal) < self.L.nnz:
            return None
        if len(diagonal) == self.L.nnz:
            return self.L.data[:, None]  # the same numbers, without a second copy
        return diagonal[:, None]

    @cached_property
    def currents_incidence(self) -> tuple[Operator, Operator]:
        """A_L and A_Lᵀ, for products."""
        into = for_products(self.A_L)
        return into, into.T

    @cached_property
    def _resistors(self) -> "_BranchProduct":
        return _BranchProduct(self.G, self.voltages)

    @cached_property
    def _capacitors(self) -> "_BranchProduct":
        return _BranchProduct(self.C, self.voltages)

    def apply(self, x: NDArray) -> NDArray:
        """Return −A x."""
        return self.at(0.0)(x)

    def drawn(self, v: NDArray, i: NDArray) -> NDArray:
        """Return G v + A_L i, the nodes' rows of −A x."""
        total = product(self.currents_incidence[0], i)
        total += self._resistors.shunt * v
        self._resistors.add_floating(total, v)
        return total

    def at(self, s: complex) -> Callable[[NDArray], NDArray]:
        """Return x ↦ (sE − A) x."""
        n = self.voltages
        into, across = self.currents_incidence
        y: NDArray | complex = self._resistors.shunt
        z = self.R[:, None]
        if s:
            y = y + s * self._capacitors.shunt
        if s and self.uncoupled is not None:
            z = z + s * self.uncoupled

        def apply(x: NDArray) -> NDArray:
            v = x[:n]
            i = x[n:]
            result = np.empty_like(x)
            kcl = result[:n]
            kvl = result[n:]
            np.multiply(y, v, out=kcl)
            self._resistors.add_floating(kcl, v)
            self._capacitors.add_floating(kcl, v, s)
            if not len(i):
                return result
            kcl += product(into, i)
            np.multiply(z, i, out=kvl)
            np.subtract(product(across, v), kvl, out=kvl)
            if s and self.uncoupled is None:
                kvl -= s * product(self.L, i)
            if self.mutual_R is not None:
                kvl -= product(self.mutual_R, i)
            return result

        return apply

    def mass(self, x: NDArray) -> NDArray:
        """Return E x."""
        n = self.voltages
        result = np.empty_like(x)
        charge = result[:n]
        flux = result[n:]
        np.multiply(self._capacitors.shunt, x[:n], out=charge)
        self._capacitors.add_floating(charge, x[:n])
        if self.uncoupled is None:
            np.negative(product(self.L, x[n:]), out=flux)
        else:
            np.multiply(self.uncoupled, x[n:], out=flux)
            np.negative(flux, out=flux)
        return result

    def power(self, x: NDArray) -> NDArray:
        """Return vᵀG v + iᵀR i for real columns x = [v; i]. With plain resistors it is an exact sum of squares."""
        v = x[: self.voltages]
        i = x[self.voltages :]
        drops = np.sqrt(abs(self.G.value))[:, None] * (self.across_G @ v)
        in_series = np.sqrt(self.R)[:, None] * i
        power = drops.T @ drops + in_series.T @ in_series
        given_back = drops[self.G.value < 0]
        power -= 2 * (given_back.T @ given_back)
        if self.mutual_R is not None:
            mutual = i.T @ (self.mutual_R @ i)
            power += (mutual + mutual.T) / 2
        return power

    def diagonals(self) -> tuple[NDArray, NDArray] | None:
        """Return the diagonals of E and A, if they have no other entry."""
        if self.A_L.nnz or self.uncoupled is None or self.mutual_R is not None:
            return None
        if np.minimum(self.G.a, self.G.b).any() or np.minimum(self.C.a, self.C.b).any():
            return None
        C = np.bincount(self.C.a + self.C.b, self.C.value, self.voltages + 1)[1:]
        G = np.bincount(self.G.a + self.G.b, self.G.value, self.voltages + 1)[1:]
        return np.concatenate([C, -self.uncoupled[:, 0]]), np.concatenate([-G, self.R])

    def mass_diagonal(self) -> NDArray:
        """Return the diagonal of diag(C, L)."""
        at_a = np.bincount(self.C.a, self.C.value, self.voltages + 1)[1:]
        at_b = np.bincount(self.C.b, self.C.value, self.voltages + 1)[1:]
        return np.concatenate([at_a + at_b, self.L.diagonal()])

    def matrices(self, T: sp.csr_array | None = None) -> tuple[sp.csr_array, sp.csr_array]:
        """Assemble E and A, in the coordinates v = T w if T is given."""
        C = nodal_matrix(self.C, self.voltages + 1, T)
        minus_G = nodal_matrix(replace(self.G, value=-self.G.value), self.voltages + 1, T)
        if self.size == self.voltages:
            return C, minus_G
        E = block_diagonal(C, -self.L.tocsr())
        minus_A_L = -self.A_L if T is None else -sp.csr_array(T.T @ self.A_L)
        A = sp.block_array([[minus_G, minus_A_L], [sp.csr_array(minus_A_L.T), self.resistance_matrix()]], format="csr")
        return E, A

    def ends(self) -> Branches:
        """Return the two nodes of each current. One that has more, as in a transformer, is given ground for both."""
        node = np.arange(1.0, self.voltages + 1)
        unsigned = abs(self.A_L).T
        a_minus_b = self.A_L.T @ node
        a_plus_b = unsigned @ node
        count = np.bincount(self.A_L.indices, minlength=len(a_plus_b))
        net = self.A_L.sum(axis=0)
        grounded = (count == 1) & (abs(net) == 1)
        floating = (count == 2) & (net == 0) & (unsigned.sum(axis=1) == 2)
        plain = grounded | floating
        return Branches.of(plain * (a_plus_b + a_minus_b) / 2, plain * (a_plus_b - a_minus_b) / 2, self.R)

    def admittances(self, omega: float) -> Branches:
        """Return the size of each two-terminal branch's admittance. One without impedance outweighs all others."""
        groups = [self.G, Branches(self.C.a, self.C.b, omega * self.C.value)]
        if self.size > self.voltages:
            ends = self.ends()
            with np.errstate(divide="ignore"):
                siemens = 1 / (self.R + omega * self.L.diagonal())
            groups.append(Branches(ends.a, ends.b, siemens).take(ends.a != ends.b))
        every = joined(groups)
        size = np.abs(every.value)
        strongest = size[np.isfinite(size)].max(initial=0) or 1
        size[np.isinf(size)] = IDEAL_OVER_STRONGEST * strongest
        return Branches(every.a, every.b, size).take(size > 0)


def nodal_matrix(branches: Branches, nodes: int, T: sp.csr_array | None = None) -> sp.csr_array:
    """Return Σ value · d dᵀ, where dᵀ gives a branch's voltage from those of the nodes but ground, or from w = T⁻¹v.

    T is applied to each d before the sum, so what cancels in these coordinates cancels exactly.
    """
    across = incidence(branches, nodes)
    if T is not None:
        across = across @ T
    values = across.data * np.repeat(branches.value, np.diff(across.indptr))
    weighted = sp.csr_array((values, across.indices, across.indptr), shape=across.shape)
    return sp.csr_array(across.T @ weighted)


class _BranchProduct:
    """G or C for products: the branches to ground as a diagonal, `shunt`, and the floating ones one by one."""

    def __init__(self, branches: Branches, voltages: int) -> None:
        grounded = (branches.a == 0) | (branches.b == 0)
        self.shunt: NDArray | float = 0.0
        floating = branches
        if grounded.any():
            node = np.maximum(branches.a, branches.b)
            self.shunt = np.bincount(node, branches.value * grounded, voltages + 1)[1:, None]
            floating = branches.take(~grounded)
        self._across = for_products(incidence(floating, voltages + 1))
        self._into = self._across.T
        self._value = floating.value[:, None]

    def add_floating(self, total: NDArray, v: NDArray, s: complex = 1) -> None:
        """Add to `total` what the floating branches, times s, draw from each node."""
        if s and len(self._value):
            current = product(self._across, v)
            current *= self._value
            if s != 1:
                current *= s
            total += product(self._into, current)
