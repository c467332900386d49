"""The commands that end a run. They do what the deck's dot cards ask for, and record the signals that those name."""

import re
from collections.abc import Iterator, Mapping

from rprbt_cli.design.uses.signals import SAVING, SHOWING_CARDS, SHOWING_COMMANDS, Signals, vectors_in
from rprbt_cli.simulate.results import Interest
from rprbt_cli.simulate.taps import COUNT_WORK, Mark, Tap
from rprbt_cli.simulate.testbench import Testbench
from rprbt_cli.simulate.variables import final_vectors

# The signals to record at the end, each with the interest in it over each scale. The name "all" is the top level.
Recording = Mapping[str, Mapping[str, Interest]]

SCALES = ("time", "frequency", "other")
WHOLE_PLOTS_FILE = "rprbt-plots.raw"

_SCALE_OF_ANALYSIS = {"tran": "time"} | dict.fromkeys(("ac", "noise", "disto", "sp"), "frequency")
_NOT_IN_A_SCRIPT = re.compile(r"[!$`{}\\;]")  # of a node's name: a command would substitute something for it
_ODD_NODE = re.compile(r"""(?<=[(,])[^(),"]*[^\w.(),"][^(),"]*(?=[,)])""")
_ONE_PROBE = re.compile(r"[vi](?:db|[mpri])?\([^()]*\)")


def recording_for(bench: Testbench) -> Recording:
    """Return the signals that a deck names other than in the commands that show them, which have taps."""
    signals = bench.signals
    cards = [fields for fields in signals.statements if fields[0] in SHOWING_CARDS and len(fields) > 1]
    groups = [(Interest.SHOWN, Signals((card,)).shown, _scales_of(card[1])) for card in cards]
    groups.append((Interest.SHOWN, final_vectors(signals.statements), SCALES))
    groups.append((Interest.SAVED, signals.named_by(SAVING), SCALES))
    groups.append((Interest.MEASURED, signals.measured, SCALES))
    recording: dict[str, dict[str, Interest]] = {}
    for interest, names, scales in groups:
        for vector in (vector for name in names for vector in _recordable(name)):
            recording[vector] = dict.fromkeys(scales, interest) | recording.get(vector, {})
    shows = signals.measurements or cards or any(fields[0] in SHOWING_COMMANDS for fields in signals.statements)
    if signals.all_named_by(SHOWING_CARDS) or (signals.all_named_by(SAVING) and not shows):
        recording["all"] = dict.fromkeys(SCALES, Interest.AMONG_ALL)
    return recording


def _scales_of(analysis: str) -> tuple[str, ...]:
    """Return the scale of the plots that a `.print` card for this analysis shows."""
    return (_SCALE_OF_ANALYSIS.get(analysis, "other"),)


def _recordable(signal: str) -> list[str]:
    """Return the signal or, if no command can name it, the vectors that it is made of. A variable names none."""
    if re.search(r"\$(?!\d)", signal):
        return []
    return list(vectors_in(signal)) if needs_whole_plots(signal) else [signal]


def needs_whole_plots(signal: str) -> bool:
    """Tell whether a signal must be picked from all vectors of its plot, since no command can name it."""
    return signal == "all" or bool(_NOT_IN_A_SCRIPT.search(signal))


def signal_file(number: int) -> str:
    return f"rprbt-signal-{number}.raw"


def final_cards(bench: Testbench, recording: Recording) -> list[str]:
    """Return the cards that end the deck. They run its analysis cards, unless its script does."""
    signals = [signal for signal in recording if signal != "all"]
    saves = bench.signals.vectors_needed(signals) if bench.saves_by_name else []
    if "all" in recording and saves:
        saves = ["all", *saves]
    commands = []
    if bench.cards_need_a_run:
        commands = [Mark.BEFORE.command(), COUNT_WORK, Mark.PLAIN.command(), "run", Mark.AFTER.command(), COUNT_WORK]
    commands += _recording_commands(recording)
    for tap in bench.card_taps:
        commands += _card_commands(tap)
    commands += [Mark.DONE.command(), "quit"]
    return [*(f".save {vector}" for vector in saves), ".control", *commands, ".endc", ".end"]


def before_quit(recording: Recording) -> list[str]:
    """Return the commands that go before each `quit` of a script. ngspice does nothing for the dot cards then."""
    return [*_recording_commands(recording), Mark.DONE.command()]


def _recording_commands(recording: Recording) -> list[str]:
    """Each signal has its own `write`, since one that is missing would take the others with it."""
    numbered = [(number, signal) for number, signal in enumerate(recording) if not needs_whole_plots(signal)]
    writes = [f"write {signal_file(number)} {_with_quoted_nodes(signal)}" for number, signal in numbered]
    if len(writes) < len(recording):
        writes.append(f"write {WHOLE_PLOTS_FILE} all")
    loop = ["foreach rprbt_plot $plots", "setplot $rprbt_plot", *writes, "end"]
    settings = ["set appendwrite", "set filetype=binary", "unset nopadding", "unset plainwrite"]
    return [Mark.IGNORED.command(), *settings, *loop]


def _card_commands(tap: Tap) -> Iterator[str]:
    """Yield the commands that show what ngspice prints for a dot card once the scripts have ended."""
    card = tap.statement
    arguments = [_with_quoted_nodes(field) for field in card.fields[1:]]
    if card.kind == ".four":
        yield from ("setplot tran", Mark.PLAIN.command(), " ".join(["fourier", *arguments]), Mark.IGNORED.command())
    elif card.kind == ".sens":
        yield Mark.UNREAD.command(tap.number)
    else:
        yield from (Mark.IGNORED.command(), "save all", " ".join([card.kind[1:], *card.fields[1:]]))
        yield from (Mark.WHOLE.command(tap.number), f"write {Mark.WHOLE.file(tap.number)} all")


def _with_quoted_nodes(signal: str) -> str:
    """A script takes the brackets of a bus bit for an index or a redirection, and a slash or a dash for arithmetic."""
    return _ODD_NODE.sub(r'"\g<0>"', signal) if _ONE_PROBE.fullmatch(signal) else signal
