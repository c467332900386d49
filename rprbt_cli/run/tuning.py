"""The steps of `tune`: run the original, search the reductions, and write the one that leaves least work."""

import math
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from rprbt_cli.design.apply_edits import apply_edits
from rprbt_cli.design.edits import Edits
from rprbt_cli.design.files import Files
from rprbt_cli.errors import InputError, NotPassive
from rprbt_cli.formats.read import Netlist
from rprbt_cli.formats.spice.syntax.commands import verbatim_text
from rprbt_cli.run import advice, atomic, depfile, options, pipeline, suffixes
from rprbt_cli.run.request import settings_from
from rprbt_cli.run.result import Result
from rprbt_cli.run.simulation import check_files, records, sampled, title_for, wait_for, within_from
from rprbt_cli.run.testbench_options import TUNE_FILES, TUNE_INPUT
from rprbt_cli.run.tuned import TriedReduction, Tuned
from rprbt_cli.simulate import report, search
from rprbt_cli.simulate.compare import Comparison, check_original, compare, lost_nodes, signals_of
from rprbt_cli.simulate.ngspice import Ngspice, Simulation, TimeLimit, running_ngspice
from rprbt_cli.simulate.results import Run
from rprbt_cli.simulate.testbench import Testbench
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import Progress

_COMMENT_LINE = re.compile(r"(?m)^\*(?!#).*\n")


def tune(given: Mapping[str, Any], progress: Progress) -> Tuned:
    """Tune the testbench `netlist`, and write `output` and the records that are asked for."""
    start = _cpu_seconds()
    bench = Testbench.read(given["netlist"])
    targets = options.pick(given, TUNE_FILES)
    check_files(list(targets.values()), given, bench.files)
    if suffixes.kind(given["output"]) != "spice":
        raise InputError("a tuned testbench is a SPICE deck; use a name like fast.cir", given["output"])
    within = within_from(given)
    with running_ngspice(given.get("jobs", 1)) as ngspice:
        netlist, original = _run_original(bench, given, ngspice, progress)
        check_original(bench, original, within)
        tried = _Tuner(bench, netlist, original, given, ngspice, progress).search()
        winner = _least_work(tried, original)
        if winner:
            deck = _reduced_bench(bench, winner.result, given["output"])
            comparison = sampled(winner.comparison, bench, deck, within, ngspice, progress)
        else:
            comparison = compare(bench, original, original, within)
            targets.pop("save_config", None)

    warnings = (*report.notices(comparison, bench.path), *_on_result(bench, given, winner, tried))
    seconds = _cpu_seconds() - start
    tuned = Tuned(bench.path, comparison, winner, tuple(tried), seconds, warnings, tuple(targets.values()))
    _write(tuned, bench, netlist, targets)
    return tuned


def _run_original(
    bench: Testbench, given: Mapping[str, Any], ngspice: Ngspice, progress: Progress
) -> tuple[Netlist, Run]:
    """Simulate the original, and parse it meanwhile, since model libraries take long to read. Return both."""
    simulation = ngspice.start(bench, signals_of(bench))
    progress("original", bench.path)
    netlist = pipeline.open_netlist({"netlist": bench.path, **options.pick(given, TUNE_INPUT)})
    _ = netlist.deck  # it is parsed at its first use
    return netlist, wait_for(simulation, bench, "original", bench.path, progress)


class _Candidate(NamedTuple):
    """A reduction with these `options` whose simulation has been started."""

    options: dict[str, Any]
    result: Result
    simulation: Simulation | None  # None if the reduction failed


