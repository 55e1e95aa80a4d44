"""The tuned solver with its exact gradient, which makes training several times faster than autograd does."""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..mri.fourier import ifft
from ..solver.problem import Problem
from . import codes as passes
from .cells import empty, zeros
from .codes import Codes
from .filter_bank import NOTHING
from .lanes import transposed
from .layout import Layout, Maps
from .solver import CellSolver
from .sweeps import add_correlation


def solve_with_gradient(problem: Problem, maps: Tensor, iterations: int, untracked: int) -> Tensor:
    """The image, differentiable in Λ, κ, x_low and the filters. The shrinkage is `Separate`."""
    assert problem.stiffness is not None
    synthesis = problem.synthesis
    target, whole = problem.measurement.residual(problem.low_band), synthesis.dictionary.spectra(synthesis.grid)
    steps = problem.steps[:, : len(whole)].expand(len(target), -1)  # those of the other families are multiples
    inputs = maps, target, synthesis.spectra, whole, steps.log(), problem.stiffness.log()
    return ifft(_Fista.apply(*inputs, problem, iterations, max(untracked, 0))) + problem.low


class _Recorder(CellSolver):
    """Keeps each iteration's residual, and for each group its codes and, if the filters are tuned, their spectra."""

    def __init__(self, layout: Layout, maps: Tensor, tunes_filters: bool) -> None:
        super().__init__(layout, Maps.plain(layout.cells(maps)))
        self.tunes_filters = tunes_filters
        self.history: list[list[tuple[np.ndarray, Codes, np.ndarray]]] = [[] for _ in self.penalties]

    def room_for_spectra(self, is_last: bool) -> np.ndarray:
        matrix = (self.layout.whole if is_last else self.layout.band).matrix
        return empty(self.layout.shape[0], *matrix[::-1]) if self.tunes_filters else NOTHING

    def step(
        self, residual: np.ndarray, weight: float, is_last: bool, group: int, each: np.ndarray = NOTHING
    ) -> np.ndarray:
        each = self.room_for_spectra(is_last)
        bands = super().step(residual, weight, is_last, group, each)
        self.history[group].append((residual, self.codes[group], each))
        return bands


class _Reversal:
    """Runs the iterations backwards. That is FISTA again, for a linear problem on the non-zero codes."""

    def __init__(self, solver: _Recorder) -> None:
        self._solver, layout = solver, solver.layout
        self._later = [(solver.empty, solver.empty)] * len(solver.penalties)
        self.of_maps = zeros(len(solver.penalties), *solver.penalties[0].maps.shape[:-1])
        self.of_analysis, self.of_synthesis, self.of_whole = (
            zeros(len(bank.groups), *bank.matrix[::-1]) for bank in (layout.band, layout.band, layout.whole)
        )
        self.of_stiffness = zeros(len(solver.penalties), layout.shape[0])

    def step(self, iteration: int, incoming: np.ndarray, group: int) -> np.ndarray:
        solver, layout = self._solver, self._solver.layout
        is_last = iteration == len(solver.history[group]) - 1
        bank, (residual, codes, spectra) = layout.whole if is_last else layout.band, solver.history[group][iteration]
        new, each = codes._replace(values=empty(codes.starts[-1])), solver.room_for_spectra(False)
        buffers, momenta = (
            bank.begin_analysis(group, incoming),
            (layout.problem.momentum(iteration), layout.problem.momentum(iteration + 1)),
        )
        state = (
            codes,
            *self._later[group],
            new,
            momenta,
            solver.penalties[group],
            self.of_maps[group],
            self.of_stiffness[group],
        )
        passes.step_back(
            *state, layout.profiles, layout.phases[group], bank.rows[group], layout.band.rows[group], buffers
        )
        self._later[group] = new, self._later[group][0]
        bands = layout.band.end_synthesis(group, buffers, each)
        if solver.tunes_filters:
            add_correlation((self.of_whole if is_last else self.of_synthesis)[group], incoming, spectra)
            add_correlation(self.of_analysis[group], residual, each)
        return bands


class _Fista(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, maps: Tensor, target: Tensor, *others: Any) -> Tensor:
        _, whole, _, _, problem, iterations, context.untracked = others
        context.solver = _Recorder(Layout(problem), maps, whole.requires_grad)
        context.save_for_backward(maps)
        return context.solver.run(target, iterations).contiguous()

    @staticmethod
    def backward(context: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        solver, (maps,) = context.solver, context.saved_tensors
        layout, reversal, incoming = solver.layout, _Reversal(solver), transposed(gradients[0])
        of_target, later = torch.zeros_like(layout.problem.low_band), torch.zeros_like(layout.problem.low_band)
        by_slice, momentum = torch.zeros(len(maps)), layout.problem.momentum
        for iteration in reversed(range(context.untracked, len(solver.history[0]))):
            band = torch.from_numpy(sum(reversal.step(iteration, incoming, group) for group in layout.band.groups)).mT
            of_target += band
            by_slice += (band.conj() * torch.from_numpy(solver.history[0][iteration][0]).mT).real.sum((1, 2))
            point = (1 + momentum(max(iteration - 1, 0))) * band - momentum(iteration) * later
            incoming, later = transposed(-layout.problem.measurement.operator.normal(point)), band
        of_maps = layout.from_cells(reversal.of_maps).movedim(0, 2).flatten(1, 2)
        of_stiffness = layout.from_cells(reversal.of_stiffness).sum(-1).T
        of_analysis, of_synthesis, of_whole = (
            torch.view_as_complex(layout.from_cells(cells)).mT / math.sqrt(math.prod(layout.shape[1:]))
            for cells in (reversal.of_analysis, reversal.of_synthesis, reversal.of_whole)
        )
        by_filter = (of_analysis.conj() * layout.problem.synthesis.spectra).real.sum((1, 2))
        # A step is a slice's factor times a filter's, so any gradient with these two sums gives the same result.
        of_steps = by_slice[:, None] / layout.count + (by_filter - by_filter.mean()) / len(maps)
        # A longer step also shrinks more.
        of_steps += (of_maps * maps).sum((2, 3, 4)).unflatten(1, (-1, layout.count)).sum(1) - of_stiffness
        return of_maps, of_target, of_analysis + of_synthesis, of_whole, of_steps, of_stiffness.sum(), None, None, None
