"""What this process may use of the machine."""

import math
import os
import sys
from pathlib import Path

M_TRIM_THRESHOLD = -1  # these three are from glibc's malloc.h
M_MMAP_MAX = -4
M_ARENA_MAX = -8
OWN_CGROUPS = "/proc/self/cgroup"
CGROUP_ROOT = "/sys/fs/cgroup"


def cores() -> int:
    """Return the number of cores that this process may run on, or fewer if a cgroup grants less time than that."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min([count, *map(_granted_cores, control_groups("cpu"))]))


def _granted_cores(folder: Path) -> float:
    """The quota over the period, from version 2's file or version 1's. Without a limit the quota is max or −1."""
    words = " ".join(_text(folder / name) for name in ("cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us")).split()
    try:
        share = int(words[0]) / int(words[1])
    except (IndexError, ValueError, ZeroDivisionError):
        return math.inf
    return share if share > 0 else math.inf


def control_groups(controller: str) -> list[Path]:
    """Return the folders of this process's cgroup and of those above it, since the limits of each apply."""
    root = Path(CGROUP_ROOT)
    folders = [root, root / controller]
    for line in _text(OWN_CGROUPS).splitlines():
        controllers, _, path = line.partition(":")[2].partition(":")
        if not controllers or controller in controllers.split(","):
            mount = root / controller if controllers and not os.path.isdir(root / controllers) else root / controllers
            folders += _groups_below(mount, [part for part in path.split("/") if part])
    return list(dict.fromkeys(folders))


def _groups_below(mount: Path, parts: list[str]) -> list[Path]:
    """A container may have only the lower end of the path mounted."""
    while parts and (".." in parts or not os.path.isdir(mount.joinpath(*parts))):
        parts = parts[1:]
    return [mount.joinpath(*parts[:depth]) for depth in range(len(parts) + 1)]


def read_field(path: str, key: str, default: float = math.inf) -> float:
    """Return the number after `key` in one of the kernel's files."""
    try:
        line = next(line for line in _text(path).splitlines() if line.startswith(key))
        return float(line.removeprefix(key).split()[0])
    except (StopIteration, ValueError, IndexError):
        return default


def _text(path: Path | str) -> str:
    try:
        return Path(path).read_text(errors="surrogateescape")
    except OSError:
        return ""


def reuse_freed_memory() -> None:
    """Ask glibc to keep freed blocks. Else each large temporary array is paged in anew."""
    _glibc("mallopt", M_MMAP_MAX, 0)
    _glibc("mallopt", M_TRIM_THRESHOLD, 2**31 - 1)
    _glibc("mallopt", M_ARENA_MAX, 1)


def return_freed_memory() -> None:
    _glibc("malloc_trim", 0)


def _glibc(name: str, *arguments: int) -> None:
    if sys.platform == "linux":
        import ctypes

        if function := getattr(ctypes.CDLL(None), name, None):
            function(*arguments)
