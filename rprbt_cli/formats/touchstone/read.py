"""Read Touchstone 1 and 2 files of S, Z, Y, H or G parameters."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.port_values import PortValues
from rprbt_cli.errors import InputError
from rprbt_cli.formats.limits import LARGEST_VALUE
from rprbt_cli.formats.touchstone.impedances import LEAST_REFERENCE_OHMS, PortImpedances

_FILE_NAME = re.compile(r"\.(?:[szyhg]([0-9]{1,6})p|ts)(?:\.gz)?$", re.I)
_DECIMAL = re.compile(r"[-+]?([0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_IGNORED_KEYWORDS = {"number of noise frequencies", "network data"}
_NO_DECIBELS = ("-inf", "-infinity", "-1.#inf")  # the size of an entry that is zero
LEAST_DIGITS = 6  # a file of round numbers such as 0.5 is not coarse for that


def is_touchstone(path: str) -> bool:
    return bool(_FILE_NAME.search(path))


@dataclass(frozen=True)
class TouchstoneData:
    """Port values at listed frequencies. The file's numbers are good to `resolution` at impedances near `ohms`."""

    frequencies: NDArray
    values: list[PortValues]
    ohms: float
    resolution: float

    @property
    def ports(self) -> int:
        return len(self.values[0].V)


@dataclass
class _Contents:
    """What has been read of a file so far."""

    file: str
    ports: int = 0
    version: int = 1
    has_options: bool = False
    hertz: float = 1e9
    kind: str = "s"
    notation: str = "ma"
    ohms: list[float] = field(default_factory=lambda: [50.0])
    reference: list[float] | None = None
    by_columns: bool | None = None
    shape: str = "full"
    count: int | None = None
    numbers: list[float] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    digits: int = 0
    impedances: PortImpedances = field(default_factory=PortImpedances)

    def read_data(self, words: list[str], line: int) -> None:
        where = f"{self.file}:{line}"
        if not self.has_options:
            raise InputError("data come before the option line; add one such as '# Hz S RI R 50'", where)
        self.numbers += _numbers(words, where, self.notation == "db")
        self.lines += [line] * len(words)
        for word in words[len(words) % 2 :]:  # an odd word is the frequency
            self.digits = max(self.digits, len(word.partition("e")[0].replace(".", "").lstrip("+-0")))

    def read_options(self, words: list[str], where: str) -> None:
        if self.has_options:
            return
        self.has_options = True
        while words:
            word = words.pop(0)
            if word in _HERTZ:
                self.hertz = _HERTZ[word]
            elif word in ("s", "z", "y", "h", "g"):
                self.kind = word
            elif word in ("ri", "ma", "db"):
                self.notation = word
            elif word == "r" and words and _DECIMAL.fullmatch(words[0]):
                self.ohms = []
                self.impedances.set_expected(False)
                while words and _DECIMAL.fullmatch(words[0]):
                    self.ohms += _numbers([words.pop(0)], where)
            elif word == "r" and not words:  # scikit-rf's sign that the references follow each frequency
                self.impedances.set_expected(True)
            else:
                message = f"{word[:40]!r} does not belong on the option line; write it as '# Hz S RI R 50'"
                raise InputError(message, where)

    def read_keyword(self, keyword: str, argument: str, where: str) -> None:
        is_count = bool(re.fullmatch(r"[0-9]{1,9}", argument))
        if keyword == "version" and argument.startswith("2"):
            self.version = 2
        elif keyword == "number of ports" and is_count:
            self.ports = int(argument)
        elif keyword == "number of frequencies" and is_count:
            self.count = int(argument)
        elif keyword == "two-port data order" and argument in ("12_21", "21_12"):
            self.by_columns = argument == "21_12"
        elif keyword == "matrix format" and argument in ("full", "lower", "upper"):
            self.shape = argument
        elif keyword == "reference":
            self.reference = _numbers(argument.split(), where)
        elif keyword == "mixed-mode order":
            raise InputError("mixed-mode data are not read; export single-ended parameters", where)
        elif keyword not in _IGNORED_KEYWORDS:
            raise InputError(f"{f'[{keyword}] {argument}'[:60]!r} is not read; correct or remove the line", where)

    def read_references(self, words: list[str], where: str) -> None:
        """Take a line that continues [Reference]."""
        self.reference = [*(self.reference or ()), *_numbers(words, where)]


def parse_touchstone(lines: Iterable[str], file: str) -> TouchstoneData:
    """Return the network data in `lines`. The name `file` gives the port count of a version 1 file."""
    named = _FILE_NAME.search(file)
    contents = _Contents(file, ports=int(named[1] or 0) if named else 0)
    in_information = False
    for number, line in enumerate(lines, 1):
        text, _, comment = (part.strip() for part in line.lower().partition("!"))
        where = f"{file}:{number}"
        keyword, _, argument = text[1:].partition("]") if text.startswith("[") else ("", "", "")
        keyword = " ".join(keyword.split())
        if in_information or keyword == "begin information":
            in_information = keyword != "end information"
        elif keyword in ("end", "noise data"):
            break
        elif keyword:
            contents.read_keyword(keyword, argument.strip(), where)
        elif text.startswith("#"):
            contents.read_options(text[1:].split(), where)
        elif contents.reference is not None and len(contents.reference) < contents.ports:
            contents.read_references(text.split(), where)
        elif text:
            contents.read_data(text.replace(",", " ").split(), number)
        contents.impedances.read(comment, bool(text), len(contents.numbers), where)
    return _table(contents)


