"""The operators and built-in functions of expressions, with the differences between simulators."""

import math
import operator
from collections.abc import Callable

from rprbt_cli.formats.spice.dialects import Notes
from rprbt_cli.formats.spice.evaluate.expressions import CARET_IS_XOR, ExpressionError
from rprbt_cli.support.wording import shown

_OPERATORS: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "%": math.fmod,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<>": operator.ne,
}
_FROM_MATH = """
    sqrt cbrt exp log10 sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh floor ceil fmod hypot
"""
_COMMON_FUNCTIONS: dict[str, Callable[..., float]] = {name: getattr(math, name) for name in _FROM_MATH.split()} | {
    "abs": abs,
    "arccos": math.acos,
    "arcsin": math.asin,
    "arctan": math.atan,
    "buf": lambda x: x > 0.5,
    "db": lambda x: 20 * math.log10(abs(x)),
    "int": math.trunc,
    "inv": lambda x: x <= 0.5,
    "ln": lambda x: math.log(x),
    "max": max,
    "min": min,
    "pwrs": lambda x, y: math.copysign(math.pow(abs(x), y), x),
    "round": lambda x: math.copysign(math.floor(abs(x) + 0.5), x),
    "sgn": lambda x: (x > 0) - (x < 0),
    "sign": lambda x, y=None: (x > 0) - (x < 0) if y is None else math.copysign(x, y),
    "sqr": lambda x: x * x,
    "stp": lambda x: x > 0,
    "u": lambda x: x > 0,
    "uramp": lambda x: max(x, 0),
}


def is_true(x: float, dialect: str) -> bool:
    return x > 0.5 if dialect == "ltspice" else x != 0


def apply_operator(sign: str, x: float, y: float, notes: Notes, where: str) -> float:
    if sign in _OPERATORS:
        return float(_OPERATORS[sign](x, y))
    if sign[0] == "&":
        return float(is_true(x, notes.dialect) and is_true(y, notes.dialect))
    if sign[0] == "|":
        return float(is_true(x, notes.dialect) or is_true(y, notes.dialect))
    if sign == "^":
        if notes.dialect in CARET_IS_XOR:
            notes.warn("^", f"^ is exclusive or in {notes.dialect}; write ** for a power", where)
            return float(is_true(x, notes.dialect) != is_true(y, notes.dialect))
        notes.assume("^", "^ is read as a power, as in ngspice; in LTspice and Xyce it is exclusive or", where)
    return _power(notes, where, x, y)


def _power(notes: Notes, where: str, x: float, y: float) -> float:
    """Return x**y. ngspice drops the sign of x, except in its modes for HSPICE and LTspice."""
    if x < 0 and "hs" in notes.modes:
        return math.pow(x, _COMMON_FUNCTIONS["round"](y))
    if x < 0 and "lt" in notes.modes:
        return 0.0 if y % 1 else math.pow(x, y)
    if x < 0 and y % 2:
        notes.assume("negative base", "a negative number keeps its sign in an odd power; ngspice drops it", where)
        if notes.dialect == "ngspice":
            x = -x
    return math.pow(x, y)


def apply_function(name: str, arguments: list[float], notes: Notes, where: str) -> float:
    try:
        if name in _COMMON_FUNCTIONS:
            return float(_COMMON_FUNCTIONS[name](*arguments))
        if name in _DISPUTED_FUNCTIONS:
            return _DISPUTED_FUNCTIONS[name](notes, where, *arguments)
    except TypeError:
        raise ExpressionError(f"{name}() does not take {len(arguments)} arguments") from None
    raise ExpressionError(f"the function {shown(name)}() is not known")


def _log(notes: Notes, where: str, x: float) -> float:
    notes.assume("log", "log() is read as the natural logarithm; in Xyce its base is 10", where)
    return math.log10(x) if notes.dialect == "xyce" else math.log(x)


def _pow(notes: Notes, where: str, x: float, y: float) -> float:
    if y % 1:
        notes.assume("pow", "pow() is read with its whole exponent; HSPICE drops the fraction", where)
    return math.pow(x, math.trunc(y) if notes.dialect == "hspice" else y)


def _pwr(notes: Notes, where: str, x: float, y: float) -> float:
    if notes.dialect == "xyce" or notes.modes >= {"ps", "a"}:
        return math.pow(x, y)
    if x < 0:
        notes.assume("pwr", "pwr(x, y) is read as |x|**y; HSPICE keeps the sign of x", where)
    return math.copysign(math.pow(abs(x), y), x if notes.dialect == "hspice" else 1)


def _nint(notes: Notes, where: str, x: float) -> float:
    even = float(round(x))
    outward = _COMMON_FUNCTIONS["round"](x)
    if even != outward:
        notes.assume("nint", "nint() rounds a half to the even number, as in ngspice; Xyce rounds it outward", where)
    return even if notes.dialect in ("auto", "ngspice") else outward


def _limit(notes: Notes, where: str, x: float, low: float, high: float | None = None) -> float:
    """With two arguments it is x ± low at random."""
    if high is None:
        return _nominal(notes, where, x, low)
    if notes.dialect in ("auto", "ngspice"):
        message = "limit(x, low, high) is read as a clamp, which ngspice has only in its compatibility modes"
        notes.warn("limit", message, where)
    return sorted((x, low, high))[1]


def _nominal(notes: Notes, where: str, nominal: float, spread: float, *rest: float) -> float:
    notes.warn("random", "a random value is read as its nominal value", where)
    return nominal


def _about_zero(notes: Notes, where: str, spread: float) -> float:
    return _nominal(notes, where, 0.0, spread)


def _gauss(notes: Notes, where: str, *arguments: float) -> float:
    """LTspice's takes the deviation alone."""
    if len(arguments) == 1:
        return _about_zero(notes, where, *arguments)
    return _nominal(notes, where, *arguments)


_DISPUTED_FUNCTIONS: dict[str, Callable[..., float]] = {
    "log": _log,
    "pow": _pow,
    "pwr": _pwr,
    "nint": _nint,
    "limit": _limit,
    "gauss": _gauss,
    "flat": _about_zero,
    "agauss": _nominal,
    "unif": _nominal,
    "aunif": _nominal,
    "mc": _nominal,
}
