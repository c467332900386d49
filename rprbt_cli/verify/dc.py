"""The test at 0 Hz, made on S so that it holds where a port has no DC path."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.model.modal import ModalModel
from rprbt_cli.model.reduced import symmetric
from rprbt_cli.verify.metric import REACH, spectral
from rprbt_cli.verify.original import Original

DC_LIMIT = 1e-7  # the error in S that counts as exact at DC; the modal form loses the other digits
WIDEST_DC_LIMIT = 1e-4  # at a z0 so far from a port's own impedance that 13 digits of H(0) give no more
DC_PRECISION = 1e-13  # the relative accuracy of H(0) after a checked solve and the modal form
SLOW_POLE = 1e-6  # of σ: the band cannot place a pole slower than this to round-off
UNSEEN_IN_BAND = 1e-5  # of a port's least response in the band: D may change by this without showing there
FIT_RCOND = 1e-10  # slow poles whose terms differ by less are fitted as one
CLEAR_OF_ZERO = 1e4  # a DC resistance counts once it is this far above what cannot be told from zero


class DcTest:
    """Compares models with the original at 0 Hz, over a range of reference impedances."""

    def __init__(self, original: Original) -> None:
        self._original = original
        self._H0 = original.H0
        self._sizes = original.sizes()
        self._z0 = self._references()
        self._S = self._scattering(self._H0)
        self._limits = self._limit_at_each_reference()

    def error(self, model: ModalModel) -> float:
        """Return the largest ‖S − S_model‖₂ at DC, over the reference impedances."""
        return float(self._errors(model).max())

    def passes(self, model: ModalModel) -> bool:
        """Say whether the error at DC is within the limit at every reference impedance."""
        return bool((self._errors(model) <= self._limits).all())

    def polished(self, model: ModalModel) -> ModalModel:
        """Return the model with the round-off in its DC value corrected; the same model if there is next to none.

        A difference too small to show in the band is added to the constant term D. For a larger one, the slowest poles
        are moved first. What neither can correct remains.
        """
        if self.error(model) < DC_LIMIT / 100:
            return model
        unseen = UNSEEN_IN_BAND * np.sqrt(self._sizes * self._sizes[:, None])
        if (abs(self._dc_difference(model)) > unseen).any():
            model = self._with_slow_poles_fitted(model)
        missing = self._dc_difference(model)
        return model.with_feedthrough(missing * (abs(missing) <= unseen))

    def _with_slow_poles_fitted(self, model: ModalModel) -> ModalModel:
        """Return the model with its real poles far below the band moved, so that its DC value fits the original's.

        A pole p with the port couplings c adds −c cᵀ/p at DC. A factor for each p is found by least squares.
        """
        slow = (abs(model.poles) < SLOW_POLE * self._original.sigma) & (model.poles.imag == 0)
        if not slow.any():
            return model
        scale = np.sqrt(self._sizes + abs(self._H0.diagonal()))
        c = model.c[slow] / scale
        terms = np.einsum("ki,kj,k->ijk", c, c, -1 / model.poles[slow]).real.reshape(-1, len(c))
        missing = self._dc_difference(model) / scale / scale[:, None]
        factors = 1 + np.linalg.lstsq(terms, missing.ravel(), FIT_RCOND)[0]
        poles = model.poles.copy()
        poles[slow] /= np.where(factors > 0, factors, 1)
        return replace(model, poles=poles)

    def _dc_difference(self, model: ModalModel) -> NDArray:
        """Return the original's DC port matrix less the model's, signed to be added to the constant term D."""
        return symmetric(model.laurent.signature[:, None] * (self._H0 - model.dc_value()))

    def _references(self) -> NDArray:
        """Return the reference impedances z0 of the test, in ohms, about two to a decade.

        They reach a decade beyond the ports' impedances in the band on both sides, and further if that is needed to
        take in each port's DC resistance.
        """
        metric = self._original.metric
        own = abs(self._H0.diagonal())
        resolved = own > np.maximum(UNSEEN_IN_BAND * self._sizes, CLEAR_OF_ZERO * metric.least)
        ohms = (own**self._original.laurent.signature)[resolved]
        low = ohms.min(initial=metric.lowest * REACH / 10)
        high = ohms.max(initial=metric.highest / REACH * 10)
        return np.geomspace(low, high, int(2 * np.log10(high / low)) + 2)

    def _limit_at_each_reference(self) -> NDArray:
        """Return the error in S allowed at each z0: `DC_LIMIT`, or more where round-off at DC alone moves S by more."""
        _, H = self._original.known()
        largest = abs(self._H0.diagonal()) + self._original.metric.sizes(H).max(axis=0)
        rounded = self._scattering(self._H0 + np.diag(DC_PRECISION * largest))
        return np.clip(spectral(rounded - self._S), DC_LIMIT, WIDEST_DC_LIMIT)

    def _scattering(self, H0: NDArray) -> NDArray:
        """Return S at DC for each reference impedance, given H0, the constant term of the port matrix about s = 0.

        The term in 1/s, as of a port without a DC path, is taken from the original.
        """
        ports = self._original.metric.ports
        relation = ports.dc_relation(H0, self._original.laurent.W0)
        return ports.scattering(relation[np.zeros(len(self._z0), int)], self._z0)

    def _errors(self, model: ModalModel) -> NDArray:
        """Return ‖S − S_model‖₂ at DC for each reference impedance."""
        return spectral(np.nan_to_num(self._scattering(model.dc_value()) - self._S, nan=2))
