"""Where the error has to be looked for: bounds, from the element values, on impedances and time constants."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import dijkstra

from rprbt_cli.circuit.elements import Branches, Circuit
from rprbt_cli.circuit.graph import components, first_members
from rprbt_cli.circuit.parts import net_labels, renumbered, summed
from rprbt_cli.verify.budget import NOISE, SLOWEST, ErrorBudget
from rprbt_cli.verify.metric import USUAL

Error = TypeVar("Error", float, NDArray)

EXTRA_DECADES = 6  # of z0 past the range of the values, if the error keeps rising; series capacitors need one or two
STILL_RISING = 1.1  # from one decade to the next; with more, a peak 2x / (1 + x²) may lie further out
QUASI_STATIC = 0.2  # ω × the slowest time constant, below which every net acts as one node


@dataclass(frozen=True)
class Spans:
    """The ranges of a circuit's R, C and L, and its slowest time constant, which bound the search for its error.

    A range is (least, greatest), and NaN if the circuit has no such element.
    """

    slowest: float  # no net takes longer than this, in seconds, to even out its voltage
    ohms: tuple[float, float]  # least and greatest, here and below
    farads: tuple[float, float]
    henries: tuple[float, float]

    def bottom(self, budget: ErrorBudget) -> float:
        """Return the lowest frequency at which to look for the error, in hertz.

        That is `fmin`. If the tolerance holds from DC, it goes lower where needed, to below every RC, L/R and √LC
        corner.
        """
        henries = self.henries[1]
        farads = self.farads[1]
        ohms = np.fmin(self.ohms[0], USUAL[0])
        seconds = np.nanmax([self.slowest, henries / ohms, np.sqrt(henries) * np.sqrt(farads)])
        if not (budget.from_dc and seconds > 0):
            return budget.fmin
        return min(budget.fmin, float(max(QUASI_STATIC / seconds, SLOWEST) / (2 * np.pi)))

    def decades(self, frequency: float) -> range:
        """Return the values of log10 z0 to try at `frequency` hertz: whole numbers that cover the circuit's impedances.

        They always cover the `USUAL` impedances too.
        """
        omega = 2 * np.pi * frequency
        ohms = np.r_[self.ohms, 1 / (omega * np.array(self.farads)), omega * np.array(self.henries), USUAL]
        first = int(np.floor(np.log10(np.nanmin(ohms))))
        last = int(np.ceil(np.log10(np.nanmax(ohms))))
        return range(first, last + 1)


def scan_impedances(errors_at: Callable[[Sequence[int]], list[Error]], decades: range) -> dict[int, Error]:
    """Return the error by log10 z0, for the reference impedances z0 in `decades`, and beyond while it still rises.

    `errors_at` gives, for some values of log10 z0, the error at each: one figure, or one for each part. The scan goes
    at most `EXTRA_DECADES` past either end.
    """
    errors = dict(zip(decades, errors_at(decades), strict=True))
    for end, outward in ((decades[0], -1), (decades[-1], 1)):
        for decade in range(end, end + outward * EXTRA_DECADES, outward):
            level = np.maximum(STILL_RISING * errors[decade - outward], NOISE)
            if not np.any(errors[decade] > level):
                break
            errors[decade + outward] = errors_at([decade + outward])[0]
    return errors


def spans(circuit: Circuit, ports: NDArray) -> Spans:
    """Return the ranges of impedance that the circuit can show at these ports, and its slowest time constant."""
    circuit.require_plain_resistors("the error search for many ports")
    merged = components(circuit.nodes, circuit.shorts)
    circuit = renumbered(circuit, merged, circuit.nodes)
    r = circuit.resistors
    c = circuit.capacitors
    net = net_labels(circuit)

    depth = _ohms_to_root(circuit)
    net_depth = np.zeros(net.max() + 1)
    np.maximum.at(net_depth, net, depth)
    ends = net[np.r_[c.a, c.b]]
    farads = np.tile(np.abs(c.value), 2)
    net_farads = np.bincount(ends, farads, len(net_depth))
    slowest = float((2 * net_depth * net_farads).max())

    leaves_its_net = np.tile(net[c.a] != net[c.b], 2)
    outward_farads = np.bincount(ends, farads * leaves_its_net, len(net_depth))[1:]
    node_siemens = np.bincount(np.r_[r.a, r.b], np.tile(1 / r.value, 2), circuit.nodes)
    port_siemens = node_siemens[merged[ports[ports != 0]]]
    ohms = np.r_[0.5 / port_siemens[port_siemens > 0], 2 * depth.max()]
    if len(circuit.inductors):  # a resonance can bring out any resistor
        ohms = np.r_[ohms, r.value]
    return Spans(slowest, _extremes(ohms), _extremes(outward_farads), _extremes(circuit.inductors.value))


def _ohms_to_root(circuit: Circuit) -> NDArray:
    """Return, for each node, the ohms of its least resistive path to ground.

    Where resistors do not lead to ground, it is the path to the first of the nodes that they do lead to.
    """
    r = circuit.resistors
    g = summed(Branches(r.a, r.b, 1 / r.value))
    roots = first_members(components(circuit.nodes, g))
    graph = sp.csr_array((1 / g.value, (g.a, g.b)), shape=(circuit.nodes, circuit.nodes))
    return dijkstra(graph, directed=False, indices=roots, min_only=True)


def _extremes(values: NDArray) -> tuple[float, float]:
    """Return the least and the greatest of the positive values, or NaN twice if there is none."""
    values = values[values > 0]
    return (values.min(), values.max()) if len(values) else (np.nan, np.nan)
