"""`rprbt check` with a SPEF original."""

import json
from pathlib import Path

import pytest
from commandline import SPEF

HEADER = '*SPEF "IEEE 1481-1998"\n*DESIGN "t"\n*C_UNIT 1 FF\n*R_UNIT 1 OHM\n'


def line(name, farads="5", more=""):
    nodes = [f"d{name}:Z", *(f"{name}:{j}" for j in range(1, 6)), f"s{name}:A"]
    caps = "".join(f"{j} {nodes[j]} {farads}\n" for j in range(1, 6))
    wires = "".join(f"{j} {nodes[j - 1]} {nodes[j]} 2\n" for j in range(1, 7))
    return f"*D_NET {name} 25\n*CONN\n*I {nodes[0]} O\n*I {nodes[-1]} I\n*CAP\n{caps}{more}*RES\n{wires}*END\n"


def failed(cli, reduced, *options):
    result = cli("check", "in.spef", reduced, "--report", "check.json", "--fmax", "1G", *options)
    checks = json.loads(Path("check.json").read_text())["tests"]
    assert result.exit_code == any(each["passed"] is False for each in checks.values()), result.stderr
    return {name for name, each in checks.items() if each["passed"] is False}


@pytest.mark.parametrize("farads", ["3:5:8", "4:5:8", "3:5:9"])
def test_every_corner_is_compared(cli, farads):
    Path("in.spef").write_text(HEADER + line("a", "3:5:8"))
    Path("out.spef").write_text(HEADER + line("a", farads))

    assert failed(cli, "out.spef") == (set() if farads == "3:5:8" else {"error"})


@pytest.mark.parametrize(
    "output, options",
    [("out.spef", []), ("out.spef", ["--repair"]), ("out.sp", ["--keep", "b:2"]), ("out.sp", ["--net", "a"])],
)
def test_check_takes_what_reduce_took(cli, output, options):
    Path("in.spef").write_text(HEADER + line("a", more="6 sa:A -0.002\n") + line("b"))

    assert cli("reduce", "in.spef", "-o", output, "--fmax", "1G", *options).exit_code == 0
    assert not failed(cli, output, *options)


def test_a_negative_capacitor_that_the_original_lacks_is_not_excused(cli):
    Path("in.spef").write_text(HEADER + line("a", more="6 sa:A -0.002\n"))
    Path("out.spef").write_text(HEADER + line("a", more="6 sa:A -0.003\n"))

    assert failed(cli, "out.spef") == {"passivity"}


def test_a_table_of_a_net_that_is_not_passive_is_refused_by_the_capacitor(cli):
    Path("in.spef").write_text(HEADER + line("a", more="6 sa:A -0.002\n"))
    result = cli("reduce", "in.spef", "--net", "a", "-o", "out.s2p")

    assert result.exit_code == 2 and "the capacitor = -2e-18 F" in " ".join(result.stderr.split())


@pytest.mark.parametrize("ohms", ["1e-9", "1e-12", "1e-18", "1e-99"])
def test_a_resistor_that_stands_for_a_short_is_checked_as_one(cli, ohms):
    Path("near.spef").write_text(SPEF.replace("clk:1 clk:2 2", f"clk:1 clk:2 {ohms}"))
    Path("short.spef").write_text(SPEF.replace("clk:1 clk:2 2", "clk:1 clk:2 0"))
    Path("other.spef").write_text(SPEF)

    assert cli("check", "near.spef", "short.spef", "--tol", "1e-6").exit_code == 0
    assert cli("check", "near.spef", "other.spef").exit_code == 1
