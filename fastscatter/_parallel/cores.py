"""How many threads this process may use, and how many it has been asked to."""

import math
import os
from collections.abc import Iterator
from functools import cache
from pathlib import Path


@cache
def available_cores() -> int:
    """The cores that the process may run on, within its container's CPU quota."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return min([cores, *cpu_quotas(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))])


@cache
def default_workers() -> int:
    """All those cores, or fewer where a cluster's scheduler or the user has set a variable."""
    for name in ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"):
        # OpenMP takes a list, with a count for each level of nesting.
        count = os.environ.get(name, "").partition(",")[0].strip()
        if count.isdecimal() and int(count):
            return min(int(count), available_cores())
    return available_cores()


def cpu_quotas(membership: Path, mount: Path) -> Iterator[int]:
    """The quotas, in cores rounded up, of the process's control group and of those above it."""
    for line in _read(membership).splitlines():
        controllers, _, group = line.partition(":")[2].partition(":")
        if controllers and "cpu" not in controllers.split(","):
            continue
        innermost = Path(group.lstrip("/"))
        for folder in (innermost, *innermost.parents):
            if controllers:  # version 1
                names = ("cpu.cfs_quota_us", "cpu.cfs_period_us")
                words = [_read(mount / "cpu" / folder / name).strip() for name in names]
            else:
                words = _read(mount / folder / "cpu.max").split()
            if len(words) == 2 and all(word.isdecimal() and int(word) for word in words):
                yield math.ceil(int(words[0]) / int(words[1]))


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except OSError:
        return ""
