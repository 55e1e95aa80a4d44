"""The memory that the system can still give this process, without swapping."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ...core import cgroups

# By the version of cgroups: the files of the limit and the use, and the prefix of the statistics.
_CGROUP_FILES = {
    2: ("memory.max", "memory.current", ""),
    1: ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
}
_NO_LIMIT = 2**62
# The limits of `ulimit -v` and `ulimit -d`, and the figure that counts against each.
_PROCESS_LIMITS = {"Max address space": "VmSize", "Max data size": "VmData"}


def free_bytes() -> float:
    """On Linux, within the limits of a container, a service and `ulimit`. Elsewhere the machine's, or infinity."""
    return min([_free_on_machine(), *_free_in_cgroups(), *_free_within_ulimits()])


def is_allocation_failure(error: BaseException) -> bool:
    """torch's is a RuntimeError."""
    signs = "can't allocate memory", "not enough memory", "out of memory", "bad_alloc"
    return isinstance(error, MemoryError) or (isinstance(error, RuntimeError) and any(s in str(error) for s in signs))


def _free_on_machine() -> float:
    with suppress(OSError, KeyError, ValueError):
        return 1024 * _figures(cgroups.PROC / "meminfo")["MemAvailable:"]
    with suppress(AttributeError, OSError, ValueError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return math.inf


def _free_in_cgroups() -> Iterator[int]:
    for folder, version in cgroups.limiting_groups("memory"):
        limit_file, use_file, prefix = _CGROUP_FILES[version]
        with suppress(OSError, ValueError):  # no such group here, or a limit of "max"
            if (limit := int((folder / limit_file).read_text())) < _NO_LIMIT:
                statistics = _figures(folder / "memory.stat")
                cached = sum(statistics.get(prefix + kind, 0) for kind in ("active_file", "inactive_file"))
                yield max(limit - int((folder / use_file).read_text()) + cached, 0)


def _free_within_ulimits() -> Iterator[int]:
    try:
        limits, status = ((cgroups.PROC / "self" / name).read_text(errors="replace") for name in ("limits", "status"))
    except OSError:
        return
    for name, figure in _PROCESS_LIMITS.items():
        limit, used = re.search(rf"^{name}\s+(\d+)", limits, re.M), re.search(rf"^{figure}:\s+(\d+)", status, re.M)
        if limit and used:
            yield max(int(limit[1]) - 1024 * int(used[1]), 0)


def _figures(path: Path) -> dict[str, int]:
    return {name: int(value) for name, value, *_ in map(str.split, path.read_text().splitlines())}
