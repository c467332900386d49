"""A subcircuit with sources inside stays a drop-in, under any load."""

import json
import re
from pathlib import Path

import pytest
from sourced import die, differences, own_pwl, random_cards, script, simulated

PACKAGE = "V1 s 0 1\nRp s t 0.05\nLp t a 0.3n\nRg b u 0.05\nLg u 0 0.3n\n"
LINE = "".join(f"R{k} n{k} n{k + 1} 1\nC{k} n{k + 1} 0 0.1p\n" for k in range(60))
SHORTING = "Va a 0 pulse(0 1 1n 1n 1n 1n 5n) ac 1\nVb b n60 sin(1 1 200meg)\nRa a n0 1\n"
BATTERY = "V1 n0 0 3.7\nRa n60 a 1\nRb a b 1\n" + LINE
CASES = {
    "every kind, open": ("p q", random_cards(0, 14), "X1 a b s\nR1 a 0 1k\nC1 b 0 10p\n"),
    "every kind, driven": ("p q", random_cards(2, 14), "X1 a b s\nR1 a 0 0.1\nV1 s 0 sin(0 1 300meg)\nL1 s b 1n\n"),
    "no Thevenin form": ("v0 g40", die(9), "X1 a b s m=2\n" + PACKAGE),
    "no Norton form": ("a b", LINE + SHORTING, "X1 a b s\nR1 b 0 20\nR2 a 0 1\n"),
    "tabulated": ("v0 g40", die(9, own_pwl), "X1 a b s\n" + PACKAGE),
    "too small to gain": (
        "a b",
        SHORTING + "R1 n0 n60 5\nI1 0 n0 dc 1m exp(0 0.1 1n 1n 4n 1n)\n",
        "X1 a b s\nR1 b 0 9\n",
    ),
    "an unknown waveform": ("a b", BATTERY + "I1 n9 0 sffm(0 1m 1g 1 100meg)\n", "X1 a b s\nR1 b 0 9\n"),
}


def reduced(cli, text, *options):
    Path("a.sp").write_text(text)
    result = cli("reduce", "a.sp", "-o", "b.sp", "--report", "b.json", "--threads", 1, *options)
    assert result.exit_code == 0, result.stderr
    return json.loads(Path("b.json").read_text())


def in_testbench(ngspice, folder, file, cards):
    (folder / "tb.cir").write_text(f"* a testbench\n.include {file}\n{cards}{script(['v(a)', 'v(b)'])}")
    return simulated(ngspice, folder / "tb.cir")


@pytest.mark.parametrize("name", CASES)
def test_the_model_stands_in_for_the_subcircuit(cli, ngspice, tmp_path, name):
    pins, cards, testbench = CASES[name]
    report = reduced(cli, f"* a part\n.subckt s {pins}\n{cards}.ends\n")
    assert (report["cards"]["after"] < report["cards"]["before"]) == (name != "too small to gain")
    op, ac, transient = differences(*(in_testbench(ngspice, tmp_path, file, testbench) for file in ("a.sp", "b.sp")))
    assert op < 1e-9 and ac < 2e-3 and transient < 2e-3
    if "every kind" not in name:  # their edges are as fast as the band, which takes check thousands of steps
        assert cli("check", "a.sp", "b.sp", "--threads", 1).exit_code == 0


def test_named_ports_zero_the_sources_unless_they_are_to_be_kept(cli, ngspice, tmp_path):
    cards = f"* a die\n.param amps=2m\n{die(9)}Ip v3 g3 {{amps}}\n"
    ports = ("--port", "v0:g40")
    assert reduced(cli, cards, *ports)["sources_kept"] == 0
    assert not re.search(r"(?i)pulse", Path("b.sp").read_text())
    assert cli("check", "a.sp", "b.sp", *ports).exit_code == 0
    assert cli("check", "a.sp", "b.sp", *ports, "--sources", "keep").exit_code == 1

    assert reduced(cli, cards, *ports, "--sources", "keep")["sources_kept"] == 82
    Path("whole.sp").write_text(f".subckt a v0 g40\n{cards}.ends\n")
    runs = (in_testbench(ngspice, tmp_path, file, "X1 a b a\n" + PACKAGE) for file in ("whole.sp", "b.sp"))
    assert max(differences(*runs)) < 2e-3


def test_a_source_that_cannot_be_kept_at_named_ports_is_refused_with_its_place(cli):
    Path("a.sp").write_text(f"* a line\nV1 n0 0 sffm(0 1 1g 1 1meg)\n{LINE}")
    result = cli("reduce", "a.sp", "--port", "n60", "--sources", "keep", "-o", "b.sp")
    assert result.exit_code == 2 and "a.sp:2" in result.stderr and "--sources zero" in result.stderr


def test_check_fails_a_model_that_lost_its_sources_unless_that_was_asked_for(cli):
    reduced(cli, f"* a battery\n.subckt s a b\n{BATTERY}.ends\n", "--sources", "zero")
    assert cli("check", "a.sp", "b.sp").exit_code == 0
    Path("b.sp").write_text(re.sub(r"(?m)^\*.*", "*", Path("b.sp").read_text()))
    result = cli("check", "a.sp", "b.sp")
    assert result.exit_code == 1 and "lost the original's sources" in result.stderr
    assert cli("check", "a.sp", "b.sp", "--sources", "zero").exit_code == 0
