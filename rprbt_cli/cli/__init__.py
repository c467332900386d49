"""The `rprbt` command. Modules here import the numerical packages only once a command runs, so help is quick."""

import os
from typing import Any

import click

from rprbt_cli import __version__
from rprbt_cli.cli import check, info, reduce, run, sweep, tune
from rprbt_cli.cli.exits import reported
from rprbt_cli.run.atomic import stop_at_once
from rprbt_cli.support.machine import reuse_freed_memory

EXAMPLES = """\b
Examples:
  rprbt info package.sp
  rprbt reduce package.sp -o small.sp --fmax 5GHz
  rprbt check package.sp small.sp --fmax 5GHz
  rprbt tune bench.cir -o fast.cir

\b
Exit codes: 0 done, 1 the requirement was not met, 2 bad usage or input.
Completion: eval "$(_RPRBT_COMPLETE=bash_source rprbt)"  (or zsh_, fish_source)
"""


class Commands(click.Group):
    """Lists the commands in the order of their use, and turns errors into messages and exit codes."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with reported():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with reported():
            return super().invoke(ctx)


@click.group(
    "rprbt",
    cls=Commands,
    commands=[reduce.reduce, info.info, sweep.sweep, check.check, tune.tune, run.run],
    epilog=EXAMPLES,
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, "--version", message="rprbt %(version)s")
def rprbt() -> None:
    """Shrink linear RLCK netlists into small passive, reciprocal, verified models."""


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads only spin; rprbt runs threads of its own
    stop_at_once()
    reuse_freed_memory()
    # On Windows click would expand the pattern in `--keep 'out*'` to the names of files.
    rprbt(prog_name="rprbt", max_content_width=100, windows_expand_args=False)
