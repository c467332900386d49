"""A written deck gives the original's results in any simulator, version and working folder, or says what it dropped.

The tests hold for ngspice 39 and 46. Where those differ on the original, the two decks are compared in the one at hand.
"""

import os
import re
import subprocess
from pathlib import Path

import pytest
from benches import cards, reduced, wire
from pytest import approx

from rprbt_cli.run import atomic

AVERAGE = ".tran 10p 10n\n.meas tran vavg avg v(n{0}) from=4n to=10n\n.meas tran early min v(n{0}) from=0 to=4n\n"


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def results(ngspice, deck, folder="."):
    """Return each `name = number` that a deck prints when it is run from `folder`."""
    done = subprocess.run([ngspice, "-b", os.path.relpath(deck, folder)], cwd=folder, capture_output=True, text=True)
    found = {name: float(value) for name, value in re.findall(r"(?m)^([\w().]+)\s*=\s*([-+.\de]+)", done.stdout)}
    assert found, done.stdout + done.stderr
    return found


def operating_point(*nodes):
    return f".control\nop\nprint {' '.join(f'v({node})' for node in nodes)}\n.endc\n"


def reduce_and_run(cli, ngspice, body, *options):
    """Return the report, and what the written deck prints, which must be what the original does."""
    write({"tb.cir": f"* bench\n{body}.end\n"})
    report = reduced(cli, "tb.cir", "-o", "out.cir", *options)
    after = results(ngspice, "out.cir")
    assert after == approx(results(ngspice, "tb.cir"), abs=3e-4)
    return report, after


def warns(report, words):
    return any(words in warning for warning in report["warnings"])


def rail(sections):
    return "Vdd n0 0 1\n" + "".join(f"R{j} n{j - 1} n{j} 0.2\nC{j} n{j} 0 0.2p\n" for j in range(1, sections + 1))


def equal_loads(pulse):
    """Twelve loads of one shape, which a model follows with states."""
    return rail(60) + "".join(f"I{j} n{j} 0 {pulse}\n" for j in range(5, 61, 5)) + AVERAGE.format(60)


def staggered_loads(ending):
    """Seventy loads, each with its own delay, which a model holds as a table."""
    loads = "".join(f"I{j} n{2 * j} 0 PULSE(0 0.1m {10 * j}p {ending})\n" for j in range(1, 71))
    return rail(140) + loads + AVERAGE.format(140)


@pytest.mark.parametrize(
    "times, average",
    [("0.1n 0.1n 1n", 1.0), ("0.1n 0.1n 1n 0", 1.0), ("0 0 1n", 1.0), ("0.1n 0.1n", 0.922), ("", 0.922)],
)
def test_a_current_pulse_with_a_default_width_or_period_keeps_its_meaning(cli, ngspice, times, average):
    report, after = reduce_and_run(cli, ngspice, equal_loads(f"PULSE(0 1m 1n {times})"))
    assert report["sources_kept"] == 13 and after["vavg"] == approx(average, abs=1e-4)
    assert cli("check", "tb.cir", "out.cir").exit_code == 0


@pytest.mark.parametrize("ending", [" 1n", "", " 0 0"])
def test_voltage_pulses_with_a_default_width_or_period_stay_cards(cli, ngspice, ending):
    loads = "".join(
        f"V{j} s{j} 0 PULSE(1 0 {10 * j}p 0.1n 0.1n{ending})\nRs{j} s{j} n{2 * j} 10k\n" for j in range(1, 71)
    )
    report, _ = reduce_and_run(cli, ngspice, rail(140) + loads + AVERAGE.format(140))
    assert len(cards("out.cir", "V")) == 71 and warns(report, "70 sources stay as cards")


def test_a_subcircuit_with_such_a_voltage_pulse_is_reduced_in_place(cli):
    source = "V1 s 0 PULSE(0 1 1n 0.1n 0.1n 1n)\n"
    write({"a.sp": f"* a\n.subckt a p\n{source}{wire('s', 'p', sections=40)}.ends\n"})
    assert reduced(cli, "a.sp", "-o", "b.sp")["cards"]["after"] < 20 and source in Path("b.sp").read_text()


