"""The energy that the guide left in the data. It opens Λ where the guide has dropped something long and faint.

It is smoothed over about 5 voxels, so it is worked out for blocks of 4×4 and then interpolated.
"""

from functools import lru_cache

import torch
from torch import Tensor
from torch.nn import functional

BLOCK = 4
WIDTH = 1.15  # of the Gaussian, in blocks
MARGIN = 0.9  # noise alone leaves about 0.45 in each part


def excess(energy: Tensor) -> Tensor:
    """What exceeds the margin after smoothing. `energy` is (any, y, x), in units of each filter's noise."""
    blocks = excess_of_blocks(functional.avg_pool2d(energy, BLOCK, ceil_mode=True)[..., None])[..., 0]
    smooth = functional.interpolate(blocks[None], scale_factor=BLOCK, mode="bilinear")[0]
    return smooth[:, : energy.shape[1], : energy.shape[2]]


def excess_of_blocks(means: Tensor) -> Tensor:
    """For the blocks' means (..., y, x, any)."""
    rows, columns = (_gaussian(size).to(means) for size in means.shape[-3:-1])
    return (columns @ (rows @ means.flatten(-2)).view(means.shape)).sub_(MARGIN).relu_()


@lru_cache(maxsize=8)
def _gaussian(size: int) -> Tensor:
    """As a circulant matrix."""
    with torch.inference_mode(False):
        places = torch.arange(size, dtype=torch.float64)
        distances = ((places[:, None] - places + size // 2) % size - size // 2).abs() / WIDTH
        taps = torch.exp(-0.5 * distances.square()) * (distances < 4)
        return taps / taps.sum(1, keepdim=True)
