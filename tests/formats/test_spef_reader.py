import random
import re
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose
from spice_reading import read_network, summarise

from rprbt_cli.errors import InputError
from rprbt_cli.formats.spef.names import strings
from rprbt_cli.formats.spef.nets import summarise_spef
from rprbt_cli.formats.spef.network import spef_network
from rprbt_cli.formats.spef.parse import read_spef
from rprbt_cli.formats.spef.write import render
from rprbt_cli.formats.text import TextFile

HEADER = """*SPEF "IEEE 1481-1999"
*DESIGN "two // nets"
*DIVIDER /
*DELIMITER :
*BUS_DELIMITER [ ]
*C_UNIT 10 FF
*R_UNIT 1 KOHM
*L_UNIT 1 UH
"""
SPEF = (
    HEADER
    + r"""*NAME_MAP
*1 a\[1\]
*2 u1
*3 Z
*PORTS
in I *C 0 1.5 *S 1 2
out O
*D_NET *1 0.9 // 0.2 + 0.1 + 0.3 + 0.2 + 0.1
*CONN
*P in I
*I *2:A I *C 1 2 *L 0.5 *D INV
*N *1:1 *C 3 4
*CAP
1 *1:1 0.1:0.2:0.4
2 u1:A 0.1
3 b:1 *1:1 0.3 /* the other net's
   node comes first */
4 *1:1 b:1 0.2
5 *2:A out 0.1
*RES
1 in *1:1 2
*INDUC
1 *1:1 *2:A 0.001
*END
*D_NET b 1.2
*CONN
*I *2:*3 O
*P out O
*CAP
1 b:1 0.3
2 b:1 *1:1 0.5
3 out in 0.4
*RES
1 u1:Z b:1 0
2 b:1 out 0.5
*END
"""
)


def parsed(text=SPEF):
    return read_spef([text.encode() + b"\n"], "x.spef")


def values(network, kind):
    group = getattr(network.circuit, kind)
    found = {}
    for a, b, value in zip(group.a, group.b, group.value, strict=True):
        key = " ".join(sorted(map(network.node_name, (a, b))))
        found[key] = found.get(key, 0) + value
    return found


def near(expected, unit=1.0):
    return pytest.approx({key: value * unit for key, value in expected.items()}, rel=1e-12, abs=0)


def test_a_net_has_its_pins_as_ports_and_other_nets_as_ground():
    network = spef_network(parsed(), ["a[1]"])

    assert network.port_names == ("in", "u1:A")
    assert values(network, "resistors") == near({"a[1]:1 in": 2000})
    assert values(network, "inductors") == near({"a[1]:1 u1:A": 1e-9})
    assert values(network, "capacitors") == near({"0 a[1]:1": 7, "0 u1:A": 2, "0 in": 4}, 1e-15)
    assert any("3 coupling(s)" in warning and "grounded" in warning for warning in network.warnings)


def test_a_coupling_adds_within_a_net_and_counts_once_across_nets():
    network = spef_network(parsed(), ["*1", "b"])

    expected = {"0 a[1]:1": 2, "0 u1:A": 1, "0 b:1": 3, "a[1]:1 b:1": 5, "out u1:A": 1, "in out": 4}
    assert values(network, "capacitors") == near(expected, 1e-15)
    assert list(values(network, "shorts")) == ["b:1 u1:Z"]
    assert not any("grounded" in warning for warning in network.warnings)


def test_records_keep_what_writing_back_needs():
    spef = parsed()

    assert spef.header.design == "two // nets"
    assert spef.header.text.decode() == SPEF[: SPEF.index("*D_NET")]
    assert (spef.nodes[spef.pins.node[1]], spef.pins.text[1]) == ("u1:A", "*I *2:A I *C 1 2 *L 0.5 *D INV")
    assert strings(spef.spelled.take(spef.capacitors.a[:5])) == ["*1:1", "*2:A", "*1:1", "*1:1", "*2:A"]
    assert_allclose(spef.capacitors.value[:2], [[1e-15, 2e-15, 4e-15], [1e-15] * 3], rtol=1e-12)


def test_what_is_written_reads_back_the_same():
    text = render(parsed())

    assert b"\n1 *1:1 0.1:0.2:0.4\n2 *2:A 0.1\n3 *1:1 b:1 0.3\n" in text
    assert render(parsed(text.decode())) == text


