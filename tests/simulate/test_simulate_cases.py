"""Testbenches that `tune` could get wrong or refuse. Each tuned deck is judged by a plain run of ngspice."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from benches import CASES, measured, reduced, wire
from commandline import PATIENCE

from rprbt_cli.design.lumping.admittances import CHANNEL_SIEMENS, AdmittanceEstimator
from rprbt_cli.design.selection.select import select_parasitics
from rprbt_cli.design.uses.analysis import Uses
from rprbt_cli.run import pipeline


@pytest.fixture
def cli(cli, ngspice):
    shutil.copytree(CASES / "tune", ".", dirs_exist_ok=True)
    return cli


def tuned(cli, deck):
    """Tune a deck to fast.cir, which must gain, and return the report's `simulation` with the command's words."""
    result = cli("tune", deck, "-o", "fast.cir", "--report", "r.json")
    assert result.exit_code == 0, result.stderr
    report = json.loads(Path("r.json").read_text())
    assert report["tuned"], result.stderr
    return report["simulation"] | {"stderr": result.stderr}


def names(simulation):
    return [entry["name"] for entry in simulation["results"]]


def printed(ngspice, deck):
    return subprocess.run([ngspice, "-b", deck], capture_output=True, text=True, timeout=PATIENCE).stdout


def crossing(ngspice, deck, node):
    """Return when a node of a deck's transient rises through 0.9 V."""
    text = Path(deck).read_text().replace(".endc", f'meas tran edge when v("{node}")=0.9 rise=1\n.endc')
    Path("edge.cir").write_text(text)
    return measured(ngspice, "edge.cir")["edge"]


def test_an_echoed_difference_of_two_times_holds(cli, ngspice):
    assert "lag" in names(tuned(cli, "derived_delay.cir"))
    printed(ngspice, "fast.cir")
    assert float(Path("lag.data").read_text()) == pytest.approx(524e-12, rel=0.012, abs=0)


def test_a_quoted_name_holds(cli, ngspice):
    assert "v(q[0])" in names(tuned(cli, "quoted_name.cir"))
    assert crossing(ngspice, "fast.cir", "q[0]") == pytest.approx(1.573e-9, rel=0.005, abs=0)


def test_a_printed_table_holds_beside_a_measurement(cli, ngspice):
    assert names(tuned(cli, "print_ignored/tb.cir")) == ["vmax", "v(out)"]
    tables = (
        re.findall(r"(?m)^\d+\t(\S+)\t(\S+)", printed(ngspice, deck)) for deck in ("print_ignored/tb.cir", "fast.cir")
    )
    before, after = (np.array(table, float).T for table in tables)
    assert np.interp(before[0], *after) == pytest.approx(before[1], abs=0.015)


def test_a_raw_file_alone_is_tuned_on_its_top_level_nodes(cli, ngspice):
    simulation = tuned(cli, "raw_only.cir")
    assert sorted(names(simulation)) == ["v(a)", "v(vdd)", "v(y)"]
    assert "nodes inside subcircuits" in simulation["stderr"]
    assert "nodes inside subcircuits" in Path("fast.cir").read_text()
    assert crossing(ngspice, "fast.cir", "y") - 100.05e-9 == pytest.approx(524e-12, rel=0.012, abs=0)


def test_top_level_nodes_that_only_a_raw_file_shows_are_kept(cli, ngspice):
    text = Path("quoted_name.cir").read_text().replace('plot "q[0]" a', "write out.raw")
    Path("tb.cir").write_text(text.replace("Vin a", wire("source", "a", sections=6) + "Vin source"))
    assert {"v(w1)", "v(w2)", "v(w5)", "v(a)"} <= set(names(tuned(cli, "tb.cir")))
    assert crossing(ngspice, "fast.cir", "w2") == pytest.approx(1.05e-9, rel=0.005, abs=0)


def test_a_bus_bit_is_not_merged_into_an_xspice_card(cli, ngspice):
    assert reduced(cli, "xspice_bus.cir", "--merge-terminals", "5%", "-o", "small.cir")["cards"]
    assert measured(ngspice, "small.cir")["t50"] == pytest.approx(2.650e-9, rel=0.002, abs=0)


