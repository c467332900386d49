"""What a circuit's cards prove by themselves, and the pieces into which its ports cut it."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.check.system import Linear, Source, components
from rprbt_cli.circuit.elements import Branches, Circuit
from rprbt_cli.circuit.parts import KINDS, keep_elements
from rprbt_cli.circuit.passivity import ensure_passive
from rprbt_cli.errors import InputError


def is_plainly_passive(linear: Linear) -> bool:
    """Whether the circuit has no controlled source, only positive R and L, and semidefinite C and L matrices."""
    circuit = linear.circuit
    if linear.sources or (circuit.resistors.value < 0).any() or (circuit.inductors.value < 0).any():
        return False
    try:
        ensure_passive(circuit)
    except InputError:
        return False
    return True


def can_resonate(linear: Linear) -> bool:
    """A passive circuit without inductors, or without capacitors, has only real poles."""
    return (len(linear.circuit.inductors) > 0 and len(linear.circuit.capacitors) > 0) or not is_plainly_passive(linear)


def pieces(linear: Linear) -> Iterator[tuple[Linear, NDArray]]:
    """Yield circuits that give the whole when joined at the port nodes, with the whole's port at each of theirs.

    Each group of controlled sources makes one, with the cards on its inner nodes. The plain rest comes last.
    If every piece is passive, so is the whole.
    """
    circuit = linear.circuit
    is_cut = np.zeros(circuit.nodes, bool)
    is_cut[0] = is_cut[linear.ports] = True
    card_piece, source_piece = _labels(linear, is_cut)
    with_sources = np.unique(source_piece)
    masks = [{kind: card_piece[kind] == label for kind in KINDS} for label in with_sources]
    masks.append({kind: ~np.isin(card_piece[kind], with_sources) for kind in KINDS})
    for mask, label in zip(masks, [*with_sources, -1], strict=True):
        piece = keep_elements(circuit, mask)
        sources = _chosen(linear, source_piece == label)
        ends = [end for kind in KINDS for end in (getattr(piece, kind).a, getattr(piece, kind).b)]
        touched = np.concatenate([*ends, *map(_nodes, sources)])
        pins = np.unique(touched[is_cut[touched] & (touched > 0)])
        if len(pins):
            port_of = np.array([np.argmax((linear.ports == pin).any(axis=1)) for pin in pins])
            yield Linear(piece, np.c_[pins, 0 * pins], sources), port_of


def _nodes(source: Source) -> list[int]:
    return [source.p, source.n, *(source.control if source.kind in "EG" else ())]


def _labels(linear: Linear, is_cut: NDArray) -> tuple[dict[str, NDArray], NDArray]:
    """Label cards and sources by the connected parts of a graph of them and of the nodes that are not cut."""
    circuit: Circuit = linear.circuit
    links = []
    vertex = {}
    size = circuit.nodes
    for kind in KINDS:
        group: Branches = getattr(circuit, kind)
        vertex[kind] = size + np.arange(len(group))
        size = size + len(group)
        links += [np.array([vertex[kind], end])[:, ~is_cut[end]] for end in (group.a, group.b)]
    links.append(vertex["inductors"][np.array([circuit.couplings.a, circuit.couplings.b])])
    pairs = []
    for j, source in enumerate(linear.sources):
        pairs += [(size + j, node) for node in _nodes(source) if not is_cut[node]]
        pairs += [(size + j, size + source.control[0])] if source.kind in "FH" else []
    label = components(size + len(linear.sources), np.hstack([*links, np.array(pairs, int).reshape(-1, 2).T]))
    return {kind: label[vertex[kind]] for kind in KINDS}, label[size:]


def _chosen(linear: Linear, mask: NDArray) -> list[Source]:
    position = np.cumsum(mask) - 1
    kept = [linear.sources[j] for j in np.flatnonzero(mask).tolist()]
    return [s._replace(control=(position[s.control[0]], 0)) if s.kind in "FH" else s for s in kept]
