"""The band: how `--rise-time` sets it, and the warnings where a deck or a model's header contradicts it."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from benches import copy_cases, reduced, wire
from commandline import ROOT, line


@pytest.mark.parametrize(
    "source, analysis, options, words",
    [
        ("ac 1", ".ac dec 5 1k 40g", ["--fmax", "10g"], "in.sp:30: the deck reaches 40 GHz"),
        ("ac 1", ".control\nac lin 5 1k 40g\n.endc", ["--fmax", "10g"], "in.sp:31: the deck reaches 40 GHz"),
        ("pulse(0 1 0 {fast} 1n 1n 5n)", ".param fast=5p\n.tran 1p 1n", [], "--rise-time 5e-12"),
        ("pulse(0 1)", ".tran 2p 1n", [], "--rise-time 2e-12"),
        ("pwl 0 0 1n 0 1.004n 1", ".tran 1p 2n", [], "--rise-time 4e-12"),
        ("sin(0 1 25g)", ".tran 1p 1n", ["--fmax", "10g"], "25 GHz"),
        ("sin(0 1 25g)", ".tran 1p 1n", [], None),
        ("pwl(0 0 1u 1)", ".tran 1u 1", ["--fmin", "1k"], "goes down to 1 Hz"),
        ("pulse(0 1 0 5p 5p)", ".tran 1p 1n", ["--rise-time", "5ps"], None),
        ("pulse(0 1 0 100p 100p)", ".tran 1p 1\n.ac dec 5 1m 10g", [], None),
        ("pwl(0 0 1p 1u 1n 1)", ".tran 1p 2n", [], None),
    ],
)
def test_a_deck_beyond_the_band_draws_a_warning(cli, source, analysis, options, words):
    cards = wire("a", "b", ohms=0.5, farads="0.01f")
    Path("in.sp").write_text(
        f"* bench\n{cards}V1 a 0 {source}\nD1 b 0 dio\n.model dio d\n.save v(b)\n{analysis}\n.end\n"
    )

    warnings = reduced(cli, "in.sp", "-o", "out.sp", *options)["warnings"]

    assert any(words in warning for warning in warnings) if words else not warnings


@pytest.mark.parametrize("edge", [2e-10, 1e-9])
def test_the_rise_time_rule_holds_an_edge_through_a_resonant_package(cli, ngspice, edge):
    original = ROOT / "netlists/package.sp"
    report = reduced(cli, original, "-o", "small.sp", "--rise-time", edge)
    bench = f"V1 s 0 pwl(0 0 {edge} 1)\nRs s a 20\nX1 a b c d {report['name']}\nRb b 0 50\nRc c 0 1k\nRd d 0 1k\n"
    script = f".control\nset wr_singlescale\ntran {edge / 50} {10 * edge} 0 {edge / 200}\n"
    script += "linearize\nwrdata out.txt v(a) v(b) v(c) v(d)\nquit\n.endc\n"

    def waveforms(model):
        Path("tb.cir").write_text(f"* edge\n.include {model}\n{bench}{script}.end\n")
        subprocess.run([ngspice, "-b", "tb.cir"], capture_output=True, check=True)
        return np.loadtxt("out.txt")

    assert report["settings"]["fmax"] == pytest.approx(3 / edge)
    assert abs(waveforms(original) - waveforms("small.sp")).max() < 5e-3


def test_rise_time_and_fmax_exclude_each_other_but_a_flag_beats_the_file(cli):
    Path("line.sp").write_text(line())
    Path("c.yaml").write_text("netlist: line.sp\nfmax: 1GHz\n")
    assert "both set the top" in cli("reduce", "line.sp", "--fmax", "1G", "--rise-time", "1n").stderr
    assert reduced(cli, "-c", "c.yaml", "--rise-time", "1ns", "-o", "m.sp")["settings"]["fmax"] == pytest.approx(3e9)


def test_check_warns_of_the_error_below_its_band_and_keeps_its_exit_code(cli):
    copy_cases("thermal.sp")
    reduced(cli, "thermal.sp", "-o", "m.sp", "--fmin", "10kHz", "--style", "sources")

    result = cli("check", "thermal.sp", "m.sp")

    assert result.exit_code == 0 and "below the band that was checked" in result.stderr


def test_check_points_to_the_band_in_a_models_header(cli):
    Path("line.sp").write_text(line())
    reduced(cli, "line.sp", "-o", "m.sp", "--fmax", "100MHz")

    assert "give --fmax 100MHz" in cli("check", "line.sp", "m.sp").stderr
    assert "warning" not in cli("check", "line.sp", "m.sp", "--fmax", "100MHz").stderr


def test_a_second_file_name_suggests_the_output_flag(cli):
    result = cli("reduce", "in.sp", "out.sp")
    assert result.exit_code == 2 and "-o out.sp" in result.stderr
