"""Describe what users' scripts can rely on, as plain data. Run as a script, it prints that as JSON.

The surface.json in each release's folder is the output of `surface.py COMMIT`, with that commit on the Python path.
"""

import inspect
import json
import re
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import click
from click.testing import CliRunner

from rprbt_cli import api
from rprbt_cli.cli import rprbt

STORED = Path(__file__).with_name("stored")
STORED_SECOND = Path(__file__).with_name("stored_second")
FOLDERS = {"10a9291": STORED, "0881733": STORED_SECOND}

# Between them these give every key of the reports a value other than null.
FIRST_REPORTS = [
    "reduce ladder1.sp --path are -o small.sp --report out.json",
    "reduce ladder1.sp --order 1 --tol 1e-9 --method band -o small.sp --report out.json",
    "reduce buffer.sp -o small.sp --report out.json",
    "check ladder1.sp ladder1_model.sp --report out.json",
    "check ladder1.sp ladder1_model.sp --tol 1e-9 --report out.json",
    "check ladder1.sp unstable.sp --report out.json",
    "info ladder1.sp --json",
    "info buffer.sp --json",
    "info wire.spef --json",
]
SECOND_REPORTS = [
    "reduce rail_tb.cir -o small.cir --report out.json",
    "reduce buffer_tb.cir --merge-terminals 1% --ground-couplings --rise-time 100ps -o small/ --report out.json",
    "reduce wire.spef -o small.spef --report out.json",
    "check rail_tb.cir rail_model.cir --report out.json",
    "check buffer_tb.cir buffer_tuned.cir --simulate --report out.json",
    "check buffer_tb.cir buffer_tuned.cir --simulate --within 0.01% --report out.json",
    "tune buffer_tb.cir -o fast.cir --report out.json",
    "info rail_tb.cir --json",
]
REPORTS = {"10a9291": FIRST_REPORTS, "0881733": FIRST_REPORTS + SECOND_REPORTS}


def copy_stored():
    """Copy the files of every release into the current folder."""
    for folder in FOLDERS.values():
        shutil.copytree(folder, ".", dirs_exist_ok=True)


def flags(command):
    """Each spelling of each flag, with what it takes."""
    found = {}
    for param in command.get_params(context := click.Context(command, **rprbt.context_settings)):
        if isinstance(param, click.Option):
            choices = [item.value for item in param.type.shell_complete(context, param, "") if item.type == "plain"]
            takes = "nothing" if param.is_flag else "values" if param.multiple else "a value"
            found |= dict.fromkeys(param.opts + param.secondary_opts, {"takes": takes, "choices": choices})
    return found


def commands():
    return {name: flags(command) for name, command in {"rprbt": rprbt, **rprbt.commands}.items()}


def python_names():
    """The parameters of each public function, and the public bases of each public class."""
    found = {}
    for name in api.__all__:
        if inspect.isclass(thing := getattr(api, name)):
            found[name] = {"bases": [base.__name__ for base in thing.__mro__ if base.__name__ in api.__all__]}
        else:
            parameters = inspect.signature(thing).parameters.values()
            found[name] = {parameter.name: described(parameter, at) for at, parameter in enumerate(parameters)}
    return found


def described(parameter, at):
    position = f" at {at}" if parameter.kind < parameter.KEYWORD_ONLY else ""
    value = getattr(parameter.default, "__name__", parameter.default)
    default = "" if parameter.default is parameter.empty else f" = {value}"
    return f"{parameter.kind.description}{position}{default}"


def typed_keys(value, path=""):
    """Yield `key.key[]: type` for all that is in a JSON value. A null gives the key alone."""
    yield path
    if value is not None:
        yield f"{path}: {type(value).__name__}"
    if isinstance(value, list):
        for item in value:
            yield from typed_keys(item, f"{path}[]")
    if isinstance(value, dict):
        for key, item in value.items():
            if path != ".seconds" or key == "total":  # the stages are those that happened to run
                yield from typed_keys(item, f"{path}.{key}")


def report(command):
    """Run a command in the current folder; return its exit code and the typed keys of its JSON."""
    Path("out.json").unlink(missing_ok=True)
    result = CliRunner().invoke(rprbt, command.split(), catch_exceptions=False)
    text = result.stdout if "--json" in command else Path("out.json").read_text()
    keys = {re.sub(r"^\.", "", key) for key in typed_keys(json.loads(text))}
    return {"exit": result.exit_code, "keys": sorted(keys - {"", ": dict"})}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        copy_stored()
        reports = {command: report(command) for command in REPORTS[sys.argv[1]]}
    print(json.dumps({"commands": commands(), "api": python_names(), "reports": reports}, indent=1))
