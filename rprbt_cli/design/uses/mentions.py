"""The names that some text may refer to. Taking a word for a name costs a card or two; missing one is wrong."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fnmatch import translate

from rprbt_cli.formats.spice.syntax.cards import fold
from rprbt_cli.formats.spice.syntax.variables import ANY_NUMBER, ANY_TEXT, is_unknown

PATH_SEPARATOR = re.compile(r"[.:/]")  # between the calls of an instance path, in one simulator or another

_WORD = re.compile(r"""(?:\\.|[^\s,(){}='";])+""")
_OPERAND = re.compile(r"[^-+*/^<>!?&|~%@#:\[\]]+")
_NUMBER_ASSIGNMENT = re.compile(r"\w+=[-+]?[\d.]+(?:e[-+]?\d+)?[a-z]*")
_WILDCARD_PROBE = re.compile(r"\b[a-z]{1,4}\(\s*([^\s(),]*[*?][^\s(),]*)\s*\)")
_PROBE = re.compile(r"(?<![a-z_])[vi](?:db|[mpri])?\(([^()]*)\)")
_LETTER = re.compile(r"[a-z]")
_UNKNOWN_NUMBERS = re.compile(f"{ANY_NUMBER}+")
_NOISE_OF_CARD = re.compile(r"[io]noise(?:_total)?[._]([^-+*/^\[]+)")
_INSTANCE_PATH = re.compile(r"(?:[a-z][.:/])?x[^.:/]*[.:/]")


@dataclass(frozen=True)
class Mentions:
    """The lower-case names of the nodes and cards that some lines of a deck may refer to.

    `local` names are meant in the scope of those lines. `inner` names are meant inside some subcircuit instance: they
    are every ending of an instance path, so x2.net.3, net.3 and 3 for x1.x2.net.3, since a node's own name may hold a
    dot. `patterns` are the wildcards in probes, such as out* in v(out*), and the names that a script computes.
    """

    local: frozenset[str] = frozenset()
    inner: frozenset[str] = frozenset()
    patterns: frozenset[str] = frozenset()

    @staticmethod
    def of_paths(names: Iterable[str]) -> "Mentions":
        """Return the endings of those `names` that are instance paths, as `inner` names: x2.n and n for x1.x2.n.

        All other names are ignored. `local` and `patterns` are empty, so not even the whole path is recorded.
        """
        paths = (name for name in map(fold, names) if "x" in name[:3] and _INSTANCE_PATH.match(name))
        return Mentions(inner=frozenset(ending for path in paths for ending in _path_endings(path)))

    @staticmethod
    def of_names(names: Iterable[str]) -> "Mentions":
        """Return all these names as `local` ones, and the endings of any instance paths among them as `inner`."""
        local = frozenset(map(fold, names))
        return Mentions(local, Mentions.of_paths(local).inner)

    @staticmethod
    def of_text(fields: Iterable[str], script: bool = False) -> "Mentions":
        """Return every word in these fields of a line as a possible name, and each wildcard probe as a pattern.

        Outside a `script`, a field such as w=1u is skipped. In one, a name may follow that of a plot, as in tran1.n5.
        """
        names: set[str] = set()
        patterns: set[str] = set()
        for field in set(map(fold, fields)):
            if not script and _NUMBER_ASSIGNMENT.fullmatch(field):
                continue
            for word in _WORD.findall(field):
                names.update(_names_in_word(word))
            for probed in _WILDCARD_PROBE.findall(field):
                patterns.update(filter(_is_selective, [probed, *_path_endings(probed)]))
        if script:
            names.update([name.partition(".")[2] for name in names])
        found = Mentions.of_names(names)
        return Mentions(found.local, found.inner, frozenset(patterns))

    @staticmethod
    def of_computed(fields: Iterable[str], bare_names: bool) -> "Mentions":
        """Return as patterns the words of a script line that hold an unknown value, as `r$&k` does.

        A word that is nothing but an unknown value may be any name inside a probe. Elsewhere it is taken for a number,
        unless the command takes `bare_names` there.
        """
        patterns: set[str] = set()
        for field in filter(is_unknown, map(fold, fields)):
            probed = {name.strip() for probe in _PROBE.findall(field) for name in probe.split(",")}
            words = {name for word in _WORD.findall(field) for name in _names_in_word(word) if "*" not in name}
            for name in filter(is_unknown, words):
                is_bare_name = bare_names and name == field == ANY_TEXT
                if name in probed or is_bare_name or _LETTER.search(name) or f"@{name}" in field:
                    patterns.update([name, *_path_endings(name)])
        return Mentions(patterns=frozenset(patterns - {""}))

    @staticmethod
    def joined(groups: Iterable["Mentions"]) -> "Mentions":
        """Return the union of several `Mentions`, field by field."""
        groups = list(groups)
        return Mentions(
            frozenset().union(*(group.local for group in groups)),
            frozenset().union(*(group.inner for group in groups)),
            frozenset().union(*(group.patterns for group in groups)),
        )


def wildcard_regex(patterns: Iterable[str]) -> re.Pattern[str]:
    """Return one regular expression for the names that match any of these patterns, with `*` and `?` as wildcards.

    A script's unknown values are wildcards too. Brackets are literal, as in a[0]. Without patterns it matches nothing.
    """
    alternatives = [translate(pattern.replace("[", "[[]").replace(ANY_TEXT, "*")) for pattern in sorted(patterns)]
    return re.compile(_UNKNOWN_NUMBERS.sub("[-+.e0-9]+", "|".join(alternatives)) or r"(?!)")


def _names_in_word(word: str) -> set[str]:
    """Return each name that a word may stand for: r1 in @r1[i], v1 in v1#branch, a and b in a*b, and the word."""
    bare = word.lstrip("@[~").partition("#branch")[0]
    spellings = {word, bare, bare.removesuffix("]"), bare.rpartition("[")[0]}
    return spellings.union(_OPERAND.findall(word), _cards_behind_noise(word))


def _cards_behind_noise(word: str) -> Iterator[str]:
    """Yield the cards whose noise a vector may be: r12_thermal and r12 for onoise_r12_thermal."""
    for name in _NOISE_OF_CARD.findall(word):
        yield name
        yield from (name[: separator.start()] for separator in re.finditer("[._]", name))


def _path_endings(path: str) -> Iterator[str]:
    """Yield what follows each separator: x2.n and n for x1.x2.n."""
    return (path[separator.end() :] for separator in PATH_SEPARATOR.finditer(path))


def _is_selective(pattern: str) -> bool:
    """Tell whether a wildcard pattern picks particular nodes, as out* does. A bare * or *.* does not."""
    return bool(pattern.strip("*.:/"))
