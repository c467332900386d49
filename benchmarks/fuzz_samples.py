"""The valid inputs that the fuzzer starts from: the files in netlists/ and tests/, and the texts that tests define."""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LARGEST_BYTES = 16_000  # a larger sample takes more time and holds no other syntax
SUFFIXES = {
    "spice": (".sp", ".cir", ".inc", ".lib", ".net", ".netlist", ".pex", ".pxi"),
    "spef": (".spef",),
    "dspf": (".dspf",),
    "touchstone": (".s2p", ".ts"),
}
# How a text in a test shows its format. The first that matches holds.
SIGNS = {
    "spef": r"(?s)\A\*SPEF.*\*D_NET",
    "dspf": r"(?s)\A\*\|DSPF.*\*\|NET",
    "touchstone": r"(?im)^# ?\w*hz .*\n[0-9\[]",
    "spice": r"(?ims)^[rlcx]\w* \w+ \w+ .*^\.(subckt|ends|control|tran|end)\b",
}
SCRIPT = re.compile(r"(?ims)^\.control\n.*?^\.endc\n?")


@dataclass(frozen=True)
class Sample:
    """A file's name and content. `beside` holds the files that it names or that name it, directly or not."""

    name: str
    content: bytes
    beside: tuple[Path, ...] = ()


def samples(format: str) -> list[Sample]:
    """Return the samples of a format, in an order that depends only on the tree."""
    suffixes = SUFFIXES[format]
    paths = sorted(path for folder in ("netlists", "tests") for path in (ROOT / folder).rglob("*"))
    files = [path for path in paths if path.suffix in suffixes and path.stat().st_size <= LARGEST_BYTES]
    found = [Sample(path.name, path.read_bytes(), _related(path)) for path in files]
    texts = [text for text in _texts_in_tests() if _format_of(text) == format]
    return found + [Sample(f"text{suffixes[0]}", text.encode(errors="surrogateescape")) for text in texts]


def scripts() -> list[bytes]:
    """Return each `.control` block of the SPICE samples and of the tests."""
    texts = [sample.content.decode(errors="replace") for sample in samples("spice")]
    blocks = {block for text in [*texts, *_texts_in_tests()] for block in SCRIPT.findall(text)}
    return [block.encode(errors="replace") for block in sorted(blocks)]


def _related(path: Path) -> tuple[Path, ...]:
    """Return the SPICE files of the folder that are linked to this one by naming each other."""
    netlists = [other for other in sorted(path.parent.iterdir()) if other.suffix in SUFFIXES["spice"]]
    contents = {other: other.read_bytes() for other in [path, *netlists]}
    group = [path]
    for member in group:
        for other, content in contents.items():
            linked = other.name.encode() in contents[member] or member.name.encode() in content
            if linked and other not in group:
                group.append(other)
    return tuple(group[1:])


def _format_of(text: str) -> str | None:
    return next((format for format, sign in SIGNS.items() if re.search(sign, text)), None)


def _texts_in_tests() -> list[str]:
    """Return the strings of several lines in the tests' source."""
    texts = {text for path in (ROOT / "tests").rglob("*.py") for text in _strings(ast.parse(path.read_bytes()))}
    return sorted(text for text in texts if "\n" in text and len(text) <= LARGEST_BYTES)


def _strings(module: ast.Module) -> Iterator[str]:
    """Yield each string that is written out in a module, or joined from such strings."""
    named: dict[str, str] = {}
    for statement in module.body:
        if isinstance(statement, ast.Assign) and isinstance(statement.targets[0], ast.Name):
            named[statement.targets[0].id] = _spelled(statement.value, named)
    for node in ast.walk(module):
        yield _spelled(node, named)


def _spelled(node: ast.AST, named: dict[str, str]) -> str:
    """Return the text of an expression, without those parts that only running it would give."""
    match node:
        case ast.Constant(value=str(text)):
            return text
        case ast.Name(id=name):
            return named.get(name, "")
        case ast.BinOp(left=left, op=ast.Add(), right=right):
            return _spelled(left, named) + _spelled(right, named)
        case ast.JoinedStr(values=parts):
            return "".join(_spelled(part, named) for part in parts)
        case ast.FormattedValue(value=value):
            return _spelled(value, named)
    return ""
