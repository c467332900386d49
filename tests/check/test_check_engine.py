"""The numerical side of `check`, against high-precision nodal analysis and closed forms."""

import numpy as np
import oracle
import pytest
from awkward import awkward_circuit
from numpy.testing import assert_allclose
from spice_reading import read_linear

from rprbt_cli.check import circuits, spectrum
from rprbt_cli.check.compare import check_files
from rprbt_cli.check.response import ABOUT_ZERO, reference_impedances, scattering
from rprbt_cli.check.system import Linear
from rprbt_cli.support.settings import Settings
from rprbt_cli.verify.peaks import NARROWEST

RC = "R1 a b 30\nR2 b 0 70\nC1 b 0 1p\n"


def as_linear(network):
    return Linear.of(network.circuit, network.ports)


@pytest.fixture
def write(tmp_path):
    def subcircuit(cards, pins="a", name="x.sp"):
        (tmp_path / name).write_text(f"* test\n.subckt dut {pins}\n{cards}\n.ends\n")
        return str(tmp_path / name)

    return subcircuit


@pytest.fixture
def findings(write):
    def check(original, reduced, pins="a", **settings):
        verdict = check_files(write(original, pins, "o.sp"), write(reduced, pins, "r.sp"), Settings(**settings))
        return {finding.name: finding for finding in verdict.findings}

    return check


def tank(a, b, hertz, q, ohms):
    """A parallel RLC whose impedance peaks at `ohms`."""
    omega = 2 * np.pi * hertz
    return f"Rt {a} {b} {ohms}\nLt {a} {b} {ohms / (omega * q)}\nCt {a} {b} {q / (omega * ohms)}\n"


