"""A modal model as the operators that a Riccati solver needs."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

from rprbt_cli.linalg.lu import Solve
from rprbt_cli.model.modal import ModalModel


class ModalStates:
    """The proper part bᵀ(sS − A)⁻¹b + M₀ of a model. A is block diagonal, so a solve costs only its order."""

    scale = 1.0

    def __init__(self, model: ModalModel) -> None:
        system, M0 = model.state_space()
        self.sign = system.S[:, None]
        self.b = system.b
        self.laurent = replace(model.laurent, M0=M0)
        self._S = sp.diags_array(system.S, format="csc")
        self._A = sp.csc_array(system.A)

    def mass(self, x: NDArray) -> NDArray:
        return self.sign * x

    solve_E = mass

    def multiply(self, x: NDArray) -> NDArray:
        return self._A @ x

    def factor(self, s: complex) -> Solve:
        """Return f ↦ (sS − A)⁻¹f."""
        shifted = (s if s.imag else s.real) * self._S - self._A
        try:
            return splu(shifted, permc_spec="NATURAL").solve
        except RuntimeError as error:
            raise np.linalg.LinAlgError("a shift fell on a pole of the model") from error
