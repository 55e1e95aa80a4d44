"""What the system has free, read from made-up /proc and cgroup folders."""

import subprocess
import sys

import pytest
import torch

from cdl_lambda.core import cgroups
from cdl_lambda.gadgets.memory import free

GB = 2**30
V2 = {"proc/self/cgroup": "0::/site/job", "cgroup/site/job/memory.max": "max"}


def group(folder, limit, use, statistics, names=("memory.max", "memory.current")):
    files = {names[0]: limit, names[1]: use, "memory.stat": statistics}
    return {f"{folder}/{name}": content for name, content in files.items()}


def version_1(folder, limit):
    names = "memory.limit_in_bytes", "memory.usage_in_bytes"
    files = group(folder, limit, 2 * GB, f"inactive_file 0\ntotal_inactive_file {GB}", names)
    return files | {"proc/self/cgroup": "5:cpu,cpuacct:/other\n4:memory:/docker/abc"}


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 8),
        (V2, 8),
        (V2 | group("cgroup/site/job", 4 * GB, 3 * GB, f"anon {2 * GB}\ninactive_file {GB}"), 2),
        (V2 | group("cgroup/site", 4 * GB, GB, "anon 0"), 3),
        (V2 | group("cgroup/site", 64 * GB, GB, "anon 0"), 8),
        (version_1("cgroup/memory", 6 * GB), 5),  # a container sees its group as the root
        (version_1("cgroup/memory/docker/abc", 9223372036854771712), 8),
    ],
)
def test_the_tightest_limit_counts_and_cached_files_are_free(tmp_path, monkeypatch, files, expected):
    for name, content in (files | {"proc/meminfo": "MemFree: 1024 kB\nMemAvailable: 8388608 kB"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(cgroups, "PROC", tmp_path / "proc")
    monkeypatch.setattr(cgroups, "CGROUPS", tmp_path / "cgroup")
    assert free.free_bytes() == expected * GB


def test_a_system_without_proc_still_gives_a_figure(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "PROC", tmp_path)
    assert free.free_bytes() > GB


def test_torchs_own_allocation_failure_is_known():
    with pytest.raises(RuntimeError) as caught:
        torch.empty(2**60, dtype=torch.uint8)
    assert free.is_allocation_failure(caught.value) and not free.is_allocation_failure(RuntimeError("sizes differ"))


WITHIN_A_LIMIT = """
import mmap, resource, sys
from cdl_lambda.gadgets.memory.free import free_bytes

resource.setrlimit(getattr(resource, sys.argv[1]), (2**29, 2**29))
free = free_bytes()
for size in (free - 2**22, free + 2**22):
    try:
        mmap.mmap(-1, size, mmap.MAP_PRIVATE).close()
        print("fits")
    except OSError:
        print("refused")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells what counts against a limit")
@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_under_ulimit_the_kernel_gives_what_is_free_and_no_more(limit):
    answers = subprocess.check_output([sys.executable, "-c", WITHIN_A_LIMIT, limit], text=True)
    assert answers.split() == ["fits", "refused"]
