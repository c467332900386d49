"""The files of commands that a deck's scripts run: by `source`, by `.include` in a script, or by their bare name."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from rprbt_cli.formats import limits
from rprbt_cli.formats.spice.syntax.cards import Card, fold
from rprbt_cli.formats.spice.syntax.includes import find_files, includes_whole_file, unquoted
from rprbt_cli.formats.spice.syntax.script_commands import is_known_command
from rprbt_cli.formats.spice.syntax.scripts import COMMAND_MARK, command_file
from rprbt_cli.formats.spice.syntax.variables import Variables
from rprbt_cli.formats.text import TextFile, lines_of

SCRIPT_MARK = "*ng_script"  # as line 1, it makes every line a command


class Sourced(NamedTuple):
    """A file that the statement `call` runs. `path` is None if it was not found, or if the script computes its name."""

    call: Card
    name: str  # as written
    path: str | None
    statements: tuple[Card, ...]


def read_sourced(statements: Sequence[Card], deck_path: str, folders: Sequence[str]) -> tuple[Sourced, ...]:
    """Return the files that these statements run, and those that they run in turn. `folders` are searched too."""
    known = list(statements)
    found: dict[tuple[Card, str | None], Sourced] = {}
    read: set[str] = {os.path.realpath(deck_path)}
    while True:
        count = len(known)
        for call, name, path in list(_calls(known, deck_path, folders)):
            if (call, path) in found:
                continue
            limits.check(len(found), limits.INCLUDES, "sourced files", "join some files", call.where)
            own: tuple[Card, ...] = ()
            if path and os.path.realpath(path) not in read:
                read.add(os.path.realpath(path))
                own = _statements_of(path, all_commands=includes_whole_file(call.kind))
            found[call, path] = Sourced(call, name, path, own)
            known += own
        if len(known) == count:
            return tuple(found.values())


def _calls(
    statements: Sequence[Card], deck_path: str, folders: Sequence[str]
) -> Iterator[tuple[Card, str, str | None]]:
    """Yield each statement that runs a file, with the file's name as written and its path."""
    variables = Variables(statements)
    folders = (*folders, *_folders_entered(statements, variables, deck_path))

    def find(name: str, call: Card) -> str | None:
        paths = find_files(unquoted(name), beside=(deck_path, call.file), folders=folders)
        return paths[0] if paths else None

    for statement in statements:
        if fold(statement.name) == "source" or includes_whole_file(statement.kind):
            for name in statement.fields[1:]:
                if path := find(name, statement):  # as it stands, or with the environment's variables
                    yield statement, name, path
                    continue
                for spelling in variables.spelled_out(replace(statement, fields=(name,))):
                    yield from ((statement, name, find(each, statement)) for each in spelling.fields)
        elif not is_known_command(fold(statement.name)) and (path := find(statement.name, statement)):
            yield statement, statement.name, path


def _folders_entered(statements: Sequence[Card], variables: Variables, deck_path: str) -> Iterator[str]:
    """Yield the folders that `cd` commands name, as seen from the deck's."""
    for statement in statements:
        if fold(statement.name) == "cd":
            for spelling in variables.spelled_out(statement):
                yield os.path.join(os.path.dirname(deck_path), unquoted(spelling.fields[-1]))


def _statements_of(path: str, all_commands: bool) -> tuple[Card, ...]:
    """Return a file's commands. Unless it is a script, they are its `.control` blocks and its `*#` lines."""
    file = TextFile(path)
    lines = [line for chunk in file.chunks() for line in lines_of(chunk)]
    all_commands = all_commands or bool(lines and fold(lines[0]).startswith(SCRIPT_MARK))
    in_block = False
    commands = []
    for line in lines:
        opening = fold(line.lstrip())
        if opening.startswith((".control", ".endc")):
            in_block = opening.startswith(".control")
            commands.append("")
        elif line.startswith(COMMAND_MARK):
            commands.append(line.removeprefix(COMMAND_MARK))
        else:
            commands.append(line if in_block or all_commands else "")
    return command_file(file.name, commands)
