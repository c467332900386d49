"""`rprbt check --simulate`, on decks whose results are known in closed form."""

import json
import math
import os
import signal
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import psutil
import pytest
from commandline import ENVIRONMENT, PATIENCE, RPRBT, files, wait_for

from rprbt_cli import api
from rprbt_cli.simulate import ngspice as runner

pytestmark = pytest.mark.usefixtures("ngspice")

DELAY = ".tran 5p 5n\n.meas tran delay when v(out)=0.5\n"


def deck(path, ohms="1k", rest=DELAY, out="out"):
    """A step into R and 1 pF."""
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text(f"* rc\nV1 in 0 pwl(0 0 1f 1) ac 1\nR1 in {out} {ohms}\nC1 {out} 0 1p\n{rest}.end\n")
    return path


def script(*lines):
    return "\n".join([".control", *lines, ".endc", ""])


def check(cli, *options, original="a.cir", reduced="b.cir"):
    result = cli("check", original, reduced, "--simulate", "--report", "r.json", *options)
    found = json.loads(Path("r.json").read_text())["simulation"]["results"] if result.exit_code < 2 else []
    return result, {entry["name"]: entry for entry in found}


def test_a_measurement_is_held_to_its_limit(cli):
    deck("a.cir"), deck("b.cir", "1.02k")
    result, found = check(cli, "--junit", "r.xml")
    assert result.exit_code == 1 and "delay: off by 2.00%" in result.stderr
    assert found["delay"]["original"] == pytest.approx(1e-9 * math.log(2), rel=1e-3)
    assert found["delay"]["error"] == pytest.approx(0.02, rel=1e-2)
    assert ElementTree.parse("r.xml").getroot().get("failures") == "1"
    assert check(cli, "--within", "0.1%", "--within", "Delay=3%")[0].exit_code == 0
    assert "the results are delay" in check(cli, "--within", "dely=3%")[0].stderr


@pytest.mark.parametrize(
    ("broken", "message"),
    [
        ({"ohms": "1u"}, "delay: off by"),
        ({"out": "other"}, "none of the nodes"),
        ({"out": "other", "rest": DELAY + ".save v(in)\n"}, "does not give it"),
        ({"rest": "X1 out nowhere\n" + DELAY}, "it does not run: ngspice says"),
        ({"rest": "V2 in 0 2\n" + DELAY}, "imestep too small"),
        ({"rest": "M1 out in 0 0 nowhere\n" + DELAY}, "valid modelname"),
        ({"rest": ""}, "no analysis"),
    ],
)
def test_a_spoilt_deck_fails_and_a_spoilt_original_is_refused(cli, broken, message):
    deck("a.cir"), deck("b.cir", **broken)
    result, found = check(cli)
    assert result.exit_code == 1 and message in result.stderr and not found["delay"]["passed"]
    if "ohms" not in broken and ".save" not in broken.get("rest", ""):
        assert check(cli, original="b.cir", reduced="a.cir")[0].exit_code == 2


@pytest.mark.parametrize(
    "rest",
    [
        ".tran 5p 10n\n.print tran v(out)\n",
        ".tran 5p 10n\n.save v(out)\n",
        script("tran 5p 10n", "wrdata out.txt v(out)", "quit"),
        ".tran 5p 10n\n" + script("run", "plot v(out) xlimit 0 1n"),
    ],
)
def test_without_measurements_waveforms_are_held_to_their_swing(cli, rest):
    deck("a.cir", rest=rest), deck("b.cir", "1.02k", rest)
    result, found = check(cli)
    assert result.exit_code == 0 and list(found) == ["v(out)"]
    assert found["v(out)"]["error"] == pytest.approx(math.log(1.02) / math.e, rel=1e-2)


@pytest.mark.parametrize(
    ("out", "rest", "name"),
    [
        ("out[0]", ".tran 5p 5n\n.print tran v(out[0])\n", "v(out[0])"),
        ("out<0>", ".tran 5p 5n\n.save v(out<0>)\n", "v(out<0>)"),
        ("out", ".noise v(out) V1 dec 5 1k 1g\n.print noise onoise_spectrum\n", "onoise_spectrum"),
    ],
)
def test_bus_bits_and_noise_are_compared(cli, out, rest, name):
    deck("a.cir", "1k", rest, out), deck("b.cir", "2k", rest, out)
    assert 0.2 < check(cli)[1][name]["error"] < 1


def test_a_complex_sweep_and_an_operating_point_are_compared(cli):
    rest = "R2 out 0 1k\n.op\n.ac dec 20 1k 100g\n.print ac v(out)\n"
    deck("a.cir", rest=rest), deck("b.cir", "3k", rest)
    result, found = check(cli, "--plot", "both.svg")
    assert result.exit_code == 1 and "v(out)" in Path("both.svg").read_text()
    s = 2j * np.pi * np.geomspace(1e3, 1e11, 161)
    ours, theirs = (1 / (1 + ohms * (1e-3 + s * 1e-12)) for ohms in (1e3, 3e3))
    at = abs(ours - theirs).argmax()
    assert complex(*found["v(out)"]["original"]) == pytest.approx(ours[at], abs=1e-6)
    assert complex(*found["v(out)"]["reduced"]) == pytest.approx(theirs[at], abs=1e-6)
    assert found["v(out)#2"]["error"] == 0


