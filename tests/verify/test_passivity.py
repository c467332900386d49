"""The algebraic passivity test, on models whose violations are known in closed form."""

import numpy as np
import pytest

from rprbt_cli.mna.dynamics import LaurentTerms
from rprbt_cli.mna.scattering import PortMap
from rprbt_cli.mna.terminals import IndependentPorts
from rprbt_cli.model.modal import ModalModel
from rprbt_cli.verify.metric import Metric
from rprbt_cli.verify.passivity import check_passivity, wide_grid, with_dc_resistance, with_series_resistance

BAND = (6e4, 6e10)


def impedance(D, *modes, signature=None):
    """Return D + Σ c cᵀ/(s − p), with the conjugate of each complex pole."""
    D = np.atleast_2d(D) * 1.0
    m = len(D)
    laurent = LaurentTerms(np.array(signature or [1.0] * m), np.zeros((m, 0)), D, np.zeros((m, 0)))
    poles = np.array([p for p, _ in modes], complex)
    c = np.array([c for _, c in modes], complex).reshape(-1, m)
    return ModalModel(poles, c, c, poles == 0, ModalModel.constant(D, laurent).rest, D, laurent)


def verdict(model):
    J = model.laurent.signature
    ports = np.array([(j + 1, 0) for j in range(len(J))])
    metric = Metric(PortMap(IndependentPorts.on(ports, ports, J, ())), np.full(len(J), 1e-12), 1e-3, 1e3)
    return check_passivity(model, metric, np.ones(len(J)), BAND)


def notch(omega, depth, Q):
    """A resonance that takes `depth` ohms of resistance away at ω."""
    return complex(-omega / Q, omega), 1j * np.sqrt(depth * omega / Q)


@pytest.mark.parametrize(("omega", "Q"), [(3.3e9, 1e6), (7.7e15, 5), (1.3e17, 1e5), (0.02, 1e3)])
def test_a_narrow_or_far_violation_is_rejected_and_its_passive_twin_is_not(omega, Q):
    background = (-1e9, 10.0)

    assert not verdict(impedance(1, background, notch(omega, 1.03, Q))).holds
    assert verdict(impedance(1, background, notch(omega, 0.97, Q))).holds


def test_a_violation_between_all_grid_points_is_found_by_the_hamiltonian():
    shape = impedance(0, (-1e9, 1j * np.sqrt(1e9)), (-0.9e9, np.sqrt(0.9e9)))
    lowest = shape.response(1j * np.geomspace(1e8, 1e10, 100_001)).real.min()
    model = shape.with_feedthrough(-lowest * (1 - 1e-4))

    assert model.response(1j * wide_grid(model.poles, BAND)).real.min() > 0
    assert not verdict(model).holds
    assert verdict(shape.with_feedthrough(-lowest * (1 + 1e-4))).holds


def test_an_unstable_pole_is_rejected_although_the_resistance_is_positive_everywhere():
    model = impedance(1, (1e9, 1e3))

    assert model.response(1j * np.geomspace(1, 1e15, 300)).real.min() > 0
    assert not verdict(model).stable and not verdict(model).holds


def test_too_much_coupling_is_rejected_although_each_port_alone_is_passive():
    assert not verdict(impedance([[1, 1.01], [1.01, 1]])).holds
    assert verdict(impedance([[1, 5], [5, -1]], signature=[1.0, -1.0])).holds  # as a hybrid matrix, that is skew


@pytest.mark.parametrize("mend", [with_series_resistance, with_dc_resistance])
def test_a_slight_violation_is_mended_with_about_as_much_resistance(mend):
    model = impedance(-1e-4, (-1e9, np.sqrt(1e9)))

    mended = mend(model, verdict(model), np.ones(1))

    s = 1j * np.geomspace(*BAND, 50)
    assert not verdict(model).holds and verdict(mended).holds
    assert abs(mended.response(s) - model.response(s)).max() < 1.2e-4
    assert (abs(mended.dc_value() - model.dc_value()).max() < 1e-15) == (mend is with_dc_resistance)
