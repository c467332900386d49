"""Read all that precedes the first net of a SPEF file: units, separators, the name map, supplies and ports."""

import math
import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.errors import InputError
from rprbt_cli.formats.spef.names import NameMap, distinct, read_indices, text_of
from rprbt_cli.formats.spef.records import Header
from rprbt_cli.formats.spef.tokens import Words
from rprbt_cli.formats.spef.values import NO_VALUE, shapes

ATTRIBUTES = {"*C": (2,), "*L": (1,), "*S": (2, 4), "*D": (1,)}  # how many words each takes
_UNITS = {
    "*C_UNIT": {"F": 1.0, "UF": 1e-6, "NF": 1e-9, "PF": 1e-12, "FF": 1e-15, "AF": 1e-18},
    "*R_UNIT": {"OHM": 1.0, "KOHM": 1e3},
    "*L_UNIT": {"HENRY": 1.0, "MH": 1e-3, "UH": 1e-6, "NH": 1e-9, "PH": 1e-12},
    "*T_UNIT": {"US": 1e-6, "NS": 1e-9, "PS": 1e-12, "FS": 1e-15},
}
_UNIT = re.compile(r"(\+?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:E[-+]?[0-9]+)?) ?([A-Z]+)")
_PIN_CAP = re.compile(r"\bPIN_CAP\s+(NONE|INPUT_OUTPUT|INPUT_ONLY)\b")
_REMARKS = {"*SPEF", "*DATE", "*VENDOR", "*PROGRAM", "*VERSION", "*BUS_DELIMITER"}


def read_header(words: Words) -> Header:
    if not len(words) or words[0].upper() != "*SPEF":
        if len(words) and not words.kind[0]:
            raise words.error(0, f"found {words[0][:40]!r} before *SPEF; a SPEF file opens with *SPEF")
        where = words.where(0) if len(words) else f"{words.file}:1"
        raise InputError("a SPEF file opens with *SPEF; restore its header", where)
    return _HeaderReader(words).read()


def unknown_keyword(words: Words, at: int, place: str) -> InputError:
    keyword = words[at].upper()[:40]
    if keyword in ("*VARIATION_PARAMETERS", "*SC"):
        return words.error(at, f"{keyword} brings sensitivities, which are not read; extract one corner")
    return words.error(at, f"{keyword} is not a keyword of {place}; correct or remove it")


def wrong_words(words: Words, at: int, stop: int, form: str) -> InputError:
    return words.error(at, f"{words[at].upper()} takes {form}, not {words.excerpt(at + 1, stop)}; correct the line")


class _HeaderReader:
    def __init__(self, words: Words) -> None:
        self.words = words
        self.shape = shapes(words)
        self.header = Header()
        self.indices = [np.zeros(0, int)]  # the words that open an entry of the name map
        self.named: list[int] = []  # the words that name a port or a supply

    def read(self) -> Header:
        words = self.words
        in_ports = False
        for at, stop in zip(*(column.tolist() for column in words.statements()), strict=True):
            keyword = words[at].upper()
            if keyword not in ATTRIBUTES:
                in_ports = keyword in ("*PORTS", "*PHYSICAL_PORTS")
            if in_ports:
                self.ports(keyword, at, stop)
            else:
                self.statement(keyword, at, stop)
        name_map = self.name_map(np.concatenate(self.indices))
        named = np.array(self.named, int)
        name_map.expand(words.names(named), lambda j: words.where(named[j]))  # refuses an index that is not mapped
        text = text_of(words.phrases(np.array([0]), np.array([len(words)]))) + b"\n"
        return replace(self.header, name_map=name_map, text=text)

    def text(self, at: int, stop: int) -> str:
        return " ".join(self.words[j] for j in range(at + 1, stop))

    def statement(self, keyword: str, at: int, stop: int) -> None:
        header = self.header
        if keyword == "*DESIGN":
            self.header = replace(header, design=self.text(at, stop).strip('"'))
        elif keyword == "*DESIGN_FLOW":
            if found := _PIN_CAP.search(self.text(at, stop).upper()):
                self.header = replace(header, pin_cap=found[1])
        elif keyword in ("*DIVIDER", "*DELIMITER"):
            separator = self.text(at, stop)
            if len(separator) != 1:
                raise wrong_words(self.words, at, stop, "one of . / : |")
            if keyword == "*DELIMITER":
                self.header = replace(header, delimiter=separator)
        elif keyword in _UNITS:
            unit = self.unit(_UNITS[keyword], at, stop)
            self.header = replace(header, units={**header.units, keyword[1]: unit})
        elif keyword == "*NAME_MAP":
            self.indices.append(np.arange(at + 1, stop, 2))
        elif keyword in ("*POWER_NETS", "*GROUND_NETS"):
            self.named += range(at + 1, stop)
        elif keyword in ("*DEFINE", "*PDEFINE"):
            self.header = replace(header, has_blocks=True)
        elif keyword not in _REMARKS:
            raise unknown_keyword(self.words, at, "a SPEF header")

    def unit(self, known: dict[str, float], at: int, stop: int) -> float:
        found = _UNIT.fullmatch(self.text(at, stop).upper())
        if not found or not 0 < float(found[1]) < math.inf or found[2] not in known:
            raise wrong_words(self.words, at, stop, f"a positive number and one of {', '.join(known)}")
        return float(found[1]) * known[found[2]]

    def name_map(self, at: NDArray) -> NameMap:
        words = self.words
        starred = np.append(words.codes[words.starts] == ord("*"), True)
        number, stop = read_indices(words.codes, words.starts[at])
        well_formed = starred[at] & ~starred[at + 1] & (stop == words.ends[at]) & (stop > words.starts[at] + 1)
        malformed = at[~well_formed]
        if len(malformed):
            j = malformed[0]
            raise words.error(j, f"write the *NAME_MAP entry at {words[j][:40]!r} as '*12 name'")
        indices, first, row = np.unique(number, return_index=True, return_inverse=True)
        names = words.names(at + 1)
        name = distinct(names)[1]
        ambiguous = at[name != name[first[row]]]
        if len(ambiguous):
            j = ambiguous[0]
            raise words.error(j, f"{words[j]} is mapped to two names; keep one")
        return NameMap(indices, names.take(first))

    def ports(self, keyword: str, at: int, stop: int) -> None:
        """Read the "name direction" pairs that follow *PORTS, or follow the attributes of the port before."""
        words = self.words
        counts = ATTRIBUTES.get(keyword, (0,))
        all_values = (self.shape[at + 1 : min(at + 1 + counts[-1], stop)] != NO_VALUE).all()
        attribute_words = counts[-1] if all_values else counts[0]
        for j in range(at + 1 + attribute_words, stop, 2):
            if j + 1 == stop or words[j + 1].upper() not in ("I", "O", "B"):
                raise words.error(j, f"port {words[j][:40]!r} needs a direction: I, O or B")
            self.named.append(j)
