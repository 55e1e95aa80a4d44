"""A dictionary on one grid, in groups of 8 filters."""

import math
import threading

import numpy as np

from ..solver.dictionary import Dictionary
from ..solver.memo import remembered
from . import sweeps
from .cells import zeros
from .line_fft import plan
from .spectra import Shape, Spectra
from .sweeps import Scratch

NOTHING = zeros(0, 0, 0)
_THREAD = threading.local()
# Spectra with more numbers than this are made at each use. That bounds the memory of matrices beyond about 700².
_MOST_NUMBERS = 24_000_000


def scratch(depth: int, families: int, height: int, width: int) -> Scratch:
    """This thread's own. The odd row length keeps a column's cells from competing for one set of the cache."""
    rows, lines = (depth, width | 1), (families, width | 1)
    shapes = (depth, height, width | 1), (2 * max(height, width),), rows, rows, lines
    kept = _THREAD.__dict__.setdefault("buffers", [NOTHING] * len(shapes))
    sizes = [math.prod(shape) for shape in shapes]
    kept[:] = [cells if len(cells) >= size else zeros(size) for cells, size in zip(kept, sizes, strict=True)]
    return Scratch(*(cells[:size].reshape(*shape, -1) for cells, size, shape in zip(kept, sizes, shapes, strict=True)))


class FilterBank:
    """The column halves of D and Dᵀ, between the central `matrix` frequencies, transposed, and `scratch().mixed`.

    A coarse group's transforms have half the size, so its spectra repeat. Threads may work on different groups at once.
    """

    def __init__(
        self,
        dictionary: Dictionary,
        order: tuple[int, ...],
        is_coarse: list[bool],
        grid: Shape,
        matrix: Shape,
        families: int,
    ) -> None:
        self.matrix, self.groups, numbers = matrix, range(len(is_coarse)), len(order) * matrix[0] * matrix[1]
        kept = numbers <= (_MOST_NUMBERS // 3 if matrix == grid else _MOST_NUMBERS)  # the whole grid's are used twice
        self._spectra = remembered(Spectra, dictionary, order, grid, matrix, kept, numbers=numbers)
        self.columns, self.rows = (
            [plan(size // 2 if coarse else size, count) for coarse in is_coarse]
            for size, count in zip(grid, matrix, strict=True)
        )
        self._width, self._families = grid[1], families

    def begin_analysis(self, group: int, bands: np.ndarray) -> Scratch:
        buffers = scratch(len(bands), self._families, len(self.columns[group].roots), self._width)
        for first, spectra in self._spectra.pieces(group):
            sweeps.columns_from_band(bands, spectra, first, self.columns[group], buffers.mixed, buffers.work)
        return buffers

    def end_synthesis(self, group: int, buffers: Scratch, each: np.ndarray = NOTHING) -> np.ndarray:
        bands = np.empty((len(buffers.mixed), *self.matrix[::-1]), np.complex64)
        for first, spectra in self._spectra.pieces(group):
            sweeps.columns_to_band(bands, spectra, first, each, self.columns[group], buffers.mixed, buffers.work)
        return bands

    def analyse(self, group: int, band: np.ndarray, factor: np.ndarray, maps: np.ndarray) -> None:
        """Dᵀ of one slice, times the conjugate of `factor`, into cells (y, x)."""
        buffers = self.begin_analysis(group, band)
        sweeps.rows_to_maps(maps, factor, self.rows[group], buffers.mixed, buffers.work)
