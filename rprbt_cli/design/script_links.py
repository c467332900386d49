"""The lines of scripts that run another file, which ngspice looks for from the folder that the deck is run in."""

import os
import re

from rprbt_cli.design.document import Link
from rprbt_cli.formats.spice.deck import Deck
from rprbt_cli.formats.spice.syntax.includes import includes_whole_file, unquoted
from rprbt_cli.formats.spice.syntax.sourced import Sourced

# The groups are the text before the one file of a `source` line, that file, and a comment.
_SOURCE_LINE = re.compile(r"""(?i)(\s*(?:\*#\s*)?source\s+)((?:\$inputdir/)?[^\s$;"]+|"[^"$]+")(\s*(?:;.*)?)""")


def script_links(deck: Deck) -> dict[int, Link]:
    """Return a link for each line that sources one file by a plain name, by the line's position in the deck."""
    return {file.call.position: link for file in deck.sourced if (link := _link_to(deck, file))}


def line_bound_to_folder(deck: Deck) -> str | None:
    """Return the first line that finds its script only from the deck's own folder, and that cannot be rewritten.

    It computes the file's name, names several, or stands in a sourced file itself.
    """
    for file in deck.sourced:
        is_relative = not os.path.isabs(os.path.expanduser(os.path.expandvars(unquoted(file.name))))
        is_movable = includes_whole_file(file.call.kind) or _link_to(deck, file)
        if file.path and is_relative and not is_movable:
            return file.call.where
    return None


def _link_to(deck: Deck, file: Sourced) -> Link | None:
    """Return the `source` line of a file as a link, if that line stands in the deck and names it alone."""
    if not file.path or not file.call.position:
        return None
    match = _SOURCE_LINE.fullmatch(deck.line_at(file.call.position))
    if not match or file.call.last_line != file.call.line:
        return None
    return Link(match[0] + "\n", match[1], unquoted(match[2]), match[3], os.path.realpath(file.path), is_script=True)
