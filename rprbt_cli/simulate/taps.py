"""The commands that are put around each statement of a script, so that all it shows can be read back.

ngspice works out what a statement shows, with the variables and the plot of that moment: each tap hands it the same
arguments again. A mark in the log says to which statement the lines after it belong. A command that is not known to be
silent, and whose output no tap reads, is listed as not compared.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import Enum

from rprbt_cli.design.uses.signals import (
    EVERY_VECTOR,
    NGSPICE_ANALYSES,
    SHOWING_COMMANDS,
    vector_fields,
    without_redirection,
)
from rprbt_cli.formats.spice.syntax.cards import Card, fold
from rprbt_cli.formats.spice.syntax.scripts import Script

ANALYSIS_COMMANDS = ("run", "resume", *NGSPICE_ANALYSES)
PRINTING_CARDS = (".four", ".op", ".tf", ".pz", ".sens")  # ngspice -b prints their results unasked
COUNT_WORK = "rusage equations originalnz totiter fillinnz"

_BLOCKS = ("if", "foreach", "while", "dowhile", "repeat")
_OPEN_LOOPS = ("while", "dowhile", "repeat")  # they may turn once for each point of a waveform
_SILENT = """
    alias alter altermod alterparam break cd circbyline codemodel compose continue cross cutout define deftype delete
    destroy display edit else end exit fft goto label let linearize listing load mc_source option options osdi psd
    quit remcirc removecirc remzerovec reset reshape save set setcirc setcs setplot setscale setseed settype shift
    snload source spec status stop strcmp strslice strstr transpose unalias undefine unlet unset version
"""
_SILENT_COMMANDS = frozenset([*_SILENT.split(), *_BLOCKS])
_FILE_COMMANDS = ("mkdir", "rm", "rmdir", "mv", "cp", "touch")  # of the shell; they show nothing
_SUBSTITUTION = re.compile(r"\$[&#?]?\w(?:[\w@#.\-]|\$\w)*(?:\([^()]*\))?(?:\[[^\]]*\])?|\$&@[\w.]+\[\w+\]")
_OWN_VARIABLES = ("curplot", "curplotdate", "curplottitle", "plots", "inputdir", "sourcepath", "rndseed", "program")


class Mark(Enum):
    """What follows in the log, up to the next mark."""

    PLAIN = "plain"  # any output, in which `name = number` is a result
    IGNORED = "ignored"
    BEFORE = "before"  # the counts of work before an analysis
    AFTER = "after"  # and after it
    ECHO = "echo"  # nothing: an `echo` has been reached
    VALUE = "value"  # the value of one of its variables
    NAMED = "named"  # nothing: the vectors that a statement names have been written to a file
    WHOLE = "whole"  # the same, for `all`
    TABLE = "table"  # what a `print` shows whose vectors are not written
    UNREAD = "unread"  # the output of a command that we cannot read
    DONE = "done"  # the run has come to its end

    def command(self, number: int = 0) -> str:
        return f"echo rprbt-mark-{self.value}-{number}-"

    def file(self, number: int) -> str:
        return f"rprbt-{self.value}-{number}.raw"


@dataclass(frozen=True)
class Tap:
    """The commands that go `before` and `after` a `statement`. Their marks carry the tap's `number`."""

    number: int
    statement: Card
    before: tuple[str, ...]
    after: tuple[str, ...]

    @property
    def text(self) -> str:
        return " ".join(self.statement.fields)

    @property
    def may_show(self) -> bool:
        """Whether the statement may print or write a result."""
        name = fold(self.statement.name)
        return self.statement.kind in PRINTING_CARDS or not (name in ANALYSIS_COMMANDS or _is_silent(self.statement))


def taps_for(scripts: Sequence[Script], cards: Sequence[Card] = ()) -> list[Tap]:
    """Return a tap for each statement of the scripts, and then for each of the other `cards`, by their number."""
    statements = [*(statement for script in scripts for statement in script.statements), *cards]
    repeated = _in_loops_without_analysis(statements)
    return [_tap(number, statement, number in repeated) for number, statement in enumerate(statements)]


