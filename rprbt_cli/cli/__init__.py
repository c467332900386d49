"""The `rprbt` command. Modules here import the numerical packages only once a command runs, so help is quick."""

import importlib
from typing import Any

import click

from rprbt_cli import __version__
from rprbt_cli.cli.exits import reported
from rprbt_cli.export.atomic import stop_at_once

COMMANDS = ("reduce", "info", "sweep", "check", "run")

EXAMPLES = """\b
Examples:
  rprbt info package.sp
  rprbt reduce package.sp -o small.sp --fmax 5GHz
  rprbt check package.sp small.sp --fmax 5GHz

\b
Exit codes: 0 done, 1 the requirement was not met, 2 bad usage or input.
Completion: eval "$(_RPRBT_COMPLETE=bash_source rprbt)"  (or zsh_, fish_source)
"""


class Commands(click.Group):
    """Finds each command in the module of its name, and turns errors into messages and exit codes."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return getattr(importlib.import_module(f"{__name__}.{cmd_name}"), cmd_name)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with reported():
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with reported():
            return super().invoke(ctx)


@click.group("rprbt", cls=Commands, epilog=EXAMPLES, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, "--version", message="rprbt %(version)s")
def rprbt() -> None:
    """Shrink linear RLCK netlists into small passive, reciprocal, verified models."""


def main() -> None:
    stop_at_once()
    rprbt(prog_name="rprbt", max_content_width=100)
