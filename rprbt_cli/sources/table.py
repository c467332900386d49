"""Waveforms as a table of few points, which all outputs share: each point costs a simulator a few steps."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.linalg import splu

from rprbt_cli.sources.transient import Trace, resampled

CHORD_TIGHTENING = 0.7  # each new try at a table allows its chords this much of the last one's error


def tabulated(trace: Trace, accuracy: NDArray) -> Trace:
    """Return the waveforms of `trace` on far fewer shared times, for writing as PWL sources.

    Output j stays within accuracy[j] volts, and the first and last values are exact. The points between are fitted by
    least squares, so that the error has next to no mean for a capacitor to integrate.
    """
    share = 1.0
    while True:
        table = _least_squares_polyline(trace, _corner_samples(trace, share * accuracy))
        if (abs(resampled(table, trace.times) - trace.values) <= accuracy).all():
            return table
        share *= CHORD_TIGHTENING


def _least_squares_polyline(trace: Trace, kept: NDArray) -> Trace:
    """Return the piecewise linear fit to `trace`, by least squares, with corners at the sample indices `kept`.

    Its first and last values are exact. Chords between the samples would cut every peak short, and a capacitor would
    sum that bias. With r the chords' error, P the corners' hat functions at the samples, and M the matrix that
    integrates a product over time, the inner corners move by δ: PᵀMP δ = PᵀM r.
    """
    times = trace.times
    chords = Trace(times[kept], trace.values[kept])
    if len(kept) in (2, len(times)):
        return chords
    share, left = np.modf(np.interp(times, chords.times, np.arange(len(kept))))
    samples = np.tile(np.arange(len(times)), 2)
    corners = np.concatenate([left, left + 1]).astype(int)
    P = sp.csc_array((np.concatenate([1 - share, share]), (samples, corners)))[:, 1 : len(kept) - 1]
    h = np.diff(times)
    M = sp.diags_array([h, 2 * (np.append(0, h) + np.append(h, 0)), h], offsets=[-1, 0, 1])
    r = trace.values - resampled(chords, times)
    delta = splu(sp.csc_array(P.T @ M @ P)).solve(P.T @ (M @ r))
    return Trace(chords.times, chords.values + np.pad(delta, ((1, 1), (0, 0))))


def _corner_samples(trace: Trace, accuracy: NDArray) -> NDArray:
    """Return the sorted indices of a few samples between which straight lines keep each output j within accuracy[j].

    They include both ends, and are chosen by the Ramer–Douglas–Peucker algorithm.
    """
    times = trace.times
    values = trace.values / accuracy
    kept = [0, len(times) - 1]
    open_spans = [(0, len(times) - 1)]
    while open_spans:
        first, last = open_spans.pop()
        if last - first < 2:
            continue
        between = slice(first + 1, last)
        share = (times[between] - times[first]) / (times[last] - times[first])
        rise_of_chord = share[:, None] * (values[last] - values[first])
        errors = abs(values[between] - values[first] - rise_of_chord).max(axis=1)
        if errors.max() > 1:
            worst = first + 1 + int(errors.argmax())
            kept.append(worst)
            open_spans += [(first, worst), (worst, last)]
    return np.sort(kept)
