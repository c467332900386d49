"""Read a netlist of any format. The path "-" is standard input."""

import copy
import gc
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, Self

from rprbt_cli.circuit.elements import AnalysisNeeds, Network
from rprbt_cli.circuit.passivity import ensure_passive
from rprbt_cli.errors import InputError
from rprbt_cli.formats.dspf.nets import dspf_network, summarise_dspf
from rprbt_cli.formats.dspf.parse import Dspf, parse_dspf
from rprbt_cli.formats.spef.nets import summarise_spef
from rprbt_cli.formats.spef.network import spef_network
from rprbt_cli.formats.spef.parse import read_spef
from rprbt_cli.formats.spef.records import Spef
from rprbt_cli.formats.spice.analyses import Analyses
from rprbt_cli.formats.spice.deck import Deck
from rprbt_cli.formats.spice.demands import demands
from rprbt_cli.formats.spice.dialects import merge_notices
from rprbt_cli.formats.spice.hierarchy import Hierarchy
from rprbt_cli.formats.spice.network import linear_hierarchy, spice_network
from rprbt_cli.formats.spice.summary import summarise_deck
from rprbt_cli.formats.spice.syntax.parse import read_deck
from rprbt_cli.formats.text import TextFile
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import Progress, silent

Format = Literal["spice", "spef", "dspf"]

LARGE_DECK_CARDS = 100_000  # collecting a smaller deck at once takes more time than its memory is worth

_HEAD_CHARACTERS = 1 << 16
_SPEF = re.compile(r'^[ \t]*\*(?:SPEF[ \t]+"|[CR]_UNIT[ \t]+[0-9])', re.IGNORECASE | re.MULTILINE)
_DSPF = re.compile(r"^[ \t]*\*\|(?:DSPF|NET)\b", re.IGNORECASE | re.MULTILINE)
_SPICE_DIRECTIVE = re.compile(r"^[ \t]*\.(?:subckt|end)\b", re.IGNORECASE | re.MULTILINE)


@dataclass(frozen=True)
class Choice:
    """The options that pick a circuit and its ports from a file."""

    subckt: str | None = None
    ports: Sequence[str] = ()
    pins: Sequence[str] = ()
    nets: Sequence[str] = ()
    keep: Sequence[str] = ()
    dialect: str = "auto"
    repair: bool = False
    follow_includes: bool = True


