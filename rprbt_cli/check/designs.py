"""Check a netlist with devices: they must be the same, and the linear cards must agree at their terminals."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.check.circuits import check_circuits
from rprbt_cli.check.sources_in_place import Exchange, PinnedCircuit, check_exchange, find_exchange
from rprbt_cli.check.system import Linear
from rprbt_cli.check.verdict import Finding, Verdict, merged, skipped
from rprbt_cli.circuit.builder import build_circuit
from rprbt_cli.circuit.passivity import ensure_passive
from rprbt_cli.design.assembly import grounded_ports
from rprbt_cli.design.driven_parts.tiles import flatten_tiles, printed_paths
from rprbt_cli.design.selection.block import Block
from rprbt_cli.design.selection.select import Selection, select_parasitics
from rprbt_cli.design.uses.analysis import Uses
from rprbt_cli.errors import InputError
from rprbt_cli.formats.read import Netlist
from rprbt_cli.formats.spice.constants import Constants
from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.formats.spice.dialects import merge_notices
from rprbt_cli.formats.spice.evaluate.parameters import Parameters
from rprbt_cli.formats.spice.flatten.flat import Flat
from rprbt_cli.formats.spice.hierarchy import Hierarchy
from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.formats.spice.syntax.elements import CONTROLLED, Element
from rprbt_cli.formats.spice.syntax.table import Table
from rprbt_cli.reduce.with_sources import source_spec
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import Progress, Settings
from rprbt_cli.support.wording import count, listed

_ZERO_VOLT_FIELD = re.compile(r"(?i)dc|0*\.?0*(e[-+]?\d+)?v?")


class _Replacements(NamedTuple):
    """The cards of a reduced scope that stand for the original's parasitics."""

    rows: Constants
    is_new: NDArray  # marks those of the rows
    elements: list[Element]  # the linear cards that are not rows, such as a model's controlled sources


@dataclass(frozen=True)
class _ScopeResult:
    """What the comparison of one scope with its namesake found."""

    changed: Sequence[str]  # the cards that should be the same and are not
    kept_cards: int  # how many of those were compared
    verdict: Verdict | None = None  # on the linear cards, if any that a terminal sees has changed
    on_sources: Finding | None = None
    notices: tuple[Notice, ...] = ()  # from evaluating the original


def check_designs(original: Netlist, reduced: Netlist, settings: Settings, progress: Progress) -> Verdict:
    """Compare each subcircuit definition, and the top level, with its namesake. Terminals are chosen as in `reduce`."""
    uses = Uses(original.deck)
    namesakes = {fold(scope.full_name): scope for scope in reduced.deck.top.walk()}
    choice = original.choice
    if choice.ports or choice.pins or (choice.nets and not original.dspf):
        message = "is compared at its terminals, as it stands; leave out --port, --pins and --net"
        raise InputError(f"{message}, and name inner nodes with --keep", original.path)
    selection = select_parasitics(original, uses)
    results = []
    for block in selection.blocks:
        scope = namesakes.get(fold(block.scope.full_name))
        if scope is None or list(map(fold, scope.pins)) != list(map(fold, block.scope.pins)):
            kept_cards = len(block.rows.others) + int((~block.free).sum())
            results.append(_ScopeResult([f".subckt {block.scope.full_name}"], kept_cards))
        else:
            results.append(_check_scope(selection, uses, block, reduced.deck, scope, settings, progress))

    verdict = _over_scopes([result.verdict for result in results if result.verdict], settings)
    findings = list(verdict.findings)
    if on_sources := [result.on_sources for result in results if result.on_sources]:
        findings.append(merged(on_sources))
    findings.append(_on_devices(results))
    on_reading = merge_notices(uses.notices, *(result.notices for result in results))
    return replace(
        verdict,
        findings=tuple(findings),
        files=(*original.files, *reduced.files),
        warnings=(*on_reading, *selection.notices, *verdict.warnings),
    )


