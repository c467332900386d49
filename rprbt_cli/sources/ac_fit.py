"""The model of what the sources deliver in an AC analysis."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.model.transfer import Transfer, difference, frequency_grid, gain_at, gains_at
from rprbt_cli.sources.equations import SourcedCircuit
from rprbt_cli.sources.fitting import ERROR_POINTS_PER_DECADE, SMALLEST_SCALE, Drive, new_surrogate, smallest_model
from rprbt_cli.sources.inputs import InputGroup
from rprbt_cli.sources.spec import SourceSpec
from rprbt_cli.support.settings import Progress
from rprbt_cli.verify.budget import SURROGATE_ERROR_SHARE


class AcFit:
    """Fits a small model of the output voltages that a circuit's sources cause in an AC analysis.

    Input k has the complex amplitude phasors[k], and H is the transfer matrix from inputs to outputs. An error is
    relative to the largest output at its frequency. Models are cut from the surrogate, a very accurate model of H.
    """

    def __init__(
        self, sourced: SourcedCircuit, inputs: InputGroup, phasors: NDArray, spec: SourceSpec, progress: Progress
    ) -> None:
        self._values = inputs.values
        self._phasors = phasors
        self._tol = spec.tol
        self._top = spec.omega
        self._surrogate = new_surrogate(sourced, inputs, spec.omega, progress)

    def drive(self) -> Drive:
        """Fit and return the smallest model found that is within the tolerance from DC to the top of the band.

        The `Drive` also holds the source values of its inputs, and its error. Raises Breakdown if no model is accurate
        enough.
        """
        surrogate = self._surrogate
        if not surrogate.start():
            return Drive(self._values, surrogate.model)
        surrogate.refine(self._weight, SURROGATE_ERROR_SHARE * self._tol, self._top)
        outputs, inputs = surrogate.model.D.shape
        scale = np.full(outputs, self._smallest_scale)
        corners = np.full(inputs, self._top)
        model, error = smallest_model(surrogate.model, scale, corners, self._tol - surrogate.error, self._error_of)
        return Drive(self._values, model, error + surrogate.error)

    @cached_property
    def _smallest_scale(self) -> float:
        """The least voltage that an error is divided by: a thousandth of the largest output in the band.

        It is taken from the solves made before its first use, and is 1 if their outputs are all zero.
        """
        in_band = (H for omega, H in self._surrogate.exact_gains.items() if omega <= self._top)
        largest = max(float(abs(H @ self._phasors).max()) for H in in_band)
        return SMALLEST_SCALE * largest or 1.0

    def _scale_of(self, H: NDArray) -> float:
        """Return what an error is divided by where the transfer matrix is H: the largest |output|, or a floor."""
        return max(abs(H @ self._phasors).max(), self._smallest_scale)

    def _weight(self, omega: float) -> tuple[NDArray, NDArray]:
        """Return factors for the rows and for the columns of an error in H(jω), which make it a relative output error.

        Each row's is 1 over the largest output at ω, or 0 above the band. Each column's is the magnitude of its input.
        """
        H = gain_at(self._surrogate.model, omega)
        of_outputs = 1 / self._scale_of(H) if omega <= self._top else 0.0
        return np.full(len(H), of_outputs), abs(self._phasors)

    def _error_of(self, model: Transfer) -> float:
        """Return the largest relative difference in the band between a model's outputs and the surrogate's."""
        reference = self._surrogate.model
        error = difference(reference, model)
        grid = frequency_grid(error.poles, self._surrogate.slowest, self._top, ERROR_POINTS_PER_DECADE)
        errors = []
        for H_error, H in zip(gains_at(error, grid), gains_at(reference, grid), strict=True):
            errors.append(float(abs(H_error @ self._phasors).max() / self._scale_of(H)))
        return max(errors)
