"""The interface of all Λ-nets, and the simplest of them."""

import torch
from torch import Tensor, nn

from ..solver.families import Families
from ..solver.problem import Problem


class LambdaNet(nn.Module):
    """Problem → Λ > 0 of shape (batch, K, y, x, parts). Two parts weigh the real and the imaginary codes apart.

    A net may give one Λ for each block of 2×2 pixels instead. One that solves slabs gives F · K maps for those.
    """

    parts = 1
    solves_slabs = False

    def check(self, filter_count: int) -> None:
        """Raise ValueError if the net cannot serve a dictionary of this size."""

    def forward(self, problem: Problem) -> Tensor:
        raise NotImplementedError

    def predict_in_parallel(self, problem: Problem) -> Tensor:
        """For inference. A net whose work divides spreads it over the workers."""
        return self(problem)

    def families(self, depth: int) -> Families | None:
        """The profiles along z for a slab of this many slices."""
        return None

    def stiffness(self) -> Tensor | None:
        """κ of `fista`."""
        return None


class ScalarNet(LambdaNet):
    """One learned λ, times the noise level."""

    def __init__(self) -> None:
        super().__init__()
        self.log_scale = nn.Parameter(torch.zeros(()))

    def forward(self, problem: Problem) -> Tensor:
        maps = self.log_scale.exp() * problem.measurement.level
        return maps[:, None, :, :, None].expand(-1, len(problem.synthesis.dictionary), -1, -1, -1)