def test_at_named_ports_a_disputed_source_is_refused_and_a_disputed_parameter_named(cli):
    body = f"* a\n{wire('s', 'p', sections=40)}Rs s 0 1\n.param load=0.5A\n"
    write({"literal.sp": f"{body}I1 0 s 0.5A\n", "parameter.sp": f"{body}I1 0 s {{load}}\n"})
    options = "--port", "p", "--sources", "keep", "-o", "b.sp"

    refusal = cli("reduce", "literal.sp", *options)
    assert refusal.exit_code == 2 and "--dialect" in refusal.stderr
    assert warns(reduced(cli, "parameter.sp", *options), "read as atto")


def test_a_width_of_zero_needs_a_dialect(cli, ngspice):
    report, _ = reduce_and_run(cli, ngspice, staggered_loads("0.1n 0.1n 0"))
    assert len(cards("out.cir", "I")) == 70 and warns(report, "width of 0")

    report, after = reduce_and_run(cli, ngspice, staggered_loads("0.1n 0.1n 0"), "--dialect", "ngspice")
    assert report["sources_kept"] == 71 and after["vavg"] == approx(0.9006, abs=1e-4)
    assert any("ngspice's defaults" in limit for limit in report["limits"])


@pytest.mark.parametrize(
    "deck", [staggered_loads("0.1n 0.1n {}"), equal_loads("PULSE(0 1m 1n 0.1n 0.2n {} 2n)")], ids=["table", "states"]
)
@pytest.mark.parametrize("sign, options", [("", ["--dialect", "xyce"]), (".options timeint reltol=1e-3\n", [])])
def test_xyce_takes_a_width_of_zero_as_it_stands(cli, ngspice, deck, sign, options):
    write({"x.cir": f"* x\n{deck.replace('{}', '0')}{sign}.end\n", "ref.cir": f"* x\n{deck.replace('{}', '1f')}.end\n"})
    assert reduced(cli, "x.cir", "-o", "out.cir", *options)["sources_kept"] > 12
    assert results(ngspice, "out.cir") == approx(results(ngspice, "ref.cir"), abs=3e-4)
    assert cli("check", "x.cir", "out.cir", *options).exit_code == 0


@pytest.mark.parametrize("pulse", ["PULSE(0 1m 1n 0 0 1n 4n)", "EXP(0 1m 0 1n 3n 1n)", "PULSE(0 1m 1n 1n 1n 1n 4n 2)"])
def test_ngspices_defaults_are_not_built_into_a_deck_for_xyce(cli, pulse):
    write({"x.cir": f"* x\n{equal_loads(pulse)}.end\n"})
    reduced(cli, "x.cir", "-o", "out.cir", "--dialect", "xyce")
    assert Path("out.cir").read_text().count(pulse) == 12


def test_the_eighth_field_of_a_pulse_is_a_phase_in_the_mode_xs(cli, ngspice):
    write({".spiceinit": "set ngbehavior=xs\n"})
    reduce_and_run(cli, ngspice, staggered_loads("0.1n 0.1n 1n 3n 90"))
    assert len(cards("out.cir", "I")) == 70


AMPS = "V1 n0 0 1\n" + "".join(f"R{j} n{j - 1} n{j} 1m\nI{j} n{j} 0 0.5A\n" for j in range(1, 21))


@pytest.mark.parametrize("options", [[], ["--dialect", "ngspice"]])
def test_loads_in_amperes_stay_cards(cli, ngspice, options):
    report, _ = reduce_and_run(cli, ngspice, AMPS + operating_point("n20"), *options)
    assert Path("out.cir").read_text().count(" 0.5A") == 20 and warns(report, "20 sources stay as cards")


def test_loads_in_amperes_are_built_in_for_a_deck_with_xyces_options(cli, ngspice):
    write(
        {
            "tb.cir": f"* x\n{AMPS}.op\n.print op v(n20)\n.include set.inc\n.end\n",
            "set.inc": ".OPTIONS LINSOL type=klu\n",
        }
    )
    report = reduced(cli, "tb.cir", "-o", "out.cir")
    assert report["sources_kept"] == 21 and warns(report, "set.inc:1: these options are Xyce's")

    model = Path("out.cir").read_text().partition(".op\n")[0]
    write({"run.cir": f"{model}{operating_point('n20')}.end\n"})
    assert results(ngspice, "run.cir") == approx({"v(n20)": 0.895})


