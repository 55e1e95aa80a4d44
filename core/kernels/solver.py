"""Λ and FISTA for one slice, with the result of the torch path."""

from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np
import torch
from torch import Tensor

from ..mri.fourier import fft, ifft
from ..nets.base import LambdaNet
from ..nets.guided import GuidedNet
from ..solver.fista import momentum
from ..solver.problem import Problem
from . import head
from .cells import LANES, zeros
from .filter_bank import FilterBank, to_cells, transposed


class TunedSolver:
    """Groups of filters go to `pool`. Their results are summed in order, so the thread count changes nothing."""

    def __init__(self, problem: Problem, modulus: bool, pool: Executor) -> None:
        synthesis = problem.synthesis
        self._problem, self._modulus, self._pool = problem, modulus, pool
        self._band = FilterBank(synthesis.dictionary, synthesis.grid, synthesis.matrix)
        self._whole = FilterBank(synthesis.dictionary, synthesis.grid, synthesis.grid)
        phase = torch.ones(synthesis.grid, dtype=torch.complex64) if synthesis.phase is None else synthesis.phase[0]
        self._phase = np.ascontiguousarray(phase.numpy())

    def maps(self, net: LambdaNet, strength: float) -> np.ndarray:
        """Λ as cells (groups, y, x)."""
        if isinstance(net, GuidedNet):
            return self._guided_maps(net, strength)
        maps = to_cells(net.predict_in_parallel(self._problem, self._pool)[0])
        maps *= strength
        return maps

    def codes(self, maps: np.ndarray, iterations: int, record: Callable[[Tensor], None] | None = None) -> np.ndarray:
        """As cells. `record` is given the objective after each iteration."""
        problem = self._problem
        target = problem.measurement.residual(problem.low_band)
        kept = 1 / (1 + problem.ridge)
        step_cells = to_cells(kept * problem.steps[0, :, None])
        codes, older = zeros(*maps.shape[:-1]), zeros(*maps.shape[:-1])
        band = older_band = torch.zeros_like(target)
        for iteration in range(iterations):
            weight = momentum(max(iteration - 1, 0))
            # The synthesis is linear, so the extrapolated point's band needs no transform of its own.
            residual = transposed(
                (target - problem.measurement.operator.normal(band + weight * (band - older_band)))[0]
            )
            jobs = [
                self._pool.submit(self._band.step, group, residual, *state, weight, kept, self._modulus, self._phase)
                for group, state in enumerate(zip(codes, older, maps, step_cells, strict=True))
            ]
            older_band, band = band, torch.from_numpy(sum(job.result() for job in jobs)).T[None]
            codes, older = older, codes
            if record:
                record(problem.measurement.misfit(band + problem.low_band) + self._penalties(codes, maps))
        return codes

    def image(self, codes: np.ndarray) -> Tensor:
        """(1, y, x), in the measurement's units."""
        groups = self._whole.groups
        spectra = self._pool.map(lambda group: self._whole.synthesise(group, codes[group], self._phase), groups)
        return ifft(torch.from_numpy(sum(spectra)).T[None]) + self._problem.low

    def _penalties(self, codes: np.ndarray, maps: np.ndarray) -> float:
        """The objective's ℓ1 and ℓ2 terms."""
        total, ridges = 0.0, to_cells(self._problem.ridge / 2 / self._problem.steps[0, :, None])
        for cells in zip(codes, maps, ridges, strict=True):
            values, lambdas, ridge = (torch.from_numpy(part).view(-1, 2, LANES) for part in cells)
            squares = values.square()
            sizes, lambdas = (squares.sum(1).sqrt(), lambdas[:, 0]) if self._modulus else (values.abs(), lambdas)
            total += float((lambdas * sizes).sum() + (ridge * squares.sum(0)).sum())
        return total

    def _guided_maps(self, net: GuidedNet, strength: float) -> np.ndarray:
        problem, measurement, groups = self._problem, self._problem.measurement, self._band.groups
        guide = net.guide(measurement)
        level = np.ascontiguousarray(measurement.level[0].numpy())
        factor = self._phase.conj() / level
        gains, inverse_gains = (
            to_cells(values[0, :, None]) for values in (strength * problem.gains, 1 / problem.gains)
        )

        maps, spectrum = zeros(len(groups), *level.shape), transposed(fft(guide - problem.low)[0])
        list(self._pool.map(lambda group: self._whole.analyse(group, spectrum, factor, maps[group]), groups))
        squares = np.zeros((level.size, 2), np.float32)
        for group in groups:
            head.add_squares(maps[group], inverse_gains[group], 1 / len(problem.synthesis.dictionary), squares)
        typical = np.sqrt((squares + squares[:, ::-1] if self._modulus else squares) + np.float32(1e-4))

        residual = transposed(measurement.residual(measurement.band(guide))[0])
        bias = to_cells(net.filter_bias(problem)[0].mT)
        weights = [weight.detach().numpy() for weight in (net.pointwise.weight, net.output.weight, net.output.bias)]

        def finish(group: int) -> None:
            rest = zeros(*level.shape)
            self._band.analyse(group, residual, factor, rest)
            constants = inverse_gains[group], gains[group], bias[group]
            head.predict(maps[group], rest, typical, level.ravel(), *constants, *weights, self._modulus)

        list(self._pool.map(finish, groups))
        return maps
