"""Parse SPEF (IEEE 1481): read it block by block, join the blocks, and find the net of each node."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.errors import InputError
from rprbt_cli.formats.spef.body import Body, read_body, renumbered
from rprbt_cli.formats.spef.header import read_header
from rprbt_cli.formats.spef.names import chained, distinct, strings
from rprbt_cli.formats.spef.records import NO_NET, Entries, Header, Spef, Tables
from rprbt_cli.formats.spef.tokens import Words, blocks
from rprbt_cli.formats.spice.syntax.names import Names
from rprbt_cli.support.settings import Fraction, Progress, silent


def read_spef(chunks: Iterable[bytes], file: str, progress: Progress = silent) -> Spef:
    """Return the tables of a SPEF text, given in chunks of whole lines. `file` names it in messages."""
    stream = blocks(_with_progress(list(chunks), file, progress), file)
    header = read_header(next(stream))
    bodies = _bodies(stream, header)
    if not bodies:
        bodies = _bodies(blocks([], file), header)  # one empty block, for its empty tables
    spef = _joined(file, header, bodies)
    spef = replace(spef, capacitors=_turned(spef.capacitors, spef.capacitors.a == 0))
    spef = replace(spef, owner=_with_coupled_nodes(spef, _certain_owners(spef)))
    return replace(spef, capacitors=_own_node_first(spef))


def _with_progress(chunks: list[bytes], file: str, progress: Progress) -> Iterator[bytes]:
    total = len(chunks)
    for done in range(total):
        progress("read", Fraction(file, done / total))
        yield chunks.pop(0)


def _bodies(stream: Iterable[Words], header: Header) -> list[Body]:
    bodies = []
    nets = 0
    nodes = 1
    for words in stream:
        body = read_body(words, header, nets, nodes)
        bodies.append(body)
        nets += len(body.net_names)
        nodes += len(body.nodes)
    return bodies


def _joined(file: str, header: Header, bodies: list[Body]) -> Spef:
    ground = Names.of(["0"])
    nodes = chained([ground, *(body.nodes for body in bodies)])
    first, number = distinct(nodes)
    parts = [vars(body.tables) for body in bodies]
    tables = Tables(**{key: rows.joined([part[key] for part in parts]) for key, rows in parts[0].items()})
    spef = Spef(
        **vars(renumbered(tables, number)),
        file=file,
        header=header,
        nets=_numbered_nets([name for body in bodies for name in body.net_names], tables.totals.line, file),
        other_names=tuple(name for body in bodies for name in body.other_names),
        nodes=nodes.take(first),
        spelled=chained([ground, *(body.spelled for body in bodies)]).take(first),
        owner=np.full(len(first), NO_NET, np.int32),
        cited=number[np.concatenate([body.cited for body in bodies])],
    )
    valued = spef.totals, spef.capacitors, spef.resistors, spef.inductors
    corners = max(spef.pins.load.shape[1], *(rows.value.shape[1] for rows in valued))
    return spef.with_values(lambda value: np.broadcast_to(value, (len(value), corners)))


def _numbered_nets(names: list[str], line: NDArray, file: str) -> dict[str, int]:
    nets: dict[str, int] = {}
    for net, name in enumerate(names):
        first = nets.setdefault(name, net)
        if first != net:
            raise InputError(f"net {name} is already given on line {line[first]}; keep one", f"{file}:{line[net]}")
    return nets


def _certain_owners(spef: Spef) -> NDArray:
    """Return the net of each node that is on one for certain: all but the ends of couplings."""
    grounded = spef.capacitors.take(spef.capacitors.b == 0)
    claims = [(spef.pins, spef.pins.node), (grounded, grounded.a)]
    claims += [(wires, end) for wires in (spef.resistors, spef.inductors) for end in (wires.a, wires.b)]
    owner = np.full(len(spef.nodes), len(spef.nets), np.int32)
    for rows, node in claims:
        np.minimum.at(owner, node, rows.net)
    owner[owner == len(spef.nets)] = NO_NET
    owner[0] = NO_NET
    for rows, node in claims:
        disputed = np.flatnonzero((owner[node] != rows.net) & (node != 0))
        if len(disputed):
            j = disputed[0]
            first, second = (list(spef.nets)[net] for net in (owner[node[j]], rows.net[j]))
            message = f"node {spef.nodes[node[j]]} is on both net {first} and net {second}; keep it on one"
            raise InputError(message, f"{spef.file}:{rows.line[j]}")
    return owner


def _with_coupled_nodes(spef: Spef, certain: NDArray) -> NDArray:
    """Return the net of each node, with those that only couplings touch.

    A name like "net:3" tells the net. Failing that, a node is on the net that lists it if the other end is not.
    """
    caps = spef.capacitors
    owner = certain.copy()
    caps = caps.take((caps.b != 0) & ((owner[caps.a] == NO_NET) | (owner[caps.b] == NO_NET)))
    loose = np.unique(np.r_[caps.a, caps.b])
    loose = loose[owner[loose] == NO_NET]
    stems = (name.rpartition(spef.header.delimiter)[0] for name in strings(spef.nodes.take(loose)))
    owner[loose] = [spef.nets.get(stem, NO_NET) for stem in stems]
    while True:
        caps = _turned(caps, owner[caps.a] != NO_NET)
        caps = caps.take((owner[caps.a] == NO_NET) & (owner[caps.b] != caps.net))
        told = owner[caps.b] != NO_NET
        if not told.any():
            return owner
        nodes, first = np.unique(caps.a[told], return_index=True)
        owner[nodes] = caps.net[told][first]


def _own_node_first(spef: Spef) -> Entries:
    """Put the net's own node first in each coupling, which a file may list either way round."""
    caps = spef.capacitors
    owner = spef.owner
    caps = _turned(caps, (owner[caps.a] != caps.net) & (owner[caps.b] == caps.net))
    foreign = np.flatnonzero((owner[caps.a] != caps.net) & (caps.b != 0))
    if len(foreign):
        j = foreign[0]
        ends = f"{spef.nodes[caps.a[j]]} nor {spef.nodes[caps.b[j]]}"
        net = list(spef.nets)[caps.net[j]]
        message = f"neither {ends} is on net {net}; list the coupling under its nets"
        raise InputError(message, f"{spef.file}:{caps.line[j]}")
    return caps


def _turned(entries: Entries, which: NDArray) -> Entries:
    """Swap the two nodes of the marked entries."""
    return replace(entries, a=np.where(which, entries.b, entries.a), b=np.where(which, entries.a, entries.b))