def test_chunks_may_end_at_any_line():
    lines = SPEF.encode().splitlines(keepends=True)
    draw = random.Random(4)
    for share in [1.0] + [0.2] * 20:
        cuts = [0, *(j for j in range(1, len(lines)) if draw.random() < share), len(lines)]
        spef = read_spef([b"".join(lines[i:j]) for i, j in zip(cuts, cuts[1:], strict=False)], "x.spef")

        assert render(spef) == render(parsed())
        assert spef.capacitors.line.tolist() == [22, 23, 24, 26, 27, 38, 39, 40]


@pytest.mark.parametrize(
    "old, new",
    [
        ("*DELIMITER :", "*DELIMITER:"),
        ("*DIVIDER /", "*DIVIDER/"),
        ('*DESIGN "', '*DESIGN"'),
        ("*BUS_DELIMITER [", "*BUS_DELIMITER["),
        ("*R_UNIT 1", "*R_UNIT1"),
        ("*D_NET *1", "*D_NET*1"),
        ("*I *2", "*I*2"),
        ("*I *2", "*I\u00a0*2"),
        ("0.9 //", "0.9//"),
        ("1 b:1 0.3", '1 b:1/* " */0.3'),
    ],
)
def test_a_keyword_or_comment_needs_no_blank_beside_it(old, new):
    assert render(parsed(SPEF.replace(old, new))) == render(parsed())


def test_names_differ_by_case_and_may_hold_anything_escaped():
    names = ["a", "A", r"a\ \"b\/\/c", r"\*1\\", "long_name_" * 9, "LONG_name_" * 9, "né"]
    nets = (f"*D_NET {name} 1\n*CONN\n*P {name} I\n*CAP\n1 {name}:1 1\n*END\n" for name in names)
    spef = parsed(HEADER + "".join(nets))

    assert list(spef.nets) == names
    assert strings(spef.nodes) == ["0", *(node for name in names for node in (name, name + ":1"))]


@pytest.mark.parametrize("word", ["1", "+1.", "-.5", "1E3", "1.5e-3", "00.1000000000000000055511151231257827021181583"])
def test_a_number_is_read_as_python_reads_it(word):
    spef = parsed(HEADER + f"*D_NET n {word}\n*CAP\n1 n:1 2:{word}:{word}\n*END")

    assert spef.totals.value.tolist() == [[float(word) * (10 * 1e-15)] * 3]
    assert spef.capacitors.value[0, 1:].tolist() == [float(word) * (10 * 1e-15)] * 2


@pytest.mark.parametrize("word", [".", "1e", "1e+", "-", "1.2.3", "1_0", "nan", "inf", "1:2", "1:2:3:4", "1::3", "0x1"])
def test_what_only_looks_like_a_number_is_refused(word):
    with pytest.raises(InputError, match="^x.spef:9: .*not a value"):
        parsed(HEADER + f"*D_NET n {word}\n*END")


def test_line_ends_mean_nothing():
    body = SPEF[len(HEADER) :].replace("// 0.2 + 0.1 + 0.3 + 0.2 + 0.1", "")
    draw = random.Random(1)
    expected = values(spef_network(parsed(), ["*1", "b"]), "capacitors")
    for _ in range(25):
        text = HEADER + "".join(word + draw.choice([" ", " ", "\n", "\t"]) for word in body.split())
        assert values(spef_network(parsed(text), ["*1", "b"]), "capacitors") == expected


def test_a_node_may_be_named_by_a_number_or_by_a_mapped_path():
    text = HEADER + "*NAME_MAP\n*1 top\n*2 u\n*D_NET n 3\n*CONN\n*I *1/*2:A I\n*CAP\n1 n:1 7 2\n2 n:1 1\n*END"
    spef = parsed(text)

    assert spef.nodes[spef.pins.node[0]] == "top/u:A"
    assert [strings(spef.nodes.take(end)) for end in (spef.capacitors.a, spef.capacitors.b)] == [
        ["n:1"] * 2,
        ["7", "0"],
    ]


def test_a_net_with_only_a_total_is_one_capacitor_on_joined_pins():
    network = spef_network(parsed(HEADER + "*D_NET n 3\n*CONN\n*I a:Z O\n*I b:A I\n*END"))

    assert values(network, "capacitors") == near({"0 a:Z": 30e-15})
    assert list(values(network, "shorts")) == ["a:Z b:A"]


