"""SPEF in and out, read back by a small parser of the tests' own."""

import json
import random
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from spef_oracle import CASES, assert_same_for_timing, count, couplings, error_between, read

HEADER = '*SPEF "IEEE 1481-1998"\n*DESIGN "t"\n*DIVIDER /\n*DELIMITER :\n*C_UNIT 1 FF\n*R_UNIT 1 OHM\n*L_UNIT 1 UH\n'


def chain(name, more=""):
    nodes = [f"d{name}:Z", *(f"{name}:{j}" for j in range(1, 6)), f"s{name}:A"]
    caps = "".join(f"{j} {node} 0.1\n" for j, node in enumerate(nodes, 1))
    wires = "".join(f"{j} {a} {b} 5\n" for j, (a, b) in enumerate(zip(nodes, nodes[1:], strict=False), 1))
    total = 0.7 + sum(float(row.split()[-1]) for row in more.splitlines())
    pins = f"*I {nodes[0]} O *D BUF\n*I {nodes[-1]} I *L 0.5\n*N {name}:2 *C 1 2\n*N {name}:3 *C 1 3\n"
    return f"*D_NET {name} {total:.6g}\n*CONN\n{pins}*CAP\n{caps}{more}*RES\n{wires}*END\n"


def report():
    return json.loads(Path("out.json").read_text())


def cards(path, kind):
    return [row for row in Path(path).read_text().splitlines() if row.startswith(kind)]


def random_design(seed):
    """Coupled trees whose corners differ entry by entry, so that each corner would keep other nodes."""
    draw = random.Random(seed)
    nets = {name: ([f"d{name}:Z"], [], [], []) for name in "abcd"}

    def triplet(typical):
        return [float(f"{typical * factor:.4g}") for factor in (draw.uniform(0.2, 1), 1, draw.uniform(1, 3))]

    for name, (nodes, pins, caps, wires) in nets.items():
        for j in range(1, draw.randint(8, 25)):
            wires.append((nodes[-1] if draw.random() < 0.8 else draw.choice(nodes), f"{name}:{j}", triplet(5)))
            nodes.append(f"{name}:{j}")
            caps.append((nodes[-1], triplet(10 ** draw.uniform(-1.5, 0))))
        pins += [f"*I {nodes[0]} O", f"*I s{name}:A I", f"*I t{name}:A I"]
        wires += [(nodes[-1], f"s{name}:A", triplet(9)), (draw.choice(nodes), f"t{name}:A", triplet(9))]
    for _ in range(25):
        two = draw.sample(sorted(nets), 2)
        ends = " ".join(draw.choice(nets[name][0]) for name in two)
        farads = triplet(0.05)
        for name in two:
            nets[name][2].append((ends, farads))

    def section(entries):
        return "".join(f"{j} {' '.join(e[:-1])} {':'.join(map(str, e[-1]))}\n" for j, e in enumerate(entries, 1))

    return "".join(
        f"*D_NET {name} {':'.join(f'{x:.6g}' for x in np.sum([e[-1] for e in caps], axis=0))}\n*CONN\n"
        + "\n".join(pins)
        + f"\n*CAP\n{section(caps)}*RES\n{section(wires)}*END\n"
        for name, (_, pins, caps, wires) in nets.items()
    )


@pytest.fixture
def reduce(cli):
    def run(source, *options):
        if isinstance(source, str):
            Path("in.spef").write_text(HEADER + source)
            source = "in.spef"
        result = cli("reduce", source, "-o", "out.spef", "--report", "out.json", *options)
        assert result.exit_code == 0, result.stderr
        for corner in (0, 2) * (":" in Path("out.spef").read_text().split("*D_NET")[1].split()[1]) + (1,):
            before = read(source, corner)
            after = read("out.spef", corner)
            assert_same_for_timing(before, after)
        return before, after

    return run


def test_a_coupled_design_keeps_its_timing_and_lists_each_coupling_under_both_nets(reduce, shared):
    before, after = reduce(shared / "data" / "openrcx_gcd_sky130.spef")

    listed = Counter(coupling for net in after.values() for coupling in couplings(net))
    assert listed and set(listed.values()) == {2}
    assert count(after, "*RES") < 0.7 * count(before, "*RES") and count(after, "*CAP") < count(before, "*CAP")


