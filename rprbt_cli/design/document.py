"""The text of a rewritten design, whose include lines depend on where it is written."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, count
from typing import NamedTuple

from rprbt_cli.errors import InputError

_BEFORE_END_CARD = re.compile(r"(?im)^(?=[ \t]*\.end(?:[ \t]|$))")  # an inlined .end would end the whole deck


class Link(NamedTuple):
    """A line that names another file, which is at the absolute `path`.

    It is `text` as written, or `before` + a path + `after`. `document` is the file's own text, if that may be needed.
    """

    text: str
    before: str
    written: str
    after: str
    path: str
    document: "DeckText | None" = None


@dataclass(frozen=True, eq=False)
class DeckText:
    """Runs of whole lines, and links. It is `changed` if its cards are, or those of a file that it includes."""

    name: str
    folder: str
    encoding: str
    parts: tuple[str | Link, ...]
    changed: bool = True

    def inline(self, folder: str | None) -> bytes:
        """Return one file for that folder, with the changed includes in it. None keeps all paths as they are."""
        target = self.folder if folder is None else folder
        return self._encoded(self._inlined_text(target, self.folder))

    def separate(self, folder: str) -> dict[str, bytes]:
        """Return each changed file under its own name, this one first, for writing them all to that folder."""
        names: dict[DeckText, str] = {}
        for document in self._with_includes():
            names[document] = _unused_file_name(document.name, names.values())

        def text_of(part: str | Link) -> str:
            """Return a run of lines, or a link's line that leads to the new file or else to the old one."""
            if isinstance(part, str):
                return part
            target = os.path.join(folder, names[part.document]) if part.document else part.path
            return _line_leading_to(part, folder, target)

        return {name: document._encoded("".join(map(text_of, document.parts))) for document, name in names.items()}

    def _with_includes(self) -> list["DeckText"]:
        """Return this text and those of its links, at all depths."""
        inner = [part.document for part in self.parts if isinstance(part, Link) and part.document]
        return [self, *(each for document in inner for each in document._with_includes())]

    def _inlined_text(self, folder: str, top_folder: str) -> str:
        """Return the text for writing to `folder`, with each include in place that is changed or would not be found.

        An unchanged include has a document only if its own includes are found from `top_folder`, that of the original.
        """
        stays_home = _is_same_path(folder, top_folder)
        texts = []
        for part in self.parts:
            if isinstance(part, str):
                texts.append(part)
            elif part.document and (part.document.changed or not stays_home):
                inner = _BEFORE_END_CARD.sub("* ", part.document._inlined_text(folder, top_folder))
                remark = " ".join(part.text.split())
                texts.append(f"* In place of: {remark}\n{inner}* End of: {remark}\n")
            elif stays_home and _is_same_path(folder, self.folder):
                texts.append(part.text)
            else:
                texts.append(_line_leading_to(part, folder, part.path))
        return "".join(texts)

    def _encoded(self, text: str) -> bytes:
        """Encode as UTF-8, or in the file's one-byte encoding if the text fits, so that kept lines keep their bytes."""
        fits = self.encoding == "cp1252" and text.encode("cp1252", "ignore").decode("cp1252") == text
        return text.encode("cp1252" if fits else "utf-8", "surrogateescape")


def _unused_file_name(name: str, taken: Iterable[str]) -> str:
    """Return the name or, if it is taken in any letter case, the first free one of name_2.sp, name_3.sp and so on."""
    taken = {other.lower() for other in taken}
    stem, dot, suffix = name.partition(".")
    numbered = (f"{stem}_{copy}{dot}{suffix}" for copy in count(2))
    return next(spelling for spelling in chain([name], numbered) if spelling.lower() not in taken)


def _is_same_path(first: str, second: str) -> bool:
    return os.path.realpath(first) == os.path.realpath(second)


def _line_leading_to(link: Link, folder: str, target: str) -> str:
    """Return the link's line with a path that leads from `folder` to `target`. It stays as written if it does so."""
    if _is_same_path(os.path.join(folder, os.path.expanduser(os.path.expandvars(link.written))), target):
        return link.text
    path = _path_from(folder, target)
    if not path.isprintable() or '"' in path:
        raise InputError("no include line can hold this path; write the output beside the input", ascii(path))
    if not re.fullmatch(r"[\w./+-]+", path):
        path = f'"{path}"'
    return f"{link.before}{path}{link.after}\n"


def _path_from(folder: str, target: str) -> str:
    """Return the path of `target`, with slashes: relative to `folder` if they share more than the root, else whole."""
    path = os.path.join(os.path.realpath(os.path.dirname(target)), os.path.basename(target))
    start = os.path.realpath(folder)
    if os.path.splitdrive(start)[0] == os.path.splitdrive(path)[0]:
        common = os.path.commonpath([start, path])
        if os.path.dirname(common) != common:
            path = os.path.relpath(path, start)
    return path.replace(os.sep, "/")
