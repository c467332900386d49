"""Calls and commands that commit 10a9291 served still work, or say what has changed."""

from pathlib import Path

import numpy as np
import pytest
import skrf
from benches import measured, reduced
from commandline import line_cards, line_impedance, scattering

from rprbt_cli import api

JUMP = "pulse(0 1m 0 1n 1n 5n 6n)"  # its period cuts it short
SFFM = "sffm(0 1m 1meg 2 1k)"
PULSE = "pulse(0 1m 0 1n 1n 5n 20n)"


def loaded_line(waveform):
    Path("w.sp").write_text(f"* a line with a load\n.subckt w a b\nI1 n5 0 {waveform}\n{line_cards(40)}.ends\n")
    return api.read("w.sp")


@pytest.mark.parametrize(
    ("waveform", "options"),
    [(JUMP, {}), (SFFM, {}), ("{2*1m}", {}), (PULSE, {}), (PULSE, {"method": "eliminate"}), (PULSE, {"style": "rlc"})],
)
def test_a_subcircuit_with_any_source_gives_its_table(cli, waveform, options):
    api.write(api.reduce(loaded_line(waveform), **options), "o.s2p")

    table = skrf.Network("o.s2p")
    assert np.abs(table.s - scattering(line_impedance(table.f))).max() < 1e-3


@pytest.mark.parametrize("waveform", [JUMP, PULSE])
def test_a_subcircuit_with_any_source_gives_its_matrices(cli, waveform):
    result = api.reduce(loaded_line(waveform), style="sources")
    api.write(result, "o.npz")

    assert "A" in np.load("o.npz")


@pytest.mark.parametrize("waveform", [JUMP, SFFM])
def test_a_source_that_no_model_can_hold_is_not_lost_in_silence(cli, waveform):
    result = api.reduce(loaded_line(waveform))
    api.write(result, "o.sp")

    (warning,) = result.warnings
    assert "set to zero (I1)" in warning and "reduce_design" in warning
    assert "1 independent source of the original set to zero" in Path("o.sp").read_text()
    assert api.figures(result)["sources_zeroed"] == 1


@pytest.mark.parametrize("waveform", [JUMP, SFFM])
def test_who_insists_on_such_a_source_is_refused_and_reduce_design_keeps_it(cli, waveform):
    with pytest.raises(api.InputError, match="w.sp:3: the sources cannot be kept"):
        api.reduce(loaded_line(waveform), sources="keep")

    api.write(api.reduce_design("w.sp"), "o.sp")
    assert f"I1 n5 0 {waveform}" in Path("o.sp").read_text()


LINE = f".subckt line a b\n{line_cards(40, ohms=25)}.ends\n"
BENCH = "V1 in 0 pulse(0 1 1n .3n .3n 2n 5n)\nX1 in out line\nRL out 0 2k\n.tran 10p 10n\n.print tran v(out)\n"
USER = "* a user\n.include o.sp\nV1 in 0 1\nX1 in out line\nRL out 0 3k\n.control\nop\nprint v(out)\n.endc\n.end\n"


def test_a_linear_testbench_is_written_whole_and_names_the_way_to_its_subcircuit(cli, ngspice):
    Path("tb.cir").write_text(f"* bench\n{LINE}{BENCH}.end\n")
    Path("use.cir").write_text(USER)

    whole = reduced(cli, "tb.cir", "-o", "o.sp", "-q")
    assert ".tran 10p 10n" in Path("o.sp").read_text()
    assert "warning: tb.cir: the whole testbench is written" in whole["stderr"]

    remedy = whole["warnings"][0].split()[-2:]
    assert remedy == ["--subckt", "line"]
    assert not reduced(cli, "tb.cir", "-o", "o.sp", *remedy)["warnings"]
    assert measured(ngspice, "use.cir")["v(out)"] == pytest.approx(3 / (1 + 3), rel=1e-5)


@pytest.mark.parametrize(
    ("added", "flags"),
    [
        ("D1 out 0 diode\n.model diode d\n", ["-o", "o.sp"]),
        (".subckt load p\nR1 p 0 1k\n.ends\nX2 out load\n", ["-o", "o.sp"]),
        ("", ["-o", "o.sp", "--keep", "out"]),
        ("", ["-o", "small/"]),
    ],
)
def test_a_testbench_that_never_gave_a_lone_subcircuit_draws_no_such_warning(cli, added, flags):
    Path("tb.cir").write_text(f"* bench\n{LINE}{BENCH}{added}.end\n")

    assert "--subckt" not in reduced(cli, "tb.cir", *flags)["stderr"]
