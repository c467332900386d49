"""`rprbt run`."""

from collections.abc import Sequence
from typing import Any

import click

from rprbt_cli.cli import display
from rprbt_cli.cli.flags import FILE, Command, flags, given
from rprbt_cli.cli.jobs.job import Ending, Job
from rprbt_cli.errors import RprbtError
from rprbt_cli.run import atomic, options, values
from rprbt_cli.run.options import Option
from rprbt_cli.support.notice import Notice
from rprbt_cli.support.settings import Progress
from rprbt_cli.support.wording import count

EXAMPLES = """\b
Example: rprbt run jobs.yaml --jobs 4 --junit results.xml, with jobs.yaml:
  defaults:
    fmax: 5GHz
    outputs: ["reduced/{stem}.sp"]
  jobs:
    - netlist: corners/*.sp
    - netlist: package.sp
      tol: 1e-4
"""
FLAGS = (
    Option("jobs", "-j --jobs", "N", values.whole(4096), "Jobs at a time. Default: 1, or all that a cluster takes."),
    Option("scheduler", "--scheduler", "ADDRESS", values.name, "Run on the Dask cluster with this scheduler."),
    Option("junit", "--junit", "FILE", values.path, "Write each job as a JUnit test case."),
    Option("dry_run", "-n --dry-run", "", values.switch, "List the jobs and their outputs, and run none."),
)


@click.command(cls=Command, epilog=EXAMPLES, short_help="Reduce many netlists, here or on a Dask cluster.")
@click.argument("file", type=FILE, metavar="JOBS.yaml")
@flags(*FLAGS, *options.TALK)
def run(**arguments: Any) -> None:
    """Do every reduction in JOBS.yaml. One that fails does not stop the others; the exit code is the worst of all."""
    from rprbt_cli.cli.jobs import jobfile

    asked = given(arguments)
    quiet = asked.get("quiet", False)
    verbose = asked.get("verbose", False)
    jobs = jobfile.read_jobs(asked["file"])
    jobfile.check_plan(jobs, asked.get("junit"))
    without_outputs = [job for job in jobs if not job.request.values.get("outputs")]
    warnings = [Notice(f"{job.name} has no outputs, so its model is not kept", job.where) for job in without_outputs]
    display.warn(warnings, verbose)
    if asked.get("dry_run"):
        rows = [(job.name, ", ".join(options.targets(job.request.values))) for job in jobs]
        display.summary(count(len(jobs), "job"), rows, stdout=True)
        return
    if "junit" in asked:
        atomic.make_folders([asked["junit"]])
        atomic.check_targets([asked["junit"]], jobfile.inputs(jobs))
    with display.progress(quiet, verbose, steps=len(jobs)) as progress:
        endings = _run_jobs(jobs, asked.get("jobs"), asked.get("scheduler"), progress)
    if "junit" in asked:
        atomic.write_all({asked["junit"]: _junit(jobs, endings)})
    _conclude(jobs, endings, quiet, verbose)


def _run_jobs(jobs: Sequence[Job], at_once: int | None, scheduler: str | None, progress: Progress) -> list[Ending]:
    """Run the jobs here or on a cluster, and return how each ended, in their order."""
    from rprbt_cli.cli.jobs.cluster import run_on_cluster
    from rprbt_cli.cli.jobs.local import run_locally

    progress("start", count(len(jobs), "job"))
    if scheduler:
        finished = run_on_cluster(jobs, at_once or len(jobs), scheduler, progress)
    else:
        finished = run_locally(jobs, at_once or 1)
    endings: dict[int, Ending] = {}
    for position, ending in finished:
        endings[position] = ending
        progress(display.STEP, f"{len(endings)}/{len(jobs)} {jobs[position].name}: {_status(ending)}")
    return [endings[position] for position in range(len(jobs))]


def _status(ending: Ending) -> str:
    return {0: "ok", 1: "failed"}.get(ending.code, "error")


def _junit(jobs: Sequence[Job], endings: Sequence[Ending]) -> bytes:
    from rprbt_cli.formats import junit

    def case(job: Job, ending: Ending) -> junit.Case:
        lines = [f"{label}: {text}" for label, text in ending.summary] + [f"warning: {w}" for w in ending.warnings]
        status = {0: "passed", 1: "failure"}.get(ending.code, "error")
        return junit.Case(job.name, status, ending.message, "\n".join(lines), ending.seconds)

    return junit.render("rprbt run", list(map(case, jobs, endings)))


def _row(job: Job, ending: Ending) -> list[str]:
    cards = "" if ending.cards_after is None else f"{ending.cards_before:,} to {ending.cards_after:,}"
    order = "" if ending.order is None else str(ending.order)
    error = "" if ending.error is None else f"{ending.error:.1e}"
    return [job.name, _status(ending), ending.method or "", order, cards, error, f"{ending.seconds:.1f} s"]


def _conclude(jobs: Sequence[Job], endings: Sequence[Ending], quiet: bool, verbose: bool) -> None:
    """Show the warnings and the table of jobs. If any failed, raise an error with the worst exit code."""
    pairs = list(zip(jobs, endings, strict=True))
    display.warn([f"{job.name}: {warning}" for job, ending in pairs for warning in ending.warnings], verbose)
    if not quiet:
        header = ["Job", "Status", "Method", "Order", "Cards", "Error", "Time"]
        display.table(header, map(_row, jobs, endings), right=header[3:])
    failed = [(job, ending) for job, ending in pairs if ending.code]
    for job, ending in failed:
        display.say(_status(ending), f"{job.name}: {ending.message}")
    if failed:
        error = RprbtError(f"{len(failed)} of {count(len(jobs), 'job')} failed")
        error.exit_code = max(ending.code for ending in endings)
        raise error
    if not quiet:
        display.say("ok", f"{count(len(jobs), 'job')} done")
