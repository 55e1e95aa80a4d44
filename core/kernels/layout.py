"""A problem as the kernels take it."""

import numpy as np
import torch
from torch import Tensor

from ..solver.problem import Problem
from .codes import Penalty, Profiles
from .filter_bank import FilterBank, to_cells


class Layout:
    def __init__(self, problem: Problem, whole_spectra: Tensor | None = None) -> None:
        synthesis, depth = problem.synthesis, len(problem.low_band)
        dictionary, grid = synthesis.dictionary, synthesis.grid
        self.problem, self.shape, self.count = problem, (depth, *grid), len(dictionary)
        self.band = FilterBank(dictionary, grid, synthesis.matrix, None if whole_spectra is None else synthesis.spectra)
        self.whole = FilterBank(dictionary, grid, grid, whole_spectra)
        phase = torch.ones(self.shape, dtype=torch.complex64) if synthesis.phase is None else synthesis.phase
        self.phase = np.ascontiguousarray(phase.numpy())
        self.profiles = _profiles(problem)

    def cells(self, values: Tensor) -> np.ndarray:
        """(z, F · K, ..., 1 or 2) → cells (groups, z, F, ...)."""
        return to_cells(values.unflatten(1, (-1, self.count)).movedim(2, 0))

    def penalties(self, maps: np.ndarray, modulus: bool) -> list[Penalty]:
        """For each group, from Λ as cells."""
        problem, kept, depth = self.problem, 1 / (1 + self.problem.ridge), self.shape[0]
        steps = self.cells(kept * problem.steps.expand(depth, -1)[..., None])
        if problem.stiffness is None:
            curvature = np.zeros((depth, *maps.shape[3:5]), np.float32)
        else:
            curvature = (problem.stiffness.detach() / problem.measurement.coarse_level.square()).contiguous().numpy()
        shift = int(maps.shape[3:5] != self.shape[1:])
        return [Penalty(maps[group], shift, curvature, steps[group], kept, modulus) for group in self.band.groups]


def _profiles(problem: Problem) -> Profiles:
    depth = len(problem.low_band)
    if problem.families is None:
        return Profiles(
            np.arange(depth)[:, None].copy(), np.ones((depth, 1), np.int64), np.ones((depth, 1, 1), np.float32)
        )
    matrix = np.stack([np.kron(np.eye(depth // len(one)), one) for one in problem.families.matrix.numpy()], 1)
    first, last = (matrix != 0).argmax(2), depth - 1 - (matrix != 0)[..., ::-1].argmax(2)
    places = (first[..., None] + np.arange((last - first).max() + 1)).clip(max=depth - 1)
    return Profiles(first, last - first + 1, np.take_along_axis(matrix, places, 2).astype(np.float32))
