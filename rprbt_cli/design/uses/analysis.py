"""The one analysis of what a deck uses. `reduce`, `tune`, `check` and the API all ask it."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from rprbt_cli.circuit.elements import AnalysisNeeds
from rprbt_cli.design.uses.initial_conditions import find_charged_nodes
from rprbt_cli.design.uses.mentions import Mentions
from rprbt_cli.design.uses.rules import RULES, Effect, Use
from rprbt_cli.design.uses.scope_cards import ScopeCards
from rprbt_cli.design.uses.script_lines import lists_everything
from rprbt_cli.design.uses.signals import Signals
from rprbt_cli.formats.spice.analyses import ANALYSES, OUTPUTS, Analyses
from rprbt_cli.formats.spice.deck import Deck, Scope
from rprbt_cli.formats.spice.demands import demands
from rprbt_cli.formats.spice.dialects import merge_notices
from rprbt_cli.formats.spice.syntax.cards import Card, fold
from rprbt_cli.support.notice import Notice

_RESPONSE_ANALYSES = ("op", "dc", "ac", "tran")  # the others ask for noise, poles or impedances
_OPTIONS_ON_EVERY_NODE = ("rshunt", "cshunt", "ramptime")  # these act on each node or source, so on a model's too
_NO_NAMES = Mentions()


@dataclass(frozen=True, eq=False)
class Uses:
    """Which nodes and cards the lines of a deck refer to, which analyses it runs, and which signals it shows.

    A scope is the top level or one subcircuit definition. Each answer is worked out when it is first asked for. So
    `signals` parses no element card, and works even on a deck that only a simulator can read.
    """

    deck: Deck

    @cached_property
    def analyses(self) -> Analyses:
        """The deck's analyses and output lines, both directives (`.tran`) and `.control` commands (`tran`)."""
        return Analyses(self.deck)

    @property
    def needs(self) -> AnalysisNeeds:
        """The frequencies, source edges and time spans of the deck's analyses, which a model must cover."""
        return self._needs_and_notices[0]

    @cached_property
    def signals(self) -> Signals:
        """The signals that the deck shows and measures."""
        return Signals.of_deck(self.deck)

    @cached_property
    def cards(self) -> Mapping[Scope, ScopeCards]:
        """The element cards of each scope, the top level first."""
        complete = not self.deck.missing
        return {scope: ScopeCards.of(self.deck, scope, complete) for scope in self.deck.top.walk()}

    @cached_property
    def by_line(self) -> tuple[Use, ...]:
        """The names that all `RULES` find, each group with the line that holds it."""
        return tuple(use for rule in RULES for use in rule(self.deck, self.analyses, self.cards))

    @property
    def script_lines(self) -> list[Card]:
        """The lines of all scripts, with their variables spelled out."""
        return [line for lines in self.analyses.scripts.values() for line in lines]

    @property
    def full_listings(self) -> list[Card]:
        """The lines that show every node or card, such as `print all`."""
        return list(filter(lists_everything, [*self.deck.top.directives, *self.script_lines]))

    def altered(self, scope: Scope) -> Mentions:
        """Return the names of the nodes and cards that the lines of a scope may load, drive, set or change."""
        return self._names.get((scope, Effect.ALTERS), _NO_NAMES)

    def read(self, scope: Scope) -> Mentions:
        """Return the names of the nodes and cards that the lines of a scope print, save or measure."""
        return self._names.get((scope, Effect.READS), _NO_NAMES)

    @cached_property
    def charged_nodes(self) -> Mapping[Scope, frozenset[str]]:
        """For each scope, the lower-case names of the nodes that start a `uic` transient at other than 0 V.

        Any capacitor at such a node starts charged. The mapping is empty if no transient has `uic`.
        """
        return find_charged_nodes(self.deck, self.cards) if self.analyses.uic else {}

    @property
    def names_its_outputs(self) -> bool:
        """Whether the deck runs an analysis and has output lines, such as `.print` or `.meas`.

        It is then a complete testbench, so no other file needs its top-level nodes.
        """
        return self.analyses.any and bool(self.analyses.of(*OUTPUTS))

    @property
    def needs_source_cards(self) -> bool:
        """Whether the V and I cards must stay, as an equivalent model of them would change the simulation.

        That is so with `uic` or `startup`, with any analysis but op, dc, ac and tran, and with an option that acts on
        every node or source, such as `rshunt`.
        """
        analyses = self.analyses
        ramps_sources = any(fold(field) == "startup" for card in analyses.of("tran") for field in card.fields)
        other_analyses = analyses.of(*(name for name in ANALYSES if name not in _RESPONSE_ANALYSES))
        options = any(map(analyses.option_values, _OPTIONS_ON_EVERY_NODE))
        return bool(analyses.uic or ramps_sources or other_analyses or options)

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The warnings from parsing the deck and from evaluating its analyses, waveforms and constant cards."""
        of_cards = (cards.rows.notices for cards in self.cards.values())
        return merge_notices(self.deck.notices, self._needs_and_notices[1], *of_cards)

    @cached_property
    def _needs_and_notices(self) -> tuple[AnalysisNeeds, tuple[Notice, ...]]:
        """The frequencies and times that the deck reaches, and the warnings from evaluating them."""
        return demands(self.deck, self.analyses)

    @cached_property
    def _names(self) -> dict[tuple[Scope, Effect], Mentions]:
        """The node and card names that all `RULES` find, by scope and by whether they are altered or only read."""
        found: dict[tuple[Scope, Effect], list[Mentions]] = defaultdict(list)
        for use in self.by_line:
            found[use.scope, use.effect].append(use.names)
        return {key: Mentions.joined(groups) for key, groups in found.items()}
