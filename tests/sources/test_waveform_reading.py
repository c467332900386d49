"""Sources are read as ngspice reads them."""

import subprocess

import numpy as np
import pytest

from rprbt_cli.formats.spice.dialects import Dialect
from rprbt_cli.formats.spice.evaluate.numbers import parse_number
from rprbt_cli.formats.spice.syntax.cards import split_fields
from rprbt_cli.sources.inputs import transient_inputs
from rprbt_cli.sources.reading import StaysACard, read_source
from rprbt_cli.sources.shapes import TimeWindow

WINDOW = TimeWindow(0.5e-9, 16e-9)
CARDS = [
    ("v", "pulse(0 1 1n 1n 1n 1n 5n 2)"),
    ("i", "PULSE (1, -2, 1n, 0, 0, 0, 0)"),
    ("i", "pulse(0.5 1)"),
    ("i", "pulse(0 1 1n 1n 1n 1n 5n 2)"),
    ("v", "pulse 0 1 -11.5n 1n 1n 1n 5n ac"),
    ("v", "dc=3 sin(1 1 0.1g 2n 1e8 30)"),
    ("i", "3 sine(1 2) ac 2 30 m=2"),
    ("v", "sin(0 1 200meg -1n)"),
    ("v", "exp(1 2 0 1n)"),
    ("i", "exp(1 2)"),
    ("i", "exp(1 -2 1n 2n 6n 0.5n) dc 4"),
    ("i", "pwl(1n 1 2n 3 4n 1)"),
    ("i", "dc 0 pwl(-1n 1 1n 3)"),
    ("v", "pwl(0 0 1n 1 2n 3 4n 1) r=1n td=1n"),
    ("v", "ac 0.5"),
    ("v", "2.5V"),
]


def read(kind, text):
    dialect = Dialect("ngspice")
    return read_source(kind, split_fields(text), lambda word: parse_number(word, dialect), False, dialect)


def test_values_in_op_ac_and_time_are_those_of_ngspice(ngspice, tmp_path):
    cards = [f"{kind}{j} {f'n{j} 0' if kind == 'v' else f'0 n{j}'} {text}" for j, (kind, text) in enumerate(CARDS)]
    cards += [f"R{j} n{j} 0 1" for j in range(len(CARDS))]
    nodes = " ".join(f"n{j}" for j in range(len(CARDS)))
    runs = {"op": "op", "ac": "ac lin 1 1k 1k", "tran": f"tran {WINDOW.step} {WINDOW.stop} 0 50p"}
    script = [f"{command}\nwrdata {name} {nodes}" for name, command in runs.items()]
    (tmp_path / "a.cir").write_text(
        "\n".join(["*", *cards, ".control", "set wr_singlescale", *script, "quit", ".endc"])
    )
    subprocess.run([ngspice, "-b", "a.cir"], cwd=tmp_path, capture_output=True, check=True)
    op, ac, tran = (np.loadtxt(tmp_path / name) for name in runs)
    for j, card in enumerate(CARDS):
        source = read(*card)
        shape = np.interp(tran[:, 0], *source.shape.polyline(WINDOW, 1e-6)) if source.shape else 0
        assert source.dc == pytest.approx(op[j + 1], abs=1e-7), card
        assert source.ac == pytest.approx(complex(*ac[2 * j + 1 : 2 * j + 3]), abs=1e-7), card
        assert abs(source.offset + source.scale * shape - tran[:, j + 1]).max() < 1e-5, card


@pytest.mark.parametrize(
    "text",
    [
        "sffm(0 1 1meg 5 1k)",
        "{vdd}",
        "pulse(0 1 {delay})",
        "pulse(0 1 0 1n 1n 5n 6n)",
        "pwl(0 0 1n 0 1n 1)",
        "pwl(0 0 1n 1) r=0",
        "pwl(0 0 +1n 1)",
        "pwl(0 0 1n)",
        "pwl file=a.txt",
        "sin(0 1 1meg 0 -1e6)",
        "1 2",
        "1 rser=1",
        "1e999",
        "pulse(0 1) sin(0 1)",
    ],
)
def test_anything_else_stays_a_card(text):
    with pytest.raises(StaysACard):
        read("v", text)


def test_sources_that_differ_in_scale_and_offset_are_one_input():
    texts = "pwl(0 1 1n 4 2n 2)", "pwl(0 0 1n -0.3 2n -0.1)", "pulse(0 1 1n)", "pulse(3 1 1n)", "pulse(0 1 2n)", "5"
    group, shapes = transient_inputs([read("i", text) for text in texts])
    assert len(shapes) == 3
    np.testing.assert_allclose(group.weights.sum(axis=1), [3, -0.3, 1, -2, 1, 0])
