"""Whatever a deck's scripts may touch stays, so that the written deck prints what the original does."""

import shutil
from pathlib import Path

import pytest
from benches import CASES, cards, reduced
from pytest import approx
from scripted_decks import agree, printed, trial

from rprbt_cli import api

LINE = "".join(f"R{k} n{k - 1} n{k} 10\nC{k} n{k} 0 1e-20\n" for k in range(1, 41))
BENCH = f"* a line\nV1 n0 0 dc 1 ac 1\n{LINE}Rload n40 0 1k\nD1 0 n40 dd\n.model dd d\n"
FIRST_SCRIPT_LINE = BENCH.count("\n") + 2


def case(name):
    shutil.copytree(CASES / "scripts" / name, ".", dirs_exist_ok=True)


def write_deck(*lines, after=""):
    Path("tb.cir").write_text(BENCH + "\n".join([".control", *lines, ".endc", f"{after}.end", ""]))


def divided(node, changed=()):
    """The DC voltage at a node of BENCH, with the resistors of these numbers at 200 ohms."""
    ohms = [200 if k in changed else 10 for k in range(1, 41)]
    return (sum(ohms[node:]) + 1000) / (sum(ohms) + 1000)


def values(ngspice, path):
    return [value for _, value in printed(ngspice, path)]


@pytest.mark.parametrize(
    "name, right",
    [
        ("alter_loop", [0.562]),
        ("alterparam_subckt", [0.806, 0.1404]),
        ("source_script", [0.826, 0.934]),
        ("incpslt", [0.473]),
        ("rshunt_script", [0.682]),
        ("table_alterparam", [0.0522]),
    ],
)
def test_a_script_gives_its_result_after_reduction(cli, ngspice, name, right):
    case(name)
    Path("small").mkdir()

    reduced(cli, "tb.cir", "-o", "small/tb.cir")

    assert values(ngspice, "small/tb.cir") == approx(right, abs=1e-3)
    assert cli("check", "tb.cir", "small/tb.cir").exit_code == 0


def test_the_band_rises_to_a_frequency_that_a_script_sets(cli, ngspice):
    case("script_above_band")

    report = reduced(cli, "tb.cir", "-o", "out.cir")

    assert report["settings"]["fmax"] == 1e11
    assert report["cards"]["after"] < report["cards"]["before"] / 2
    assert values(ngspice, "out.cir") == approx(values(ngspice, "tb.cir"), abs=1e-3)
    assert api.figures(api.reduce_design("tb.cir"))["settings"]["fmax"] == 1e11
    assert "the deck reaches 100 GHz" in reduced(cli, "tb.cir", "-o", "out.cir", "--fmax", "10GHz")["stderr"]


def test_a_path_may_start_with_a_variable_of_the_environment(cli, ngspice, monkeypatch):
    case("env_lib")
    monkeypatch.delenv("PDK_ROOT", raising=False)
    assert "as PDK_ROOT is not set" in reduced(cli, "tb.cir", "-o", "out.cir")["stderr"]
    monkeypatch.setenv("PDK_ROOT", str(Path("Pdk").resolve()))

    report = reduced(cli, "tb.cir", "-o", "out.cir")

    assert report["warnings"] == []
    text = Path("out.cir").read_text()
    assert ".lib $PDK_ROOT/Models/c.lib tt" in text
    Path("plain.cir").write_text(text.replace("$PDK_ROOT", "Pdk"))  # version 39 knows no such path
    assert values(ngspice, "plain.cir") == approx([0.444], abs=1e-3)


def test_an_include_is_found_along_the_sourcepath(cli, monkeypatch):
    Path("lib").mkdir()
    Path("lib/extra.inc").write_text("Dx 0 n17 dd\n")
    Path("home").mkdir()
    Path("home/.spiceinit").write_text(f"setcs sourcepath = ( $sourcepath {Path('lib').resolve()} )\n")
    monkeypatch.setenv("SPICE_USERINIT_DIR", "home")
    write_deck("op", "print v(n40)", after=".include extra.inc\n")

    assert reduced(cli, "tb.cir", "-o", "out.cir")["warnings"] == []
    assert any("n17" in card for card in cards("out.cir"))


