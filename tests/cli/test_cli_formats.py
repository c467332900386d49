import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import scipy.io
import skrf
from commandline import line, line_impedance, scattering
from numpy.testing import assert_allclose, assert_array_equal

from rprbt_cli import api
from rprbt_cli.circuit.elements import Branches, Circuit
from rprbt_cli.circuit.subcircuit import Subcircuit
from rprbt_cli.formats import junit
from rprbt_cli.formats.spice import write as spice
from rprbt_cli.formats.touchstone import write as touchstone
from rprbt_cli.run import report


@pytest.fixture(autouse=True)
def netlist(cli):
    Path("line.sp").write_text(line())


@pytest.mark.parametrize("name", ["m.s2p", "m.ts"])
@pytest.mark.parametrize("parameter", "szyh")
@pytest.mark.parametrize(("command", "tolerance"), [("sweep", 1e-9), ("reduce", 1e-3)])
def test_scikit_rf_reads_each_form_back(cli, command, tolerance, parameter, name):
    band = ["--fmin", "10MHz", "--fmax", "10GHz", "--points", 7]
    assert cli(command, "line.sp", "-o", name, "--parameter", parameter, "--z0", 75, *band).exit_code == 0
    read = skrf.Network(name)
    assert_allclose(read.f, np.geomspace(1e7, 1e10, 7))
    assert read.port_names == ["a", "b"]
    assert re.search(f"(?m)^# Hz {parameter.upper()} RI", Path(name).read_text())
    assert_allclose(scattering(read.z), scattering(line_impedance(read.f)), atol=tolerance)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(("kind", "ports"), [*((kind, ports) for kind in "szy" for ports in (1, 2, 3, 9)), ("h", 2)])
def test_every_entry_keeps_its_place(kind, ports, version):
    random = np.random.default_rng(ports)
    matrices = random.normal(size=(3, ports, ports)) + 1j * random.normal(size=(3, ports, ports))
    lines = list(touchstone.lines(np.array([0, 1e6, 2e9]), matrices, kind, 12.5, version, ["µ\n#"] * ports, "t"))
    path = Path(f"m.s{ports}p" if version == 1 else "m.ts")
    path.write_text("\n".join(lines), "ascii")
    assert_allclose(getattr(skrf.Network(str(path)), kind), matrices, atol=1e-9)
    assert max(len(text.split()) for text in lines) <= 9


def test_a_linear_table_can_start_at_dc(cli):
    cli("sweep", "line.sp", "-o", "m.s2p", "--fmin=1G", "--fmax=3G", "--points=3", "--spacing=linear", "--dc-point")
    read = skrf.Network("m.s2p")
    assert_array_equal(read.f, [0, 1e9, 2e9, 3e9])
    assert_allclose(read.s[0], np.array([[80, 100], [100, 80]]) / 180, atol=1e-12)


def test_sweep_refuses_a_matrix_that_does_not_exist_and_other_formats(cli):
    assert cli("sweep", "line.sp", "-o", "m.s2p", "--parameter", "z", "--dc-point").exit_code == 2
    assert "sweep writes Touchstone" in cli("sweep", "line.sp", "-o", "m.sp").stderr
    assert list(Path().glob("m.*")) == []


def test_pins_keep_their_names_unless_a_simulator_would_misread_them():
    names = ["in<3>", "d[0]", "7", "GND", "a(1)", "a_1_", "u1:Y", "u1_y", "x;y", "$v", "é", "IN<3>"]
    written = spice.pin_names([(name, node) for node, name in enumerate(names, 1)])
    assert " ".join(written) == "in<3> d[0] 7 GND_1 a_1__1 a_1_ u1_Y_1 u1_y x_y n_v n_ IN_3_"


def test_names_from_the_input_stay_text():
    pins = [("a\n.control", 1), *((f"n{k}", k + 1) for k in range(1, 60))]
    circuit = Circuit(62, resistors=Branches.of([1], [61], [0.1]), capacitors=Branches.of([61], [0], [1e-12]))
    text = "\n".join(spice.subcircuit("x y", [*pins, ("N61", 0)], circuit, ["#quit\r.end\u2028µ" * 20]))
    assert text.isascii() and max(map(len, text.splitlines())) <= 80
    assert [row.split()[0] for row in text.splitlines() if row[:2] not in ("* ", "+ ")] == [
        ".subckt",
        "R1",
        "C1",
        ".ends",
    ]
    assert "R1 a__control rp_n61 1.0000000000000001e-01" in text


