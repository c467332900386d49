"""Cut a circuit into parts and join them again."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit import graph
from rprbt_cli.circuit.elements import NO_CARD, Branches, Circuit, joined

KINDS = ("resistors", "capacitors", "inductors", "shorts")  # the elements that join two nodes


def components(nodes: int, a: NDArray, b: NDArray) -> NDArray:
    """Label the connected components of the graph with edges a–b, in the order of their lowest nodes."""
    return graph.components(nodes, Branches(a, b))


def rows(branches: Branches, batch: int = 65536) -> Iterator[tuple[int, int, float]]:
    """Yield the nodes and the value of each element, converting a batch at a time."""
    for start in range(0, len(branches), batch):
        columns = (column[start : start + batch].tolist() for column in (branches.a, branches.b, branches.value))
        yield from zip(*columns, strict=True)


def from_rows(found: Sequence[tuple[int, int, float]]) -> Branches:
    """Undo `rows`."""
    return Branches.of(*np.array(found, float).reshape(-1, 3).T)


def cut_labels(circuit: Circuit, cut: NDArray, links: NDArray | None = None) -> NDArray:
    """Label the parts that remain when the nodes in the mask `cut` are taken out; each of those is a part alone.

    Coupled inductors stay together, and so do the two nodes in each row of `links`.
    """
    every = joined(getattr(circuit, kind) for kind in KINDS)
    inner = owner_nodes(circuit, cut)["inductors"]
    pairs = [np.c_[every.a, every.b], np.c_[inner[circuit.couplings.a], inner[circuit.couplings.b]]]
    mutual = circuit.series_resistances
    pairs.append(np.c_[inner[mutual.a], inner[mutual.b]])
    if links is not None:
        pairs.append(links)
    a, b = np.concatenate(pairs).T
    inside = ~cut[a] & ~cut[b]
    return components(circuit.nodes, a[inside], b[inside])


def part_labels(circuit: Circuit, ports: NDArray) -> NDArray:
    """Label the parts that share nothing but ground, which is part 0. S is block diagonal over them."""
    return cut_labels(circuit, np.arange(circuit.nodes) == 0, ports)


def free_end(branches: Branches, cut: NDArray) -> NDArray:
    """Return an end of each element that is not in the mask `cut`, if it has one."""
    return np.where(cut[branches.a], branches.b, branches.a)


def owner_nodes(circuit: Circuit, cut: NDArray | None = None) -> dict[str, NDArray]:
    """Return, by kind, a node for each card that says which part it is in: an end outside `cut`, by default ground.

    An inductor with no such end, like a shorted turn on ground, goes with the inductors that it is coupled to.
    """
    if cut is None:
        cut = np.arange(circuit.nodes) == 0
    home = {kind: free_end(getattr(circuit, kind), cut) for kind in KINDS}
    own = home["inductors"]
    couplings = circuit.couplings
    if len(couplings) and cut[own].any():
        group = components(len(own), couplings.a, couplings.b)
        shared = np.zeros(len(own), own.dtype)
        np.maximum.at(shared, group[~cut[own]], own[~cut[own]])
        home["inductors"] = np.where(cut[own] & (shared[group] > 0), shared[group], own)
    return home | {"couplings": home["inductors"][couplings.a]}


def upper_end(branches: Branches) -> NDArray:
    """Return an end of each element that is not ground, if it has one."""
    return np.maximum(branches.a, branches.b)


def keep_elements(circuit: Circuit, masks: dict[str, NDArray]) -> Circuit:
    """Keep the elements that the mask of their kind marks. Coupled inductors must stay or go together."""
    circuit.require_no_series_resistances("cutting a circuit into parts")
    kept = masks["inductors"]
    couplings = circuit.couplings
    if (kept[couplings.a] != kept[couplings.b]).any():
        raise ValueError("a cut through a mutual inductance would change the circuit")
    return Circuit(
        circuit.nodes,
        couplings=couplings.take(kept[couplings.a]).renumbered(np.cumsum(kept) - 1),
        **{kind: getattr(circuit, kind).take(masks[kind]) for kind in KINDS},
    )


def touching(circuit: Circuit, chosen: NDArray) -> Circuit:
    """Keep the elements of the parts whose nodes are in the mask `chosen`."""
    return keep_elements(circuit, {kind: chosen[home] for kind, home in owner_nodes(circuit).items()})


def renumbered(circuit: Circuit, number: NDArray, nodes: int) -> Circuit:
    """Give node n the number number[n], in a circuit of `nodes` nodes."""
    moved = {kind: getattr(circuit, kind).renumbered(number) for kind in KINDS}
    return Circuit(nodes, couplings=circuit.couplings, series_resistances=circuit.series_resistances, **moved)


def compact(circuit: Circuit, also: NDArray) -> tuple[Circuit, NDArray]:
    """Drop the nodes that are neither in use nor in `also`. Returns the circuit and its nodes' old numbers, rising."""
    used = np.zeros(circuit.nodes, bool)
    every = joined(getattr(circuit, kind) for kind in KINDS)
    used[0] = used[every.a] = used[every.b] = used[also] = True
    return renumbered(circuit, np.cumsum(used) - 1, int(used.sum())), np.flatnonzero(used)


