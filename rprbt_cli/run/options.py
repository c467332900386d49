"""The one table of options, from which the flags, the YAML keys and the API's keywords all come."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from rprbt_cli.errors import InputError
from rprbt_cli.run import values
from rprbt_cli.support.wording import nearest, quoted


@dataclass(frozen=True)
class Option:
    """`key` is the name in YAML and Python. With `many`, the value is a tuple and the flag may be repeated."""

    key: str
    flags: str
    metavar: str
    read: Callable[[object], Any]
    help: str
    many: bool = False
    choices: tuple[str, ...] = ()

    @property
    def flag(self) -> str:
        return self.flags.split()[-1]

    def value(self, written: object) -> Any:
        """Read and check what the user wrote: one item, or a list if the option takes many."""
        if not self.many:
            return self.read(written)
        several = written if isinstance(written, Iterable) and not isinstance(written, str | bytes) else [written]
        items = map(self.read, several)
        return tuple(part for item in items for part in (item if isinstance(item, tuple) else [item]))


def _choice(key: str, words: str, help: str) -> Option:
    choices = tuple(words.split("|"))
    return Option(key, f"--{key}", words, values.choice(*choices), help, choices=choices)


def _switch(key: str, flags: str, help: str) -> Option:
    return Option(key, flags, "", values.switch, help)


def _file(key: str, flags: str, help: str, many: bool = False) -> Option:
    return Option(key, flags, "FILE", values.path, help, many)


NETLIST = _file("netlist", "NETLIST", "The netlist to read.")
CONFIG = _file("config", "-c --config", "Read options from YAML. Flags beat the file.")
INPUT = (
    Option("subckt", "--subckt", "NAME", values.name, "The subcircuit to read, if the file has several."),
    Option(
        "ports", "--port", "NODE[:REF]", values.name, "A port, against ground unless REF is given. Repeatable.", True
    ),
    Option("pins", "--pins", "A,B,...", values.names, "Many ports at once, each against ground.", True),
    Option("nets", "--net", "NAME", values.name, "A net of a SPEF or DSPF file. Repeatable.", True),
    _choice("dialect", "auto|ngspice|ltspice|hspice|pspice|xyce", "Whose rules hold where simulators disagree."),
    _switch("repair", "--repair/--no-repair", "Make a non-passive C or L matrix passive, and report what changed."),
)
KEEP = Option("keep", "--keep", "NODE", values.name, "Reduce in place, and keep this inner node. Repeatable.", True)
FOLLOW_INCLUDES = _switch(
    "follow_includes", "--follow-includes/--no-follow-includes", "Reduce a design's included files too. Default: on."
)
SOURCES = _choice("sources", "auto|keep|zero", "Keep what the sources deliver. Default: unless ports are named.")
PARASITICS = (
    _switch(
        "ground_couplings", "--ground-couplings/--no-ground-couplings", "Let weak couplings between nets be grounded."
    ),
    Option(
        "merge_terminals",
        "--merge-terminals",
        "DROP",
        values.share,
        "Let device terminals share a node, up to a voltage drop like 3%.",
    ),
)
BAND = (
    Option(
        "fmax",
        "--fmax",
        "FREQ",
        values.frequency,
        "Top of the band, like 1e9, 1G or 100MHz. Default: 10GHz, or a testbench's highest sweep or sine.",
    ),
    Option("fmin", "--fmin", "FREQ", values.frequency, "Bottom of the band. Default: DC; for tables FMAX/1e6."),
    Option("rise_time", "--rise-time", "TIME", values.duration, "The fastest edge, like 50ps. Sets FMAX to 3/TIME."),
)
ACCURACY = (
    _switch("from_dc", "--from-dc/--no-from-dc", "Hold the tolerance below FMIN too. Default: unless --fmin."),
    Option("tol", "--tol", "ERROR", values.tolerance, "Largest error in S over the band. Default: 1e-3."),
    Option("order", "--order", "N", values.whole(10**6), "Alone, fix the order. With --tol, cap it."),
    _switch("match_dc", "--match-dc/--no-match-dc", "Keep the DC response exact. Default: on."),
)
THREADS = Option("threads", "--threads", "N", values.whole(4096), "Threads to use. Default: every core.")
METHOD = (
    _choice("method", "auto|rprbt|band|eliminate", "Default: auto, which keeps the smallest of those it tries."),
    _choice("style", "auto|sources|rlc", "sources: always a projected model. rlc: no controlled sources."),
    _choice("form", "z|y|h", "Reduce the impedance, admittance or hybrid matrix. Default: z."),
    THREADS,
    Option("scheduler", "--scheduler", "ADDRESS", values.name, "Eliminate on the Dask cluster with this scheduler."),
)
RICCATI = (
    _choice("path", "auto|are|gare", "The Riccati equation. Default: are for index 1, gare for index 2."),
    _choice("solver", "radi|qadi|newton", "The Riccati solver. Default: radi."),
    _choice("shifts", "adaptive|sml|lrg", "How shifts are chosen. Default: adaptive."),
    Option("num_shifts", "--num-shifts", "N", values.whole(10**4), "How many sml or lrg shifts. Default: 15."),
    Option("steps", "--steps", "N", values.whole(10**5), "Solver steps. Default: as many as the error needs."),
    Option(
        "epsilon", "--epsilon", "OHMS", values.ohms_or_zero, "Added to a singular M0 + M0'. Default: by the impedance."
    ),
)
TOUCHSTONE = (
    _choice("parameter", "s|z|y|h", "The matrix to tabulate. Default: s."),
    Option("z0", "--z0", "OHMS", values.ohms, "Reference impedance. Default: 50."),
    Option("points", "--points", "N", values.whole(10**6), "Frequencies from FMIN to FMAX. Default: 201."),
    _choice("spacing", "log|linear", "How the frequencies are spread. Default: log."),
    _switch("dc_point", "--dc-point/--no-dc-point", "Add a row at 0 Hz."),
)
OUTPUTS = _file(
    "outputs",
    "-o --output",
    "Write here; repeatable. The extension picks the format: .sNp or .ts Touchstone, .npz or .mat matrices, "
    ".spef SPEF, anything else SPICE. FOLDER/ takes each changed file under its own name. "
    "Default: SPICE on standard output.",
    many=True,
)
DEPFILE = _file("depfile", "--depfile", "Write a Make rule that lists every file that was read.")
RECORDS = (
    _file("report", "--report", "Write the figures as JSON, also when the requirement is not met."),
    _file("plot", "--plot", "Draw the result: .png, .svg, .pdf or .html."),
    DEPFILE,
)
TALK = (
    _switch("quiet", "-q --quiet", "Print only warnings and errors."),
    _switch("verbose", "-v --verbose", "Print every step."),
)

DESIGN = (*(option for option in INPUT if option.key not in ("ports", "pins")), KEEP, FOLLOW_INCLUDES)
CHOICE = (*INPUT, KEEP, FOLLOW_INCLUDES)
TUNING = (*BAND, *ACCURACY, SOURCES, *PARASITICS, *METHOD, *RICCATI)
ALL = {o.key: o for o in (NETLIST, CONFIG, *CHOICE, *TUNING, *TOUCHSTONE, OUTPUTS, *RECORDS, *TALK)}


def pick(given: Mapping[str, Any], options: Iterable[Option]) -> dict[str, Any]:
    """Return those of the `given` values that belong to `options`."""
    return {option.key: given[option.key] for option in options if option.key in given}


def targets(given: Mapping[str, Any]) -> list[str]:
    """Return every path that the `given` values ask to write."""
    return [*given.get("outputs", ()), *pick(given, RECORDS).values()]


def rule_targets(given: Mapping[str, Any]) -> list[str]:
    """Return the files that a depfile's rule is about."""
    files = [path for path in targets(given) if path not in ("-", given["depfile"])]
    if not files:
        raise InputError("a Make rule needs a target; name an output file with -o", given["depfile"])
    return files


def checked(keywords: Mapping[str, object], options: Iterable[Option]) -> dict[str, Any]:
    """Read Python keywords as the values of `options`. None stands for a keyword that was left out."""
    known = {option.key: option for option in options}
    result = {}
    for key, written in keywords.items():
        if key not in known:
            raise InputError(f"unknown option {quoted(key)}; did you mean '{nearest(key, known)}'?")
        try:
            if written is not None:
                result[key] = known[key].value(written)
        except ValueError as error:
            raise InputError(f"{key}: {error}") from None
    return result
