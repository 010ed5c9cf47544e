"""The processors and memory that this process may use, which in a container is less than the host has."""

import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil


def cpu_quota(root: Path = Path("/")) -> int:
    """Whole processors allowed by the affinity mask and by every enclosing cgroup; at least one."""
    allowed = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for group in _cgroups(root, "cpu"):
        share = _numbers(group, "cpu.max") or _numbers(group, "cpu.cfs_quota_us", "cpu.cfs_period_us")
        if share:
            quota, period = share
            allowed.append(quota // period)
    return max(1, min(allowed))


def memory_quota(root: Path = Path("/")) -> int:
    """Bytes allowed by the machine and by every enclosing cgroup."""
    allowed: list[int] = [psutil.virtual_memory().total]
    for group in _cgroups(root, "memory"):
        allowed += _numbers(group, "memory.max") or _numbers(group, "memory.limit_in_bytes")
    return min(allowed)


def _cgroups(root: Path, controller: str) -> Iterator[Path]:
    """This process's cgroup and its ancestors, in version 2 (which names no controller) and version 1."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = PurePosixPath(path.lstrip("/"))
            for group in (own, *own.parents):
                yield root / "sys/fs/cgroup" / (controller if controllers else "") / group


def _numbers(group: Path, *files: str) -> list[int]:
    """The numbers in those files; none if a file is absent or sets no limit (`max` or -1)."""
    try:
        words = [word for file in files for word in (group / file).read_text().split()]
    except OSError:
        return []
    return [int(word) for word in words] if all(word.isdigit() for word in words) else []
