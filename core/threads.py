"""The one pool of worker threads, which whole slices and the parts of a slice share."""

import math
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from typing import TypeVar

import torch
from threadpoolctl import ThreadpoolController, threadpool_limits

from .cgroups import limiting_groups

Item = TypeVar("Item")
Result = TypeVar("Result")
_THREAD = threading.local()


def usable_cores() -> int:
    """Within the CPU quota of a container or service too, since more workers than that only take memory."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *_quotas_in_cores()])


def _quotas_in_cores() -> Iterator[int]:
    for folder, version in limiting_groups("cpu"):
        files = ["cpu.max"] if version == 2 else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        with suppress(OSError, ValueError):  # no such group here, or a quota of "max"
            quota, period = (int(word) for name in files for word in (folder / name).read_text().split())
            if quota > 0 and period > 0:
                yield math.ceil(quota / period)


@contextmanager
def one_thread() -> Iterator[None]:
    """For work in small steps. A library's threads spin between them, which is very slow on a busy machine."""
    callers_threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1):
            yield
    finally:
        torch.set_num_threads(callers_threads)


class _SerialBlas:
    """OpenBLAS's own threads would spin on the workers' cores. Its setting is for the whole process."""

    def __init__(self) -> None:
        self._lock, self._users, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(ThreadpoolController().select(internal_api="openblas").limit(limits=1))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


_SERIAL_BLAS = _SerialBlas()


@contextmanager
def worker_pool(workers: int) -> Iterator[Executor]:
    """Workers with one torch thread each, so that rounding does not depend on their number."""

    def begin() -> None:
        torch.set_num_threads(1)
        _THREAD.pool, _THREAD.is_worker = pool, True

    callers_threads = torch.get_num_threads()
    pool = ThreadPoolExecutor(workers, "cdl-worker", initializer=begin)
    try:
        with _SERIAL_BLAS:
            yield pool
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(callers_threads)  # the workers' setting is also the default of every later thread


@contextmanager
def spreading(workers: int) -> Iterator[None]:
    """Give `spread` a pool of this size, unless this thread has one already."""
    if getattr(_THREAD, "pool", None):
        yield
        return
    with worker_pool(workers) as _THREAD.pool:
        try:
            yield
        finally:
            _THREAD.pool = None


def spread(job: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    """`map` on this thread's pool, without gradients. A worker does what no other has taken, so none waits in vain."""
    waiting = {index: (torch.inference_mode()(job), item) for index, item in enumerate(items)}

    def run(index: int) -> Result:
        function, item = waiting.pop(index)  # a cancelled job lingers in the queue, and must not hold the data
        return function(item)

    if (pool := getattr(_THREAD, "pool", None)) is None:
        return [run(index) for index in range(len(waiting))]
    futures = [pool.submit(run, index) for index in range(len(waiting))]
    helps = getattr(_THREAD, "is_worker", False)
    done_here = {index: run(index) for index, future in enumerate(futures) if helps and future.cancel()}
    return [done_here[index] if index in done_here else future.result() for index, future in enumerate(futures)]
