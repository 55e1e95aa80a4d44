"""CDL-Λ: k-space, mask and dictionary in, image out."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from .architecture import Architecture
from .dictionary import Dictionary
from .fista import fista, objective
from .high_pass import Beta, low_pass
from .measure import normalise
from .noise_model import Noise
from .problem import Measurement, Problem
from .shrinkage import Modulus, Separate, Shrinkage
from .synthesis import Synthesis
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
        if not details and self._suits_tuned_path(measurement, dictionary):
            images = [self._solve_tuned(item, dictionary, strength, iterations) for item in measurement.items()]
            return Reconstruction(restore(torch.cat(images)))
        problem = self.pose(measurement, dictionary)
        maps = strength * self.net(problem)
        if not details:
            return Reconstruction(restore(self.solve(problem, maps, iterations)))
        history: list[Tensor] = []

        def record(codes: Tensor) -> None:
            history.append(objective(problem, maps, self.shrink, codes))

        codes = fista(problem, maps, self.shrink, iterations, observe=record)
        image = restore(problem.synthesis.image(codes) + problem.low)
        frame = measurement.unit if problem.synthesis.phase is None else measurement.unit * problem.synthesis.phase
        return Reconstruction(image, maps, codes * frame[:, None], restore(problem.low), torch.stack(history, 1))

    def pose(self, measurement: Measurement, dictionary: Dictionary) -> Problem:
        """Split off x_low and bind the dictionary."""
        self.net.check(len(dictionary))
        grid, matrix = measurement.operator.grid, measurement.operator.matrix
        phase = measurement.phase if self.architecture.shrinkage == "aligned" else None
        beta = self.beta(dictionary.reach().detach(), measurement.snr())
        low_band = low_pass(measurement.start_band, grid, beta)
        synthesis = Synthesis(dictionary, grid, matrix, phase)
        return Problem(measurement, synthesis, low_band, self.architecture.balanced_steps, self.architecture.ridge)

    def solve(self, problem: Problem, maps: Tensor, iterations: int, untracked: int = 0) -> Tensor:
        """The image, in the measurement's units."""
        codes = fista(problem, maps, self.shrink, iterations, untracked)
        return problem.synthesis.image(codes) + problem.low

    def _suits_tuned_path(self, measurement: Measurement, dictionary: Dictionary) -> bool:
        """It runs on the CPU in single precision, and records no gradient."""
        kspace = measurement.kspace
        inputs = [kspace, measurement.level, *measurement.operator.tensors(), dictionary.weight, *self.parameters()]
        needs_gradient = torch.is_grad_enabled() and any(tensor.requires_grad for tensor in inputs)
        single = kspace.dtype == torch.complex64 and dictionary.weight.dtype == torch.float32
        return kspace.device.type == "cpu" and single and not needs_gradient

    @torch.no_grad()
    def _solve_tuned(self, item: Measurement, dictionary: Dictionary, strength: float, iterations: int) -> Tensor:
        from .tuned.solver import TunedSolver  # importing numba takes a while, and training never needs it

        problem = self.pose(item, dictionary)
        with worker_pool(usable_cores()) as pool:
            solver = TunedSolver(problem, isinstance(self.shrink, Modulus), pool)
            return solver.image(solver.maps(self.net, strength), iterations)