def substitutions(text: str) -> list[str]:
    """Return each `$name` and `$&name` in a command, but for those that describe the simulator or the run itself."""
    found = (word.rstrip(".-") for word in _SUBSTITUTION.findall(without_redirection(text)))
    return [word for word in found if fold(word[1:]) not in _OWN_VARIABLES]


def appending(writes: Sequence[str]) -> list[str]:
    """Return commands that run these `write` commands so that they add to their files, and leave the rest as it was."""
    for_a_moment = ["set appendwrite", *writes, "unset appendwrite"]
    return ["unset nopadding", "if $?appendwrite", *writes, "else", *for_a_moment, "end"]


def _tap(number: int, statement: Card, repeated: bool) -> Tap:
    name = fold(statement.name)
    text = " ".join(statement.fields)
    plain = Mark.PLAIN.command()
    before: list[str] = []
    after: list[str] = []
    if name in ANALYSIS_COMMANDS:
        before = [Mark.BEFORE.command(), COUNT_WORK, plain]
        after = [Mark.AFTER.command(), COUNT_WORK]
    elif name == "rusage":
        before = [Mark.IGNORED.command()]
    elif name == "echo" and "`" not in text:
        before = [Mark.ECHO.command(number)]
        for word in substitutions(text):
            before += [Mark.VALUE.command(number), f"echo {word}"]
        before.append(Mark.IGNORED.command())
    elif name in SHOWING_COMMANDS or name in ("wrs2p", "wrnodev"):
        before = list(_vector_commands(number, statement, repeated))
    elif name in ("meas", "fourier"):
        before = [] if without_redirection(text) == text else [without_redirection(text)]
    elif not _is_silent(statement):
        before = [Mark.UNREAD.command(number)]
    if before:
        after.append(plain)
    return Tap(number, statement, tuple(before), tuple(after))


def _vector_commands(number: int, statement: Card, repeated: bool) -> Iterator[str]:
    """Yield the commands that record what a statement prints, plots or writes."""
    name = fold(statement.name)
    fields = vector_fields(statement.fields) if name in SHOWING_COMMANDS else []
    named = " ".join(field for field in fields if not EVERY_VECTOR.fullmatch(field))
    whole = " ".join(field for field in fields if EVERY_VECTOR.fullmatch(field)) if fields else "all"
    if name == "print" and named:
        yield Mark.TABLE.command(number) if repeated else Mark.PLAIN.command()
        yield f"print {named}"
    for mark, vectors in (Mark.NAMED, named), (Mark.WHOLE, whole):
        if vectors and not (name == "print" and repeated and mark is Mark.NAMED):
            yield mark.command(number)
            yield from appending([f"write {mark.file(number)} {vectors}"])
    yield Mark.IGNORED.command()


def _is_silent(statement: Card) -> bool:
    """Tell whether a statement shows no result. `x = 1` is a `let`, and a `pre_` command runs before the circuit."""
    name = fold(statement.name)
    if name == "shell":
        return len(statement.fields) > 1 and statement.fields[1] in _FILE_COMMANDS
    return name.partition("(")[0] in _SILENT_COMMANDS or "=" in name or name.startswith(("pre_", ".", "#", "$"))


def _in_loops_without_analysis(statements: Sequence[Card]) -> set[int]:
    """Return the numbers of the statements in a loop that may walk along a waveform.

    A `print` there is read from the log alone, as a file would take the whole scale at each turn.
    """
    names = [fold(statement.name).partition("(")[0] for statement in statements]
    found: set[int] = set()
    starts = []
    for number, name in enumerate(names):
        if name in _BLOCKS:
            starts.append(number)
        elif name == "end" and starts:
            start = starts.pop()
            if names[start] in _OPEN_LOOPS and set(names[start:number]).isdisjoint(ANALYSIS_COMMANDS):
                found.update(range(start, number))
    return found
