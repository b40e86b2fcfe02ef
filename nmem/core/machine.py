"""The cores and memory that this process may use, which in a container is not the host's."""

import math
import os
from pathlib import Path

_CGROUPS, _MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    counts = [allowed or 1]
    for folder in _folders("cpu"):
        quota = _numbers(folder / "cpu.max")
        quota += _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        if len(quota) == 2:
            counts.append(math.ceil(quota[0] / quota[1]))
    return max(1, min(counts))


def free_memory() -> int:
    """In bytes."""
    import psutil

    free = [psutil.virtual_memory().available]
    for folder in _folders("memory"):
        for limit in _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes"):
            # What the group counts includes file caches, which would make way.
            free.append(limit - psutil.Process().memory_info().rss)
    return max(0, min(free))


def _folders(controller: str) -> list[Path]:
    """This process's control group and those above it, in either version of the interface."""
    groups = [Path()]
    for line in _text(_MEMBERSHIP).splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            groups += [own, *own.parents]
    return [root / group for root in (_CGROUPS, _CGROUPS / controller) for group in set(groups)]


def _numbers(path: Path) -> list[int]:
    """No limit is written "max" or "-1", and is left out."""
    return [int(word) for word in _text(path).split() if word.isdigit()]


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="ascii", errors="replace")
    except OSError:
        return ""
