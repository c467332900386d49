"""`check --simulate` compares all that a run shows, and names what it cannot. The decks are a step into R and C."""

import errno
import json
import math
import tempfile
from pathlib import Path

import pytest

pytestmark = pytest.mark.usefixtures("ngspice")

TRAN = "tran 5p 5n"
HOLDS = "meas tran top max v(in)"  # whatever R is
RING = """* a ring of three inverting stages
B1 a1 0 v=-tanh(5*v(c))
B2 b1 0 v=-tanh(5*v(a))
B3 c1 0 v=-tanh(5*v(b))
R1 a1 a {ohms}
R2 b1 b {ohms}
R3 c1 c {ohms}
C1 a 0 1p
C2 b 0 1p
C3 c 0 1p
.ic v(a)=0.5
.tran 10p 100n uic
.meas tran period trig v(a) val=0 rise=5 targ v(a) val=0 rise=15
.print tran v(a)
.end
"""


def write(path, lines, ohms, out="out", source="pwl(0 0 1f 1)"):
    cards = [line for line in lines if line[0] in ".RXC" or line.startswith("*#")]
    commands = [line for line in lines if line not in cards]
    script = [".control", *commands, ".endc"] if commands else []
    circuit = ["* rc", f"V1 in 0 {source} ac 1", f"R1 in {out} {ohms}", f"C1 {out} 0 1p"]
    Path(path).write_text("\n".join([*circuit, *cards, *script, ".end", ""]))


def checked(cli, *options):
    result = cli("check", "a.cir", "b.cir", "--simulate", "--report", "r.json", *options)
    return result, json.loads(Path("r.json").read_text())["simulation"] if result.exit_code < 2 else None


def against(cli, ohms, lines, *options, **circuit):
    """Check a deck with these lines against one with another resistance."""
    write("a.cir", lines, "1k", **circuit)
    write("b.cir", lines, ohms, **circuit)
    return checked(cli, *options)


def failed(simulation):
    return {entry["name"] for entry in simulation["results"] if not entry["passed"]}


@pytest.mark.parametrize(
    ("lines", "name"),
    [
        (["let m = integ(v(out))[length(time)-1]", "echo m is $&m"], "m"),
        (["let m = vecmax(v(out))", 'echo "top=$&m, so" >> ../far.txt'], "m"),
        (["let m = vecmax(v(out))", 'set word = "$&m"', "echo -n $word"], "word"),
        (["let m = vecmax(v(out))"], "m"),
        (["print vecmax(v(out)) > one.txt"], "vecmax(v(out))"),
        (["meas tran t when v(out)=0.5 > t.txt"], "t"),
        (["print v(out) > table.txt"], "v(out)"),
        (["foreach n in out", "wrdata {$n}.txt v($n)", "end", "destroy all"], "v(out)"),
        (["set filetype=ascii", "write out.raw v(in) - v(out)"], "v(in) - v(out)"),
        (['plot "out" vs in xlimit 0 1 title "a b" ylog'], "v(out)"),
        (["setplot new", "let tops = vector(2)", "let tops[1] = vecmax(tran1.v(out))", "write tops.raw"], "tops"),
        (["write all.raw"], "v(out)"),
        (["fourier 0.5g v(out)"], "fundamental(v(out))"),
        (["if vecmax(v(out)) > 0.95", "echo Good", "else", "echo Bad", "end"], "echo good"),
        (["meas tran late when v(out)=0.9 from=3n"], "late"),
        (["ac dec 5 1meg 1g", "let gain = db(out)", "plot gain"], "gain"),
        (["ac dec 5 1meg 1g", "write ac.raw"], "v(out)"),
        (["R2 out 0 1k", "alter v1 dc=1", "op", "print all"], "v(out)"),
        (["R2 out 0 1k", ".tf v(out) v1"], "v(transfer_function)"),
        ([".tran 5p 5n", ".four 0.5g v(out)"], "fundamental(v(out))"),
        ([".ac dec 5 1meg 1g", ".print ac vp(out)"], "vp(out)"),
    ],
)
def test_all_that_a_run_shows_decides_beside_a_measurement_that_holds(cli, lines, name):
    result, simulation = against(cli, "2k", [TRAN, HOLDS, *lines])
    assert result.exit_code == 1 and name in failed(simulation) and "top" not in failed(simulation)
    result, simulation = against(cli, "1k", [TRAN, HOLDS, *lines])
    assert result.exit_code == 0
    assert "warning" not in result.stderr or name == "late"


def test_marked_lines_and_files_of_commands_are_read(cli):
    Path("first.sp").write_text("*ng_script\nlet a = vecmax(v(out))\necho $&a\n")
    Path("second.inc").write_text("let b = vecmax(v(out))\necho $&b\n")
    Path("third.sp").write_text("* more\n.control\nlet c = vecmax(v(out))\necho $&c\nquit\n.endc\n")
    for ohms, path in ("1k", "a.cir"), ("2k", "b.cir"):
        write(path, [TRAN, "source first.sp", " .include second.inc", "source third.sp"], ohms)
    assert failed(checked(cli)[1]) == {"a", "b", "c"}
    marked = [f"*#{line}" for line in (TRAN, "let d = vecmax(v(out))", "echo $&d", "plot out", "quit")]
    assert failed(against(cli, "2k", marked)[1]) == {"d", "v(out)"}


@pytest.mark.parametrize("out", ["y!", "a/b-c", "n$1", "q<3>", "7"])
def test_a_card_may_print_a_node_of_any_name(cli, out):
    _, simulation = against(cli, "1.02k", [".tran 5p 10n", f".print tran v({out})"], out=out)
    [entry] = simulation["results"]
    assert entry["name"] == f"v({out})" and entry["error"] == pytest.approx(math.log(1.02) / math.e, rel=1e-2)


