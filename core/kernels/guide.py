"""The guide of `core/nets/guide.py` for one slice or slab, with the result of the torch path."""

import math
from functools import partial
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from ..nets.guide import Guide, Residual
from ..solver.problem import Measurement
from ..threads import spread
from ..workspace import Workspace
from . import convolutions
from .cells import WIDTH, aligned, empty
from .convolutions import FILTER_TRANSFORM, PLACES, TILES

# The workspace's name for memory that the guide and then its energies use.
DRAFT = "draft"
_Stack = list[np.ndarray]  # a plane (y, x, cells) for each slice


class _Block(NamedTuple):
    neighbours: np.ndarray | None
    first: np.ndarray
    second: np.ndarray


class _Weights:
    """As matrices (..., cells, k). Channels are padded with zeros to whole cells."""

    def __init__(self, guide: Guide, parameters: Tensor) -> None:
        self.parameters = parameters
        self.first = _matrices(_padded(guide.first.weight, 0).permute(2, 3, 1, 0).flatten(1, 2))
        self.encode, self.decode = (
            [_block(one) for one in blocks.children()] for blocks in (guide.encode, guide.decode)
        )
        downs, ups = ([_padded(weight, 0, 1) for weight in layers.parameters()] for layers in (guide.down, guide.up))
        self.down = [_matrices(weight.permute(2, 3, 1, 0).flatten(1, 2)) for weight in downs]
        self.up = [_matrices(weight.permute(2, 0, 3, 1).flatten(2)) for weight in ups]
        self.last = _at_places(guide.last)


_KEPT: WeakKeyDictionary[Guide, _Weights] = WeakKeyDictionary()


class CellGuide:
    def __init__(self, guide: Guide, workspace: Workspace) -> None:
        parameters, kept = torch.cat([one.detach().flatten() for one in guide.parameters()]), _KEPT.get(guide)
        if kept is None or not torch.equal(kept.parameters, parameters):
            kept = _KEPT[guide] = _Weights(guide, parameters)
        self._guide, self._weights, self._workspace = guide, kept, workspace

    def __call__(self, measurement: Measurement) -> Tensor:
        guide, weights, slices = self._guide, self._weights, range(len(measurement.start))
        given = measurement.start, measurement.phase, measurement.smooth, measurement.start_noise
        inner, outer = self._stacks(len(slices), [guide.padded_size(size) for size in measurement.operator.grid])
        image = torch.empty_like(measurement.start)

        def begin(z: int) -> None:
            inputs = functional.pad(
                guide.inputs(*(part[z, None] for part in given))[0].permute(1, 2, 0), (0, 0, 1, 1, 1, 1)
            )
            convolutions.reduce(inputs.flatten(1).contiguous().numpy(), 2 * inputs.shape[2], weights.first, inner[0][z])

        def encode(level: int, z: int) -> None:
            plane = self._residual(weights.encode[level], inner[level], outer[level], z)
            if level < len(weights.down):
                step = 2 * plane.shape[2] * WIDTH
                convolutions.reduce(plane.reshape(len(plane), -1), step, weights.down[level], inner[level + 1][z])

        def decode(level: int, z: int) -> None:
            plane = self._residual(weights.decode[level], outer[level], inner[level], z)
            if level:
                convolutions.add_enlarged(plane, weights.up[level - 1], outer[level - 1][z])
                return
            blocks = self._room("plane", *plane.shape[:2], 1)
            convolutions.convolve(plane, weights.last, blocks, False, -math.inf, self._scratch(plane))
            change = torch.from_numpy(blocks)[None, :, :, 0, : guide.last.out_channels].permute(0, 3, 1, 2)
            image[z] = guide.changed(change, measurement.start[z, None], measurement.phase[z, None])

        spread(begin, slices)
        for level in range(len(inner)):
            spread(partial(encode, level), slices)
        for level in reversed(range(len(inner))):
            spread(partial(decode, level), slices)
        return image

    def _residual(self, block: _Block, source: _Stack, target: _Stack, z: int) -> np.ndarray:
        plane, between, scratch = target[z], self._room("plane", *target[z].shape[:-1]), self._scratch(target[z])
        if block.neighbours is None or len(source) == 1:
            plane[:] = source[z]
        else:
            before, after = source[max(z - 1, 0)], source[min(z + 1, len(source) - 1)]
            convolutions.mix(before, source[z], after, block.neighbours, plane, scratch[0])
        convolutions.convolve(plane, block.first, between, False, 0.0, scratch)
        convolutions.convolve(between, block.second, plane, True, 0.0, scratch)
        return plane

    def _stacks(self, depth: int, grid: list[int]) -> tuple[list[_Stack], list[_Stack]]:
        """Two for each level, in one piece of memory."""
        shapes = [
            (grid[0] >> level, grid[1] >> level, block.first.shape[1], WIDTH)
            for level, block in enumerate(self._weights.encode, 1)
        ]
        ends = np.cumsum([math.prod(shape[:-1]) for shape in shapes])
        inner, outer = (
            [
                list(part.reshape(depth, *shape))
                for part, shape in zip(np.split(half, depth * ends[:-1]), shapes, strict=True)
            ]
            for half in self._room(DRAFT, 2, depth * int(ends[-1]))
        )
        return inner, outer

    def _scratch(self, plane: np.ndarray) -> np.ndarray:
        """The odd length keeps the places from competing for one set of the cache."""
        return self._room("tiles", 3, PLACES, TILES * plane.shape[2] + 1)

    def _room(self, use: str, *shape: int) -> np.ndarray:
        return aligned(partial(self._workspace.lend, use), shape)


def _block(residual: nn.Module) -> _Block:
    assert isinstance(residual, Residual)
    neighbours = None
    if residual.neighbours is not None:
        neighbours = _matrices(
            _padded(residual.neighbours.weight.view(len(residual.first.weight), 2, -1), 0, 2).flatten(1).T
        )
    return _Block(neighbours, _at_places(residual.first), _at_places(residual.second))


def _at_places(layer: nn.Conv2d) -> np.ndarray:
    transform = torch.from_numpy(np.kron(FILTER_TRANSFORM, FILTER_TRANSFORM)).float()
    return _matrices(torch.tensordot(transform, _padded(layer.weight, 0, 1).flatten(2).permute(2, 1, 0), 1))


def _padded(weight: Tensor, *axes: int) -> Tensor:
    behind = [-size % WIDTH * (axis in axes) for axis, size in enumerate(weight.shape)]
    return functional.pad(weight.detach(), [amount for one in reversed(behind) for amount in (0, one)])


def _matrices(weights: Tensor) -> np.ndarray:
    """From (..., k, outputs)."""
    by_cell = weights.unflatten(-1, (-1, WIDTH)).transpose(-2, -3)
    cells = empty(*by_cell.shape[:-1])
    cells[:] = by_cell.numpy()
    return cells