@pytest.mark.parametrize(
    "lines",
    [
        ["set list = ( 5 6 )", "foreach k $list", "alter r$k = 200", "end"],
        ["set list = ( 4 5 6 )", "alter r$list[2] = 200", "alter r$list[3] = 200"],
        ["foreach card r5 r6", "alter $card = 200", "end"],
        ["foreach card r5 r6", "alter @{$card}[resistance] = 200", "end"],
        ["compose all5 values 5 6", "foreach k $&all5", "alter r{$k} = 200", "end"],
        ["let k = 5", "while k < 7", "alter r$&k = 200", "let k = k + 1", "end"],
        ["set stem = r", "foreach k 5 6", "set card = {$stem}$k", "alter $card = 200", "end"],
        ["alias more alter r5 = 200", "more", "alter r6 = 200"],
    ],
)
def test_the_cards_that_a_loop_alters_stay(cli, ngspice, lines):
    write_deck(*lines, "op", "print v(n40)")

    report = reduced(cli, "tb.cir", "-o", "out.cir")

    assert report["warnings"] == []
    assert values(ngspice, "out.cir") == approx([divided(40, changed=(5, 6))], rel=1e-4)


def test_a_loop_keeps_only_its_own_cards_and_the_summary_has_its_line(cli):
    write_deck("foreach k 5 6 7", "alter r$k = 200", "end", "op", "print v(n40)")

    result = cli("reduce", "tb.cir", "-o", "out.cir")
    report = reduced(cli, "tb.cir", "-o", "out.cir")

    assert report["kept_by_line"] == {f"tb.cir:{FIRST_SCRIPT_LINE + 1}": 3}
    assert f"tb.cir:{FIRST_SCRIPT_LINE + 1} (3 cards)" in result.stdout + result.stderr
    assert len(cards("out.cir")) < 20


def test_the_cards_that_alterparam_reaches_are_counted_with_its_line(cli):
    write_deck("alterparam a=2", "reset", "op", "print v(n40)", after=".param a=1 b={2*a}\nRp n9 0 {1k*b}\n")

    assert reduced(cli, "tb.cir", "-o", "out.cir")["kept_by_line"] == {f"tb.cir:{FIRST_SCRIPT_LINE}": 1}


@pytest.mark.parametrize(
    "script, files",
    [
        (["source $inputdir/post.cmd"], {"post.cmd": "*ng_script\nprint v(n17)\n"}),
        (["source a.cmd"], {"a.cmd": "*ng_script\nsource b.cmd\n", "b.cmd": "* b\n.control\nprint v(n17)\n.endc\n"}),
        (["set name = post", "source {$name}.cmd"], {"post.cmd": "*ng_script\nprint v(n17)\n"}),
        (["post"], {"post": "*ng_script\nprint v(n17)\n"}),
        ([".include post.cmd"], {"post.cmd": "print v(n17)\n"}),
        (["print op1.n17"], {}),
        (['echo "tap = $&n17"'], {}),
        (["let tap = $&n17*1", "print tap"], {}),
        (["set old = $curplot", "print {$old}.n17"], {}),
    ],
)
def test_a_node_stays_wherever_a_script_names_it(cli, ngspice, script, files):
    write_deck("op", "let shown = v(n40)", *script)
    for name, text in files.items():
        Path(name).write_text(text)

    report = reduced(cli, "tb.cir", "-o", "out.cir")

    assert report["warnings"] == []
    assert len(cards("out.cir")) < 20
    assert values(ngspice, "out.cir") == approx([divided(17)], rel=1e-4)


def test_a_constant_of_the_deck_spells_a_name(cli, ngspice):
    write_deck("op", "print v(n$&tap)", after=".csparam tap=17\n")

    reduced(cli, "tb.cir", "-o", "out.cir")

    assert len(cards("out.cir")) < 10
    assert values(ngspice, "out.cir") == approx([divided(17)], rel=1e-4)


def test_a_resistor_stays_for_one_part_of_its_noise(cli, ngspice):
    write_deck("noise v(n40) v1 dec 2 1k 1meg 1", "print inoise_total_r12_thermal")

    reduced(cli, "tb.cir", "-o", "out.cir")

    assert len(cards("out.cir", "R")) < 10
    assert values(ngspice, "out.cir") == approx([(4 * 1.380649e-23 * 300.15 * 10 * 999e3) ** 0.5], rel=1e-3)


