"""A summary, a picture and a verdict claim only what was measured, and say what it was measured on."""

import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
from benches import reduced
from commandline import ROOT, line_cards

BUFFER = ROOT / "netlists" / "buffer.sp"
RAIL = ROOT / "tests" / "release" / "stored_second" / "rail_tb.cir"


def rows(report):
    return dict(re.findall(r"(?m)^  (\S+(?: \S+)?)  +(.*)", report["stderr"]))


def texts(svg):
    return set(ElementTree.parse(svg).getroot().itertext())


def test_merging_alone_is_not_shown_as_exact(cli):
    report = reduced(cli, BUFFER, "-o", "o.sp", "--merge-terminals", "20%", "--plot", "o.svg")

    assert report["error"] == 0
    assert rows(report)["Error"] == rows(report)["DC error"] == "not measured for the merging; after it, none"
    assert "Reduction of buffer" in texts("o.svg")
    assert not any("tolerance" in text for text in texts("o.svg"))


def test_an_error_after_merging_says_where_it_starts(cli):
    ring = ROOT / "netlists" / "ring.sp"
    report = reduced(cli, ring, "-o", "o.sp", "--merge-terminals", "0.5%", "--tol", "0.03", "--plot", "o.svg")

    assert rows(report)["Error"].startswith(f"not measured for the merging; after it, {report['error']:.2e}")
    assert "Error added after merging terminals" in texts("o.svg")


def test_without_merging_the_error_stands_alone(cli):
    report = reduced(cli, BUFFER, "-o", "o.sp")

    assert rows(report)["Error"].startswith(f"{report['error']:.2e} at ")


def test_check_names_the_merged_design_that_it_compared_with(cli):
    reduced(cli, BUFFER, "-o", "o.sp", "--merge-terminals", "20%")

    verdict = cli("check", BUFFER, "o.sp", "--merge-terminals", "20%").stderr.splitlines()[-1]

    assert verdict == f"passed: o.sp matches {BUFFER} with its terminals merged"


def test_a_model_of_sources_has_no_ports_and_its_error_is_of_the_swing(cli):
    report = reduced(cli, RAIL, "-o", "o.cir")

    assert "terminal" not in report["stderr"]
    assert rows(report)["Error"].startswith(f"{report['source_error']:.2e} of the swing")
    assert cli("check", RAIL, "o.cir").stderr.splitlines()[-1] == f"passed: o.cir matches {RAIL}"


def test_a_deck_without_parasitics_gets_no_figures_on_them(cli):
    Path("tb.cir").write_text("* a device alone\nM1 a a 0 0 n\nV1 a 0 1\n.op\n.end\n")

    report = reduced(cli, "tb.cir", "-o", "o.cir")

    assert rows(report)["Input"] == "1 device kept"
    assert not rows(report).keys() & {"Error", "DC error", "Passive", "Reciprocal"}


@pytest.mark.parametrize(
    ("sections", "heading", "title"), [(1, "Did not reduce w", "w, not reduced"), (40, "Reduced w", "Reduction of w")]
)
def test_only_what_was_reduced_is_called_so(cli, sections, heading, title):
    Path("w.sp").write_text(f"* a line\n.subckt w a b\n{line_cards(sections)}.ends\n")

    report = reduced(cli, "w.sp", "-o", "o.sp", "--plot", "o.svg")

    assert heading in report["stderr"].splitlines()
    assert title in texts("o.svg")
    assert ("reduced" in texts("o.svg")) == (sections > 1)
