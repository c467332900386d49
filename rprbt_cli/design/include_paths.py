"""The path by which an include line names a file.

ngspice tries a relative path from the working folder first, and only then from the folder of the including file. So a
rewritten `grid.inc` must not be named `grid.inc`: run from the original's folder, the deck would get the original.
"""

import os
import re
from collections.abc import Iterable, Set


def expanded(written: str) -> str:
    """Return a path as it is looked up: with forward slashes, and with `~` and environment variables replaced."""
    return os.path.expanduser(os.path.expandvars(written.replace("\\", "/")))


def is_same_path(first: str, second: str) -> bool:
    """Tell whether two paths are equal once symbolic links are resolved."""
    return os.path.realpath(first) == os.path.realpath(second)


def fits_a_lib_line(path: str) -> bool:
    """Tell whether ngspice can read a path in `.lib FILE SECTION`, where a blank ends it even within quotes."""
    return not re.search(r"""[\s'"]""", path)


def leads_to(written: str, folder: str, target: str) -> bool:
    """Tell whether a path names the file `target` when it is looked up from `folder`."""
    return any(is_same_path(os.path.join(folder, path), target) for path in (written, expanded(written)))


def leads_only_to(written: str, folder: str, target: str, working_folders: Iterable[str]) -> bool:
    """Tell whether a path names `target` from `folder`, and no other file from any of the `working_folders`."""
    tried_first = (os.path.join(working, expanded(written)) for working in working_folders)
    finds_another = any(os.path.exists(path) and not is_same_path(path, target) for path in tried_first)
    return leads_to(written, folder, target) and not finds_another


def path_from(folder: str, target: str, working_folders: Set[str]) -> str:
    """Return a path, with forward slashes, by which a file in `folder` names `target` in all the `working_folders`.

    It is the first that does of: the relative path, the same by way of the folder's own name, and the absolute path.
    The last is also taken if the two share no folder below the root.
    """
    absolute = os.path.join(os.path.realpath(os.path.dirname(target)), os.path.basename(target))
    start = os.path.realpath(folder)
    candidates = []
    if _share_a_folder(start, absolute):
        relative = os.path.relpath(absolute, start)
        candidates.append(relative)
        if not relative.startswith(os.pardir + os.sep):
            candidates.append(os.path.join(os.pardir, os.path.basename(start), relative))
    sure = (path for path in candidates if leads_only_to(path, start, target, working_folders))
    return next(sure, absolute).replace(os.sep, "/")


def _share_a_folder(first: str, second: str) -> bool:
    """Tell whether two absolute paths lie in one folder other than the root."""
    if os.path.splitdrive(first)[0] != os.path.splitdrive(second)[0]:
        return False
    common = os.path.commonpath([first, second])
    return os.path.dirname(common) != common
