"""Testbenches whose linear parts lose their sources to a model, judged by ngspice and by `check`."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from sourced import die, differences, own_pwl, random_cards, script, simulated, tiled

PACKAGE = "V1 s 0 1\nRp s t 0.05\nLp t v0 0.3n\nRg g40 u 0.05\nLg u 0 0.3n\n"
DIODE = ".model d d\nD1 v7 x d\nRx x 0 100\n"
PRINTED = ".tran 10p 10n\n.print tran v(v50) v(g7)\n.end\n"
DECKS = {
    "every kind": random_cards(1, 20) + script(["v(p)", "v(q)", "v(n30)", "v(b2)"]),
    "tabulated": die(9, own_pwl) + PACKAGE + script(["v(v50)", "v(v3,g3)"]),
    "a device and a current": die(12) + PACKAGE + DIODE + script(["v(v50)", "v(x)", "i(v1)"]),
    "tiles": tiled() + script(["v(g4_4)", "v(xr2.xc5.mid)"]),
    "a derivative": die(9) + PACKAGE + "Lx x v9 2n\nIx 0 x sin(0 10m 300meg) ac 1m\n" + script(["v(x)", "v(v50)"]),
    "stiff": die(9) + PACKAGE + "Rz v9 z 1u\nRy z y 1g\nCy y 0 1f\n" + script(["v(y)", "v(g9)"]),
}


def reduced(cli, cards, *options):
    Path("a.cir").write_text("* a deck\n" + cards)
    result = cli("reduce", "a.cir", "-o", "b.cir", "--report", "b.json", "--threads", 1, *options)
    assert result.exit_code == 0, result.stderr
    return json.loads(Path("b.json").read_text())


@pytest.mark.parametrize("name", DECKS)
def test_a_reduced_testbench_gives_the_same_op_ac_and_transient(cli, ngspice, tmp_path, name):
    report = reduced(cli, DECKS[name])
    assert report["sources_kept"] > 10 and report["source_error"] <= 1e-3
    assert report["cards"]["after"] <= report["cards"]["before"] / 2
    op, ac, transient = differences(*(simulated(ngspice, tmp_path / file) for file in ("a.cir", "b.cir")))
    assert op < 1e-8 and ac < 1.1e-3 and transient < 1.5e-3  # ngspice's own steps add to the last
    assert cli("check", "a.cir", "b.cir", "--threads", 1).exit_code == 0


def test_a_floating_node_beside_a_microohm_does_no_harm(cli):
    cards = die(9) + PACKAGE + "Rz v50 z 1u\nCf v4 f 1p\nRf f h 1\nCh h 0 1p\n"
    assert reduced(cli, cards + PRINTED)["sources_kept"] == 82
    assert cli("check", "a.cir", "b.cir", "--threads", 1).exit_code == 0


def test_time_constants_across_nine_decades_are_all_resolved(cli, ngspice, tmp_path):
    cards = "".join(f"R{k} n{k} n{k + 1} {0.03 * 1.03**k}\nC{k} n{k} 0 {1e-6 * 1.1**k}\n" for k in range(160))
    cards += "".join(f"I{k} 0 n{k} pwl(0 0 {k % 2 + 1}u 1 1 1 1.001 0)\n" for k in range(5, 160, 13))
    assert reduced(cli, f"{cards}Re n160 0 1\n{script(['v(n0)', 'v(n100)'], '1m 10 0 2m')}")["sources_kept"] == 12
    assert differences(*(simulated(ngspice, tmp_path / file) for file in ("a.cir", "b.cir")))[2] < 1e-3


def test_a_table_says_how_long_it_holds(cli):
    reduced(cli, die(9, own_pwl) + PACKAGE + PRINTED)
    assert "holds only for transients up to 1e-08 s" in Path("b.cir").read_text().replace("\n* ", " ")


def test_a_resistive_grid_gives_its_operating_point_to_round_off(cli):
    draw = np.random.default_rng(0)
    n = 60
    ohms = draw.uniform(0.1, 1, n)
    amps = draw.uniform(0, 1e-3, n)
    cards = "".join(f"R{k} n{k} n{k + 1} {ohms[k]:.17g}\nI{k} n{k + 1} 0 {amps[k]:.17g}\n" for k in range(n))
    report = reduced(cli, f"V1 n0 0 1.8\n{cards}.op\n.print op v(n{n})\n.end\n")
    gain = re.search(rf"(?m)^G\S+ 0 n{n} \S+ 0 (\S+)", Path("b.cir").read_text())[1]
    assert report["cards"]["after"] == 3
    assert float(gain) == pytest.approx(1.8 - np.cumsum(ohms) @ amps, abs=1e-13)


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (".tran 10p 10n uic\n", ()),
        (".noise v(v50) V1 dec 1 1k 1g\n", ()),
        (".options cshunt=1f\n", ()),
        ("", ("--style", "rlc")),
        ("Lloop s 0 1n\n", ()),
        ("Ifloat 0 f 1u\nCf f v3 1p\n", ()),
    ],
)
def test_sources_stay_cards_where_a_model_would_not_serve(cli, lines, options):
    report = reduced(cli, die(7) + PACKAGE + lines + PRINTED.replace("v50", "v40"), *options)
    assert report["sources_kept"] == 0 and len(re.findall(r"(?m)^I\d", Path("b.cir").read_text())) == 49


def test_a_source_that_is_swept_has_a_parameter_or_is_unknown_stays(cli):
    stay = ["Ia v5 g5 {amps}", "Ib v6 g6 sffm(0 1m 1g 1 100meg)", "V1 s 0 1"]
    lines = f".param amps=1m\n{stay[0]}\n{stay[1]}\n.dc V1 0 1 0.5\n"
    assert reduced(cli, die(16) + PACKAGE + lines + PRINTED)["sources_kept"] == 256
    assert set(stay) <= set(Path("b.cir").read_text().splitlines())


@pytest.mark.parametrize(
    "cards",
    [
        tiled(3, amps="{a}", extra=".param a=1m"),
        tiled(3, extra=".ic v(xr1.xc1.mid)=1\n.ic v(xr0.xc1.mid)=1\n.ic v(xr2.xc1.mid)=1"),
    ],
)
def test_tiles_stay_if_they_follow_a_global_parameter_or_a_line_sets_their_nodes(cli, cards):
    reduced(cli, cards + ".tran 10p 10n\n.print tran v(g1_1)\n.end\n")
    assert len(re.findall(r"(?m)^Xr", Path("b.cir").read_text())) == 3


@pytest.mark.parametrize(
    ("old", "new", "fault"),
    [
        (r"DC 1\.0", "DC 1.001", "operating point"),
        (r"PULSE\(0\.0 1\.0", "PULSE(0.0 1.02", "transient"),
        (r"(?m)^(C\S+ \S+ 0) ", r"\1 -", "unstable"),
    ],
)
def test_check_fails_a_damaged_model(cli, old, new, fault):
    reduced(cli, die(9) + PACKAGE + PRINTED)
    Path("b.cir").write_text(re.sub(old, new, Path("b.cir").read_text()))
    result = cli("check", "a.cir", "b.cir", "--threads", 1)
    assert result.exit_code == 1 and fault in result.stderr


def test_the_plot_shows_the_waveforms(cli):
    pytest.importorskip("matplotlib")
    reduced(cli, die(9) + PACKAGE + PRINTED, "--plot", "b.svg")
    assert "What the sources deliver" in (picture := Path("b.svg").read_text()) and "v50, from" in picture
