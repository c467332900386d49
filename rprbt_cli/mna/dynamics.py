"""Split the response into its proper part and the terms at s = 0 and s = ∞, and give that part as operators."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from rprbt_cli.linalg.lu import Solve
from rprbt_cli.linalg.operators import WithBlock, for_products, product
from rprbt_cli.linalg.pencil import Pencil
from rprbt_cli.linalg.tall import triangle
from rprbt_cli.linalg.threads import by_columns
from rprbt_cli.mna.structure import Structure
from rprbt_cli.mna.system import System

SECOND_PASS_FROM_SPREAD = 1e4  # of the conductances; products with the Schur complement then take two passes
DENSE_PER_NUMBER = 8  # entries of a dense L that count as one number: from 400 inductors no sample is cheap
NEGLIGIBLE_RANK = 1e-12  # a singular value of unit columns below this is no direction of M₋₁ or M₁
TALL = 10**6  # rows from which memory matters more than a little repeated work


@dataclass(frozen=True)
class LaurentTerms:
    """The terms of H(s) = W₀W₀ᵀ/s + J (proper part + M₀) + s W₁W₁ᵀ that no method touches: see (9) and (28).

    M₋₁ and M₁ stay factored: rounding them as full matrices would give them rank where they have none.
    """

    signature: NDArray
    W0: NDArray
    M0: NDArray
    W1: NDArray

    def response(self, s: NDArray, proper: NDArray) -> NDArray:
        """Return H at each s ≠ 0, given the symmetric proper part, with its constant term, at each."""
        s = s[:, None, None]
        return self.signature[:, None] * proper + self.W0 @ self.W0.T / s + s * (self.W1 @ self.W1.T)


class States:
    """The proper part bᵀ(sS − Aₛ)⁻¹b on the dynamic states ξ = F x, where E is the identity up to the signs S.

    This is the paper's (12), or (42) for index 2. Aₛ is a dense Schur complement. Products go through the derived
    networks, and solves through sE − A.
    """

    scale = 1.0

    def __init__(self, system: System, structure: Structure) -> None:
        self.structure = structure
        self.pencil = structure.pencil
        F, self.capacitive = structure.energy()
        self.F = for_products(F)
        self._Ft = self.F.T
        self.sign = np.where(np.arange(self.F.shape[0]) < self.capacitive, 1, -1).astype(np.int8)[:, None]
        g = abs(self.pencil.G.value)
        self._stiff = len(g) > 0 and g.max() > SECOND_PASS_FROM_SPREAD * g.min()
        self.constrained = structure.finite_poles < self.F.shape[0]
        self.b, self.laurent = self._split(system.B.toarray(order="F"), system.terminals.signature)

    @property
    def work(self) -> int:
        """What a sample costs, in numbers solved for: states × ports, and the equivalent of any dense inductance."""
        L = self.pencil.L
        return self.b.size + (L.block.size // DENSE_PER_NUMBER if isinstance(L, WithBlock) else 0)

    def _split(self, B: NDArray, J: NDArray) -> tuple[NDArray, LaurentTerms]:
        """With x₀ the instant response and x₋₁ the residue at 0: b = P(B + A x₀), M₁ = −x₀ᵀE x₀, M₋₁ = x₋₁ᵀE x₋₁."""
        x0 = by_columns(self.structure.instant, B)
        rest = B - by_columns(self.pencil.apply, x0)
        M0 = resistance(self.pencil, x0, (B + rest).T @ x0, J)
        at_zero = self.F @ self._residue_at_zero(B, J)
        at_once = self.F @ x0
        self._improper = sp.csc_array(at_zero), sp.csc_array(at_once)
        W0 = _gram_factor(at_zero * (self.sign == J), J)
        W1 = _gram_factor(at_once * (self.sign == -J), J)
        b = by_columns(lambda f: self._reduce(f, self.structure.deflate), rest)
        return b, LaurentTerms(J, W0, M0, W1)

    def proper(self, xi: NDArray, s: complex) -> NDArray:
        """Remove, in place, the terms at 0 and ∞ from the states F (sE − A)⁻¹B."""
        for term, factor in zip(self._improper, (1 / s, 1), strict=True):
            if term.nnz:
                xi -= factor * term.toarray(order="F")
        return xi

    def _residue_at_zero(self, B: NDArray, J: NDArray) -> NDArray:
        """Return x₋₁, the residue of (sE − A)⁻¹B at s = 0."""
        x = by_columns(self.structure.at_zero, B)
        if (J < 0).any():  # a port in a loop sees at most all the inductors in series; any less current is round-off
            most = np.sqrt(self.pencil.L.diagonal()).sum() ** 2
            inverse_henries = abs(np.einsum("ij,ij->j", B, x))
            x[:, (J < 0) & (inverse_henries * most < 0.5)] = 0
        return x

    def _reduce(self, f: NDArray, project: Solve = lambda x: x) -> NDArray:
        """Return S F E⁺f, for sources f that leave the algebraic unknowns in balance."""
        if self._stiff:
            f = f - self.pencil.apply(self.structure.solve_algebraic(f))
        return self.mass(self.F @ project(self.structure.solve_E(f)))

    def _lift(self, xi: NDArray) -> NDArray:
        """Return a descriptor vector x with F x = ξ."""
        return self.structure.solve_E(self._Ft @ self.mass(xi))

    def mass(self, xi: NDArray) -> NDArray:
        """Return S ξ."""
        r = self.capacitive
        result = np.empty_like(xi)
        result[:r] = xi[:r]
        np.negative(xi[r:], out=result[r:])
        return result

    solve_E = mass

    def multiply(self, xi: NDArray) -> NDArray:
        """Return Aₛ ξ."""

        def times_A(columns: NDArray) -> NDArray:
            x = self.structure.make_consistent(self._lift(columns))
            return -self._reduce(self.pencil.apply(x))

        return by_columns(times_A, xi)

    def factor(self, s: complex) -> Solve:
        """Return f ↦ (sS − Aₛ)⁻¹f."""
        return self.resolvent(self.structure.factor(s))

    def resolvent(self, solve: Solve) -> Solve:
        """Turn a solve with sE − A into one with sS − Aₛ."""
        structure = self.structure
        return partial(structure.solver.by_columns, lambda f: product(self.F, structure.deflate(solve(self._Ft @ f))))

    def project(self, xi: NDArray) -> NDArray:
        """Project orthogonally onto the states that obey the cutsets and loops and hold no mode at s = 0."""
        if not self.constrained:
            return xi
        return by_columns(lambda z: self.F @ self.structure.deflate(self._lift(z)), xi)


class DescriptorStates:
    """The proper part (P_l B)ᵀ(sE − A)⁻¹(P_l B) of (26) on descriptor vectors x = P_r x, with P_l and P_r of (25)."""

    def __init__(self, states: States) -> None:
        self.structure = states.structure
        self.pencil = states.pencil
        self.laurent = states.laurent
        self._states = states
        self.sign = np.where(np.arange(self.pencil.size) < self.pencil.voltages, 1, -1).astype(np.int8)[:, None]

    @property
    def b(self) -> NDArray:
        return self._states.F.T @ self._states.b

    @property
    def scale(self) -> NDArray:
        """√C or √L for each unknown, which gives them all one unit."""
        return np.sqrt(abs(self.pencil.mass_diagonal()))[:, None]

    def mass(self, x: NDArray) -> NDArray:
        """Return E x."""
        return by_columns(self.pencil.mass, x)

    def solve_E(self, f: NDArray) -> NDArray:
        """Return the x = P_r x with E x = f."""
        structure = self.structure
        x = by_columns(lambda g: structure.make_consistent(structure.deflate(structure.solve_E(g))), f)
        if len(x) > TALL:  # RADI needs this only for its first shifts
            structure.release()
        return x

    def stored(self, xi: NDArray) -> NDArray:
        """Return E x, the charges and fluxes, of the states ξ."""
        return self._states.F.T @ self._states.mass(xi)

    def multiply(self, x: NDArray) -> NDArray:
        """Return A x."""
        return -by_columns(self.pencil.apply, x)

    def factor(self, s: complex) -> Solve:
        """Return f ↦ (sE − A)⁻¹f, without the modes at s = 0."""
        solve = self.structure.factor(s)
        return partial(self.structure.solver.by_columns, lambda f: self.structure.deflate(solve(f)))


def resistance(pencil: Pencil, x: NDArray, G: NDArray, J: NDArray) -> NDArray:
    """Return the symmetric response G of a solution x in which only resistors take power.

    Between ports of one kind it is that power, ±(vᵀG v + iᵀR i), which round-off cannot make indefinite.
    """
    return np.where(J[:, None] == J, J * pencil.power(x), (G + G.T) / 2)


def _gram_factor(xi: NDArray, J: NDArray) -> NDArray:
    """Return W of full column rank with W Wᵀ = ξᵀξ, each column on ports of one kind."""
    R = triangle(xi[xi.any(axis=1)])
    columns = [np.zeros((len(J), 0))]
    for kind in (1, -1):
        size = np.linalg.norm(R, axis=0) * (kind == J)
        _, sigma, Vt = np.linalg.svd(R[:, size > 0] / size[size > 0], full_matrices=False)
        W = np.zeros((len(J), np.count_nonzero(sigma > NEGLIGIBLE_RANK)))
        W[size > 0] = size[size > 0, None] * (Vt.T * sigma)[:, : W.shape[1]]
        columns.append(W)
    return np.hstack(columns)
