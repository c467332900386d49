"""Choose between projection and elimination, for a network at its ports or for the parasitics of a design."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.elements import Circuit, Network
from rprbt_cli.errors import InputError
from rprbt_cli.reduce import mixed
from rprbt_cli.reduce.outcome import Outcome, total_seconds
from rprbt_cli.reduce.plan.elimination import reduce_by_elimination
from rprbt_cli.reduce.plan.methods import CLEAR_WIN, MAX_PORTS, select_method
from rprbt_cli.reduce.plan.piecewise import reduce_by_pieces
from rprbt_cli.reduce.plan.projection import reduce_by_projection
from rprbt_cli.support.settings import Progress, Settings, silent
from rprbt_cli.support.wording import count

FEW_PORTS = 16  # a model's cards grow as the square of its ports; up to here projection always goes first
CARDS_PER_PORT_PAIR = 20  # with more cards than this, projection is the likely winner and goes first
ALWAYS_ELIMINATED = 2000  # cards; so few are eliminated in no time
NEVER_ELIMINATED = 2_000_000  # cards; beyond, elimination takes long and runs only if there is no other way


def reduce_network(
    network: Network, settings: Settings, progress: Progress = silent, *, physical: bool = False
) -> Outcome:
    """Reduce a linear network at its ports, by the method that the settings demand or else that with fewest cards.

    The outcome holds a `model`, or a `circuit` of plain cards. `physical` says that real R, L and C cards are needed,
    as for a noise analysis. It rules out projection, unless the settings demand it.
    """
    method = select_method(settings)
    if method == "project":
        return reduce_by_projection(network, settings, progress)
    circuit = network.circuit
    ports = network.ports
    pins = np.array([node for _, node in network.pins], int)
    if method == "eliminate" or physical:
        return reduce_by_elimination(circuit, ports, settings, progress, pins, optional=method != "eliminate")
    if settings.form == "z" and _has_too_many_ports(network):
        return mixed.as_one_model(reduce_by_pieces(circuit, ports, settings, progress, pins), ports, pins)

    projected = reduce_by_projection(network, settings, progress)
    if not _elimination_might_win(network, projected):
        return projected
    if projected.model and len(ports) <= FEW_PORTS:
        to_beat = projected.cards_after
        other = reduce_by_elimination(circuit, ports, settings, progress, pins, optional=True, cards_to_beat=to_beat)
    else:
        other = reduce_by_pieces(circuit, ports, settings, progress, pins, whole_was_projected=True)
    return _with_fewer_cards(projected, mixed.as_one_model(other, ports, pins))


def reduce_parasitics(
    circuit: Circuit,
    ports: NDArray,
    settings: Settings,
    progress: Progress = silent,
    *,
    keep: NDArray | None = None,
    for_timing: bool = False,
    physical: bool = False,
) -> Outcome:
    """Reduce a design's parasitics to a `circuit` of plain cards and any projected `submodels`, on the same nodes.

    The nodes of the ports and those in `keep` stay. `for_timing` gives what SPEF can hold, with exact Elmore delays,
    and raises InputError if the settings demand projection. `physical` says that real R, L and C cards are needed, as
    for a noise analysis. It rules out projection, unless the settings demand it.
    """
    method = select_method(settings)
    if for_timing and method == "project":
        raise InputError("SPEF holds only R, L and C, so not a projected model; use --method eliminate or write SPICE")
    if for_timing or method == "eliminate" or (method == "smallest" and physical):
        optional = method != "eliminate"
        return reduce_by_elimination(circuit, ports, settings, progress, keep, optional=optional, for_timing=for_timing)
    return reduce_by_pieces(circuit, ports, settings, progress, keep)


def _has_too_many_ports(network: Network) -> bool:
    """Tell whether the network has so many ports for its cards that one model of it all is unlikely to be smaller."""
    ports = len(network.ports)
    if ports <= FEW_PORTS:
        return False
    return ports > MAX_PORTS or network.circuit.cards <= CARDS_PER_PORT_PAIR * ports**2


def _elimination_might_win(network: Network, projected: Outcome) -> bool:
    """Tell whether elimination is worth running, because it might leave fewer cards than the outcome `projected`.

    It cannot if the inductors and K cards, which it keeps, are already as many as the model's cards. Otherwise it is
    tried on a small circuit, and on a larger one unless projection has already shrunk that by a large factor.
    """
    circuit = network.circuit
    model_cards = projected.cards_after or 0
    if projected.model and len(circuit.inductors) + len(circuit.couplings) >= model_cards:
        return False
    if circuit.cards <= ALWAYS_ELIMINATED:
        return True
    clear_win = CLEAR_WIN if len(network.ports) <= FEW_PORTS else CLEAR_WIN**2
    return circuit.cards <= min(clear_win * model_cards, NEVER_ELIMINATED)


def _with_fewer_cards(projected: Outcome, other: Outcome) -> Outcome:
    """Return the smaller of two results that meet the tolerance, with the time of both. Projection wins a tie."""
    seconds = total_seconds([projected.seconds, other.seconds])
    projected_cards = projected.cards_after or 0
    if projected_cards <= (other.cards_after or 0):
        return replace(projected, seconds=seconds)
    if projected.model:
        why = f"a projected model needs {count(projected_cards, 'card')}"
    else:
        why = "projecting the whole saves no card"
    return replace(other, reason=f"{other.reason}; {why}", equations=projected.equations, seconds=seconds)
