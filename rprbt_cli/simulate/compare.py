"""Hold the results of a reduced deck against those of its original."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from rprbt_cli.errors import InputError
from rprbt_cli.simulate.closing import Recording, recording_for
from rprbt_cli.simulate.distance import ratio, widest_gap
from rprbt_cli.simulate.oscillation import runs_free
from rprbt_cli.simulate.results import Interest, NotCompared, Run, Waveform, unnumbered
from rprbt_cli.simulate.testbench import Testbench
from rprbt_cli.simulate.variables import constant_names
from rprbt_cli.support.wording import listed, quoted

DEFAULT_WITHIN = 0.01

# Why a result does not decide.
RUNS_FREE = "runs free"
ONLY_SAVED = "only saved"
DRAWN = "drawn"

NOT_MEASURED = "the original fails to measure it"
REMOVED = "the reduced deck has lost it, as only `all` names it"


@dataclass(frozen=True)
class Within:
    """The largest relative error of each result that is `named`, and of all others."""

    default: float = DEFAULT_WITHIN
    named: dict[str, float] = field(default_factory=dict)

    @staticmethod
    def of(pairs: Iterable[tuple[str, float]]) -> "Within":
        """Later pairs win. The name "" stands for all results."""
        named = {name.lower(): share for name, share in pairs}
        return Within(named.pop("", DEFAULT_WITHIN), named)

    def limit(self, name: str) -> float:
        return self.named.get(name, self.named.get(unnumbered(name), self.default))

    def names(self, name: str) -> bool:
        """Tell whether this result has a limit of its own."""
        return name in self.named or unnumbered(name) in self.named


@dataclass(frozen=True)
class Agreement:
    """One result in both runs. Its `kind` is measurement, waveform or text.

    Of a waveform, the values are those where the two differ most. Of a text, they say how often it was echoed. A value
    is None, and the error infinite, if that deck lacks the result. An `excuse` says why the result does not decide.
    """

    name: str
    original: complex | None
    reduced: complex | None
    error: float
    within: float
    kind: str = "measurement"
    excuse: str | None = None

    @property
    def passed(self) -> bool:
        return self.error <= self.within

    @property
    def waveform(self) -> bool:
        return self.kind == "waveform"


@dataclass(frozen=True)
class Comparison:
    """The `results` decide, and the `advisory` ones do not. `random_at` is a line that was taken at nominal values."""

    original: Run
    reduced: Run
    results: tuple[Agreement, ...]
    advisory: tuple[Agreement, ...] = ()
    not_compared: tuple[NotCompared, ...] = ()
    random_at: str | None = None

    @property
    def passed(self) -> bool:
        return not self.reduced.failure and all(result.passed for result in self.results)

    @property
    def worst(self) -> Agreement:
        """The result that takes most of its allowance."""
        return max(self.results, key=lambda result: result.error / result.within)

    @property
    def speedup(self) -> float | None:
        if self.reduced.failure or not self.reduced.seconds:
            return None
        return self.original.seconds / self.reduced.seconds


def signals_of(bench: Testbench) -> Recording:
    """Return the signals to record at the end of a run, or refuse a deck that plainly has nothing to compare."""
    if not bench.has_analysis:
        raise InputError("this deck has no analysis, such as .tran; name the testbench that includes it", bench.path)
    recording = recording_for(bench)
    if not (recording or bench.signals.measurements or any(tap.may_show for tap in bench.taps)):
        raise InputError("there is nothing to compare; add a .meas, or name signals in .print or .save", bench.path)
    return recording


def check_original(bench: Testbench, run: Run, within: Within) -> None:
    """Refuse an original that gives nothing to compare with, and a limit for a result that it does not give."""
    if run.failure:
        raise InputError(f"the original does not run: {run.failure}; mend it until ngspice -b runs it", bench.path)
    own = compare(bench, run, run, within)
    constant = constant_names(bench.signals.statements)
    if all(unnumbered(result.name) in constant for result in own.results):
        causes = [f"{name}: {reason}" for name, reason in own.not_compared] or ["it shows no simulated value"]
        raise InputError(f"there is nothing to compare ({listed(causes)}); check the deck with ngspice -b", bench.path)
    names = [result.name for result in (*own.results, *own.advisory)]
    unknown = within.named.keys() - {*names, *map(unnumbered, names)}
    if unknown:
        message = f"--within names {quoted(min(unknown))}, but the results are {listed(names)}; pick one"
        raise InputError(message, bench.path)


def compare(bench: Testbench, original: Run, reduced: Run, within: Within) -> Comparison:
    """Compare every value, waveform and line that the original shows."""
    original = replace(original, measurements=_true_measurements(bench, original))
    reduced = replace(reduced, measurements=_true_measurements(bench, reduced))
    excuses = _Excuses(bench, original, within)
    found = list(_value_agreements(bench, original, reduced, within))
    not_compared = [*_failed_measurements(bench, original), *original.not_compared, *_unread(bench)]
    for name, waveform in original.waveforms.items():
        if waveform.interest is Interest.MEASURED and not within.names(name):
            continue
        if name not in reduced.waveforms and excuses.may_vanish(name, waveform):
            if not reduced.failure:
                not_compared.append(NotCompared(unnumbered(name), REMOVED))
            continue
        gap = widest_gap(waveform, reduced.waveforms.get(name))
        excuse = None if gap.reduced is None else excuses.for_error(name, waveform)
        found.append(Agreement(name, *gap, within.limit(name), "waveform", excuse))
    if not reduced.failure:
        found += _differing_lines(original, reduced, within)
    results = tuple(result for result in found if not result.excuse)
    advisory = tuple(result for result in found if result.excuse)
    return Comparison(original, reduced, results, advisory, tuple(dict.fromkeys(not_compared)), bench.randomness.where)


def with_samples(nominal: Comparison, drawn: Comparison) -> Comparison:
    """Return a comparison at nominal values that also tells how the same decks compare with drawn values."""
    if failure := drawn.original.failure or drawn.reduced.failure:
        return replace(nominal, not_compared=(*nominal.not_compared, NotCompared("drawn values", failure)))
    samples = (replace(result, excuse=DRAWN) for result in drawn.results)
    return replace(nominal, advisory=(*nominal.advisory, *samples))


def lost_nodes(comparison: Comparison) -> list[str]:
    """Return the top-level nodes that decide, that only `all` names, and that the reduced deck no longer has."""
    waveforms = comparison.original.waveforms
    lost = (result.name for result in comparison.results if result.waveform and result.reduced is None)
    names = (name for name in lost if name not in comparison.reduced.waveforms and _is_node(name, waveforms[name]))
    return [] if comparison.reduced.failure else list(dict.fromkeys(unnumbered(name)[2:-1] for name in names))


def _is_node(name: str, waveform: Waveform) -> bool:
    return waveform.interest is Interest.AMONG_ALL and name.startswith("v(")


class _Excuses:
    """Says which waveforms of an original do not decide. One that `--within` names always does."""

    def __init__(self, bench: Testbench, original: Run, within: Within) -> None:
        constant = constant_names(bench.signals.statements)
        interests = {waveform.interest for waveform in original.waveforms.values()}
        self._within = within
        self._measures = any(unnumbered(name) not in constant for name in original.measurements)
        self._names_results = self._measures or bool(interests & {Interest.SHOWN, Interest.SAVED})
        self._runs_free = self._measures and runs_free(bench, original)

    def may_vanish(self, name: str, waveform: Waveform) -> bool:
        """A reduction removes nodes and branches. It must keep the nodes only if they are all that there is to see."""
        if waveform.interest is not Interest.AMONG_ALL or self._within.names(name):
            return False
        return name.startswith("i(") or (self._names_results and name.startswith("v("))

    def for_error(self, name: str, waveform: Waveform) -> str | None:
        """Return why this waveform may be off, or None."""
        if self._within.names(name):
            return None
        if waveform.interest is Interest.AMONG_ALL and name.startswith("i("):
            return ONLY_SAVED
        if self._runs_free and waveform.scale == "time":
            return RUNS_FREE
        return ONLY_SAVED if self._measures and waveform.interest is Interest.SAVED else None


def _true_measurements(bench: Testbench, run: Run) -> dict[str, complex]:
    """Return a run's measurements, without the 0 that ngspice may measure on a node that is not there."""
    found = {}
    for name, value in run.measurements.items():
        signals = bench.signals.measurements.get(unnumbered(name), ())
        if value or all("$" in signal or signal.replace('"', "") in run.waveforms for signal in signals):
            found[name] = value
    return found


