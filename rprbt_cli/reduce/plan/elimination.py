"""Choose how each part's error is measured in elimination, and how much effort the search gets."""

from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Circuit
from rprbt_cli.reduce.elimination.driver import eliminate
from rprbt_cli.reduce.outcome import Outcome
from rprbt_cli.support.settings import Progress, Settings, silent

MIN_SWEEP_CARDS = 200  # unless elimination is asked for, fewer cards with inductors are not worth a sweep by poles


def reduce_by_elimination(
    circuit: Circuit,
    ports: NDArray,
    settings: Settings,
    progress: Progress = silent,
    keep: NDArray | None = None,
    *,
    optional: bool = False,
    for_timing: bool = False,
    cards_to_beat: int | None = None,
) -> Outcome:
    """Return a circuit of plain cards that meets the tolerance at `ports`, with the node numbers unchanged."""
    sweep_cards = MIN_SWEEP_CARDS if optional else 0
    return eliminate(circuit, ports, settings, progress, keep, sweep_cards, for_timing, cards_to_beat)
