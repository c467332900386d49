"""Ladders and uncoupled lines: the currents are eliminated, and the nodal matrix that is left is tridiagonal."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from rprbt_cli.circuit.elements import Branches, joined
from rprbt_cli.linalg.backends import add_floor, choose_backend
from rprbt_cli.linalg.lu import Solve
from rprbt_cli.linalg.operators import for_products, product, selection
from rprbt_cli.linalg.pencil import Pencil

CHAIN_FROM = 1000  # unknowns; a smaller network gains nothing over a band LU, which also pivots
OPEN = 1e-90  # siemens: stands for no branch, so that a continued fraction never divides by zero
OFF_DIAGONAL = 1e100  # see `_continued_fraction`; its inverse must lie below OPEN
NODES_AT_ONCE = 2**13  # their work arrays fit a core's cache


class Chain:
    """Y = G + sC + A_L (R + sL)⁻¹A_Lᵀ as L D Lᵀ, where node k has a shunt yₖ, and a link gₖ to node k + 1.

    The pivots are dₖ = eₖ + gₖ, with eₖ = yₖ + 1 / (1/gₖ₋₁ + 1/eₖ₋₁) the admittance that node k sees behind it. No
    term is subtracted, so a shunt counts even where it is too small to change the diagonal of Y, as on a long line.
    """

    def __init__(self, pencil: Pencil, currents: Branches, order: NDArray, place: NDArray) -> None:
        n = pencil.voltages
        self.pencil = pencil
        self.entries = 3.0 * n + len(currents)
        in_order = (np.diff(order) == 1).all()
        self._sorting = None if in_order else for_products(selection(n, order).T)
        self._G = _totals(pencil.G, place)
        self._C = _totals(pencil.C, place)
        slots = _slots(currents, place)
        proper = np.flatnonzero(slots < 2 * n).astype(np.int32)
        gather = sp.csr_array((np.ones(len(proper)), (slots[proper], proper)), (2 * n, len(currents)))
        self._gather = for_products(gather)

    @staticmethod
    def of(pencil: Pencil) -> "Chain | None":
        """Return the backend if the nodes form paths, and every current is that of a plain impedance."""
        n = pencil.voltages
        if pencil.size < CHAIN_FROM or not n:
            return None
        if pencil.uncoupled is None or not pencil.uncoupled.all() or pencil.mutual_R is not None:
            return None
        currents = pencil.ends()
        every = joined([Branches(group.a, group.b, group.value) for group in (pencil.G, pencil.C, currents)])
        links = every.take((every.a != 0) & (every.b != 0))
        order = np.arange(n, dtype=np.int32)
        if (abs(links.a - links.b) > 1).any():
            pattern = sp.csr_array((np.ones(len(links), bool), (links.a - 1, links.b - 1)), shape=(n, n))
            pattern = pattern + pattern.T
            if np.diff(pattern.indptr).max() > 2:
                return None
            order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
        place = np.full(n + 1, -1, np.int32)
        place[order + 1] = np.arange(n, dtype=np.int32)
        if (abs(place[links.a] - place[links.b]) > 1).any():
            return None
        return Chain(pencil, currents, order, place)

    def factor(self, s: complex) -> Solve:
        pencil = self.pencil
        n = pencil.voltages
        assert pencil.uncoupled is not None
        if not s and not pencil.R.all():  # a short has no admittance
            return choose_backend(*pencil.matrices()).factor(s)
        into, across = pencil.currents_incidence
        y = 1 / (pencil.R[:, None] + s * pencil.uncoupled)
        shunt, link = np.split(product(self._gather, y)[:, 0], 2)
        for part, G, C in zip((shunt, link), self._G, self._C, strict=True):
            part += s * C + (G + OPEN)
        solve_sorted = _tridiagonal(shunt, link)

        def solve_nodal(f: NDArray) -> NDArray:
            if self._sorting is None:
                return solve_sorted(f)
            return product(self._sorting.T, solve_sorted(product(self._sorting, f)))

        def solve(f: NDArray) -> NDArray:
            """Y v = f_v + A_L y f_i, and then i = y (A_Lᵀv − f_i)."""
            x = np.empty(f.shape, y.dtype, order="F")
            v = x[:n]
            i = x[n:]
            np.multiply(y, f[n:], out=i)
            np.add(f[:n], product(into, i), out=v)
            add_floor(v)
            v[:] = solve_nodal(v)
            np.subtract(product(across, v), f[n:], out=i)
            i *= y
            return x

        return solve


def _slots(branches: Branches, place: NDArray) -> NDArray:
    """Return k for a shunt at node k, n + k for a link from it, and 2n for a self-loop. Ground's place is −1."""
    n = len(place) - 1
    a = place[branches.a]
    b = place[branches.b]
    low = np.minimum(a, b)
    slots = np.where(low < 0, np.maximum(a, b), n + low)
    slots[a == b] = 2 * n
    return slots


def _totals(branches: Branches, place: NDArray) -> list[NDArray | float]:
    """Return the total value of the shunts, and of the links, at each node; or 0 if there is none at all."""
    totals = np.bincount(_slots(branches, place), branches.value, 2 * len(place) - 1)[:-1]
    return [part.copy() if part.any() else 0.0 for part in np.split(totals, 2)]


def _tridiagonal(shunt: NDArray, link: NDArray) -> Solve:
    """Return the solve with Y = L D Lᵀ, which may overwrite its argument. L has −gₖ/dₖ below its unit diagonal."""
    d = _continued_fraction(shunt, link)
    d += link
    if not np.iscomplexobj(d) and len(d) > 1:  # for complex numbers this routine is Hermitian
        below = -link[:-1] / d[:-1]
        return lambda f: lapack.dpttrs(d, below, f, overwrite_b=1)[0]
    tbtrs = get_lapack_funcs("tbtrs", (d,))
    band = np.empty((2, len(d)), d.dtype, order="F")
    np.divide(1, d, out=band[0])  # the row of a unit diagonal is not read
    np.multiply(-link, band[0], out=band[1])

    def solve(f: NDArray) -> NDArray:
        f = tbtrs(band, f, uplo="L", diag="U", overwrite_b=1)[0]
        f *= band[0][:, None]
        return tbtrs(band, f, uplo="L", trans="T", diag="U", overwrite_b=1)[0]

    return solve


def _continued_fraction(shunt: NDArray, link: NDArray) -> NDArray:
    """Return eₖ = yₖ + 1 / (1/gₖ₋₁ + 1/eₖ₋₁), from the recurrence pⱼ = aⱼ + 1/pⱼ₋₁ on y₀, 1/g₀, y₁, 1/g₁, …

    Those p are the pivots of any tridiagonal matrix whose off-diagonals multiply to −1. With a tiny one below the
    diagonal, LAPACK never exchanges rows.
    """
    gttrf = get_lapack_funcs("gttrf", (shunt,))
    below = np.full(2 * NODES_AT_ONCE, 1 / OFF_DIAGONAL, shunt.dtype)
    above = np.full(2 * NODES_AT_ONCE, -OFF_DIAGONAL, shunt.dtype)
    e = np.empty_like(shunt)
    behind = 1 / OPEN
    for start in range(0, len(e), NODES_AT_ONCE):
        here = slice(start, start + NODES_AT_ONCE)
        a = np.empty(2 * len(e[here]) + 1, e.dtype)
        a[0] = behind
        a[1::2] = shunt[here]
        a[2::2] = 1 / link[here]
        p = gttrf(below[: len(a) - 1], a, above[: len(a) - 1], overwrite_d=1)[1]
        e[here] = p[1::2]
        behind = p[-1]
    return e
