"""The U-Net of the paper's Λ-nets."""

import torch
from torch import Tensor, nn
from torch.nn import functional


def _block(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, 3, padding=1),
        nn.LeakyReLU(inplace=True),
        nn.Conv2d(outputs, outputs, 3, padding=1),
        nn.LeakyReLU(inplace=True),
    )


class UNet(nn.Module):
    """Two 3×3 convolutions per level and way, with the width doubling at each level. Takes any image size."""

    def __init__(self, inputs: int, outputs: int, width: int, levels: int) -> None:
        super().__init__()
        widths = [width * 2**level for level in range(levels)]
        self.down = nn.ModuleList(_block(*pair) for pair in zip([inputs, *widths], widths, strict=False))
        self.narrow = nn.ModuleList(nn.Conv2d(2 * size, size, 3, padding=1) for size in reversed(widths[:-1]))
        self.up = nn.ModuleList(_block(2 * size, size) for size in reversed(widths[:-1]))
        self.last = nn.Conv2d(width, outputs, 1)

    def forward(self, features: Tensor) -> Tensor:
        features = features.contiguous(memory_format=torch.channels_last)
        skips: list[Tensor] = []
        for block in self.down:
            features = block(functional.max_pool2d(features, 2, ceil_mode=True) if skips else features)
            skips.append(features)
        for narrow, block, skip in zip(self.narrow, self.up, reversed(skips[:-1]), strict=True):
            coarse = functional.interpolate(narrow(features), skip.shape[-2:], mode="bilinear")
            features = block(torch.cat([coarse, skip], 1))
        return self.last(features)
