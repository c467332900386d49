"""What a circuit or a data file shows at its ports, in a form that exists where Z and Y do not."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class PortValues(NamedTuple):
    """Port voltages V and currents I into the circuit, one experiment a column, and their relative error."""

    V: NDArray
    I: NDArray  # noqa: E741
    noise: float = 0.0

    def scattering(self, references: NDArray) -> NDArray:
        """Return S = (V − z0·I)(V + z0·I)⁻¹ for each reference impedance z0."""
        zI = references[:, None, None] * self.I.T
        try:
            return np.linalg.solve(self.V.T + zI, self.V.T - zI).mT
        except np.linalg.LinAlgError:  # an active circuit with a pole exactly here
            return np.linalg.solve(self.V.T + zI * (1 + 1e-12), self.V.T - zI).mT
