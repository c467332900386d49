"""An impedance model as matrices of the form y or h, with nothing inverted and so nothing rounded."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from rprbt_cli.model.modal import ModalModel


def partly_inverted(model: ModalModel, T: NDArray, J: NDArray) -> dict[str, NDArray]:
    """Return C (sE − A)⁻¹B + D on ports whose currents j put T j into the model's. Where J < 0, the input is a voltage.

    First Z = bᵀ(sE − A)⁻¹b + D takes in the poles at 0 and ∞. The currents i of the voltage ports then become unknowns:

        (sE − A) x − b_v i = b_c u_c,    b_vᵀx + D_vv i + D_vc u_c = u_v.

    A stays symmetric and E diagonal, but E has zeros.
    """
    E, A, b, D = _with_improper_states(model)
    b = b @ T
    D = T.T @ D @ T
    by_voltage = J < 0
    E = np.concatenate([E, np.zeros(by_voltage.sum())])
    A = np.block([[A, b[:, by_voltage]], [b[:, by_voltage].T, D[np.ix_(by_voltage, by_voltage)]]])
    of_voltages = np.vstack([0 * b, -np.eye(len(J))[by_voltage]])
    of_currents = np.vstack([b, D[by_voltage]])
    B = np.where(by_voltage, of_voltages, of_currents)
    zero = np.zeros_like(D)
    D = np.where(by_voltage | by_voltage[:, None], zero, D)
    return {"E": np.diag(E), "A": A, "B": B, "C": J[:, None] * B.T, "D": D, "M1": zero, "M_minus1": zero}


def _with_improper_states(model: ModalModel) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """Return diag E, A, b and D of Z = bᵀ(sE − A)⁻¹b + D. A pole at 0 takes one state, and a pole at ∞ two."""
    system, D = model.state_space()
    W0 = model.laurent.W0
    W1 = model.laurent.W1
    at_zero = W0.shape[1]
    at_infinity = W1.shape[1]
    E = np.concatenate([system.S, np.ones(at_zero), -np.ones(at_infinity), np.zeros(at_infinity)])
    A = block_diag(system.A, np.zeros((at_zero, at_zero)), -np.kron([[0, 1], [1, 0]], np.eye(at_infinity)))
    b = np.vstack([system.b, W0.T, 0 * W1.T, W1.T])
    return E, A, b, D
