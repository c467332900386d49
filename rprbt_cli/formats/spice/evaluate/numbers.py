"""SPICE numbers: a decimal, a scale suffix, and unit letters that mean nothing."""

import math
import re

from rprbt_cli.errors import InputError
from rprbt_cli.formats.spice.dialects import Dialect, Notes
from rprbt_cli.support.wording import shown

_LETTER = "[A-Za-z\u00b5\u03bc\u03a9\u03c9\u2126]"  # with both micro signs and the ohm signs
UNSIGNED = rf"([0-9]+(?:\.[0-9]*)?|\.[0-9]+)([eEdD][-+]?[0-9]+)?(?:({_LETTER}+)(?:([0-9]+){_LETTER}*)?)?"
_NUMBER = re.compile(f"([-+]?){UNSIGNED}")
_POWERS = {"t": 12, "g": 9, "k": 3, "m": -3, "u": -6, "\u00b5": -6, "\u03bc": -6, "n": -9, "p": -12, "f": -15}
_DISPUTED = {
    "a": (-18, ("auto", "ngspice", "hspice"), "atto (1e-18), which Xyce and ngspice before 40 ignore"),
    "x": (6, ("auto", "hspice", "xyce"), "mega (1e6), which ngspice ignores"),
}


def scale(suffix: str, notes: Notes, where: str | None) -> tuple[float, float]:
    """Return the multiplier and the divisor that the letters after a number stand for. Powers of ten stay exact."""
    suffix = suffix.lower()
    if suffix.startswith("mil"):
        if suffix.startswith("milli"):
            notes.warn("milli", "SPICE reads the suffix milli as mil (25.4e-6); write m for 1e-3", where)
        return 254.0, 1e7
    power = 6 if suffix.startswith("meg") else _POWERS.get(suffix[:1], 0)
    if suffix[:1] in _DISPUTED:
        disputed, followers, meaning = _DISPUTED[suffix[0]]
        notes.assume(f"suffix {suffix[0]}", f"the suffix {suffix[0]} is read as {meaning}", where)
        if notes.dialect in followers:
            power = disputed
        else:
            notes.warn(f"suffix {suffix[0]}", f"the suffix {suffix[0]} means nothing in {notes.dialect}", where)
    if suffix[:1] == "a" and notes.dialect == "ngspice":
        notes.warn("suffix a", "the suffix a is read as atto (1e-18), which ngspice before 40 ignores", where)
    return (10.0**power, 1.0) if power >= 0 else (1.0, 10.0**-power)


def is_disputed(text: str, dialect: Dialect) -> bool:
    """Tell whether the simulators that the dialect leaves open give a literal, bare or in braces, several values."""
    bare = text.strip("'{}")
    match = _NUMBER.fullmatch(bare)
    if not match or not dialect.may_be_ngspice:
        return False
    _, digits, _, suffix, decimals = match.groups("")
    suffix = suffix.lower()
    if not float(digits) and not decimals:
        return False
    if dialect.name == "ngspice":
        return suffix.startswith("a")
    is_mil_in_expression = suffix.startswith("mil") and bare != text
    return bool(decimals) or suffix[:1] in _DISPUTED or is_mil_in_expression


def parse_number(text: str, dialect: Dialect, where: str | None = None) -> float | None:
    """Return the value of a number such as `1.5e-3`, `10mohm` or `4k7`, or None if the text is not one."""
    return read_number(text, Notes(dialect), where)


def read_number(text: str, notes: Notes, where: str | None) -> float | None:
    """Do as `parse_number`, and note where simulators would read the number otherwise."""
    match = _NUMBER.fullmatch(text)
    if not match:
        return None
    sign, digits, exponent, suffix, decimals = match.groups("")
    if decimals:
        if exponent or "." in digits or suffix.lower() not in (*_POWERS, "r", "meg"):
            return None
        if "lt" in notes.modes:
            digits += "." + decimals
        elif notes.dialect in ("auto", "ltspice"):
            digits += "." + decimals
            message = f"{shown(text)} is read as {shown(digits)}{suffix}, as in LTspice; others drop the last digits"
            notes.assume("4k7", message, where)
        else:
            message = f"{notes.dialect} reads {shown(text)} as {shown(digits)}{suffix}; use a decimal point"
            notes.warn("4k7", message, where)
    value = float(f"{sign}{digits}e{exponent[1:] or 0}")
    if suffix:
        multiplier, divisor = scale(suffix, notes, where)
        value = value * multiplier / divisor
    if not math.isfinite(value):
        raise InputError(f"{shown(text)} is too large for a number; check its exponent", where)
    return value
