"""Lay panels out and turn them into bytes that depend on nothing but the result."""

import io
import math
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rprbt_cli.plot.panels import Panel

WIDTH = 5.6  # of one panel, in inches
HEIGHT = 4.1
SUMMARY_LINES = 24  # as many as fit the height of a panel

_STYLE: dict[str, Any] = {
    "text.parse_math": False,  # a $ in a name is a $
    "svg.hashsalt": "rprbt",
    "svg.fonttype": "none",
    "pdf.fonttype": 42,
    "font.size": 9,
    "legend.fontsize": 8,
    "legend.columnspacing": 1.2,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "axes.titlesize": 10.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e8eb",
}
_NO_DATES: dict[str, dict[str, Any]] = {
    "png": {"Software": None},
    "svg": {"Date": None, "Creator": None, "Format": None, "Type": None},
    "pdf": {"CreationDate": None, "Creator": None, "Producer": None},
}


@contextmanager
def _own_style() -> Iterator[None]:
    """Set the user's matplotlibrc aside."""
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def sheet(kind: str, title: str, panels: Sequence[Panel], summary: Sequence[tuple[str, str]]) -> bytes:
    """Return all panels and the summary as one PNG, SVG or PDF."""
    cells = [*panels, Panel("Summary", lambda axes: _summary(axes, summary))]
    columns = len(cells) if len(cells) <= 3 else math.ceil(len(cells) / 2)
    rows = math.ceil(len(cells) / columns)
    with _own_style():
        figure = Figure(figsize=(WIDTH * columns, HEIGHT * rows + 0.4), layout="constrained")
        figure.suptitle(title, x=0.01, horizontalalignment="left", fontsize=14, fontweight="bold")
        grid = figure.add_gridspec(rows, columns, wspace=0.04, hspace=0.05)
        for place, cell in enumerate(cells):
            _draw(figure.add_subplot(grid[place]), cell)
        return _saved(figure, kind)


def single(panel: Panel) -> bytes:
    """Return one panel as SVG."""
    with _own_style():
        figure = Figure(figsize=(WIDTH, HEIGHT), layout="constrained")
        _draw(figure.add_subplot(), panel)
        return _saved(figure, "svg")


def _draw(axes: Axes, panel: Panel) -> None:
    axes.set_title(panel.title)
    panel.draw(axes)


def _saved(figure: Figure, kind: str) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=110, metadata=_NO_DATES[kind])
    return buffer.getvalue()


def _summary(axes: Axes, summary: Sequence[tuple[str, str]]) -> None:
    axes.axis("off")
    lines = []
    for label, text in summary:
        first, *rest = textwrap.wrap(text, 56, max_lines=4, placeholder=" …") or [""]
        lines.append((label[:14], first))
        lines += [("", part) for part in rest]
    if len(lines) > SUMMARY_LINES:
        lines[SUMMARY_LINES - 1 :] = [("", "… (the HTML page holds the rest)")]
    for j, (label, text) in enumerate(lines):
        for indent, words, colour in ((0, label, "#59606a"), (72, text, "black")):
            place = (indent, -12 - 11.2 * j)
            note = axes.annotate(words, (0, 1), place, "axes fraction", "offset points", color=colour, fontsize=8.5)
            note.set_in_layout(False)
