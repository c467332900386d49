"""The band that a deck's analyses and sources reach."""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rprbt_cli.circuit.elements import AnalysisNeeds
from rprbt_cli.formats.spice.analyses import Analyses
from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.formats.spice.dialects import Notes, merge_notices
from rprbt_cli.formats.spice.syntax.cards import split_fields
from rprbt_cli.formats.spice.syntax.variables import is_unknown
from rprbt_cli.formats.spice.varied import VariedParameters
from rprbt_cli.support.notice import Notice

_SHAPE = re.compile(r"(?i)(?<![\w.])(pulse|pwl|sine?|exp)\s*\(?((?:\{[^}]*\}|'[^']*'|[^(){}=;$'])*)")
_ALTERED_SHAPE = re.compile(r"(?i)\b(pulse|pwl|sine?|exp)\s*\]?\s*=\s*\[([^\]]*)\]")  # alter @v1[sin] = [ 0 1 1g ]
_SPEED_FIELDS = {"pul": slice(3, 5), "pwl": slice(0, None, 2), "sin": slice(2, 3), "exp": slice(3, 6, 2)}
_ANY_LEVEL = "1e9"  # stands for a computed level or delay; no other level equals it, so the source has an edge
EXP_RISE = 2.2  # an exponential takes this many time constants from 10% to 90%


class _Waveform(NamedTuple):
    shape: str
    values: list[float] | None  # None if its speed is known only when the script runs
    where: str


def demands(deck: Deck, analyses: Analyses) -> tuple[AnalysisNeeds, tuple[Notice, ...]]:
    """Return them, and the warnings from evaluating them. A waveform that cannot be evaluated demands nothing."""
    transients = analyses.transients
    highest = [(sweep.high, sweep.where) for sweep in analyses.sweeps if sweep.high > 0]
    lowest = [(sweep.low, sweep.where) for sweep in analyses.sweeps if sweep.low > 0]
    lowest += [(1 / run.stop, run.where) for run in transients if run.stop and run.stop > 0]
    computed = [sweep.where for sweep in analyses.sweeps if not sweep.complete]
    step = min((run.step for run in transients if run.step), default=0.0)
    notes = Notes(deck.dialect)
    waveforms = list(_waveforms(deck, analyses, notes)) if transients else []
    edges = []
    for shape, values, where in waveforms:
        if values is None:
            computed.append(where)
        elif not shape.startswith("sin"):
            edges += [(time, where) for time in _edges(shape, values, step) if time > 0]
        elif len(values) > 2 and values[1]:  # the offset, an amplitude other than zero, and the frequency
            highest.append((values[2], where))
    found = AnalysisNeeds(
        highest=max(highest, default=None),
        lowest=min(lowest, default=None),
        edge=min(edges, default=None),
        noise=next((card.where for card in analyses.of("noise")), None),
        transients=tuple((run.step, run.stop) for run in transients),
        computed=next(iter(computed), None),
    )
    return found, merge_notices(analyses.notices, notes.notices)


def _waveforms(deck: Deck, analyses: Analyses, notes: Notes) -> Iterator[_Waveform]:
    """Yield the waveforms of the sources, with every value that `alterparam` or `alter` gives them."""
    varied = analyses.varied_parameters(notes)
    for scope in deck.top.walk():
        for shape, fields, where in _written_waveforms(deck, scope):
            yield from _evaluated(shape, fields, where, scope, varied)
    for card in analyses.of("alter"):
        if match := _ALTERED_SHAPE.search(" ".join(card.fields)):
            yield from _evaluated(match[1].lower(), split_fields(match[2].strip()), card.where, deck.top, varied)


def _written_waveforms(deck: Deck, scope: Scope) -> Iterator[tuple[str, list[str], str]]:
    """Yield the shape, fields and place of a scope's sources, once for all that differ only in their two levels."""
    sources = [(card.position, " ".join(card.fields)) for card in scope.cards if card.kind in ("v", "i")]
    sources += scope.table.source_lines()
    seen = set()
    for position, text in sources:
        match = _SHAPE.search(text.split(None, 3)[-1])
        if not match:
            continue
        shape = match[1].lower()
        fields = [field for field in split_fields(match[2].strip()) if field.lower() not in ("r", "td", "ac", "dc")]
        timing = (shape, *fields) if shape == "pwl" else (shape, *fields[2:])
        if timing not in seen:
            seen.add(timing)
            yield shape, fields, deck.locate(position)


def _evaluated(
    shape: str, fields: list[str], where: str, scope: Scope, varied: VariedParameters
) -> Iterator[_Waveform]:
    """Yield a waveform for each setting of its parameters, and one without values if a script computes its speed."""
    known = [_ANY_LEVEL if is_unknown(field) else field for field in fields]
    speed = fields[_SPEED_FIELDS[shape[:3]]]
    is_computed = any(map(is_unknown, speed))
    if not is_computed:
        yield from (_Waveform(shape, values, where) for values in varied.values(scope, known, where).rows)
    if is_computed or (varied.changed_in(scope, speed) and not varied.values(scope, speed, where).complete):
        yield _Waveform(shape, None, where)


def _edges(shape: str, values: list[float], step: float) -> list[float]:
    """Return the times that a waveform takes for its whole swing at its steepest. One left at 0 is the print step."""
    if shape == "pwl":
        times, levels = np.array(values[: len(values) // 2 * 2]).reshape(-1, 2).T
        rise = np.abs(np.diff(levels))
        if not rise.any():
            return []
        return (np.ptp(levels) * np.diff(times)[rise > 0] / rise[rise > 0]).tolist()
    given = [*values, *[0.0] * 6]
    if given[0] == given[1]:
        return []
    if shape == "pulse":
        return [given[3] or step, given[4] or step]  # the times of its rise and fall
    return [EXP_RISE * (given[3] or step), EXP_RISE * (given[5] or step)]  # from its two time constants
