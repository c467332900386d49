import base64
import re
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import numpy as np
import oracle
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

from rprbt_cli.errors import InputError
from rprbt_cli.plot import figure, render, responses
from rprbt_cli.reduce.outcome import Accuracy, Outcome
from rprbt_cli.reduce.plan import reduce_by_projection
from rprbt_cli.support.settings import Settings

ODD = r"_<b>$\frac{$&"
SETTINGS = Settings(method="rprbt")
ELIMINATED = Outcome("eliminate", "", 9, 8, accuracy=Accuracy(error=1e-4, frequency=1e9))
PANELS = ["Impedance at each port", "Transmission between ports", "Error against the tolerance"]


@pytest.fixture(scope="module")
def result():
    network = replace(oracle.network(*oracle.ladder(1, 30)), name=ODD, port_names=(ODD, "b\x1b[0m"))
    return network, reduce_by_projection(network, SETTINGS)


def draw(suffix, network, outcome):
    return render.render(suffix, network, outcome, SETTINGS, [("Note", ODD)], 50.0, ODD)


def titles(page):
    return re.findall(r'<img alt="([^"]*)"', page.decode())


def drawn_twice(monkeypatch, suffix, network, outcome):
    """Return a picture, whose bytes must depend on neither the date nor the user's style."""
    first = draw(suffix, network, outcome)
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")
    with matplotlib.rc_context({"font.size": 30, "text.usetex": True}):
        assert draw(suffix, network, outcome) == first
    return first


@pytest.mark.parametrize("suffix, start", [(".png", b"\x89PNG"), (".pdf", b"%PDF")])
def test_a_picture_repeats(monkeypatch, suffix, start):
    assert drawn_twice(monkeypatch, suffix, None, ELIMINATED).startswith(start)


def test_an_svg_repeats_and_its_names_stay_text(result, monkeypatch):
    svg = drawn_twice(monkeypatch, ".svg", *result)
    texts = set(ElementTree.fromstring(svg).itertext())

    assert svg.startswith(b"<?xml") and {f"Reduction of {ODD}", f"1: {ODD}", ODD, r"2: b\x1b[0m"} <= texts


def test_a_page_repeats(monkeypatch):
    assert drawn_twice(monkeypatch, ".html", None, ELIMINATED).startswith(b"<!doc")


def test_the_page_is_self_contained_and_escaped(result):
    page = draw(".html", *result)

    assert titles(page) == [*PANELS, "Hankel values", "Passivity margin"]
    assert b"<b>" not in page and b"&lt;b&gt;" in page and b"http" not in page.replace(b"http-equiv", b"")
    for data in re.findall(rb'src="data:image/svg\+xml;base64,([^"]*)"', page):
        assert ElementTree.fromstring(base64.b64decode(data)).tag.endswith("svg")


def test_panels_that_do_not_apply_are_left_out(monkeypatch):
    monkeypatch.setattr(figure, "single", lambda panel: panel.draw(Figure().add_subplot()) or b"")  # not laid out
    network = oracle.network(*oracle.ladder(1, 3))
    plain = replace(ELIMINATED, circuit=network.circuit)

    assert titles(draw(".html", network, plain)) == PANELS
    assert titles(draw(".html", network, replace(plain, method="original"))) == PANELS[:2]
    assert titles(draw(".html", None, plain)) == PANELS[2:]


@pytest.mark.parametrize("ground, is_open, ohms", [(0, True, 30), (2, False, 80)])
def test_the_impedance_is_open_circuit_where_that_exists(ground, is_open, ohms):
    network = oracle.network([("R", 1, ground, 30.0)], [1, 2] if ground else [1])
    sampled = responses.sample(network, Outcome("band", "", 1, None, failure="no"), SETTINGS, 50.0)
    curves, found_open = sampled.impedances()

    assert found_open == is_open
    assert_allclose(curves[0], np.full_like(curves[0], ohms))


def test_a_missing_matplotlib_names_the_install_command(monkeypatch):
    monkeypatch.setattr(render, "find_spec", lambda name: None)

    with pytest.raises(InputError, match=r"pip install matplotlib"):
        render.require(".png")
