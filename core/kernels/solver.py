"""FISTA for a slice or a slab, with the result of the torch path."""

from collections import deque
from collections.abc import Callable
from contextlib import suppress
from functools import partial, reduce
from operator import iadd

import numpy as np
import torch
from torch import Tensor

from ..mri.fourier import crop
from ..solver.lattice import lattice
from ..solver.settling import is_settled
from ..threads import spread
from . import codes as passes
from .cells import WIDTH, zeros
from .codes import Codes
from .filter_bank import NOTHING
from .lanes import transposed
from .layout import Layout, Maps


class CellSolver:
    """Groups of filters go to the workers. Their results are summed in order, so the thread count changes nothing."""

    def __init__(self, layout: Layout, maps: Maps, modulus: bool = False) -> None:
        self.layout, self.penalties = layout, (penalties := layout.penalties(maps, modulus))
        rows = layout.shape[1] * layout.profiles.first.size
        spare = NOTHING if maps.spare is None else maps.spare.reshape(len(penalties), -1, WIDTH)
        self._spare = list(spare)  # each has room for a coarse group's codes
        self._free = deque(self._spare)
        self.empty = Codes(np.zeros(rows + 1, np.int64), np.zeros(0, np.int32), zeros(0))
        self.codes, self._older = [self.empty] * len(penalties), [self.empty] * len(penalties)

    def run(
        self, target: Tensor, iterations: int, observe: Callable[[Tensor], None] | None = None, more: int = 0
    ) -> Tensor:
        """The whole spectrum of D s. `target` is AᴴW(y − A x_low), and `observe` is given the band of each iterate."""
        measurement = self.layout.problem.measurement
        operator, last = measurement.operator, iterations + more - 1
        groups = self.layout.band.groups[::-1]  # the slowest first, so that the workers end together
        band = older_band = spectrum = torch.zeros_like(target)
        for iteration in range(iterations + more):
            weight = self.layout.problem.momentum(max(iteration - 1, 0))
            # The synthesis is linear, so the extrapolated point's band needs no transform of its own.
            residual = target - operator.normal(band + weight * (band - older_band))
            if iteration < last and (iteration + 1) % iterations == 0 and is_settled(measurement, residual):
                last = iteration
            parts = spread(partial(self.step, transposed(residual), weight, iteration == last), groups)
            spectrum = torch.from_numpy(reduce(iadd, parts)).mT
            older_band, band = band, crop(spectrum, operator.matrix)
            if observe:
                observe(band)
            if iteration == last:
                break
        return spectrum

    def step(
        self, residual: np.ndarray, weight: float, is_last: bool, group: int, each: np.ndarray = NOTHING
    ) -> np.ndarray:
        """One iteration for one group. Gives the new codes' band, or after the last iteration all frequencies."""
        layout, bank = self.layout, self.layout.whole if is_last else self.layout.band
        buffers = layout.band.begin_analysis(group, residual)
        new = self._room(group)
        states, lines = (self.codes[group], self._older[group], new), (layout.band.rows[group], bank.rows[group])
        passes.step(*states, weight, self.penalties[group], layout.profiles, layout.phases[group], *lines, buffers)
        self._free.extend(cells for cells in self._spare if cells is self._older[group].values)
        self._older[group], self.codes[group] = self.empty if is_last else self.codes[group], new
        return bank.end_synthesis(group, buffers, each)

    def _room(self, group: int) -> Codes:
        """For every cell of a group. The system gives memory only to the pages that are written."""
        height, width = self.layout.phases[group].shape[1:]
        rows = height * self.layout.profiles.first.size
        starts, columns = (
            np.zeros(rows + 1, np.int64),
            self.layout.workspace.lend(("columns", width), rows * width, np.int32),
        )
        if self.layout.is_coarse[group]:
            with suppress(IndexError):
                return Codes(starts, columns, self._free.pop())
        return Codes(starts, columns, self.layout.room(("values", width), rows * width))

    def penalty_terms(self) -> Tensor:
        """The objective's ℓ1 and ℓ2 terms, for each slice."""
        sums = np.zeros(self.layout.shape[0])
        for codes, penalty in zip(self.codes, self.penalties, strict=True):
            passes.penalties(codes, penalty, sums)
        return torch.from_numpy(sums).float()

    def codes_of(self, z: int) -> Tensor:
        """The 2D codes (K, y, x) of one slice, after the run."""
        merged = zeros(len(self.codes), *self.layout.shape[1:])
        for codes, cells, is_coarse in zip(self.codes, merged, self.layout.is_coarse, strict=True):
            places = cells[lattice(self.layout.shape[1:])] if is_coarse else cells
            own = zeros(*places.shape[:-1])
            passes.add_slice(codes, self.layout.profiles, z, own)
            places[:] = own
        return torch.view_as_complex(self.layout.from_cells(merged))
