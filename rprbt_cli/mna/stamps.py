"""The one place where R, L, C and K cards become the matrices of the pencil.

Ports (`system.py`), sources and terminations differ in which nodes they merge or ground beforehand, and in the columns
that they put beside the pencil afterwards.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from rprbt_cli.circuit.coupled import dense_group
from rprbt_cli.circuit.definite import is_definite, is_semidefinite
from rprbt_cli.circuit.elements import Branches, Circuit, joined
from rprbt_cli.circuit.graph import components, incidence, reference_labels, relabelled
from rprbt_cli.errors import InputError, NotPassive
from rprbt_cli.linalg.operators import Matrix, WithBlock, diagonal_matrix, submatrix
from rprbt_cli.linalg.pencil import Pencil, nodal_matrix

NO_BRANCHES = Branches()


@dataclass(frozen=True)
class Stamps:
    """The elements on the unknowns 1 … `voltages`, in siemens, farads, ohms and henries.

    `currents` has the nodes of each current unknown, and as its value the resistance in series with it.
    """

    voltages: int
    G: Branches
    C: Branches
    currents: Branches
    L: Matrix
    mutual_R: sp.csr_array | None

    def pencil(self) -> Pencil:
        A_L = sp.csr_array(incidence(self.currents, self.voltages + 1).T)
        return Pencil(self.voltages, self.G, self.C, A_L, self.L, self.currents.value, self.mutual_R)

    def with_currents(self, kept: NDArray) -> "Stamps":
        """Return the stamps with only the currents `kept`, which ascend."""
        mutual_R = None if self.mutual_R is None else submatrix(self.mutual_R, kept)
        return Stamps(self.voltages, self.G, self.C, self.currents.take(kept), submatrix(self.L, kept), mutual_R)


def stamp_elements(circuit: Circuit, label: NDArray, ideal: Branches = NO_BRANCHES) -> Stamps:
    """Stamp the circuit with node n as unknown label[n], where 0 is ground and shorted nodes have one label.

    `ideal` are branches between unknowns that have a current but no impedance. They follow the inductors.
    """
    resistors = relabelled(circuit.resistors, label)
    G = Branches(resistors.a, resistors.b, 1 / resistors.value)
    C = relabelled(circuit.capacitors, label)
    if not C.value.all():
        C = C.take(C.value != 0)
    inductors = relabelled(circuit.inductors, label, keep_loops=True)  # a shorted turn still loads what it couples to
    branches = joined([inductors, Branches(ideal.a, ideal.b, np.zeros(len(ideal)))])
    L = _inductance_matrix(branches.value, circuit.couplings)
    in_series, mutual_R = _resistance_matrix(len(branches), circuit.series_resistances)
    return Stamps(int(label.max()), G, C, Branches(branches.a, branches.b, in_series), L, mutual_R)


def _inductance_matrix(henries: NDArray, K: Branches) -> Matrix:
    """Return L, with mutual inductances k √(L_a L_b). A large group that is fully coupled is held as a dense block."""
    dense = dense_group(len(henries), K)
    if dense is None:
        return _sparse_inductance_matrix(henries, K)
    rows = dense.members
    block = dense.coefficients * np.sqrt(np.outer(henries[rows], henries[rows]))
    outside = henries.copy()
    outside[rows] = 0
    return WithBlock(_sparse_inductance_matrix(outside, dense.others), rows, rows, block)


def _sparse_inductance_matrix(henries: NDArray, K: Branches) -> sp.csr_array:
    own = diagonal_matrix(henries)
    if not len(K):
        return own
    mutual = sp.csr_array((K.value * np.sqrt(henries[K.a] * henries[K.b]), (K.a, K.b)), shape=own.shape)
    return sp.csr_array(own + mutual + mutual.T)


def _resistance_matrix(currents: int, entries: Branches) -> tuple[NDArray, sp.csr_array | None]:
    """Return the diagonal of R, and the rest of it if there is any."""
    in_series = np.zeros(currents)
    own = entries.take(entries.a == entries.b)
    np.add.at(in_series, own.a, own.value)
    pairs = entries.take(entries.a != entries.b)
    if not len(pairs):
        return in_series, None
    half = sp.csr_array((pairs.value, (pairs.a, pairs.b)), shape=(currents, currents))
    return in_series, sp.csr_array(half + half.T)


def require_definite_loss(stamps: Stamps) -> None:
    """Refuse full matrices G and R that are not passive, or that are singular in a way that the graph does not show.

    The structure of the equations is read from the graph. So G may only be singular by the common voltage of nodes that
    no resistor ties to ground, and R only by rows of zeros. Positive resistors always are so, and take no test.
    """
    G = stamps.G
    if (G.value < 0).any():
        nodes = stamps.voltages + 1
        label = reference_labels(np.arange(nodes), components(nodes, G))
        G = relabelled(G, label)
        nodes = int(label.max()) + 1
        sizes = abs(incidence(G, nodes)).T @ abs(G.value)
        _require_definite(nodal_matrix(G, nodes), sizes, "negative resistors make the conductance matrix")
    if stamps.mutual_R is not None or (stamps.currents.value < 0).any():
        R = stamps.pencil().resistance_matrix()
        largest = abs(R).max(axis=1).toarray().ravel()
        lossy = np.flatnonzero(largest)
        own = abs(R.diagonal())
        sizes = np.where(own > 0, own, largest)[lossy]
        _require_definite(submatrix(R, lossy), sizes, "mutual resistances make the resistance matrix")


def _require_definite(M: sp.csr_array, sizes: NDArray, cause: str) -> None:
    """Raise unless M is positive definite, beyond the round-off of rows of these sizes."""
    scale = diagonal_matrix(sizes**-0.5)
    scaled = sp.csr_array(scale @ M @ scale)
    if is_definite(scaled):
        return
    if not is_semidefinite(scaled):
        raise NotPassive(f"the network is not passive: {cause} indefinite; correct them")
    raise InputError(f"{cause} singular, which is passive but cannot be reduced; add a little loss to its diagonal")