@pytest.mark.parametrize(
    "flow, total, expected, notice",
    [
        ("PIN_CAP INPUT_OUTPUT", 7, 1, "not part of the network"),
        ("PIN_CAP INPUT_ONLY", 7, 3, "not part of the network"),
        ("PIN_CAP NONE", 7, 7, "not part of the network"),
        ("NAME_SCOPE LOCAL", 7, 1, "no PIN_CAP"),
        ("PIN_CAP INPUT_OUTPUT", 5, 5, "below its pin loads"),
    ],
)
def test_a_total_loses_the_pin_loads_that_it_includes(flow, total, expected, notice):
    net = f'*DESIGN_FLOW "{flow}"\n*D_NET n {total}\n*CONN\n*I a:Z O *L 2\n*I b:A I *L 4\n*END'
    network = spef_network(parsed(HEADER + net))

    assert values(network, "capacitors") == near({"0 a:Z": expected}, 1e-14)
    assert any(notice in warning for warning in network.warnings)


@pytest.mark.parametrize("rest", ["", "*L 4\n*CAP\n1 b:A 5.00"], ids=["no load is given", "in an entry"])
def test_pin_loads_that_cannot_be_told_apart_draw_a_warning(rest):
    net = f'*DESIGN_FLOW "PIN_CAP INPUT_ONLY"\n*D_NET n 5.00\n*CONN\n*I b:A I {rest}\n*END'
    (warning,) = spef_network(parsed(HEADER + net)).warnings

    assert "net n includes that of its pins" in warning


def test_a_net_that_is_already_reduced_is_counted_but_cannot_be_picked():
    spef = parsed(SPEF + "*R_NET v 4\n*DRIVER u3:X\n*CELL buf\n*C2_R1_C1 1 30 3\n*LOADS\n*RC u4:A 0.001\n*END")

    assert summarise_spef(spef)["nets"] == 3
    assert any("already reduced" in each and each.endswith(": v") for each in spef_network(spef, ["*1", "b"]).warnings)
    with pytest.raises(InputError, match="^x.spef:45: net v is already reduced"):
        spef_network(spef, ["v"])


def test_inconsistencies_are_reported():
    assert summarise_spef(parsed())["nets_off_total"] == 0
    wrong = parsed(SPEF.replace("2 b:1 *1:1 0.5", "2 b:1 *1:1 0.7"))

    assert summarise_spef(wrong)["nets_off_total"] == 1
    assert any("x.spef:33" in warning and "1.4e-14" in warning for warning in summarise_spef(wrong)["warnings"])
    both = spef_network(wrong, ["*1", "b"])
    assert values(both, "capacitors")["a[1]:1 b:1"] == pytest.approx(6e-15, rel=1e-12, abs=0)
    assert any("differ" in warning and "line 24" in warning for warning in both.warnings)
    assert "do not join" in spef_network(parsed(SPEF.replace("2 b:1 out 0.5", "")), ["b"]).warnings[-1]


@pytest.mark.parametrize(
    "old, new, line, cause",
    [
        ("10 FF", "10 FARAD", 6, "positive number and one of"),
        ("*R_UNIT 1 KOHM", "", 29, "no \\*R_UNIT"),
        ("*P in I", "*P *9 I", 18, "not in the \\*NAME_MAP"),
        ("*3 Z", "*2 Z", 12, "two names"),
        ("*1:1 2\n", "*1:1 2k\n", 29, "not a value"),
        ("*1:1 2\n", "*1:1 -2\n", 29, "negative"),
        ("*1:1 2\n", "*1:1 1e999\n", 29, "out of range"),
        ("*1:1 2\n", "2\n", 29, "not a \\*RES entry"),
        ("*1:1 2\n", "*1:1 2 *SC 1:0.1\n", 29, "sensitivities"),
        ("*D_NET b", "*CAP\n*D_NET b", 33, "between nets"),
        ("*P in I", "*P in", 18, "a name and a direction"),
        ("*CONN\n*P in", "*CONN *L 1\n*P in", 17, "not a keyword"),
        ("*2 u1", "*2x u1", 11, "NAME_MAP entry"),
        ("out O\n*D", "out\n*D", 15, "needs a direction"),
        ('nets"', "nets", 2, "closing quote"),
        ("*D_NET b", "*D_NET *1", 33, "already given on line 16"),
        ("0.5\n*END", "0.5", 33, "no \\*END"),
        ("first */", "first", 24, "never ends"),
        ("2 b:1 out 0.5", "2 b:1 in 0.5", 43, "on both net"),
        ("3 out in", "3 u1:A in", 40, "neither"),
    ],
)
def test_a_fault_is_named_with_its_line(old, new, line, cause):
    with pytest.raises(InputError, match=f"^x.spef:{line}: .*{cause}"):
        parsed(SPEF.replace(old, new))