def test_commands_count_after_the_end_card_and_in_marked_lines_of_includes(cli):
    Path("more.inc").write_text("*#print v(n17)\n")
    Path("tb.cir").write_text(BENCH + ".include more.inc\n.end\n.control\nforeach k 23\nprint v(n$k)\nend\nop\n.endc\n")

    reduced(cli, "tb.cir", "-o", "out.cir")

    assert {node for card in cards("out.cir") for node in card[1:3]} == {"0", "n0", "n17", "n23", "n40"}


@pytest.mark.parametrize("line", ["source Post.cmd ; the rest", "source $inputdir/Post.cmd"])
@pytest.mark.parametrize("output", ["Far/tb.cir", "Far/"])
def test_a_sourced_script_is_found_from_any_working_folder(cli, ngspice, line, output):
    Path("script.inc").write_text(f".control\nop\n{line}\n.endc\n")
    Path("tb.cir").write_text(f"{BENCH}.include script.inc\n.end\n")
    Path("Post.cmd").write_text("*ng_script\nprint v(n17)\n")
    Path("Far").mkdir()

    assert reduced(cli, "tb.cir", "-o", output)["warnings"] == []

    assert values(ngspice, "Far/tb.cir") == approx([divided(17)], rel=1e-4)


def test_a_script_whose_path_cannot_be_rewritten_is_named_if_the_deck_moves(cli):
    write_deck("op", "source a.cmd")
    Path("a.cmd").write_text("*ng_script\nsource b.cmd\n")
    Path("b.cmd").write_text("*ng_script\nprint v(n17)\n")

    (warning,) = reduced(cli, "tb.cir", "-o", "far/")["warnings"]

    assert warning.startswith("a.cmd:2: this line looks for its script")


def test_no_output_overwrites_a_sourced_script(cli):
    write_deck("op", "source post.cir")
    Path("post.cir").write_text("*ng_script\nprint v(n17)\n")

    assert cli("reduce", "tb.cir", "-o", "post.cir").exit_code == 2
    assert Path("post.cir").read_text() == "*ng_script\nprint v(n17)\n"


@pytest.mark.parametrize(
    "line, warning",
    [
        ("print all", "shows the whole circuit"),
        ("write out.raw", "shows the whole circuit"),
        ("wrdata out.txt allv", "shows the whole circuit"),
        ("diff op1 op2", "shows the whole circuit"),
        ("pz n0 0 n40 0 vol pol", "other poles and zeros"),
        ("show r", "shows the whole circuit"),
        ("source nowhere.cmd", "cannot find the script 'nowhere.cmd'"),
        ("frobnicate r7", "the command frobnicate is not understood"),
        ("print v($given_outside)", "every node and card stays"),
        ("alter $given_outside = 3", "every node and card stays"),
        ("ac lin 1 $&computed $&computed", "known only when the deck runs"),
        ("alter @v1[sin] = [ 0 1 $&computed ]\ntran 1n 10n", "known only when the deck runs"),
        ("alter @v1[pulse] = [ 0 1 0 1p 1p ]\ntran 1n 10n", "an edge of 1e-12 s"),
    ],
)
def test_what_cannot_be_followed_draws_a_warning_with_its_line(cli, line, warning):
    write_deck(line, "op", "print v(n40)")

    found = reduced(cli, "tb.cir", "-o", "out.cir")["warnings"][0]

    assert found.startswith(f"tb.cir:{FIRST_SCRIPT_LINE}:")
    assert warning in found
    if "stays" in warning:
        assert len(cards("out.cir")) == len(cards("tb.cir"))
    if "understood" in warning:
        assert ["R7", "n6", "n7", "10"] in cards("out.cir")


@pytest.mark.parametrize(
    "line",
    [
        "echo $unknown $&other",
        "wrdata $unknown v(n40)",
        "let y = $unknown * 2",
        "alter rload = $unknown",
        "run ; list it",
    ],
)
def test_an_unknown_value_that_is_no_name_keeps_nothing(cli, line):
    write_deck("op", "print v(n40)", line)

    assert reduced(cli, "tb.cir", "-o", "out.cir")["warnings"] == []
    assert len(cards("out.cir")) < 10


