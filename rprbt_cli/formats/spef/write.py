"""Write the tables of a SPEF file back as text, in its units and with its name map."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.formats.spef.names import chained, from_lines, side_by_side, text_of
from rprbt_cli.formats.spef.records import Copies, Entries, Rows, Spef
from rprbt_cli.formats.spice.syntax.names import Names
from rprbt_cli.support.settings import Fraction, Progress, silent
from rprbt_cli.support.wording import plain_ascii

_BATCH_NETS = 2000  # nets written at once; their text fits in the cache
_NUMBER_FORMAT = "%.14g"  # 14 digits hide the round-off of the change of units

SomeRows = TypeVar("SomeRows", bound=Rows)
Lines = tuple[NDArray, Names]  # the net of each line, and its text


def render(spef: Spef, comments: Sequence[str] = (), progress: Progress = silent) -> bytes:
    """Return the file, with `comments` after its header. The rows of each table must be in the order of the nets."""
    parts = [spef.header.text, *(f"// {plain_ascii(comment)}\n".encode() for comment in comments)]
    for start in range(-1, len(spef.nets), _BATCH_NETS):  # other nets may come before the first *D_NET
        progress("write", Fraction("SPEF", start / max(len(spef.nets), 1)))
        nets, lines = zip(*_lines(spef, start), strict=True)
        parts.append(text_of(chained(lines).take(np.argsort(np.concatenate(nets), kind="stable"))))
    return b"".join(parts)


def _lines(spef: Spef, start: int) -> Iterator[Lines]:
    """Yield the lines of a batch of nets, kind by kind in the order that they have within a net."""

    def batch(rows: SomeRows) -> SomeRows:
        return rows.take(np.arange(*np.searchsorted(rows.net, np.array([start, start + _BATCH_NETS], rows.net.dtype))))

    totals = batch(spef.totals)
    pins = batch(spef.pins)
    places = batch(spef.places)
    yield totals.net, side_by_side("\n*D_NET ", totals.spelled, " ", _values(spef, totals.value, "C"), "\n")
    yield _copied(batch(spef.confidences))
    yield _keyword("*CONN", np.r_[pins.net, places.net])
    yield from map(_copied, (pins, places))
    sections = ("*CAP", "C", spef.capacitors), ("*RES", "R", spef.resistors), ("*INDUC", "L", spef.inductors)
    for keyword, quantity, every in sections:
        entries = batch(every)
        yield _keyword(keyword, entries.net)
        yield entries.net, _entries(spef, entries, quantity)
    yield _keyword("*END", totals.net)
    others = batch(spef.other_nets)
    yield others.net, side_by_side("\n", others.text, "\n")


def _copied(rows: Copies) -> Lines:
    return rows.net, side_by_side(rows.text, "\n")


def _keyword(keyword: str, nets: NDArray) -> Lines:
    nets = np.unique(nets)
    return nets, Names.of([keyword + "\n"]).take(np.zeros(len(nets), int))


def _entries(spef: Spef, entries: Entries, quantity: str) -> Names:
    place = np.arange(len(entries)) - np.searchsorted(entries.net, entries.net)
    ids = Names.of([f"{j + 1} " for j in range(place.max(initial=0) + 1)]).take(place)
    seconds = chained([Names.of([""]), side_by_side(spef.spelled.take(entries.b), " ")])
    second = seconds.take(np.where((entries.b == 0) & (quantity == "C"), 0, np.arange(len(entries)) + 1))
    return side_by_side(ids, spef.spelled.take(entries.a), " ", second, _values(spef, entries.value, quantity), "\n")


def _values(spef: Spef, value: NDArray, quantity: str) -> Names:
    """Write each row as one number, or as min:typ:max where its corners differ."""
    value = value / spef.header.units[quantity] + 0.0 if len(value) else value  # adding zero drops the sign of -0
    written = (value != value[:, :1]).any(axis=1, keepdims=True) | (np.arange(value.shape[1]) == 0)
    forms = Names.of([_NUMBER_FORMAT + "\n", ":".join([_NUMBER_FORMAT] * 3) + "\n"]).take(
        written[:, 1:].any(axis=1).astype(int)
    )
    return from_lines(text_of(forms) % tuple(value[written].tolist()))
