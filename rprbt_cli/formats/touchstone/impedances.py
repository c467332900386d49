"""The reference impedances that HFSS and scikit-rf list in a comment after each frequency: `! Port Impedance 30 0`."""

import re
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.circuit.port_values import PortValues
from rprbt_cli.errors import InputError

_LIST_START = re.compile(r"port\s*impedances?[\s:=!]*(.*)")
_DEFINITION = re.compile(r"s-parameter uses the (power|pseudo|traveling) definition")
_RENORMALISE = "export the data renormalised to one resistance"

# Beyond these, a port is a short or an open and its waves say nothing.
LEAST_REFERENCE_OHMS = 1e-30
MOST_REFERENCE_OHMS = 1e30


@dataclass
class PortImpedances:
    """Each list is kept with its place, by the count of data numbers before it."""

    lists: dict[int, tuple[list[float], str]] = field(default_factory=dict)
    waves: str = "traveling"  # HFSS's definition
    expected: bool = False  # the file says that it is not renormalised, and gives no R
    _open: list[float] | None = None  # the list that a comment of numbers would continue

    def read(self, comment: str, after_text: bool, numbers_before: int, where: str) -> None:
        """Take the comment of one line, in lower case."""
        opening = _LIST_START.match(comment)
        numbers = _numbers(opening[1] if opening else comment)
        if opening and numbers is not None and numbers_before:
            self._open = numbers
            self.lists[numbers_before] = numbers, where
        elif self._open is not None and numbers and not after_text:
            self._open += numbers
        else:
            self._open = None
        if definition := _DEFINITION.search(comment):
            self.waves = definition[1]
        self.expected |= comment.startswith("data is not renormalized")

    def set_expected(self, expected: bool) -> None:
        """Take what the option line says: whether it leaves the references to these lists."""
        self.expected = expected

    def table(self, frequencies: int, width: int, ports: int, file: str) -> NDArray | None:
        """Return the impedance at each frequency and port, if the file lists them."""
        if not self.lists and not self.expected:
            return None
        ends = range(width, width * frequencies + 1, width)
        if lacking := [row for row, end in enumerate(ends, 1) if end not in self.lists]:
            message = f"frequency {lacking[0]} has no '! Port Impedance' line, and the data do not refer to one R"
            raise InputError(f"{message}; {_RENORMALISE}", file)
        return np.array([self._impedances(*self.lists[end], ports) for end in ends])

    def _impedances(self, numbers: list[float], where: str, ports: int) -> NDArray:
        if len(numbers) not in (2 * ports, 2 * ports**2):
            raise InputError(f"expected a real and an imaginary impedance for each of the {ports} port(s)", where)
        z = np.array(numbers).view(complex)
        if len(z) > ports:
            matrix = z
            z = matrix[:: ports + 1]
            if np.count_nonzero(matrix) > np.count_nonzero(z):
                raise InputError(f"coupled port impedances are not read; {_RENORMALISE}", where)
        size = abs(z) if self.waves == "traveling" else z.real
        if not ((size > LEAST_REFERENCE_OHMS) & (abs(z) < MOST_REFERENCE_OHMS) & (z.real >= 0)).all():
            raise InputError(f"a port impedance is not positive and finite; {_RENORMALISE}", where)
        return z

    def port_values(self, S: NDArray, z: NDArray) -> PortValues:
        """Return V and I for the incident waves a = 1 and the reflected b = S. The definitions agree for real z."""
        a = np.eye(len(S))
        b = S
        if self.waves == "power":
            return PortValues((z.conj() * a + z * b) / np.sqrt(z.real), (a - b) / np.sqrt(z.real))
        root = abs(z) / np.sqrt(z.real) if self.waves == "pseudo" else np.sqrt(z)
        return PortValues(root * (a + b), root / z * (a - b))


def _numbers(text: str) -> list[float] | None:
    try:
        return [float(word) for word in text.replace("!", " ").split()]
    except ValueError:
        return None
