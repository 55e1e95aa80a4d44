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

Shape = tuple[int, int]
_THREAD = threading.local()


def to_cells(values: Tensor) -> np.ndarray:
    """(K, ..., 1 or 2) → cells (groups, ...). Lanes beyond K are zero."""
    cells = zeros(math.ceil(len(values) / LANES), *values.shape[1:-1])
    for group, some in zip(cells, values.split(LANES), strict=True):
        torch.from_numpy(group).unflatten(-1, (2, LANES))[..., : len(some)] = some.movedim(0, -1)
    return cells


def from_cells(cells: np.ndarray, count: int) -> Tensor:
    """Cells (groups, ...) → (count, ..., 2)."""
    return torch.from_numpy(cells).unflatten(-1, (2, LANES)).movedim(-1, 1).contiguous().flatten(0, 1)[:count]


def transposed(band: Tensor) -> np.ndarray:
    return np.ascontiguousarray(band.resolve_conj().numpy().T)


class FilterBank:
    """D and Dᵀ between the central `matrix` frequencies, transposed, and maps of cells on `grid`.

    Threads may work on different groups at once.
    """

    def __init__(self, dictionary: Dictionary, grid: Shape, matrix: Shape) -> None:
        self.grid, self.matrix = grid, matrix
        self._spectra = _spectra(dictionary.weight.detach().numpy().tobytes(), dictionary.weight.shape, grid, matrix)
        self._columns, self._rows = plan(grid[0], matrix[0]), plan(grid[1], matrix[1])
        self.groups = range(len(self._spectra))

    def analyse(self, group: int, band: np.ndarray, factor: np.ndarray, maps: np.ndarray) -> None:
        sweeps.columns_from_band(band, self._spectra[group], self._columns, *self._scratch())
        sweeps.rows_to_maps(maps, factor, self._rows, *self._scratch())

    def synthesise(self, group: int, maps: np.ndarray, factor: np.ndarray) -> np.ndarray:
        sweeps.rows_from_maps(maps, factor, self._rows, *self._scratch())
        return self._collect(group)

    def step(self, group: int, residual: np.ndarray, *arguments: object) -> np.ndarray:
        """One FISTA iteration, with the arguments of `sweeps.rows_step`. Gives the band of the new codes."""
        sweeps.columns_from_band(residual, self._spectra[group], self._columns, *self._scratch())
        sweeps.rows_step(*arguments, self._rows, *self._scratch())
        return self._collect(group)

    def _collect(self, group: int) -> np.ndarray:
        band = np.empty(self.matrix[::-1], np.complex64)
        sweeps.columns_to_band(band, self._spectra[group], self._columns, *self._scratch())
        return band

    def _scratch(self) -> tuple[np.ndarray, np.ndarray]:
        if getattr(_THREAD, "grid", None) != self.grid:
            _THREAD.grid, _THREAD.buffers = self.grid, (zeros(*self.grid), zeros(3 * max(self.grid)))
        return _THREAD.buffers


@lru_cache(maxsize=4)  # the band and the whole grid, for two scans at once
def _spectra(weight: bytes, shape: tuple[int, ...], grid: Shape, matrix: Shape) -> np.ndarray:
    """Cells (groups, kx, ky), with the factor that makes the transforms orthonormal."""
    filters = torch.from_numpy(np.frombuffer(weight, np.float32).reshape(shape).copy())
    spectra = Dictionary(filters).spectra(grid, matrix).div_(math.sqrt(grid[0] * grid[1]))
    return to_cells(torch.view_as_real(spectra).transpose(1, 2))