def test_a_timing_contest_design_loses_most_resistors_and_can_be_reduced_again(reduce, shared):
    before, after = reduce(shared / "data" / "tau_s27.spef")
    assert count(after, "*RES") <= 0.4 * count(before, "*RES")

    _, again = reduce(Path("out.spef").rename("again.spef"))
    assert count(again, "*RES") <= count(after, "*RES")


def test_locations_go_with_their_nodes_and_keep_holds_one(reduce):
    _, after = reduce(chain("a"), "--keep", "a:3")

    assert [words[1] for words in after["a"]["*CONN"]] == ["da:Z", "sa:A", "a:3"]
    assert count(after, "*RES") == 2


@pytest.mark.parametrize(
    ("under_a", "under_b"),
    [("8 a:2 b:3 0.05\n", ""), ("8 a:2 b:3 0.05\n", "8 a:2 b:3 0.06\n"), ("8 a:2 a:4 0.05\n", "")],
    ids=["under one net", "unequal", "within a net"],
)
def test_a_coupling_that_cannot_move_stays_as_listed(reduce, under_a, under_b):
    before, after = reduce(chain("a", under_a) + chain("b", under_b))

    assert [couplings(after[name]) for name in "ab"] == [couplings(before[name]) for name in "ab"]
    assert count(after, "*RES") < 6 and list(report()["left_alone"].values()) == [1]


def test_a_coupling_to_a_net_outside_the_file_keeps_its_far_node(reduce):
    _, after = reduce(chain("a", "8 a:2 other:7 0.05\n"))

    assert sum(value for ends, value in couplings(after["a"]) if "other:7" in ends) == pytest.approx(0.05)


def test_net_limits_the_reduction_and_lumped_nets_are_copied(reduce):
    lumped = "*D_NET c 0.3\n*CONN\n*I dc:Z O\n*I sc:A I\n*CAP\n1 dc:Z 0.1\n2 sc:A 0.2\n*END\n"
    coupling = "8 a:2 b:3 0.05\n"

    before, after = reduce(chain("a", coupling) + chain("b", coupling) + lumped, "--net", "a", "--net", "c")

    assert len(after["a"]["*RES"]) == 1 and after["b"]["*RES"] == before["b"]["*RES"]
    assert after["c"] == before["c"] and set(couplings(after["a"])) == set(couplings(after["b"]))
    assert report()["left_alone"] == {"outside the chosen nets": 13, "in a net without resistors": 2}


def test_a_whole_design_becomes_one_spice_subcircuit(cli):
    Path("in.spef").write_text(HEADER + chain("a") + chain("b"))

    assert cli("reduce", "in.spef", "-o", "out.sp", "--report", "out.json", "--keep", "a:3").exit_code == 0

    assert len(next(row for row in Path("out.sp").read_text().splitlines() if row[0] == ".").split()) == 2 + 5
    assert json.loads(Path("out.json").read_text())["cards"]["after"] <= 8


def test_spef_cannot_hold_a_projected_model(cli):
    Path("in.spef").write_text(HEADER + chain("a"))

    result = cli("reduce", "in.spef", "-o", "out.spef", "--method", "band")

    assert result.exit_code == 2 and "--method eliminate" in result.stderr and not Path("out.spef").exists()


def test_all_three_corners_are_written(reduce):
    reduce(CASES / "triplet.spef", "--fmax", "1G")

    corners = [read("out.spef", corner)["w"] for corner in range(3)]
    assert [net["total"] for net in corners] == [15, 25, 40]
    assert [sum(ohms for *_, ohms in net["*RES"]) for net in corners] == pytest.approx([72, 120, 186])
    assert len(corners[0]["*RES"]) < 6 and not report()["warnings"]


