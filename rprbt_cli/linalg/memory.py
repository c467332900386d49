"""Refuse a large allocation with a message, before the system kills the process for it."""

import os

from rprbt_cli.errors import NotEnoughMemory
from rprbt_cli.support.machine import control_groups, read_field, return_freed_memory

UNCHECKED = 2**25  # smaller requests are not worth asking the system about
NO_LIMIT = 2**62  # version 1 writes nearly 2**63 for none

_CGROUP_FILES = (  # in versions 2 and 1: the limit, the use, and the part of it that the kernel would give up
    ("memory.max", "memory.current", "inactive_file"),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
)


def available() -> float:
    """Return the bytes that this process may still take: the least that the machine, its cgroups and ulimit allow."""
    room = [read_field("/proc/meminfo", "MemAvailable:") * 1024]
    for folder in control_groups("memory"):
        for limit, used, cache in _CGROUP_FILES:
            most = read_field(f"{folder}/{limit}", "")
            if most < NO_LIMIT:  # the kernel is slow to sum memory.stat
                taken = read_field(f"{folder}/{used}", "", 0) - read_field(f"{folder}/memory.stat", cache, 0)
                room.append(most - taken)
    mapped = read_field("/proc/self/status", "VmSize:", 0) * 1024
    room.append(read_field("/proc/self/limits", "Max address space") - mapped)
    if hasattr(os, "sysconf") and "SC_PHYS_PAGES" in os.sysconf_names:
        room.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(room)


def require(size: float, purpose: str) -> None:
    """Raise NotEnoughMemory unless `size` more bytes are to be had."""
    if size <= UNCHECKED or size <= available():
        return
    return_freed_memory()
    room = available()
    if size > room:
        raise NotEnoughMemory(
            f"{purpose} needs about {size / 1e9:.2g} GB more memory, and {max(room, 0) / 1e9:.2g} GB is available; "
            "use a larger machine, fewer ports, a narrower band or a looser --tol"
        )
