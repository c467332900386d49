"""Figures and users' text as they appear in messages."""

import difflib
from collections.abc import Iterable


def printable(text: str, keep: str = "") -> str:
    """Spell out control characters other than those in `keep`, so that text cannot steer a terminal or end a line."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c in keep else ascii(c)[1:-1] for c in text)


def plain_ascii(text: str) -> str:
    """Return `text` as one line of ASCII, for a comment in a file."""
    return printable(text).encode("ascii", "backslashreplace").decode()


def quoted(value: object) -> str:
    """Quote what the user wrote, cut to a length that fits a message."""
    text = str(value)
    return f"'{text}'" if len(text) <= 60 else f"'{text[:57]}...'"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def hertz(frequency: float) -> str:
    for scale, prefix in (1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k"):
        if frequency >= 0.99995 * scale:
            return f"{frequency / scale:.4g} {prefix}Hz"
    return f"{frequency:.4g} Hz"


def nearest(word: str, known: Iterable[str]) -> str:
    """Return the known word that is most like `word`."""
    word = word.lower().replace("-", "_")[:100]
    known = list(known)
    close = difflib.get_close_matches(word, known, 1, 0.8)
    starts = [name for name in known if word.startswith(name)]
    return (close or starts or difflib.get_close_matches(word, known, 1, 0))[0]


def shown(text: str, width: int = 80) -> str:
    """Make text from the input fit for a message."""
    return printable(text if len(text) <= width else text[: width - 3] + "...")


def listed(names: Iterable[str], most: int = 8) -> str:
    """Join the first few names for a message."""
    every = list(names)
    rest = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(shown(name, 200) for name in every[:most]) + rest
