"""A problem as the kernels take it."""

from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..solver.lattice import PIXELS_PER_CODE, lattice
from ..solver.problem import Problem
from ..workspace import Workspace
from .cells import LANES, aligned
from .codes import Penalty, Profiles
from .filter_bank import FilterBank
from .lanes import from_cells, to_cells

_REACHES, _NOT_NESTED = (0, 1, 3), np.zeros((0, 0), np.float32)


class Maps(NamedTuple):
    """Λ is the product of the two."""

    values: np.ndarray  # cells (groups, z, family, y, x), of float32 or uint16
    units: np.ndarray  # cells (groups, z, family)
    spare: np.ndarray | None = None  # float32 like `values`: memory that making Λ has used, and the solver may take

    @classmethod
    def plain(cls, values: np.ndarray) -> "Maps":
        return cls(values, np.ones_like(values[:, :, :, 0, 0]))

    def of_slice(self, z: int) -> np.ndarray:
        return self.values[:, z] * self.units[:, z, :, None, None]


class Layout:
    """The filters are sorted into groups: those on the coarse lattice first, and those of like width together."""

    def __init__(self, problem: Problem, workspace: Workspace | None = None) -> None:
        self.workspace = workspace or Workspace()
        synthesis, depth = problem.synthesis, len(problem.low_band)
        dictionary, grid = synthesis.dictionary, synthesis.grid
        self.problem, self.shape, self.count = problem, (depth, *grid), len(dictionary)
        is_smooth = torch.zeros(self.count, dtype=torch.bool) if problem.is_smooth is None else problem.is_smooth
        self.order = torch.arange(self.count)
        if problem.is_smooth is not None:
            by_width = dictionary.radii().argsort(stable=True)
            self.order = by_width[is_smooth[by_width].argsort(stable=True, descending=True)]
        self.is_coarse: list[bool] = is_smooth[self.order][::LANES].tolist()
        self.profiles = _profiles(problem)
        self.band, self.whole = (
            FilterBank(
                dictionary, tuple(self.order.tolist()), self.is_coarse, grid, matrix, self.profiles.first.shape[1]
            )
            for matrix in (synthesis.matrix, grid)
        )
        phase = torch.ones(self.shape, dtype=torch.complex64) if synthesis.phase is None else synthesis.phase
        fine, coarse = (np.ascontiguousarray(part.numpy()) for part in (phase, phase[(..., *lattice(grid))]))
        self.phases = [coarse if is_coarse else fine for is_coarse in self.is_coarse]  # at each group's codes

    def room(self, use: Hashable, *shape: int, dtype: type = np.float32) -> np.ndarray:
        """Cells with any content."""
        return aligned(partial(self.workspace.lend, use), shape, dtype)

    def to_cells(self, values: Tensor) -> np.ndarray:
        """(K, ..., 1 or 2), in the dictionary's order → cells (groups, ...)."""
        return to_cells(values, self.order)

    def from_cells(self, cells: np.ndarray) -> Tensor:
        return from_cells(cells, self.order)

    def cells(self, values: Tensor) -> np.ndarray:
        """(z, F · K, ..., 1 or 2) → cells (groups, z, F, ...)."""
        return self.to_cells(values.unflatten(1, (-1, self.count)).movedim(2, 0))

    def penalties(self, maps: Maps, modulus: bool) -> list[Penalty]:
        """For each group."""
        problem, kept, depth = self.problem, 1 / (1 + self.problem.ridge), self.shape[0]
        steps = self.cells(kept * problem.steps.expand(depth, -1)[..., None])
        if problem.stiffness is None:
            curvature = np.zeros((depth, *maps.values.shape[3:5]), np.float32)
        else:
            curvature = (problem.stiffness.detach() / problem.measurement.coarse_level.square()).contiguous().numpy()
        shift = int(maps.values.shape[3:5] != self.shape[1:])
        bends = {False: curvature, True: curvature / np.float32(PIXELS_PER_CODE)}
        return [
            Penalty(0 if is_coarse else shift, bends[is_coarse], steps[group], kept, modulus, maps.units[group], values)
            for group, (is_coarse, values) in enumerate(zip(self.is_coarse, maps.values, strict=True))
        ]


def _profiles(problem: Problem) -> Profiles:
    depth = len(problem.low_band)
    if problem.families is None:
        return Profiles(
            np.arange(depth)[:, None].copy(),
            np.ones((depth, 1), np.int64),
            np.ones((depth, 1, 1), np.float32),
            _NOT_NESTED,
        )
    matrix = np.stack([np.kron(np.eye(depth // len(one)), one) for one in problem.families.matrix.numpy()], 1)
    first, last = (matrix != 0).argmax(2), depth - 1 - (matrix != 0)[..., ::-1].argmax(2)
    places = (first[..., None] + np.arange((last - first).max() + 1)).clip(max=depth - 1)
    return Profiles(first, last - first + 1, np.take_along_axis(matrix, places, 2).astype(np.float32), _nested(matrix))


def _nested(matrix: np.ndarray) -> np.ndarray:
    """From the weights (code's slice, family, image's slice)."""
    if matrix.shape[1] != len(_REACHES):
        return _NOT_NESTED
    padded, middle = (
        np.pad(matrix, [(0, 0), (0, 0), (_REACHES[-1],) * 2]),
        np.arange(len(matrix))[:, None] + _REACHES[-1],
    )
    taps = [np.take_along_axis(padded[:, n], middle + np.arange(-far, far + 1), 1) for n, far in enumerate(_REACHES)]
    nested = np.ascontiguousarray(np.hstack(taps), np.float32)
    return nested if np.count_nonzero(nested) == np.count_nonzero(matrix) else _NOT_NESTED
