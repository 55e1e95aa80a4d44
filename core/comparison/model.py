"""A comparison method: k-space and mask in, image out, with CDL-Λ's noise normalisation."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from ..architecture import Architecture
from ..fourier import resize
from ..measure import check_inputs, estimate_each, measure
from ..model import GRID_FACTOR, CdlLambda, _filtered
from ..noise_model import Noise
from ..problem import Measurement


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
    check_inputs(kspace, mask, None)
    if upsample < 1:
        raise ValueError("upsample must be at least 1")
    kspace = kspace.to(torch.complex64)
    mask = mask.to(kspace.real).reshape(-1, *mask.shape[-2:])
    noise = noise or estimate_each(kspace, mask)
    rows, columns = kspace.shape[-2:]
    measurement = measure(kspace, mask, (GRID_FACTOR * rows, GRID_FACTOR * columns), noise)
    image = _filtered(solve(measurement), noise.envelope)
    return resize(image, (upsample * rows, upsample * columns)) * measurement.unit
