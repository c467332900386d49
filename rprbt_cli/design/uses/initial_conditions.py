"""The nodes and cards that start a transient with a voltage or a current of their own."""

import re
from collections.abc import Iterator, Mapping

from rprbt_cli.design.uses.mentions import Mentions
from rprbt_cli.design.uses.scope_cards import ScopeCards
from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.formats.spice.evaluate.numbers import parse_number
from rprbt_cli.formats.spice.syntax.cards import Card, assignment, fold

_VOLTAGE_SETTING = re.compile(r"(?i)v\s*\(([^()]+)\)\s*=?\s*(\S*)")
_ZERO_VOLTS = re.compile(r"(?i)[-+]?0*\.?0*(?:e[-+]?\d+)?v?")


def initial_condition_cards(deck: Deck, scope: Scope) -> list[Card]:
    """Return the cards that give a scope an initial voltage or current.

    These are its C and L cards with an `ic=` other than zero and, in a subcircuit only, its `.ic` lines.
    """
    found = [card for card in scope.directives if card.kind == ".ic" and scope.parent]
    for card in scope.cards:
        if card.kind in ("c", "l"):
            values = [pair[1] for pair in map(assignment, card.fields[3:]) if pair and pair[0] == "ic"]
            if any(parse_number(text, deck.dialect) != 0 for text in values):
                found.append(card)
    return found


def find_charged_nodes(deck: Deck, cards: Mapping[Scope, ScopeCards]) -> dict[Scope, frozenset[str]]:
    """Return for each scope the lower-case nodes that `.ic`, `.dcvolt` or `.nodeset` start at other than 0 V.

    The line may stand in another scope, and reach the node as a global node, through a pin of a call, or by an instance
    path such as x1.n5. Ground is left out.
    """
    named = {scope: Mentions.of_names(_nodes_set_in(scope)) for scope in cards}
    anywhere = Mentions.joined(named.values())
    global_nodes = set(filter(deck.is_global, anywhere.local))
    charged = {scope: global_nodes | names.local for scope, names in named.items()}
    for scope in cards:
        if scope.parent:
            charged[scope] |= anywhere.inner

    connections = list(_pin_connections(cards))
    spreading = True
    while spreading:
        spreading = False
        for caller, node, called, pin in connections:
            if node in charged[caller] and pin not in charged[called]:
                charged[called].add(pin)
                spreading = True
    return {scope: frozenset(nodes).difference(deck.grounds) for scope, nodes in charged.items()}


def _nodes_set_in(scope: Scope) -> Iterator[str]:
    """Yield the nodes that a scope's own directives start at a voltage other than zero."""
    for card in scope.directives:
        if card.kind in (".ic", ".dcvolt", ".nodeset"):
            for nodes, value in _VOLTAGE_SETTING.findall(" ".join(card.fields[1:])):
                if not (value and _ZERO_VOLTS.fullmatch(value)):
                    yield from nodes.replace(",", " ").split()


def _pin_connections(cards: Mapping[Scope, ScopeCards]) -> Iterator[tuple[Scope, str, Scope, str]]:
    """Yield (calling scope, its node, called subcircuit, its pin) for each pin of each X card, names in lower case."""
    for caller, own in cards.items():
        for call in own.rows.others:
            if call.subcircuit:
                for node, pin in zip(call.nodes, call.subcircuit.pins, strict=True):
                    yield caller, fold(node), call.subcircuit, fold(pin)
