"""Cutting training patches and whole targets out of reference images."""

import math

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor
from torch.nn import functional

TARGET_SIZE = 320


def surroundings(size: int, spacing: float, centre: tuple[float, float]) -> tuple[slice, slice]:
    """The rows and columns that a patch may touch, at any angle."""
    radius = 0.75 * size * spacing + 8
    rows, columns = (slice(max(int(middle - radius), 0), int(middle + radius)) for middle in centre)
    return rows, columns


def resample(image: np.ndarray, size: int, spacing: float, centre: tuple[float, float], angle: float = 0.0) -> Tensor:
    """A size² patch of each slice around `centre`, with `spacing` source pixels per pixel. Outside is zero."""
    if np.iscomplexobj(image):
        return torch.complex(*(resample(part, size, spacing, centre, angle) for part in (image.real, image.imag)))
    rows, columns = surroundings(size, spacing, centre)
    top, left, region = rows.start, columns.start, np.array(image[..., rows, columns], np.float32)
    if spacing > 1:
        region = ndimage.gaussian_filter(region, (spacing - 1) / 2, axes=(-2, -1))
    steps = spacing * (torch.arange(size) - (size - 1) / 2)
    down, across = steps[:, None], steps[None, :]
    y = centre[0] - top + math.cos(angle) * down + math.sin(angle) * across
    x = centre[1] - left - math.sin(angle) * down + math.cos(angle) * across
    grid = torch.stack([(2 * x + 1) / region.shape[-1] - 1, (2 * y + 1) / region.shape[-2] - 1], -1)
    source = torch.from_numpy(region).reshape(1, -1, *region.shape[-2:])
    result = functional.grid_sample(source, grid[None], mode="bicubic", align_corners=False)
    return result.reshape(*region.shape[:-2], size, size)


def whole(image: np.ndarray, size: int = TARGET_SIZE) -> Tensor:
    """The image padded to a square and resized."""
    centre = (image.shape[0] - 1) / 2, (image.shape[1] - 1) / 2
    return resample(image, size, max(image.shape) / size, centre)


def patch(image: np.ndarray, size: int, rng: np.random.Generator, zoom: float = 1.0, turn: bool = False) -> Tensor:
    """A patch on the object, of the image as it would be at `zoom` times the target size."""
    magnitude = np.abs(image)
    lit = np.flatnonzero(magnitude > 0.08 * magnitude.max())
    row, column = divmod(int(rng.choice(lit)), image.shape[1])
    angle = rng.uniform(0, 2 * math.pi) if turn else 0.0
    return resample(image, size, max(image.shape) / (zoom * TARGET_SIZE), (row, column), angle)
