"""The U-Net that drafts a clean image, from which a Λ-net reads where each filter is needed."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn import functional

from ..solver.problem import Measurement

_RIM = 4


class _Neighbours(nn.Conv2d):
    """Adds to each slice's features a mixture of their differences from both neighbours. A slab's ends have one."""

    def __init__(self, width: int) -> None:
        super().__init__(2 * width, width, 1, bias=False)
        self.weight.data *= 0.1

    def mix(self, features: Tensor, depth: int) -> Tensor:
        slabs = features.permute(0, 2, 3, 1).unflatten(0, (-1, depth))  # the channels are last in memory
        steps = functional.pad(slabs[:, 1:] - slabs[:, :-1], (0, 0, 0, 0, 0, 0, 1, 1))
        both = torch.cat([-steps[:, :-1], steps[:, 1:]], -1).flatten(0, 1)
        return features + self(both.permute(0, 3, 1, 2))


class Residual(nn.Module):
    def __init__(self, width: int, across: bool) -> None:
        super().__init__()
        self.first = nn.Conv2d(width, width, 3, padding=1, bias=False)
        self.second = nn.Conv2d(width, width, 3, padding=1, bias=False)
        self.neighbours = _Neighbours(width) if across else None

    def forward(self, features: Tensor, depth: int) -> Tensor:
        if self.neighbours and depth > 1:
            features = self.neighbours.mix(features, depth)
        return self.second(self.first(features).relu_()).add_(features)


class Guide(nn.Module):
    """x₀ without its smooth phase, and its noise map → the guide image g.

    There are no biases, so scaling data and noise together scales g, and one net serves every SNR. It works on
    blocks of 2×2 pixels: an upsampled image holds no more than that, and the cost is a quarter.
    With `across`, the slices of a slab see each other. The same weights serve single slices.
    """

    def __init__(self, width: int, levels: int, across: bool = False) -> None:
        super().__init__()
        self.half_precision = False  # for training, where the CPU has bfloat16
        widths = [width * (level + 1) for level in range(levels)]
        self.first = nn.Conv2d(4, width, 4, stride=2, padding=1, bias=False)
        self.encode = nn.ModuleList(Residual(size, across) for size in widths)
        self.down = nn.ModuleList(nn.Conv2d(a, b, 2, stride=2, bias=False) for a, b in pairwise(widths))
        self.up = nn.ModuleList(nn.ConvTranspose2d(b, a, 2, stride=2, bias=False) for a, b in pairwise(widths))
        self.decode = nn.ModuleList(Residual(size, across) for size in widths)
        self.last = nn.Conv2d(width, 8, 3, padding=1, bias=False)
        self.last.weight.data *= 0.1

    def forward(self, measurement: Measurement) -> Tensor:
        start, phase, depth = measurement.start, measurement.phase, measurement.depth
        inputs = self.inputs(start, phase, measurement.smooth, measurement.start_noise)
        with torch.autocast("cpu", torch.bfloat16, enabled=self.half_precision):
            skips = [self.encode[0](self.first(inputs.contiguous(memory_format=torch.channels_last)), depth)]
            for level, down in enumerate(self.down, 1):
                skips.append(self.encode[level](down(skips[-1]), depth))
            features = self.decode[-1](skips.pop(), depth)
            for level in reversed(range(len(skips))):
                features = self.decode[level](self.up[level](features).add_(skips.pop()), depth)
            return self.changed(self.last(features), start, phase)

    def padded_size(self, size: int) -> int:
        return size + 2 * self._rim + -(size + 2 * self._rim) % 2 ** len(self.encode)

    def inputs(self, start: Tensor, phase: Tensor, smooth: Tensor, noise: Tensor) -> Tensor:
        """(batch, 4, y, x), continued periodically to the `padded_size`."""
        brightness, turned = (smooth * phase.conj()).real, start * phase.conj()
        inputs = torch.stack([turned.real - brightness, turned.imag, (brightness * noise).sqrt(), noise], 1)
        for axis in (-2, -1):
            size = inputs.shape[axis]
            behind = self.padded_size(size) - size - self._rim
            places = torch.arange(-self._rim, behind, device=inputs.device) % size
            wrapped = inputs.index_select(axis, places).split([self._rim, behind], axis)
            inputs = torch.cat([wrapped[0], inputs, wrapped[1]], axis)
        return inputs

    def changed(self, outputs: Tensor, start: Tensor, phase: Tensor) -> Tensor:
        """x₀ plus the last layer's `outputs`, which are the two parts of each block's four pixels."""
        blocks = torch.complex(*outputs.to(start.real.dtype).chunk(2, 1))
        change = blocks.unflatten(1, (2, 2)).permute(0, 3, 1, 4, 2).flatten(3, 4).flatten(1, 2)
        return start + phase * change.narrow(1, self._rim, start.shape[1]).narrow(2, self._rim, start.shape[2])

    @property
    def _rim(self) -> int:
        """Training leaves a patch's rim out of the loss, so a whole image gets a rim to spare. Images are periodic."""
        return 0 if self.training else _RIM
