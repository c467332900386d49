"""Read the raw files that ngspice's `write` makes, binary or in ASCII."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_HEADER = re.compile(
    rb"(?s)Flags: (\w+).*?No\. Variables: *(\d+).*?No\. Points: *(\d+).*?\nVariables:\n(.*?)\n(Binary|Values):\n"
)
_DIMENSIONS = re.compile(r"dims=([\d,]+)")
_WRAPPED = re.compile(r"[vi]\((.*\(.*)\)")  # ngspice writes v(mag(v(a))) for mag(v(a))


class CutShort(Exception):
    """A raw file ends before its last value."""


class Vector(NamedTuple):
    """`kind` is ngspice's type, such as "voltage". A vector that `let` made may be shorter than its plot."""

    name: str
    kind: str
    values: NDArray


def read_plots(content: bytes) -> Iterator[list[Vector]]:
    """Yield the vectors of each plot. The first is its scale, or in an operating point some node."""
    start = 0
    while start < len(content):
        header = _HEADER.search(content, start)
        if not header:
            raise CutShort
        kind = np.dtype(complex if header[1] == b"complex" else float)
        shape = int(header[3]), int(header[2])
        read = _binary_table if header[5] == b"Binary" else _ascii_table
        table, start = read(content, header.end(), kind, shape)
        lines = header[4].decode(errors="replace").split("\n")
        if len(table):
            yield [_vector(line, column) for line, column in zip(lines, table.T, strict=True)]


def _binary_table(content: bytes, start: int, kind: np.dtype, shape: tuple[int, int]) -> tuple[NDArray, int]:
    """Return the table that starts at this byte, and where it ends."""
    end = start + math.prod(shape) * kind.itemsize
    if end > len(content):
        raise CutShort
    return np.frombuffer(content, kind, math.prod(shape), start).reshape(shape), end


def _ascii_table(content: bytes, start: int, kind: np.dtype, shape: tuple[int, int]) -> tuple[NDArray, int]:
    """Return the table that starts at this byte, and where it ends. Each row starts with its index."""
    end = content.find(b"Title:", start)
    if end < 0:
        end = len(content)
    words = content[start:end].replace(b",", b" ").split()
    rows, columns = shape
    width = 1 + columns * kind.itemsize // np.dtype(float).itemsize
    if len(words) != rows * width or not content.endswith(b"\n", 0, end):
        raise CutShort
    numbers = np.array(words, float).reshape(rows, width)
    return np.ascontiguousarray(numbers[:, 1:]).view(kind), end


def _vector(line: str, column: NDArray) -> Vector:
    _, _, name, description = line.split("\t", 3)
    name = name.lower().replace('"', "").strip()
    if wrapped := _WRAPPED.fullmatch(name):
        name = wrapped[1] if _is_balanced(wrapped[1]) else name
    if dimensions := _DIMENSIONS.search(description):
        column = column[: math.prod(map(int, dimensions[1].split(",")))]
    return Vector(name, description.split()[0], column if column.imag.any() else column.real)


def _is_balanced(text: str) -> bool:
    """Tell the inside of v(mag(v(a))) from that of v(a)-v(b), whose first bracket closes."""
    return text.find(")") > text.find("(")
