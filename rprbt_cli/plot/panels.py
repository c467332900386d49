"""The panels of a picture. Each draws on the axes that it is given."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import EngFormatter, FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import NDArray

from rprbt_cli.plot.responses import Responses
from rprbt_cli.reduce.outcome import Accuracy, Outcome, Waveforms
from rprbt_cli.support.settings import Settings
from rprbt_cli.support.wording import printable
from rprbt_cli.verify.verifier import Curves

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")  # told apart with any colour vision
BLUE = COLOURS[0]
RED = COLOURS[1]
GREY = "#b4b9c0"
SIZES = (2.2, 1.6, 1.1, 0.7)  # later curves are thinner, so that those under them still show
MAX_GREY = 40  # curves drawn behind the named ones
FLOOR = 1e-16  # round-off; it stands for 0 on a logarithmic axis
RINGS = 60  # times at which the original is marked; more would hide the model's line


class Panel(NamedTuple):
    title: str
    draw: Callable[[Axes], None]


def panels(responses: Responses | None, names: Sequence[str], outcome: Outcome, settings: Settings) -> list[Panel]:
    """Return the panels that apply to this result."""
    accuracy = outcome.accuracy
    waveforms = outcome.sources.waveforms
    found = []
    if responses:
        found.append(Panel("Impedance at each port", partial(_impedance, responses, names)))
        title = "Transmission between ports" if len(names) > 1 else "Reflection"
        found.append(Panel(title, partial(_scattering, responses, names)))
    if waveforms:
        found.append(Panel("What the sources deliver", partial(_delivered, waveforms)))
        found.append(Panel("Error in what they deliver", partial(_delivery_error, waveforms, settings)))
    if _has_error_in_s(outcome):
        title = "Error added after merging terminals" if accuracy.after_merging else "Error against the tolerance"
        found.append(Panel(title, partial(_error, responses, accuracy, settings)))
    if outcome.balancing.hankel_values:
        found.append(Panel("Hankel values", partial(_hankel, outcome.balancing.hankel_values, outcome.order)))
    if accuracy.curves is not None and len(accuracy.curves.margin):
        found.append(Panel("Passivity margin", partial(_margin, accuracy.curves, settings)))
    return found


def _has_error_in_s(outcome: Outcome) -> bool:
    """Tell whether a step was taken whose error in S was measured. The merging of terminals is no such step."""
    accuracy = outcome.accuracy
    if outcome.method in ("original", "sources") or accuracy.error is None:
        return False
    if accuracy.after_merging and not accuracy.error:
        return False
    return bool(np.isfinite(accuracy.error))


def _impedance(responses: Responses, names: Sequence[str], axes: Axes) -> None:
    curves, is_open = responses.impedances()
    level = np.nan_to_num(np.log(curves[0])).mean(axis=0)
    spread = np.unique(np.linspace(0, len(names) - 1, len(COLOURS)).round().astype(int))
    named = sorted(np.argsort(level, kind="stable")[spread])
    _compare(axes, responses, curves, {j: f"{j + 1}: {_short(names[j], 24)}" for j in named}, "ports")
    if np.isfinite(curves[0]).any():
        values = np.concatenate(curves)
        _logarithmic(axes, np.nanmin(values), np.nanmax(values))
        axes.yaxis.set_major_formatter(EngFormatter(unit="Ω"))
    if len(names) == 1:
        axes.set_ylabel("|Z|")
    elif is_open:
        axes.set_ylabel("|Z|, other ports open")
    else:
        axes.set_ylabel(f"|Z|, others ended in {responses.z0:g} Ω")


def _scattering(responses: Responses, names: Sequence[str], axes: Axes) -> None:
    rows, columns = np.tril_indices(len(names), -1 if len(names) > 1 else 0)
    sweeps = responses.sweeps
    strongest = np.argsort(-np.abs(responses.original.S[:, rows, columns]).mean(axis=0).round(12), kind="stable")
    shown = strongest[: len(COLOURS) + MAX_GREY]
    curves = [20 * np.log10(np.maximum(np.abs(sweep.S[:, rows[shown], columns[shown]]), FLOOR)) for sweep in sweeps]
    labels = {j: _path(names, columns[k], rows[k]) for j, k in enumerate(shown[: len(COLOURS)])}
    _compare(axes, responses, curves, labels, "pairs")
    top = max(curve.max() for curve in curves)
    lowest = min(curve.min() for curve in curves)
    bottom = np.clip(lowest, top - 100, top - 1)
    axes.set_ylim(bottom - 0.05 * (top - bottom), top + 0.05 * (top - bottom))
    axes.set_ylabel(f"|S| at {responses.z0:g} Ω (dB)")


def _path(names: Sequence[str], start: int, end: int) -> str:
    """Return the label of the wave from one port to another, or back to itself."""
    if start == end:
        return f"{start + 1}: {_short(names[start], 24)}"
    return f"{start + 1} → {end + 1}: {_short(names[start], 14)} → {_short(names[end], 14)}"


def _compare(axes: Axes, responses: Responses, curves: list[NDArray], labels: dict[int, str], noun: str) -> None:
    """Draw the reduced model as lines and the original as rings. Unnamed curves are grey."""
    rest = [j for j in range(curves[0].shape[1]) if j not in labels][:MAX_GREY]
    line = responses.reduced or responses.original
    handles = []
    if rest:
        axes.plot(line.frequencies, curves[-1][:, rest], color=GREY, linewidth=0.5)
    for colour, size, (j, label) in zip(COLOURS, SIZES, labels.items(), strict=False):
        if responses.reduced:
            axes.plot(line.frequencies, curves[-1][:, j], color=colour, linewidth=size)
        axes.plot(
            responses.original.frequencies,
            curves[0][:, j],
            "o",
            color=colour,
            markersize=2.2 * size + 1.8,
            markeredgewidth=0.8,
            fillstyle="none",
        )
        handles.append(Line2D([], [], color=colour, label=label))
    handles.append(Line2D([], [], color="black", marker="o", fillstyle="none", linestyle="", label="original"))
    if responses.reduced:
        handles.append(Line2D([], [], color="black", label="reduced"))
    if rest:
        handles.append(Line2D([], [], color=GREY, label=f"{len(rest)} more {noun}"))
    _frequency_axis(axes, line.frequencies[0], line.frequencies[-1])
    _legend(axes, handles)


def _error(responses: Responses | None, accuracy: Accuracy, settings: Settings, axes: Axes) -> None:
    worst = max(accuracy.error or 0.0, FLOOR)
    levels = [worst, settings.tol or worst]
    if accuracy.curves is not None:
        error = np.maximum(accuracy.curves.error, FLOOR)
        axes.plot(accuracy.curves.frequencies, error, color=BLUE, linewidth=1.1, label="worst reference impedance")
        levels += list(error)
    elif responses and responses.reduced:
        error = np.maximum(responses.errors(), FLOOR)
        axes.plot(responses.original.frequencies, error, color=BLUE, label=f"at {responses.z0:g} Ω only")
        levels += list(error)
    label = f"largest, {accuracy.error:.2e}"
    if accuracy.frequency:
        axes.plot(accuracy.frequency, worst, "o", color="black", markersize=5, label=label, clip_on=False)
    else:
        axes.axhline(worst, color="black", linewidth=1, label=label)
    if settings.tol:
        axes.axhline(settings.tol, color=RED, linestyle="--", label=f"tolerance, {settings.tol:g}")
    _logarithmic(axes, max(min(levels), min(levels[:2]) * 1e-6), 3 * max(levels))
    axes.set_ylabel("‖S − S reduced‖")
    _frequency_axis(axes, settings.fmin, settings.fmax)
    _legend(axes)


def _delivered(waveforms: Waveforms, axes: Axes) -> None:
    """Draw how far each output is from its start, so that supply and ground nodes share an axis."""
    times = waveforms.times
    start = waveforms.original[0]
    handles = []
    named, rest = _by_swing(waveforms)
    rings = np.unique(np.searchsorted(times, np.linspace(0, times[-1], RINGS)))
    if len(rest):
        axes.plot(times, (waveforms.reduced - start)[:, rest], color=GREY, linewidth=0.5)
    for colour, size, j in zip(COLOURS, SIZES, named, strict=False):
        axes.plot(times, waveforms.reduced[:, j] - start[j], color=colour, linewidth=size)
        original = waveforms.original[rings, j] - start[j]
        axes.plot(times[rings], original, "o", color=colour, markersize=4, markeredgewidth=0.8, fillstyle="none")
        handles.append(Line2D([], [], color=colour, label=f"{_short(waveforms.names[j], 20)}, from {start[j]:.4g} V"))
    handles.append(Line2D([], [], color="black", marker="o", fillstyle="none", linestyle="", label="original"))
    handles.append(Line2D([], [], color="black", label="reduced"))
    axes.yaxis.set_major_formatter(EngFormatter(unit="V"))
    axes.set_ylabel("Change from the operating point")
    _time_axis(axes, times)
    _legend(axes, handles)


def _delivery_error(waveforms: Waveforms, settings: Settings, axes: Axes) -> None:
    swing = np.ptp(waveforms.original, axis=0).max() or 1.0
    error = np.maximum(abs(waveforms.reduced - waveforms.original).max(axis=1) / swing, FLOOR)
    axes.plot(waveforms.times, error, color=BLUE, linewidth=1.1, label="worst output")
    if settings.tol:
        axes.axhline(settings.tol, color=RED, linestyle="--", label=f"tolerance, {settings.tol:g}")
    top = max(error.max(), settings.tol or 0.0)
    _logarithmic(axes, max(error.min(), 1e-3 * top), top)
    axes.set_ylabel("Error, as a share of the largest swing")
    _time_axis(axes, waveforms.times)
    _legend(axes)


def _by_swing(waveforms: Waveforms) -> tuple[NDArray, NDArray]:
    """Return the outputs that swing most, which get a colour, and those that are drawn in grey."""
    order = np.argsort(-np.ptp(waveforms.original, axis=0), kind="stable")
    return order[: len(COLOURS)], order[len(COLOURS) :][:MAX_GREY]


def _time_axis(axes: Axes, times: NDArray) -> None:
    axes.set_xlim(0, times[-1])
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.xaxis.set_major_formatter(EngFormatter(unit="s"))


def _hankel(hankel_values: Sequence[float], order: int | None, axes: Axes) -> None:
    kept = len(hankel_values) if order is None else min(order, len(hankel_values))
    values = np.maximum(hankel_values[: max(3 * kept, kept + 20)], FLOOR)
    number = np.arange(1, len(values) + 1)
    size = 5 if len(values) < 60 else 3
    axes.plot(number[:kept], values[:kept], "o", color=BLUE, markersize=size, markeredgewidth=0, label="kept")
    if kept < len(values):
        axes.plot(number[kept:], values[kept:], "o", color=GREY, markersize=size, markeredgewidth=0, label="dropped")
    if order is not None:
        axes.axvline(kept + 0.5, color=RED, linestyle="--", label=f"cut at order {order}")
    _logarithmic(axes, values.min(), values.max())
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="State", ylabel="Magnitude")
    _legend(axes)


def _margin(curves: Curves, settings: Settings, axes: Axes) -> None:
    """A logarithmic axis on both sides of zero, linear where the margin is round-off."""
    axes.axvspan(settings.fmin, settings.fmax, color=BLUE, alpha=0.08, linewidth=0, label="band")
    axes.plot(curves.margin_frequencies, curves.margin, color=BLUE, linewidth=1.1, label="worst reference impedance")
    axes.axhline(0, color=RED, linestyle="--", label="passive above this line")
    axes.set_yscale("symlog", linthresh=1e-8)
    axes.set_yticks([-1, -1e-2, -1e-4, -1e-6, -1e-8, 0, 1e-8, 1e-6, 1e-4, 1e-2, 1])
    axes.set_ylim(min(-1e-8, 3 * np.nanmin(curves.margin)), 2)
    axes.yaxis.set_major_formatter(FuncFormatter(_power))
    axes.set_ylabel("1 − ‖S‖")
    positive = curves.margin_frequencies[curves.margin_frequencies > 0]
    _frequency_axis(axes, positive.min(initial=settings.fmin), positive.max(initial=settings.fmax))
    _legend(axes)


def _logarithmic(axes: Axes, low: float, high: float) -> None:
    """Span about a decade at least, so that there are always labelled ticks."""
    pad = max(1.5, np.sqrt(12 * low / high))
    axes.set_ylim(low / pad, high * pad)
    axes.set_yscale("log")
    if high < 30 * low:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(FuncFormatter(_power))
    axes.yaxis.set_minor_formatter(NullFormatter())


def _frequency_axis(axes: Axes, low: float, high: float) -> None:
    if high >= 10 * low:
        axes.set_xscale("log")
        axes.xaxis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]
    else:
        axes.xaxis.set_major_locator(MaxNLocator(5))
    if high > low:
        axes.set_xlim(low, high)
    axes.xaxis.set_major_formatter(EngFormatter(unit="Hz"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _legend(axes: Axes, handles: Sequence[Line2D] | None = None) -> None:
    """Put the legend under the axes, where it hides no curve."""
    below = -0.17 if axes.get_xlabel() else -0.09
    columns = 2 if handles else 3
    axes.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, below), ncols=columns, frameon=False)


def _power(value: float, _position: int | None) -> str:
    return f"{value:g}" if value == 0 or 0.1 <= abs(value) <= 100 else f"{value:.0e}".replace("e-0", "e-")


def _short(name: str, width: int) -> str:
    """Keep the end of a long name, which is what tells hierarchical names apart."""
    name = printable(name)
    return name if len(name) <= width else "…" + name[1 - width :]