class _Tuner:
    """The search along the ladder of options: it reduces the `netlist`, simulates, and compares with the `original`."""

    def __init__(
        self,
        bench: Testbench,
        netlist: Netlist,
        original: Run,
        given: Mapping[str, Any],
        ngspice: Ngspice,
        progress: Progress,
    ) -> None:
        self._bench = bench
        self._netlist = netlist
        self._original = original
        self._ngspice = ngspice
        self._progress = progress
        self._output = given["output"]
        self._jobs = given.get("jobs", 1)
        self._within = within_from(given)
        self._input_options = options.pick(given, TUNE_INPUT)
        self._signals = signals_of(bench)
        self._ladder = search.ladder(search.band_of(original))
        self._candidates: dict[int, _Candidate] = {}  # by rung
        self._simulations: dict[str, Simulation] = {}  # by their decks' cards, since two rungs may give the same

    def search(self) -> list[TriedReduction]:
        """Try rungs until the search ends, and return each in the order of its trial."""
        tried: list[TriedReduction] = []
        scores: dict[int, search.Score] = {}
        results = compare(self._bench, self._original, self._original, self._within).results
        rung: int | None = search.first_rung(min(result.within for result in results))
        while rung is not None:
            stage = f"try {len(tried) + 1}"
            tried.append(self._try([rung, *search.likely_rungs(scores, rung)], stage))
            comparison = tried[-1].comparison
            share_of_work = comparison.reduced.work / max(self._original.work, 1)
            scores[rung] = search.Score(_error_over_limit(comparison), share_of_work)
            rung = search.next_rung(scores)
            self._cancel_all_but([] if rung is None else [rung, *search.likely_rungs(scores, rung)])
        return tried

    def _try(self, rungs: Sequence[int], stage: str) -> TriedReduction:
        """Try the first of these rungs, and start as many of the others as there are jobs for.

        If it loses top-level nodes that are the deck's only results, they are kept from then on, and it is tried anew.
        """
        for rung in rungs[: self._jobs]:
            if rung not in self._candidates:
                self._candidates[rung] = self._start(rung, stage)
        tried = self._finish(self._candidates[rungs[0]], stage)
        kept = self._input_options.get("keep", ())
        lost = [node for node in lost_nodes(tried.comparison) if node not in kept]
        if not lost:
            return tried
        self._input_options["keep"] = (*kept, *lost)
        self._netlist = self._netlist.with_choice(keep=(*kept, *lost))
        self._cancel_all_but([])
        self._candidates = {}
        return self._try(rungs, stage)

    def _start(self, rung: int, stage: str) -> _Candidate:
        """Reduce with a rung's options, and start the simulation unless that of an equal deck has been started."""
        self._progress(stage, "reducing")
        result = self._reduce(self._ladder[rung], stage)
        chosen = self._ladder[rung] | self._input_options
        if result.outcome.failure:
            return _Candidate(chosen, result, None)
        deck = _reduced_bench(self._bench, result, self._output)
        cards = _COMMENT_LINE.sub("", deck.text)
        if cards not in self._simulations:
            self._simulations[cards] = self._ngspice.start(deck, self._signals, TimeLimit.after(self._original))
        return _Candidate(chosen, result, self._simulations[cards])

    def _reduce(self, chosen: dict[str, Any], stage: str) -> Result:
        """Reduce the deck with these options, and without warnings on the band, which the simulation makes needless.

        Values that are not passive are repaired from then on, unless the user forbade it.
        """

        def progress(step: str, detail: str) -> None:
            self._progress(stage, f"{step}: {detail}")

        try:
            result = pipeline.reduce_in_place(self._netlist, settings_from(chosen), False, progress)
        except NotPassive:
            if "repair" in self._input_options:
                raise
            self._input_options["repair"] = True
            self._netlist = self._netlist.with_choice(repair=True)
            return self._reduce(chosen, stage)
        warnings = tuple(warning for warning in result.warnings if warning.topic != advice.BEYOND_BAND)
        return replace(result, warnings=warnings)

    def _finish(self, candidate: _Candidate, stage: str) -> TriedReduction:
        """Wait for a candidate's simulation, and compare it with the original's."""
        if candidate.simulation:
            run = wait_for(candidate.simulation, self._bench, stage, "simulating", self._progress)
        else:
            run = Run(0.0, candidate.result.outcome.failure)
        comparison = compare(self._bench, self._original, run, self._within)
        return TriedReduction(candidate.options, candidate.result, comparison)

    def _cancel_all_but(self, rungs: Sequence[int]) -> None:
        """End the runs that were started on a guess and are of no use for these rungs."""
        wanted = [self._candidates[rung].simulation for rung in rungs if rung in self._candidates]
        for cards, simulation in list(self._simulations.items()):
            if simulation not in wanted and not simulation.future.done():
                simulation.cancel()
                del self._simulations[cards]
                candidates = self._candidates.items()
                self._candidates = {rung: one for rung, one in candidates if one.simulation is not simulation}