@pytest.mark.parametrize("seed", range(3))
def test_each_corner_keeps_its_timing_and_meets_the_tolerance(reduce, seed):
    before, after = reduce(random_design(seed))

    assert count(after, "*RES") < 0.8 * count(before, "*RES")
    pairs = [(read("in.spef", corner), read("out.spef", corner)) for corner in range(3)]
    worst = max(error_between(*pair, 1e10, np.logspace(0, 5, 21)) for pair in pairs)
    assert 0.9 * worst <= report()["error"] and worst <= 1e-3


def test_a_net_whose_corners_have_different_graphs_is_copied(reduce):
    before, after = reduce(chain("a").replace("a:3 5", "a:3 0:5:6") + chain("b"))

    assert after["a"] == before["a"] and len(after["b"]["*RES"]) == 1
    assert "a:3 0:5:6" in Path("out.spef").read_text()


def test_spice_gets_the_typical_corner_with_a_warning(cli):
    result = cli("reduce", CASES / "triplet.spef", "-o", "out.sp", "--style", "rlc", "-q")

    assert sum(float(row.split()[3]) for row in cards("out.sp", "R")) == pytest.approx(120)
    assert "only typ" in " ".join(result.stderr.split())


def test_an_island_keeps_its_capacitance(reduce):
    _, after = reduce(CASES / "island.spef", "--fmax", "1G")

    assert sum(entry[-1] for entry in after["w"]["*CAP"]) == pytest.approx(40) and count(after, "*RES") < 7


@pytest.mark.parametrize("coupled", [False, True])
def test_a_node_that_no_wire_reaches_keeps_its_capacitance(reduce, coupled):
    coupling = "9 a:30 b:3 0.05\n" if coupled else ""
    _, after = reduce(chain("a", "8 a:30 0.2\n" + coupling) + chain("b", coupling))

    assert ("a:30", 0.2) in after["a"]["*CAP"] and count(after, "*RES") == 2


def test_a_wire_to_ground_takes_no_capacitance_away(reduce):
    _, after = reduce(chain("a", "8 a:6 0.1\n").replace("*END", "7 a:3 a:6 9\n8 a:6 0 1000\n*END"))

    assert count(after, "*RES") < 8


def test_a_net_in_pieces_does_not_become_one_node(reduce):
    caps = "".join(f"{j} {node} 0.1\n" for j, node in enumerate(["a:1", "a:2", "a:3"], 1))
    net = f"*D_NET a 0.3\n*CONN\n*I d:Z O\n*I s:A I\n*CAP\n{caps}*RES\n1 d:Z a:1 1\n2 s:A a:2 1\n3 a:2 a:3 1\n*END\n"

    assert 0 < count(reduce(net)[1], "*RES") < 3


def test_pin_loads_that_the_total_includes_are_not_written_to_spice(cli):
    assert cli("reduce", CASES / "pincap.spef", "--net", "n", "-o", "out.sp").exit_code == 0

    assert [float(row.split()[3]) for row in cards("out.sp", "C")] == pytest.approx([1e-15], rel=1e-9, abs=0)


def test_a_negative_capacitor_stays_in_place_and_the_rest_is_reduced(reduce):
    _, after = reduce(CASES / "negcap.spef", "--fmax", "1G")

    assert ("u2:A", -0.002) in after["w"]["*CAP"] and count(after, "*RES") < 6
    assert (report()["passive"], report()["left_alone"]) == (None, {"negative": 1})
    assert "-2e-18 F" in report()["warnings"][0] and "negcap.spef:26" in report()["warnings"][0]
    assert f"// rprbt: {report()['limits'][0]}" in Path("out.spef").read_text()
    assert "the error is measured without the negative capacitors" in report()["limits"][1]


def test_repair_removes_a_negative_capacitor_and_corrects_the_total(cli):
    assert cli("reduce", CASES / "negcap.spef", "--repair", "-o", "out.spef", "--report", "out.json").exit_code == 0

    net = read("out.spef")["w"]
    assert net["total"] == 25 and sum(entry[-1] for entry in net["*CAP"]) == pytest.approx(25)
    assert min(entry[-1] for entry in net["*CAP"]) >= 0 and report()["passive"] is True


