"""MoDL (Aggarwal et al. 2018): one residual CNN, in turn with exact data consistency."""

import math
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from ..solver.problem import Measurement
from .base import LAST_LAYER_SCALE, ComparisonNet, correction

ITERATIONS = 10
_LAYERS = 5
_FIRST_LAMBDA = 4.0  # the last step is towards the data, so a small λ would put their noise back


class _Layer(nn.Module):
    """A convolution, then batch normalisation's gain and offset without its statistics.

    Those would differ between iterations, and between the few patches of a batch and a whole image.
    """

    def __init__(self, inputs: int, outputs: int) -> None:
        super().__init__()
        self.convolution = nn.Conv2d(inputs, outputs, 3, bias=False)
        self.gain = nn.Parameter(torch.ones(outputs))
        self.offset = nn.Parameter(torch.zeros(outputs))

    def forward(self, features: Tensor) -> Tensor:
        weight = self.gain[:, None, None, None] * self.convolution.weight
        return functional.conv2d(features, weight, self.offset, padding=1)


class Modl(ComparisonNet):
    """z = x + CNN(x), then x = argmin ‖Ax − y‖²_W + λ‖x − z‖². All iterations share the CNN and λ."""

    title = "MoDL"

    def __init__(self, width: int) -> None:
        super().__init__()
        *hidden, last = (_Layer(*pair) for pair in pairwise([2, *[width] * (_LAYERS - 1), 2]))
        last.convolution.weight.data *= LAST_LAYER_SCALE
        self.cnn = nn.Sequential(*(part for layer in hidden for part in (layer, nn.ReLU(inplace=True))), last)
        self.log_lambda = nn.Parameter(torch.tensor(math.log(_FIRST_LAMBDA)))

    def forward(self, measurement: Measurement) -> Tensor:
        image = measurement.start
        for _ in range(ITERATIONS):
            image = self.consistent(image + correction(self.cnn, image, measurement), measurement)
        return image

    def consistent(self, prior: Tensor, measurement: Measurement) -> Tensor:
        """For one coil AᴴWA is diagonal in k-space, so the minimiser has a closed form."""
        residual = measurement.residual(measurement.band(prior))
        return prior + measurement.image(residual / (measurement.operator.weights + self.log_lambda.exp()))
