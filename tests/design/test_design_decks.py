"""Decks with devices, and DSPF, through the command line."""

import importlib.util
import json
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import skrf

MODELS = """* level-1 transistors for a 1.8 V supply
.model nmos nmos level=1 vto=0.35 kp=400u lambda=0.1 tox=4n cgso=0.2n cgdo=0.2n cj=1m
.model pmos pmos level=1 vto=-0.6 kp=150u lambda=0.1 tox=4n cgso=0.2n cgdo=0.2n cj=1m
"""


@pytest.fixture(scope="module")
def portcheck(shared):
    spec = importlib.util.spec_from_file_location("portcheck", shared / "tools" / "portcheck.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.fixture
def reduce(cli):
    """Reduce a deck given as text; return the new text and the report."""

    def run(text, *options):
        Path("in.sp").write_text(text)
        result = cli("reduce", "in.sp", "-o", "out.sp", "--report", "out.json", *options)
        assert result.exit_code == 0, result.stderr
        return Path("out.sp").read_text(), json.loads(Path("out.json").read_text())

    return run


def wire(start, end, stem="w", sections=8, ground="0"):
    nodes = [start, *(f"{stem}{j}" for j in range(1, sections)), end]
    return "".join(
        f"R{stem}{j} {a} {b} 5\nC{stem}{j} {b} {ground} 0.1f\n"
        for j, (a, b) in enumerate(zip(nodes, nodes[1:], strict=False))
    )


def mesh(stem, side, corners):
    """A grid too slow for elimination, with `corners` as the names of its first and last nodes."""
    names = {(0, 0): corners[0], (side - 1, side - 1): corners[1]}
    node = {(i, j): names.get((i, j), f"{stem}{i}_{j}") for i in range(side) for j in range(side)}
    cards = [f"C{stem}{i}_{j} {name} 0 5f" for (i, j), name in node.items()]
    for (i, j), name in node.items():
        steps = [(tag, to) for tag, to in (("v", (i + 1, j)), ("h", (i, j + 1))) if to in node]
        cards += [f"R{stem}{tag}{i}_{j} {name} {node[to]} {20 + i}" for tag, to in steps]
    return "\n".join(cards) + "\n"


def parasitic_nodes(text):
    return {node for row in text.splitlines()[1:] if row[:1] in ("R", "C") for node in row.split()[1:3]}


def other_lines(text):
    return [row for row in text.splitlines() if row[:1] not in ("R", "C")]


def simulate(ngspice, deck):
    done = subprocess.run([ngspice, "-b", deck], capture_output=True, text=True, timeout=600)
    return {name: float(value) for name, value in re.findall(r"(?m)^(m_\w+)\s*=\s*(\S+)", done.stdout)}


BENCH = "* bench\nV1 a 0 1\nD1 b 0 dio\n.model dio d\n" + wire("a", "b")


def test_only_the_parasitics_change(reduce):
    deck = BENCH + "* a remark\nM1 b g 0 0\n+ nch w=1u ; tail\n.include absent.lib\n.tran 1p 1n\n.end\nnot a card\n"

    text, report = reduce(deck)

    assert other_lines(text) == other_lines(deck)
    assert parasitic_nodes(text) == {"a", "b", "0"}
    assert report["cards"] == {"before": 16, "after": len(text.splitlines()) - len(other_lines(text))}
    assert any("absent.lib" in warning for warning in report["warnings"])


@pytest.mark.parametrize(
    "mention",
    [
        ".print tran v(w3)",
        ".print tran V(W3,b)",
        ".meas tran t trig v(a) val=0.5 rise=1 targ v(w3) val=0.5 rise=1",
        ".meas tran t max par('2*v(w3)-v(a)')",
        ".save w3",
        ".probe tran v(w3*)",
        ".ic v(w3)=0",
        ".global w3",
        "B1 x 0 v={v(w3)*2}",
        "E1 x 0 w3 0 2",
        "E1 x 0 poly(1) (w3,0) 0 1",
        "A1 [w3] [x] bridge",
        "X1 w3 x undefined",
        "I1 w3 0 1u",
        "Cbig w3 0 {2*1f}",
        "Rhot w3 0 1meg tc1=0.01",
        ".control\nrun\nplot w3-b\n.endc",
        "*#print w3",
        ".alter\nRnew w3 0 1k",
    ],
)
def test_a_node_that_a_kept_line_names_stays(reduce, mention):
    text, _ = reduce(f"{BENCH}{mention}\n.end\n")

    assert mention in text
    assert parasitic_nodes(text.replace(mention, "")) == {"a", "b", "w3", "0"}


@pytest.mark.parametrize(
    "mention", [".print tran i(Rw3)", ".save @rw3[i]", ".dc Rw3 1 9 1", ".control\nalter rw3=9\n.endc"]
)
def test_a_card_that_a_kept_line_names_stays(reduce, mention):
    text, _ = reduce(f"{BENCH}{mention}\n")

    assert "Rw3 w3 w4 5\n" in text
    assert parasitic_nodes(text) == {"a", "b", "w3", "w4", "0"}


CELLS = (
    "* cells\n.subckt cell p q\nD1 q 0 dio\n" + wire("p", "q") + ".subckt inner p q\n" + wire("p", "q", "u") + ".ends\n"
    "Xi q r inner\n.ends cell\n.subckt spare p q\n" + wire("p", "q", "s") + ".ends\nX1 a b cell\nX2 b c cell\n"
)


def test_a_parasitic_that_reaches_into_a_call_keeps_both_ends(reduce):
    text, _ = reduce(CELLS + wire("c", "X1.w2", "t"))

    assert {"X1.w2", "w2"} <= parasitic_nodes(text)


@pytest.mark.parametrize("probe", ["v(w$k)", "v(w{$k})"])
def test_a_script_variable_in_a_probe_is_a_wildcard(reduce, probe):
    text, _ = reduce(f"{BENCH}.control\nforeach k 3 5\nprint {probe}\nend\n.endc\n")

    assert {"w3", "w5"} <= parasitic_nodes(text)


def test_each_subcircuit_is_reduced_once_where_it_is_defined(reduce):
    text, report = reduce(CELLS + ".print tran v(x1.w2) v(x2.xi.u5) v(w4)\n")

    assert other_lines(text)[:-1] == other_lines(CELLS)
    assert parasitic_nodes(text) == {"p", "q", "w2", "u5", "0"}
    assert report["cards"]["before"] == 48


def test_subckt_limits_the_reduction_to_one_subcircuit_and_those_it_calls(reduce):
    text, _ = reduce(CELLS, "--subckt", "cell")

    assert wire("p", "q", "s") in text
    assert not {"w1", "u1"} & parasitic_nodes(text)


@pytest.mark.parametrize("name", ["w5", "W5", "cell.w5", "x1.w5", "*w5"])
def test_keep_names_a_node(reduce, name):
    assert parasitic_nodes(reduce(CELLS, "--keep", name)[0]) == {"p", "q", "w5", "0"}


@pytest.mark.parametrize(
    ("deck", "options", "message"),
    [
        (BENCH, ["--keep", "w33"], "no node w33 to keep; did you mean w3?"),
        (BENCH, ["--subckt", "cell"], "no subcircuit cell"),
        (BENCH + "Rw1 a b 3\n", [], "in.sp:21: Rw1: this name is also used at in.sp:7"),
        (BENCH + "L1 a 0 1n\nK1 L1 L1 0.5\n", [], "in.sp:22: K1: names one inductor twice"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(cli, deck, options, message):
    Path("in.sp").write_text(deck)

    result = cli("reduce", "in.sp", "-o", "out.sp", *options)

    assert result.exit_code == 2 and message in result.stderr
    assert not Path("out.sp").exists()


def test_repair_makes_the_capacitors_passive(reduce):
    text, report = reduce(BENCH + "Cneg w2 0 -9f\n", "--repair")

    assert all(float(row.split()[3].rstrip("f")) > 0 for row in text.splitlines() if row.startswith("C"))
    assert any("Cneg" in warning for warning in report["warnings"])


def test_an_included_file_names_terminals_and_is_not_rewritten(reduce):
    Path("load.inc").write_text("Rload w6 0 1k\n")

    text, _ = reduce(BENCH + ".include load.inc\n")

    assert parasitic_nodes(text) == {"a", "b", "w6", "0"} and "Rload" not in text


def test_conditional_cards_and_parts_without_a_terminal_stay(reduce):
    conditional = ".subckt cell p q\n.if (fast)\n" + wire("p", "q", "c") + ".else\nRc0 p q 1\n.endif\n.ends\n"
    island = wire("far", "away", "i")

    text, _ = reduce(BENCH + conditional + island)

    assert conditional in text and island in text


def test_ground_keeps_its_spelling(reduce):
    text, _ = reduce("* bench\nV1 a gnd 1\nD1 b gnd dio\n" + wire("a", "b", ground="GND"))

    assert parasitic_nodes(text) == {"a", "b", "GND"}


def test_inductors_keep_their_cards_and_dots(reduce):
    coupled = "L1 0 b 1n\nL2 c 0 2n\nK1 L2 L1 0.5\nL3 d 0 1n\nL4 e 0 {1n*2}\nK2 L3 L4 0.1\n"
    coupled += "L5 d 0 1n\nL6 0 0 1n\nK3 L5 L6 0.4\n"

    text, _ = reduce(BENCH + coupled + "D2 c 0 dio\n" + wire("c", "d", "u"), "--method", "eliminate")

    assert coupled in text
    assert "d" in parasitic_nodes(text) and len(parasitic_nodes(text)) < 10


def test_bytes_of_kept_lines_survive_in_a_one_byte_encoding(cli):
    Path("in.sp").write_bytes(BENCH.encode() + b"* 5 \xb5m wide\n")

    assert cli("reduce", "in.sp", "-o", "out.sp").exit_code == 0
    assert b"* 5 \xb5m wide\n" in Path("out.sp").read_bytes()


def test_reducing_an_output_again_works(reduce):
    first, before = reduce(BENCH.replace("0.1f", "4f"), "--tol", "5e-4")
    second, after = reduce(first, "--tol", "1e-2")

    names = [row.split()[0].lower() for row in second.splitlines()]
    assert len(names) == len(set(names))
    assert after["cards"]["after"] < after["cards"]["before"] == before["cards"]["after"]


def test_a_magic_extraction_passes_the_independent_check(cli, shared, portcheck):
    original = shared / "data" / "ihp_inverter_magic_rc.spice"

    Path("repaired.sp").write_text(original.read_text().replace("-3.18418f", "0"))

    assert cli("reduce", original, "-o", "out.sp", "--repair").exit_code == 0

    found = portcheck.compare("repaired.sp", "out.sp", 1e10, points=4)
    assert found["error"] <= 1e-3 and found["devices_kept"]
    assert max(found["dc_error"], found["gain"], found["asymmetry"]) <= 1e-6
    assert found["cards"][1] < 0.4 * found["cards"][0]


@pytest.mark.parametrize(("tol", "most"), [(1e-3, 1500), (3e-5, 2934)])
def test_the_large_magic_extraction_meets_its_card_count(cli, shared, portcheck, tol, most):
    original = shared / "data" / "ihp_inverter_top_magic_rc.spice"

    assert cli("reduce", original, "-o", "out.sp", "--tol", tol).exit_code == 0

    before = portcheck.Circuit(original)
    after = portcheck.Circuit("out.sp")
    terminals = before.pins + sorted(before.device_nodes - set(before.pins))
    S = before.scattering(terminals)
    reduced = after.scattering(terminals)
    assert max(np.linalg.norm(S(1e10, z0) - reduced(1e10, z0), 2) for z0 in (0.1, 50, 1e4)) <= tol
    assert len(after.cards) <= most and after.devices == before.devices


MIXED = (
    "* two slow grids that share a terminal, a third apart, and a wire\n.subckt block a b c d e f\nX1 g f 0 0 fet\n"
    + mesh("m", 12, "ab")
    + mesh("n", 12, "bc")
    + mesh("o", 12, "de")
    + wire("c", "g")
    + "Cx a c 1f\n.ends\n"
)


@pytest.mark.parametrize(("options", "method"), [([], "mixed"), (["--method", "band"], "band")])
def test_slow_pieces_are_projected_and_the_whole_meets_the_tolerance(reduce, portcheck, options, method):
    text, report = reduce(MIXED, *options)

    found = portcheck.compare("in.sp", "out.sp", 1e10, points=6)
    assert report["method"] == method and report["cards"] == dict(zip(("before", "after"), found["cards"], strict=True))
    assert found["error"] <= 1e-3 and found["devices_kept"] and found["cards"][1] < 0.3 * found["cards"][0]
    assert max(found["dc_error"], found["gain"], found["asymmetry"]) <= 1e-6
    assert reduce(text)[1]["cards"]["after"] <= found["cards"][1]


def test_style_rlc_writes_no_controlled_source(reduce):
    text, report = reduce(MIXED, "--style", "rlc", "--tol", "3e-2")

    assert other_lines(text) == other_lines(MIXED)
    assert report["cards"]["after"] < report["cards"]["before"]


def test_a_linear_network_gets_the_method_with_fewest_cards(reduce):
    assert reduce("* slow\n.subckt grid a b\n" + mesh("m", 12, "ab") + ".ends\n")[1]["method"] in ("band", "rprbt")
    assert reduce("* short\n.subckt wire a b\n" + wire("a", "b") + ".ends\n")[1]["cards"]["after"] <= 3


def test_a_linear_network_with_many_ports_is_mixed_by_parts(reduce, portcheck):

    pins = ["a", "b", *(f"{end}{j}" for j in range(10) for end in "pq")]
    body = mesh("m", 12, "ab") + "".join(wire(f"p{j}", f"q{j}", f"w{j}_") for j in range(10))

    _, report = reduce(f"* many\n.subckt many {' '.join(pins)}\n{body}.ends\n", "-o", "out.s22p", "--points", "5")

    found = portcheck.compare("in.sp", "out.sp", 1e10, points=6)
    assert report["method"] == "mixed" and found["error"] <= 1e-3 and found["cards"][1] < 130
    table = skrf.Network("out.s22p")
    written = portcheck.Circuit("out.sp").scattering(pins)
    np.testing.assert_allclose(table.s[-1], written(table.f[-1], 50.0), atol=1e-9)


def test_delays_in_ngspice_agree(reduce, ngspice):
    def inverter(name, a, z):
        return f"Mp{name} {z} {a} vdd vdd pmos w=2u l=0.12u\nMn{name} {z} {a} 0 0 nmos w=1u l=0.12u\n"

    deck = MODELS + "Vdd vdd 0 1.8\nVin in 0 pulse(0 1.8 20p 20p 20p 5n 9n)\n" + inverter(1, "in", "a")
    deck += wire("a", "b", sections=60) + inverter(2, "b", "c") + mesh("m", 10, "cd") + inverter(3, "d", "out")
    deck += ".tran 1p 2n\n.meas tran m_delay trig v(in) val=0.9 rise=1 targ v(out) val=0.9 fall=1\n.end\n"

    _, report = reduce(deck)

    assert report["cards"]["after"] < 0.3 * report["cards"]["before"]
    before = simulate(ngspice, "in.sp")
    after = simulate(ngspice, "out.sp")
    assert after["m_delay"] == pytest.approx(before["m_delay"], rel=0.01, abs=0)


DSPF = (
    "*|DSPF 1.3\n*|DELIMITER :\n.subckt top in out VSS\n*|GROUND_NET VSS\n"
    "*|NET in 0.8f\n*|P (in I 0)\n*|I (M1:g M1 g I 0)\n*|I (in:4 U9 a I 0)\n*|S (in:1 0 0)\n*|S (in:2 1 0)\n"
    + wire("in", "M1:g", "in:", ground="VSS")
    + "*|NET out 0.8f\n*|P (out O 0)\n*|I (M1:d M1 d B 0)\n*|S (out:1 0 1)\n"
    + wire("M1:d", "out", "out:", ground="VSS")
    + "* Instance Section\nM1 M1:d M1:g VSS VSS nch\nRpull out VSS 10k\nRpull2 out VSS 10k\n.ends\n"
)


def test_dspf_keeps_its_pins_and_designed_cards(reduce):
    text, report = reduce(DSPF)

    assert parasitic_nodes(text) == {"in", "in:4", "M1:g", "M1:d", "out", "VSS"}
    assert other_lines(text) == [row for row in other_lines(DSPF) if not row.startswith("*|S")]
    assert "Rpull out VSS 10k\nRpull2 out VSS 10k\n" in text
    assert "M1:d" not in text.split("*|NET out")[0]
    assert reduce(text)[1]["cards"]["before"] == report["cards"]["after"]
