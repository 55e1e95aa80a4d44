import os
import threading

import pytest
from raw_files import phantom_kspace
from scenes import as_kspace
from threadpoolctl import ThreadpoolController

from cdl_lambda.config.settings import Settings
from cdl_lambda.core import cgroups, threads
from cdl_lambda.core.threads import spread, worker_pool
from cdl_lambda.gadgets.recon.cdl_gadget import CdlGadget


@pytest.mark.parametrize("workers", [1, 3])
def test_jobs_that_spread_their_parts_finish_on_the_same_workers(workers):
    def job(number):
        return spread(lambda part: (number * part, threading.get_ident()), range(5))

    with worker_pool(workers) as pool:
        results = list(pool.map(job, range(8)))
    assert [[value for value, _ in parts] for parts in results] == [[n * part for part in range(5)] for n in range(8)]
    assert len({thread for parts in results for _, thread in parts}) <= workers


@pytest.mark.parametrize("slab", [False, True])
def test_a_scan_opens_one_pool_of_the_size_that_is_set(monkeypatch, slab):
    sizes, real = [], threads.ThreadPoolExecutor
    monkeypatch.setattr(threads, "ThreadPoolExecutor", lambda size, *a, **k: sizes.append(size) or real(size, *a, **k))
    data = phantom_kspace(3, noise=0.1)
    scan = [as_kspace(data[:, 0, 0][None])] if slab else map(as_kspace, data)
    assert len(list(CdlGadget(Settings(workers=3, iterations=2)).images(scan))) == 3
    assert sizes == [3]


def test_openblas_has_one_thread_until_the_last_pool_ends():
    blas = ThreadpoolController().select(internal_api="openblas")
    if not blas:
        pytest.skip("numpy does not use OpenBLAS here")

    def counts():
        return {library["num_threads"] for library in blas.info()}

    with blas.limit(limits=2):
        first, second = worker_pool(1), worker_pool(1)
        first.__enter__(), second.__enter__()
        first.__exit__(None, None, None)
        assert counts() == {1}
        second.__exit__(None, None, None)
        assert counts() == {2}


def version_1(quota):
    files = {"cpu/cpu.cfs_quota_us": quota, "cpu/cpu.cfs_period_us": 100_000}
    return files | {"self/cgroup": "6:cpuset:/other\n5:cpu,cpuacct:/docker/abc"}


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 16),
        ({"self/cgroup": "0::/", "cpu.max": "max 100000"}, 16),
        ({"self/cgroup": "0::/", "cpu.max": "250000 100000"}, 3),
        ({"self/cgroup": "0::/", "cpu.max": "5000 50000"}, 1),
        ({"self/cgroup": "0::/", "cpu.max": "6400000 100000"}, 16),
        ({"self/cgroup": "0::/site/job", "site/job/cpu.max": "800000 100000", "site/cpu.max": "100000 50000"}, 2),
        (version_1(400_000), 4),
        (version_1(-1), 16),
    ],
)
def test_the_tightest_cpu_quota_limits_the_cores(tmp_path, monkeypatch, files, cores):
    for name, content in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(cgroups, "PROC", tmp_path)
    monkeypatch.setattr(cgroups, "CGROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    assert threads.usable_cores() == cores
