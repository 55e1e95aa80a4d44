"""CDL-Λ: k-space, mask and dictionary in, image out."""

import math
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from .architecture import Architecture
from .mri.fourier import ifft
from .nets.energy import EnergyNet
from .nets.guide import Guide
from .nets.rounds import has_gaps, rounds
from .noise.model import Noise
from .solver.dictionary import Dictionary
from .solver.fista import fista, objective
from .solver.lattice import smooth_filters
from .solver.measure import normalise
from .solver.memo import remembered
from .solver.problem import Measurement, Problem, on_grid
from .solver.shrinkage import Modulus, Separate, Shrinkage
from .solver.split import Beta, low_pass
from .solver.synthesis import Synthesis
from .threads import spreading, usable_cores
from .workspace import Workspace


@dataclass(frozen=True)
class Reconstruction:
    """All but the image come with `details`. Λ and codes are on the grid of twice the matrix.

    With `upsample=2`, and k-space that shows no filter and no decay, image = dictionary(codes) + low. In a slab, each
    filter has several families of codes: `codes` is what they add up to in each slice, and `lambda_maps` is
    their lowest Λ.
    """

    image: Tensor  # (batch, y, x)
    lambda_maps: Tensor | None = None  # (batch, K, y, x, parts), in units of the noise level
    codes: Tensor | None = None  # (batch, K, y, x)
    low: Tensor | None = None  # (batch, y, x)
    objective: Tensor | None = None  # (batch, iterations), in units of the noise variance; a slab's is their sum


class _Request(NamedTuple):
    strength: float
    iterations: int
    more: int  # at most so many follow, if the solution has not settled
    details: bool


class _Details(NamedTuple):
    """Λ and the codes are large, so they are made for one slice at a time."""

    objectives: list[Tensor]
    maps_of: Callable[[int], Tensor]  # (F, K, y, x, parts)
    codes_of: Callable[[int], Tensor]  # (K, y, x)


class _Solution(NamedTuple):
    """In the measurement's units."""

    problem: Problem
    image: Tensor
    details: _Details | None