def test_nets_must_be_picked_by_a_name_that_exists():
    with pytest.raises(InputError, match="holds 2 nets; pick with --net"):
        spef_network(parsed())
    with pytest.raises(InputError, match=r"no net a\[2\].*a\\\[1"):
        spef_network(parsed(), ["a[2]"])


def test_a_damaged_file_is_read_or_refused():
    draw = random.Random(2)
    words = SPEF.replace("\n", " \n ").split(" ")
    refused = 0
    for _ in range(250):
        damaged = list(words)
        for _ in range(draw.randint(1, 3)):
            damaged[draw.randrange(len(words))] = draw.choice([*words, "", "0", "*", '"', "\\", "0e999", "²"])
        try:
            spef = parsed(" ".join(damaged))
            network = spef_network(spef, list(spef.nets))
        except InputError:
            refused += 1
        else:
            assert np.isfinite(network.circuit.capacitors.value).all()
            assert list(parsed(render(spef).decode()).nets) == list(spef.nets)
    assert 80 < refused < 250


@pytest.mark.parametrize(
    "name, nets", [("tau_s27.spef", 34), ("openrcx_gcd_sky130.spef", 411), ("tau_wb_dma.spef.gz", 4418)]
)
def test_every_public_net_sums_to_its_total(shared, name, nets):
    summary = summarise(str(shared / "data" / name))

    assert (summary["nets"], summary["nets_off_total"], summary["warnings"]) == (nets, 0, [])


def test_a_picked_net_holds_the_stated_capacitance(shared):
    path = str(shared / "data" / "openrcx_gcd_sky130.spef")
    totals = [float(line.split()[2]) * 1e-12 for line in TextFile(path).lines() if line.startswith("*D_NET")]
    spef = read_spef(TextFile(path).chunks(), path)
    circuit = spef_network(spef, list(spef.nets)).circuit
    ends = np.count_nonzero([circuit.capacitors.a, circuit.capacitors.b], axis=0)

    assert_allclose(ends @ circuit.capacitors.value, sum(totals), rtol=1e-6)
    assert_allclose(read_network(path, nets=["_000_"]).circuit.capacitors.value.sum(), totals[0], rtol=1e-5)


@pytest.mark.parametrize("method", ["auto", "band"])
def test_a_reduced_net_runs_in_ngspice_with_its_stated_capacitance(cli, shared, ngspice, tmp_path, method):
    path = str(shared / "data" / "openrcx_gcd_sky130.spef")
    spef = read_spef(TextFile(path).chunks(), path)
    net = np.bincount(spef.pins.net).tolist().index(9)
    assert cli("reduce", path, "--net", list(spef.nets)[net], "--method", method, "-o", "net.sp").exit_code == 0
    name = re.search(r"(?m)^\.subckt (\S+)", (tmp_path / "net.sp").read_text())[1]
    (tmp_path / "bench.cir").write_text(
        f"* bench\n.include net.sp\nX1 p1 p2 p3 p4 p5 p6 p7 p8 p9 {name}\nV1 p1 0 dc 1 ac 1\n"
        ".control\nac lin 1 1meg 1meg\nprint imag(i(v1))\nquit\n.endc\n.end\n"
    )
    run = subprocess.run([ngspice, "-b", "bench.cir"], cwd=tmp_path, capture_output=True, text=True, check=True)

    assert not re.search("warning|error|singular", run.stdout + run.stderr, re.IGNORECASE)
    current = float(re.search(r"imag\(i\(v1\)\) = (\S+)", run.stdout)[1])
    assert_allclose(-current / (2e6 * np.pi), spef.totals.value[net, 0], rtol=1e-3)
