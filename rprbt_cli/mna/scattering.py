"""From a response H on the independent ports to S, Z, Y or H on the user's ports."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from rprbt_cli.errors import InputError
from rprbt_cli.mna.terminals import GRAPH_ZERO, IndependentPorts, form_signature

SINGULAR_CONDITION = 1e14  # a condition number that leaves two digits
SINGULAR_FROM_S = 1e12  # less, since S has lost digits already


@dataclass(frozen=True)
class Relation:
    """Port voltages V x and currents I x for every x, at each frequency. It exists where Z and Y do not."""

    V: NDArray
    I: NDArray  # noqa: E741
    is_impedance: bool = False  # I is the identity

    def __getitem__(self, which: NDArray | slice) -> "Relation":
        return Relation(self.V[which], self.I[which], self.is_impedance)


class PortMap:
    """Loads the independent ports as the user's ports would: z0 on each user port is the resistance matrix z0·Γ."""

    def __init__(self, terminals: IndependentPorts) -> None:
        self.terminals = terminals
        self.signature = terminals.signature
        U = terminals.allowed()
        F = terminals.F @ U @ U.T
        left, sigma, _ = np.linalg.svd(F, full_matrices=False)
        self.visible = None if np.count_nonzero(sigma > GRAPH_ZERO) == len(F) else left[:, sigma > GRAPH_ZERO]
        if self.visible is not None:  # differential ports that span two parts drive only some combinations
            if (self.signature < 0).any():
                raise InputError("ports that span unconnected parts have only an impedance form; use --form z")
            F = self.visible.T @ F
            self.signature = np.ones(self.visible.shape[1])
        self.Gamma = np.linalg.inv(F @ F.T)
        self.root = np.linalg.cholesky(self.Gamma)
        self._out = self.Gamma @ F
        self._shorted = U @ U.T - F.T @ self._out
        self._F = F

    def relation(self, H: NDArray) -> Relation:
        """Return the relation of responses H, shaped (frequencies, k, k)."""
        if self.visible is not None:
            H = self.visible.T @ H @ self.visible
        one = np.broadcast_to(np.eye(H.shape[-1]), H.shape)
        if (self.signature > 0).all():
            return Relation(H, one, is_impedance=True)
        return self._ordered(one, H)

    def dc_relation(self, H0: NDArray, W0: NDArray) -> Relation:
        """Return the limit of H₀ + W₀W₀ᵀ/s: inputs with W₀ᵀu = 0, and outputs free along W₀."""
        if self.visible is not None:
            H0 = self.visible.T @ H0 @ self.visible
            W0 = self.visible.T @ W0
        size = np.linalg.norm(W0, axis=0)
        W0 = W0[:, size > 0] / size[size > 0]
        basis = np.eye(len(H0))
        rank = 0
        if W0.size:
            basis, R, _ = qr(W0, pivoting=True)
            rank = int(np.count_nonzero(abs(R.diagonal()) > 10 / SINGULAR_CONDITION))
        free = basis[:, :rank]
        kept = basis[:, rank:]
        return self._ordered(np.hstack([kept, 0 * free])[None], np.hstack([H0 @ kept, free])[None])

    def _ordered(self, inputs: NDArray, outputs: NDArray) -> Relation:
        """Sort the ports' inputs and outputs into voltages and currents."""
        by_current = self.signature[:, None] > 0
        return Relation(np.where(by_current, outputs, inputs), np.where(by_current, inputs, outputs))

    def loaded(self, relation: Relation, z0: NDArray) -> NDArray:
        """Return I (V + z0 Γ I)⁻¹, the currents that unit sources drive through z0, for one z0 a frequency."""
        z0 = z0[:, None, None]
        if relation.is_impedance:
            return inverse(relation.V + z0 * self.Gamma)
        return relation.I @ inverse(relation.V + z0 * (self.Gamma @ relation.I))

    def scattering(self, relation: Relation, z0: NDArray) -> NDArray:
        """Return S on the user's ports that are neither open nor shorted, in an orthonormal basis of them."""
        return np.eye(len(self.root)) - 2 * z0[:, None, None] * (self.root.T @ self.loaded(relation, z0) @ self.root)

    def parameters(self, relation: Relation, kind: str, z0: float) -> NDArray:
        """Return S, Z, Y or H on the user's ports."""
        m = len(self._shorted)
        z = np.full(len(relation.V), float(z0))
        S = np.eye(m) - 2 * self._shorted - 2 * z0 * self._out.T @ self.loaded(relation, z) @ self._out
        if kind == "s":
            return S.astype(complex)
        return np.array([self._immittance(relation[j : j + 1], S[j], kind, z0) for j in range(len(S))], complex)

    def _immittance(self, relation: Relation, S: NDArray, kind: str, z0: float) -> NDArray:
        """Convert from Z or Y where those exist, since S rounds away what is far from z0."""
        one = np.eye(len(S))
        V = relation.V[0]
        I = relation.I[0]  # noqa: E741
        routes = {}  # by the parameters that they come from, pairs of port voltages and currents
        if not len(self.terminals.cut) and _regular(I):
            routes["z"] = self._F.T @ V @ inverse(I) @ self._F, one
        if abs(self._shorted).max() < GRAPH_ZERO and _regular(V):
            routes["y"] = one, self._out.T @ I @ inverse(V) @ self._out
        by_current = form_signature(kind, len(S))[:, None] > 0
        if kind == "h":
            routes = dict(sorted(routes.items())) or {"s": (z0 * (one + S), one - S)}
        for name, (v, i) in routes.items():
            inputs = np.where(by_current, i, v)
            if kind == name or (kind == "h" and _invertible(inputs, from_s=name == "s")):
                return np.where(by_current, v, i) @ inverse(inputs)
        cause = {
            "z": "a port is open, floats above ground or has no DC path",
            "y": "a port is shorted (by inductors, at 0 Hz), or tied to another by a short or by k = 1",
            "h": "a port driven by current is open, or one driven by voltage is shorted",
        }[kind]
        raise InputError(f"{kind.upper()} parameters do not exist here: {cause}; use --parameter s")


def inverse(M: NDArray) -> NDArray:
    """Invert matrices whose rows and columns differ widely in scale."""
    rows, columns = _equilibration(M)
    return np.linalg.inv(M * rows * columns) * columns.swapaxes(-1, -2) * rows.swapaxes(-1, -2)


def _equilibration(M: NDArray) -> tuple[NDArray, NDArray]:
    """Return factors for the rows and the columns that bring the largest entries of M closer to 1."""
    size = abs(M)
    tiny = np.finfo(float).tiny
    rows = np.maximum(size.max(axis=-1, keepdims=True, initial=0), tiny) ** -0.5
    columns = np.maximum(size.max(axis=-2, keepdims=True, initial=0), tiny) ** -0.5
    return rows, columns


def _invertible(inputs: NDArray, from_s: bool) -> bool:
    """Say whether port inputs can be solved for. Those made from S have lost digits, which no scaling brings back."""
    return _regular(inputs) and (not from_s or bool(np.linalg.cond(inputs) < SINGULAR_FROM_S))


def _regular(M: NDArray) -> bool:
    """Say whether M is nonsingular once its rows and columns are scaled."""
    for _ in range(8):  # each pass halves the decades between the scales of the rows
        rows, columns = _equilibration(M)
        M = M * rows * columns
    return not M.size or bool(np.linalg.cond(M) < SINGULAR_CONDITION)