@pytest.mark.parametrize("method", ["eliminate", "band"])
def test_a_negative_capacitor_on_an_inner_node_reaches_spice(cli, method):
    Path("in.spef").write_text(HEADER + chain("a", "8 a:2 -0.15\n"))

    assert cli("reduce", "in.spef", "-o", "out.sp", "--method", method, "--report", "out.json").exit_code == 0

    assert cards("out.sp", ".subckt") == [".subckt a da_Z sa_A"] and report()["passive"] is None
    (negative,) = [row.split() for row in cards("out.sp", "C") if row.split()[3][0] == "-"]
    assert float(negative[3]) == pytest.approx(-0.15e-15, abs=0)
    assert Path("out.sp").read_text().split().count(negative[1]) > 1


def test_a_header_without_a_blank_is_read(reduce):
    assert count(reduce(CASES / "nospace.spef", "--fmax", "1G")[1], "*RES") < 6


def test_a_net_that_is_already_reduced_is_copied(reduce):
    _, after = reduce(CASES / "rnet.spef", "--fmax", "1G")

    assert (
        Path("out.spef")
        .read_text()
        .endswith("*R_NET" + (CASES / "rnet.spef").read_text().split("*R_NET")[1].rstrip() + "\n")
    )
    assert count(after, "*RES") < 6 and sum(report()["left_alone"].values()) == 1


def test_a_physical_net_is_copied_and_the_nodes_that_it_names_stay(cli):
    physical = "*D_PNET p 0.06\n*CAP\n1 p:1 a:2 0.05\n2 p:1 a:4 0.01\n*END\n"
    Path("in.spef").write_text(HEADER + '*DEFINE u7 "block"\n' + physical + chain("a", "8 a:2 p:1 0.05\n"))

    assert cli("reduce", "in.spef", "-o", "out.spef").exit_code == 0

    text = Path("out.spef").read_text()
    assert physical in text and '*DEFINE u7 "block"' in text and " a:2 p:1 0.05\n" in text.split("*D_NET")[1]
    assert {end for row in text.split("*RES")[1].splitlines() for end in row.split()[1:3]} == {
        "da:Z",
        "a:2",
        "a:4",
        "sa:A",
    }


def test_a_coupling_lists_the_node_of_its_own_net_first(reduce):
    _, after = reduce(CASES / "order.spef", "--fmax", "1G")

    for name, net in after.items():
        assert couplings(net) and all(name in entry[0].split(":")[0] for entry in net["*CAP"])
        assert sum(value for _, value in couplings(net)) == pytest.approx(0.3)
    assert "between each two nets is kept" in report()["limits"][0]


@pytest.mark.parametrize("options", [[], ["--ground-couplings"]], ids=["by default", "on request"])
def test_a_weak_coupling_is_grounded_only_on_request(reduce, options):
    weak = "8 a:2 b:3 0.00001\n"
    _, after = reduce(chain("a", weak) + chain("b", weak), *options)

    assert sum(value for _, value in couplings(after["a"])) == pytest.approx(0 if options else 1e-5)
    assert ("were grounded" if options else "is kept") in report()["limits"][0]


@pytest.mark.parametrize("node", range(1, 6))
def test_no_coupling_is_moved_onto_one_that_only_one_net_lists(reduce, cli, node):
    both = "".join(f"{8 + j} a:{j} b:{j} 0.05\n" for j in range(1, 6) if j != node)
    reduce(chain("a", both) + chain("b", f"{both}20 b:{node} a:{node} 0.05\n"))

    verdict = cli("check", "in.spef", "out.spef")

    assert verdict.exit_code == 0, verdict.stderr


@pytest.mark.parametrize(("farads", "flags"), [("0", []), ("-1", ["--repair"])])
def test_a_net_that_loses_all_its_capacitors_is_not_read_by_its_total(cli, farads, flags):
    Path("in.spef").write_text(HEADER + chain("a").replace(" 0.1\n", f" {farads}\n"))

    assert cli("reduce", "in.spef", "-o", "out.spef", *flags).exit_code == 0

    assert count(read("out.spef", 1), "*RES") == 1
    verdict = cli("check", "in.spef", "out.spef", *flags)
    assert verdict.exit_code == 0, verdict.stderr
