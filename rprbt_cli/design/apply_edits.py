"""Apply edits to the files of a design, which gives its new text with links in place of its include lines."""

import os
import re
from collections.abc import Sequence

import numpy as np

from rprbt_cli.design.document import DeckText, Link
from rprbt_cli.design.edits import Edits
from rprbt_cli.design.files import Files, Inclusion
from rprbt_cli.design.include_paths import expanded, fits_a_lib_line
from rprbt_cli.design.script_links import script_links
from rprbt_cli.errors import InputError
from rprbt_cli.formats.spice.deck import Deck
from rprbt_cli.support.wording import shown

# The groups are the text before a path, the path in double quotes, in single quotes or bare, and the text after it.
_NAMES_FILE = re.compile(
    r"""(?i)(\s*(?:\.(?:inc\w*|lib|hdl|osdi|vec)|pre_osdi|codemodel)\s+)(?:"([^"]+)"|'([^']+)'|([^\s;]+))(.*)"""
)
_READS_FILE = re.compile(r"""(?i)(.*\b(?:pwl)?file\s*=\s*)(?:"([^"]+)"|'([^']+)'|([^\s;)]+))(.*)""")
_ENDS_SECTION = re.compile(r"(?i)\s*\.endl\b")

NewLine = str | Link | None  # what stands in place of a line: one or more lines of text, a link, or nothing


def apply_edits(deck: Deck, files: Files, edits: Edits, header: Sequence[str]) -> DeckText:
    """Return the text of the top file after the edits, with that of its changed includes attached. Nothing is written.

    The top file, and each file with edits of its own, starts with the comment lines of `header`. A title stays first.
    """
    return _Rewriter(deck, files, edits, header).text_of(files.top)


class _Rewriter:
    """Gives the new text of the top file, and of the includes that may not be able to stay where they are."""

    def __init__(self, deck: Deck, files: Files, edits: Edits, header: Sequence[str]) -> None:
        self._files = files
        self._edits = edits
        self._header = header
        self._titled = deck.title is not None
        self._scripts = script_links(deck)
        self._with_scripts = {files.inclusions[int(files.index_at(position))] for position in self._scripts}
        self._edited = {files.inclusions[index] for index in np.unique(files.index_at(edits.positions())).tolist()}

    def text_of(self, inclusion: Inclusion) -> DeckText:
        """Return the new text of a file, or of the section of it that is read."""
        lines = _edited_lines(inclusion, self._edits)
        if inclusion in self._with_scripts:
            lines = [
                self._scripts.get(at, line) for at, line in zip(inclusion.positions().tolist(), lines, strict=True)
            ]
        for child in self._files.included_by(inclusion):
            if child.include:
                span = slice(child.include.card.line - 1, child.include.card.last_line)
                old = lines[span]
                lines[span] = [self._link_to(child, old)] + [None] * (len(old) - 1)
        if inclusion.section:
            lines = lines[_section_span(inclusion.file.lines, inclusion.section)]
        is_top = inclusion.parent is None
        if is_top or inclusion in self._edited:
            start = 1 if is_top and self._titled else 0
            lines[start:start] = self._header
        return _deck_text(inclusion, lines, self._is_changed(inclusion))

    def _link_to(self, child: Inclusion, lines: Sequence[NewLine]) -> Link:
        """Return the `.include` or `.lib` card of the file `child`, which has these `lines`, as a `Link`."""
        include = child.include
        assert include is not None
        card = include.card
        as_written = "".join(f"{line}\n" for line in lines)
        link = Link(as_written, f"{card.name} ", include.name, "", os.path.abspath(child.file.path))
        bound_to_top = self._is_bound_to_top(child)
        if include.section is None:
            needs_text = bound_to_top or self._is_changed(child)
            return link._replace(document=self.text_of(child) if needs_text else None)
        needs_text = bound_to_top or not fits_a_lib_line(os.path.realpath(link.path))
        section = self.text_of(child) if needs_text else None
        return link._replace(after=f" {card.fields[2]}", section=section, bound_to_top=bound_to_top)

    def _is_changed(self, inclusion: Inclusion) -> bool:
        """Tell whether a file has edits, or any file that it leads to."""
        return inclusion in self._edited or any(map(self._is_changed, self._files.included_by(inclusion)))

    def _is_bound_to_top(self, inclusion: Inclusion) -> bool:
        """Tell whether a file leads to an include or a script that would not be found if the top file moved."""
        if inclusion in self._with_scripts:
            return True
        children = self._files.included_by(inclusion)
        return any(not _is_found_from_parent(child) or self._is_bound_to_top(child) for child in children)


def _is_found_from_parent(child: Inclusion) -> bool:
    """Tell whether an include is found from the folder of the file that names it.

    ngspice 39 looks there for `.lib FILE SECTION` only if that file is a library too.
    """
    if not child.include or not child.parent:
        return True
    path = expanded(child.include.name)
    if child.section and not child.parent.by_section and not os.path.isabs(path):
        return False
    return os.path.isfile(os.path.join(os.path.dirname(child.parent.file.path), path))


def _section_span(lines: Sequence[str], section: str) -> slice:
    """Return the place, among the lines of a library, of those between `.lib SECTION` and its `.endl`."""
    opening = re.compile(rf"""(?i)\s*\.lib\s+['"]?{re.escape(section)}['"]?\s*(?:(?:;|\$|//).*)?""")
    start = next((j + 1 for j, line in enumerate(lines) if opening.fullmatch(line)), None)
    if start is None:
        raise InputError(f"the section {shown(section)} must be copied, so start it with one plain line .lib NAME")
    stop = next((j for j in range(start, len(lines)) if _ENDS_SECTION.match(lines[j])), len(lines))
    return slice(start, stop)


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
    path = os.path.join(folder, expanded(written))
    return Link(line + "\n", match[1], written, match[5], path) if os.path.isfile(path) else line
