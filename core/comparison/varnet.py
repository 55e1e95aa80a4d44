"""E2E VarNet (Sriram et al. 2020) without its sensitivity module: gradient steps with a U-Net each."""

import torch
from torch import Tensor, nn

from ..nets.unet import UNet
from ..solver.problem import Measurement
from .base import ComparisonNet, correction, initialise

CASCADES = 12
_FIRST_STEP = 0.2  # a step of 1 would put all the noise back in each cascade


class VarNet(ComparisonNet):
    """x ← x + ηₜ AᴴW(y − Ax) + U-Netₜ(x). For one coil, this is the published update of k-space."""

    title = "E2E VarNet"

    def __init__(self, width: int, levels: int) -> None:
        super().__init__()
        self.cnn = nn.ModuleList(UNet(2, 2, width, levels) for _ in range(CASCADES))
        for unet in self.cnn:
            initialise(unet)
        self.steps = nn.Parameter(torch.full((CASCADES,), _FIRST_STEP))

    def forward(self, measurement: Measurement) -> Tensor:
        image = measurement.start
        for step, unet in zip(self.steps, self.cnn, strict=True):
            descent = measurement.image(measurement.residual(measurement.band(image)))
            image = image + step * descent + correction(unet, image, measurement)
        return image
