"""Worker threads for the CPU."""

import os
from collections.abc import Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager

import torch


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def worker_pool(workers: int) -> Iterator[Executor]:
    """Workers with one torch thread each, so that rounding does not depend on their number."""
    callers_threads = torch.get_num_threads()
    pool = ThreadPoolExecutor(workers, "cdl-worker", initializer=torch.set_num_threads, initargs=(1,))
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)
        torch.set_num_threads(callers_threads)  # the workers' setting is also the default of every later thread
