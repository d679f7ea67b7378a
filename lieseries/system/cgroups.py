"""The limits that Linux's control groups, of version 1 or 2, put on this process.

A batch system nests groups (job, step, task) and may put a limit on any of them, so the least along the path holds.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
_MEMORY_FILES = ("memory.max", "memory.high", "memory.limit_in_bytes")


def core_quota() -> int | None:
    """Return the cores' worth of processor time that this process may use, rounded up; None without a limit."""
    quotas = []
    for group in _groups("cpu"):
        words = (_read(group / "cpu.max") or _read(group / "cpu.cfs_quota_us")).split()
        words += _read(group / "cpu.cfs_period_us").split()
        if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):  # No limit is "max" or -1.
            quotas.append(-(-int(words[0]) // int(words[1])))
    return min(quotas, default=None)


def memory_quota() -> int | None:
    """Return the bytes that this process may use; None without a limit."""
    words = []
    for group in _groups("memory"):
        words += [_read(group / name).strip() for name in _MEMORY_FILES]
        # Version 1 also tells of the groups above a container, which are not mounted in it.
        words += re.findall(r"^hierarchical_memory_limit (\d+)", _read(group / "memory.stat"), re.MULTILINE)
    return min((int(word) for word in words if word.isdecimal()), default=None)


def _groups(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's group and of all that hold it."""
    own = {}
    for controllers, path in re.findall(r"^\d+:([^:\n]*):(.*)", _read(_PROCESS / "cgroup"), re.MULTILINE):
        if not controllers or controller in controllers.split(","):
            own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    mounts = re.findall(r"^\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)", _read(_PROCESS / "mountinfo"), re.M)
    for root, mount_point, kind, options in mounts:
        if kind not in own or (kind == "cgroup" and controller not in options.split(",")):
            continue
        # A container mounts a part of the tree, which need not hold this process.
        if own[kind].is_relative_to(_unescaped(root)):
            inner = own[kind].relative_to(_unescaped(root))
            if ".." not in inner.parts:
                yield from (Path(_unescaped(mount_point), part) for part in (inner, *inner.parents))


def _unescaped(path: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda octal: chr(int(octal[1], 8)), path)


def _read(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""
