"""Tell whether a circuit runs free. The smallest error in its period then adds up to any error in its waveforms."""

import re

import numpy as np

from rprbt_cli.errors import InputError
from rprbt_cli.formats.spice.dialects import Dialect
from rprbt_cli.formats.spice.evaluate.numbers import parse_number
from rprbt_cli.formats.spice.syntax.cards import split_fields
from rprbt_cli.simulate.distance import NOISE_SWING
from rprbt_cli.simulate.results import Run, Waveform
from rprbt_cli.simulate.testbench import Testbench

FEWEST_PERIODS = 3  # of an oscillation

_SOURCE_SHAPE = re.compile(r"(?im)^[ \t]*[vi]\S*\s.*?\s(sine?|sffm|am|pulse|pwl)\b\s*\(?([^)\n]*)")
_PERIOD_FIELD = 6  # of a pulse


def runs_free(bench: Testbench, original: Run) -> bool:
    """It does if a transient swings to and fro for FEWEST_PERIODS, and no source of the top file repeats as often."""
    transients = [waveform for waveform in original.waveforms.values() if waveform.scale == "time"]
    spans = [float(np.ptp(waveform.x)) for waveform in transients if _passes(waveform) >= 2 * FEWEST_PERIODS]
    if not spans:
        return False
    shapes = _SOURCE_SHAPE.findall(bench.text.replace("\n+", " "))
    return not any(_repeats(shape.lower(), split_fields(values), max(spans)) for shape, values in shapes)


def _passes(waveform: Waveform) -> int:
    """Count how often a waveform goes between the lowest and the highest quarter of the swing of its second half.

    The first half may hold a start-up, which is larger than the oscillation that follows.
    """
    y = waveform.y.real
    settled = y[waveform.x >= (waveform.x[0] + waveform.x[-1]) / 2]
    quarter = np.ptp(settled) / 4
    side = (y > settled.max() - quarter).astype(int) - (y < settled.min() + quarter)
    if 4 * quarter <= NOISE_SWING * abs(y).max():
        return 0
    return int(np.count_nonzero(np.diff(side[side != 0])))


def _repeats(shape: str, values: list[str], span: float) -> bool:
    """Tell whether a source may go through FEWEST_PERIODS within `span` seconds. One that cannot be read may."""
    if shape == "pwl":  # each period takes four corners
        return len(values) >= 8 * FEWEST_PERIODS or any(value.lower().startswith(("r=", "file")) for value in values)
    if shape != "pulse":
        return True
    try:
        period = parse_number(values[_PERIOD_FIELD], Dialect()) if len(values) > _PERIOD_FIELD else 0
    except InputError:
        return True
    return period is None or 0 < FEWEST_PERIODS * period < span
