"""The test "sources" for a design, in which a model has replaced some sources and tiles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.check import passivity, spectrum
from rprbt_cli.check.deliveries import compare_deliveries
from rprbt_cli.check.stepping import Fed
from rprbt_cli.check.system import Linear
from rprbt_cli.check.verdict import Finding
from rprbt_cli.circuit.elements import Circuit, joined
from rprbt_cli.circuit.parts import part_labels
from rprbt_cli.design.assembly import grounded_ports
from rprbt_cli.design.driven_parts.source_cards import read_stimulus, replaceable_sources
from rprbt_cli.design.driven_parts.tiles import tile_calls
from rprbt_cli.design.selection.block import Block
from rprbt_cli.design.selection.select import Selection
from rprbt_cli.design.uses.analysis import Uses
from rprbt_cli.formats.spice.constants import Constants
from rprbt_cli.formats.spice.evaluate.parameters import Parameters
from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.formats.spice.syntax.elements import Element
from rprbt_cli.reduce.with_sources import read_sources
from rprbt_cli.sources.reading import StaysACard
from rprbt_cli.sources.spec import SourceSpec
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import Progress, Settings

MOST_POLE_NODES = 20  # at which the poles of a model without ports are sought


class PinnedCircuit(NamedTuple):
    """A flat circuit, and its node at each terminal of a scope."""

    circuit: Circuit
    pins: NDArray


@dataclass(frozen=True)
class Exchange:
    """The source cards and calls of a scope that are `gone`, and the sources that the model for them has `added`."""

    gone: Sequence[Element] = ()
    added: Sequence[Element] = ()
    notices: tuple[Notice, ...] = ()  # from evaluating the original's sources

    @property
    def calls(self) -> list[Element]:
        """The calls among the cards that are gone."""
        return [element for element in self.gone if element.subcircuit]

    def others(self, rows: Constants) -> list[Element]:
        """Return the other cards of either file's scope that take no part in the exchange, and so must be the same."""
        exchanged = set(map(id, (*self.gone, *self.added)))
        return [element for element in rows.others if id(element) not in exchanged]


def find_exchange(selection: Selection, uses: Uses, block: Block, rows: Constants, parameters: Parameters) -> Exchange:
    """Return the exchange from a block to the reduced scope's `rows`. Only what `reduce` may take counts as gone."""
    added = [element for element in _only_in(rows, block.rows) if _is_live_source(element, parameters)]
    if not added:
        return Exchange()
    own_parameters = Parameters(selection.deck, block.scope)
    calls = [] if block.scope.parent else tile_calls(selection, uses)
    sources = [source.element for source in replaceable_sources(block, selection.roles, own_parameters)]
    may_go = set(map(id, (*calls, *sources)))
    gone = [element for element in _only_in(block.rows, rows) if id(element) in may_go]
    return Exchange(gone, added if gone else (), own_parameters.notices)


def check_exchange(
    original: PinnedCircuit,
    reduced: PinnedCircuit,
    loaded: NDArray,
    spec: SourceSpec,
    settings: Settings,
    progress: Progress,
) -> tuple[Finding, NDArray]:
    """Test what the sources deliver at the terminals, of which some are `loaded` and the rest only printed.

    Also mark the terminals that must have a passive model behind them: all but those of driven parts without a load.
    """
    circuit, pins = original
    sources = joined([circuit.voltage_sources, circuit.current_sources])
    part = part_labels(circuit, np.c_[sources.a, sources.b])
    driven = np.isin(part[pins], part[np.r_[sources.a, sources.b]])
    passive = ~driven | np.isin(part[pins], part[pins[loaded]])
    if not driven.any():
        return Finding("sources", False, "proof", "the model's sources stand for none that a line can see"), passive
    found = compare_deliveries(_fed(original, driven), _fed(reduced, driven), loaded[driven], spec, settings, progress)
    pole = _unstable_pole(reduced.circuit, reduced.pins[~passive], settings)
    return replace(found, passed=found.passed and pole is None, unstable_pole=pole), passive


def _fed(side: PinnedCircuit, watched: NDArray) -> Fed:
    """Return a circuit with its sources, watched at the marked terminals."""
    return Fed(side.circuit, read_sources(side.circuit, parameters=True), grounded_ports(side.pins[watched]))


def _only_in(rows: Constants, other: Constants) -> list[Element]:
    """Return the cards, other than rows, whose names the other file's scope lacks."""
    names = {fold(element.card.name) for element in other.others}
    return [element for element in rows.others if fold(element.card.name) not in names]


def _is_live_source(element: Element, parameters: Parameters) -> bool:
    """Tell whether a card is a V or I source that can be read and is not zero."""
    try:
        return element.kind in ("v", "i") and not read_stimulus(element, parameters).is_zero
    except StaysACard:
        return False


def _unstable_pole(circuit: Circuit, nodes: NDArray, settings: Settings) -> complex | None:
    """Return an unstable pole behind these printed nodes, if a small circuit has one. Passivity covers only ports."""
    if not len(nodes):
        return None
    system = Linear.of(circuit, grounded_ports(nodes[:MOST_POLE_NODES])).system
    if not len(system.states) or not spectrum.is_small(system):
        return None
    return passivity.examine(system, np.ones(1), settings.fmin, settings.fmax, settings.threads)[0].unstable_pole
