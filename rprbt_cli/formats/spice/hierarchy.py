"""Choose the circuit that a user means, and follow its calls."""

import difflib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

from rprbt_cli.errors import InputError
from rprbt_cli.formats import limits
from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.formats.spice.syntax.elements import Element, called_subcircuit, parse_element
from rprbt_cli.formats.spice.syntax.title import TITLE_TOPIC
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.wording import listed, shown


class DevicesFound(InputError):
    """The circuit holds cards that are not linear passive elements or independent sources."""

    def __init__(self, message: str, where: str | None = None, remedy: str = "") -> None:
        super().__init__(f"{message}; {remedy}" if remedy else message, where)
        self.cause = f"{where}: {message}"


class NoChoice(InputError):
    """The file does not say which circuit is meant, or what its ports are."""


@dataclass(frozen=True)
class Hierarchy:
    """A scope and all that it calls, each with its elements. Every caller comes before what it calls."""

    root: Scope
    elements: Mapping[Scope, list[Element]]
    notices: tuple[Notice, ...] = ()  # from choosing the root

    def others(self, kinds: tuple[str, ...]) -> list[Element]:
        """The elements that are of none of these kinds."""
        return [element for elements in self.elements.values() for element in elements if element.kind not in kinds]

    def instances(self) -> Counter[Scope]:
        """How often each scope occurs in the flat circuit."""
        count = Counter({self.root: 1})
        for scope, elements in self.elements.items():
            for element in elements:
                if element.subcircuit:
                    count[element.subcircuit] += count[scope]
        return count


def follow_calls(root: Scope) -> Hierarchy:
    """Take apart the cards of a scope and of all that it calls; refuse recursion."""
    finished: dict[Scope, list[Element]] = {}
    depth: dict[Scope, int] = {}

    def visit(scope: Scope, path: list[Scope]) -> None:
        elements = [parse_element(card, scope) for card in scope.cards]
        depth[scope] = 0
        for element in elements:
            if not (called := element.subcircuit):
                continue
            if called in path:
                circle = listed(outer.name for outer in path[path.index(called) :])
                raise element.card.error(f"{shown(called.name)} calls itself (through {circle}); remove the recursion")
            deepest = len(path) + depth.get(called, 0)
            limits.check(deepest, limits.NESTING, "nested calls", "flatten some levels", element.card.where)
            if called not in finished:
                visit(called, [*path, called])
            depth[scope] = max(depth[scope], depth[called] + 1)
        finished[scope] = elements

    visit(root, [root])
    return Hierarchy(root, dict(reversed(finished.items())))


def uncalled_subcircuits(deck: Deck) -> list[Scope]:
    """The top-level definitions that no other subcircuit calls; all of them, if each is called."""
    scopes = [scope for scope in deck.top.walk() if scope.parent]
    called = {called_subcircuit(card, scope) for scope in scopes for card in scope.cards}
    defined = list(deck.top.subcircuits.values())
    return [scope for scope in defined if scope not in called] or defined


def named_subcircuit(deck: Deck, name: str) -> Scope:
    """Find a definition by its name; a nested one also by `outer.inner`."""
    if scope := deck.top.find_subcircuit(name):
        return scope
    scopes = [scope for scope in deck.top.walk() if scope.parent]
    found = [scope for scope in scopes if fold(name) in (fold(scope.name), fold(scope.full_name))]
    if len(found) == 1:
        return found[0]
    if found:
        names = listed(scope.full_name for scope in found)
        raise InputError(f"several subcircuits are named {shown(name)}; give --subckt one of {names}", deck.file)
    if deck.missing:
        raise deck.missing[0]
    if not scopes:
        raise InputError(f"there is no subcircuit {shown(name)}, nor any other; use --port or --pins", deck.file)
    every = [scope.full_name for scope in scopes]
    near = listed(difflib.get_close_matches(name, every) or every, 20)
    raise InputError(f"there is no subcircuit {shown(name)}; give --subckt one such as {near}", deck.file)


def choose_circuit(deck: Deck, subckt: str | None, ports_given: bool, linear: tuple[str, ...]) -> Hierarchy:
    """Take the named subcircuit; else the top level if it has ports or devices; else the one uncalled subcircuit."""
    if subckt is not None:
        return follow_calls(named_subcircuit(deck, subckt))
    top = follow_calls(deck.top)
    has_cards = bool(deck.top.cards or len(deck.top.table))
    has_ports = ports_given or any(element.kind == "port" for element in top.elements[deck.top])
    candidates = uncalled_subcircuits(deck)
    if has_cards and (has_ports or top.others(linear) or not candidates):
        return top
    if len(candidates) == 1:
        chosen = follow_calls(candidates[0])
        if not has_cards:
            return chosen
        message = f"the subcircuit {shown(chosen.root.name)} is read, not the cards around it"
        notice = Notice(f"{message}; for the whole deck give --port or --pins", deck.file, "top level")
        return replace(chosen, notices=(notice,))
    if candidates:
        names = listed((scope.name for scope in candidates), 20)
        whole = ", or give --port or --pins for the whole deck" if has_cards else ""
        raise NoChoice(f"holds several subcircuits; choose one with --subckt from {names}{whole}", deck.file)
    raise _no_circuit(deck)


def notices_of_choice(deck: Deck, hierarchy: Hierarchy) -> tuple[Notice, ...]:
    """Return the warnings from parsing a deck and choosing this circuit. Line 1 lies outside any subcircuit."""
    at_top = hierarchy.root.parent is None
    return (*(notice for notice in deck.notices if at_top or notice.topic != TITLE_TOPIC), *hierarchy.notices)


def _no_circuit(deck: Deck) -> InputError:
    if deck.missing:
        return NoChoice(str(deck.missing[0]))
    if deck.sections:
        advice = f"read one of its sections ({listed(deck.sections)}) from a deck with the line .lib FILE SECTION"
        return NoChoice(f"holds no circuit of its own; {advice}", deck.file)
    return InputError("holds no circuit (line 1 is the title); check that this is the right file", deck.file)


def devices_found(devices: list[Element], deck: Deck) -> DevicesFound:
    first = devices[0]
    if first.card.kind == "x":
        cause = f"calls {shown(first.fields[0])}, which is not defined"
        cause += f" (an include is missing at {deck.missing[0].where})" if deck.missing else ""
    elif first.card.kind in "rlckvi":
        cause = "is not a constant linear element"
    else:
        cause = "is not an R, L, C, K, V or I card"
    more = f" ({len(devices) - 1:,} more cards are devices)" if devices[1:] else ""
    remedy = "choose a linear subcircuit with --subckt, or reduce to a SPICE file, which keeps the devices"
    return DevicesFound(f"{shown(first.card.name)} {cause}{more}", first.card.where, remedy)
