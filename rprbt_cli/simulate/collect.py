"""Gather the results of a run from its log and from the files that its taps and closing commands wrote."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.design.uses.signals import without_redirection
from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.simulate.closing import SCALES, WHOLE_PLOTS_FILE, Recording, needs_whole_plots, signal_file
from rprbt_cli.simulate.log import PLAIN_NUMBER, LogSection, printed_values, solver_counts
from rprbt_cli.simulate.rawfile import Vector, read_plots
from rprbt_cli.simulate.results import INNER_VECTORS, Interest, NotCompared, Run, Waveform, numbered
from rprbt_cli.simulate.taps import Mark, Tap, substitutions
from rprbt_cli.support.wording import shown

_INNER = re.compile(r"(?:[vi]\()?(?:@|(?:[a-z]\.)?x[^.()]*\.|[^()]*#(?!branch|input))")
_TABLE = re.compile(r"(?m)^Index\s|= \(")


def read_run(
    seconds: float, log: Sequence[LogSection], taps: Sequence[Tap], recording: Recording, file: Callable[[str], bytes]
) -> Run:
    """Read a run that came to its end. `file` gives the content of a file that it wrote, or no bytes."""
    collector = _Collector(taps, file)
    collector.read_log(log)
    collector.read_taps(log)
    collector.read_recording(recording)
    values = numbered(collector.values)
    undefined = [NotCompared(name, "it is no finite number") for name in values if not np.isfinite(values[name])]
    counts = solver_counts(log)
    return Run(
        seconds,
        measurements={name: value for name, value in values.items() if np.isfinite(value)},
        waveforms=numbered([*collector.named, *collector.among_all]),
        equations=counts.equations,
        entries=counts.entries,
        fill=counts.fill,
        iterations=counts.iterations,
        lines=tuple(collector.lines),
        not_compared=tuple(dict.fromkeys([*undefined, *collector.not_compared])),
    )


class _Collector:
    def __init__(self, taps: Sequence[Tap], file: Callable[[str], bytes]) -> None:
        self._taps = taps
        self._file = file
        self.values: list[tuple[str, complex]] = []
        self.named: list[tuple[str, Waveform]] = []
        self.among_all: list[tuple[str, Waveform]] = []
        self.lines: list[str] = []
        self.not_compared: list[NotCompared] = []

    def read_log(self, log: Sequence[LogSection]) -> None:
        """Take the values and the words that were printed, in their order."""
        variables: list[str] = []  # those of the latest `echo` whose values are still to come
        for mark, number, text in log:
            if mark in (Mark.PLAIN, Mark.TABLE, Mark.UNREAD):
                self.values += printed_values(text)
            if mark is Mark.UNREAD:
                self._pass_over(self._taps[number], "rprbt does not read what this command shows")
            if mark is Mark.TABLE and _TABLE.search(text):
                self._pass_over(self._taps[number], "it prints a table in a loop that runs no analysis")
            if mark is Mark.ECHO:
                variables = substitutions(self._taps[number].text)
                self.lines.append(fold(without_redirection(self._taps[number].text)))
            if mark is Mark.VALUE:
                self._add_echoed(variables.pop(0), text.split())

    def _add_echoed(self, variable: str, words: Sequence[str]) -> None:
        """Take the numbers in a variable as values, and put any other words into the line that echoes it."""
        name = fold(variable.lstrip("$&"))
        parts = [word.split(",") for word in words]  # a complex number has two
        if not words or not all(PLAIN_NUMBER.fullmatch(part) for number in parts for part in number):
            self.lines[-1] = self.lines[-1].replace(fold(variable), " ".join(words), 1)
            return
        values = [complex(*map(float, number[:2])) if len(number) > 1 else float(number[0]) for number in parts]
        if len(values) == 1:
            self.values.append((name, values[0]))
        else:
            self.named.append((name, Waveform("index", np.arange(len(values)), np.array(values))))

    def read_taps(self, log: Sequence[LogSection]) -> None:
        """Take the vectors that the statements showed, in the order in which those were first reached."""
        for (mark, number), times in Counter((mark, number) for mark, number, _ in log).items():
            if mark in (Mark.NAMED, Mark.WHOLE):
                self._read_tap(mark, self._taps[number], times)

    def _read_tap(self, mark: Mark, tap: Tap, times: int) -> None:
        plots = list(read_plots(self._file(mark.file(tap.number))))
        if len(plots) < times:
            self._pass_over(tap, "ngspice does not give all that it names")
        for plot in plots:
            if mark is Mark.WHOLE:
                self._add_top_level(plot)
                continue
            scale, *vectors = plot
            is_shown = _names(tap, scale) if len(scale.values) == 1 else not _is_swept(scale)
            if not vectors or (is_shown and scale.name not in _all_names(vectors)):
                vectors.append(scale)
            if fold(tap.statement.name) == "print":  # its single values are in the log
                vectors = [vector for vector in vectors if len(vector.values) > 1]
            self.named += [(vector.name, _waveform(scale, vector, Interest.SHOWN)) for vector in vectors]

    def _add_top_level(self, plot: Sequence[Vector]) -> None:
        """Take the vectors of a plot that lie at the top level, but for its sweep and the values that were printed."""
        scale = plot[0]
        vectors = plot[1:] if _is_swept(scale) else plot
        printed = {name for name, _ in self.values}
        outer = [vector for vector in vectors if not _INNER.match(vector.name)]
        if len(outer) < len(vectors):
            self.not_compared.append(INNER_VECTORS)
        level = _largest(vector.values for vector in outer if vector.kind == "voltage")
        for vector in outer:
            if len(vector.values) > 1 or vector.name not in printed:
                waveform = _waveform(scale, vector, Interest.AMONG_ALL)
                self.among_all.append((vector.name, waveform._replace(level=level if vector.kind == "voltage" else 0)))

    def read_recording(self, recording: Recording) -> None:
        """Take the signals that were recorded at the end. One that is only saved or measured is not taken twice."""
        whole_plots = [plot for plot in read_plots(self._file(WHOLE_PLOTS_FILE)) if not _is_constants(plot)]
        if "all" in recording:
            for plot in whole_plots:
                self._add_top_level(plot)
        named = {name for name, _ in self.named}
        repeats = {Interest.SAVED: named, Interest.MEASURED: named.union(name for name, _ in self.among_all)}
        for number, (signal, interests) in enumerate(recording.items()):
            name = signal.replace('"', "")
            wanted = {scale: each for scale, each in interests.items() if name not in repeats.get(each, ())}
            if signal != "all" and wanted:
                self._add_recorded(name, wanted, list(self._find(number, signal, whole_plots)))

    def _add_recorded(self, name: str, wanted: Mapping[str, Interest], found: Sequence[tuple[Vector, Vector]]) -> None:
        """Take a signal from each plot over whose scale it is wanted. `found` holds the scale and the vector."""
        level = _largest(vector.values for _, vector in found)  # an operating point is judged beside the sweeps
        waveforms = []
        for scale, vector in found:
            if interest := wanted.get(scale.name if scale.name in SCALES else "other"):
                waveform = _waveform(scale, vector, interest)
                waveforms.append(waveform._replace(level=level) if len(waveform.y) == 1 else waveform)
        waveforms.sort(key=lambda waveform: waveform.interest is Interest.MEASURED)  # so that results come first
        self.named += [(name, waveform) for waveform in waveforms]
        if not waveforms and set(wanted.values()) != {Interest.MEASURED}:
            self.not_compared.append(NotCompared(name, "ngspice does not give it"))

    def _find(self, number: int, signal: str, whole_plots: Sequence[list[Vector]]) -> Iterator[tuple[Vector, Vector]]:
        """Yield the scale and the vector of a recorded signal, for each plot that has it."""
        if needs_whole_plots(signal):
            yield from ((plot[0], vector) for plot in whole_plots for vector in plot if vector.name == signal)
        else:
            yield from ((plot[0], plot[-1]) for plot in read_plots(self._file(signal_file(number))))

    def _pass_over(self, tap: Tap, reason: str) -> None:
        self.not_compared.append(NotCompared(f"`{shown(tap.text, 40)}` at {tap.statement.where}", reason))


def _waveform(scale: Vector, vector: Vector, interest: Interest) -> Waveform:
    """Return a vector over its scale. Its values are copied, so that the rest of the file can be freed."""
    values = vector.values.copy()
    if len(values) != len(scale.values) or len(values) == 1:
        return Waveform("index", np.arange(len(values)), values, interest)
    return Waveform(scale.name, scale.values.real.copy(), values, interest)


def _largest(arrays: Iterable[NDArray]) -> float:
    """Return the largest finite magnitude in these arrays, or 0."""
    return max((float(abs(values[np.isfinite(values)]).max(initial=0)) for values in arrays), default=0.0)


def _is_swept(scale: Vector) -> bool:
    """Tell the scale of an analysis from a result that stands first in its plot, as in one that a script has made."""
    return scale.kind in SCALES or "-sweep" in scale.name


def _names(tap: Tap, scale: Vector) -> bool:
    """Tell whether a statement names the node that an operating point has in place of a scale."""
    fields = {fold(field).replace('"', "") for field in tap.statement.fields}
    return scale.name in fields or scale.name[2:-1] in fields


def _all_names(vectors: Sequence[Vector]) -> set[str]:
    return {vector.name for vector in vectors}


def _is_constants(plot: Sequence[Vector]) -> bool:
    return "boltz" in _all_names(plot)
