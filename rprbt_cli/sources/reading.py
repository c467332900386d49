"""The fields of a V or I card, read as ngspice reads them unless the dialect differs."""

import re
from collections.abc import Callable, Sequence
from math import inf, isfinite
from typing import NamedTuple

import numpy as np

from rprbt_cli.circuit.subcircuit import SourceValue
from rprbt_cli.errors import InputError
from rprbt_cli.formats.spice.dialects import Dialect
from rprbt_cli.formats.spice.evaluate.numbers import UNSIGNED
from rprbt_cli.formats.spice.syntax.cards import split_fields
from rprbt_cli.sources.doubts import doubt_of_numbers, doubt_of_times
from rprbt_cli.sources.shapes import (
    ExponentialShape,
    ExponentialTimes,
    PiecewiseShape,
    PulseShape,
    PulseTimes,
    Shape,
    SineShape,
)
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
    """Raised for a source that cannot become part of a reduced model, so that its card must stay in the netlist.

    The message says why, as a phrase that follows the source's name.
    """


class Disputed(StaysACard):
    """Raised for a source that has other values in other simulators or versions. The message ends in the remedy."""


class Stimulus(NamedTuple):
    """The value of one independent source, in volts or amperes, in each kind of analysis.

    It is `dc` in an operating point, the phasor `ac` in AC, and offset + scale × shape(t) in a transient. A constant
    has no `shape`.
    """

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


def read_source(
    kind: str, fields: Sequence[str], evaluate: Callable[[str], float], parameters: bool, dialect: Dialect
) -> Stimulus:
    """Return the value of a source, from the fields after the nodes of its card. `kind` is "v" or "i".

    `evaluate` turns a field into a number. It is given only literals such as 1k, unless `parameters` allows expressions
    too. Raises StaysACard if the source cannot be read or modelled, or if its value depends on the simulator.
    """
    words = _words(fields)
    if doubt := doubt_of_numbers(words, dialect):
        raise Disputed(doubt)
    given = _numbers_by_keyword(words, evaluate, parameters)
    function = _waveform_keyword(kind, given)
    dc = given.get("dc")
    source = _waveform(function, given, dialect) if function else Stimulus(offset=dc[0] if dc else 0.0)
    if doubt := doubt_of_times(kind, source.shape, dialect):
        raise Disputed(doubt)
    source = source._replace(dc=dc[0] if dc else source.start)
    if "ac" in given:
        source = source._replace(ac=_phasor(*given["ac"]))
    if "m" in given:
        source = source.times(given["m"][0])
    return source


def _words(fields: Sequence[str]) -> list[str]:
    """Split a source card's fields into a flat list of keywords and numbers, as text in lower case.

    For example, `PWL(0 0, 1n 1)` and `td=2n` give pwl, 0, 0, 1n, 1, td, 2n.
    """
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
    """Return the numbers that follow each keyword of a source card, such as "ac" or "pulse". Any before are "dc".

    Expressions are evaluated only with `parameters`. Raises StaysACard for a repeated keyword, a word that is no
    number, or numbers that do not suit their keyword.
    """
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


def _waveform_keyword(kind: str, given: dict[str, list[float]]) -> str | None:
    """Return which of "pulse", "sin", "exp" and "pwl" is among a card's keywords `given`, or None if none is.

    Raises StaysACard if there are two, or an option that does not suit the `kind` of card: `m` is only for "i", and `r`
    and `td` only for a "v" with PWL.
    """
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


def _waveform(function: str, given: dict[str, list[float]], dialect: Dialect) -> Stimulus:
    """Return the transient part of a source: the offset, scale and shape of its "pulse", "sin", "exp" or "pwl".

    `given` has the numbers after each keyword of the card. `dc` and `ac` are left at 0, and a constant has no shape.
    """
    if function == "pwl":
        repeat = given["r"][0] if "r" in given else None
        delay = given["td"][0] if "td" in given else 0.0
        return _piecewise(given["pwl"], repeat, delay)
    first, second, *rest = given[function]
    if function == "sin":
        shape = _sine(tuple(rest))
        scale = second
    else:
        shape = _pulse(tuple(rest), dialect) if function == "pulse" else _exponential(tuple(rest))
        scale = second - first
    return Stimulus(offset=first, scale=scale, shape=shape if scale else None)


def _pulse(given: tuple[float, ...], dialect: Dialect) -> Shape:
    """Return the shape of a PULSE, from the numbers after its two levels.

    Raises StaysACard if its period cuts the pulse short, or simulators differ on its times.
    """
    shape = PulseShape(given)
    delay, rise, fall, width, period, pulses = shape.timing
    if min(rise, fall, width, period, pulses) < 0 or pulses % 1 or (delay < 0 and shape.has_defaults):
        raise StaysACard("has PULSE times that simulators do not agree on")
    if pulses and ("xs" in dialect.modes or dialect.name not in ("auto", "ngspice", "ltspice")):
        raise StaysACard("has an eighth PULSE field, which this simulator or mode does not take as a count")
    is_triangle = dialect.name == "xyce" and shape.gives_zero("width")
    lasts_to_the_end = not width and not is_triangle
    if period and (lasts_to_the_end or rise + width + fall > period * (1 + PERIOD_SLACK)):
        raise StaysACard("jumps, because its period cuts its pulse short")
    return _triangle(shape.timing) if is_triangle else shape


def _triangle(timing: PulseTimes) -> Shape:
    """Return a PULSE whose width really is 0 as a PWL, which no simulator takes for a pulse of default width."""
    if not timing.rise or not timing.fall:
        raise StaysACard("jumps, because Xyce takes a rise or fall time of 0 as it stands")
    times = [0.0, timing.rise, timing.rise + timing.fall]
    values = [0.0, 1.0, 0.0]
    if timing.period > times[-1] * (1 + PERIOD_SLACK):
        times.append(timing.period)
        values.append(0.0)
    return PiecewiseShape(tuple(times), tuple(values), 0.0 if timing.period else None, timing.delay)


def _sine(given: tuple[float, ...]) -> Shape:
    """Return the shape of a SIN, from the numbers after its offset and amplitude.

    Raises StaysACard if it grows, or simulators differ on its times.
    """
    shape = SineShape(given)
    frequency, delay, damping, _ = shape.fields
    if min(frequency, damping) < 0 or (delay < 0 and not frequency):
        raise StaysACard("has a SIN that grows, or times that simulators do not agree on")
    return shape


def _exponential(given: tuple[float, ...]) -> Shape:
    """Return an EXP's shape from the times after its levels. Raises StaysACard if they are negative or out of order."""
    timing = ExponentialTimes(*given)
    if min(timing) < 0 or 0 < timing.fall_delay < timing.rise_delay:
        raise StaysACard("has EXP times that are negative or out of order")
    return ExponentialShape(given)


def _piecewise(numbers: list[float], repeat: float | None, delay: float) -> Stimulus:
    """Return a PWL source as offset + scale × shape, from `numbers` that are times and values in turn.

    `repeat` and `delay` are the card's `r=` and `td=`. The offset is the first value, and the scale the largest change
    from it. Raises StaysACard if the times do not rise, the delay is negative, or the waveform jumps where it repeats.
    """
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
