"""The text of a rewritten design, whose include lines depend on where it is written."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping, Set
from dataclasses import dataclass
from itertools import chain, count
from typing import NamedTuple

from rprbt_cli.design.include_paths import fits_a_lib_line, is_same_path, leads_only_to, leads_to, path_from
from rprbt_cli.errors import InputError

_BEFORE_END_CARD = re.compile(r"(?im)^(?=[ \t]*\.end(?:[ \t]|$))")  # an inlined .end would end the whole deck


class Link(NamedTuple):
    """A line that names another file, such as an `.include`, split so that its path can be rewritten.

    `text` is the line as written. `written` is the path in it, between `before` and `after`, and `path` is that file's
    absolute path. `document` is the file's own text, if it may have to be inlined or written anew.

    For `.lib FILE SECTION`, `section` is the text of that section, if it may have to be inlined. It is `bound_to_top`
    if it has an include that is found only from the top file's folder.

    A `source` command `is_script`: its path counts from the working folder, so elsewhere it is written in full.
    """

    text: str
    before: str
    written: str
    after: str
    path: str
    document: "DeckText | None" = None
    section: "DeckText | None" = None
    bound_to_top: bool = False
    is_script: bool = False


class _Destination(NamedTuple):
    """The `folder` in which a deck is saved, and whether that `is_home`: the folder of the original top file.

    `new_paths` are those of the includes that are saved as files of their own. The deck must give the same results
    when it is run from any of the `working_folders`. With `keeps_paths`, the top file's own paths stay as written.
    """

    folder: str
    is_home: bool
    working_folders: Set[str]
    new_paths: Mapping["DeckText", str]
    keeps_paths: bool = False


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
        place = self._destination(self.folder if folder is None else folder, {})
        return self._encoded(self._text_at(place._replace(keeps_paths=folder is None)))

    def separate(self, folder: str) -> dict[str, bytes]:
        """Return the content of each file to be saved in `folder`, by file name, with this one first.

        The others are the includes that changed, or that would not work where they are. Paths are rewritten to match.
        """
        names: dict[DeckText, str] = {}
        for document in self._with_includes():
            names[document] = _unused_file_name(document.name, names.values())
        place = self._destination(folder, {document: os.path.join(folder, name) for document, name in names.items()})
        return {name: document._encoded(document._text_at(place)) for document, name in names.items()}

    def _destination(self, folder: str, new_paths: Mapping["DeckText", str]) -> _Destination:
        """Return where this top file goes. It may be run from here, or from the folder of any of its files."""
        working_folders = {os.curdir, self.folder, *(os.path.dirname(link.path) for link in self._all_links())}
        return _Destination(folder, is_same_path(folder, self.folder), working_folders, new_paths)

    def _all_links(self) -> Iterator[Link]:
        """Yield the links of this text and of the texts that are attached to them, at all depths."""
        for part in self.parts:
            if isinstance(part, Link):
                yield part
                if inner := part.document or part.section:
                    yield from inner._all_links()

    def _with_includes(self) -> list["DeckText"]:
        """Return this text, and then that of each included file which has one attached, at all depths."""
        inner = [part.document for part in self.parts if isinstance(part, Link) and part.document]
        return [self, *(each for document in inner for each in document._with_includes())]

    def _text_at(self, place: _Destination) -> str:
        """Return this file's text for saving at a destination, with includes pasted in or their paths rewritten."""
        return "".join(part if isinstance(part, str) else self._link_at(part, place) for part in self.parts)

    def _link_at(self, link: Link, place: _Destination) -> str:
        """Return the lines that stand for a link at a destination.

        A changed include is pasted in, unless it gets a file of its own. An unchanged one is pasted in if its own
        includes would not be found from there, and a section also if ngspice could not read the path to its library.
        """
        if link.is_script:
            return link.text if place.is_home else _line_with(link, link.path.replace(os.sep, "/"))
        if link.document and link.document in place.new_paths:
            return _line_with(link, _path_to(link, place, place.new_paths[link.document]))
        if link.document and (link.document.changed or not place.is_home):
            return _pasted(link, link.document._text_at(place))
        is_unmoved = place.is_home and is_same_path(place.folder, self.folder)
        if is_unmoved and (place.keeps_paths or leads_to(link.written, self.folder, link.path)):
            return link.text
        path = _path_to(link, place, link.path)
        if link.section and (not fits_a_lib_line(path) or (link.bound_to_top and not place.is_home)):
            return _pasted(link, link.section._text_at(place))
        return _line_with(link, path)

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


def _pasted(link: Link, text: str) -> str:
    """Return an included file's text between two comments that quote the line which it replaces."""
    remark = " ".join(link.text.split())
    return f"* In place of: {remark}\n{_BEFORE_END_CARD.sub('* ', text)}* End of: {remark}\n"


def _path_to(link: Link, place: _Destination, target: str) -> str:
    """Return the path by which the link names `target` at a destination: the written one, if that is sure to do so."""
    if leads_only_to(link.written, place.folder, target, place.working_folders):
        return link.written
    return path_from(place.folder, target, place.working_folders)


def _line_with(link: Link, path: str) -> str:
    """Return the link's line with this path. Raises InputError for a path that no include line can hold."""
    if path == link.written:
        return link.text
    if not path.isprintable() or '"' in path:
        raise InputError("no include line can hold this path; write the output beside the input", ascii(path))
    if not re.fullmatch(r"[\w./+-]+", path):
        path = f'"{path}"'
    return f"{link.before}{path}{link.after}\n"
