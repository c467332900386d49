"""Where simulators, or versions of ngspice, give one V or I card different values.

| PULSE                       | Width left out | Width of 0 | Period left out or 0 |
|-----------------------------|----------------|------------|----------------------|
| ngspice 39, and I in 46     | The stop time  | The same   | One pulse            |
| V in ngspice 46             | 0              | 0          | Pulses without a gap |
| Xyce                        | The stop time  | 0          | One pulse            |

Each doubt is a phrase that follows the source's name, and ends in the remedy.
"""

from collections.abc import Iterable

from rprbt_cli.formats.spice.dialects import Dialect
from rprbt_cli.formats.spice.evaluate.numbers import is_disputed
from rprbt_cli.sources.shapes import ExponentialShape, PulseShape, Shape
from rprbt_cli.support.wording import shown

_EDGES_OF_ONE_STEP = ("auto", "ngspice", "hspice", "pspice")  # these put the .tran step for an edge without a time


def doubt_of_numbers(words: Iterable[str], dialect: Dialect) -> str | None:
    """Return the doubt of a card with a number such as 0.5A, which is half an ampere or half an attoampere."""
    word = next((word for word in words if is_disputed(word, dialect)), None)
    if word is None:
        return None
    remedy = "write a plain number" if dialect.name == "ngspice" else "write a plain number, or choose with --dialect"
    return f"has the value {shown(word)}, whose letters simulators and their versions read differently; {remedy}"


def doubt_of_times(kind: str, shape: Shape | None, dialect: Dialect) -> str | None:
    """Return the doubt of a waveform that leaves a time to its default. `kind` is "v" or "i"."""
    if shape is None or not shape.has_defaults:
        return None
    if isinstance(shape, PulseShape):
        return _doubt_of_pulse(kind, shape, dialect)
    if dialect.may_be_ngspice:
        return None
    function = "EXP" if isinstance(shape, ExponentialShape) else "SIN"
    return f"leaves a field of its {function} to a default that may differ in {dialect.name}; give them all, above 0"


def _doubt_of_pulse(kind: str, shape: PulseShape, dialect: Dialect) -> str | None:
    """Return the doubt of a PULSE, by the table above."""
    if kind == "v" and dialect.may_be_ngspice and shape.is_open_ended:
        return "leaves out its PULSE's width or period, which ngspice 39 and 46 fill in differently; give both"
    if shape.gives_zero("width") and dialect.name != "ngspice":
        return "has a PULSE width of 0, which is the whole run in ngspice and no time in Xyce; give one above 0"
    if not (shape.timing.rise and shape.timing.fall) and dialect.name not in _EDGES_OF_ONE_STEP:
        return f"leaves its PULSE's rise or fall time to the default of {dialect.name}; give both, above 0"
    return None
