"""Sources that differ only in scale and offset are one input, spread over many places."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from rprbt_cli.circuit.subcircuit import SourceValue
from rprbt_cli.sources.reading import Stimulus
from rprbt_cli.sources.shapes import Shape

READING_NOISE = 1e-14  # relative; a difference this small comes from reading one number in two spellings
CONSTANT: SourceValue = ("DC", 1.0)
ONLY_IN_OP: SourceValue = Stimulus(dc=1.0).written()  # 1 in an operating point, and 0 throughout a transient


@dataclass(frozen=True)
class InputGroup:
    """A few shared input signals, of which each of a circuit's many sources is a linear combination.

    Source j is Σₖ weights[j, k] × input k. `values[k]` holds the fields of a source card that gives input k.
    """

    weights: sp.csc_array
    values: list[SourceValue]


def static_inputs(sources: Sequence[Stimulus]) -> InputGroup:
    """Return the constant part of all the sources as at most two unit inputs, with each source's multiple of them.

    The first is 1 in every analysis but AC, and carries the offsets. The second is 1 in an operating point and 0 in a
    transient, and carries what a source's DC value differs from its value at time 0. An input that no source uses is
    left out.
    """
    offset, dc, start = np.array([(source.offset, source.dc, source.start) for source in sources]).T
    extra = np.where(abs(dc - start) > READING_NOISE * abs(dc), dc - start, 0.0)
    return _without_unused(np.column_stack([offset, extra]), [CONSTANT, ONLY_IN_OP])


def ac_inputs(sources: Sequence[Stimulus]) -> tuple[InputGroup, np.ndarray]:
    """Express the AC values of all the sources as real multiples of at most two shared inputs of magnitude 1.

    The first input has the phase of the largest source. The second leads it by 90°, and is left out if no source needs
    it. Return the inputs with those real `weights`, and the complex phasor of each input (not of each source): source j
    has the AC value weights[j] · phasors.
    """
    ac = np.array([source.ac for source in sources])
    phase = np.exp(1j * np.angle(ac[abs(ac).argmax()]))
    parts = np.column_stack([(ac / phase).real, (ac / phase).imag])
    parts[abs(parts) <= READING_NOISE * abs(ac)[:, None]] = 0
    phasors = phase * np.array([1, 1j])
    values = [Stimulus(ac=phasor).written() for phasor in phasors]
    return _without_unused(parts, values), phasors[parts.any(axis=0)]


def transient_inputs(sources: Sequence[Stimulus]) -> tuple[InputGroup, list[Shape]]:
    """Return one input of unit size for each distinct waveform among the sources, and those waveforms in that order.

    A source's weight on the input of its waveform is its amplitude, `scale`. Offsets are left to `static_inputs`.
    """
    rows = []
    columns = []
    scales = []
    column_of: dict[Shape, int] = {}
    for row, source in enumerate(sources):
        if source.shape:
            rows.append(row)
            columns.append(column_of.setdefault(source.shape, len(column_of)))
            scales.append(source.scale)
    shapes = list(column_of)
    weights = sp.csc_array((scales, (rows, columns)), shape=(len(sources), len(shapes)), dtype=float)
    return InputGroup(weights, [shape.written() for shape in shapes]), shapes


def _without_unused(weights: np.ndarray, values: list[SourceValue]) -> InputGroup:
    """Return the inputs that some source uses: the columns of `weights` that are not all zero, with their `values`."""
    used = np.flatnonzero(weights.any(axis=0))
    return InputGroup(sp.csc_array(weights[:, used]), [values[k] for k in used])
