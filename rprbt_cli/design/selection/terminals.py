"""Settle which nodes and cards of each block must stay because a line of the design, or `--keep`, names them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace
from difflib import get_close_matches

import numpy as np

from rprbt_cli.design.selection.block import Block
from rprbt_cli.design.selection.labels import net_labels
from rprbt_cli.design.uses.analysis import Uses
from rprbt_cli.design.uses.mentions import Mentions, wildcard_regex
from rprbt_cli.errors import InputError
from rprbt_cli.formats.spice.constants import texts
from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.formats.spice.dialects import Notes
from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.support.wording import shown


def pin_kept_nodes(deck: Deck, blocks: Sequence[Block], keep: Sequence[str]) -> list[Block]:
    """Pin each node of `--keep` in every scope that has it. Raise InputError for a name that no scope has."""
    blocks = list(blocks)
    if not keep:
        return blocks
    nodes = [block.cards.all_nodes().union(map(fold, block.scope.pins)) for block in blocks]
    for name in keep:
        matches = [_nodes_meant_by(name, block.scope, own) for block, own in zip(blocks, nodes, strict=True)]
        if not any(matches):
            similar = get_close_matches(fold(name), sorted(set().union(*nodes)), 1)
            advice = f"did you mean {shown(similar[0])}?" if similar else "check its name"
            raise InputError(f"there is no node {shown(name)} to keep; {advice}", deck.file)
        blocks = [block.pinning(own) for block, own in zip(blocks, matches, strict=True)]
    return blocks


def _nodes_meant_by(name: str, scope: Scope, nodes: set[str]) -> set[str]:
    """Return those of a scope's lower-case `nodes` that one `--keep` name means.

    The name may be plain (n5), follow the subcircuit's name (amp.n5) or an instance path (x1.n5), or hold wildcards,
    which apply only if no node matches exactly.
    """
    unqualified = fold(name).removeprefix(fold(scope.full_name) + ".")
    spellings = {fold(name), unqualified, *Mentions.of_paths([name]).inner}
    return nodes & spellings or set(filter(wildcard_regex(spellings).match, nodes))


def settle_terminals(uses: Uses, blocks: Sequence[Block]) -> list[Block]:
    """Return the blocks with the nodes and cards that other lines or files may depend on marked to stay.

    Subcircuit pins, global nodes and nodes that a line may load or set are pinned. So are net labels (`out` beside
    `out.t0`), unless the parasitics stand at the top level of a complete testbench's own file. Nodes that a line only
    reads become `observed`, and rows that a line names are held.
    """
    deck = uses.deck
    paths_of_held_cards = [Mentions.of_paths(b.cards.nodes_of(~b.free)) for b in blocks if not b.free.all()]
    altered = _DeckWideNames([*(block.altered for block in blocks), *paths_of_held_cards])
    read = _DeckWideNames(block.read for block in blocks)
    is_testbench = uses.names_its_outputs
    settled = []
    for block in blocks:
        nodes = block.cards.all_nodes()
        pinned = altered.find_among(nodes, block.scope, block.altered)
        pinned.update(map(fold, block.scope.pins))
        pinned.update(node for node in nodes if node in deck.globals or (node[0] == "$" and deck.is_global(node)))
        observed = read.find_among(nodes, block.scope, block.read)
        block = replace(block, observed=frozenset(observed)).pinning(pinned)
        if block.free.any():
            if not is_testbench or _serves_other_files(block):
                block = block.pinning(net_labels(block.cards))
            block = _hold_named_cards(block, altered, read)
        settled.append(block)
    return settled


def cards_kept_by_line(uses: Uses, blocks: Sequence[Block]) -> dict[str, int]:
    """Count the R, L, C and K cards that a line names, or whose parameter it alters, by the first such `file:line`."""
    counts = Counter[str]()
    varied = uses.analyses.varied_parameters(Notes(uses.deck.dialect))
    for block in blocks:
        named = {name for name in block.named if name[0] in "rlck"}
        for use in uses.by_line:
            if named and use.where:
                own = use.names if use.scope is block.scope else Mentions()
                found = _DeckWideNames([use.names]).find_among(named, block.scope, own)
                counts[use.where] += len(found)
                named -= found
        for card in (element.card for element in block.rows.others if element.card.kind in "rlck"):
            changed = varied.changed_in(block.scope, card.fields[3:])
            if changed and fold(card.name) not in block.named:
                counts[next(iter(changed.values()))[0].where] += 1
    return dict(+counts)


def _serves_other_files(block: Block) -> bool:
    """Tell whether a block's parasitics stand in a subcircuit or an include, which other testbenches may use too."""
    return bool(block.scope.parent or block.file_index[block.free].any())


def _hold_named_cards(block: Block, altered: "_DeckWideNames", read: "_DeckWideNames") -> Block:
    """Return the block with each row held that another line refers to by name, as `@r1[i]` does.

    The names of all such cards, rows or not, are recorded in `named`. `altered` and `read` are the instance paths and
    wildcards of the whole deck.
    """
    names = block.rows.names
    if altered.patterns or read.patterns:
        candidates = np.arange(len(names))
    else:  # only the rows that some word could mean need their names as text
        candidates = np.array(names.find([*block.altered.local, *block.read.local, *altered.inner, *read.inner]), int)
        candidates = candidates[candidates >= 0]
    candidate_names = [fold(name) for name in texts(names.take(candidates))]
    cards = {*candidate_names, *(fold(element.card.name) for element in block.rows.others)}
    named = altered.find_among(cards, block.scope, block.altered) | read.find_among(cards, block.scope, block.read)
    is_named = np.zeros(len(names), bool)
    is_named[candidates] = [name in named for name in candidate_names]
    return replace(block, named=frozenset(named)).holding(is_named, "named by another line")


class _DeckWideNames:
    """The names that can refer into any scope of a deck: the endings of instance paths, and wildcard patterns."""

    def __init__(self, groups: Iterable[Mentions]) -> None:
        every = Mentions.joined(groups)
        self.inner = every.inner
        self.patterns = every.patterns
        self._matches = wildcard_regex(self.patterns).match

    def find_among(self, names: set[str], scope: Scope, own: Mentions) -> set[str]:
        """Return those of a scope's node or card `names` that some line refers to.

        They are among the mentions of the scope's `own` lines, match a wildcard or, in a subcircuit, end a path.
        """
        found = names & own.local
        if scope.parent:
            found |= names & self.inner
        if self.patterns:
            found.update(filter(self._matches, names))
        return found
