"""The cores and memory that this process may really use, with affinity and control groups where the system has them."""

from __future__ import annotations

import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

GB = 10**9
CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def cores() -> int:
    """How many threads can run at once."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for folder in _groups("cpu"):
        quota = _numbers(folder / "cpu.max") or [
            *_numbers(folder / "cpu.cfs_quota_us"),
            *_numbers(folder / "cpu.cfs_period_us"),
        ]
        if len(quota) == 2:
            limits.append(math.ceil(quota[0] / quota[1]))
    return max(1, min(limits))


def memory() -> int:
    """How many bytes can be taken."""
    import psutil

    limits = [psutil.virtual_memory().available]
    for folder in _groups("memory"):
        used = _numbers(folder / "memory.current") + _numbers(folder / "memory.usage_in_bytes")
        cached = re.findall(r"^(?:total_)?(?:in)?active_file (\d+)", _text(folder / "memory.stat"), re.MULTILINE)
        taken = max(0, sum(used) - sum(map(int, cached[-2:])))  # files in the cache give way; version 1 has totals last
        limits += [
            limit - taken for limit in _numbers(folder / "memory.max") + _numbers(folder / "memory.limit_in_bytes")
        ]
    return max(0, min(limits))


def _groups(controller: str) -> Iterator[Path]:
    """The folders of this process's control group and of its ancestors, in either version's layout."""
    for line in _text(MEMBERSHIP).splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            group = Path(name.lstrip("/"))
            mounts = {controllers, ",".join(sorted(controllers.split(","))), controller} if controllers else {""}
            yield from (CGROUPS / mount / part for mount in mounts for part in (group, *group.parents))


def _numbers(path: Path) -> list[int]:
    """The whole numbers in a file; "max" and "-1", which mean no limit, are left out."""
    return [int(word) for word in _text(path).split() if word.isdigit()]


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""


def keep_freed_memory() -> None:
    """Dask has glibc return every freed array to the system, and getting them back makes a solve half as slow again."""
    if sys.platform == "linux" and os.environ.pop("MALLOC_TRIM_THRESHOLD_", ""):
        import ctypes

        if tune := getattr(ctypes.CDLL(None), "mallopt", None):
            tune(-1, 64 * 2**20)  # M_TRIM_THRESHOLD and M_MMAP_THRESHOLD, at the most that glibc itself would choose
            tune(-3, 32 * 2**20)
