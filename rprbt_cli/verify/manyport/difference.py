"""S − S_reduced of an RC circuit and its eliminated form, as an operator whose cost is linear in their size.

Let P give the DC voltages of all nodes from those that stay, so that G_r = PᵀGP, and let i be the eliminated nodes.
With every port terminated in z0, and R = (CP)ᵢ,

    S − S_r = (2s / z0) Bᵀ A_r⁻¹ (C_r − PᵀCP + s Rᵀ G_ii⁻¹ R) A_p⁻¹ B,
    A_r = G_r + s C_r + BBᵀ/z0,    A_p = G_r + s PᵀCP + BBᵀ/z0,

but for a share ωτ of itself, where τ is the time constant of the eliminated nodes; ωτ is about the error. Nothing
cancels in this product, so rough solves will do, where subtracting two responses would need exact ones.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from rprbt_cli.circuit.elements import Branches, Circuit, joined
from rprbt_cli.circuit.graph import components, incidence
from rprbt_cli.linalg.lu import Solve, Unsolvable, unpivoted_lu
from rprbt_cli.linalg.pencil import nodal_matrix
from rprbt_cli.mna.stamps import stamp_elements
from rprbt_cli.verify.manyport.blocks import CoupledNets, block_inverse, block_solver, order_by_block_size

MULTIPLIED_UP_TO = 400  # entries of R in a run of eliminated nodes; multiplied out, more could fill their square
STIFFEST = 1e11  # times 1/z0; a stronger conductance is as good as a short, and would round the termination away
TEST_SOLVE_ERROR = 1e-4  # how far a solve with G_ii may miss a known answer


class Difference:
    """Applies S − S_r to vectors: an RC circuit's scattering matrix, less that after node elimination.

    Neither matrix is formed; the module's docstring has the equation. P gives the DC voltages of all nodes from those
    that stay, and `ports` has a pair of nodes in each row. `dc_error` bounds the error at DC, which the equation leaves
    out. `port_nets` labels each port with its net.
    """

    def __init__(self, original: Circuit, reduced: Circuit, P: sp.csr_array, ports: NDArray) -> None:
        n = original.nodes
        terminations = Branches.of(ports[:, 0], ports[:, 1], np.ones(len(ports)))
        unknown, net, self._small_nets = _unknowns_by_net(reduced, terminations)
        self._nodes = len(net) + 1
        self.port_nets = np.r_[0, net + 1][unknown[ports].max(axis=1)]

        with_ground = np.arange(1, n + 1, dtype=np.int32)  # ground keeps a row, as it has one in P
        before = stamp_elements(original, with_ground)
        G = nodal_matrix(before.G, n + 1)
        eliminated = np.flatnonzero(P.diagonal() == 0)
        self.dc_error = _dc_error(G, nodal_matrix(stamp_elements(reduced, with_ground).G, n + 1), P, eliminated)

        to_nodes = sp.csr_array((np.ones(n), unknown, np.arange(n + 1, dtype=np.int32)), shape=(n, self._nodes))
        P = P @ to_nodes[:, 1:]
        CP = nodal_matrix(before.C, n + 1) @ P
        del before  # as large as the circuit, and the products below set the peak of memory
        after = stamp_elements(reduced, unknown)
        C_p = P.T.tocsr() @ CP
        C_r = nodal_matrix(after.C, self._nodes)
        self._C_within = _diagonal_blocks(C_r, net)
        self._C_p_between = C_p - self._C_within
        self._C_r_between = C_r - self._C_within
        self._change = _CapacitanceChange(C_r - C_p, G[eliminated][:, eliminated], CP[eliminated])

        self._conductances = after.G
        self._G_r = nodal_matrix(after.G, self._nodes)
        Bt = incidence(terminations.renumbered(unknown), self._nodes)
        self._Bt = Bt.astype(complex)
        self._load = Bt.T.tocsr() @ Bt

    @property
    def ports(self) -> int:
        """The number of ports."""
        return self._Bt.shape[0]

    def at(self, frequency: float, z0: float) -> Callable[[NDArray], NDArray]:
        """Return the function a ↦ (S − S_r) a on a vector of incident waves, at `frequency` hertz and `z0` ohms."""
        s = 2j * np.pi * frequency
        M = _times(s, self._C_within) + (self._capped_G_r(STIFFEST / z0) + _times(1 / z0, self._load))
        solve_M = block_solver(M, self._small_nets)
        A_p = CoupledNets(M, solve_M, _times(s, self._C_p_between))
        A_r = CoupledNets(M, solve_M, _times(s, self._C_r_between))
        change = self._change.at(s)
        B = self._Bt.T

        def apply(a: NDArray) -> NDArray:
            """Return (S − S_r) a for the incident waves a, by the equation of this module from right to left."""
            voltages = A_p.solve(B @ a, 1 / z0)
            return 2 * s / z0 * (self._Bt @ A_r.solve(change(voltages), 1 / z0))

        return apply

    def _capped_G_r(self, most: float) -> sp.csr_array:
        """Return the reduced circuit's nodal conductance matrix, with each resistor limited to `most` siemens."""
        siemens = self._conductances.value
        if siemens.max(initial=0) <= most:
            return self._G_r
        return nodal_matrix(replace(self._conductances, value=np.minimum(siemens, most)), self._nodes)


