"""An account of a deck for `info`. It needs no ports, and devices or a missing include do not stop it."""

from collections import Counter
from typing import Any

import numpy as np

from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.formats.spice.hierarchy import (
    Hierarchy,
    NoChoice,
    choose_circuit,
    notices_of_choice,
    uncalled_subcircuits,
)
from rprbt_cli.formats.spice.syntax.elements import LINEAR


def summarise_deck(deck: Deck, subckt: str | None, ports_given: bool) -> dict[str, Any]:
    """`cards` and `devices` count the chosen circuit as flattened; if none is chosen, the file as written."""
    scopes = list(deck.top.walk())
    try:
        hierarchy: Hierarchy | None = choose_circuit(deck, subckt, ports_given, LINEAR)
    except NoChoice:
        hierarchy = None
    instances = hierarchy.instances() if hierarchy else Counter(scopes)
    cards: Counter[str] = Counter()
    for scope, count in instances.items():
        cards.update({kind: count * each for kind, each in _cards_by_kind(scope).items()})
    faults = [*deck.missing, *(refusal for scope in scopes for refusal in scope.refusals)]
    notices = notices_of_choice(deck, hierarchy) if hierarchy else deck.notices
    return {
        "format": "spice",
        "encoding": deck.encoding,
        "dialect": deck.dialect.name,
        "files": list(deck.files),
        "subcircuits": [
            {"name": scope.full_name, "pins": list(scope.pins), "cards": len(scope.cards) + len(scope.table)}
            for scope in scopes[1:]
        ],
        "candidates": [scope.name for scope in uncalled_subcircuits(deck)],
        "subcircuit": hierarchy.root.full_name if hierarchy and hierarchy.root.parent else None,
        "cards": dict(sorted(cards.items())),
        "devices": _devices(hierarchy, instances) if hierarchy else None,
        "nets": None,
        "warnings": [*notices, *map(str, faults)],
    }


def _cards_by_kind(scope: Scope) -> Counter[str]:
    counts = np.bincount(scope.table.kind).tolist()
    stored = Counter({chr(code).upper(): count for code, count in enumerate(counts) if count})
    return stored + Counter(card.kind.upper() for card in scope.cards)


def _devices(hierarchy: Hierarchy, instances: Counter[Scope]) -> int:
    return sum(
        instances[scope] * sum(element.kind not in LINEAR for element in elements)
        for scope, elements in hierarchy.elements.items()
    )
