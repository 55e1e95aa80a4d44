"""What the comparison nets share: their interface, and how their CNNs see an image."""

from typing import ClassVar

import torch
from torch import Tensor, nn

from ..solver.problem import Measurement

_INPUT_SCALE = 0.1  # brings a low-field image, in units of its noise, to about 1
LAST_LAYER_SCALE = 0.01  # an untrained net returns about the zero-filled image


class ComparisonNet(nn.Module):
    """Measurement of one coil → image (batch, y, x), in the measurement's units."""

    title: ClassVar[str]

    def forward(self, measurement: Measurement) -> Tensor:
        raise NotImplementedError


def correction(cnn: nn.Module, image: Tensor, measurement: Measurement) -> Tensor:
    """A CNN of two channels on a complex image, without its smooth phase and in units of its local noise.

    The guided Λ-net is given both, so its rivals are too. Neither adds a parameter.
    """
    frame = measurement.phase * measurement.start_noise / _INPUT_SCALE
    channels = torch.view_as_real(image / frame).movedim(-1, 1)
    result = cnn(channels.contiguous(memory_format=torch.channels_last))
    return frame * torch.complex(result[:, 0], result[:, 1])


def initialise(cnn: nn.Module) -> None:
    """He's weights, which keep the signal alive in a deep net. MoDL's five layers start faster without them."""
    layers = [layer for layer in cnn.modules() if isinstance(layer, nn.Conv2d | nn.ConvTranspose2d)]
    for layer in layers:
        nn.init.kaiming_uniform_(layer.weight)
        if layer.bias is not None:
            nn.init.zeros_(layer.bias)
    layers[-1].weight.data *= LAST_LAYER_SCALE
