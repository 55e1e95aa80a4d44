"""How the tuned solver's time grows with K and T, and how much of it is FFTs, for 160² → 320².

python benchmarks/solver_speed.py
"""

import statistics
import time
from collections.abc import Callable

import numba
import numpy as np
import torch

from cdl_lambda.config.assets import load_dictionary
from cdl_lambda.core.architecture import Architecture
from cdl_lambda.core.kernels import cells, line_fft
from cdl_lambda.core.model import CdlLambda
from cdl_lambda.core.noise_model import Noise
from cdl_lambda.core.threads import usable_cores, worker_pool

MATRIX, GRID = 160, 320


def median_seconds(job: Callable[[], object], repeats: int = 3) -> float:
    """After one run to warm up."""
    times = []
    for _ in range(repeats + 1):
        started = time.perf_counter()
        job()
        times.append(time.perf_counter() - started)
    return statistics.median(times[1:])


@torch.inference_mode()
def solver_seconds(filters: int, iterations: int) -> float:
    """All but the Λ-net. On noise, a scalar Λ of one noise level leaves non-zero codes nearly everywhere."""
    model, dictionary = CdlLambda(Architecture(net="scalar", shrinkage="separate")), load_dictionary(f"k{filters}-11")
    kspace, mask = torch.randn(1, MATRIX, MATRIX, dtype=torch.complex64), torch.ones(1, MATRIX, MATRIX)
    return median_seconds(
        lambda: model(kspace, mask, dictionary.value, iterations=iterations, noise=Noise(torch.ones(())))
    )


@numba.njit(nogil=True)
def _transform_lines(work: np.ndarray, line: line_fft.Line, count: int) -> None:
    for _ in range(count):
        line_fft.transform(work, line)


def fft_seconds(filters: int, iterations: int) -> list[float]:
    """The same number of line transforms with nothing else, all in cache; and as whole FFTs in torch."""
    line, maps = line_fft.plan(GRID, MATRIX), torch.zeros(1, GRID, GRID, dtype=torch.complex64)

    def ours(_: int) -> None:
        _transform_lines(cells.zeros(2 * GRID), line, 2 * (MATRIX + GRID) * iterations)

    def torchs(_: int) -> None:
        for _ in range(cells.LANES * iterations):
            torch.fft.ifft2(torch.fft.fft2(maps))

    with worker_pool(usable_cores()) as pool:
        groups = range(filters // cells.LANES)
        return [median_seconds(lambda job=job: list(pool.map(job, groups)), 1) for job in (ours, torchs)]


def print_scaling() -> None:
    print("\n| K | T | Solver (s) | µs per filter and iteration |\n|---|---|---|---|")
    for filters, iterations in ((16, 64), (32, 64), (64, 64), (128, 64), (64, 32), (64, 128)):
        seconds = solver_seconds(filters, iterations)
        print(f"| {filters} | {iterations} | {seconds:.2f} | {1e6 * seconds / filters / iterations:.0f} |", flush=True)
    ours, torchs = fft_seconds(64, 64)
    print(f"\nFFTs alone for K = 64, T = 64: {ours:.2f} s pruned and in cache, {torchs:.2f} s in torch")


if __name__ == "__main__":
    print_scaling()
