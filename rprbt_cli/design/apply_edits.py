"""Apply edits to the files of a design, which gives its new text with links in place of its include lines."""

import os
import re
from collections.abc import Mapping, Sequence

import numpy as np

from rprbt_cli.design.document import DeckText, Link
from rprbt_cli.design.edits import Edits
from rprbt_cli.design.files import Files, Inclusion

# The groups are the text before a path, the path in double quotes, in single quotes or bare, and the text after it.
_NAMES_FILE = re.compile(
    r"""(?i)(\s*(?:\.(?:include|incl?|lib|hdl|osdi|vec)|pre_osdi|codemodel)\s+)(?:"([^"]+)"|'([^']+)'|([^\s;]+))(.*)"""
)
_READS_FILE = re.compile(r"""(?i)(.*\b(?:pwl)?file\s*=\s*)(?:"([^"]+)"|'([^']+)'|([^\s;)]+))(.*)""")

NewLine = str | Link | None  # what stands in place of a line: one or more lines of text, a link, or nothing


def apply_edits(files: Files, edits: Edits, header: Sequence[str], titled: bool) -> DeckText:
    """Return the text of the top file after the edits, with that of its changed includes attached. Nothing is written.

    The top file, and each file with edits of its own, starts with the comment lines of `header`. If the top file is
    `titled`, its first line stays first.
    """
    edited = {files.inclusions[index] for index in np.unique(files.index_at(edits.positions())).tolist()}

    def text_of(inclusion: Inclusion) -> DeckText | None:
        """Return the new text of a file, or None for an include that can stay where it is."""
        is_top = inclusion.parent is None
        inner = {child: text_of(child) for child in files.included_by(inclusion)}
        changed = inclusion in edited or any(text and text.changed for text in inner.values())
        if not is_top and not changed and _works_from_any_folder(inclusion, inner):
            return None
        lines = _edited_lines(inclusion, edits)
        for child, text in inner.items():
            if child.include:
                span = slice(child.include.card.line - 1, child.include.card.last_line)
                old = lines[span]
                lines[span] = [_include_link(child, old, text)] + [None] * (len(old) - 1)
        if is_top or inclusion in edited:
            start = 1 if is_top and titled else 0
            lines[start:start] = header
        return _deck_text(inclusion, lines, changed)

    top = text_of(files.top)
    assert top is not None
    return top


def _works_from_any_folder(inclusion: Inclusion, inner: Mapping[Inclusion, DeckText | None]) -> bool:
    """Tell whether an unchanged include can be left where it is, wherever the top file is written.

    It can if it is read as a `.lib` section, or if its own includes are all found from its folder and need no copy.
    `inner` gives the new text of each of those, or None where it needs none.
    """
    return inclusion.by_section or (not any(inner.values()) and all(map(_is_found_beside_parent, inner)))


def _is_found_beside_parent(child: Inclusion) -> bool:
    """Tell whether an include is found from the folder of the file that names it."""
    if not child.include or not child.parent:
        return True
    path = os.path.expanduser(os.path.expandvars(child.include.name.replace("\\", "/")))
    return os.path.isfile(os.path.join(os.path.dirname(child.parent.file.path), path))


def _edited_lines(inclusion: Inclusion, edits: Edits) -> list[NewLine]:
    """Return one entry for each original line of a file: its text after the edits, or None if it is deleted.

    Inserted lines are joined, by newlines, to the front of the entry that they precede.
    """
    original = inclusion.file.lines
    lines: list[str | None] = list(original)
    positions = inclusion.positions()
    for j in np.flatnonzero(np.isin(positions, edits.dropped)).tolist():
        if not original[j].lstrip().startswith("*"):
            lines[j] = None
    for j in np.flatnonzero(np.isin(positions, [*edits.inserted, *edits.replaced])).tolist():
        position = int(positions[j])
        new = list(edits.inserted.get(position, ()))
        line = edits.replaced.get(position, lines[j])
        if line is not None:
            new.append(line)
        lines[j] = "\n".join(new) or None
    return list(lines)


def _include_link(child: Inclusion, lines: Sequence[NewLine], text: DeckText | None) -> Link:
    """Return the `.include` or `.lib` card of the file `child` as a `Link`, whose path can be rewritten later.

    `lines` are the card's lines. `text` is the included file's new text, or None if that file stays where it is.
    """
    include = child.include
    assert include is not None
    card = include.card
    as_written = "".join(f"{line}\n" for line in lines)
    section = "" if include.section is None else f" {card.fields[2]}"
    return Link(as_written, f"{card.name} ", include.name, section, os.path.abspath(child.file.path), text)


def _deck_text(inclusion: Inclusion, lines: Sequence[NewLine], changed: bool) -> DeckText:
    """Return a file's new `lines` as a `DeckText`: runs of plain text, and a `Link` for each line that names a file.

    Entries that are None are left out. `changed` says whether the file or one of its includes was edited.
    """
    file = inclusion.file
    folder = os.path.abspath(os.path.dirname(file.path))
    parts: list[str | Link] = []
    run: list[str] = []
    for line in lines:
        part = _as_link_if_file(line, folder) if isinstance(line, str) else line
        if isinstance(part, Link):
            parts += ["\n".join([*run, ""]), part]
            run = []
        elif part is not None:
            run.append(part)
    parts.append("\n".join([*run, ""]))
    name = "stdin.sp" if file.path == "-" else os.path.basename(file.path)
    return DeckText(name, folder, file.encoding, tuple(parts), changed)


def _as_link_if_file(line: str, folder: str) -> str | Link:
    """Return a `Link` if the line names an existing file, looked up from `folder`, and else the line itself.

    This finds the files that the reader did not follow, so that their paths can be rewritten too: includes in an
    `.alter` section, compiled models, and a source's data.
    """
    is_parasitic_or_comment = line[:1] in "RCrc*" and line[:9] != "codemodel"
    if is_parasitic_or_comment or "\n" in line:
        return line
    match = _NAMES_FILE.fullmatch(line)
    if not match and "file" in line.lower():
        match = _READS_FILE.fullmatch(line)
    if not match:
        return line
    written = match[2] or match[3] or match[4]
    path = os.path.join(folder, written)
    return Link(line + "\n", match[1], written, match[5], path) if os.path.isfile(path) else line