def _least_work(tried: Sequence[TriedReduction], original: Run) -> TriedReduction | None:
    """Return the candidate that agrees and leaves least work, if any leaves less than the original."""
    better = [one for one in tried if one.comparison.passed and one.comparison.reduced.work < original.work]
    return min(better, key=lambda one: (one.comparison.reduced.work, _error_over_limit(one.comparison)), default=None)


def _error_over_limit(comparison: Comparison) -> float:
    """Return the worst result's error as a multiple of what is allowed; infinite if the reduced deck did not run."""
    if comparison.reduced.failure:
        return math.inf
    return comparison.worst.error / comparison.worst.within


def _reduced_bench(bench: Testbench, result: Result, output: str) -> Testbench:
    """Return the reduced deck as it will stand at `output`, with the original's start-up file."""
    return replace(bench, path=output, text=_deck_text(result, output))


def _deck_text(result: Result, output: str) -> str:
    """Return the reduced deck as one file that works at the path `output`."""
    assert result.design
    return verbatim_text(result.design.text_for(output))


def _original_text(netlist: Netlist, output: str) -> str:
    """Return the deck as it is, with paths that work at the path `output`."""
    text = apply_edits(netlist.deck, Files.of(netlist.deck), Edits(), header=())
    return verbatim_text(text.inline(os.path.dirname(os.path.abspath(output))))


def _on_result(
    bench: Testbench, given: Mapping[str, Any], winner: TriedReduction | None, tried: Sequence[TriedReduction]
) -> Iterator[Notice]:
    """Yield the warnings of the reduction that won, or one that says why none did."""
    if winner:
        yield from winner.result.warnings
    else:
        comparisons = [one.comparison for one in tried]
        gaining = [each for each in comparisons if 0 < each.reduced.work < each.original.work]
        nearest = min(gaining or comparisons, key=_error_over_limit)
        written = "the original is written" + (", and no config" if "save_config" in given else "")
        if nearest.passed:
            yield Notice(f"no reduction saves work, so {written}")
        else:
            remedy = "if a smaller time step moves that result as much, allow more with --within NAME=ERROR"
            which = "no reduction that saves work" if any(each.passed for each in comparisons) else "no reduction"
            yield Notice(f"{which} agreed ({report.failures(nearest)[0]}), so {written}; {remedy}")
    yield from advice.on_startup_file(bench.path, [given["output"]])


def _write(tuned: Tuned, bench: Testbench, netlist: Netlist, targets: Mapping[str, str]) -> None:
    """Write the tuned deck and the records, all together or not at all."""
    output = targets["output"]
    text = _deck_text(tuned.winner.result, output) if tuned.winner else _original_text(netlist, output)
    title, _, body = text.partition("\n")
    contents = {output: os.fsencode("\n".join([title, *(f"* {line}" for line in tuned.header()), body]))}
    heading = title_for(output, bench.path) if tuned.winner else f"{os.path.basename(bench.path)}, left as it was"
    contents |= records(targets, tuned.figures(), heading, tuned.comparison, tuned.summary())
    if "save_config" in targets:
        contents[targets["save_config"]] = tuned.config()
    if "depfile" in targets:
        made = options.rule_targets({"outputs": list(targets.values()), "depfile": targets["depfile"]})
        contents[targets["depfile"]] = depfile.render(made, bench.files)
    atomic.check_targets(contents, tuned.candidates[0].result.files)
    atomic.write_all({path: suffixes.packed(path, [content]) for path, content in contents.items()})


def _cpu_seconds() -> float:
    """The time of this process and of its children that have ended."""
    return sum(os.times()[:4])
