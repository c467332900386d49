"""The steps of `check --simulate`, and those that `tune` shares with it."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rprbt_cli import REPORT_SCHEMA, __version__
from rprbt_cli.errors import InputError
from rprbt_cli.formats.spice.dialects import Dialect
from rprbt_cli.formats.spice.evaluate.numbers import parse_number
from rprbt_cli.plot import render
from rprbt_cli.run import atomic, options, report, suffixes
from rprbt_cli.run.testbench_options import CHECK_FILES
from rprbt_cli.simulate import report as wording
from rprbt_cli.simulate.compare import Comparison, Within, check_original, compare, signals_of, with_samples
from rprbt_cli.simulate.ngspice import Ngspice, Simulation, TimeLimit, running_ngspice
from rprbt_cli.simulate.results import Run
from rprbt_cli.simulate.testbench import Testbench
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import Fraction, Progress


@dataclass(frozen=True)
class SimulationCheck:
    """Two testbenches, run and compared."""

    comparison: Comparison
    warnings: tuple[Notice, ...]

    @property
    def passed(self) -> bool:
        return self.comparison.passed

    def figures(self) -> dict[str, Any]:
        """Return what the JSON report holds."""
        head = {"schema": REPORT_SCHEMA, "version": __version__, "passed": self.passed}
        return head | {"simulation": wording.as_dict(self.comparison), "warnings": list(self.warnings)}


def check_simulation(original: str, reduced: str, given: Mapping[str, Any], progress: Progress) -> SimulationCheck:
    """Run both decks, compare them, and write the records that are asked for, pass or fail."""
    bench = Testbench.read(original)
    other = Testbench.read(reduced, bench.init)
    check_files(list(options.pick(given, CHECK_FILES).values()), given, [*bench.files, *other.files])
    signals = signals_of(bench)
    within = within_from(given)
    with running_ngspice(given.get("jobs", 1)) as ngspice:
        first = ngspice.start(bench, signals)
        second = ngspice.start(other, signals)
        before = wait_for(first, bench, "original", bench.path, progress)
        check_original(bench, before, within)
        second.set_limit(TimeLimit.after(before))
        after = wait_for(second, other, "reduced", other.path, progress)
        comparison = sampled(compare(bench, before, after, within), bench, other, within, ngspice, progress)
    check = SimulationCheck(comparison, tuple(wording.notices(comparison, bench.path)))
    contents = records(given, check.figures(), title_for(reduced, original), check.comparison, [])
    if "junit" in given:
        contents[given["junit"]] = wording.as_junit(check.comparison, f"rprbt check --simulate {reduced}")
    atomic.write_all({path: suffixes.packed(path, [content]) for path, content in contents.items()})
    return check


def sampled(
    nominal: Comparison, bench: Testbench, other: Testbench, within: Within, ngspice: Ngspice, progress: Progress
) -> Comparison:
    """Add a comparison with drawn values, if the decks agree and take samples, which nominal values make equal."""
    if not (bench.randomness.sampled and nominal.passed):
        return nominal
    signals = signals_of(bench)
    first = ngspice.start(bench, signals, nominal=False)
    second = ngspice.start(other, signals, nominal=False)
    before = wait_for(first, bench, "samples", bench.path, progress)
    second.set_limit(TimeLimit.after(before))
    after = wait_for(second, other, "samples", other.path, progress)
    return with_samples(nominal, compare(bench, before, after, within))


def within_from(given: Mapping[str, Any]) -> Within:
    """Return the errors that the `within` options allow."""
    return Within.of(pair for pairs in given.get("within", ()) for pair in pairs)


def check_files(targets: Sequence[str], given: Mapping[str, Any], inputs: Sequence[str]) -> None:
    """Refuse what cannot be written before a simulation is paid for."""
    atomic.check_targets(targets, inputs)
    if "plot" in given:
        render.require(suffixes.suffix(given["plot"]), given["plot"])


def wait_for(simulation: Simulation, bench: Testbench, stage: str, detail: str, progress: Progress) -> Run:
    """Wait for a run, and report how far its transient has come."""
    stop = _stop_time(bench)

    def show(_: Simulation) -> None:
        reached = simulation.reached
        progress(stage, Fraction(detail, reached / stop) if stop and reached and reached <= stop else detail)

    return simulation.result(show)


def _stop_time(bench: Testbench) -> float | None:
    """Return the stop time of the deck's first transient, if that is a plain number."""
    stops = (fields[2] for fields in bench.signals.statements if fields[0] in ("tran", ".tran") and len(fields) > 2)
    with contextlib.suppress(InputError):
        return parse_number(next(stops, "0"), Dialect())
    return None


def title_for(reduced: str, original: str) -> str:
    """Name both decks, by as much of the end of their paths as tells them apart."""
    paths = [Path(os.path.abspath(path)).parts for path in (reduced, original)]
    depths = range(1, max(map(len, paths)))
    depth = next((depth for depth in depths if paths[0][-depth:] != paths[1][-depth:]), 0)
    if not depth:
        return f"{paths[0][-1]} against itself"
    return " against ".join(os.path.join(*parts[-depth:]) for parts in paths)


def records(
    given: Mapping[str, Any], figures: object, title: str, comparison: Comparison, rows: Sequence[tuple[str, str]]
) -> dict[str, bytes]:
    """Return the report and the plot by their paths, if they are asked for."""
    contents = {given["report"]: report.to_json(figures)} if "report" in given else {}
    if "plot" in given:
        from rprbt_cli.plot.waveforms import picture

        summary = [*rows, *wording.summary(comparison)]
        contents[given["plot"]] = picture(suffixes.suffix(given["plot"]), title, comparison, summary)
    return contents
