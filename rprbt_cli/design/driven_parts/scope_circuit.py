"""One scope's free rows, replaceable sources and tiles as one flat circuit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.builder import build_circuit
from rprbt_cli.circuit.elements import Branches, Circuit, joined
from rprbt_cli.circuit.parts import renumbered, union
from rprbt_cli.circuit.passivity import ensure_passive
from rprbt_cli.design.assembly import free_couplings, ground_spelling, row_origin
from rprbt_cli.design.driven_parts.source_cards import ReadSource
from rprbt_cli.design.driven_parts.tiles import FlatTiles, flatten_tiles, printed_paths
from rprbt_cli.design.selection.block import Block
from rprbt_cli.errors import InputError
from rprbt_cli.formats.spice.constants import texts
from rprbt_cli.formats.spice.deck import Deck
from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.formats.spice.syntax.elements import Element
from rprbt_cli.reduce.with_sources import read_sources
from rprbt_cli.sources.reading import Stimulus
from rprbt_cli.support.notice import Notice


@dataclass(frozen=True, eq=False)
class LiveSources:
    """The V and I sources that are not zero: their nodes, which are voltage sources, and their values and waveforms."""

    ends: Branches
    is_voltage: NDArray
    stimuli: Sequence[Stimulus]


@dataclass(frozen=True, eq=False)
class ScopeCircuit:
    """The linear cards of one scope as a flat `circuit`, with its nonzero `sources` listed apart.

    It is made of the block's free rows and the `elements`: source cards, and calls of tiles. Voltage sources at zero
    are shorts. As in the `Assembly`, one name of ground is node 0, and any other is a node that must stay.
    """

    deck: Deck
    block: Block
    circuit: Circuit
    sources: LiveSources
    names: Sequence[str]  # of each node; those inside a tile have none unless they are printed or global
    number: Mapping[str, int]  # the node of each lower-case name that the scope itself uses
    elements: Sequence[Element]  # the source cards, and then the calls of tiles
    element_node: NDArray  # a node of each element
    row_node: NDArray  # a node of each free row, and 0 for a row that is held
    ties: NDArray  # pairs of nodes that must be in one part, as a card or a call is replaced only as a whole
    printed_paths: Sequence[str] = ()  # the nodes inside tiles that output lines name
    global_nodes: Sequence[int] = ()  # those that tiles use
    notices: tuple[Notice, ...] = ()  # from evaluating the tiles


def scope_circuit(deck: Deck, block: Block, sources: Sequence[ReadSource], calls: Sequence[Element]) -> ScopeCircuit:
    """Return one flat circuit of a block's free rows, these V and I `sources`, and the flattened tiles in `calls`.

    Raises InputError if the calls hold something that a model cannot, such as a negative resistor.
    """
    source_cards = [source.element for source in sources]
    paths = printed_paths(block, calls)
    more_nodes = [node for element in (*source_cards, *calls) for node in element.nodes]
    spellings = _node_spellings(deck, block, [*more_nodes, *paths])
    number = {name: node for node, name in enumerate(spellings)}

    ends = [number[fold(node)] for element in source_cards for node in element.nodes]
    every = Branches.of(ends[::2], ends[1::2], np.ones(len(sources)))
    is_voltage = np.array([element.kind == "v" for element in source_cards], bool)
    is_live = np.array([not source.stimulus.is_zero for source in sources], bool)
    stimuli = [source.stimulus for source in sources if not source.stimulus.is_zero]
    circuit, row_node = _circuit_of_rows(deck, block, number, shorts=every.take(is_voltage & ~is_live))
    without_tiles = ScopeCircuit(
        deck,
        block,
        circuit,
        LiveSources(every.take(is_live), is_voltage[is_live], stimuli),
        list(spellings.values()),
        number,
        source_cards,
        element_node=np.maximum(every.a, every.b),
        row_node=row_node,
        ties=np.c_[every.a, every.b],
    )
    return _with_tiles(without_tiles, calls, paths) if calls else without_tiles


def _node_spellings(deck: Deck, block: Block, more_nodes: Sequence[str]) -> dict[str, str]:
    """Map the lower-case name of each node of a block's rows, and of `more_nodes`, to its spelling in the deck.

    Ground comes first, so that the order of the keys can number the nodes.
    """
    spellings = dict(zip(block.cards.node_names, texts(block.rows.nodes), strict=True))
    spellings |= {fold(node): node for node in more_nodes if fold(node) not in spellings}
    ground = ground_spelling(deck, block.scope, spellings) or "0"
    return {ground: ground} | spellings


def _circuit_of_rows(deck: Deck, block: Block, number: Mapping[str, int], shorts: Branches) -> tuple[Circuit, NDArray]:
    """Return the circuit of a block's free rows and these `shorts`, and for each row one node that locates it.

    `number` maps lower-case node names to node numbers. A row's node is its higher-numbered end; that of a K row is its
    first inductor's, and that of a held row is 0.
    """
    rows = block.rows
    node_of = np.array([number[name] for name in block.cards.node_names], np.int32)
    wired = block.free & ~rows.of("k")
    a, b = np.zeros((2, len(rows)), np.int32)
    a[wired] = node_of[rows.a[wired]]
    b[wired] = node_of[rows.b[wired]]
    every = Branches.of(a, b, rows.value, np.arange(len(rows)))
    cards = {kind: every.take(block.free & rows.of(kind)) for kind in "rcl"}
    cards |= {"k": free_couplings(block, every), "s": shorts}

    row_node = np.maximum(a, b)
    first_inductors = rows.inductors()[block.free[rows.of("k")], 0]
    row_node[block.free & rows.of("k")] = row_node[first_inductors]
    return build_circuit(len(number), cards, partial(row_origin, deck, block)), row_node


def _with_tiles(outer: ScopeCircuit, calls: Sequence[Element], paths: Mapping[str, str]) -> ScopeCircuit:
    """Return the scope's circuit `outer` with the cards and sources inside these subcircuit `calls` added, flattened.

    `paths` maps each node inside them that an output line names, such as x1.n5, to the name of its call. Raises
    InputError if they hold something that a model cannot, such as a negative resistor or a value that simulators
    disagree on.
    """
    nodes_by_call = {fold(call.card.name): [outer.number[fold(node)] for node in call.nodes] for call in calls}
    for path, call in paths.items():
        nodes_by_call[call].append(outer.number[path])
    pins = sorted({node for nodes in nodes_by_call.values() for node in nodes} - {0})
    flat = flatten_tiles(outer.deck, calls, [outer.names[node] for node in pins])
    if (flat.circuit.resistors.value < 0).any() or (flat.circuit.inductors.value < 0).any():
        raise InputError("a tile has a negative resistor or inductor")
    passive, _ = ensure_passive(flat.circuit)
    at_rest, added = _split_off_sources(passive)
    notices = flat.notices()
    if notices and outer.deck.dialect.may_be_ngspice:  # each tells of a reading that a version or a mode may not share
        raise InputError(f"not every simulator would agree with a model of them ({notices[0]})")

    number, names = _number_flat_nodes(outer, flat, pins)
    global_nodes = [int(number[node]) for node in flat.global_nodes.values()]
    tied_groups = [[node for node in nodes if node] + global_nodes for nodes in nodes_by_call.values()]
    call_nodes = [max(nodes, default=0) for nodes in tied_groups]
    ties = [(node, last) for nodes, last in zip(tied_groups, call_nodes, strict=True) for node in nodes]
    sources = LiveSources(
        joined([outer.sources.ends, added.ends.renumbered(number)]),
        np.r_[outer.sources.is_voltage, added.is_voltage],
        [*outer.sources.stimuli, *added.stimuli],
    )
    return replace(
        outer,
        circuit=union([outer.circuit, renumbered(at_rest, number, len(names))], len(names)),
        sources=sources,
        names=names,
        elements=[*outer.elements, *calls],
        element_node=np.r_[outer.element_node, call_nodes].astype(int),
        ties=np.r_[outer.ties, np.array(ties, int).reshape(-1, 2)],
        printed_paths=list(paths),
        global_nodes=global_nodes,
        notices=notices,
    )


def _number_flat_nodes(outer: ScopeCircuit, flat: FlatTiles, pins: Sequence[int]) -> tuple[NDArray, list[str]]:
    """Fit the nodes of the flattened tiles into the numbering of the scope's circuit `outer`.

    Return the number there of each node of `flat`, and the names of all nodes, old and new. `pins` are the numbers in
    `outer` of `flat.pins`. Inner nodes get new numbers, and the name "" unless they are global.
    """
    number = np.full(flat.circuit.nodes, -1, np.int32)
    number[flat.pins] = pins
    number[0] = 0
    for name, node in flat.global_nodes.items():
        number[node] = outer.number.get(name, -1)
    new = np.flatnonzero(number < 0)
    number[new] = len(outer.names) + np.arange(len(new))
    names = [*outer.names, *[""] * len(new)]
    for name, node in flat.global_nodes.items():
        if not names[number[node]]:
            names[number[node]] = name
    return number, names


def _split_off_sources(circuit: Circuit) -> tuple[Circuit, LiveSources]:
    """Return a circuit with its nonzero sources left open, and those sources with their values and waveforms.

    In the given circuit each voltage source is also a short. Only the shorts of the sources at zero remain.
    """
    stimuli = read_sources(circuit, parameters=True)
    live = np.flatnonzero([not stimulus.is_zero for stimulus in stimuli])
    is_voltage = live < len(circuit.voltage_sources)
    shorts = circuit.shorts.take(np.delete(np.arange(len(circuit.shorts)), live[is_voltage]))
    ends = joined([circuit.voltage_sources, circuit.current_sources]).take(live)
    return replace(circuit, shorts=shorts), LiveSources(ends, is_voltage, [stimuli[j] for j in live.tolist()])