@pytest.mark.parametrize("seed", range(40))
def test_the_response_of_awkward_circuits_matches_the_oracle(seed):
    cards, ports = awkward_circuit(seed)
    network = oracle.network(cards, ports)
    system = Linear(network.circuit, network.ports).system
    references = reference_impedances(system, 1e4, 1e10, 1)
    for frequency in (ABOUT_ZERO * 1e4, 1.1e4, 3.3e7, 0.9e10):
        S, _ = scattering(system, 2j * np.pi * frequency if frequency > 1 else frequency, references)
        for k in {0, len(references) // 2, len(references) - 1}:
            expected = oracle.scattering(oracle.spice_cards(cards), oracle.port_names(ports), frequency, references[k])
            assert_allclose(S[k], expected, atol=1e-7)


def test_controlled_sources_have_the_signs_of_spice(write):
    cards = RC + "V1 c d 0\nR3 d 0 40\nE1 e 0 a b 2\nR4 e c 90\nG1 a 0 c b 3m\nF1 b c V1 0.4\nH1 h b V1 25\nL1 h c 9n"
    system = as_linear(read_linear(write(cards, "a c"))).system
    rows = [
        line.replace("3m", "3e-3").replace("9n", "9e-9").replace("1p", "1e-12").split()
        for line in cards.lower().split("\n")
    ]

    expected = oracle.scattering(rows, [("a", "0"), ("c", "0")], 1e9, 50)
    assert_allclose(scattering(system, 2e9j * np.pi, np.array([50.0]))[0][0], expected, atol=1e-13)


def test_poles_and_crossings_of_a_series_resonator_match_the_formulas(write):
    system = as_linear(read_linear(write("R1 a b 10\nL1 b c 1u\nC1 c 0 1p"))).system
    model = spectrum.realise(system, 3e8, 50.0)
    crossings = model.crossings(0.8)

    assert_allclose(model.poles(), [-3e7 + 1j * np.sqrt(1e18 - 9e14)], rtol=1e-10)
    impedance = 10 + crossings * 1e-6 + 1 / (crossings * 1e-12)
    assert_allclose(np.abs((impedance - 50) / (impedance + 50)), [0.8, 0.8], rtol=1e-9)


@pytest.mark.parametrize("q", [1e2, 1e4, 1e6])
@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("exact_poles", [True, False])
def test_a_narrow_resonance_between_samples_is_found(findings, monkeypatch, q, side, exact_poles):
    monkeypatch.setattr(spectrum, "MAX_STATES", 600 if exact_poles else 0)
    hertz = 1.2345e8
    pair = [RC, RC.replace("R1 a b", "R1 t b") + tank("a", "t", hertz, q, 1.0)]
    error = findings(pair[side], pair[1 - side])["error"]

    z = 30 + 1 / (1 / 70 + 2j * np.pi * hertz * 1e-12)
    peak = 1 / (1 + 2 * q * NARROWEST)
    assert not error.passed
    assert error.worst.frequency == pytest.approx(hertz, rel=0.1 / q)
    assert error.worst.value == pytest.approx(abs(200 * peak / ((z + 100) * (z + 100 + peak))), rel=2e-3)


def test_the_error_of_a_line_is_no_less_than_a_dense_sweep_finds():
    def line(scale):
        cards = [("R", 1, 0, 1e4)]
        for a in range(1, 60, 2):
            cards += [
                ("R", a, a + 1, 0.01),
                ("L", a + 1, a + 2, 4e-10 * (scale if a == 21 else 1)),
                ("C", a + 2, 0, 2e-13),
            ]
        network = oracle.network(cards, [1, 61])
        return Linear(network.circuit, network.ports)

    pair = line(1), line(1.0001)
    verdict = circuits.check_circuits(*pair, ("a", "b"), Settings())
    worst = verdict.findings[0].worst
    references = np.array(verdict.references)

    def error(frequency):
        S, Sr = (scattering(side.system, 2 * np.pi * frequency * complex(NARROWEST, 1), references)[0] for side in pair)
        return np.linalg.norm(S - Sr, 2, axis=(1, 2)).max()

    assert worst.value == pytest.approx(error(worst.frequency), rel=1e-6)
    assert worst.value >= 0.99 * max(map(error, np.linspace(1e7, 1e10, 500)))


@pytest.mark.parametrize("hertz, q", [(3.7e8, 1e5), (4.1e14, 1e3), (0.37, 1e4)])
def test_gain_in_a_narrow_band_or_far_out_of_band_is_found(findings, hertz, q):
    """A tank of −2 Ω in series with 1 Ω is stable behind any larger load, and active only near its peak."""
    active = "R1 a t 1\n" + tank("t", "0", hertz, q, -2.0)
    passivity = findings("R1 a 0 1", active)["passivity"]

    assert (passivity.passed, passivity.basis) == (False, "proof")
    assert passivity.worst.value > 0.1
    assert passivity.worst.frequency == pytest.approx(hertz, rel=1 / q)


def test_negative_values_that_add_up_to_a_passive_circuit_pass(findings):
    passivity = findings("R1 a 0 1", "R1 a t 1\n" + tank("t", "0", 3.7e8, 1e5, -0.99))["passivity"]

    assert (passivity.passed, passivity.basis) == (True, "proof")


def test_an_unstable_pole_fails_even_if_no_frequency_shows_gain(findings):
    passivity = findings("R1 a 0 100", "R1 a 0 100\nC1 a 0 -1f")["passivity"]

    assert not passivity.passed and passivity.worst.value < 1e-6
    assert passivity.unstable_pole == pytest.approx(2 / 100 / 1e-15)


def test_a_lossless_model_with_poles_at_zero_and_infinity_is_proved_passive(findings):
    original = "L1 a b 2n\nC1 b c 3p\nL2 c 0 5n\nC2 c 0 1p"
    model = """V1 a e 0\nE1 e 0 sum 0 1\nR1 sum 0 1
        F1 0 x V1 1\nC1 x 0 3p\nG1 0 sum x 0 1
        F2 0 y V1 1\nL1 y 0 2n\nG2 0 sum y 0 1
        F3 0 u V1 1\nC2 u 0 1p\nC3 w 0 5n\nG3 u 0 w 0 1\nG4 0 w u 0 1\nG5 0 sum u 0 1"""
    found = findings(original, model)

    assert all(finding.passed for finding in found.values())
    assert found["passivity"].basis == "proof" and found["error"].worst.value < 1e-8


def test_a_negative_resistor_that_cancels_the_reference_fails(findings):
    assert findings("R1 a 0 100", "R1 a 0 -100")["passivity"].passed is False


def test_a_gyrator_is_passive_but_not_reciprocal(findings):
    found = findings(RC, RC + "G1 a 0 b 0 1u\nG2 b 0 a 0 -1u", "a b")

    assert found["passivity"].passed and not found["reciprocity"].passed
    assert set(found["reciprocity"].worst.ports) == {0, 1}


def test_dc_is_a_limit_however_slow_the_circuit(findings):
    found = findings("R1 a 0 1k\nR2 a b 1k\nL1 b 0 1e9", "R1 a 0 1k")

    assert found["error"].passed
    assert found["dc"].worst.value == pytest.approx(1 / 3)


def test_probing_agrees_with_the_whole_matrices(findings, monkeypatch):
    def chain(farad):
        return "".join(f"R{j} n{j} n{j + 1} {20 + j}\nC{j} n{j} 0 {farad if j == 7 else 1e-14}\n" for j in range(30))

    pins = " ".join(f"n{j}" for j in range(0, 31, 2))
    whole = findings(chain(1e-14), chain(2e-14), pins)
    monkeypatch.setattr(circuits, "MAX_DENSE_PORTS", 4)
    probed = findings(chain(1e-14), chain(2e-14), pins)

    assert "probing" in probed["error"].method and probed["dc"].passed
    assert probed["error"].worst.value == pytest.approx(whole["error"].worst.value, rel=0.05)


@pytest.mark.parametrize("gain, passive", [("1m", True), ("-1m", False)])
def test_a_large_circuit_is_proved_part_by_part(findings, monkeypatch, gain, passive):
    monkeypatch.setattr(spectrum, "MAX_STATES", 3)
    plain = "".join(f"R{j} n{j} n{j + 1} 20\nC{j} n{j} 0 1p\n" for j in range(8))
    passivity = findings(plain, plain + f"G1 n8 0 n8 0 {gain}", "n0 n8")["passivity"]

    assert (passivity.passed, passivity.basis) == (passive, "proof" if passive else "sampled")
