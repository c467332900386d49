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
    """Source j is Σₖ weights[j, k] × input k, and input k is a source with the fields `values[k]`."""

    weights: sp.csc_array
    values: list[SourceValue]


def static_inputs(sources: Sequence[Stimulus]) -> InputGroup:
    """Return the offsets as one input, and as another what a DC value adds to them in an operating point alone."""
    offset, dc, start = np.array([(source.offset, source.dc, source.start) for source in sources]).T
    extra = np.where(abs(dc - start) > READING_NOISE * abs(dc), dc - start, 0.0)
    return _without_unused(np.column_stack([offset, extra]), [CONSTANT, ONLY_IN_OP])


def ac_inputs(sources: Sequence[Stimulus]) -> tuple[InputGroup, np.ndarray]:
    """Return the inputs in phase with the largest source and in quadrature to it, and their phasors."""
    ac = np.array([source.ac for source in sources])
    phase = np.exp(1j * np.angle(ac[abs(ac).argmax()]))
    parts = np.column_stack([(ac / phase).real, (ac / phase).imag])
    parts[abs(parts) <= READING_NOISE * abs(ac)[:, None]] = 0
    phasors = phase * np.array([1, 1j])
    values = [Stimulus(ac=phasor).written() for phasor in phasors]
    return _without_unused(parts, values), phasors[parts.any(axis=0)]


def transient_inputs(sources: Sequence[Stimulus]) -> tuple[InputGroup, list[Shape]]:
    """Return an input for each shape, and the shapes."""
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
    """Return the group of those inputs, the columns of `weights`, that some source has a share of."""
    used = np.flatnonzero(weights.any(axis=0))
    return InputGroup(sp.csc_array(weights[:, used]), [values[k] for k in used])
