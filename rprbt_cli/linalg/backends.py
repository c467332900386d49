"""Fast, unchecked factorisations of sE − A. Each analyses the pattern once, for all shifts."""

from importlib.util import find_spec
from typing import Protocol

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import reverse_cuthill_mckee

from rprbt_cli.linalg.lu import Solve, Unsolvable, minimum_degree_places, unpivoted_lu

WIDEST_BAND = 32  # band LU costs width² a row, and fills the whole band
SUPERNODAL_FROM = 150  # the width of a mesh whose factors have dense blocks enough to repay the analysis
MESH_LOOPS = 5000  # loops; a network with fewer is nearly a tree, on which SuperLU is several times faster
SUPERLU_UP_TO = 5_000_000  # rows; from about 7.5 million its 32-bit work space overflows
LEAST_PIVOT = 1e-10  # of an equilibrated matrix; rslab raises a smaller one to this, and refinement makes up for it
SOURCE_FLOOR = 1e-100  # of a source: far below its round-off, and far above the subnormal numbers
COMPLEX_BYTES = 20  # of an entry of a factor, with its index
REAL_BYTES = 12


class Backend(Protocol):
    entries: float  # how many numbers one factorisation holds, roughly

    def factor(self, s: complex) -> Solve:
        """Factor sE − A, or raise RuntimeError."""


def choose_backend(E: sp.csr_array, A: sp.csr_array) -> Backend:
    """Return the factorisation that suits the pattern of sE − A, judged by its band width and its loops."""
    n = E.shape[0]
    pattern = sp.csr_array(abs(E) + abs(A))
    if pattern.nnz == np.count_nonzero(pattern.diagonal()):
        return Diagonal(E.diagonal(), A.diagonal())
    order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
    place = np.empty_like(order)
    place[order] = np.arange(n, dtype=order.dtype)
    width = int((np.repeat(place, np.diff(pattern.indptr)) - place[pattern.indices]).max())
    if width <= WIDEST_BAND and n > 2 and width * n <= 4 * pattern.nnz:
        return Banded(E, A, order, place, width)
    loops = (pattern.nnz - 3 * n) // 2
    wide_mesh = width >= SUPERNODAL_FROM and loops >= MESH_LOOPS
    if (wide_mesh or n > SUPERLU_UP_TO) and find_spec("rslab"):
        return Supernodal(E, A)
    return Sparse(E, A, pattern, _estimated_fill(n, pattern.nnz, width))


def _estimated_fill(n: int, entries: int, width: int) -> float:
    """Estimate the entries of L and U from the band width, by fits to meshes in two and in three dimensions.

    A solid mesh has nearly three branches a node and a width, its cross-section, of at most n^⅔.
    """
    planar = entries + 7 * n * np.log2(min(width, np.sqrt(n)) + 1)
    solid = entries > 5.5 * n and width <= n ** (2 / 3)
    if solid:
        return max(planar, 3 * width**2 * np.log2(width + 1))
    return planar


def add_floor(f: NDArray) -> None:
    """Add a trace of each source to all its rows. That keeps a solution that decays clear of slow subnormal numbers."""
    for column in f.T:
        column += SOURCE_FLOOR * np.sqrt(np.vdot(column, column).real)


class Diagonal:
    """A pencil whose unknowns are not coupled, given by the diagonals of E and A."""

    def __init__(self, E: NDArray, A: NDArray) -> None:
        self.E = E[:, None]
        self.A = A[:, None]
        self.entries = float(len(E))

    def factor(self, s: complex) -> Solve:
        pivots = s * self.E - self.A
        if not pivots.all():
            raise Unsolvable
        return lambda f: f / pivots


