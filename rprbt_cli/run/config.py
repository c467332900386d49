"""Read options from YAML. Values are taken as written and read by their option, so `no` and `1e-3` hold no surprise."""

import os
import re
import unicodedata
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import yaml
from yaml import MappingNode, Node, ScalarNode, SequenceNode

from rprbt_cli.errors import InputError
from rprbt_cli.formats.text import TextFile
from rprbt_cli.run import options, values
from rprbt_cli.run.options import Option
from rprbt_cli.run.request import Layer, Request
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.wording import nearest, printable, quoted

MOST_BYTES = 4_000_000  # room for the most jobs that a file may hold; more is likely a netlist given by mistake
MOST_DEPTH = 20  # a jobs file nests 4 deep, and the composer recurses
MOST_VALUES = 1_000_000  # with every alias expanded: ten for each of the most jobs that a file may hold

KEYS = {key: option for key, option in options.ALL.items() if key != "config"}

_TAG = "tag:yaml.org,2002:"
_PLAIN_TAGS = {_TAG + kind for kind in "str int float bool null timestamp value merge seq map".split()}  # noqa: SIM905
_SPELLINGS = {"net": "nets", "no_match_dc": "match_dc"}

# Blanks from web pages and word processors, which YAML takes for letters.
_ODD = "[\u00a0\u2000-\u200b\u202f\u205f\u2060\u3000]"
_ODD_IN_LAYOUT = re.compile(rf"(?:^[-\s]*?|:)({_ODD})|({_ODD}) *[:#\[]")
_QUOTE_OR_COMMENT = re.compile(r"""(?<![^ \t\[{,])(?:"(?:[^"\\]|\\.)*"|'[^']*'|#.*)""")


class _Composer(yaml.SafeLoader):
    """Builds the node graph, and refuses one that is circular, too deep, or too large once its aliases are expanded."""

    def __init__(self, text: str, file: str) -> None:
        super().__init__(text)
        self.file = file
        self.depth = 0
        self.extent: dict[int, tuple[int, int]] = {}  # size and height of each finished node, by id

    def compose_node(self, parent: Node | None, index: Any) -> Node:
        where = f"{self.file}:{self.peek_event().start_mark.line + 1}"
        is_alias = self.check_event(yaml.AliasEvent)
        self.depth += 1
        self._check_depth(0, where)
        node = super().compose_node(parent, index)
        assert node is not None
        if is_alias and id(node) not in self.extent:
            raise InputError("this alias stands inside its own anchor; remove it", where)
        if not is_alias:
            self._measure(node, where)
        self._check_depth(self.extent[id(node)][1], where)
        self.depth -= 1
        return node

    def _check_depth(self, below: int, where: str) -> None:
        if self.depth + below > MOST_DEPTH:
            raise InputError(f"lists, mappings or aliases nest over {MOST_DEPTH} deep; write the keys out", where)

    def _measure(self, node: Node, where: str) -> None:
        if node.tag not in _PLAIN_TAGS:
            raise InputError(f"the tag {quoted(node.tag)} is not read; remove it, or quote the value", where)
        children = [] if isinstance(node, ScalarNode) else node.value
        if isinstance(node, MappingNode):
            children = [child for pair in children for child in pair]
        extents = [self.extent[id(child)] for child in children]
        size = 1 + sum(size for size, _ in extents)
        if size > MOST_VALUES:
            raise InputError(f"aliases expand this to over {MOST_VALUES:,} values; use fewer aliases", where)
        self.extent[id(node)] = size, max((height + 1 for _, height in extents), default=0)


@dataclass(frozen=True)
class YamlValue:
    where: str
    node: Node


