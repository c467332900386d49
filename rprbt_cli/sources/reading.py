"""The fields of a V or I card, read as ngspice reads them."""

import re
from collections.abc import Callable, Sequence
from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from rprbt_cli.circuit.subcircuit import SourceValue
from rprbt_cli.errors import InputError
from rprbt_cli.formats.spice.evaluate.numbers import UNSIGNED
from rprbt_cli.formats.spice.syntax.cards import split_fields
from rprbt_cli.sources.shapes import ExponentialShape, ExponentialTimes, PiecewiseShape, PulseShape, Shape, SineShape
from rprbt_cli.support.wording import shown

PWL_DIGITS = 13  # kept of a value over its peak; dividing spoils the last three, which would tell equal shapes apart
PERIOD_SLACK = 1e-9  # a pulse may outlast its period by this share, which is the rounding of a sum of times

_PLAIN = re.compile(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?")
_LITERAL = re.compile(f"[-+]?{UNSIGNED}")
_GROUP = re.compile(r"(\w*)\((.*)\)")
_NUMBERS_AFTER = {  # each keyword: the least and the most
    "dc": (0, 1),
    "ac": (0, 2),
    "pulse": (2, 8),
    "sin": (2, 6),
    "exp": (2, 6),
    "pwl": (2, inf),
    "r": (1, 1),
    "td": (1, 1),
    "m": (1, 1),
}
_FUNCTIONS = ("pulse", "sin", "exp", "pwl")


class StaysACard(Exception):
    """This source cannot be part of a model. The message says why, as a phrase that follows its name."""


class Stimulus(NamedTuple):
    """A source is `dc` in an operating point, the phasor `ac` in AC, and offset + scale × shape(t) in a transient."""

    dc: float = 0.0
    ac: complex = 0j
    offset: float = 0.0
    scale: float = 0.0
    shape: Shape | None = None

    @property
    def is_zero(self) -> bool:
        """Whether the source is 0 in every analysis."""
        return not (self.dc or self.ac or self.offset or self.scale)

    @property
    def start(self) -> float:
        """The value at time 0 of a transient."""
        return self.offset + (self.scale * self.shape.start if self.shape else 0.0)

    def times(self, factor: float) -> "Stimulus":
        """Return the source with every value multiplied by `factor`."""
        return Stimulus(factor * self.dc, factor * self.ac, factor * self.offset, factor * self.scale, self.shape)

    def written(self) -> SourceValue:
        """Return the fields of a card for this source, after its nodes."""
        fields: SourceValue = ("DC", self.dc)
        if self.ac:
            fields += ("AC", abs(self.ac), float(np.angle(self.ac, deg=True)))
        if self.shape:
            fields += self.shape.written(self.offset, self.scale)
        elif self.offset != self.dc:
            fields += ("PWL(", 0.0, self.offset, 1.0, self.offset, ")")
        return fields


def read_source(kind: str, fields: Sequence[str], evaluate: Callable[[str], float], parameters: bool) -> Stimulus:
    """Read the fields after the nodes of a "v" or "i" card, or raise StaysACard.

    With `parameters`, expressions are evaluated.
    """
    given = _numbers_by_keyword(_words(fields), evaluate, parameters)
    function = _only_function(kind, given)
    dc = given.get("dc")
    source = _waveform(function, given) if function else Stimulus(offset=dc[0] if dc else 0.0)
    source = source._replace(dc=dc[0] if dc else source.start)
    if "ac" in given:
        source = source._replace(ac=_phasor(*given["ac"]))
    if "m" in given:
        source = source.times(given["m"][0])
    return source


def _words(fields: Sequence[str]) -> list[str]:
    """Return the fields as keywords and numbers in lower case: a function's brackets and each `name=` are opened."""
    words: list[str] = []
    for field in map(str.lower, fields):
        name, equals, value = field.partition("=")
        if equals and name in _NUMBERS_AFTER:
            words.append(name)
            if value:
                words += _words([value])
            continue
        group = _GROUP.fullmatch(field)
        if not group or group[1] not in ("", "sine", *_FUNCTIONS):
            words.append(field)
            continue
        function, arguments = group.groups()
        if function:
            words.append(function)
        if any(mark in arguments for mark in "({'\"="):
            words += _words(split_fields(arguments))
        else:
            words += arguments.replace(",", " ").split()
    return words


def _numbers_by_keyword(words: list[str], evaluate: Callable[[str], float], parameters: bool) -> dict[str, list[float]]:
    """Return the numbers after each keyword. Those before the first are the DC value."""
    given: dict[str, list[float]] = {}
    keyword = "dc"
    for word in words:
        if word in _NUMBERS_AFTER or word == "sine":
            keyword = "sin" if word == "sine" else word
            if keyword in given:
                raise StaysACard(f"has {keyword.upper()} twice")
            given[keyword] = []
        elif keyword == "pwl" and word[0] == "+" and len(given["pwl"]) % 2 == 0:
            raise StaysACard("has a PWL time with a plus sign, which LTspice counts from the time before")
        else:
            given.setdefault(keyword, []).append(_number(word, evaluate, parameters))
    for keyword, numbers in given.items():
        least, most = _NUMBERS_AFTER[keyword]
        if not least <= len(numbers) <= most or not all(map(isfinite, numbers)):
            raise StaysACard(f"has numbers that do not suit {keyword.upper()}")
    return given


def _number(word: str, evaluate: Callable[[str], float], parameters: bool) -> float:
    """Return the value of a literal or, with `parameters`, of an expression. Raises StaysACard for anything else."""
    if _PLAIN.fullmatch(word):
        return float(word)
    if parameters or _LITERAL.fullmatch(word):
        try:
            return evaluate(word)
        except InputError:
            pass
    raise StaysACard(f"has the field {shown(word, 40)}, which is not a number, DC, AC, PULSE, SIN, EXP or PWL")


def _only_function(kind: str, given: dict[str, list[float]]) -> str | None:
    """Return the name of the card's waveform, if any. Raises StaysACard if it has two, or an option out of place."""
    functions = [name for name in _FUNCTIONS if name in given]
    allowed = {"dc", "ac", *functions}
    if kind == "i":
        allowed.add("m")
    elif functions == ["pwl"]:
        allowed.update(("r", "td"))
    if len(functions) > 1 or given.keys() - allowed:
        raise StaysACard("has fields that simulators do not agree on")
    return functions[0] if functions else None


def _phasor(magnitude: float = 1.0, degrees: float = 0.0) -> complex:
    """Return the complex amplitude that the numbers after AC stand for."""
    if not degrees:
        return complex(magnitude)
    return magnitude * np.exp(1j * np.radians(degrees))


def _waveform(function: str, given: dict[str, list[float]]) -> Stimulus:
    """Return a source with only the offset, scale and shape of this function. A constant has no shape."""
    if function == "pwl":
        repeat = given["r"][0] if "r" in given else None
        delay = given["td"][0] if "td" in given else 0.0
        return _piecewise(given["pwl"], repeat, delay)
    first, second, *rest = given[function]
    if function == "sin":
        shape = _sine(tuple(rest))
        scale = second
    else:
        shape = _pulse(tuple(rest)) if function == "pulse" else _exponential(tuple(rest))
        scale = second - first
    return Stimulus(offset=first, scale=scale, shape=shape if scale else None)


def _pulse(given: tuple[float, ...]) -> Shape:
    """Return the shape of a PULSE with these times. Raises StaysACard if it jumps, or simulators differ on it."""
    shape = PulseShape(given)
    delay, rise, fall, width, period, pulses = shape.timing
    if min(rise, fall, width, period, pulses) < 0 or pulses % 1 or (delay < 0 and shape.has_defaults):
        raise StaysACard("has PULSE times that simulators do not agree on")
    if period and (not width or rise + width + fall > period * (1 + PERIOD_SLACK)):
        raise StaysACard("jumps, because its period cuts its pulse short")
    return shape


def _sine(given: tuple[float, ...]) -> Shape:
    """Return the shape of a SIN with these fields. Raises StaysACard if it grows, or simulators differ on it."""
    shape = SineShape(given)
    frequency, delay, damping, _ = shape.fields
    if min(frequency, damping) < 0 or (delay < 0 and not frequency):
        raise StaysACard("has a SIN that grows, or times that simulators do not agree on")
    return shape


def _exponential(given: tuple[float, ...]) -> Shape:
    """Return the shape of an EXP with these times. Raises StaysACard if they are negative or out of order."""
    timing = ExponentialTimes(*given)
    if min(timing) < 0 or 0 < timing.fall_delay < timing.rise_delay:
        raise StaysACard("has EXP times that are negative or out of order")
    return ExponentialShape(given)


def _piecewise(numbers: list[float], repeat: float | None, delay: float) -> Stimulus:
    """Return the offset, scale and shape of a PWL with these times and values. Raises StaysACard if it jumps."""
    times = numbers[::2]
    values = np.array(numbers[1::2])
    if len(times) != len(values) or (np.diff(times) <= 0).any() or delay < 0:
        raise StaysACard("has PWL times that do not rise")
    if repeat is not None and (repeat not in times[:-1] or times[-1] <= 0 or values[times.index(repeat)] != values[-1]):
        raise StaysACard("jumps where its PWL repeats")
    offset = float(values[0])
    change = values - offset
    scale = float(change[abs(change).argmax()])
    if not scale:
        return Stimulus(offset=offset)
    unit_values = tuple(np.round(change / scale, PWL_DIGITS).tolist())
    return Stimulus(offset=offset, scale=scale, shape=PiecewiseShape(tuple(times), unit_values, repeat, delay))