def test_a_card_shows_its_signal_only_in_its_own_analysis(cli):
    _, simulation = against(cli, "1k", [".tran 5p 5n", ".ac dec 5 1meg 1g", ".print ac vm(out)", ".print tran v(in)"])
    assert [entry["name"] for entry in simulation["results"]] == ["vm(out)", "v(in)"]


def test_the_simulators_own_figures_are_no_results(cli):
    lines = ["set csnumprec=8", TRAN, HOLDS, "rusage all", "print length(time)", "echo $curplotdate $inputdir"]
    result, simulation = against(cli, "2k", lines)
    assert result.exit_code == 0 and [entry["name"] for entry in simulation["results"]] == ["top"]


def test_a_counter_alone_is_nothing_to_compare(cli):
    result, _ = against(cli, "2k", ["let i = 0", "repeat 2", TRAN, "let i = i + 1", "echo run $&i", "end"])
    assert result.exit_code == 2 and "nothing to compare" in result.stderr


def test_what_cannot_be_compared_is_listed(cli):
    walk = ["repeat 1", "print v(out)", "end"]
    lines = [
        ".save v(in) v(out) v(gone)",
        TRAN,
        HOLDS,
        "show r",
        "shell echo done",
        "shell mkdir made",
        "plot absent",
        *walk,
    ]
    result, simulation = against(cli, "1k", lines, "--junit", "r.xml")
    names = [entry["name"].partition(" at ")[0] for entry in simulation["not_compared"]]
    assert names == ["`show r`", "`shell echo done`", "`print v(out)`", "`plot absent`", "v(gone)"]
    assert result.exit_code == 0 and result.stderr.count("`show r` at a.cir:9") == 2
    assert Path("r.xml").read_text().count('<skipped message="not compared') == 5


def test_a_waveform_that_is_only_saved_warns_until_a_limit_names_it(cli):
    lines = [".save v(in) v(out)", TRAN, HOLDS]
    result, simulation = against(cli, "1.2k", lines)
    errors = {entry["name"]: entry["error"] for entry in simulation["advisory"]}
    assert errors["v(out)"] == pytest.approx(math.log(1.2) / math.e, rel=2e-2)
    assert result.exit_code == 0 and "of its swing; it is only saved" in result.stderr
    assert against(cli, "1.2k", lines, "--within", "v(out)=1%")[0].exit_code == 1


def test_a_deck_that_only_saves_all_is_compared_at_its_nodes(cli):
    assert failed(against(cli, "1.2k", [".save all", ".tran 5p 5n"])[1]) == {"v(out)"}


def test_a_node_that_a_raw_file_has_lost_fails_or_is_listed(cli):
    write("a.cir", [TRAN, "write all.raw"], "1k")
    write("b.cir", [TRAN, "write all.raw"], "1k", out="other")
    assert failed(checked(cli)[1]) == {"v(out)"}
    write("a.cir", [TRAN, HOLDS, "write all.raw"], "1k")
    write("b.cir", [TRAN, HOLDS, "write all.raw"], "1k", out="other")
    result, simulation = checked(cli)
    assert result.exit_code == 0 and [entry["name"] for entry in simulation["not_compared"]] == ["v(out)"]
    assert "warning: a.cir: not compared, since the reduced deck has lost it" in result.stderr


def test_an_oscillator_may_drift_but_a_clocked_waveform_may_not(cli):
    Path("a.cir").write_text(RING.format(ohms=1000))
    Path("b.cir").write_text(RING.format(ohms=1004))
    result, simulation = checked(cli, "--plot", "p.html")
    [entry] = simulation["advisory"]
    assert result.exit_code == 0 and entry["reason"] == "runs free" and entry["error"] > 0.1
    assert f"v(a) is off by {entry['error']:.0%} of its swing; it runs free" in result.stderr
    clocked = ["tran 10p 40n", HOLDS, "plot out"]
    assert failed(against(cli, "1.2k", clocked, source="pulse(0 1 0 10p 10p 4n 8n)")[1]) == {"v(out)"}


def test_a_script_draws_nominal_values_and_then_samples(cli):
    loop = ["repeat 2", "alter c1 = 1p * (1 + 0.1 * sgauss(0))", TRAN, "meas tran t when v(out)=0.5", "end"]
    _, simulation = against(cli, "1k", loop)
    assert [entry["original"] for entry in simulation["results"]] == pytest.approx(2 * [1e-9 * math.log(2)], 1e-3, 0)
    assert len({entry["original"] for entry in simulation["advisory"] if entry["error"] == 0}) == 2


def test_a_function_of_the_deck_is_no_random_term(cli):
    _, simulation = against(cli, "{limit(500,2)}", [".func limit(a,b) {a*b}", TRAN, "plot out"])
    assert not simulation["nominal"] and not failed(simulation)


def test_a_long_list_of_results_is_cut_in_words_but_not_in_the_report(cli):
    measures = [f"meas tran t{k} find v(out) at={k + 1}00p" for k in range(30)]
    result, simulation = against(cli, "2k", [TRAN, *measures])
    assert len(failed(simulation)) == 30 and result.stderr.count("and 10 more") == 2


def test_a_full_scratch_disk_is_named(cli, monkeypatch):
    def full(path, content):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    result, _ = against(cli, "1k", [TRAN, HOLDS])
    assert result.exit_code == 2 and f"the scratch disk, {tempfile.gettempdir()}, is full" in result.stderr
