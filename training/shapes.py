"""Drawn objects, so that a model trained on brains also serves phantoms and other anatomy."""

import math

import numpy as np
import torch
from torch import Tensor

from .images import PEAK
from .simulation import smooth_field


def _distance(
    size: int, radius: float, rng: np.random.Generator, warp: Tensor | float = 0.0, heights: Tensor | None = None
) -> Tensor:
    """About the signed distance in pixels to a random ellipse or box; negative inside.

    With the `heights` of several planes, it is an ellipsoid, a box or a rod, upright or leaning.
    """
    axis = torch.arange(size, dtype=torch.float32)
    y, x = axis[:, None] - rng.uniform(0, size), axis[None, :] - rng.uniform(0, size)
    z = (
        None
        if heights is None
        else heights[:, None, None] - rng.uniform(float(heights[0] - radius), float(heights[-1] + radius))
    )
    if z is not None and rng.random() < 0.6:
        y, x = y + rng.normal(0, 0.4) * z, x + rng.normal(0, 0.4) * z
    angle, ratio = rng.uniform(0, math.pi), math.exp(rng.uniform(-2, 0)) if rng.random() < 0.6 else 1.0
    along, across = ratio * (math.cos(angle) * x + math.sin(angle) * y), math.cos(angle) * y - math.sin(angle) * x
    box = rng.random() < 0.25
    extent = torch.maximum(along.abs(), across.abs()) if box else torch.hypot(along, across)
    if z is not None:
        z = z.abs() * (math.exp(rng.uniform(-3, 0)) if rng.random() < 0.5 else 1.0)
        extent = torch.maximum(extent, z) if box or rng.random() < 0.25 else torch.hypot(extent, z)
    return extent - radius + warp


def draw_shapes(size: int, rng: np.random.Generator, heights: Tensor | None = None) -> Tensor:
    """Overlapping discs, boxes, rings and bands: flat and sharp as in a phantom, or warped and textured.

    The result is (y, x), or with `heights` one plane for each.
    """
    organic = rng.random() < (0.65 if heights is None else 0.45)
    knots = int(rng.integers(size // 8, size // 2))
    texture = smooth_field((size, size), (knots, int(rng.integers(size // 8, size // 2))), rng)
    warp = rng.uniform(0, 3) * smooth_field((size, size), (size // 12 + 2,) * 2, rng) if organic else 0.0
    softness = rng.uniform(0.3, 1.0 if organic else 0.5)
    image = torch.full((size, size), rng.uniform(0, 0.6) if rng.random() < 0.6 else 0.0)
    radii = np.exp(rng.uniform(math.log(1.5), math.log(size / 2), int(rng.integers(4, 22))))
    for radius in sorted(radii, reverse=True):
        distance = _distance(size, radius, rng, warp, heights)
        if rng.random() < 0.25:
            distance = distance.abs() - rng.uniform(0.5, 3)
        fill = rng.uniform(0.05, 1) ** 1.5 if rng.random() < 0.85 else 0.0
        grain = rng.uniform(0, 0.15) if organic else 0.0
        image = torch.lerp(image, fill * (1 + grain * texture), torch.sigmoid((-distance / softness).clamp(-20, 20)))
    return PEAK * image.clamp_min(0)


def add_spots(image: Tensor, rng: np.random.Generator, heights: Tensor | None = None) -> Tensor:
    """Small bright and dark spots, like lesions, so that the model does not learn to expect healthy tissue."""
    for _ in range(rng.integers(1, 5)):
        distance = _distance(image.shape[-1], rng.uniform(1, 4), rng, heights=heights)
        inside = torch.sigmoid((-distance / rng.uniform(0.4, 1)).clamp(-20, 20))
        image = image * (1 + rng.uniform(-0.8, 1.0) * inside)
    return image
