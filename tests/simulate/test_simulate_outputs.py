"""Reading what ngspice wrote, without running it.

ngspice46/ holds the log and the raw file that version 46 left in the scratch folder for its tb.cir, once with its own
sparse solver and once with `option klu` in .spiceinit.
"""

import math
from pathlib import Path

import numpy as np
import pytest

from rprbt_cli.run.simulation import title_for
from rprbt_cli.simulate.collect import read_run
from rprbt_cli.simulate.log import sections, was_solved
from rprbt_cli.simulate.rawfile import CutShort, read_plots
from rprbt_cli.simulate.testbench import Testbench

SAMPLES = Path(__file__).with_name("ngspice46")
ASCII_PLOT = (
    b"Title: t\nDate: d\nPlotname: AC Analysis\nFlags: complex\nNo. Variables: 3\nNo. Points: 2\nVariables:\n"
    b"\t0\tfrequency\tfrequency grid=3\n\t1\tv(mag(v(a)))\tvoltage\n\t2\tk\tnotype dims=1\nValues:\n"
    b" 0\t1,0\n\t2,3\n\t7,0\n\n 1\t10,0\n\t4,5\n\t0,0\n\n"
)


@pytest.mark.parametrize("solver", ["sparse", "klu"])
def test_a_run_of_version_46_gives_its_results_and_its_work(solver):
    files = {path.name: path.read_bytes() for path in (SAMPLES / solver).iterdir()}
    log = sections(files["stdout.txt"].decode())
    run = read_run(0, log, Testbench.read(str(SAMPLES / "tb.cir")).taps, {}, lambda name: files.get(name, b""))
    delay = 1e-9 * math.log(2)
    expected = {"delay": delay, "rate": 1 / delay, "delay#2": delay, "rate#2": 1 / delay}
    assert was_solved(log) and not run.not_compared
    assert run.measurements == pytest.approx(expected, rel=1e-2, abs=0)
    waveform = run.waveforms["v(q[0])"]
    assert waveform.y == pytest.approx(1 - np.exp(-waveform.x / 1e-9), abs=1e-2)
    # Two nodes, the source's current and ground; four entries for R1 and two for the source; two runs.
    assert run.equations == 4 and run.entries - run.fill == 6 and run.iterations > 2 * len(waveform.x)


def test_an_ascii_raw_file_is_read_plot_by_plot():
    plots = list(read_plots(2 * ASCII_PLOT))
    found = [{vector.name: vector.values.tolist() for vector in plot} for plot in plots]
    assert found == 2 * [{"frequency": [1, 10], "mag(v(a))": [2 + 3j, 4 + 5j], "k": [7]}]


@pytest.mark.parametrize("kept", [0.05, 0.6, 0.98])
def test_a_raw_file_that_was_cut_short_is_noticed(kept):
    for content in ASCII_PLOT, next(SAMPLES.glob("klu/*.raw")).read_bytes():
        with pytest.raises(CutShort):
            list(read_plots(content[: int(kept * len(content))]))


@pytest.mark.parametrize(
    ("reduced", "original", "title"),
    [
        ("out/fast.cir", "in/tb.cir", "fast.cir against tb.cir"),
        ("small/tb.cir", "netlists/tb.cir", f"{Path('small/tb.cir')} against {Path('netlists/tb.cir')}"),
        ("./tb.cir", "tb.cir", "tb.cir against itself"),
    ],
)
def test_a_title_tells_the_two_decks_apart(reduced, original, title):
    assert title_for(reduced, original) == title
