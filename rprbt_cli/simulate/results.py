"""What a run of ngspice gave: read from its log and its raw files."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from rprbt_cli.support.wording import shown

T = TypeVar("T")

_PRINTED_NUMBER = r"[-+]?(?:\d\.\d+e[-+]\d+|nan|inf)"
_SCALAR = re.compile(rf"(?m)^([^\s=][^=\n]*?)[ \t]*=[ \t]+({_PRINTED_NUMBER})(?:,[ \t]*({_PRINTED_NUMBER}))?(?!\S)")
_RAW_HEADER = re.compile(rb"(?s)Flags: (\w+).*?No\. Variables: *(\d+).*?No\. Points: *(\d+).*?\n\t0\t(\S+).*?Binary:\n")
_STOPPED = re.compile(r"(?im)^.*(?:timestep too small|simulation\(s\) aborted|simulation interrupted|fatal error).*")
_COMPLAINT = re.compile(
    r"(?im)^error on line.*\n.*\n.*"  # the card, and then the cause
    r"|^[ \t]*(?:error|doanalyses|unknown|could not|.*timestep too small).*(?:\n[ \t]+\S.*)*"
)


class Waveform(NamedTuple):
    """Values `y`, which may be complex, over the `scale` x: time, frequency or what was swept."""

    scale: str
    x: NDArray
    y: NDArray


@dataclass(frozen=True)
class Run:
    """One simulation. `seconds` is CPU time. If it did not reach its end, `failure` says why.

    `entries` counts the matrix with its `fill`. A name that comes again gets a number: `delay`, `delay#2`.
    """

    seconds: float
    failure: str | None = None
    measurements: dict[str, complex] = field(default_factory=dict)
    waveforms: dict[str, Waveform] = field(default_factory=dict)
    equations: int = 0
    entries: int = 0
    fill: int = 0
    iterations: int = 0

    @property
    def work(self) -> int:
        """A count that stands for the time. Each iteration loads and solves by every entry, and factors by the fill."""
        return max(self.iterations, 1) * (self.entries + self.fill)


def read_run(seconds: float, log: str, raw_files: dict[str, bytes]) -> Run:
    """Read the log of a run that ended, and the raw file of each signal."""
    log = log.replace("\r", "\n")
    scalars = _numbered(_scalars(log))
    waveforms = ((name, waveform) for name, content in raw_files.items() for waveform in _waveforms(content))
    return Run(
        seconds,
        measurements={name: value for name, value in scalars.items() if np.isfinite(value)},
        waveforms=_numbered(waveforms),
        equations=_last_count(log, "Circuit Equations"),
        entries=_last_count(log, "Circuit total non-zeroes"),
        fill=_last_count(log, "Circuit fill-in non-zeroes"),
        iterations=_last_count(log, "Total iterations"),
    )


def _scalars(log: str) -> Iterator[tuple[str, complex]]:
    """Yield the name and the value of each `name = number` line."""
    for name, real, imaginary in _SCALAR.findall(log):
        yield name.lower(), complex(float(real), float(imaginary)) if imaginary else float(real)


def _last_count(log: str, label: str) -> int:
    """Return the last figure that `rusage` printed under a label, or 0."""
    counts = re.findall(rf"(?m)^{label} = (\d+)", log)
    return int(counts[-1]) if counts else 0


def stopped_early(log: str) -> bool:
    """ngspice goes on with its script, and exits with 0, after an analysis that did not converge."""
    return bool(_STOPPED.search(log))


def complaint(log: str) -> str:
    """Return the first thing that ngspice says about what went wrong."""
    if "no data saved for" in log:
        return "it has none of the nodes that are measured or shown"
    found = _COMPLAINT.search(log.replace("\r", "\n")) or _STOPPED.search(log)
    last_line = log.strip().rpartition("\n")[2]
    text = " ".join((found[0] if found else last_line).split())
    return "ngspice says: " + shown(re.sub(r"rprbt-folder-\d+/", "", text), 240)


def _numbered(pairs: Iterable[tuple[str, T]]) -> dict[str, T]:
    """Return the values by name. A name that comes again gets a number."""
    seen: Counter[str] = Counter()
    named = {}
    for name, value in pairs:
        seen[name] += 1
        named[name if seen[name] == 1 else f"{name}#{seen[name]}"] = value
    return named


def _waveforms(content: bytes) -> Iterator[Waveform]:
    """Yield the last vector of each plot in a binary raw file."""
    start = 0
    while header := _RAW_HEADER.search(content, start):
        kind = np.dtype(complex if header[1] == b"complex" else float)
        columns = int(header[2])
        rows = int(header[3])
        start = header.end() + rows * columns * kind.itemsize
        if rows and start <= len(content):
            table = np.frombuffer(content, kind, rows * columns, header.end()).reshape(rows, columns)
            y = table[:, -1] if table[:, -1].imag.any() else table[:, -1].real
            yield Waveform(header[4].decode(errors="replace"), table[:, 0].real, y)
