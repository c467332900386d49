"""The structure of a DSPF file, which hides in the `*|` comment lines of a SPICE subcircuit."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass

from rprbt_cli.errors import InputError
from rprbt_cli.formats.frozen import FrozenDict

_KEYWORD_LINE = re.compile(r"\s*\*\|(\w+)(.*)", re.S)
_CONTINUATION_LINE = re.compile(r"\s*\*\|?\+(.*)", re.S)
_INSTANCES = re.compile(r"\s*\*+\s*instance\s+section", re.I)
_BRACKETED_FIELDS = re.compile(r"\(((?:\\.|\([^()]*\)|[^()\\])*)\)")


@dataclass(frozen=True)
class DspfNet:
    """A `*|NET`. `pins` are its `*|P` and `*|I` nodes and `nodes` its `*|S` nodes, all as written."""

    name: str
    total: str | None  # as written, with its SPICE suffix
    line: int
    pins: tuple[str, ...]
    nodes: tuple[str, ...]


@dataclass(frozen=True)
class Dspf:
    """The `*|` lines of a file. Cards from `instances_line` on, if the file marks one, are designed devices."""

    file: str
    design: str
    delimiter: str
    ground_nets: tuple[str, ...]
    nets: Mapping[str, DspfNet]
    instances: Mapping[str, str]  # the instance of each `*|I` node that names one
    instances_line: int | None


def parse_dspf(lines: Iterable[str], file: str) -> Dspf:
    """Return the structure of the DSPF text in `lines`. `file` names it in messages."""
    reader = _DspfReader(file)
    for keyword, text, line in _declarations(lines):
        reader.take(keyword, text, line)
    return reader.finish()


class _DspfReader:
    def __init__(self, file: str) -> None:
        self._file = file
        self._design = ""
        self._delimiter = ":"
        self._ground_nets: list[str] = []
        self._nets: dict[str, DspfNet] = {}
        self._instances: dict[str, str] = {}
        self._instances_line: int | None = None
        self._net: DspfNet | None = None  # the latest, still without its `_pins` and `_nodes`
        self._pins: list[str] = []
        self._nodes: list[str] = []

    def take(self, keyword: str, text: str, line: int) -> None:
        where = f"{self._file}:{line}"
        words = text.split()
        if keyword in ("NET", "GROUND_NET", "DELIMITER") and not words:
            raise InputError(f"*|{keyword} names nothing; complete the line", where)
        if keyword == "DESIGN":
            self._design = text.strip().strip('"')
        elif keyword == "DELIMITER":
            self._delimiter = words[0].strip('"')
        elif keyword == "GROUND_NET":
            self._ground_nets += words
        elif keyword == "NET":
            self._open_net(words, line, where)
        elif keyword in ("P", "I", "S"):
            self._add_nodes(keyword, text, where)
        elif keyword == "instances":
            self._instances_line = line

    def finish(self) -> Dspf:
        self._close_net()
        return Dspf(
            file=self._file,
            design=self._design,
            delimiter=self._delimiter,
            ground_nets=tuple(dict.fromkeys(self._ground_nets)),
            nets=FrozenDict(self._nets),
            instances=FrozenDict(self._instances),
            instances_line=self._instances_line,
        )

    def _open_net(self, words: list[str], line: int, where: str) -> None:
        self._close_net()
        name = words[0]
        if name in self._nets:
            raise InputError(f"net {name} is already given on line {self._nets[name].line}; keep one", where)
        total = words[1] if len(words) > 1 else None
        self._net = DspfNet(name, total, line, (), ())
        self._instances_line = None

    def _close_net(self) -> None:
        if net := self._net:
            self._nets[net.name] = DspfNet(net.name, net.total, net.line, tuple(self._pins), tuple(self._nodes))
        self._pins = []
        self._nodes = []

    def _add_nodes(self, keyword: str, text: str, where: str) -> None:
        if self._net is None:
            raise InputError(f"*|{keyword} comes before any *|NET; put it under its net", where)
        for node, *fields in _groups(text, keyword, where):
            if keyword == "S":
                self._nodes.append(node)
            else:
                self._pins.append(node)
            if keyword == "I" and fields:
                self._instances[node] = fields[0]


def _declarations(lines: Iterable[str]) -> Iterator[tuple[str, str, int]]:
    """Yield keyword, text and line of each `*|` line, joined with its `*+` lines, and of the instance heading."""
    keyword = ""
    parts = [""]
    start = 0
    for number, line in enumerate(lines, 1):
        if keyword and (more := _CONTINUATION_LINE.match(line)):
            parts.append(more[1])
            continue
        if keyword:
            yield keyword, " ".join(parts), start
            keyword = ""
        if directive := _KEYWORD_LINE.match(line):
            keyword = directive[1].upper()
            parts = [directive[2]]
            start = number
        elif _INSTANCES.match(line):
            yield "instances", "", number
    if keyword:
        yield keyword, " ".join(parts), start


def _groups(text: str, keyword: str, where: str) -> list[list[str]]:
    """Return the words of each bracketed group: a node, and optional fields."""
    groups = [group.split() for group in _BRACKETED_FIELDS.findall(text)] if "(" in text else [text.split()]
    if not groups or not all(groups):
        raise InputError(f"*|{keyword} needs a node in brackets, as in *|{keyword} (name ...); complete it", where)
    return groups
