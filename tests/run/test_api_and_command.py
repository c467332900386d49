"""The API and the command take the same route: for every case file they write the same model and warn alike."""

import json
from pathlib import Path

import pytest
from commandline import ROOT

from rprbt_cli import api
from rprbt_cli.design.route import WHOLE_TESTBENCH

SUFFIXES = (".sp", ".cir", ".net", ".netlist", ".spef", ".dspf")
QUICK = {"tol": 0.03, "fmax": 1e8, "threads": 1}
FLAGS = [word for key, value in QUICK.items() for word in (f"--{key}", value)]


def netlists_in(folder):
    return sorted(path for path in folder.rglob("*") if path.suffix in SUFFIXES)


def by_command(cli, path, *flags):
    """Return the model and the report without its times, or the message of a refusal."""
    run = cli("reduce", path, "-o", "command.sp", "--report", "command.json", "-q", *FLAGS, *flags)
    if run.exit_code:
        return " ".join(run.stderr.split())
    return Path("command.sp").read_text(), without_times(json.loads(Path("command.json").read_text()))


def by_api(reduce):
    """Return the same for the result of a call."""
    try:
        api.write(reduce(), "api.sp", report="api.json")
    except api.RprbtError as error:
        return " ".join(str(error).split())
    return Path("api.sp").read_text(), without_times(json.loads(Path("api.json").read_text()))


def without_times(report):
    return {key: value for key, value in report.items() if key != "seconds"}


def assert_same_by_both(cli, path):
    """The API's user picks the function, so the one is taken that the command's report points to."""
    command = by_command(cli, path)
    if isinstance(command, str):
        refusals = by_api(lambda: api.reduce(api.read(path), **QUICK)), by_api(lambda: api.reduce_design(path, **QUICK))
        assert any(isinstance(refusal, str) and refusal in command for refusal in refusals), path
    elif command[1]["port_names"] is None:
        # Who calls reduce_design has asked for the whole deck, and needs no advice on --subckt.
        command[1]["warnings"] = [text for text in command[1]["warnings"] if WHOLE_TESTBENCH not in text]
        assert by_api(lambda: api.reduce_design(path, **QUICK)) == command, path
    else:
        assert by_api(lambda: api.reduce(api.read(path), **QUICK)) == command, path


@pytest.mark.parametrize("path", netlists_in(ROOT / "netlists"), ids=lambda path: path.name)
def test_an_example_gives_the_same_model_and_warnings(cli, path):
    assert_same_by_both(cli, path)


def test_every_shared_case_gives_the_same_model_and_warnings(cli, shared):
    paths = netlists_in(shared / "cases")
    assert paths
    for path in paths:
        assert_same_by_both(cli, path)


def test_read_warns_of_a_lost_initial_condition_as_the_command_does(cli):
    path = ROOT / "tests" / "cases" / "ic.sp"
    network = api.read(path)

    command = by_command(cli, path, "-o", f"command.s{len(network.port_names)}p")

    assert any("has an initial condition" in warning for warning in network.warnings)
    assert by_api(lambda: api.reduce(network, **QUICK)) == command


def test_read_gives_the_network_of_a_testbench_that_the_command_reduces_in_place(cli):
    subcircuit = ".subckt line a b\nR1 a m 1\nC1 m 0 1p\nR2 m b 1\n.ends\n"
    Path("tb.cir").write_text(f"* bench\n{subcircuit}V1 p 0 1\nX1 p q line\n.op\n.print op v(q)\n.end\n")

    assert api.read("tb.cir").port_names == ("a", "b")
    assert "X1 p q line" in by_command(cli, "tb.cir")[0]
