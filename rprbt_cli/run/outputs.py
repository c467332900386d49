"""What each output file holds, for a result or for an unreduced network."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rprbt_cli import __version__
from rprbt_cli.circuit.elements import Circuit, Network
from rprbt_cli.circuit.subcircuit import Subcircuit
from rprbt_cli.errors import InputError
from rprbt_cli.formats import matrices
from rprbt_cli.formats.spice import write as spice
from rprbt_cli.formats.touchstone import write as touchstone
from rprbt_cli.run import suffixes
from rprbt_cli.run.report import band_of
from rprbt_cli.run.result import Result


@dataclass(frozen=True)
class Tabulation:
    """What a Touchstone file tabulates."""

    fmin: float
    fmax: float
    parameter: str = "s"
    z0: float = 50.0
    points: int = 201
    spacing: str = "log"
    dc_point: bool = False

    def frequencies(self) -> NDArray:
        spread = np.geomspace if self.spacing == "log" else np.linspace
        in_band = spread(self.fmin, self.fmax, self.points) if self.points > 1 else [self.fmax]
        return np.unique(np.r_[[0.0] * self.dc_point, in_band])


def check_network(paths: Sequence[str], ports: int, parameter: str) -> None:
    """Refuse the formats that a network with these ports cannot be written in."""
    for path in paths:
        if suffixes.kind(path) == "touchstone":
            suffixes.check_touchstone(path, ports, parameter)
        if suffixes.kind(path) == "spef":
            raise InputError("SPEF is written only for a SPEF design, reduced in place; write SPICE instead", path)


def table(path: str, network: Network, layout: Tabulation, values: NDArray, origin: str) -> Iterable[bytes]:
    version = 2 if suffixes.suffix(path) == ".ts" else 1
    title = f"Response of {network.name}, {origin}, written by rprbt {__version__}"
    return suffixes.encoded(
        touchstone.lines(layout.frequencies(), values, layout.parameter, layout.z0, version, network.port_names, title)
    )


def state_space(path: str, source: Network | Result) -> Iterable[bytes]:
    if not isinstance(source, Result) or source.network is None or source.outcome.model is None:
        raise InputError("matrices need a projected model; reduce a network with the style 'sources'", path)
    render = matrices.npz if suffixes.suffix(path) == ".npz" else matrices.mat
    return [render(source.outcome.model.arrays(), source.network.port_names)]


def netlist(network: Network, result: Result | None) -> Iterable[bytes]:
    """Return the subcircuit of the result, or of the flattened network if there is none."""
    body: Subcircuit | Circuit | None = network.circuit
    comments = [f"{network.name}, flattened by rprbt {__version__}"]
    if result is not None:
        model = result.outcome.model
        body = result.outcome.circuit if model is None else model.subcircuit()
        comments = _header(result)
    assert body is not None
    return suffixes.encoded(
        spice.subcircuit(network.name, network.pins, body, comments, network.global_pins, network.dialect)
    )


def _header(result: Result) -> list[str]:
    outcome = result.outcome
    settings = result.settings
    limits = [limit[0].upper() + limit[1:] for limit in outcome.remarks.limits]
    if outcome.method == "original":
        return [f"{result.name}, flattened by rprbt {__version__}: no method saved cards within the tolerance", *limits]
    order = "" if outcome.order is None else f", order {outcome.order}"
    lines = [f"{result.name}, reduced by rprbt {__version__}: method {outcome.method}{order}"]
    if outcome.accuracy.error is not None:
        lines.append(f"Error in S {outcome.accuracy.error:.2e} from {band_of(settings)}")
    if outcome.model is not None:
        lines.append("The inner elements are not physical: do not use this model for noise analysis")
    return lines + limits