@dataclass
class Document:
    """A YAML file as a graph of nodes that know their lines."""

    path: str
    name: str = field(init=False)
    root: Node | None = field(init=False)
    warnings: tuple[Notice, ...] = field(init=False)

    def __post_init__(self) -> None:
        file = TextFile(self.path)
        self.name = file.name
        text = _text(file)
        self.warnings = (_code_page_warning(text, file.name),) if file.encoding == "cp1252" else ()
        _refuse_odd_layout(text, file.name)
        self.root = _compose(text, file.name)

    def where(self, node: Node) -> str:
        return f"{self.name}:{node.start_mark.line + 1}"

    def entries(self, node: Node | None, known: Collection[str]) -> dict[str, YamlValue]:
        """Return a mapping's values by key. Its own keys beat those that `<<` merges in."""
        if node is None or is_null(node):
            return {}
        if not isinstance(node, MappingNode):
            raise InputError("expected lines of `key: value`, with a blank after the colon", self.where(node))
        own: dict[str, YamlValue] = {}
        merged: dict[str, YamlValue] = {}
        for key, value in node.value:
            if key.tag == _TAG + "merge":
                for source in value.value if isinstance(value, SequenceNode) else [value]:
                    merged = self.entries(source, known) | merged
                continue
            name = self._key(key, known)
            if name in own:
                raise InputError(f"'{name}' is given twice, first at {own[name].where}; keep one", self.where(key))
            own[name] = YamlValue(self.where(key), value)
        return merged | own

    def _key(self, key: Node, known: Collection[str]) -> str:
        if not isinstance(key, ScalarNode):
            raise InputError("a key must be a word; put quotes around a value that starts with {", self.where(key))
        if key.value not in known:
            _refuse_odd_blank(key.value, self.where(key))
            raise InputError(
                f"unknown key {quoted(key.value)}; did you mean '{nearest(key.value, known)}'?", self.where(key)
            )
        return key.value

    def layer(self, node: Node | None, table: Mapping[str, Option], relocate: bool = True) -> Layer:
        """Read a mapping of options. With `relocate`, its paths are taken from this file's folder."""
        layer = Layer({}, {})
        for written, entry in self.entries(node, [*table, *_SPELLINGS]).items():
            key = _SPELLINGS.get(written, written)
            if key in layer.values:
                raise InputError(f"'{written}' repeats what {layer.where[key]} sets; keep one", entry.where)
            value = self._value(written, table[key], entry)
            if written == "no_match_dc" and value is not None:
                value = not value
            if relocate and table[key].read is values.path and value is not None:
                value = tuple(map(self.beside, value)) if table[key].many else self.beside(value)
            layer.values[key] = value
            layer.where[key] = entry.where
        return layer

    def _value(self, key: str, option: Option, entry: YamlValue) -> Any:
        if is_null(entry.node):
            if not entry.node.value:
                raise InputError(f"'{key}' has no value; give one, or remove the line", entry.where)
            return None
        items = entry.node.value if option.many and isinstance(entry.node, SequenceNode) else [entry.node]
        result = []
        for item in items:
            if not isinstance(item, ScalarNode):
                takes = "a value or a list of values" if option.many else "one value"
                message = f"'{key}' takes {takes}; put quotes around text that holds brackets, braces or ': '"
                raise InputError(message, self.where(item))
            result.append(self._scalar(key, option, item))
        return tuple(part for parts in result for part in parts) if option.many else result[0]

    def _scalar(self, key: str, option: Option, node: ScalarNode) -> Any:
        try:
            value = option.value(node.value)
        except ValueError as error:
            _refuse_odd_blank(node.value, self.where(node))
            raise InputError(f"{key}: {error}", self.where(node)) from None
        for part in value if option.many else [value]:
            if isinstance(part, str) and not node.style:  # it would pass into a name, unseen
                _refuse_odd_blank(part[:1] + part[-1:], self.where(node))
        return value

    def beside(self, path: str) -> str:
        """Return a path written in this file as seen from the working folder."""
        if path == "-":
            return path
        joined = os.path.join(os.path.dirname(self.path), os.path.expanduser(path))
        tidy = os.path.normpath(joined)
        same = os.path.basename(joined) and tidy != "-" and os.path.realpath(tidy) == os.path.realpath(joined)
        return tidy if same else joined


def is_null(node: Node) -> bool:
    return isinstance(node, ScalarNode) and node.tag == _TAG + "null"


def _text(file: TextFile) -> str:
    data = b""
    for chunk in file.chunks():
        data += chunk
        if len(data) > MOST_BYTES:
            raise InputError(f"is over {MOST_BYTES // 10**6} MB, too large for YAML options; check the path", file.name)
    return data.decode()


def _code_page_warning(text: str, file: str) -> Notice:
    """Show the first word that the guess decides; one outside the comments, if there is any."""
    lines = list(enumerate(text.split("\n"), 1))
    bare = [(number, line.partition("#")[0]) for number, line in lines]
    number, line = next((number, line) for number, line in bare + lines if not line.isascii())
    word = next(word for word in line.split(" ") if not word.isascii())
    reading = f"it is read as Western European (cp1252), which gives {quoted(printable(word))}"
    return Notice(f"the file is not UTF-8, so {reading}; save it as UTF-8", f"{file}:{number}")


def _refuse_odd_layout(text: str, file: str) -> None:
    for number, line in enumerate(text.split("\n"), 1):
        if not line.isascii() and (found := _ODD_IN_LAYOUT.search(_QUOTE_OR_COMMENT.sub("''", line))):
            _refuse_odd_blank(found[0], f"{file}:{number}")


def _refuse_odd_blank(text: str, where: str) -> None:
    if found := re.search(_ODD, text):
        name = f"{unicodedata.name(found[0]).lower()} (U+{ord(found[0]):04X})"
        raise InputError(
            f"holds the character {name}, which YAML does not take for a blank; type a plain blank there", where
        )


def _compose(text: str, file: str) -> Node | None:
    try:
        return _Composer(text, file).get_single_node()
    except yaml.MarkedYAMLError as error:
        raise _syntax_error(error, text, file) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError(f"holds the control character U+{error.character:04X}; remove it", f"{file}:{line}") from None
    except (ValueError, OverflowError) as error:  # an escape such as "\UFFFFFFFF"
        raise InputError(f"not valid YAML: {error}; use single quotes around backslashes", file) from None


def _syntax_error(error: yaml.MarkedYAMLError, text: str, file: str) -> InputError:
    mark = error.problem_mark
    if mark is None or mark.index >= len(text):  # what was never closed is the place to look
        mark = error.context_mark or mark
    line = min(mark.line + 1, max(text.count("\n"), 1)) if mark else 1
    problem = ", ".join(filter(None, (error.context, error.problem)))
    remedy = "indent with blanks, not tabs" if "'\\t'" in problem else "check the indentation, brackets and quotes"
    if "'`'" in problem:
        remedy = "remove Markdown's ``` lines, or put quotes around a value that starts with `"
    if "alias" in problem:
        remedy = "put quotes around a value that starts with *"
    return InputError(f"not valid YAML: {problem}; {remedy}", f"{file}:{line}")


def read_config(path: str, relocate: bool = True) -> Request:
    """Read the file that `reduce -c` names."""
    document = Document(path)
    layer = document.layer(document.root, KEYS, relocate)
    return Request(layer.values, layer.where, (path,), document.warnings)
