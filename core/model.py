"""CDL-Λ: k-space, mask and dictionary in, image out."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from .architecture import Architecture
from .noise.model import Noise
from .solver.dictionary import Dictionary
from .solver.fista import fista, objective
from .solver.measure import normalise
from .solver.problem import Measurement, Problem
from .solver.shrinkage import Modulus, Separate, Shrinkage
from .solver.split import Beta, low_pass
from .solver.synthesis import Synthesis
from .threads import usable_cores, worker_pool


@dataclass(frozen=True)
class Reconstruction:
    """All but the image come with `details`. Λ and codes are on the grid of twice the matrix.

    With `upsample=2` and unfiltered k-space, image = dictionary(codes) + low.
    """

    image: Tensor  # (batch, y, x)
    lambda_maps: Tensor | None = None  # (batch, K, y, x, parts), in units of the noise level
    codes: Tensor | None = None  # (batch, K, y, x)
    low: Tensor | None = None  # (batch, y, x)
    objective: Tensor | None = None  # (batch, iterations), in units of the noise variance


class CdlLambda(nn.Module):
    """x = D s + x_low, where s minimises ½ ‖A(D s + x_low) − y‖²_W + ‖Λ s‖₁ and a network supplies Λ.

    An architecture with a `ridge` adds the ℓ2 term that `fista` states.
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
    ) -> Reconstruction:
        """Reconstruct centred k-space (batch, ky, kx), or (batch, coils, ky, kx) with `sensitivities` of that shape.

        `mask` (ky, kx) or (batch, ky, kx) is 0 where nothing was measured, and else the number of averages.
        Without `noise`, it is estimated from each slice. The image is as bright as the orthonormal inverse FFT
        at the measured size.
        """
        if iterations < 1 or not strength >= 0:
            raise ValueError("iterations must be at least 1, and strength at least 0")
        dtype = torch.promote_types(self.beta.log_beta.dtype, torch.complex64)
        measurement, restore = normalise(kspace, mask, upsample, noise, sensitivities, dtype)
        if self._suits_tuned_path(measurement, dictionary):
            each = [self._solve_tuned(item, dictionary, strength, iterations, details) for item in measurement.items()]
        else:
            each = [self._solve_plain(measurement, dictionary, strength, iterations, details)]
        image, *rest = (torch.cat(parts) for parts in zip(*each, strict=True))
        if not details:
            return Reconstruction(restore(image))
        maps, codes, low, history = rest
        frame = measurement.unit * measurement.phase if self.architecture.shrinkage == "aligned" else measurement.unit
        return Reconstruction(restore(image), maps, codes * frame[:, None], restore(low), history)

    def pose(self, measurement: Measurement, dictionary: Dictionary) -> Problem:
        """Split off x_low and bind the dictionary."""
        self.net.check(len(dictionary))
        grid, matrix = measurement.operator.grid, measurement.operator.matrix
        phase = measurement.phase if self.architecture.shrinkage == "aligned" else None
        beta = self.beta(dictionary.reach().detach(), measurement.snr())
        if dictionary.beta_factor is not None:
            beta = beta * dictionary.beta_factor
        low_band = low_pass(measurement.start_band, grid, beta)
        synthesis = Synthesis(dictionary, grid, matrix, phase)
        return Problem(measurement, synthesis, low_band, self.architecture.balanced_steps, self.architecture.ridge)

    def maps(self, problem: Problem) -> Tensor:
        """Λ at a strength of 1."""
        factors = self._strengths(problem.synthesis.dictionary)
        return self.net(problem) if factors is None else factors * self.net(problem)

    def solve(self, problem: Problem, maps: Tensor, iterations: int, untracked: int = 0) -> Tensor:
        """The image, in the measurement's units."""
        codes = fista(problem, maps, self.shrink, iterations, untracked)
        return problem.synthesis.image(codes) + problem.low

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
        single = kspace.dtype == torch.complex64 and dictionary.weight.dtype == torch.float32
        return kspace.device.type == "cpu" and single and not needs_gradient

    def _solve_plain(
        self, measurement: Measurement, dictionary: Dictionary, strength: float, iterations: int, details: bool
    ) -> tuple[Tensor, ...]:
        """The image, and with `details` also Λ, the codes, x_low and the objective."""
        problem = self.pose(measurement, dictionary)
        maps = strength * self.maps(problem)
        if not details:
            return (self.solve(problem, maps, iterations),)
        history: list[Tensor] = []

        def record(codes: Tensor) -> None:
            history.append(objective(problem, maps, self.shrink, codes))

        codes = fista(problem, maps, self.shrink, iterations, observe=record)
        return problem.synthesis.image(codes) + problem.low, maps, codes, problem.low, torch.stack(history, 1)

    @torch.no_grad()
    def _solve_tuned(
        self, item: Measurement, dictionary: Dictionary, strength: float, iterations: int, details: bool
    ) -> tuple[Tensor, ...]:
        """As `_solve_plain`, for one slice."""
        # Importing numba takes a while, and training never needs it.
        from .kernels.filter_bank import from_cells, to_cells
        from .kernels.solver import TunedSolver

        problem, history = self.pose(item, dictionary), list[Tensor]()
        with worker_pool(usable_cores()) as pool:
            solver = TunedSolver(problem, isinstance(self.shrink, Modulus), pool)
            maps, parts = solver.maps(self.net, strength), self.net.parts
            if (factors := self._strengths(dictionary)) is not None:
                maps *= to_cells(factors)
                parts = max(parts, factors.shape[-1])
            codes = solver.codes(maps, iterations, history.append if details else None)
            image = solver.image(codes)
        if not details:
            return (image,)
        lambdas, pairs = (from_cells(cells, len(dictionary))[None] for cells in (maps, codes))
        return image, lambdas[..., :parts], torch.view_as_complex(pairs), problem.low, torch.stack(history, 1)
