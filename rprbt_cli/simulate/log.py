"""Read ngspice's log: its sections between our marks, its printed values, its counts of work, and its complaints."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rprbt_cli.simulate.taps import Mark
from rprbt_cli.support.wording import shown

PLAIN_NUMBER = re.compile(r"(?i)[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?")

_MARK = re.compile(r"rprbt-mark-([a-z]+)-(\d+)- ?\n")
_PRINTED_NUMBER = r"[-+]?(?:\d\.?\d*e[-+]\d+|nan|inf)"
_SCALAR = re.compile(rf"(?m)^([^\s=][^=\n]*?)[ \t]*=[ \t]+({_PRINTED_NUMBER})(?:,[ \t]*({_PRINTED_NUMBER}))?(?!\S)")
_FOURIER = re.compile(
    r"Fourier analysis for (.+):\n.*THD: *(\S+) %.*\n\s*Harmonic.*\n[- ]+\n((?: *\d+ +\S+ +\S+.*\n)+)"
)
_STOPPED = re.compile(r"(?im)^.*(?:timestep too small|simulation\(s\) aborted|fatal error).*")
_COMPLAINT = re.compile(
    r"(?im)^error on line.*\n.*\n.*"  # the card, and then the cause
    r"|^[ \t]*(?:error|doanalyses|unknown|could not|.*timestep too small).*(?:\n[ \t]+\S.*)*"
)


class LogSection(NamedTuple):
    """The `text` that follows a mark, which belongs to the tap of this `number`."""

    mark: Mark
    number: int
    text: str


class SolverCounts(NamedTuple):
    """The largest matrix of a run, whose `entries` include its `fill`, and the iterations of all its analyses."""

    equations: int = 0
    entries: int = 0
    fill: int = 0
    iterations: int = 0


def sections(log: str) -> list[LogSection]:
    """Cut the log at its marks."""
    first, *rest = _MARK.split(log.replace("\r", "\n"))
    marked = zip(rest[0::3], rest[1::3], rest[2::3], strict=True)
    return [LogSection(Mark.PLAIN, 0, first), *(LogSection(Mark(mark), int(n), text) for mark, n, text in marked)]


def printed_values(text: str) -> Iterator[tuple[str, complex]]:
    """Yield the name and the value of each `name = number` line, and of the figures of each Fourier analysis.

    The length of a vector tells only how many steps the simulator took. `print $&x` puts the value in place of a name.
    """
    for name, real, imaginary in _SCALAR.findall(text):
        if not name.startswith("length("):
            value = complex(float(real), float(imaginary)) if imaginary else float(real)
            yield "print" if PLAIN_NUMBER.fullmatch(name) else name.lower().replace('"', ""), value
    for signal, distortion, table in _FOURIER.findall(text):
        magnitudes = [float(row.split()[2]) for row in table.splitlines()]
        yield f"thd({signal.lower()})", float(distortion)
        yield f"fundamental({signal.lower()})", magnitudes[:2][-1]


def solver_counts(log: Sequence[LogSection]) -> SolverCounts:
    """Add up the counts that were printed around each analysis, since `reset` and `remcirc` clear them.

    Version 46 gives no total of the entries without KLU. With it, a matrix in blocks may have a fill below 0.
    """
    total = SolverCounts()
    earlier = 0
    for mark, _, text in log:
        if mark is Mark.BEFORE:
            earlier = _count(text, "Total iterations")
        if mark is Mark.AFTER:
            fill = _count(text, "Circuit fill-in non-zeroes")
            iterations = _count(text, "Total iterations")
            total = SolverCounts(
                max(total.equations, _count(text, "Circuit Equations")),
                max(total.entries, _count(text, "Circuit original non-zeroes") + fill),
                max(total.fill, fill),
                total.iterations + (iterations - earlier if iterations >= earlier else iterations),
            )
    return total


def _count(text: str, label: str) -> int:
    """Return the figure that `rusage` printed under a label, or 0 if it printed none above 0."""
    found = re.search(rf"(?m)^{label} ?= (\d+)", text)
    return int(found[1]) if found else 0


def was_solved(log: Sequence[LogSection]) -> bool:
    """Tell whether the run has solved a circuit, and has come to its end."""
    return solver_counts(log).equations > 0 and any(section.mark is Mark.DONE for section in log)


def stopped_early(log: str) -> bool:
    """ngspice goes on with its script, and exits with 0, after an analysis that did not converge."""
    return bool(_STOPPED.search(log))


def complaint(log: str) -> str:
    """Return the first thing that ngspice says about what went wrong."""
    if "no data saved for" in log:
        return "it has none of the nodes that are measured or shown"
    log = _MARK.sub("", log.replace("\r", "\n"))
    found = _COMPLAINT.search(log) or _STOPPED.search(log)
    last_line = log.strip().rpartition("\n")[2]
    text = " ".join((found[0] if found else last_line).split())
    return "ngspice says: " + shown(re.sub(r"rprbt-folder-\d+/", "", text), 240)