@pytest.mark.parametrize("whole_path", [True, False])
@pytest.mark.parametrize(("folder", "volts"), [("userinit", 0.444), ("userinit_hsa", 0.154)])
def test_the_startup_file_of_a_design_kit_is_used(cli, monkeypatch, folder, volts, whole_path):
    kit = Path(folder, "Pdk")
    for name in "PDK_ROOT", "SPICE_USERINIT_DIR":
        monkeypatch.setenv(name, str(kit.resolve() if whole_path else kit))
    simulation = tuned(cli, f"{folder}/tb.cir")
    [entry] = simulation["results"]
    assert not simulation["not_compared"]
    assert (entry["original"], entry["reduced"]) == pytest.approx((volts, volts), rel=0.012)


def test_an_original_that_is_written_back_runs_although_its_library_has_a_blank_in_its_path(cli, ngspice):
    Path("my kit").mkdir()
    Path("my kit/c.lib").write_text(".lib tt\nR2 b 0 3k\n.endl\n")
    script = ".control\nop\nprint v(b)\n.endc\n"
    Path("my kit/tb.cir").write_text(f"* divider\nV1 a 0 1\nR1 a b 1k\n.lib c.lib tt\n{script}.end\n")

    result = cli("tune", "my kit/tb.cir", "-o", "fast.cir")

    assert "the original is written" in result.stderr
    assert measured(ngspice, "fast.cir")["v(b)"] == pytest.approx(0.75)


def test_each_reset_draws_a_new_sample(cli, ngspice):
    simulation = tuned(cli, "seed_reset/tb.cir")
    assert "compared at their nominal values" in simulation["stderr"] and simulation["nominal"]
    assert [entry["original"] for entry in simulation["results"]] == pytest.approx(3 * [0.4444], rel=1e-3)
    assert len({entry["original"] for entry in simulation["advisory"] if entry["passed"]}) == 3
    assert len(set(re.findall(r"(?m)^a +=.*", printed(ngspice, "fast.cir")))) == 3
    assert tuned(cli, "seed_reset/tb.cir")["advisory"] == simulation["advisory"]


@pytest.mark.parametrize(
    ("folder", "results"), [("reset_last", ["a", "a#2"]), ("zero_entries", ["a"]), ("csnumprec", ["a"])]
)
def test_work_is_counted_and_is_no_result(cli, folder, results):
    simulation = tuned(cli, f"{folder}/tb.cir")
    assert names(simulation) == results
    assert simulation["equations"]["original"] == 64 and simulation["equations"]["reduced"] < 10
    assert 0 < simulation["work"]["reduced"] < simulation["work"]["original"] / 5


def test_a_deck_that_prints_an_odd_name_matches_itself(cli):
    result = cli("check", "odd_print/tb.cir", "odd_print/tb.cir", "--simulate")
    assert result.exit_code == 0 and "v(y!)" in result.stderr


def test_a_wrapper_draws_by_the_branch_that_it_takes_and_by_its_count(cli):
    library = Path("wrappers/ihp.lib")
    library.write_text(
        library.read_text().replace(".else\nNn d g s b lv_nmos_psp w=w", ".else\nNn d g s b lv_nmos_psp w={3*w}")
    )
    bench = Path("wrappers/tb.cir")
    more = "X7 n6 n0 0 0 lv_nmos w=1u l=1u ng=2\nX8 n6 n0 0 0 lv_nmos w=1u l=1u as=1p\n.tran"
    bench.write_text(bench.read_text().replace(".tran", more))
    netlist = pipeline.open_netlist({"netlist": str(bench)})
    deck = netlist.deck
    uses = Uses(deck)
    estimator = AdmittanceEstimator(deck, select_parasitics(netlist, uses).blocks)
    calls = {element.card.name: element for element in uses.cards[deck.top].rows.others}
    squares = [estimator.at_nodes(calls[f"X{k}"], deck.top)[0].siemens / CHANNEL_SIEMENS for k in (1, 2, 3, 5, 7, 8)]
    assert squares == pytest.approx([1, 50, 50, 50, 3, 3])
