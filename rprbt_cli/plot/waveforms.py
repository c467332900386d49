"""A picture of two simulations: each waveform of both, overlaid, above their difference."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import EngFormatter
from numpy.typing import NDArray

from rprbt_cli.plot import figure, page
from rprbt_cli.plot.panels import BLUE, GREY, RED, Panel
from rprbt_cli.simulate import report
from rprbt_cli.simulate.compare import Comparison
from rprbt_cli.simulate.distance import aligned, swing
from rprbt_cli.simulate.results import Waveform
from rprbt_cli.support.wording import printable, shown

MOST_SIGNALS = 3  # side by side; more would be too small to read
BINS = 1500  # along a curve; each is under a pixel wide
_SCALE_UNITS = {"time": "s", "frequency": "Hz"}


def picture(suffix: str, title: str, comparison: Comparison, summary: Sequence[tuple[str, str]]) -> bytes:
    """Draw the signals that agree least, and then those that measurements read."""
    before = comparison.original.waveforms
    after = comparison.reduced.waveforms
    errors = {result.name: result.error for result in (*comparison.results, *comparison.advisory) if result.waveform}
    names = sorted((name for name in before if len(before[name].x) > 1), key=lambda name: -errors.get(name, 0))
    pairs = [(shown(name, 40), before[name], after.get(name)) for name in names[:MOST_SIGNALS]]
    panels = [Panel(name, partial(_overlay, name, ours, theirs)) for name, ours, theirs in pairs]
    panels.append(Panel("CPU time in ngspice", partial(_times, comparison)))
    panels += [Panel(f"{name}: reduced − original", partial(_difference, ours, theirs)) for name, ours, theirs in pairs]
    results = [(row[0], _in_words(*row[1:])) for row in report.rows(comparison)]
    rows = [(printable(label), printable(text)) for label, text in (*summary, *results)]
    if suffix == ".html":
        return page.page(printable(title), rows, [(panel.title, figure.single(panel)) for panel in panels], [])
    return figure.sheet(suffix[1:], printable(title), panels, rows)


def _in_words(original: str, reduced: str, error: str, within: str, verdict: str) -> str:
    """Return the cells of a row of the results as one text."""
    if not verdict:
        return ""
    limit = f" (within {within})" if within else ""
    return f"{original} to {reduced}: {error}{limit}, {verdict}"


def _overlay(name: str, ours: Waveform, theirs: Waveform | None, axes: Axes) -> None:
    for waveform, label, colour, width in (ours, "original", GREY, 3.0), (theirs, "reduced", BLUE, 1.0):
        if waveform:
            y = abs(waveform.y) if np.iscomplexobj(waveform.y) else waveform.y
            axes.plot(*_thinned(waveform.x, y), color=colour, linewidth=width, label=label)
    unit = {"v(": "V", "vm": "V", "i(": "A"}.get(name[:2], "")
    if unit:
        axes.yaxis.set_major_formatter(EngFormatter(unit))
    axes.set_ylabel("magnitude" if np.iscomplexobj(ours.y) else "")
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
    _scale(axes, ours)


def _difference(ours: Waveform, theirs: Waveform | None, axes: Axes) -> None:
    both = None if theirs is None else aligned(ours, theirs)
    if both is None:
        axes.text(0.5, 0.5, "the reduced deck does not give it", ha="center", color=RED, transform=axes.transAxes)
        axes.axis("off")
        return
    x, a, b = both
    difference = abs(b - a) if np.iscomplexobj(b - a) else b - a
    axes.plot(*_thinned(x, 100 * difference / (swing(ours) or 1)), color=RED, linewidth=1.0)
    axes.set_ylabel("% of the swing")
    _scale(axes, ours)


def _scale(axes: Axes, waveform: Waveform) -> None:
    if waveform.scale == "frequency" and waveform.x.min() > 0:
        axes.set_xscale("log")
    axes.xaxis.set_major_formatter(EngFormatter(_SCALE_UNITS.get(waveform.scale, "")))
    axes.set_xlabel(printable(waveform.scale))
    axes.margins(x=0)


def _times(comparison: Comparison, axes: Axes) -> None:
    runs = comparison.original, comparison.reduced
    bars = axes.bar(["original", "reduced"], [run.seconds for run in runs], 0.5, color=[GREY, BLUE])
    labels = ["did not finish" if run.failure else f"{run.seconds:.2f} s, {run.equations:,} equations" for run in runs]
    axes.bar_label(bars, labels, padding=3)
    axes.set_ylabel("seconds")
    axes.grid(False, axis="x")
    axes.margins(x=0.2, y=0.1)


def _thinned(x: NDArray, y: NDArray) -> tuple[NDArray, NDArray]:
    """Keep the lowest and the highest point of each bin, so that no spike is lost."""
    if len(x) <= 2 * BINS:
        return x, y
    bins = np.array_split(np.arange(len(x)), BINS)
    lowest = [rows[y[rows].argmin()] for rows in bins]
    highest = [rows[y[rows].argmax()] for rows in bins]
    kept = np.unique([0, len(x) - 1, *lowest, *highest])
    return x[kept], y[kept]
