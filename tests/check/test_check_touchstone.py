"""The Touchstone reader, against scikit-rf and against values worked out by hand."""

import random
from pathlib import Path

import numpy as np
import pytest
import skrf
from numpy.testing import assert_allclose

from rprbt_cli.errors import InputError
from rprbt_cli.formats.touchstone.read import parse_touchstone

CASES = Path(__file__).parent / "tables"
VERSION_2 = """[Version] 2.0
# MHz Y RI R 75
[Number of Ports] 2
[Two-Port Data Order] 12_21
[Number of Frequencies] 1
[Reference] 50
 25
[Begin Information]
[Anything] at all
[End Information]
[Network Data]
2 0.02 0 0 0 ! wrapped
  0.04 0 0.02 0
[End]"""


def read(text, name="x.s2p"):
    table = parse_touchstone(text.split("\n"), name)
    return table.frequencies, np.array([values.scattering(np.array([50.0]))[0] for values in table.values])


@pytest.mark.parametrize("ports", [1, 2, 3, 5])
@pytest.mark.parametrize("form, version", [("ri", "1.0"), ("ma", "2.0"), ("db", "1.0")])
def test_files_of_scikit_rf_read_back(ports, form, version):
    S = 0.2 * np.random.default_rng(ports).normal(size=(4, ports, ports, 2)) @ [1, 1j]
    network = skrf.Network(frequency=skrf.Frequency(1, 4, 4, "MHz"), s=S, z0=75, name="x")
    text = network.write_touchstone(return_string=True, form=form, version=version)
    network.renormalize(50)

    frequencies, found = read(text, f"x.s{ports}p")
    assert_allclose(frequencies, network.f)
    assert_allclose(found, network.s, atol=1e-10)


@pytest.mark.parametrize("ports", [1, 2, 5])
@pytest.mark.parametrize("waves", ["traveling", "power", "pseudo"])
def test_port_impedances_that_vary_with_frequency_are_the_references(ports, waves):
    draw = np.random.default_rng(ports)
    S = 0.2 * draw.normal(size=(4, ports, ports, 2)) @ [1, 1j]
    z0 = draw.uniform(10, 90, (4, ports, 2)) @ [1, -0.3j]
    network = skrf.Network(frequency=skrf.Frequency(1, 4, 4, "MHz"), s=S, z0=z0, s_def=waves, name="x")
    text = network.write_touchstone(return_string=True, write_z0=True)

    assert_allclose(read(text, f"x.s{ports}p")[1], skrf.network.z2s(network.z, 50), atol=1e-10)


@pytest.mark.parametrize(
    "comment",
    [
        "\n! Gamma ! 0 1\n! 0 1\n! Port Impedance 30 0\n!   70 0",
        "\n! Port Impedance30 0 70 0",
        " ! port impedance 30 0 0 0\n! 0 0 70 0\n\n! 7",
    ],
)
def test_a_matched_port_has_its_listed_impedance(comment):
    S = read(f"! Port impedance 1 2\n!Data is not renormalized\n# GHz S MA\n1 0 0 0 0 0 0 0 0{comment}")[1]
    assert_allclose(S[0], np.diag([-20 / 80, 20 / 120]), atol=1e-15)


@pytest.mark.parametrize(("netlist", "table"), [("two.sp", "hfss.s2p"), ("iso.sp", "iso_db.s2p")])
def test_tables_as_other_programs_write_them_pass_the_check(cli, netlist, table):
    result = cli("check", CASES / netlist, CASES / table)
    assert result.exit_code == 0, result.output


@pytest.mark.parametrize(
    "text",
    [
        VERSION_2,
        "#y ri MHZ\n2 1 0 2 0 0 0 1 0\n1 0.5 0.1 20 0.3 ! noise",
        "# MHz Z RI R 25\n2 2 0 -4 0 0 0 2 0",
        "# MHz H MA R 25\n2 2 0 2 0 0 0 0.5 0",
        "# MHz G RI R 50\n2 1 0 -2 0 0 0 1 0",
        "#\n0.002 0 0 1 180 0 0 0 0",
        "# MHz S DB\n2 -inf 0 0 180 -Inf 0 -1.#INF 0",
    ],
)
def test_every_kind_of_parameter_gives_the_same_amplifier(text):
    frequencies, S = read(text)

    assert_allclose(frequencies, [2e6])
    assert_allclose(S[0], [[0, 0], [-1, 0]], atol=1e-15)


@pytest.mark.parametrize("shape, data", [("Lower", "1 0 2 0 3 0 4 0 5 0 6 0"), ("Upper", "1 0 2 0 4 0 3 0 5 0 6 0")])
def test_half_matrices_are_mirrored(shape, data):
    text = f"[Version] 2.0\n# Hz S RI\n[Number of Ports] 3\n[Matrix Format] {shape}\n[Network Data]\n1 {data}"

    assert_allclose(read(text, "x.ts")[1][0], [[1, 2, 4], [2, 3, 5], [4, 5, 6]], atol=1e-13)


@pytest.mark.parametrize(
    "text, cause",
    [
        ("1 0 0 0 0 0 0 0 0", ":1: .*option line"),
        ("# Hz Q", ":1: 'q'"),
        ("#\n1 0 0 nan 0 0 0 0 0", ":2: 'nan'"),
        ("#\n1 0 0 -inf 0 0 0 0 0", ":2: '-inf'"),
        ("# DB\n1 0 -inf 0 0 0 0 0 0", ":2: an angle"),
        ("# DB\n-inf 0 0 0 0 0 0 0 0", ":2: .*must rise"),
        ("!Data is not renormalized\n#\n1 0 0 0 0 0 0 0 0", "frequency 1 has no"),
        ("#\n1 0 0 0 0 0 0 0 0\n! Port Impedance 30 0 70 0\n2 0 0 0 0 0 0 0 0", "frequency 2 has no"),
        ("#\n1 0 0 0 0 0 0 0 0\n! Port Impedance 30 0", ":3: .*each of the 2"),
        ("#\n1 0 0 0 0 0 0 0 0\n! Port Impedance 30 0 nan 0", ":3: .*not positive"),
        ("#\n1 0 0 0 0 0 0 0 0\n! Port Impedance 30 0 5 0 5 0 70 0", ":3: coupled"),
        ("# Z\n1 0 0 0 0 0 0 0 0\n! Port Impedance 30 0 70 0", "export S"),
        ("#\n1 0 0 0 0", ":2: .*cut short"),
        ("#\n1 0 0 0 0 0 0\n0 0 0 0 0 0", ":3: .*port count"),
        ("#\n2 0 0 0 0 0 0 0 0\n1 0 0 0 0 0 0 0 0", ":3: .*must rise"),
        (VERSION_2.replace("ies] 1", "ies] 2"), "1 of 2 frequencies"),
        (VERSION_2.replace("[Two-Port Data Order] 12_21", ""), "Data Order"),
        (VERSION_2.replace(" 25", " 0"), "positive reference"),
        (VERSION_2.replace("[Network", "[Mixed-Mode Order] D1,2 C1,2\n[Network"), ":11: mixed-mode"),
    ],
)
def test_a_fault_is_named(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_damaged_file_is_read_or_refused():
    draw = random.Random(4)
    words = VERSION_2.replace("\n", " \n ").split(" ")
    refused = 0
    for _ in range(1000):
        damaged = list(words)
        damaged[draw.randrange(len(words))] = draw.choice([*words, "", "-1", "999999999", "1e400"])
        try:
            assert np.isfinite(read(" ".join(damaged))[1]).all()
        except InputError:
            refused += 1
    assert 300 < refused < 1000
