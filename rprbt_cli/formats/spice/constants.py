"""The R, L, C and two-inductor K cards of a scope that hold one literal value, as arrays."""

import re

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.formats.spice.evaluate.numbers import is_disputed
from rprbt_cli.formats.spice.evaluate.parameters import Parameters
from rprbt_cli.formats.spice.evaluate.values import element_value, is_constant
from rprbt_cli.formats.spice.flatten.rows import rows_of, table_of
from rprbt_cli.formats.spice.flatten.stack import Stack
from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.formats.spice.syntax.elements import Element, parse_element
from rprbt_cli.formats.spice.syntax.names import Names
from rprbt_cli.formats.spice.syntax.table import Table, TableBuilder, is_source

Suffix = tuple[str, ...] | None  # None stands for the name of a model that is not defined
_THERMAL = {"tc", "tc1", "tc2", "tce", "tc1r", "tc2r", "tnom", "tref"}
_MODEL_WORD = re.compile(
    r"(?!(meg|[tgkmunpf])(ohms?|[fh])?$|e-?\d+$|noiseless$)[a-z_][\w.]*"
)  # not the rest of a number


class Constants:
    """A row for each such card, in the order of the text.

    Row j is `names[j]`, of the letter kind[j], on the lines at position[j] to last[j]. Its ends a and b index `nodes`,
    or in a K row `references`. `others` are the scope's other cards, and `notices` come from reading the values.

    An R or C card may go on with temperature coefficients, or a model that holds nothing else. That scales the value
    and is `suffixes[suffix[j]]`. A model that is defined nowhere means nothing: those rows are marked `stray`.

    A row is `disputed` if no dialect is chosen and simulators differ on its value, as on 2a. It gives no notice here.
    """

    def __init__(self, deck: Deck, scope: Scope, complete: bool) -> None:
        sources = [deck.card_at(position, text) for position, text in scope.table.source_lines()]
        self.others: list[Element] = []
        constant: list[Element] = []
        suffixes: list[Suffix] = []
        for card in sorted([*scope.cards, *sources], key=lambda card: card.position):
            element = parse_element(card, scope)
            split = _as_constant(element, scope, deck, complete)
            if split is None:
                self.others.append(element)
            else:
                constant.append(split[0])
                suffixes.append(split[1])

        parameters = Parameters(deck, scope)
        unheard = Parameters(deck, scope)
        disputed = [_has_disputed_value(element, deck) for element in constant]
        evaluators = (unheard if is_in_dispute else parameters for is_in_dispute in disputed)
        values = np.array(list(map(element_value, constant, evaluators)), float)
        self.notices = parameters.notices

        stack = Stack(scope.table, table_of([(row, element) for element in constant for row in rows_of(element)]))
        rows = stack.in_text_order(np.flatnonzero(~is_source(stack.all_kinds())))
        self.kind = stack.kinds(rows)
        self.names = stack.names(rows)
        self.position = stack.positions(rows)
        self.value = stack.values(rows, values)
        self.references = stack.references()
        self.nodes, self.a, self.b = _numbered_ends(stack, rows, self.of("k"))

        in_table = np.zeros(len(scope.table), np.int32)  # such a row has one line and no suffix
        further_lines = np.array([element.card.last_line - element.card.line for element in constant], np.int32)
        self.last = self.position + np.r_[in_table, further_lines][rows]
        self.suffixes, suffix = _numbered_suffixes(suffixes)
        suffix = np.r_[in_table, suffix][rows]
        self.suffix = np.maximum(suffix, 0)
        self.stray = suffix < 0

        may_have_more = deck.dialect.name == "auto" and (any(disputed) or self.notices)
        plain_disputed = _disputed_in_table(deck, scope) if may_have_more else in_table
        self.disputed = np.r_[plain_disputed, disputed].astype(bool)[rows]

    def __len__(self) -> int:
        return len(self.kind)

    def of(self, letters: str) -> NDArray:
        """Mark the rows of these kinds."""
        return np.isin(self.kind, list(letters.encode()))

    def nodes_of(self, chosen: NDArray) -> NDArray:
        """Return the nodes of the marked rows, in order of appearance."""
        ends = np.c_[self.a, self.b][chosen & ~self.of("k")].ravel()
        return ends[np.sort(np.unique(ends, return_index=True)[1])]

    def inductors(self) -> NDArray:
        """Return, for each K row, the rows of its two inductors; −1 stands for one that is not among the rows."""
        coupled = self.of("k")
        count = len(self)
        if not coupled.any():
            return np.zeros((0, 2), int)
        found = self.names.followed_by(self.references).first_occurrences()[count:][np.c_[self.a, self.b][coupled]]
        return np.where((found < count) & self.of("l")[np.minimum(found, count - 1)], found, -1)

    def ends(self, row: int) -> tuple[str, str]:
        names = self.references if self.kind[row] == ord("k") else self.nodes
        return names[self.a[row]], names[self.b[row]]

    def table(self, chosen: NDArray) -> Table:
        """Return the marked rows as the table of a scope."""
        table = TableBuilder()
        for rows, names in (chosen & ~self.of("k"), self.nodes), (chosen & self.of("k"), self.references):
            ends = names.take(np.c_[self.a, self.b][rows].ravel())
            card_names = self.names.take(np.flatnonzero(rows))
            table.add_rows(self.kind[rows], card_names, self.position[rows], self.value[rows], ends)
        return table.finish()


