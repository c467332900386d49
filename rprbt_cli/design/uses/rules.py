"""The rules that say which nodes and cards the lines of a deck use. To teach rprbt a kind of line, add to RULES.

A rule takes the deck, its analyses and the cards of each scope, and yields a `Use` for each group of names it finds.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from enum import Enum
from typing import NamedTuple

import numpy as np

from rprbt_cli.design.files import Files
from rprbt_cli.design.uses.mentions import Mentions
from rprbt_cli.design.uses.scope_cards import ScopeCards
from rprbt_cli.design.uses.script_lines import may_alter, names_in_line
from rprbt_cli.formats.spice.analyses import OUTPUTS, Analyses
from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.formats.spice.syntax.cards import Card, fold, unbracket
from rprbt_cli.formats.spice.syntax.elements import Element
from rprbt_cli.formats.spice.syntax.includes import includes_whole_file

_DIRECTIVES_WITHOUT_NAMES = (".lib", ".model", ".tran", ".ac", ".temp", ".title", ".end", ".connect")
_SIMPLE_DEVICES = "mqdjxrclvi"  # on these cards, a field without brackets or a key is a node, a model or a number
_SIMPLE_FIELD = re.compile(r"[^(){}'=@]*|\w+=[-+]?[\d.]+(?:[eE][-+]?\d+)?[a-zA-Z]*")


class Effect(Enum):
    ALTERS = "may load, drive, set or change what it names"
    READS = "only prints, saves or measures what it names"


class Use(NamedTuple):
    """Some lines of a `scope` have this `effect` on these `names`. `where` is the line, if it is a single one."""

    scope: Scope
    effect: Effect
    names: Mentions
    where: str | None = None


CardsByScope = Mapping[Scope, ScopeCards]
Rule = Callable[[Deck, Analyses, CardsByScope], Iterator[Use]]


def names_in_elements(deck: Deck, analyses: Analyses, cards: CardsByScope) -> Iterator[Use]:
    """Yield the names that element cards refer to besides their own nodes, all as possibly altered.

    These are other cards (as an F card names a V card), names in expressions, and the nodes inside subcircuit instances
    that a card is wired to by a path. The constant R, L, C and K cards are not looked at.
    """
    for scope, own in cards.items():
        elements = own.rows.others
        references = [name for element in elements for name in element.references]
        expressions = [field for element in elements for field in _fields_with_names(element)]
        yield Use(scope, Effect.ALTERS, Mentions.of_paths(own.others_at))
        yield Use(scope, Effect.ALTERS, Mentions.of_names(references))
        yield Use(scope, Effect.ALTERS, Mentions.of_text(expressions))


def _fields_with_names(element: Element) -> list[str]:
    """Return the fields of a card that may hold an expression of nodes or cards."""
    fields = element.card.fields[1:]
    text = " ".join(fields)
    if element.kind != "device":
        return list(filter(_may_probe, fields)) if _may_probe(text) else []
    if element.card.kind in _SIMPLE_DEVICES and "poly" not in text.lower():
        return [field for field in fields if not _SIMPLE_FIELD.fullmatch(field)]
    return list(fields)


def _may_probe(text: str) -> bool:
    """Tell whether a text may read a voltage, a current or a device's parameter."""
    text = text.lower()
    return "v(" in text or "i(" in text or "@" in text


def paths_in_parasitics(deck: Deck, analyses: Analyses, cards: CardsByScope) -> Iterator[Use]:
    """Yield, as altered, the nodes inside subcircuit instances that a constant R, L or C card is wired to.

    An example is x1.n5 in `R1 x1.n5 0 1k`.
    """
    for scope, own in cards.items():
        calls = {fold(element.card.name) for element in own.rows.others if element.subcircuit}
        if calls:
            paths = (node for node in own.node_names if "." in node and node.partition(".")[0] in calls)
            yield Use(scope, Effect.ALTERS, Mentions.of_names(paths))


def names_in_directives(deck: Deck, analyses: Analyses, cards: CardsByScope) -> Iterator[Use]:
    """Yield the words of each dot line as names: as only read for `.print` and the like, and else as altered."""
    for scope in cards:
        for card in filter(_may_hold_names, scope.directives):
            effect = Effect.READS if card.kind[1:] in OUTPUTS else Effect.ALTERS
            yield Use(scope, effect, Mentions.of_text(card.fields[1:]), card.where)


def _may_hold_names(directive: Card) -> bool:
    """Tell whether a directive can name a node or a card. A `.param` can do so only in a probe, such as v(a)."""
    if directive.kind == ".param":
        return "(" in " ".join(directive.fields)
    return directive.kind not in _DIRECTIVES_WITHOUT_NAMES and not includes_whole_file(directive.kind)


def cards_under_current_probes(deck: Deck, analyses: Analyses, cards: CardsByScope) -> Iterator[Use]:
    """Yield every R, L, C, V and I card as altered if `.probe alli` has ngspice put an ammeter in series with each."""
    for card in analyses.of("probe"):
        if "alli" in map(fold, unbracket(card.fields[1:])):
            yield Use(
                deck.top, Effect.ALTERS, Mentions(patterns=frozenset(f"{letter}*" for letter in "rlcvi")), card.where
            )


def names_in_scripts(deck: Deck, analyses: Analyses, cards: CardsByScope) -> Iterator[Use]:
    """Yield the names in each script line: altered by `alter`, `dc`, an unknown command and the like, else read.

    A script inside a subcircuit may mean the top level's names too, so its words are yielded for both scopes.
    """
    for scope in cards:
        for line in analyses.scripts[scope]:
            effect = Effect.ALTERS if may_alter(line) else Effect.READS
            names = names_in_line(line)
            yield Use(scope, effect, names, line.where)
            if scope is not deck.top:
                yield Use(deck.top, effect, names, line.where)


def names_in_unread_lines(deck: Deck, analyses: Analyses, cards: CardsByScope) -> Iterator[Use]:
    """Yield, as altered names, the words on the lines of the top file that the parser skipped.

    These are `.alter`, `.data` and `.lib` sections, and all after `.end`. The names count for the top level, and for
    each scope that holds a `.data` or `.lib` line.
    """
    names = Mentions.of_text(_unread_lines(deck, analyses, cards), script=True)
    for scope in cards:
        if scope is deck.top or any(card.kind in (".data", ".lib") for card in scope.directives):
            yield Use(scope, Effect.ALTERS, names)


def _unread_lines(deck: Deck, analyses: Analyses, cards: CardsByScope) -> list[str]:
    """Return the lines of the top file that the parser skipped, without the title and the comments."""
    lines = deck.source.lines
    is_read = np.zeros(len(lines) + 1, bool)  # by line number
    rows = np.concatenate([own.rows.position for own in cards.values()])
    is_read[1:] = np.isin(Files.of(deck).top.positions(), rows)
    if deck.title is not None:
        is_read[1:2] = True
    for scope, own in cards.items():
        others = (element.card for element in own.rows.others)
        for card in (*scope.cards, *others, *scope.directives, *analyses.scripts[scope], scope.header, scope.footer):
            if card and card.file == deck.file:
                is_read[card.line : card.last_line + 1] = True
    unread = (lines[j].strip() for j in np.flatnonzero(~is_read[1:]).tolist())
    return [line for line in unread if not line.startswith("*")]


RULES: tuple[Rule, ...] = (
    names_in_elements,
    paths_in_parasitics,
    names_in_directives,
    cards_under_current_probes,
    names_in_scripts,
    names_in_unread_lines,
)