def _check_scope(
    selection: Selection, uses: Uses, block: Block, deck: Deck, scope: Scope, settings: Settings, progress: Progress
) -> _ScopeResult:
    """Compare a block of the original with this `scope` of the reduced `deck`."""
    rows = Constants(deck, scope, not deck.missing)
    exchange = find_exchange(selection, uses, block, rows, Parameters(deck, scope))
    new, changed = _match_kept_cards(block, scope, rows, exchange)
    kept_cards = len(exchange.others(block.rows)) + int((~block.free).sum())
    result = _ScopeResult([_qualified(scope, name) for name in changed], kept_cards, notices=exchange.notices)
    terminals = _terminals(selection.deck, block, new, exchange)
    if not terminals or _are_unchanged(block, new):
        return result

    before, notices = _flat_original(selection, block, exchange, terminals)
    after, _ = _flatten(deck, scope, rows.table(new.is_new), [*new.elements, *exchange.added], terminals)
    result = replace(result, notices=(*result.notices, *notices))
    is_port = np.ones(len(terminals), bool)
    if exchange.gone:
        loading = _loaded_nodes(block, exchange)
        loaded = np.array([fold(name) in loading or selection.deck.is_global(name) for name in terminals])
        finding, is_port = check_exchange(before, after, loaded, source_spec(settings, uses.needs), settings, progress)
        result = replace(result, on_sources=finding)
    if not is_port.any():
        return result
    names = tuple(_qualified(scope, name) for name in compress(terminals, is_port))
    linear_before = Linear.of(before.circuit, grounded_ports(before.pins[is_port]))
    linear_after = Linear.of(after.circuit, grounded_ports(after.pins[is_port]))
    return replace(result, verdict=check_circuits(linear_before, linear_after, names, settings, progress))


def _match_kept_cards(
    block: Block, scope: Scope, rows: Constants, exchange: Exchange
) -> tuple[_Replacements, list[str]]:
    """Look for the block's kept cards among the `rows` and other cards of the reduced `scope`.

    Return the linear cards that are left over, and the names of what is missing, changed, or added and not linear.
    """
    kept = exchange.others(block.rows)
    present = exchange.others(rows)
    wanted = Counter(_fingerprints(block.rows, ~block.free, kept))
    kept_names = {fields[0] for fields in wanted}
    is_new = np.array([fold(rows.names[j]) not in kept_names for j in range(len(rows))], bool)
    found = Counter(_fingerprints(rows, ~is_new, present))
    differing = {fields[0] for fields in wanted if found[fields] != wanted[fields]}

    held_rows = [block.rows.names[j] for j in np.flatnonzero(~block.free).tolist()]
    changed = [name for name in (*held_rows, *(element.card.name for element in kept)) if fold(name) in differing]
    added = [element for element in present if fold(element.card.name) not in kept_names]
    changed += [element.card.name for element in added if not _is_linear(element)]
    changed += _lost_definitions(block.scope, scope)
    return _Replacements(rows, is_new, list(filter(_is_linear, added))), changed


def _lost_definitions(original: Scope, reduced: Scope) -> list[str]:
    """Return the first two words of each `.model` and `.param` line that the reduced scope does not have as it was."""
    lines = {tuple(map(fold, card.fields)) for card in reduced.directives}
    definitions = (card for card in original.directives if card.kind in (".model", ".param"))
    return [" ".join(card.fields[:2]) for card in definitions if tuple(map(fold, card.fields)) not in lines]


def _fingerprints(rows: Constants, chosen: NDArray, elements: Sequence[Element] = ()) -> list[tuple[str, ...]]:
    """Return for the marked rows and these other cards what tells each from any other card, the name first."""
    plain = [
        (rows.names[j], *rows.ends(j), repr(rows.value[j]), rows.suffixes[rows.suffix[j]])
        for j in np.flatnonzero(chosen).tolist()
    ]
    return [tuple(map(fold, fields)) for fields in (*plain, *(element.card.fields for element in elements))]


def _are_unchanged(block: Block, new: _Replacements) -> bool:
    """Tell whether the reduced scope has the block's parasitics card for card, and no other linear card for them."""
    if new.elements:
        return False
    return Counter(_fingerprints(block.rows, block.free)) == Counter(_fingerprints(new.rows, new.is_new))


def _qualified(scope: Scope, name: str) -> str:
    """Return a name after that of its subcircuit, if it is in one."""
    return f"{scope.full_name}.{name}" if scope.parent else name


