"""A network of positive R and L is passive exactly if its capacitance and inductance matrices are semidefinite."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array, diags_array, eye_array

from rprbt_cli.circuit.coupled import doubtful_couplings
from rprbt_cli.circuit.definite import indefinite_blocks, is_semidefinite
from rprbt_cli.circuit.elements import Branches, Circuit
from rprbt_cli.circuit.graph import components
from rprbt_cli.errors import NotPassive
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.wording import listed

REPAIR_MARGIN = 1e-6  # a repaired L stays this far from singular
TRIALS_PER_BLOCK = 64  # tests spent on one block, to spare the negative capacitors that do no harm
CARDS_NAMED = 8  # in one message
EIGENVALUES_UP_TO = 500  # coupled inductors; for more, bisection with Cholesky factors is cheaper


def ensure_passive(circuit: Circuit, repair: bool = False) -> tuple[Circuit, list[Notice]]:
    """Return a passive circuit and warnings. One that is not passive is refused, or with `repair` changed."""
    capacitors, on_capacitors = _passive_capacitors(circuit, repair)
    couplings, on_couplings = _passive_couplings(circuit, repair)
    notices = on_capacitors + on_couplings
    if notices:
        circuit = replace(circuit, capacitors=capacitors, couplings=couplings)
    return circuit, notices


def describe_cards(circuit: Circuit, group: Branches, which: NDArray) -> tuple[str, str]:
    """Return a list of the first few cards group[which] with their values and places, and the place of the first."""
    unit = " F" if group is circuit.capacitors else ""
    first = group.take(which[:CARDS_NAMED])
    origins = [circuit.origin(card) for card in first.card_numbers().tolist()]
    text = ", ".join(
        f"{listed([origin.name])} = {value:.10g}{unit} ({origin.where})"
        for origin, value in zip(origins, first.value, strict=True)
    )
    if len(which) > CARDS_NAMED:
        text += f" and {len(which) - CARDS_NAMED:,} more"
    return text, origins[0].where


def _passive_capacitors(circuit: Circuit, repair: bool) -> tuple[Branches, list[Notice]]:
    """Return capacitors with a semidefinite matrix, and a warning if any was negative."""
    capacitors = circuit.capacitors
    negative = np.flatnonzero(capacitors.value < 0)
    if not len(negative):
        return capacitors, []
    harmful = harmful_capacitors(circuit)
    if not len(harmful):
        cards, _ = describe_cards(circuit, capacitors, negative)
        message = f"negative capacitors are kept, since the network as a whole is passive: {cards}"
        return capacitors, [Notice(message, topic="negative capacitors")]
    cards, where = describe_cards(circuit, capacitors, harmful)
    if not repair:
        cause = f"the network is not passive: negative capacitors make the capacitance matrix indefinite: {cards}"
        raise NotPassive(f"{cause}; correct them, or let --repair set them to zero", where)
    farads = capacitors.value.copy()
    message = f"--repair set negative capacitors to zero, {farads[harmful].sum():.4g} F in all: {cards}"
    farads[harmful] = 0
    return replace(capacitors, value=farads), [Notice(message, topic="repaired capacitors")]


def harmful_capacitors(circuit: Circuit) -> NDArray:
    """Return negative capacitors without which C = A diag(c) Aᵀ is semidefinite, the largest first."""
    farads = circuit.capacitors.value
    A = _scaled_incidence(circuit)
    block, failed = indefinite_blocks(_weighted_gram(A, farads))
    by_block = [np.zeros(0, int)]
    for rows in _members(block, failed):
        part = A[rows]
        cards, columns = np.unique(part.indices, return_inverse=True)
        part = csr_array((part.data, columns, part.indptr), shape=(len(rows), len(cards)))
        by_block.append(cards[_harmful_in_block(part, farads[cards])])
    harmful = np.unique(np.concatenate(by_block))
    if len(harmful):
        rest = farads.copy()
        rest[harmful] = 0
        _, still_failing = indefinite_blocks(_weighted_gram(A, rest))
        if len(still_failing):  # cards that cancelled each other joined two blocks
            harmful = np.flatnonzero(farads < 0)
    return harmful[np.argsort(farads[harmful], kind="stable")]


def _scaled_incidence(circuit: Circuit) -> csr_array:
    """The capacitors' incidence matrix on the nodes that shorts leave, less ground, with rows scaled by (Σ|c|)^-½."""
    capacitors = circuit.capacitors
    merged = components(circuit.nodes, circuit.shorts)
    ends = merged[np.concatenate([capacitors.a, capacitors.b])]
    cards = np.tile(np.arange(len(capacitors)), 2)
    signs = np.repeat([1.0, -1.0], len(capacitors))
    A = csr_array((signs, (ends, cards)), shape=(circuit.nodes, len(capacitors)))
    A.eliminate_zeros()
    weight = abs(A) @ np.abs(capacitors.value)
    weight[merged[0]] = 0
    rows = np.flatnonzero(weight)
    if not len(rows):
        return A[:1] * 0
    return csr_array(diags_array(weight[rows] ** -0.5) @ A[rows])


