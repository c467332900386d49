"""What `tune` found: for people, for the report, for the deck's header and for `reduce -c`."""

from dataclasses import dataclass
from typing import Any

import yaml

from rprbt_cli import REPORT_SCHEMA, __version__
from rprbt_cli.run import options, report
from rprbt_cli.run.result import Result
from rprbt_cli.simulate import report as wording
from rprbt_cli.simulate.compare import Comparison
from rprbt_cli.simulate.results import Run
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.wording import count, hertz, plain_ascii

CANDIDATE_HEADER = ("Merge", "Tol", "Fmax", "Equations", "CPU time", "Worst error", "Verdict")


@dataclass(frozen=True)
class TriedReduction:
    """The `result` of reducing with `options`, and how its simulation compares with the original's."""

    options: dict[str, Any]
    result: Result
    comparison: Comparison


@dataclass(frozen=True)
class Tuned:
    """`winner` is the candidate that was written, or None for the original. `seconds` is the CPU time of it all."""

    testbench: str
    comparison: Comparison
    winner: TriedReduction | None
    candidates: tuple[TriedReduction, ...]
    seconds: float
    warnings: tuple[Notice, ...]
    written: tuple[str, ...] = ()

    @property
    def options(self) -> dict[str, Any] | None:
        """The keywords of `reduce_design` that won."""
        return dict(self.winner.options) if self.winner else None

    def figures(self) -> dict[str, Any]:
        """Return what the JSON report holds."""
        head = report.report(self.winner.result) if self.winner else {"schema": REPORT_SCHEMA, "version": __version__}
        tried = [
            {"options": one.options, "passed": one.comparison.passed, "simulation": wording.as_dict(one.comparison)}
            for one in self.candidates
        ]
        return head | {
            "tuned": self.winner is not None,
            "options": self.options,
            "simulation": wording.as_dict(self.comparison),
            "candidates": tried,
            "tuning_seconds": round(self.seconds, 4),
            "warnings": list(self.warnings),
        }

    def summary(self) -> list[tuple[str, str]]:
        """Return the labelled line that gives the options that won."""
        if self.winner is None:
            return [("Options", "none; the original is kept")]
        return [("Options", _flags(self.winner.options))]

    def cost(self) -> str:
        """Say how many candidates were tried, and how long that took."""
        runs = self.seconds / max(self.comparison.original.seconds, 1e-3)
        tried = count(len(self.candidates), "candidate")
        return f"{tried}; {self.seconds:.1f} s of CPU, or {runs:.1f} runs of the original"

    def candidate_rows(self) -> list[list[str]]:
        """Return a row under CANDIDATE_HEADER for the original, and for each candidate in the order of its trial."""
        rows = [["", "", "", *_size(self.comparison.original), "", "original"]]
        for candidate in self.candidates:
            chosen = candidate.options
            comparison = candidate.comparison
            drop = _percent(chosen["merge_terminals"]) if "merge_terminals" in chosen else "none"
            settings = [drop, f"{chosen['tol']:g}", hertz(chosen["fmax"])]
            rows.append([*settings, *_size(comparison.reduced), _worst_error(comparison), self._verdict(candidate)])
        return rows

    def _verdict(self, candidate: TriedReduction) -> str:
        if candidate is self.winner:
            return "written"
        return "passed" if candidate.comparison.passed else "failed"

    def header(self) -> list[str]:
        """Return comments that say what was compared. They hold no time, so the same input gives the same bytes."""
        if self.winner is None:
            return [f"Left as it was by rprbt {__version__} tune: no reduction both agreed and saved work"]
        lines = [
            f"Tuned by rprbt {__version__}: {_flags(self.winner.options)}",
            "It is known to be good only for what its testbench exercises. Compared with the original in ngspice:",
        ]
        lines += [f"  {line}" for line in wording.header_lines(self.comparison)]
        return list(map(plain_ascii, lines))

    def config(self) -> bytes:
        """Return the options that won as a YAML file for `reduce -c`."""
        assert self.winner
        written = {key: _as_written(key, value) for key, value in self.winner.options.items()}
        title = plain_ascii(f"# The options that won when rprbt tuned {self.testbench}. Use: rprbt reduce -c THIS DECK")
        return f"{title}\n{yaml.safe_dump(written, sort_keys=False)}".encode()


def _worst_error(comparison: Comparison) -> str:
    """Return the table's cell for the result that agrees least."""
    if comparison.reduced.failure:
        return "did not run"
    if comparison.worst.reduced is None:
        return "missing"
    if comparison.worst.original is None or comparison.worst.kind == "text":
        return "differs"
    return wording.percent(comparison.worst.error)


def _size(run: Run) -> list[str]:
    """Return the table's cells for a run's equations and CPU time."""
    return [f"{run.equations:,}" if run.equations else "", f"{run.seconds:.2f} s"]


def _percent(share: float) -> str:
    return f"{100 * share:g}%"


def _as_written(key: str, value: Any) -> Any:
    """Return an option's value as a user would write it."""
    if key == "merge_terminals":
        return _percent(value)
    if key == "fmax":
        return hertz(value).replace(" ", "")
    return list(value) if isinstance(value, tuple) else value


def _flags(chosen: dict[str, Any]) -> str:
    """Return options as the flags of a command line."""
    words = []
    for key, value in chosen.items():
        flag = options.ALL[key].flag
        if isinstance(value, bool):
            on, _, off = flag.partition("/")
            words.append(on if value else off)
        else:
            words += [f"{flag} {_as_written(key, item)}" for item in (value if isinstance(value, tuple) else [value])]
    return " ".join(words)
