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
    """A line that names another file, such as an `.include`, split so that its path can be rewritten.

    `text` is the line as written. `written` is the path in it, between `before` and `after`, and `path` is that file's
    absolute path. `document` is the file's own text, if it may have to be inlined or written anew.
    """

    text: str
    before: str
    written: str
    after: str
    path: str
    document: "DeckText | None" = None


@dataclass(frozen=True, eq=False)
class DeckText:
    """The text of one file of a rewritten deck, which can be written to any folder.

    Its `parts` are runs of whole lines, and a `Link` for each line that names another file. `folder` is that of the
    original. It is `changed` if its cards are, or those of a file that it includes.
    """

    name: str
    folder: str
    encoding: str
    parts: tuple[str | Link, ...]
    changed: bool = True

    def inline(self, folder: str | None) -> bytes:
        """Return the deck as one file to be saved in `folder`, with each changed include pasted in.

        Paths to other files are rewritten to work from there. None stands for the original's own folder.
        """
        target = self.folder if folder is None else folder
        return self._encoded(self._inlined_text(target, self.folder))

    def separate(self, folder: str) -> dict[str, bytes]:
        """Return the content of each file to be saved in `folder`, by file name, with this one first.

        The others are the includes that changed, or that would not work where they are. Paths are rewritten to match.
        """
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
        """Return this text, and then that of each included file which has one attached, at all depths."""
        inner = [part.document for part in self.parts if isinstance(part, Link) and part.document]
        return [self, *(each for document in inner for each in document._with_includes())]

    def _inlined_text(self, folder: str, top_folder: str) -> str:
        """Return this file's text for saving in `folder`, with includes pasted in or their paths rewritten.

        `top_folder` holds the original top file. A changed include is always pasted in. An unchanged one is only if its
        own includes are found from `top_folder` alone, and `folder` is another.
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
    """Tell whether two paths are equal once symbolic links are resolved."""
    return os.path.realpath(first) == os.path.realpath(second)


def _line_leading_to(link: Link, folder: str, target: str) -> str:
    """Return the link's line, rewritten so that it names the file `target` when it stands in a file in `folder`.

    A line that already does so stays as written. Raises InputError for a path that no include line can hold.
    """
    if _is_same_path(os.path.join(folder, os.path.expanduser(os.path.expandvars(link.written))), target):
        return link.text
    path = _path_from(folder, target)
    if not path.isprintable() or '"' in path:
        raise InputError("no include line can hold this path; write the output beside the input", ascii(path))
    if not re.fullmatch(r"[\w./+-]+", path):
        path = f'"{path}"'
    return f"{link.before}{path}{link.after}\n"


def _path_from(folder: str, target: str) -> str:
    """Return the path by which a file in `folder` names `target`, with forward slashes.

    It is relative if the two share a folder below the root, and else absolute.
    """
    path = os.path.join(os.path.realpath(os.path.dirname(target)), os.path.basename(target))
    start = os.path.realpath(folder)
    if os.path.splitdrive(start)[0] == os.path.splitdrive(path)[0]:
        common = os.path.commonpath([start, path])
        if os.path.dirname(common) != common:
            path = os.path.relpath(path, start)
    return path.replace(os.sep, "/")