def _failed_measurements(bench: Testbench, original: Run) -> list[NotCompared]:
    asked = (name for name in bench.signals.measurements if "$" not in name)
    return [NotCompared(name, NOT_MEASURED) for name in asked if name not in original.measurements]


def _unread(bench: Testbench) -> Iterator[NotCompared]:
    """Yield what the deck's text may show and no tap records."""
    for name in bench.signals.unreadable:
        yield NotCompared(name, "rprbt does not read this form")
    for include in bench.deck.includes:
        if not include.file and (include.section or include.card.kind != ".lib"):
            yield NotCompared(f"whatever {include.name} shows", "rprbt cannot find that file")


def _value_agreements(bench: Testbench, original: Run, reduced: Run, within: Within) -> Iterator[Agreement]:
    """error = |reduced − original| / |original|. A measurement that only the reduced deck can make is a fault too."""
    for name, before in original.measurements.items():
        after = reduced.measurements.get(name)
        error = math.inf if after is None else ratio(abs(after - before), abs(before))
        yield Agreement(name, before, after, error, within.limit(name))
    for name, after in reduced.measurements.items():
        if name not in original.measurements and unnumbered(name) in bench.signals.measurements:
            yield Agreement(name, None, after, math.inf, within.limit(name))


def _differing_lines(original: Run, reduced: Run, within: Within) -> Iterator[Agreement]:
    """Yield each line that the runs do not echo equally often, such as a verdict that a script's `if` picks."""
    before = Counter(original.lines)
    after = Counter(reduced.lines)
    for line in before | after:
        if before[line] != after[line]:
            yield Agreement(line, before[line], after[line], math.inf, within.default, "text")