@pytest.mark.parametrize(
    "settings",
    [
        ["set a = $b", "set b = $a"],
        ["set v0 = x", *(f'set v{k + 1} = "$v{k} $v{k}"' for k in range(200)), "set a = $v200"],
        [*(f"foreach v{k} 1 2 3 4 5 6" for k in range(12)), "set a = " + "".join(f"$v{k}" for k in range(12))],
    ],
)
def test_variables_without_end_count_as_unknown(cli, settings):
    write_deck(*settings, "op", "print v(n$a)")

    reduced(cli, "tb.cir", "-o", "out.cir")

    assert {card[2] for card in cards("out.cir", "R")} >= {f"n{k}" for k in range(1, 41) if "v11" not in settings[-1]}


@pytest.mark.parametrize("option, held", [("rshunt=10k", True), ("cshunt=1f", True), ("rshunt=1e13", False)])
@pytest.mark.parametrize("place", ["deck", "script", ".spiceinit"])
def test_a_net_stays_if_an_option_loads_its_every_node(cli, option, held, place):
    in_script = [f"option {option}"] if place == "script" else []
    write_deck(*in_script, "op", "print v(n40)", after=f".option {option}\n" if place == "deck" else "")
    if place == ".spiceinit":
        Path(place).write_text(f"set {option}\n")

    report = reduced(cli, "tb.cir", "-o", "out.cir")

    assert (len(cards("out.cir", "R")) == 41) == held
    assert held or "adds an element at every node" in report["stderr"]


def test_a_probe_of_all_currents_keeps_every_card(cli):
    write_deck("op", "print v(n40)", after=".probe alli\n")

    reduced(cli, "tb.cir", "-o", "out.cir")

    assert cards("out.cir") == cards("tb.cir")


def test_a_deck_with_port_cards_names_the_analysis_that_it_loses_and_the_remedy_works(cli, ngspice):
    ports = "V1 n0 0 dc 0 ac 1 portnum 1 z0 50\nV2 n40 0 dc 0 ac 0 portnum 2 z0 50\n"
    script = ".control\nsp lin 3 1e8 1e9\nprint mag(s_2_1[0])\n.endc\n"
    Path("tb.cir").write_text(f"* two ports\n{ports}{LINE}{script}.end\n")

    assert "written without this analysis" in reduced(cli, "tb.cir", "-o", "out.cir")["stderr"]

    reduced(cli, "tb.cir", "-o", "out.cir", "--keep", "n0")
    assert values(ngspice, "out.cir") == approx([2 * 50 / (400 + 2 * 50)], rel=1e-4)


def test_a_label_stays_under_another_stem_than_its_subnodes(cli):
    nodes = ["a", "hold.t0", "hold.n0", "blk_0.hold", "hold.n1", "hold.n2", "hold.t1"]
    body = "".join(f"R{j} {nodes[j]} {node} 2\n" for j, node in enumerate(nodes[1:]))
    Path("in.sp").write_text(f"* block\n.subckt block a\n{body}D1 hold.t1 0 dd\n.ends\n")

    reduced(cli, "in.sp", "-o", "out.sp")

    assert {node for card in cards("out.sp") for node in card[1:3]} == {"a", "blk_0.hold", "hold.t1"}


def test_a_call_may_leave_out_optional_pins(cli):
    gate = ".subckt gate a y\n+ OPTIONAL: dpwr=$G_DPWR\n+ PARAMS: n=0\nR1 a dpwr 1\nR2 dpwr y 1\n.ends\n"
    write_deck("op", "print v(n40)", after=f"{gate}X1 n7 n9 gate\nX2 n11 n13 n15 gate\n")

    reduced(cli, "tb.cir", "-o", "out.cir")

    assert {node for card in cards("out.cir") for node in card[1:3]} >= {"n7", "n9", "n11", "n13", "n15", "dpwr"}


@pytest.mark.parametrize("seed", range(12))
def test_a_random_script_prints_the_same(cli, ngspice, seed):
    assert trial(seed, ".", ngspice, lambda deck, output: reduced(cli, deck, "-o", output)["warnings"]) == "agrees"


def test_the_comparison_of_random_scripts_notices_a_change_or_a_loss():
    assert agree([("a", 0.5)], [("a", 0.501)])
    assert not agree([("a", 0.5)], [("a", 0.52)])
    assert not agree([("a", 0.5)], [])