class Banded:
    """LAPACK's tridiagonal and band LU with row pivoting, in reverse Cuthill–McKee order."""

    def __init__(self, E: sp.csr_array, A: sp.csr_array, order: NDArray, place: NDArray, width: int) -> None:
        self.order = order.astype(np.intp)
        self.place = place.astype(np.intp)
        self.width = width
        self.E = self._lower_diagonals(E)
        self.A = self._lower_diagonals(A)
        self.entries = (3.0 * width + 1) * len(order)

    def _lower_diagonals(self, M: sp.csr_array) -> NDArray:
        """Return the reordered M in band storage: row k is the k-th diagonal below the main one."""
        row = np.repeat(self.place, np.diff(M.indptr))
        column = self.place[M.indices]
        lower = row >= column
        diagonals = np.zeros((self.width + 1, len(self.order)))
        diagonals[(row - column)[lower], column[lower]] = M.data[lower]
        return diagonals

    def factor(self, s: complex) -> Solve:
        K = s * self.E
        K -= self.A
        solve_ordered = _tridiagonal_lu(K) if self.width == 1 else _band_lu(K)

        def solve(f: NDArray) -> NDArray:
            f = f.T.take(self.order, axis=1, mode="wrap").T
            add_floor(f)
            return solve_ordered(f).T.take(self.place, axis=1, mode="wrap").T

        return solve


def _tridiagonal_lu(K: NDArray) -> Solve:
    """Factor the symmetric matrix with the two lower diagonals K. It overwrites K, and the solve its argument."""
    gttrf, gttrs = get_lapack_funcs(("gttrf", "gttrs"), (K,))
    *factors, info = gttrf(K[1, :-1].copy(), K[0], K[1, :-1], overwrite_dl=1, overwrite_d=1, overwrite_du=1)
    if info:
        raise Unsolvable
    return lambda f: gttrs(*factors, f, overwrite_b=1)[0]


def _band_lu(K: NDArray) -> Solve:
    """Factor the symmetric matrix with the lower diagonals K. The solve overwrites its argument."""
    gbtrf, gbtrs = get_lapack_funcs(("gbtrf", "gbtrs"), (K,))
    width = len(K) - 1
    band = np.zeros((3 * width + 1, K.shape[1]), K.dtype, order="F")
    band[2 * width :] = K
    for k in range(1, width + 1):
        band[2 * width - k, k:] = K[k, :-k]
    band, pivots, info = gbtrf(band, width, width, overwrite_ab=1)
    if info:
        raise Unsolvable
    return lambda f: gbtrs(band, width, width, f, pivots, overwrite_b=1)[0]


class Sparse:
    """SuperLU on the diagonal pivots of one minimum-degree order. Any pivot threshold would multiply the fill."""

    def __init__(self, E: sp.csr_array, A: sp.csr_array, pattern: sp.csr_array, entries: float) -> None:
        self.place = minimum_degree_places(pattern)
        self.order = np.argsort(self.place)
        self.E = sp.csc_array(E[self.order][:, self.order])
        self.A = sp.csc_array(A[self.order][:, self.order])
        self.entries = entries

    def factor(self, s: complex) -> Solve:
        lu = unpivoted_lu(s * self.E - self.A, ordered=True)
        self.entries = lu.nnz
        return lambda f: lu.solve(f[self.order])[self.place]


class Supernodal:
    """The supernodal LDLᵀ of rslab, which is installed wherever it has wheels. Its analysis gives the memory."""

    def __init__(self, E: sp.csr_array, A: sp.csr_array) -> None:
        import rslab

        both = sp.csc_array(sp.tril(E + 1j * A))  # one pattern for the values of both
        both.sort_indices()
        self.E = both.data.real.copy()
        self.A = both.data.imag.copy()
        planar = both.nnz < 3.5 * both.shape[0]  # nested dissection pays for itself only on meshes of several layers
        self.analysis = rslab.analyze(abs(both), "ldlt", ordering="amf" if planar else "metis", threads=1)
        self.entries = self.analysis.memory_plan("complex128")["peak_bytes"] / COMPLEX_BYTES

    @property
    def solves_per_factorisation(self) -> float:
        """How many columns are solved in the time of a complex factorisation; the divisor is measured on meshes."""
        columns, rows = np.array(self.analysis.front_dims, float).T
        return float(columns @ (rows - columns / 2) ** 2 / self.analysis.factor_nnz / 7)

    def factor(self, s: complex) -> Solve:
        try:
            return self.analysis.factor(s * self.E - self.A).solve_many
        except RuntimeError:  # it pivots only within a supernode
            return self.analysis.factor(s * self.E - self.A, preconditioner=LEAST_PIVOT).solve_many
