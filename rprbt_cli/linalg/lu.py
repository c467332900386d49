"""The order of elimination, and LU factors with and without pivoting. Each factor is returned as its solve."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.linalg import get_lapack_funcs
from scipy.sparse.linalg import SuperLU, spilu, splu

Solve = Callable[[NDArray], NDArray]

DIAGONAL_PIVOTS = {"diag_pivot_thresh": 0.0, "options": {"SymmetricMode": True}}  # for SuperLU
DENSE_ROW_FROM = 200  # entries, and at least 10 √n; such rows make the search for a minimum degree slow


class Unsolvable(RuntimeError):
    """The equations are singular to working precision, or too ill-conditioned for the method that was tried."""


def minimum_degree_places(pattern: sp.csr_array) -> NDArray:
    """Return each unknown's place in a minimum-degree order of a symmetric pattern. Dense rows come last."""
    n = pattern.shape[0]
    if not n:
        return np.zeros(0, np.int32)
    degree = np.diff(pattern.indptr)
    late = degree > max(DENSE_ROW_FROM, 10 * np.sqrt(n))
    ones = sp.csc_array((np.ones(pattern.nnz), pattern.indices, pattern.indptr), shape=pattern.shape)
    if late.any():
        early = sp.diags_array(1.0 - late)
        ones = early @ ones @ early
    dominant = sp.csc_array(ones + sp.diags_array(degree + 1.0))
    # SciPy gives SuperLU's order only with a factor, and one that drops every entry costs least.
    place = spilu(dominant, drop_tol=1e9, fill_factor=1, permc_spec="MMD_AT_PLUS_A", **DIAGONAL_PIVOTS).perm_c
    if late.any():
        return np.argsort(np.lexsort((place, late))).astype(np.int32)
    return place.copy()


def unpivoted_lu(K: sp.sparray, ordered: bool = False) -> SuperLU:
    """Factor K on its diagonal pivots, in a minimum-degree order unless it is `ordered` already.

    That is stable if K is symmetric and its real or imaginary part is definite; otherwise the caller must check.
    """
    order = "NATURAL" if ordered else "MMD_AT_PLUS_A"
    try:
        return splu(K.tocsc(), permc_spec=order, panel_size=4, relax=1, **DIAGONAL_PIVOTS)
    except RuntimeError as error:
        raise Unsolvable from error


def dense_lu(K: NDArray) -> Solve:
    """Overwrite a dense K with its LU factors, with row pivoting."""
    if not K.size:
        return lambda f: f
    getrf, getrs = get_lapack_funcs(("getrf", "getrs"), (K,))
    lu, pivots, info = getrf(K, overwrite_a=1)
    if info:
        raise Unsolvable
    return lambda f: getrs(lu, pivots.copy(), f)[0]  # SciPy renumbers the pivots in place, which threads must not share


def pivoted_lu(K: NDArray | sp.sparray, as_dense: bool = False) -> Solve:
    """Factor K with row pivoting. Each solve takes one step of iterative refinement."""
    if isinstance(K, np.ndarray):
        solve = dense_lu(K.copy(order="F"))
    elif as_dense:
        solve = dense_lu(K.toarray(order="F"))
    else:
        try:
            solve = splu(sp.csc_array(K)).solve
        except RuntimeError as error:
            raise Unsolvable from error

    def refined(f: NDArray) -> NDArray:
        x = solve(f)
        return x + solve(f - K @ x)

    return refined
