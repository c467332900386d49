"""All that a release offered is still there. Additions pass; never record a surface.json anew."""

import json
import os
import subprocess

import pytest
from commandline import ENVIRONMENT, PATIENCE, RPRBT
from release import surface

from rprbt_cli import api

RELEASED = {commit: json.loads((folder / "surface.json").read_text()) for commit, folder in surface.FOLDERS.items()}


def of_every_release(part):
    """Run a test for each `name` in that part of each release's surface, with what was `released` under it."""
    cases = [
        pytest.param(name, released, id=f"{commit} {name}")
        for commit, parts in RELEASED.items()
        for name, released in parts[part].items()
    ]
    return pytest.mark.parametrize(("name", "released"), cases)


@pytest.fixture
def cli(cli):
    surface.copy_stored()
    return cli


@of_every_release("commands")
def test_every_flag_takes_what_it_took(name, released):
    today = surface.commands()[name]
    for flag, then in released.items():
        assert today[flag]["takes"] == then["takes"], flag
        assert set(then["choices"]) <= set(today[flag]["choices"]), flag


@of_every_release("api")
def test_the_api_keeps_its_names_and_signatures(name, released):
    today = surface.python_names()[name]
    if "bases" in released:
        assert set(released["bases"]) <= set(today["bases"])
    else:
        assert released.items() <= today.items()
        assert all(" = " in today[added] or "variadic" in today[added] for added in today.keys() - released.keys())


def test_the_api_keeps_its_keywords_and_attributes(cli):
    network = api.read("ladder1.sp", subckt="section", pins="in,out", dialect="ngspice", repair=False)
    assert (network.name, list(network.port_names), list(network.files)) == ("section", ["in", "out"], ["ladder1.sp"])
    assert list(api.read("ladder1.sp", ports=["p2"]).port_names) == ["p2"]
    assert len(api.read("wire.spef", nets=["clk"]).port_names) == 2
    requirement = {"fmin": "1MHz", "fmax": 1e9, "tol": 1e-3, "order": 20, "match_dc": True, "threads": 1}
    method = {"method": "rprbt", "style": "sources", "form": "z", "path": "are", "solver": "radi", "epsilon": 0}
    result = api.reduce(api.read("ladder1.sp"), **requirement, **method, shifts="sml", num_shifts=15, steps=60)
    assert (result.name, list(result.files), list(result.warnings)) == ("ladder1", ["ladder1.sp"], [])
    assert api.evaluate(result, [0, 1e9], parameter="z", z0=50, threads=1).shape == (2, 2, 2)
    table = {"fmin": 1e6, "fmax": 1e9, "parameter": "y", "z0": 1, "points": 3, "spacing": "linear", "dc_point": True}
    api.write(result, "new.s2p", report="new.json", depfile="new.d", plot=None, threads=1, **table)
    assert {"new.s2p", "new.json", "new.d"} <= set(os.listdir())
    design = api.reduce_design("buffer.sp", subckt="buffer", keep=["w15"], dialect="auto", repair=False, tol=1e-2)
    assert api.figures(design)["devices"] == 4
    assert api.figures(api.reduce_design("wire.spef", spef=True, nets=["clk"]))["ports"] == 2


def test_the_api_keeps_the_keywords_that_the_second_release_added(cli):
    parasitics = {"ground_couplings": True, "merge_terminals": "1%", "scheduler": None}
    design = api.reduce_design("buffer_tb.cir", follow_includes=True, rise_time="100ps", **parasitics)
    api.write(design, "small/")
    assert sorted(os.listdir("small")) == ["buffer.sp", "buffer_tb.cir"]
    rail = api.reduce(api.read("rail_tb.cir", ports=["n24"]), sources="keep")
    assert api.figures(rail)["sources_kept"] == 25


def test_the_api_keeps_its_simulations(cli, ngspice):
    reading = {"subckt": None, "keep": ["w15"], "dialect": "ngspice", "repair": False, "follow_includes": True}
    files = {"save_config": "won.yaml", "report": "won.json", "depfile": "won.d", "plot": None}
    tuned = api.tune("buffer_tb.cir", "fast.cir", within={"delay": "2%"}, jobs=1, **reading, **files)
    assert isinstance(tuned, api.Tuned) and list(tuned.warnings) == []
    assert api.figures(api.reduce_design("buffer_tb.cir", **tuned.options))["met"]
    files = {"report": "same.json", "junit": "same.xml", "plot": None}
    check = api.check_simulation("buffer_tb.cir", "fast.cir", within=["1%", "delay=2%"], jobs=2, **files)
    assert isinstance(check, api.SimulationCheck) and check.passed and list(check.warnings) == []
    assert api.figures(check)["passed"] and api.figures(tuned)["tuned"]
    assert {"won.yaml", "won.json", "won.d", "same.json", "same.xml"} <= set(os.listdir())


def test_the_errors_keep_their_attributes(cli):
    with pytest.raises(api.DevicesFound) as devices:
        api.read("buffer.sp")
    assert devices.value.where.startswith("buffer.sp")
    with pytest.raises(api.NotMet) as missed:
        api.reduce(api.read("ladder1.sp"), method="band", order=1, tol=1e-9)
    assert api.figures(missed.value.result)["met"] is False


@of_every_release("reports")
def test_reports_keep_their_keys_types_and_exit_codes(cli, request, name, released):
    if name.startswith("tune") or "--simulate" in name:
        request.getfixturevalue("ngspice")
    today = surface.report(name)
    assert today["exit"] == released["exit"]
    assert not set(released["keys"]) - set(today["keys"])


@pytest.mark.parametrize(
    "command",
    ["reduce absent.sp", "reduce ladder1.sp --tol x", "info absent.sp", "sweep ladder1.sp", "check ladder1.sp", "run"],
)
def test_bad_usage_or_input_exits_with_2(cli, command):
    assert cli(*command.split()).exit_code == 2


def test_a_fault_exits_with_70(cli, monkeypatch):
    monkeypatch.delenv("RPRBT_DEBUG")
    monkeypatch.setattr(json, "dumps", None)
    assert cli("info", "ladder1.sp", "--json").exit_code == 70


def test_a_closed_pipe_exits_with_141():
    reader, writer = os.pipe()
    os.close(reader)
    command = [*RPRBT, "info", surface.STORED / "ladder1.sp"]
    with open(writer) as closed:
        assert subprocess.run(command, stdout=closed, env=ENVIRONMENT, timeout=PATIENCE).returncode == 141