def _numbers(words: list[str], where: str, in_decibels: bool = False) -> list[float]:
    for word in words:
        if in_decibels and word in _NO_DECIBELS:
            continue
        if not _DECIMAL.fullmatch(word) or abs(float(word)) > LARGEST_VALUE:
            raise InputError(f"{word[:40]!r} is not a finite number; correct it", where)
    return [-np.inf if word in _NO_DECIBELS else float(word) for word in words]


def _records(contents: _Contents) -> NDArray:
    """Return one row of numbers for each frequency."""
    m = contents.ports
    numbers = contents.numbers
    lines = contents.lines
    width = 1 + (2 * m * m if contents.shape == "full" else m * (m + 1))
    end = 0
    while end < len(numbers):
        where = f"{contents.file}:{lines[end]}"
        if end and lines[end] == lines[end - 1]:
            raise InputError(f"the data do not fit {m} port(s), with {width} numbers each; check the port count", where)
        if numbers[end] < 0 or (end and numbers[end] <= numbers[end - width]):
            if contents.version == 1 and m == 2 and lines[end : end + 6].count(lines[end]) == 5:
                break  # noise parameters
            raise InputError("frequencies must rise from zero; check their order and the port count", where)
        if -np.inf in numbers[end + 2 : end + width : 2]:
            raise InputError("an angle of this frequency is not finite; only a size may be -inf dB", where)
        if end + width > len(numbers):
            raise InputError(f"this frequency lacks some of its {width} numbers; is the file cut short?", where)
        end += width
    if not end or contents.count not in (None, end // width):
        raise InputError(f"found {end // width} of {contents.count or 'any'} frequencies; is it whole?", contents.file)
    return np.array(numbers[:end]).reshape(-1, width)


def _matrices(contents: _Contents, records: NDArray) -> NDArray:
    m = contents.ports
    first = records[:, 1::2]
    second = records[:, 2::2]
    if contents.notation == "ri":
        entries = first + 1j * second
    else:
        size = 10 ** (np.minimum(first, 20 * np.log10(LARGEST_VALUE)) / 20) if contents.notation == "db" else first
        entries = size * np.exp(1j * np.deg2rad(second))
    if contents.shape != "full":
        rows, columns = np.tril_indices(m) if contents.shape == "lower" else np.triu_indices(m)
        matrices = np.zeros((len(records), m, m), complex)
        matrices[:, rows, columns] = matrices[:, columns, rows] = entries
        return matrices
    if m == 2 and contents.version == 2 and contents.by_columns is None:
        raise InputError("a two-port file needs [Two-Port Data Order]; add it, as 12_21 or 21_12", contents.file)
    matrices = entries.reshape(-1, m, m)
    return matrices.mT if m == 2 and contents.by_columns is not False else matrices


def _table(contents: _Contents) -> TouchstoneData:
    m = contents.ports
    if not m:
        raise InputError("the port count is unknown; add [Number of Ports] or name the file .sNp", contents.file)
    records = _records(contents)
    ohms = np.array(contents.ohms if contents.reference is None else contents.reference)
    if len(ohms) not in (1, m) or ohms.min() < LEAST_REFERENCE_OHMS:
        raise InputError(f"give one positive reference resistance, or one for each of the {m} ports", contents.file)
    matrices = _matrices(contents, records)
    listed = contents.impedances.table(len(records), records.shape[1], m, contents.file)
    if contents.kind == "s":
        ohms = np.broadcast_to(ohms, (len(records), m)) if listed is None else listed
        values = [contents.impedances.port_values(S, z[:, None]) for S, z in zip(matrices, ohms, strict=True)]
    elif listed is not None and contents.version == 1 and not np.allclose(listed, ohms):
        message = "it is not clear whether the data are normalised to R or to the port impedances; export S instead"
        raise InputError(message, contents.file)
    else:
        values = [_immittance_values(contents, P, ohms) for P in matrices]
    resolution = max(10.0 ** (1 - max(contents.digits, LEAST_DIGITS)), np.finfo(float).resolution.item())
    typical = float(np.exp(np.log(abs(ohms)).mean()))
    return TouchstoneData(records[:, 0] * contents.hertz, values, typical, resolution)


def _immittance_values(contents: _Contents, P: NDArray, ohms: NDArray) -> PortValues:
    """Z, Y, H and G give voltages for unit currents, or the reverse. Version 1 scales them by the references."""
    m = contents.ports
    kind = contents.kind
    root = np.sqrt(np.broadcast_to(ohms, m))[:, None] if contents.version == 1 else np.ones((m, 1))
    first_half = (np.arange(m) < (m + 1) // 2)[:, None]
    by_current = {"h": first_half, "g": ~first_half}.get(kind, np.full((m, 1), kind == "z"))
    return PortValues(root * np.where(by_current, P, np.eye(m)), np.where(by_current, np.eye(m), P) / root)
