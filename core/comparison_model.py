"""A comparison method: k-space and mask in, image out, with CDL-Λ's noise normalisation."""

from collections.abc import Callable

from torch import Tensor, nn

from .architecture import Architecture
from .model import CdlLambda
from .noise.model import Noise
from .solver.measure import normalise
from .solver.problem import Measurement


class ComparisonModel(nn.Module):
    def __init__(self, architecture: Architecture) -> None:
        super().__init__()
        self.architecture = architecture
        self.net = architecture.build_comparison_net()

    def forward(self, kspace: Tensor, mask: Tensor, *, upsample: int = 2, noise: Noise | None = None) -> Tensor:
        """The image of centred k-space (batch, ky, kx). The arguments and the brightness are those of `CdlLambda`."""
        return solve_normalised(self.net, kspace, mask, upsample, noise)


AnyModel = CdlLambda | ComparisonModel


def build_model(architecture: Architecture) -> AnyModel:
    return ComparisonModel(architecture) if architecture.is_comparison else CdlLambda(architecture)


def solve_normalised(
    solve: Callable[[Measurement], Tensor], kspace: Tensor, mask: Tensor, upsample: int, noise: Noise | None = None
) -> Tensor:
    """Run `solve` on the data with white noise of level 1, and take its image back to the caller's units."""
    measurement, restore = normalise(kspace, mask, upsample, noise)
    return restore(slice(None), solve(measurement))