def _is_linear(element: Element) -> bool:
    """Tell whether a card may be part of a passive model. A V card may only as a probe of current, at zero volts."""
    if element.kind == "v":
        return all(map(_ZERO_VOLT_FIELD.fullmatch, element.card.fields[3:]))
    return element.kind in ("r", "l", "c", "k", *CONTROLLED)


def _loaded_nodes(block: Block, exchange: Exchange) -> set[str]:
    """Return the folded nodes that a line, or a card which is not exchanged, may load."""
    touched = {fold(node) for element in exchange.others(block.rows) for node in element.nodes}
    return touched | block.pinned | block.altered.local


def _terminals(deck: Deck, block: Block, new: _Replacements, exchange: Exchange) -> list[str]:
    """Return the nodes of either file's linear cards that anything else can see, sorted by their folded names."""
    if exchange.gone:
        visible = block.observed.union(_loaded_nodes(block, exchange), printed_paths(block, exchange.calls))
    else:
        visible = block.terminals | block.altered.local
    names = [node for element in (*new.elements, *exchange.gone) for node in element.nodes]
    names += [new.rows.nodes[node] for node in new.rows.nodes_of(new.is_new)]
    names += [block.rows.nodes[node] for node in block.rows.nodes_of(block.free)]
    spellings = {fold(node): node for node in names if not deck.is_ground(node)}
    return [node for name, node in sorted(spellings.items()) if name in visible or deck.is_global(node)]


def _flat_original(
    selection: Selection, block: Block, exchange: Exchange, terminals: Sequence[str]
) -> tuple[PinnedCircuit, tuple[Notice, ...]]:
    """Return a block's parasitics and exchanged cards as one circuit, repaired if that is asked for, and warnings."""
    table = block.rows.table(block.free)
    notices: tuple[Notice, ...] = ()
    if exchange.calls:
        tiles = flatten_tiles(selection.deck, exchange.gone, terminals, table)
        flat = PinnedCircuit(tiles.circuit, tiles.pins)
    else:
        flat, notices = _flatten(selection.deck, block.scope, table, exchange.gone, terminals)
    if selection.choice.repair:
        repaired, _ = ensure_passive(flat.circuit, repair=True)
        flat = PinnedCircuit(repaired, flat.pins)
    return flat, notices


def _flatten(
    deck: Deck, scope: Scope, table: Table, elements: Sequence[Element], pins: Sequence[str]
) -> tuple[PinnedCircuit, tuple[Notice, ...]]:
    """Return the circuit of these rows and cards of a scope with its nodes at these pins, and any warnings."""
    alone = replace(scope, pins=tuple(pins), header=None, table=table)
    flat = Flat(deck, Hierarchy(alone, {alone: list(elements)}))
    return PinnedCircuit(build_circuit(flat.nodes.count, flat.cards, flat.origin), flat.pins), flat.notices


def _on_devices(results: Sequence[_ScopeResult]) -> Finding:
    """Return the finding "devices": whether all that is not a parasitic is the same in the two files."""
    changed = [name for result in results for name in result.changed]
    if changed:
        return Finding("devices", False, "proof", f"missing, added or changed: {listed(changed)}")
    kept_cards = sum(result.kept_cards for result in results)
    return Finding("devices", True, "proof", f"{count(kept_cards, 'kept card')} compared")


def _over_scopes(verdicts: Sequence[Verdict], settings: Settings) -> Verdict:
    """Return the worst finding of each test, with the ports of all the verdicts in one list."""
    if not verdicts:
        why = "no linear card that anything loads has changed"
        same = [Finding(name, True, "proof", why) for name in ("error", "dc")]
        untested = [skipped(name, why) for name in ("passivity", "reciprocity")]
        return Verdict((*same, *untested), (), settings.fmin, settings.fmax, ())
    names: list[str] = []
    by_scope = []
    for verdict in verdicts:
        ports = len(names) + np.arange(len(verdict.port_names))
        by_scope.append([finding.at_ports(ports) for finding in verdict.findings])
        names += verdict.port_names
    references = sorted({z0 for verdict in verdicts for z0 in verdict.references})
    warnings = tuple(warning for verdict in verdicts for warning in verdict.warnings)
    worst = tuple(merged(same_test) for same_test in zip(*by_scope, strict=True))
    return Verdict(worst, tuple(names), settings.fmin, settings.fmax, tuple(references), warnings=warnings)