@pytest.mark.parametrize(
    "lines", [".options noacct reltol=1e-4\n", f".options device temp=27\n{operating_point('n1')}"]
)
def test_a_deck_for_ngspice_is_not_taken_for_xyces(cli, lines):
    write({"tb.cir": f"* x\n{AMPS}.op\n.print op v(n20)\n{lines}.end\n"})
    assert not warns(reduced(cli, "tb.cir", "-o", "out.cir"), "Xyce's")


@pytest.mark.parametrize("value", ["5e18a", "2x", "4k7", "{100mil}"])
@pytest.mark.parametrize("sections", [6, 60])  # the longer is read in bulk
def test_a_parasitic_with_a_disputed_value_stays(cli, ngspice, value, sections):
    halves = wire("a", "m", "u", sections) + wire("q", "y", "w", sections)
    body = f"V1 a 0 1\nC0 a 0 0a\n{halves}Rp m p {value}\nRq p q {value}\nRl y 0 100\n{operating_point('y')}"
    report, _ = reduce_and_run(cli, ngspice, body)
    assert report["left_alone"] == {"read differently by simulators": 2} and warns(report, "--dialect")
    assert report["cards"]["after"] < report["cards"]["before"]


def chain(tile, on_calls=""):
    calls = "".join(f"X{j} n{j} n{j + 1} seg {on_calls}\n" for j in range(12))
    definition = f".subckt seg a b\nR1 a m 50\nC1 m 0 10f\n{tile}\n.ends\n"
    return f"V1 n0 0 1\n{definition}{calls}RL n12 0 500\n{operating_point('n12')}"


@pytest.mark.parametrize("options", [[], ["--dialect", "ngspice"]])
def test_tiles_with_m_within_m_stay_calls(cli, ngspice, options):
    report, after = reduce_and_run(cli, ngspice, chain("R2 m b 50 m=2", "m=3"), *options)
    assert after["v(n12)"] == approx(5 / 9) and len(cards("out.cir", "X")) == 12 and warns(report, "m=")


@pytest.mark.parametrize(
    "tile", ["R2 m b {10+(-2)**3}", "R2 m b 5\nI1 m 0 1e-4A", "R2 m b 5\nI1 m 0 {1e-5*(10+(-2)**3)}", "R2 m b 4k7"]
)
def test_tiles_with_a_disputed_value_stay_calls(cli, ngspice, tile):
    reduce_and_run(cli, ngspice, chain(tile))
    assert len(cards("out.cir", "X")) == 12


@pytest.mark.parametrize("options", [[], ["--dialect", "ngspice"]])
def test_the_mode_for_hspice_settles_m_within_m(cli, ngspice, options):
    write({".spiceinit": "set ngbehavior=hsa\n"})
    report, after = reduce_and_run(cli, ngspice, chain("R2 m b 50 m=2", "m=3"), *options)
    assert after["v(n12)"] == approx(0.625) and not cards("out.cir", "X")
    assert all("--subckt seg" in warning for warning in report["warnings"])


def test_coupled_inductors_under_a_call_with_m_stay(cli, ngspice):
    coils = "".join(f"L{j} w{j} v{j} 1n\nR{j} v{j} w{j + 1} 1\nC{j} v{j} 0 10f\n" for j in range(40))
    couplings = "".join(f"K{j} L{j} L{j + 1} 0.2\n" for j in range(39))
    bench = "V1 a 0 ac 1\nX1 a y bus m=2\nRl y 0 20\n.control\nac lin 1 100meg 100meg\nprint mag(y)\n.endc\n"
    body = f".subckt bus w0 w40\n{coils}{couplings}.ends\n{bench}"
    report, _ = reduce_and_run(cli, ngspice, body, "--fmax", "200MHz")
    assert report["left_alone"] == {"read differently by simulators": 79}


