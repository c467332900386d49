"""Choose between projection and elimination for a linear network."""

import numpy as np

from rprbt_cli.circuit import Network
from rprbt_cli.eliminate.driver import eliminate
from rprbt_cli.outcome import Outcome
from rprbt_cli.settings import Progress, Settings, silent


def reduce_linear(network: Network, settings: Settings, progress: Progress = silent) -> Outcome:
    if settings.method == "eliminate" or settings.style == "rlc":
        pins = np.array([node for _, node in network.pins], int)
        return eliminate(network.circuit, network.ports, settings, progress, keep=pins)
    from rprbt_cli.reduction.driver import reduce_network

    return reduce_network(network, settings, progress)
