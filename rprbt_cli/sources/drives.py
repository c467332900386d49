"""The verified models of what the sources deliver: one for their offsets, one for AC and one for transients."""

from collections.abc import Sequence

from rprbt_cli.model.transfer import constant_gain
from rprbt_cli.sources.ac_fit import AcFit
from rprbt_cli.sources.equations import SourcedCircuit, dc_gain
from rprbt_cli.sources.fitting import Drive
from rprbt_cli.sources.inputs import ac_inputs, static_inputs, transient_inputs
from rprbt_cli.sources.reading import Stimulus
from rprbt_cli.sources.spec import SourceSpec
from rprbt_cli.sources.transient_fit import TransientFit
from rprbt_cli.support.settings import Progress


def fit_drives(
    sourced: SourcedCircuit, sources: Sequence[Stimulus], spec: SourceSpec, progress: Progress
) -> list[Drive]:
    """Return up to three models of the output voltages that the sources cause, whose outputs add up to the circuit's.

    There is one each for the sources' constant values, AC phasors and waveforms, in that order, if they have any.
    Raises Breakdown if one cannot be made within the tolerance.
    """
    sourced = sourced.reaching_outputs()
    drives = []
    static = static_inputs(sources)
    if static.values:
        drives.append(Drive(static.values, constant_gain(dc_gain(sourced, static.weights))))
    if any(source.ac for source in sources):
        inputs, phasors = ac_inputs(sources)
        drives.append(AcFit(sourced, inputs, phasors, spec, progress).drive())
    if any(source.shape for source in sources):
        inputs, shapes = transient_inputs(sources)
        drives.append(TransientFit(sourced, inputs, shapes, spec, progress).drive())
    return drives
