"""The error measure: the largest ‖S − S_reduced‖₂ over the real reference impedances that the network spans."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.mna.scattering import PortMap, Relation, inverse
from rprbt_cli.model.modal import NUMBERS_AT_ONCE

RESOLUTION = 1e-8  # impedances this far below the ports' own are lost in round-off, and set no reference
REACH = 1e3  # a lossless resonance has no bound; references go this far beyond the impedance off resonance
USUAL = 0.1, 1e4  # ohms that users do attach; no bound on the references leaves these out
MASKED = 100  # a response within this factor of `least` no longer shows its impedance


@dataclass(frozen=True)
class Metric:
    """Measures the error in S between two port matrices H (Z, Y or hybrid), at the worst reference impedance z0.

    A stack of H is shaped (frequencies, ports, ports). z0 stays between `lowest` and `highest` ohms, or within `USUAL`.
    `least` holds, for each port, a value of H too small to tell from zero.
    """

    ports: PortMap
    least: NDArray  # for each port, a response that is negligible beside every element of the circuit
    lowest: float = 0.0
    highest: float = np.inf

    def spanning(self, H: NDArray) -> "Metric":
        """Return a copy whose z0 may go at most a factor `REACH` beyond the impedances seen in the stack H."""
        low, high = self.impedances(H)
        return replace(self, lowest=float(low.min()) / REACH, highest=float(high.max()) * REACH)

    def sizes(self, H: NDArray) -> NDArray:
        """Return |H_jj| for each port j, plus `least` so that it is never zero."""
        return abs(H.diagonal(axis1=-2, axis2=-1)) + self.least

    def regularised(self, H: NDArray) -> NDArray:
        """Return H with a negligible amount added to its diagonal, so that it can be inverted."""
        return H + (RESOLUTION * self.sizes(H) + self.least)[..., None] * np.eye(H.shape[-1])

    def impedances(self, H: NDArray) -> tuple[NDArray, NDArray]:
        """Return the lowest and the highest impedance that the ports show, in ohms, as two arrays by frequency.

        They are 1/‖Y‖ and ‖Z‖ in the Frobenius norm, which bound the singular values of Z, clipped to the range allowed
        for z0.
        """
        relation = self.ports.relation(self.regularised(H))
        root = self.ports.root
        inverse_root = np.linalg.inv(root)
        Z = relation.V if relation.is_impedance else relation.V @ inverse(relation.I)
        Y = relation.I @ inverse(relation.V)
        low = 1 / _frobenius(root.T @ Y @ root)
        high = _frobenius(inverse_root @ Z @ inverse_root.T)
        bounds = min(self.lowest, USUAL[0]), max(self.highest, USUAL[1])
        return np.clip(low, *bounds), np.clip(high, *bounds)

    def references(self, H: NDArray, per_decade: int) -> tuple[NDArray, NDArray]:
        """Return the (frequency, z0) pairs at which to compare S, as two arrays: an index into the stack H, and ohms.

        At each frequency, z0 spans the impedances of H there, with `per_decade` values a decade. Beyond those, errors
        only fall.
        """
        low, high = np.log10(self.impedances(H))
        if not np.isfinite(high - low).all():
            raise np.linalg.LinAlgError("the response is beyond the range of floating point")
        high = np.maximum(low, high)
        masked = (self.sizes(H) < MASKED * self.least).any(axis=-1)
        low[masked] = low[masked].clip(max=np.log10(USUAL[0]))
        high[masked] = high[masked].clip(min=np.log10(USUAL[1]))
        count = np.ceil((high - low) * per_decade - 1e-9).astype(int) + 1  # rounding must not add a point
        index = np.repeat(np.arange(len(H)), count)
        step = np.arange(len(index)) - np.repeat(np.cumsum(count) - count, count)
        spacing = (high - low) / np.maximum(count - 1, 1)
        return index, 10 ** (low[index] + step * spacing[index])

    def weight(self, H: NDArray) -> NDArray:
        """Return W ≈ |H|^−½, whose columns are port inputs that each draw unit apparent power."""
        d = self.sizes(H) ** -0.5
        _, sigma, Vh = np.linalg.svd(H * d[..., None] * d[..., None, :])
        return d[..., None] * Vh.conj().swapaxes(-1, -2) / np.sqrt(sigma + RESOLUTION)[..., None, :]

    def errors(self, H: NDArray, model: NDArray, per_decade: int = 2) -> NDArray:
        """Return ‖S − S_model‖₂ at each frequency, at the worst of `per_decade` values of z0 a decade.

        H and `model` are stacks of port matrices at the same frequencies: the true ones and a model's.
        """
        return Target(self, H, per_decade).errors(model)


class Target:
    """The true port matrices H at some frequencies, converted to S once so that many models can be compared with them.

    S is held for each reference impedance z0 that the metric picks, with `per_decade` of them a decade.
    """

    def __init__(self, metric: Metric, H: NDArray, per_decade: int = 2) -> None:
        self._ports = metric.ports
        self._frequencies = len(H)
        self._index, self._z0 = metric.references(H, per_decade)
        self._S = self._scattering(self._ports.relation(H))

    def errors(self, model: NDArray) -> NDArray:
        """Return ‖S − S_model‖₂ at each frequency for the worst z0, given a model's port matrices at those frequencies.

        The 2-norm is costly. It is taken at the z0 with the largest Frobenius norm, and at others only if they could
        give the largest error of all. So the highest entry is right to 0.1%, and the others may be a little low.
        """
        difference = self._scattering(self._ports.relation(model)) - self._S
        difference = np.nan_to_num(difference, nan=2, posinf=2, neginf=2)
        bound = _frobenius(difference)
        by_bound = np.lexsort((bound, self._index))
        last_of_each_frequency = np.flatnonzero(np.diff(self._index, append=self._frequencies))
        errors = spectral(difference[by_bound[last_of_each_frequency]])
        could_win = (bound > 1.001 * errors[self._index]) & (bound > errors.max())  # within 0.1%, it cannot matter
        np.maximum.at(errors, self._index[could_win], spectral(difference[could_win]))
        return errors

    def _scattering(self, relation: Relation) -> NDArray:
        """Return S for each pair of a frequency and a reference impedance."""
        step = max(1, NUMBERS_AT_ONCE // relation.V[0].size)
        batches = [slice(start, start + step) for start in range(0, len(self._z0), step)]
        return np.concatenate([self._ports.scattering(relation[self._index[some]], self._z0[some]) for some in batches])


def spectral(M: NDArray) -> NDArray:
    """Return the 2-norm of each matrix in a stack."""
    return np.linalg.svd(M, compute_uv=False)[..., 0]


def _frobenius(M: NDArray) -> NDArray:
    """Return the Frobenius norm of each matrix in a stack."""
    return np.linalg.norm(M, axis=(-2, -1))
