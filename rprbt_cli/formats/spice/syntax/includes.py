"""The lines that include a file, and where that file is looked for."""

import os
import re
from collections.abc import Iterable
from typing import NamedTuple

from rprbt_cli.formats.source import SourceFile
from rprbt_cli.formats.spice.syntax.cards import Card

# What ngspice takes for an include, also in a script: the text before the file's name, and that name as written.
INCLUDE_LINE = re.compile(r"""(?im)^([ \t]*(?:\.inc\w*|\.lib|source)[ \t]+)("[^"\n]*"|'[^'\n]*'|\S+)""")


class Include(NamedTuple):
    """An `.include` or `.lib` line. After `read_deck`, line 1 of its file has the position that follows the card's."""

    card: Card
    name: str  # as written, without quotes
    section: str | None  # folded
    file: SourceFile | None  # None if it was not found


def includes_whole_file(kind: str) -> bool:
    """Tell whether a directive is `.include`. ngspice takes any that starts with .inc, such as `.incpslt`, for one."""
    return kind.startswith(".inc")


def unquoted(text: str) -> str:
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return text[1:-1]
    return text


def with_file_name(line: str, name: str) -> str:
    """Return an include line that names another file."""
    written = f'"{name}"' if " " in name else name
    return INCLUDE_LINE.sub(lambda match: match[1] + written, line, count=1)


def find_files(name: str, beside: Iterable[str], folders: Iterable[str] = ()) -> list[str]:
    """Return the files that a name may mean: beside each of the given files, in the working folder, or in `folders`."""
    folders = [*map(os.path.dirname, beside), "", *folders]
    expanded = os.path.expanduser(os.path.expandvars(name.replace("\\", "/")))
    paths = [os.path.join(folder, spelling) for folder in folders for spelling in (name, expanded)]
    return [os.path.join(".", path) if path == "-" else path for path in paths if os.path.isfile(path)]