@pytest.mark.parametrize(
    "mode, value, ohms",
    [
        ("", "{10+(-2)**3}", 18),
        ("hsa", "{10+(-2)**3}", 2),
        ("hs", "{10+(-4)^1.6}", 26),
        ("lt", "{10+(-2)**3}", 2),
        ("lta", "{10+(-4)**1.6}", 10),
        ("lt", "4k7", 4700),
        ("hsps", "{10+(-2)**3}", 18),
        ("psa", "{10+pwr(-2,3)}", 2),
    ],
)
def test_a_value_is_read_in_the_mode_that_spiceinit_sets(cli, ngspice, mode, value, ohms):
    write(
        {
            ".spiceinit": f"set ngbehavior={mode}\n" if mode else "",
            "a.sp": f"* a\n.subckt dut a\nR1 a 0 {value}\n.ends\n",
        }
    )
    reduced(cli, "a.sp", "-o", "b.sp", "--dialect", "ngspice")
    for model in "a.sp", "b.sp":
        write({"tb.cir": f"* t\n{Path(model).read_text()}X1 a dut\nI1 0 a 1\n{operating_point('a')}.end\n"})
        assert results(ngspice, "tb.cir") == approx({"v(a)": ohms})


def grid(stem, farads=None):
    """Five by five nodes, from a00 to a44 for the stem a."""
    lines = [f"R{stem}h{i}{j} {stem}{i}{j} {stem}{i}{j + 1} 1\n" for i in range(5) for j in range(4)]
    lines += [f"R{stem}v{i}{j} {stem}{i}{j} {stem}{i + 1}{j} 1\n" for i in range(4) for j in range(5)]
    if farads:
        lines += [f"C{stem}{i}{j} {stem}{i}{j} 0 {farads}\n" for i in range(5) for j in range(5)]
    return "".join(lines)


def loads(stem):
    return "".join(f"I{stem}{i}{j} {stem}{i}{j} 0 1m\n" for i in range(5) for j in range(5))


SUPPLIED = f"{grid('a', '1p')}Rs vdd a00 0.5\nVdd vdd 0 1\n"


@pytest.mark.parametrize("output", ["p/small/", "q/p/", "p/my small/"])
@pytest.mark.parametrize("include", ["grid.inc", "parts/grid.inc"])
def test_a_folders_deck_never_reads_the_original_include(cli, ngspice, output, include):
    bench = f"* bench\n.include {include}\n{loads('a')}{operating_point('a44')}.end\n"
    write({"p/tb.cir": bench, f"p/{include}": SUPPLIED, "other/grid.inc": SUPPLIED})
    reduced(cli, "p/tb.cir", "-o", output)

    expected = results(ngspice, "p/tb.cir", "p")
    for folder in ".", "p", os.path.dirname(f"p/{include}"), "other", output:
        assert results(ngspice, f"{output}tb.cir", folder) == approx(expected), folder


def test_a_project_can_be_moved_with_its_output(cli, ngspice):
    write(
        {"p/tb.cir": f"* bench\n.include grid.inc\n{loads('a')}{operating_point('a44')}.end\n", "p/grid.inc": SUPPLIED}
    )
    reduced(cli, "p/tb.cir", "-o", "p/small/")
    os.rename("p", "moved")
    assert results(ngspice, "moved/small/tb.cir", "moved") == approx(results(ngspice, "moved/tb.cir", "moved"))


def test_a_folder_lists_its_files_and_gets_the_top_file_last(cli, monkeypatch):
    write({"tb.cir": f"* bench\n.include grid.inc\n{loads('a')}{operating_point('a44')}.end\n", "grid.inc": SUPPLIED})
    order = []
    rename = os.replace
    monkeypatch.setattr(atomic.os, "replace", lambda old, new: (order.append(Path(new).name), rename(old, new)))

    result = cli("reduce", "tb.cir", "-o", "small/")

    assert "small/tb.cir, small/grid.inc" in result.stderr and order == ["grid.inc", "tb.cir"]


LINE = f"V1 a 0 1\n{wire('a', 'y', sections=20)}Rl y 0 {{load}}\n{operating_point('y')}.end\n"
CORNERS = ".lib ff\n.param load=1\n.endl\n.LIB 'tt' $ typical\n{}\n.endl tt\n.lib ss\n.param load=2\n.endl\n"
LIBRARIES = {
    "a section": {"tb.cir": ".lib m.lib tt\n", "m.lib": CORNERS.format(".param load=300")},
    "nested": {
        "tb.cir": ".lib pdk/m.lib tt\n",
        "pdk/m.lib": CORNERS.format(".lib n.lib tt"),
        "pdk/n.lib": CORNERS.format(".include load.inc"),
        "pdk/load.inc": ".param load=300\n",
    },
    "within an include": {
        "tb.cir": ".include all.inc\n",
        "all.inc": ".lib m.lib tt\n",
        "m.lib": CORNERS.format(".param load=300"),
    },
    "an include beside the top file": {
        "tb.cir": ".lib pdk/m.lib tt\n",
        "pdk/m.lib": CORNERS.format(".include load.inc"),
        "load.inc": ".param load=300\n",
    },
}


