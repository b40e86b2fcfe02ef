"""The cores and memory that this process may use, which in a container is not the host's."""

import math
import os
import sys
from pathlib import Path
from typing import Any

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

    used = psutil.Process().memory_info()
    free = [psutil.virtual_memory().available, *_left_by_ulimit(used)]
    for folder in _folders("memory"):
        for limit in _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes"):
            free.append(limit - _used_by_group(folder, at_least=used.rss))
    return max(0, min(free))


def _left_by_ulimit(used: Any) -> list[int]:
    if sys.platform != "linux":  # elsewhere, these limits are absent or not enforced
        return []
    import resource

    counted = {resource.RLIMIT_AS: used.vms, resource.RLIMIT_DATA: used.data}
    limits = {kind: resource.getrlimit(kind)[0] for kind in counted}
    return [limits[kind] - counted[kind] for kind in counted if limits[kind] >= 0]


def _used_by_group(folder: Path, at_least: int) -> int:
    """What all of its processes use, less the caches of files, which would make way."""
    used = _numbers(folder / "memory.current") + _numbers(folder / "memory.usage_in_bytes")
    if not used:
        return at_least
    words = _text(folder / "memory.stat").split()
    counts = dict(zip(words[::2], map(int, words[1::2])))
    # In version 1, only the totals include the groups below.
    caches = [
        counts.get(f"total_{name}", counts.get(name, 0))
        for name in ("active_file", "inactive_file")
    ]
    return used[0] - sum(caches)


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
