"""The energy that the guide left in the data. It opens Λ where the guide has dropped something long and faint."""

import math
from functools import lru_cache

import torch
from torch import Tensor

WIDTH = 5.0  # of the Gaussian, in measured voxels
MARGIN = 0.9  # noise alone leaves about 0.45 in each part


def excess(energy: Tensor) -> Tensor:
    """What exceeds the margin after smoothing. `energy` is (..., y, x, any), in units of each filter's noise."""
    rows, columns = (_waves(size).to(energy) for size in energy.shape[-3:-1])
    few = columns @ (rows @ energy.flatten(-2)).unflatten(-1, energy.shape[-2:])
    return (rows.T @ (columns.T @ few).flatten(-2)).view(energy.shape).sub_(MARGIN).relu_()


@lru_cache(maxsize=8)
def _waves(size: int) -> Tensor:
    """B (waves, size), such that BᵀB is the circular Gaussian. So wide a Gaussian passes only a few waves."""
    with torch.inference_mode(False):
        count = min(math.ceil(3 * size / (2 * math.pi * WIDTH)), (size - 1) // 2)
        omega = 2 * math.pi / size * torch.arange(-count, count + 1, dtype=torch.float64)[:, None]
        angles = omega * torch.arange(size)
        return (angles.cos() + angles.sin()) * torch.exp(-0.25 * (WIDTH * omega) ** 2) / math.sqrt(size)