class CdlLambda(nn.Module):
    """x = D s + x_low, where s minimises ½ ‖A(D s + x_low) − y‖²_W + ‖Λ s‖₁ and a network supplies Λ.

    y is the k-space, A the measurement, W the averages, D the dictionary and x_low a low-pass of the data. Some
    architectures add the ℓ2 terms that `fista` states. Reference: Schulz, Schote, Kolbitsch, Papafitsoros and
    Kofler, Learning spatially adaptive sparsity level maps for arbitrary convolutional dictionaries, arXiv:2602.21707.
    """

    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        self.net = architecture.build_net()
        self.beta = Beta(architecture.beta, architecture.adaptive_beta)
        self.shrink: Shrinkage = Modulus() if architecture.shrinkage == "modulus" else Separate()

    def forward(
        self,
        kspace: Tensor,
        mask: Tensor,
        dictionary: Dictionary,
        *,
        upsample: int = 2,
        strength: float = 1.0,
        iterations: int = 16,
        noise: Noise | None = None,
        sensitivities: Tensor | None = None,
        details: bool = False,
        slab: bool = False,
    ) -> Reconstruction:
        """Reconstruct a batch of slices. The image is as bright as the orthonormal inverse FFT at the measured size.

        Args:
            kspace: Complex and centred, (batch, ky, kx), or (batch, coils, ky, kx) with `sensitivities`. Any unit.
            mask: (ky, kx) or (batch, ky, kx). It is 0 where nothing was measured, and else the number of averages.
            dictionary: The filters, or what `load_dictionary` returns.
            upsample: The image has this many pixels for each measured one, along both axes. A whole number.
            strength: A factor on Λ.
            iterations: Of FISTA.
            noise: In the unit of `kspace`. Without it, the noise is estimated from each slice, or from the slab.
            sensitivities: Of prewhitened coils, (batch, coils, y, x) at the measured size.
            details: Also give Λ, the codes, x_low and the objective.
            slab: Solve the batch as one volume of adjacent slices. 3D k-space is first transformed along z by the
                caller, and the first axis of a 3D `mask` is then kz.
        """
        options: dict[str, Any] = {"upsample": upsample, "strength": strength, "iterations": iterations, "noise": noise}
        each = list(self.slices(kspace, mask, dictionary, sensitivities, details, slab, **options))
        names = [field.name for field in fields(Reconstruction)] if details else ["image"]
        return Reconstruction(*(torch.cat([getattr(one, name) for one in each]) for name in names))

    def slices(
        self,
        kspace: Tensor,
        mask: Tensor,
        dictionary: Dictionary,
        sensitivities: Tensor | None,
        details: bool,
        slab: bool,
        upsample: int,
        strength: float,
        iterations: int,
        noise: Noise | None,
        workspace: Workspace | None = None,
        effort: int = 1,
    ) -> Iterator[Reconstruction]:
        """As `forward`, in batches of one. Calls that follow each other are faster if they share a `workspace`.

        The iterations may grow by the factor `effort`: for gaps, uneven weights, or a solution that has not settled.
        """
        dictionary = getattr(dictionary, "value", dictionary)
        if not isinstance(dictionary, Dictionary):
            raise TypeError(f"expected a Dictionary, not {type(dictionary).__name__}; load_dictionary reads one")
        if iterations < 1 or iterations % 1 or not strength >= 0:
            raise ValueError("iterations must be at least 1 and whole, and strength at least 0")
        if slab and not self.net.solves_slabs:
            raise ValueError(f"a {self.architecture.net} model solves single slices only; an energy model solves slabs")
        architecture, dtype = self.architecture, torch.promote_types(self.beta.log_beta.dtype, torch.complex64)
        physics = architecture.weighs_columns, architecture.fits_decay
        measurement, restore = normalise(kspace, mask, upsample, noise, sensitivities, dtype, slab, *physics)
        if self._suits_tuned_path(measurement, dictionary):
            solve, items = partial(self._solve_tuned, workspace=workspace), measurement.items()
        else:  # as one batch, unless each item needs its own number of rounds
            solve, items = partial(self._solve_plain), measurement.items() if architecture.gap_rounds else [measurement]
        done, most = 0, effort * int(iterations)
        for item in items:
            least = round(iterations * min(_slowness(item), effort)) if effort > 1 else most
            solution = solve(item, dictionary, _Request(strength, least, most - least, details))
            for z in range(len(solution.image)):
                yield self._slice(solution, z, partial(restore, slice(done, done + 1)))
                done += 1

    def _slice(self, solution: _Solution, z: int, restore: Callable[[Tensor], Tensor]) -> Reconstruction:
        image, measurement = restore(solution.image[z, None]), solution.problem.measurement
        if (details := solution.details) is None:
            return Reconstruction(image)
        frame = measurement.unit[z]
        if self.architecture.shrinkage == "aligned":
            frame = frame * measurement.phase[z]
        maps = on_grid(details.maps_of(z).amin(0, keepdim=True), measurement.operator.grid)
        low, history = restore(solution.problem.low[z, None]), torch.stack(details.objectives, 1)
        return Reconstruction(image, maps, (details.codes_of(z) * frame)[None], low, history[z, None])

    def _completed(self, measurement: Measurement, runner: Callable[[Guide], Callable]) -> Measurement:
        """With the gaps in its first estimate filled, if it has any and the model does that."""
        if not (isinstance(self.net, EnergyNet) and self.architecture.gap_rounds):
            return measurement
        return deque(rounds(runner(self.net.guide), measurement, self.architecture.gap_rounds), 1)[0]

    def pose(self, measurement: Measurement, dictionary: Dictionary, chosen: Architecture | None = None) -> Problem:
        """Split off x_low and bind the dictionary. A stage of training may have `chosen` other terms than the model."""
        architecture, is_slab = chosen or self.architecture, measurement.depth > 1
        self.net.check(len(dictionary))
        grid, matrix = measurement.operator.grid, measurement.operator.matrix
        phase = measurement.phase if architecture.shrinkage == "aligned" else None
        beta = self.beta(dictionary.reach().detach(), measurement.snr()) * (architecture.slab_beta if is_slab else 1)
        if dictionary.beta_factor is not None:
            beta = beta * dictionary.beta_factor
        low_band = low_pass(measurement.start_band, grid, beta)
        synthesis = Synthesis(dictionary, grid, matrix, phase)
        ridge = architecture.ridge + architecture.slab_ridge * is_slab
        terms = architecture.balanced_steps, ridge, self.net.stiffness()
        share = architecture.coarse_share if grid == (2 * matrix[0], 2 * matrix[1]) else 0
        is_smooth = remembered(smooth_filters, dictionary, share) if share else None
        codes = self.net.families(measurement.depth), is_smooth
        return Problem(
            measurement, synthesis, low_band, *terms, *codes, architecture.left_behind, architecture.head_start
        )

    def maps(self, problem: Problem) -> Tensor:
        """Λ at a strength of 1."""
        return self.adapted(problem, self.net(problem))

    def adapted(self, problem: Problem, maps: Tensor) -> Tensor:
        """The net's Λ, times an adapted dictionary's factors."""
        factors = self._strengths(problem.synthesis.dictionary)
        return maps if factors is None else factors.repeat(maps.shape[1] // len(factors), 1, 1, 1) * maps

    def solve(self, problem: Problem, maps: Tensor, iterations: int, untracked: int = 0) -> Tensor:
        """The image, in the measurement's units."""
        measurement = problem.measurement
        data = measurement.kspace, measurement.level, *measurement.operator.tensors()
        if problem.stiffness is not None and _is_plain_float(maps) and not any(part.requires_grad for part in data):
            from .kernels.gradient import solve_with_gradient  # importing numba takes a while

            return solve_with_gradient(problem, maps, iterations, untracked)
        return problem.image(fista(problem, maps, self.shrink, iterations, untracked))

    def _strengths(self, dictionary: Dictionary) -> Tensor | None:
        """An adapted dictionary's factors on Λ, as (K, 1, 1, parts)."""
        if dictionary.strengths is None:
            return None
        factors = dictionary.strengths[:, None, None]
        return factors if self.architecture.shrinkage == "aligned" else factors.mean(-1, keepdim=True)

    def _suits_tuned_path(self, measurement: Measurement, dictionary: Dictionary) -> bool:
        """It runs on the CPU in single precision, and records no gradient."""
        kspace = measurement.kspace
        inputs = [kspace, measurement.level, *measurement.operator.tensors(), dictionary.weight, *self.parameters()]
        inputs += dictionary.buffers()
        needs_gradient = torch.is_grad_enabled() and any(tensor.requires_grad for tensor in inputs)
        return _is_plain_float(kspace.real) and _is_plain_float(dictionary.weight) and not needs_gradient

    def _solve_plain(self, measurement: Measurement, dictionary: Dictionary, request: _Request) -> _Solution:
        strength, iterations, more, details = request
        problem = self.pose(self._completed(measurement, lambda guide: guide), dictionary)
        maps, history = strength * self.maps(problem), list[Tensor]()

        def record(codes: Tensor) -> None:
            history.append(objective(problem, maps, self.shrink, codes))

        if not (details or more):
            return _Solution(problem, self.solve(problem, maps, iterations), None)
        codes = fista(problem, maps, self.shrink, iterations, observe=record if details else None, more=more)
        by_family = maps.unflatten(1, (-1, len(problem.synthesis.dictionary)))
        found = _Details(history, by_family.__getitem__, problem.merged(codes).__getitem__)
        return _Solution(problem, problem.image(codes), found if details else None)

    @torch.no_grad()
    def _solve_tuned(
        self, measurement: Measurement, dictionary: Dictionary, request: _Request, workspace: Workspace | None
    ) -> _Solution:
        from .kernels.guide import CellGuide
        from .kernels.layout import Layout
        from .kernels.maps import cell_maps
        from .kernels.solver import CellSolver

        strength, iterations, more, details = request
        room, history, parts = workspace or Workspace(), list[Tensor](), self.net.parts

        def record(band: Tensor) -> None:
            history.append(problem.measurement.misfit(band + problem.low_band) + solver.penalty_terms())

        def maps_of(z: int) -> Tensor:
            return layout.from_cells(maps.of_slice(z)).transpose(0, 1)[..., :parts]

        with spreading(usable_cores()):
            problem = self.pose(self._completed(measurement, partial(CellGuide, workspace=room)), dictionary)
            layout = Layout(problem, room)
            maps = cell_maps(self.net, layout, strength)
            if (factors := self._strengths(problem.synthesis.dictionary)) is not None:
                maps.units[:] *= layout.to_cells(factors)[:, :, 0, None]
                parts = max(parts, factors.shape[-1])
            solver = CellSolver(layout, maps, isinstance(self.shrink, Modulus))
            target = problem.measurement.residual(problem.low_band)
            spectrum = solver.run(target, iterations, record if details else None, more)
        if details or workspace is None:
            room.clear()
        found = _Details(history, maps_of, solver.codes_of) if details else None
        return _Solution(problem, ifft(spectrum) + problem.low, found)


def _slowness(measurement: Measurement) -> float:
    """FISTA's step suits the largest weight, so the others converge more slowly, and gaps most slowly."""
    operator = measurement.operator
    if not operator.partitions and has_gaps(measurement):
        return math.inf
    weights = operator.bound()[operator.bound() > 0]
    return math.sqrt(weights.max() / weights.median())


def _is_plain_float(tensor: Tensor) -> bool:
    return tensor.device.type == "cpu" and tensor.dtype == torch.float32