@pytest.mark.parametrize("name", LIBRARIES)
@pytest.mark.parametrize("home", ["my work", "work"])
@pytest.mark.parametrize("output", ["out/tb.cir", "out/"])
def test_a_library_is_found_from_the_outputs_folder(cli, ngspice, name, home, output):
    files = LIBRARIES[name] | {"tb.cir": f"* bench\n{LIBRARIES[name]['tb.cir']}{LINE}"}
    write({f"{home}/{file}": text for file, text in files.items()})
    os.mkdir("out")
    reduced(cli, f"{home}/tb.cir", "-o", output)
    for folder in ".", "out", home:
        assert results(ngspice, "out/tb.cir", folder) == approx({"v(y)": 0.75}), folder


def test_a_path_that_would_lead_elsewhere_from_the_originals_folder_is_not_written(cli, ngspice):
    write({"p/tb.cir": f"* bench\n.include load.inc\n{LINE}", "p/load.inc": ".param load=300\n"})
    write({"load.inc": ".param load=1\n", "p/out/empty": ""})
    reduced(cli, "p/tb.cir", "-o", "p/out/tb.cir")
    assert results(ngspice, "p/out/tb.cir", "p") == approx({"v(y)": 0.75})


def test_a_path_with_backslashes_stays_if_it_still_leads_there(cli, monkeypatch):
    line = '.include "$MODELS\\sub\\load.inc"\n'
    write({"p/tb.cir": f"* bench\n{line}{LINE}", "pdk/sub/load.inc": ".param load=300\n"})
    monkeypatch.setenv("MODELS", os.path.abspath("pdk"))
    reduced(cli, "p/tb.cir", "-o", "out.cir")
    assert line in Path("out.cir").read_text()


def test_a_spiceinit_that_stays_behind_is_named(cli):
    write({"p/tb.cir": f"* bench\n.param load=300\n{LINE}", "p/.spiceinit": "set ngbehavior=hsa\n"})
    assert warns(reduced(cli, "p/tb.cir", "-o", "out.cir"), ".spiceinit")


def test_a_loaded_island_is_dropped_with_a_warning_and_can_be_kept(cli, ngspice):
    body = f"{SUPPLIED}{loads('a')}{grid('b')}Rb b00 0 1\n{loads('b')}{operating_point('a44')}"
    report, _ = reduce_and_run(cli, ngspice, body)
    assert warns(report, "66 cards with sources among them are left out") and warns(report, "b00")

    report, _ = reduce_and_run(cli, ngspice, body, "--keep", "b44")
    assert "b44" in Path("out.cir").read_text() and not report["warnings"]


@pytest.mark.parametrize(
    "extra, printed", [("", ["b22"]), ("C0 b00 0 0\n", ["b22"]), ("Ib b22 0 0\n", []), ("D1 b22 0 d\n.model d d\n", [])]
)
def test_an_island_with_one_printed_or_loaded_node_stays(cli, ngspice, extra, printed):
    body = f"{SUPPLIED}{loads('a')}{grid('b')}{extra}{operating_point('a44', *printed)}"
    report, _ = reduce_and_run(cli, ngspice, body)
    assert grid("b") in Path("out.cir").read_text() and warns(report, "b22 lead to no ground")
    assert report["sources_kept"] == 26 and cli("check", "tb.cir", "out.cir").exit_code == 0


def test_a_printed_node_of_a_grounded_grid_without_sources_stays(cli, ngspice):
    body = f"{SUPPLIED}{loads('a')}{grid('b')}Rb b00 0 1\n{operating_point('a44', 'b44')}"
    report, after = reduce_and_run(cli, ngspice, body)
    assert after["v(b44)"] == 0 and not report["warnings"]