def _numbered_ends(stack: Stack, rows: NDArray, is_coupling: NDArray) -> tuple[Names, NDArray, NDArray]:
    """Return the distinct nodes, and the two ends of each row among them or, in a K row, among the references."""
    nodes, number = stack.stored.nodes.followed_by(stack.added.nodes).distinct()
    a = np.empty(len(rows), np.int32)
    b = np.empty(len(rows), np.int32)
    a[is_coupling], b[is_coupling] = stack.reference_ends(rows[is_coupling])
    a[~is_coupling], b[~is_coupling] = (number[ends] for ends in stack.node_ends(rows[~is_coupling]))
    return nodes, a, b


def _numbered_suffixes(suffixes: list[Suffix]) -> tuple[list[str], NDArray]:
    """Return the distinct suffixes as text, the empty one first, and the place of each among them; −1 for None."""
    distinct = [suffix for suffix in dict.fromkeys([(), *suffixes]) if suffix is not None]
    place: dict[Suffix, int] = {suffix: j for j, suffix in enumerate(distinct)}
    return [" ".join(suffix) for suffix in distinct], np.array([place.get(each, -1) for each in suffixes], np.int32)


def _is_constant(element: Element, deck: Deck) -> bool:
    """LTspice gives its inductors a hidden resistance, so there they are not."""
    letters = ("r", "c") if deck.dialect.name == "ltspice" else ("r", "c", "l", "k")
    return element.kind in letters and len(element.references) <= 2 and is_constant(element, deck)


def _has_disputed_value(element: Element, deck: Deck) -> bool:
    """Tell whether the value of a constant card depends on a dialect that has not been chosen."""
    texts = (*element.fields, *element.keys.values())
    return deck.dialect.name == "auto" and any(is_disputed(text, deck.dialect) for text in texts)


def _disputed_in_table(deck: Deck, scope: Scope) -> list[bool]:
    """Mark the table's rows that have such a value. The reader leaves the first as a card, so few scopes need this."""
    lines = map(deck.line_at, scope.table.position.tolist())
    values = (" ".join(line.split(None, 4)[3:4]).partition(";")[0].rpartition("=")[2] for line in lines)
    return [is_disputed(value, deck.dialect) for value in values]


def _as_constant(element: Element, scope: Scope, deck: Deck, complete: bool) -> tuple[Element, Suffix] | None:
    """Return a card as a constant one and what follows its value, if it is no more than that.

    The deck is `complete` if no include is missing, so that all its models are known.
    """
    if _is_constant(element, deck):
        return element, ()
    if element.kind not in ("r", "c") or len(element.fields) > 2:
        return None
    thermal = {key: text for key, text in element.keys.items() if key in _THERMAL}
    words = [field for field in element.fields if _MODEL_WORD.fullmatch(fold(field))]
    plain = element._replace(
        fields=tuple(field for field in element.fields if field not in words),
        keys={key: text for key, text in element.keys.items() if key not in thermal},
    )
    if len(words) > 1 or not _is_constant(plain, deck):
        return None
    suffix = tuple(f"{key}={_normalised_numbers(text)}" for key, text in sorted(thermal.items()))
    if not words:
        return plain, suffix
    model = scope.find_model(words[0])
    if model or not complete or thermal:  # then the word is carried over, which needs it after the value
        follows_value = element.fields[-1] == words[0] != element.fields[0]
        harmless = follows_value and (not model or model.values.keys() <= _THERMAL)
        return (plain, (words[0], *suffix)) if harmless else None
    return None if Parameters(deck, scope).defines(words[0]) else (plain, None)


def _normalised_numbers(text: str) -> str:
    """Spell equal numbers alike. The reader has put a blank for the comma of `tc=a,b`."""
    if text[:1] in "{'":
        return text
    return ", ".join(
        repr(float(part)) if re.fullmatch(r"(?i)[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", part) else part
        for part in text.split()
    )


def texts(names: Names, folded: bool = False) -> list[str]:
    """Return every name, several times faster than one by one."""
    padded = np.insert(names.words, names.bounds[1:], ord("\n")).tobytes().replace(b"\0", b"")
    return (padded.lower() if folded else padded).decode().split("\n")[:-1]
