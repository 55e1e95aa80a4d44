"""How far FISTA is from the floors of its arithmetic and its memory traffic, on one core of an idle machine.

python benchmarks/solver_speed.py
"""

import numba
import numpy as np
import torch
from speed import head_kspace
from timed_recon import median_seconds

from cdl_lambda.config.assets import load_dictionary, load_model
from cdl_lambda.config.settings import Settings
from cdl_lambda.core.kernels import cells, line_fft
from cdl_lambda.core.kernels.layout import Layout
from cdl_lambda.core.kernels.maps import cell_maps
from cdl_lambda.core.kernels.solver import CellSolver
from cdl_lambda.core.solver.measure import normalise

ITERATIONS = Settings().iterations
CASES = {"One slice of 160²": (1, 160, 160), "One block of 120×100×12": (12, 100, 120)}
CELL_BYTES = 4 * cells.WIDTH


@numba.njit(nogil=True)
def _transform_lines(work: np.ndarray, line: line_fft.Line, count: int) -> None:
    for _ in range(count):
        line_fft.transform(work, line)


def fft_seconds(layout: Layout) -> float:
    """The iterations' line transforms with nothing else, all in cache."""
    depth, bank = layout.shape[0], layout.band
    lines = [(columns, bank.matrix[1]) for columns in bank.columns]
    lines += [(rows, len(columns.roots)) for rows, columns in zip(bank.rows, bank.columns, strict=True)]

    def run() -> None:
        for line, count in lines:
            _transform_lines(cells.zeros(2 * len(line.roots)), line, 2 * depth * count * ITERATIONS)

    return median_seconds(run)


def least_traffic(solver: CellSolver) -> int:
    """Bytes: each iteration reads Λ and two iterates, and writes one. The last iterate is the sparsest."""
    codes = sum(int(group.starts[-1]) for group in solver.codes) * (CELL_BYTES + 4)
    return ITERATIONS * (sum(penalty.maps.nbytes for penalty in solver.penalties) + 3 * codes)


def bytes_per_second() -> float:
    source, target = np.ones((2, 2**26), np.float32)
    return 2 * source.nbytes / median_seconds(lambda: np.copyto(target, source))


def row(shape: tuple[int, int, int], bandwidth: float) -> str:
    model, kspace = load_model("default").value, torch.from_numpy(head_kspace(shape, is_volume=False))
    measurement, _ = normalise(kspace, torch.ones(shape[1:]), 2, slab=len(kspace) > 1)
    layout = Layout(problem := model.pose(measurement, load_dictionary("default").value))
    maps, solvers = cell_maps(model.net, layout, 1), []

    def solve() -> None:
        solvers[:] = [CellSolver(layout, maps)]
        solvers[0].run(measurement.residual(problem.low_band), ITERATIONS)

    net, fista = median_seconds(lambda: cell_maps(model.net, layout, 1)), median_seconds(solve)
    floors = fft_seconds(layout), least_traffic(solvers[0]) / bandwidth
    return (
        f"the Λ-net takes {net:.3g} s and FISTA {fista:.3g} s. Its FFTs alone take {floors[0]:.3g} s and its least "
        f"memory traffic {floors[1]:.3g} s, so it is at {fista / max(floors):.1f} times the higher floor."
    )


if __name__ == "__main__":
    torch.set_num_threads(1)
    print(f"One core copies at {(bandwidth := bytes_per_second()) / 1e9:.0f} GB/s, counting reads and writes.")
    with torch.inference_mode():
        for name, shape in CASES.items():
            print(f"{name}: {row(shape, bandwidth)}", flush=True)