def _weighted_gram(A: csr_array, value: NDArray) -> csr_array:
    """Return A diag(value) Aᵀ."""
    return csr_array(A @ diags_array(value) @ A.T)


def _harmful_in_block(A: csr_array, farads: NDArray) -> NDArray:
    """Admit the negative capacitors in groups, halving a group that breaks semidefiniteness. Return those left out."""
    negative = np.flatnonzero(farads < 0)
    if len(negative) <= 1:
        return negative
    admitted = np.maximum(farads, 0)
    smallest_first = negative[np.argsort(-farads[negative], kind="stable")]
    groups = np.array_split(smallest_first, 2)
    for _ in range(TRIALS_PER_BLOCK):
        if not groups:
            break
        group = groups.pop(0)
        trial = admitted.copy()
        trial[group] = farads[group]
        if is_semidefinite(_weighted_gram(A, trial)):
            admitted = trial
        elif len(group) > 1:
            groups += np.array_split(group, 2)
    return negative[admitted[negative] == 0]


def _members(label: NDArray, chosen: NDArray) -> list[NDArray]:
    """Return the indices that carry each chosen label."""
    if not len(chosen):
        return []
    order = np.argsort(label, kind="stable")
    starts = np.searchsorted(label[order], chosen, "left")
    stops = np.searchsorted(label[order], chosen, "right")
    return [order[start:stop] for start, stop in zip(starts, stops, strict=True)]


def _passive_couplings(circuit: Circuit, repair: bool) -> tuple[Branches, list[Notice]]:
    """Return couplings with a semidefinite inductance matrix, and a warning if they had to be weakened.

    L = √l (I + K) √l, where K holds the coefficients, so L ⪰ 0 exactly if I + K ⪰ 0.
    """
    couplings = circuit.couplings
    if not len(couplings):
        return couplings, []
    n = len(circuit.inductors)
    doubtful = doubtful_couplings(n, couplings)
    upper = csr_array((doubtful.value, (doubtful.a, doubtful.b)), shape=(n, n))
    K = csr_array(upper + upper.T)
    block, failed = indefinite_blocks(csr_array(K + eye_array(n)))
    if not len(failed):
        return couplings, []

    label = np.where(block[couplings.a] == block[couplings.b], block[couplings.a], -1)
    harmful = np.flatnonzero(np.isin(label, failed))
    harmful = harmful[np.argsort(-np.abs(couplings.value[harmful]), kind="stable")]
    cards, where = describe_cards(circuit, couplings, harmful)
    if not repair:
        cause = f"the network is not passive: its couplings make the inductance matrix indefinite: {cards}"
        remedy = "keep each |k| at most 1 and all of them consistent, or let --repair weaken them"
        raise NotPassive(f"{cause}; {remedy}", where)

    factor = np.ones(block.max() + 2)  # the last one is for the label −1
    factor[failed] = [_weakening_factor(K[rows][:, rows]) for rows in _members(block, failed)]
    low = f"{factor[failed].min():.7g}"
    high = f"{factor[failed].max():.7g}"
    by = low if low == high else f"{low} to {high}"
    message = f"--repair multiplied couplings by {by} to make the inductance matrix definite; they were: {cards}"
    return replace(couplings, value=couplings.value * factor[label]), [Notice(message, topic="repaired couplings")]


def _weakening_factor(K: csr_array) -> float:
    """Return t just under −1 / λ_min(K), the largest for which I + tK ⪰ 0."""
    n = K.shape[0]
    if n <= EIGENVALUES_UP_TO:
        return (1 - REPAIR_MARGIN) / -float(np.linalg.eigvalsh(K.toarray())[0])
    low = 1 / float(abs(K).sum(axis=1).max())
    high = min(1.0, 1 / float(abs(K).max()))
    while high > low * (1 + REPAIR_MARGIN):
        middle = (low + high) / 2
        if is_semidefinite(csr_array(eye_array(n) + middle * K)):
            low = middle
        else:
            high = middle
    return low * (1 - REPAIR_MARGIN)
