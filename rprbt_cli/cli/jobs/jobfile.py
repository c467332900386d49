"""Expand a jobs file into its jobs, and refuse a plan in which they would write over each other."""

import dataclasses
import glob
import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence

from yaml import SequenceNode

from rprbt_cli.cli.jobs.job import Job
from rprbt_cli.errors import InputError
from rprbt_cli.run import atomic, options, values
from rprbt_cli.run.config import Document, read_config
from rprbt_cli.run.options import Option
from rprbt_cli.run.request import Layer, merge
from rprbt_cli.support.wording import nearest

MOST_JOBS = 100_000  # all are planned in memory first; more means a glob that matches too much
PLACEHOLDERS = ("stem", "folder", "subckt")

_WRITTEN = (options.OUTPUTS, *options.RECORDS)
_KEYS = {
    **options.ALL,
    **{key: dataclasses.replace(options.ALL[key], many=True) for key in ("netlist", "subckt")},
    "name": Option("name", "name", "NAME", values.name, "What the table and JUnit call the job."),
}


def read_jobs(path: str) -> list[Job]:
    document = Document(path)
    top = document.entries(document.root, ("defaults", "jobs"))
    if "jobs" not in top or not isinstance(top["jobs"].node, SequenceNode) or not top["jobs"].node.value:
        where = top["jobs"].where if "jobs" in top else document.name
        raise InputError("there is no list of jobs; under `jobs:`, start each with `- netlist: FILE`", where)
    defaults = document.layer(top["defaults"].node if "defaults" in top else None, _KEYS, relocate=False)
    jobs: list[Job] = []
    for node in top["jobs"].node.value:
        for job in _expand(document, defaults, document.layer(node, _KEYS, relocate=False), document.where(node)):
            jobs.append(job)
            if len(jobs) > MOST_JOBS:
                raise InputError(f"the file expands to over {MOST_JOBS:,} jobs; split it", job.where)
    first = dataclasses.replace(jobs[0].request, warnings=(*document.warnings, *jobs[0].request.warnings))
    return _with_distinct_names([dataclasses.replace(jobs[0], request=first), *jobs[1:]])


def _expand(document: Document, defaults: Layer, own: Layer, where: str) -> Iterator[Job]:
    """Yield a job for each file that an entry's patterns match, and each of its subcircuits."""
    written = defaults.values | own.values
    configs = [document.beside(written["config"])] if written.get("config") else []
    from_config = [read_config(path) for path in configs]
    netlists = [match for pattern in written.get("netlist") or () for match in _matches(document, pattern)]
    netlists = netlists or [layer.values["netlist"] for layer in from_config if layer.values.get("netlist")]
    if not netlists:
        raise InputError("this job names no netlist; add `netlist: FILE`", where)
    for netlist in dict.fromkeys(netlists):
        for subckt in written.get("subckt") or [None]:
            fields = _fields(netlist, subckt)
            lower = _resolved(document, defaults, fields)
            upper = _resolved(document, own, fields)
            layers = [lower, *from_config, upper] if "config" in own.values else [*from_config, lower, upper]
            chosen = {"netlist": netlist}
            if subckt:
                chosen["subckt"] = subckt
            request = merge([*layers, Layer(chosen)], [document.path, *configs])
            if "-" in (netlist, *configs, *options.targets(request.values)):
                raise InputError("a job cannot use standard input or output; name a file", where)
            name = f"{netlist} {subckt}" if subckt else netlist
            if written.get("name"):
                name = _filled(written["name"], fields, where)
            yield Job(name, request, os.getcwd(), where)


def _matches(document: Document, pattern: str) -> list[str]:
    """A pattern that matches nothing stands for itself, so that its job fails as a missing file does."""
    literal = document.beside(pattern)
    if os.path.exists(literal):
        return [literal]
    folder = os.path.dirname(document.path) or None
    found = map(document.beside, glob.iglob(os.path.expanduser(pattern), root_dir=folder, recursive=True))
    return sorted(filter(os.path.isfile, found)) or [literal]


def _fields(netlist: str, subckt: str | None) -> dict[str, str]:
    stem = os.path.splitext(re.sub(r"(?i)\.gz$", "", os.path.basename(netlist)))[0]
    fields = {"stem": stem, "folder": os.path.basename(os.path.dirname(os.path.abspath(netlist)))}
    if subckt:
        fields["subckt"] = re.sub(r"[/\\\0]", "_", subckt)
    return fields


def _resolved(document: Document, layer: Layer, fields: Mapping[str, str]) -> Layer:
    """Return a layer's options for one job: placeholders filled in, and paths seen from the working folder."""

    def placer(key: str) -> Callable[[str], str]:
        return lambda path: document.beside(_filled(path, fields, layer.where[key]))

    given = {key: value for key, value in layer.values.items() if key not in ("netlist", "subckt", "config", "name")}
    for option in _WRITTEN:
        if value := given.get(option.key):
            given[option.key] = tuple(map(placer(option.key), value)) if option.many else placer(option.key)(value)
    return Layer(given, layer.where)


def _filled(template: str, fields: Mapping[str, str], where: str) -> str:
    def fill(match: re.Match[str]) -> str:
        if match[1] not in PLACEHOLDERS:
            raise InputError(
                f"unknown placeholder {match[0]}; did you mean {{{nearest(match[1], PLACEHOLDERS)}}}?", where
            )
        if match[1] not in fields:
            raise InputError(f"{match[0]} is used, but the job has no `subckt:`; add one", where)
        return fields[match[1]]

    return re.sub(r"\{(\w+)\}", fill, template)


def _with_distinct_names(jobs: Sequence[Job]) -> list[Job]:
    total = Counter(job.name for job in jobs)
    seen = Counter[str]()
    named = []
    for job in jobs:
        seen[job.name] += 1
        named.append(dataclasses.replace(job, name=f"{job.name} #{seen[job.name]}") if total[job.name] > 1 else job)
    return named


def inputs(jobs: Sequence[Job]) -> list[str]:
    return list(dict.fromkeys(path for job in jobs for path in (job.request.values["netlist"], *job.request.configs)))


def check_plan(jobs: Sequence[Job], junit: str | None = None) -> None:
    """Refuse two writers of one file, and a file that one job writes and another reads."""
    read = set(map(atomic.identity, inputs(jobs)))
    writers = {atomic.identity(junit): "--junit"} if junit else {}
    for job in jobs:
        for path in options.targets(job.request.values):
            key = atomic.identity(path)
            if key in read:
                raise InputError(f"{path} is both an output and an input; write to a folder of its own", job.where)
            if key in writers and not atomic.is_stream(path):
                message = f"job '{job.name}' and {writers[key]} both write {path}; tell them apart, as with {{stem}}"
                raise InputError(message, job.where)
            writers[key] = f"job '{job.name}' ({job.where})"
