"""A dictionary on one grid, in groups of 8 filters."""

import math
import threading
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from ..solver.dictionary import Dictionary
from . import sweeps
from .cells import LANES, zeros
from .line_fft import plan
from .sweeps import Scratch

Shape = tuple[int, int]
NOTHING = zeros(0, 0, 0)
_THREAD = threading.local()


def to_cells(values: Tensor) -> np.ndarray:
    """(K, ..., 1 or 2) → cells (groups, ...). Lanes beyond K are zero."""
    cells = zeros(math.ceil(len(values) / LANES), *values.shape[1:-1])
    for group, some in zip(cells, values.detach().split(LANES), strict=True):
        torch.from_numpy(group).unflatten(-1, (2, LANES))[..., : len(some)] = some.movedim(0, -1)
    return cells


def from_cells(cells: np.ndarray, count: int) -> Tensor:
    """Cells (groups, ...) → (count, ..., 2)."""
    return torch.from_numpy(cells).unflatten(-1, (2, LANES)).movedim(-1, 1).contiguous().flatten(0, 1)[:count]


def transposed(bands: Tensor) -> np.ndarray:
    return np.ascontiguousarray(bands.detach().resolve_conj().numpy().swapaxes(-2, -1))


def scratch(depth: int, grid: Shape) -> Scratch:
    """This thread's own. The odd row length keeps a column's cells from competing for one set of the cache."""
    if getattr(_THREAD, "shape", None) != (depth, grid):
        rows = zeros(2, depth, grid[1] | 1)
        _THREAD.buffers = Scratch(zeros(depth, grid[0], grid[1] | 1), zeros(2 * max(grid)), rows[0], rows[1])
        _THREAD.shape = depth, grid
    return _THREAD.buffers


class FilterBank:
    """The column halves of D and Dᵀ, between the central `matrix` frequencies, transposed, and `scratch().mixed`.

    Threads may work on different groups at once.
    """

    def __init__(self, dictionary: Dictionary, grid: Shape, matrix: Shape, spectra: Tensor | None = None) -> None:
        """`spectra` are the dictionary's, if they are at hand and likely to change."""
        self.grid, self.matrix = grid, matrix
        weight = dictionary.weight.detach()
        self.spectra = (
            _remembered(weight.numpy().tobytes(), weight.shape, grid, matrix)
            if spectra is None
            else _cells(spectra, grid)
        )
        self.columns, self.rows = plan(grid[0], matrix[0]), plan(grid[1], matrix[1])
        self.groups = range(len(self.spectra))

    def begin_analysis(self, group: int, bands: np.ndarray) -> Scratch:
        buffers = scratch(len(bands), self.grid)
        sweeps.columns_from_band(bands, self.spectra[group], self.columns, buffers.mixed, buffers.work)
        return buffers

    def end_synthesis(self, group: int, buffers: Scratch, each: np.ndarray = NOTHING) -> np.ndarray:
        bands = np.empty((len(buffers.mixed), *self.matrix[::-1]), np.complex64)
        sweeps.columns_to_band(bands, self.spectra[group], each, self.columns, buffers.mixed, buffers.work)
        return bands

    def analyse(self, group: int, band: np.ndarray, factor: np.ndarray, maps: np.ndarray) -> None:
        """Dᵀ of one slice, times the conjugate of `factor`, into cells (y, x)."""
        buffers = self.begin_analysis(group, band)
        sweeps.rows_to_maps(maps, factor, self.rows, buffers.mixed, buffers.work)


def _cells(spectra: Tensor, grid: Shape) -> np.ndarray:
    """Cells (groups, kx, ky), with the factor that makes the transforms orthonormal."""
    return to_cells(torch.view_as_real(spectra.detach() / math.sqrt(grid[0] * grid[1])).transpose(1, 2))


@lru_cache(maxsize=4)  # the band and the whole grid, for two scans at once
def _remembered(weight: bytes, shape: tuple[int, ...], grid: Shape, matrix: Shape) -> np.ndarray:
    filters = torch.from_numpy(np.frombuffer(weight, np.float32).reshape(shape).copy())
    return _cells(Dictionary(filters).spectra(grid, matrix), grid)
