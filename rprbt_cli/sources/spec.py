"""What a model of the sources is asked to meet."""

from collections.abc import Sequence
from dataclasses import dataclass

from rprbt_cli.sources.reading import Stimulus
from rprbt_cli.sources.shapes import Shape, TimeWindow


@dataclass(frozen=True)
class SourceSpec:
    """The tolerance, the top of the AC band in rad/s, and what is known of the transient analyses."""

    tol: float
    omega: float
    window: TimeWindow | None = None
    one_window: bool = True  # False if there are several, so that a waveform's defaults have several values

    def window_for(self, shapes: Sequence[Shape], settling_time: float = 0.0) -> TimeWindow:
        """Return the deck's window or, if it has none, one that shows every shape and `settling_time` more.

        In that one, edges that are left to their defaults are as fast as the band.
        """
        if self.window:
            return self.window
        step = 2 / self.omega
        longest = max(shape.span(step) for shape in shapes)
        return TimeWindow(step, max(longest + settling_time, step))


def highest_corner(sources: Sequence[Stimulus], spec: SourceSpec) -> float:
    """Return the ω beyond which the spectrum of every waveform falls. Without any, it is the top of the band."""
    shapes = list(dict.fromkeys(source.shape for source in sources if source.shape))
    if not shapes:
        return spec.omega
    window = spec.window_for(shapes)
    return 2 / min(shape.edge(window) for shape in shapes)