class Netlist:
    """A file and what is chosen from it. It is parsed when that is first needed, once, and never changed by its use."""

    def __init__(self, path: str, choice: Choice, progress: Progress = silent) -> None:
        self.path = path
        self.choice = choice
        self.file = TextFile(path)
        self.format = _detect_format(self.file)
        self._progress = progress
        self._hierarchies: dict[bool, Hierarchy] = {}  # by whether they are `signed`

    @cached_property
    def deck(self) -> Deck:
        return read_deck(self.path, self.choice.dialect, bulk=True, progress=self._progress)

    @cached_property
    def analyses(self) -> Analyses:
        return Analyses(self.deck)

    @cached_property
    def spef(self) -> Spef:
        return read_spef(self.file.chunks(), self.file.name, self._progress)

    @cached_property
    def dspf(self) -> Dspf | None:
        return parse_dspf(self.deck.source.lines, self.file.name) if self.format == "dspf" else None

    @property
    def demands(self) -> AnalysisNeeds:
        return self._demands_and_notices[0]

    @property
    def notices(self) -> tuple[Notice, ...]:
        """The warnings from parsing a SPICE or DSPF file, and from evaluating its analyses and waveforms."""
        if self.format == "spef":
            return ()
        return merge_notices(self.deck.notices, self._demands_and_notices[1])

    @cached_property
    def _demands_and_notices(self) -> tuple[AnalysisNeeds, tuple[Notice, ...]]:
        if self.format == "spef":
            return AnalysisNeeds(), ()
        return demands(self.deck, self.analyses)

    @property
    def files(self) -> tuple[str, ...]:
        """The file and all that it includes."""
        if self.format != "spef":
            return self.deck.files
        return () if self.path == "-" else (self.path,)

    def with_choice(self, **changes: Any) -> "Netlist":
        """Return the same file with another choice. What has been parsed is shared, unless the dialect changes."""
        choice = replace(self.choice, **changes)
        if choice.dialect != self.choice.dialect:
            return Netlist(self.path, choice, self._progress)
        other = copy.copy(self)
        other.choice = choice
        other._hierarchies = {}
        return other

    def at_corner(self, corner: int) -> Self:
        """Return a SPEF file with only the values of one of its corners."""
        other = copy.copy(self)
        other.spef = self.spef.corner(corner)
        return other

    def release(self) -> None:
        """Free the memory of the parsed SPICE deck, which its network does not need. Any later use parses it again."""
        if "deck" not in vars(self):
            return
        cards = sum(len(scope.table) + len(scope.cards) for scope in self.deck.top.walk())
        self._hierarchies = {}
        for name in ("deck", "analyses"):
            vars(self).pop(name, None)
        if cards > LARGE_DECK_CARDS:
            gc.collect()  # scopes refer to each other, so nothing else frees them

    def linear(self, signed: bool = False) -> Network:
        """Return the chosen circuit, flat, or raise `DevicesFound`. `signed` admits E, F, G, H and R, L < 0."""
        choice = self._checked_choice()
        if self.format == "spef":
            return replace(spef_network(self.spef, choice.nets), files=self.files)
        if self.dspf:
            return dspf_network(self.deck, self.dspf, choice.nets)
        hierarchy = self.hierarchy(signed)
        needs, notices = self._demands_and_notices
        return replace(spice_network(self.deck, hierarchy, choice.ports, choice.pins, signed, notices), demands=needs)

    def hierarchy(self, signed: bool) -> Hierarchy:
        """Return the scopes of the chosen SPICE circuit, or raise `DevicesFound`."""
        if signed not in self._hierarchies:
            choice = self._checked_choice()
            ports_given = bool(choice.ports or choice.pins)
            self._hierarchies[signed] = linear_hierarchy(self.deck, choice.subckt, ports_given, signed)
        return self._hierarchies[signed]

    def network(self) -> Network:
        """Return the chosen circuit, flat and passive."""
        network = self.linear()
        circuit, warnings = ensure_passive(network.circuit, self.choice.repair)
        return replace(network, circuit=circuit, warnings=(*network.warnings, *warnings))

    def summary(self) -> dict[str, Any]:
        """Return a JSON-ready account of the file. Keys that do not apply to its format are None or empty."""
        choice = self._checked_choice()
        if self.format == "spice":
            return summarise_deck(self.deck, choice.subckt, bool(choice.ports or choice.pins))
        if self.dspf:
            found = {"dialect": choice.dialect} | summarise_dspf(self.deck, self.dspf, choice.nets)
        else:
            found = summarise_spef(self.spef, choice.nets)
        files = [] if self.path == "-" else [self.path]
        common = {"format": self.format, "encoding": self.file.encoding, "dialect": None, "files": files, "devices": 0}
        return common | {"subcircuits": [], "candidates": [], "subcircuit": None} | found

    def _checked_choice(self) -> Choice:
        choice = self.choice
        if self.format == "spice" and choice.nets:
            raise InputError("is SPICE, which has no nets for --net; use --subckt, --port or --pins", self.file.name)
        if self.format != "spice" and (choice.subckt or choice.ports or choice.pins):
            message = f"is {self.format.upper()}, where the ports are the pins of the nets; use --net"
            raise InputError(f"{message} in place of --subckt, --port and --pins", self.file.name)
        return choice


def _detect_format(file: TextFile) -> Format:
    """Tell the format from the content."""
    head = file.head()[:_HEAD_CHARACTERS]
    if not head:
        raise InputError("is empty; check the step that wrote it", file.name)
    if _DSPF.search(head):
        return "dspf"
    return "spef" if _SPEF.search(head) and not _SPICE_DIRECTIVE.search(head) else "spice"