class _CapacitanceChange:
    """Δ + s Rᵀ G_ii⁻¹ R: the reduced circuit's capacitance matrix, less the original's as seen at the same nodes.

    Δ is the difference at DC, and the other term is the lag of the eliminated nodes. G_ii is their conductance matrix,
    and R gives the charge on them from the voltages of the nodes that stay. A *run* is a set of eliminated nodes that
    resistors join. The product is multiplied out for short runs, and stays in factors for long ones.
    """

    def __init__(self, delta: sp.csr_array, G_ii: sp.csr_array, R: sp.csr_array) -> None:
        _, run = connected_components(G_ii, directed=False)
        entries = np.bincount(run, np.diff(R.indptr))
        order, sizes = order_by_block_size(run, never_small=entries > MULTIPLIED_UP_TO)
        G_ii = G_ii[order][:, order]
        R = R[order]
        short = sizes.sum()
        inverse = block_inverse(G_ii, sizes)
        _require_accuracy(inverse.__matmul__, G_ii)
        self._both = delta + 1j * (R[:short].T.tocsr() @ (inverse @ R))  # two real matrices on one pattern
        self._G_ii = G_ii[short:, short:]
        self._R = R[short:].tocsc()

    def __getstate__(self) -> dict:
        """Return the attributes to pickle: all but the LU factor, which is made again on first use."""
        return {name: value for name, value in vars(self).items() if name != "_solve"}  # a factor cannot be pickled

    def at(self, s: complex) -> Callable[[NDArray], NDArray]:
        """Return the function x ↦ (Δ + s Rᵀ G_ii⁻¹ R) x, for voltages x of the nodes that stay."""
        both = self._both
        W = sp.csr_array((both.data.real + s * both.data.imag, both.indices, both.indptr), shape=both.shape)
        R = self._R
        Rt = R.T

        def apply(x: NDArray) -> NDArray:
            """Return (Δ + s Rᵀ G_ii⁻¹ R) x: one product for Δ and the short runs, and a solve for the long ones."""
            lag = self._solve(np.array([R @ x.real, R @ x.imag]).T)
            return W @ x + s * (Rt @ lag[:, 0] + 1j * (Rt @ lag[:, 1]))

        return apply if R.nnz else W.__matmul__

    @cached_property
    def _solve(self) -> Solve:
        """The function b ↦ G_ii⁻¹b on the long runs, factored on first use. Raises Unsolvable if it is inaccurate."""
        solve = unpivoted_lu(self._G_ii).solve
        _require_accuracy(solve, self._G_ii)
        return solve


def _require_accuracy(solve: Solve, M: sp.csr_array) -> None:
    """Raise Unsolvable unless `solve`, which gives the first rows of M⁻¹b, recovers a known x from b = M x."""
    known = 2 + np.cos(np.arange(M.shape[0]))
    found = solve(M @ known)
    if not np.abs(found - known[: len(found)]).max(initial=0) < TEST_SOLVE_ERROR:
        raise Unsolvable


def _times(factor: complex, M: sp.csr_array) -> sp.csr_array:
    """Return factor · M, which shares the pattern of M."""
    return sp.csr_array((factor * M.data, M.indices, M.indptr), shape=M.shape)


def _unknowns_by_net(circuit: Circuit, terminations: Branches) -> tuple[NDArray, NDArray, NDArray]:
    """Number the nodes in use from 1, net by net and small nets first, with shorted nodes as one.

    A net here is what resistors and the ports' `terminations` join, other than through ground. Return each node's
    number (0 for ground and unused nodes), the net of each number from 1 on, and the ascending sizes of the nets that
    are small enough to invert.
    """
    merged = components(circuit.nodes, circuit.shorts)
    links = joined([circuit.resistors, terminations]).renumbered(merged)
    every = joined([links, circuit.capacitors.renumbered(merged)])
    every = every.take(every.a != every.b)
    used = np.zeros(circuit.nodes, bool)
    used[every.a] = used[every.b] = True
    kept = np.flatnonzero(used[1:]) + 1
    net = components(circuit.nodes, links.take((links.a != 0) & (links.b != 0)))[kept]
    order, sizes = order_by_block_size(net)
    unknown = np.zeros(circuit.nodes, np.int32)
    unknown[kept[order]] = np.arange(1, len(kept) + 1)
    return unknown[merged], net[order], sizes


def _diagonal_blocks(C: sp.csr_array, block: NDArray) -> sp.csr_array:
    """Return the entries of C whose row and column lie in the same block."""
    entries = C.tocoo()
    inside = block[entries.row] == block[entries.col]
    return sp.csr_array((entries.data[inside], (entries.row[inside], entries.col[inside])), shape=C.shape)


def _dc_error(G: sp.csr_array, G_r: sp.csr_array, P: sp.csr_array, eliminated: NDArray) -> float:
    """Return the largest relative error in the conductances that elimination left, which bounds the error in S at DC.

    G and G_r are the nodal conductance matrices before and after, and P gives the DC voltages of all nodes from those
    that stay. Exact elimination has G P = G_r. Each off-diagonal defect is divided by that entry of G_r or, in the row
    of an `eliminated` node, by that node's total conductance. If none exceeds δ, S at DC is off by at most δ/2.
    """
    defect = (G @ P - G_r).tocoo()
    defect = sp.coo_array((defect.data * (defect.row != defect.col), defect.coords), shape=defect.shape)
    defect.eliminate_zeros()
    if not defect.nnz:
        return 0.0
    stays = np.ones(P.shape[0], bool)
    stays[eliminated] = False
    scale = np.where(stays[defect.row], np.abs(G_r[defect.coords]), G.diagonal()[defect.row])
    return float((np.abs(defect.data) / np.maximum(scale, np.abs(defect.data))).max())
