"""`rprbt tune`: its search on made-up errors, and its output in a plain run of ngspice."""

import json
import re
import runpy
import subprocess
from pathlib import Path

import numpy as np
import pytest
from commandline import PATIENCE, ROOT

from rprbt_cli import api
from rprbt_cli.simulate import search
from rprbt_cli.simulate.results import Run, Waveform

RUNGS = len(search.ladder(1e10))


def searched(excess, work):
    scores = {}
    rung = search.first_rung(0.01)
    while rung is not None:
        assert 0 <= rung < RUNGS and rung not in scores
        scores[rung] = search.Score(excess(rung), work(rung))
        rung = search.next_rung(scores)
    return scores


@pytest.mark.parametrize("boldest", range(RUNGS))
def test_the_search_finds_the_boldest_rung_that_agrees(boldest):
    scores = searched(lambda rung: 0.9 * 1.5 ** (boldest - rung), lambda rung: 1e-3 * 1.2**rung)
    assert min(rung for rung, score in scores.items() if score.excess <= 1) == boldest


def test_the_search_is_short_where_there_is_nothing_to_gain():
    assert len(searched(lambda _: 0.01, lambda _: 0.1)) == 2
    assert max(searched(lambda _: np.inf, lambda _: 0)) == RUNGS - 1
    assert len(searched(lambda rung: 0.9 * 1.5 ** (10 - rung), lambda rung: 0.4 * 1.1 ** (rung - 10))) <= 4


def test_the_band_follows_the_fastest_edge_or_the_sweep():
    edge = Waveform("time", np.array([0, 1e-9, 1.1e-9, 9e-9]), np.array([0, 0, 2, 2]))
    sweep = Waveform("frequency", np.array([1, 2e4]), np.ones(2))
    assert [search.band_of(Run(1, waveforms={"v(a)": one})) for one in (edge, sweep)] == [3e10, 2e5]


@pytest.fixture
def bench(cli, ngspice):
    """A small ring in a folder of its own, with its models in a second include."""
    Path("in").mkdir()
    text = (ROOT / "netlists/ring_tb.cir").read_text()
    Path("in/ring.sp").write_text(runpy.run_path(ROOT / "benchmarks/ring.py")["ring"](stages=3, fingers=3))
    Path("in/models.lib").write_text("".join(re.findall(r"(?m)^\.model.*\n", text)))
    text = re.sub(r"(?m)^\.(model|meas tran (rise|supply)).*\n", "", text).replace("20f", "3f").replace("2n", "1.2n")
    Path("in/tb.cir").write_text(text.replace(".include", ".include models.lib\n.include"))
    return "in/tb.cir"


def periods(ngspice, deck):
    log = subprocess.run([ngspice, "-b", deck], capture_output=True, text=True, timeout=PATIENCE).stdout
    return float(re.search(r"two_periods *= *(\S+)", log)[1])


def cards(path):
    return [line for line in Path(path).read_text().splitlines() if not line.startswith("*")]


def test_the_tuned_deck_agrees_and_comes_again_from_its_config_and_with_more_jobs(cli, ngspice, bench):
    files = "--save-config", "won.yaml", "--report", "r.json", "--plot", "p.html", "--depfile", "fast.d"
    result = cli("tune", bench, "-o", "fast.cir", *files)
    assert result.exit_code == 0 and "warning" not in result.stderr, result.stderr
    simulation = json.loads(Path("r.json").read_text())["simulation"]
    before = periods(ngspice, bench)
    after = periods(ngspice, "fast.cir")
    assert after == pytest.approx(before, rel=0.01, abs=0)
    assert [(entry["original"], entry["reduced"]) for entry in simulation["results"]] == [(before, after)]
    assert simulation["work"]["reduced"] < simulation["work"]["original"] / 4
    assert "*   two_periods: off by" in Path("fast.cir").read_text() and "models.lib" in Path("fast.d").read_text()

    assert cli("reduce", "-c", "won.yaml", bench, "-o", "again.cir").exit_code == 0
    assert cards("again.cir") == cards("fast.cir")
    tuned = api.tune(bench, "both.cir", jobs=2)
    assert Path("both.cir").read_bytes() == Path("fast.cir").read_bytes() and tuned.options["merge_terminals"] > 0


def test_if_nothing_agrees_the_original_is_written_to_run_where_it_is(cli, ngspice, bench, monkeypatch):
    monkeypatch.setattr(search, "MOST_CANDIDATES", 1)
    monkeypatch.setattr(search, "first_rung", lambda _: 0)
    result = cli("tune", bench, "-o", "fast.cir", "--save-config", "won.yaml")
    assert result.exit_code == 0 and "warning: no reduction agreed (two_periods: off by" in result.stderr
    assert periods(ngspice, "fast.cir") == periods(ngspice, bench) and not Path("won.yaml").exists()


def test_a_linear_testbench_is_tuned_by_its_waveform(cli, ngspice):
    line = "".join(f"R{k} n{k} n{k + 1} 10\nC{k} n{k + 1} 0 10f\n" for k in range(100))
    Path("tb.cir").write_text(f"* line\nV1 n0 0 pwl(0 0 1n 1)\n{line}.tran 10p 4n\n.print tran v(n100)\n.end\n")
    simulation = api.figures(api.tune("tb.cir", "fast.cir"))["simulation"]
    assert simulation["equations"]["reduced"] < 20 and api.check_simulation("tb.cir", "fast.cir").passed


def test_no_input_is_overwritten_and_a_block_is_no_testbench(cli, bench):
    assert "would overwrite the input" in cli("tune", bench, "-o", "in/ring.sp").stderr
    assert "name the testbench" in cli("tune", "in/ring.sp", "-o", "fast.cir").stderr