def union(circuits: Sequence[Circuit], nodes: int) -> Circuit:
    """Put the elements of circuits that share one numbering into a single circuit."""
    for circuit in circuits:
        circuit.require_no_series_resistances("joining the parts of a circuit")
    starts = np.cumsum([0] + [len(circuit.inductors) for circuit in circuits])
    couplings = joined(
        circuit.couplings.renumbered(start + np.arange(len(circuit.inductors)))
        for circuit, start in zip(circuits, starts, strict=False)
    )
    groups: dict[str, Any] = {kind: joined(getattr(circuit, kind) for circuit in circuits) for kind in KINDS}
    return Circuit(nodes, couplings=couplings, **groups)


def cards_by_part(circuit: Circuit, part: NDArray) -> NDArray:
    """Count the cards of each part, for labels from `part_labels`."""
    return np.bincount(part[np.concatenate(list(owner_nodes(circuit).values()))], minlength=part.max() + 1)


def net_labels(circuit: Circuit) -> NDArray:
    """Label the nets: the nodes that resistors join, other than through ground."""
    circuit.require_plain_resistors("elimination")  # a net is measured by shortest paths, in ohms
    wires = circuit.resistors.take((circuit.resistors.a != 0) & (circuit.resistors.b != 0))
    return components(circuit.nodes, wires.a, wires.b)


def summed(branches: Branches) -> Branches:
    """Add the values of the elements between each pair of nodes, and leave out those that come to zero."""
    pairs, which = np.unique(pair_keys(branches), return_inverse=True)
    total = np.bincount(which, branches.value, len(pairs))
    return with_cards_of(branches, from_keys(pairs, total).take(total != 0))


def with_cards_of(old: Branches, new: Branches) -> Branches:
    """Give each new element the card of the first old one between the same nodes, if there is one."""
    if old.card is None or not len(old):
        return new
    keys, first = np.unique(pair_keys(old), return_index=True)
    at = np.minimum(np.searchsorted(keys, pair_keys(new)), len(keys) - 1)
    return replace(new, card=np.where(keys[at] == pair_keys(new), old.card[first[at]], NO_CARD))


def pair_keys(branches: Branches) -> NDArray:
    """Return one integer for each element's pair of nodes, whichever way round they are."""
    return np.maximum(branches.a, branches.b).astype(np.int64) << 32 | np.minimum(branches.a, branches.b)


def from_keys(keys: NDArray, value: NDArray) -> Branches:
    """Undo `pair_keys`, with the higher node of each element as a."""
    return Branches.of(keys >> 32, keys & 0xFFFFFFFF, value)
