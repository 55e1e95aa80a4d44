"""SRDenseNet, as de Leeuw den Bouter et al. (2022) apply it to low-field MRI: an image in, twice its size out."""

from dataclasses import replace

import torch
from torch import Tensor, nn

from ..mri.fourier import resize
from ..mri.operators import MaskedFourier
from ..solver.problem import Measurement, stretch
from .base import ComparisonNet, correction, initialise

_FACTOR = 2
_DENSE_LAYERS = 8 * 8  # eight blocks of eight, with every layer connected to all before it
_BOTTLENECK = 16  # times the growth rate


class _DenseCnn(nn.Module):
    def __init__(self, growth: int) -> None:
        super().__init__()
        wide = _BOTTLENECK * growth
        self.first = nn.Conv2d(2, growth, 3, padding=1)
        self.dense = nn.ModuleList(nn.Conv2d(growth * (n + 1), growth, 3, padding=1) for n in range(_DENSE_LAYERS))
        self.enlarge = nn.Sequential(
            nn.Conv2d(growth * (_DENSE_LAYERS + 1), wide, 1),
            nn.ReLU(inplace=True),
            nn.ConvTranspose2d(wide, wide, 3, stride=_FACTOR, padding=1, output_padding=1),
            nn.ReLU(inplace=True),
            nn.Conv2d(wide, 2, 3, padding=1),
        )

    def forward(self, zero_filled: Tensor) -> Tensor:
        # Every second pixel of the zero-filled image is the inverse FFT at the measured size.
        features = self.first(zero_filled[..., ::_FACTOR, ::_FACTOR]).relu_()
        for layer in self.dense:
            features = torch.cat([features, layer(features).relu_()], 1)
        return self.enlarge(features)


class SrDenseNet(ComparisonNet):
    """x = x₀ + CNN(x₀ at the measured size). Nothing holds the result to the data."""

    title = "SRDenseNet"

    def __init__(self, growth: int) -> None:
        super().__init__()
        self.cnn = _DenseCnn(growth)
        initialise(self.cnn)

    def forward(self, measurement: Measurement) -> Tensor:
        operator = measurement.operator
        own = _FACTOR * operator.matrix[0], _FACTOR * operator.matrix[1]
        if own == operator.grid:
            return measurement.start + correction(self.cnn, measurement.start, measurement)
        # Training also draws other matrices. Resampling the result lets all methods learn from the same batches.
        doubled = replace(
            measurement, operator=MaskedFourier(operator.weights, own), level=stretch(measurement.level, own)
        )
        brightness = (own[0] * own[1] / (operator.grid[0] * operator.grid[1])) ** 0.5
        return brightness * resize(self(doubled), operator.grid)
