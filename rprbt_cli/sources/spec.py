"""What a model of the sources is asked to meet."""

from collections.abc import Sequence
from dataclasses import dataclass

from rprbt_cli.sources.reading import Stimulus
from rprbt_cli.sources.shapes import Shape, TimeWindow


@dataclass(frozen=True)
class SourceSpec:
    """What a model of the sources' effect must meet: its tolerance, and the analyses that it must hold for.

    `tol` is relative to the size of the outputs, and `omega` is the top of the AC band in rad/s. `window` is the step
    and stop time of the deck's `.tran`, or None if they are not known.
    """

    tol: float
    omega: float
    window: TimeWindow | None = None
    one_window: bool = True  # False if there are several, so that a waveform's defaults have several values

    def window_for(self, shapes: Sequence[Shape], settling_time: float = 0.0) -> TimeWindow:
        """Return the step and stop time for verifying a transient with these waveforms: the deck's, if it has them.

        Otherwise the stop time is long enough to show every waveform, plus `settling_time`. The step is then 2/omega,
        so that edges which default to it are as fast as the band.
        """
        if self.window:
            return self.window
        step = 2 / self.omega
        longest = max(shape.span(step) for shape in shapes)
        return TimeWindow(step, max(longest + settling_time, step))


def highest_corner(sources: Sequence[Stimulus], spec: SourceSpec) -> float:
    """Return the ω in rad/s beyond which every source's spectrum falls: 2 over the shortest edge time of any waveform.

    If no source has a waveform, it is the top of the AC band.
    """
    shapes = list(dict.fromkeys(source.shape for source in sources if source.shape))
    if not shapes:
        return spec.omega
    window = spec.window_for(shapes)
    return 2 / min(shape.edge(window) for shape in shapes)