def test_global_nodes_keep_their_names_and_stay_off_the_pin_list():
    circuit = Circuit(4, resistors=Branches.of([1, 1], [2, 3], [1, 1]))
    lines = list(spice.subcircuit("s", [("a", 1), ("vdd!", 2), ("$G_vcc", 3)], circuit, global_pins=2))
    assert lines[1:3] == [".global vdd!", ".subckt s a"]
    assert [text.split()[:3] for text in lines[3:5]] == [["R1", "a", "vdd!"], ["R2", "a", "$G_vcc"]]


def test_a_prefix_reaches_the_cards_that_others_name():
    body = Subcircuit((("V", (1, "x"), 0.0), ("F", ("x", 0, "V1"), 2.0), ("K", ("L4", "L5"), 0.5)))
    cards = [card.split()[:-1] for card in spice.cards(body, "n{}".format, "p_")]
    assert cards == [["Vp_1", "n1", "nx"], ["Fp_2", "nx", "n0", "Vp_1"], ["Kp_3", "Lp_4", "Lp_5"]]


def test_a_loop_of_shorts_is_opened():
    circuit = Circuit(4, shorts=Branches.of([1, 2, 3, 1], [2, 3, 1, 1], [0, 0, 0, 0]))
    assert list(spice.cards(circuit, str)) == ["V1 1 2 0", "V2 2 3 0"]


def test_json_has_no_nan():
    assert (
        report.to_json([np.nan, np.float64("inf"), np.True_, np.int32(3)]).split() == b"[ null, null, true, 3 ]".split()
    )


def test_junit_holds_any_text():
    cases = [junit.Case("a<&\x1b\udcff", "failure", "]]>\0"), junit.Case("b")]
    suite = ElementTree.fromstring(junit.render("s", cases))[0]
    assert (suite.get("tests"), suite.get("failures")) == ("2", "1")
    assert (suite[0].get("name"), suite[0][0].text) == ("a<&\\x1b\\udcff", "]]>\\x00")


def test_npz_and_mat_hold_the_same_matrices(cli):
    assert cli("reduce", "line.sp", "-o", "m.npz", "-o", "m.mat").exit_code == 0
    npz = np.load("m.npz")
    mat = scipy.io.loadmat("m.mat", squeeze_me=True)
    assert npz["format_version"] == 1 and list(npz["port_names"]) == ["a", "b"]
    for name in npz:
        assert_array_equal(np.ravel(mat[name]), npz[name].ravel())


def test_the_api_reads_reduces_evaluates_and_writes(cli):
    network = api.read(Path("line.sp"), pins="a,b")
    result = api.reduce(network, fmax="5GHz", tol=1e-4)
    hertz = [1e6, 1e9, 5e9]
    assert_allclose(api.evaluate(network, hertz, parameter="z"), line_impedance(hertz), rtol=1e-9)
    assert_allclose(api.evaluate(result, hertz, z0=10), scattering(line_impedance(hertz), 10), atol=1e-4)
    api.write(result, Path("m.sp"), report="r.json")
    assert Path("m.sp").read_text() == cli("reduce", "line.sp", "--pins=a,b", "--fmax=5G", "--tol=1e-4").stdout


def test_the_api_refuses_what_the_command_refuses():
    network = api.read("line.sp")
    with pytest.raises(api.InputError, match="did you mean 'tol'"):
        api.reduce(network, tolerance=1e-3)
    with pytest.raises(api.InputError, match="none below 0"):
        api.evaluate(network, [-1.0])
    with pytest.raises(api.InputError, match="overwrite the input"):
        api.write(network, "line.sp")
    with pytest.raises(api.NotMet) as missed:
        api.reduce(network, tol=1e-6, order=1)
    assert api.figures(missed.value.result)["error"] > 1e-6
    with pytest.raises(api.NotMet):
        api.write(missed.value.result, "m.sp")
