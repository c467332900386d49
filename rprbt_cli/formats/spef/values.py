"""SPEF values on arrays: a number without a suffix, or min:typ:max."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.formats.limits import LARGEST_VALUE, SMALLEST_VALUE
from rprbt_cli.formats.spef.tokens import Words
from rprbt_cli.formats.spice.syntax.names import LOW_BYTES, WORD

NO_VALUE, INTEGER, NUMBER, TRIPLET = range(4)  # the shapes of a word

_LONGEST_VALUE_BYTES = 256  # bytes of a value; three numbers with every digit of a double take 80
_DIGIT_BYTES = b"0123456789"
_SIGN_BYTES = b"+-"
_GRAMMAR = {  # of one number: from each state, the bytes that lead on, and where to
    "start": {_DIGIT_BYTES: "integer", _SIGN_BYTES: "sign", b".": "point"},
    "sign": {_DIGIT_BYTES: "whole", b".": "point"},
    "integer": {_DIGIT_BYTES: "integer", b".": "fraction", b"eE": "e"},
    "whole": {_DIGIT_BYTES: "whole", b".": "fraction", b"eE": "e"},
    "point": {_DIGIT_BYTES: "fraction"},
    "fraction": {_DIGIT_BYTES: "fraction", b"eE": "e"},
    "e": {_DIGIT_BYTES: "exponent", _SIGN_BYTES: "e sign"},
    "e sign": {_DIGIT_BYTES: "exponent"},
    "exponent": {_DIGIT_BYTES: "exponent"},
}
_COMPLETE = "integer", "whole", "fraction", "exponent"


def _automaton() -> tuple[NDArray, NDArray]:
    """Return the next state by state and byte, and the shape of a word that ends in each. State 0 is a dead end."""
    states = [(part, name) for part in range(3) for name in _GRAMMAR]
    number = {state: j for j, state in enumerate(states, 1)}
    step = np.zeros((len(states) + 1, 256), np.uint8)
    shape = np.zeros(len(states) + 1, np.uint8)
    for (part, name), j in number.items():
        for characters, following in _GRAMMAR[name].items():
            step[j, list(characters)] = number[part, following]
        if name in _COMPLETE:
            step[j, ord(":")] = number.get((part + 1, "start"), 0)
            if part == 0:
                shape[j] = INTEGER if name == "integer" else NUMBER
            elif part == 2:
                shape[j] = TRIPLET
    return step, shape


_STEP, _SHAPE = _automaton()


def shapes(words: Words) -> NDArray:
    """Return the shape of every word. All go through the grammar together, a byte at a time."""
    shape = np.zeros(len(words), np.uint8)
    state = _STEP[1][words.codes[words.starts]]
    going = np.flatnonzero(state)
    state = state[going]
    at = words.starts[going] + 1
    ends = words.ends[going]
    for _ in range(_LONGEST_VALUE_BYTES):
        done = at == ends
        shape[going[done]] = _SHAPE[state[done]]
        left = np.flatnonzero(~done & (state > 0))
        if not len(left):
            break
        going = going[left]
        at = at[left]
        ends = ends[left]
        state = _STEP[state[left], words.codes[at]]
        at = at + 1
    return shape


def read_values(words: Words, shape: NDArray, at: NDArray, quantity: str, units: Mapping[str, float]) -> NDArray:
    """Return the words `at` in SI units, as one column, or as min, typ and max if any of them is a triplet."""
    if not len(at):
        return np.zeros((0, 1))
    malformed = at[shape[at] == NO_VALUE]
    if len(malformed):
        j = malformed[0]
        raise words.error(j, f"{words[j][:40]!r} is not a value; write a number or min:typ:max, with no suffix")
    if quantity not in units:
        raise words.error(at[0], f"the header has no *{quantity}_UNIT for this value; add one")
    starts = words.starts[at, None]
    ends = words.ends[at, None]
    triplet = shape[at] == TRIPLET
    if triplet.any():
        colons = np.flatnonzero(words.codes == ord(":"))
        inner = colons[np.searchsorted(colons, starts[triplet]) + np.arange(2)]
        starts = starts.repeat(3, axis=1)
        ends = ends.repeat(3, axis=1)
        starts[triplet, 1:] = inner + 1
        ends[triplet, :2] = inner
    with np.errstate(over="ignore"):
        values = _numbers(words.view, starts.ravel(), ends.ravel()).reshape(starts.shape) * units[quantity]
    size = np.abs(values)
    extreme = at[((size >= LARGEST_VALUE) | ((size > 0) & (size <= SMALLEST_VALUE))).any(axis=1)]
    if len(extreme):
        j = extreme[0]
        raise words.error(j, f"{words[j][:40]} is out of range; correct the value")
    return values


def _numbers(view: NDArray, starts: NDArray, ends: NDArray) -> NDArray:
    padded = np.empty((len(starts), (int((ends - starts).max()) + 7) // 8), WORD)
    for j in range(padded.shape[1]):
        at = np.minimum(starts + 8 * j, ends)
        padded[:, j] = view[at] & LOW_BYTES[np.minimum(ends - at, 8)]
    return padded.view(f"S{8 * padded.shape[1]}").ravel().astype(float)


def last_digit(word: str) -> float:
    """Return the worth of the last digit of a number, or of the middle one of min:typ:max."""
    parts = word.lower().split(":")
    mantissa, _, exponent = parts[len(parts) // 2].partition("e")
    return float(f"1e{exponent or 0}") * 10.0 ** -len(mantissa.partition(".")[2])
