"""The start-up file, `.spiceinit`, whose commands ngspice runs before it reads a deck."""

import os
from dataclasses import dataclass

from rprbt_cli.formats.spice.syntax.cards import Card, assignment, fold, split_fields, unbracket
from rprbt_cli.formats.spice.syntax.includes import unquoted
from rprbt_cli.formats.spice.syntax.scripts import command_file
from rprbt_cli.support.wording import printable

STARTUP_NAMES = (".spiceinit", "spice.rc")


@dataclass(frozen=True)
class Startup:
    """A start-up file and its commands. `path` is None if there is none."""

    path: str | None = None
    statements: tuple[Card, ...] = ()

    @property
    def ngbehavior(self) -> str:
        """The letters of the compatibility modes, such as "hsa"."""
        words = self._values("ngbehavior")
        return fold(words[0]) if words else ""

    @property
    def sourcepath(self) -> tuple[str, ...]:
        """The folders in which ngspice also looks for included files."""
        return tuple(os.path.expanduser(os.path.expandvars(folder)) for folder in self._values("sourcepath"))

    def _values(self, variable: str) -> list[str]:
        """Return the words that `set` or `setcs` leave in a variable."""
        words: list[str] = []
        for statement in self.statements:
            if fold(statement.name) not in ("set", "setcs"):
                continue
            for name, text in filter(None, map(assignment, statement.fields[1:])):
                if name == variable:
                    given = [unquoted(word) for word in unbracket(split_fields(text))]
                    words = [word for each in given for word in (words if each == f"${variable}" else [each])]
        return words


def find_startup_file(deck_path: str) -> str | None:
    """Return the one that ngspice 46 takes for this deck. Version 39 does the same when run in the deck's folder."""
    return startup_file_in(os.path.dirname(deck_path)) or users_startup_file()


def users_startup_file() -> str | None:
    """Return the one for a deck that has none beside it."""
    folders = [os.environ.get("SPICE_USERINIT_DIR"), "", os.environ.get("HOME"), os.environ.get("USERPROFILE")]
    found = (startup_file_in(folder) for folder in folders if folder is not None)
    return next(filter(None, found), None)


def startup_file_in(folder: str) -> str | None:
    paths = (os.path.join(folder, name) for name in STARTUP_NAMES)
    return next(filter(os.path.isfile, paths), None)


def read_startup(deck_path: str) -> Startup:
    """Return what ngspice runs before this deck. A file that cannot be opened is passed over, as ngspice does."""
    path = find_startup_file(deck_path)
    if path is None or not os.access(path, os.R_OK):
        return Startup()
    with open(path, errors="replace", encoding="utf-8") as file:
        return Startup(path, command_file(printable(path), file.read().splitlines()))