def test_a_script_gives_its_measurements_and_printed_values_in_order(cli):
    loop = "foreach c 1p 2p", "alter C1 $c", "tran 5p 5n", "meas tran t when v(out)=0.5", "end"
    deck("a.cir", rest=script(*loop, "let rate = 1/t", "print rate"))
    found = check(cli, reduced="a.cir")[1]
    delay = 1e-9 * math.log(2)
    assert {name: entry["original"] for name, entry in found.items()} == pytest.approx(
        {"t": delay, "t#2": 2 * delay, "rate": 0.5 / delay}, rel=1e-3, abs=0
    )


@pytest.mark.parametrize(
    ("rest", "value"),
    [
        (".tran 5p 5n\n.meas tran it max par('2*v(out)')\n", 2 * (1 - math.exp(-5))),
        (".ac dec 50 1meg 1g\n.meas ac it when vdb(out)=-3.0103\n", 1e9 / math.tau),
        (".dc V1 0 2 0.5\n.meas dc it find v(out)\n+ at=1.5\n", 1.5),
    ],
)
def test_measurements_of_each_analysis_are_found(cli, rest, value):
    deck("a.cir", rest=rest)
    assert check(cli, reduced="a.cir")[1]["it"]["original"] == pytest.approx(value, rel=1e-3)


def test_a_measurement_that_the_original_fails_draws_a_warning(cli):
    deck("a.cir", rest=DELAY + ".meas tran never when v(out)=2\n")
    result, found = check(cli, reduced="a.cir")
    assert list(found) == ["delay"] and "fails to measure it: never" in result.stderr


@pytest.mark.parametrize("option", ["", ".option seed=random\n"])
@pytest.mark.parametrize("term", ["agauss(1k,100,1)", "GAUSS (1k, 0.1, 1)", "aunif(1k,500)", "limit(1k,max(1,300))"])
def test_random_terms_are_compared_at_their_nominal_values(cli, option, term):
    deck("a.cir", f"{{{term}}}", option + DELAY), deck("b.cir")
    result, found = check(cli)
    assert found["delay"]["error"] == 0 and "a.cir:3: the deck draws random values" in result.stderr
    assert json.loads(Path("r.json").read_text())["simulation"]["nominal"]


def test_includes_and_the_startup_file_work_and_no_file_of_the_user_is_written(cli, tmp_path):
    home = tmp_path / "My Work"
    (home / "Lib").mkdir(parents=True)
    (home / "Lib/corners.lib").write_text(".lib tt\n.include value.inc\n.endl\n")
    (home / "Lib/value.inc").write_text(".param r=2k\n")
    (home / ".spiceinit").write_text("set level=0.25\n")
    for name in "My Work/out.txt", "far.txt":
        (tmp_path / name).write_text("precious")
    far = tmp_path / "far.txt"
    writes = "wrdata out.txt v(out)", f"write {far}", f'echo "x > $level" > {far}', "print v(out) >> ../far.txt"
    (home / "run.inc").write_text(script("tran 5p 5n", "meas tran t when v(out)=$level", f"cd {tmp_path}", *writes))
    path = deck("My Work/a.cir", "{r}", ".lib Lib/corners.lib tt\n.include run.inc\n")
    before = files(tmp_path)
    found = api.check_simulation(path, path, within={"t": "1%"})
    assert found.passed and files(tmp_path) == before
    result = api.figures(found)["simulation"]["results"][0]
    assert result["original"] == pytest.approx(-2e-9 * math.log(0.75), rel=1e-3)


def test_a_deck_with_nothing_to_compare_is_refused(cli):
    deck("a.cir", rest=".tran 5p 5n\n")
    result = check(cli, reduced="a.cir")[0]
    assert result.exit_code == 2 and "nothing to compare" in result.stderr


def test_a_reduced_deck_that_never_ends_is_cut_off(cli, monkeypatch):
    monkeypatch.setattr(runner, "GRACE_SECONDS", 0.3)
    deck("a.cir"), deck("b.cir", rest=script("while 1", "let x = 1", "end", "run") + DELAY)
    result = check(cli)[0]
    assert result.exit_code == 1 and "it was stopped" in result.stderr
    assert not [child for child in psutil.Process().children() if child.name() == "ngspice"]


def test_a_missing_simulator_and_misplaced_flags_are_explained(cli, monkeypatch):
    deck("a.cir"), deck("b.cir")
    assert "add --simulate" in cli("check", "a.cir", "b.cir", "--within", "1%").stderr
    assert "--tol does not go with --simulate" in check(cli, "--tol", "1e-2")[0].stderr
    assert "out of range" in check(cli, "--within", "5")[0].stderr
    monkeypatch.setenv("PATH", "")
    for result in check(cli)[0], cli("tune", "a.cir", "-o", "fast.cir"):
        assert result.exit_code == 2 and "ngspice is not on the PATH" in result.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_no_process_and_no_file(tmp_path, number):
    (scratch := tmp_path / "scratch").mkdir()
    deck(tmp_path / "a.cir", rest=script("shell sleep 1000") + DELAY)
    (tmp_path / "fast.cir").write_text("earlier")
    before = files(tmp_path)
    command = [*RPRBT, "tune", "a.cir", "-o", "fast.cir"]
    options = {"cwd": tmp_path, "env": ENVIRONMENT | {"TMPDIR": str(scratch)}, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL), **options) as process:
        parent = psutil.Process(process.pid)
        wait_for(lambda: len(parent.children(recursive=True)) > 1)
        children = parent.children(recursive=True)
        process.send_signal(number)
        assert "ngspice was stopped" in process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == -number
    wait_for(lambda: all(not child.is_running() or child.status() == psutil.STATUS_ZOMBIE for child in children))
    assert files(tmp_path) == before and not os.listdir(scratch)
