"""Cutting adjacent slices of any thickness out of reference volumes."""

import math
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from ..config.errors import InputError
from .images import PEAK, ImageSet
from .resampling import TARGET_SIZE, resample, surroundings
from .volumes import Volume

# A smaller image is taken as cropped. Stretching it to the target size would leave it without fine detail.
_SMALLEST_SIDE = 256
_THICKNESSES = 1.3, 14.0  # pixels of the target
_THUMBNAIL = slice(None, None, 3)


@dataclass(frozen=True)
class Slab:
    image: Tensor  # (z, y, x), from an image with a peak of about 10
    thickness: float  # of a slice, in pixels
    power: float  # the mean square over the whole field of view, which sets the noise


def cut_slab(images: ImageSet, depth: int, size: int, rng: np.random.Generator) -> Slab:
    """A turned and zoomed patch on the object, through `depth` slices."""
    volume, middle, thumbnail = _lit_slice(images, depth, rng)
    side = max(_THUMBNAIL.step * max(thumbnail.shape), _SMALLEST_SIDE)
    spacing = side / (rng.triangular(0.45, 0.95, 1.25) * TARGET_SIZE)
    lit = np.argwhere(thumbnail > 0.08 * thumbnail.max())
    row, column = _THUMBNAIL.step * lit[rng.integers(len(lit))] + rng.uniform(-1, 1, 2)

    low, high = np.log(_THICKNESSES)
    merged = np.clip(math.exp(rng.triangular(low, low, high)) * spacing / volume.aspect, 1, volume.count / depth)
    first = np.clip(middle - depth * merged / 2, 0, volume.count - depth * merged)
    if merged < 1.3:  # whole slices, since interpolating between them would blur
        merged, first = 1.0, float(int(first))
    slices, weights = _slice_profiles(first, merged, depth, volume.count, encoded=depth > 1 and rng.random() < 0.5)

    rows, columns = surroundings(size, spacing, (row, column))
    source = volume.region(slices, rows, columns)
    # The phase may jump between measured slices, so complex ones are not merged.
    stack = source[weights.argmax(1)] if np.iscomplexobj(source) else np.tensordot(weights, source, 1)
    centre = row - rows.start, column - columns.start
    scale = PEAK / float(max(thumbnail.max(), 0.8 * np.abs(stack).max()))
    image = scale * resample(stack, size, spacing, centre, rng.uniform(0, 2 * math.pi))
    power = float(np.square(scale * _THUMBNAIL.step * thumbnail).sum()) / side**2
    return Slab(image.flip(0) if rng.random() < 0.5 else image, float(merged * volume.aspect / spacing), power)


def _lit_slice(images: ImageSet, depth: int, rng: np.random.Generator) -> tuple[Volume, int, np.ndarray]:
    for _ in range(200):
        volume = images.draw_volume(rng, depth)
        index = int(rng.triangular(0, 0.5, 1) * volume.count)
        thumbnail = np.abs(volume.region(range(index, index + 1), _THUMBNAIL, _THUMBNAIL)[0])
        if (thumbnail > 0.1 * thumbnail.max()).mean() > 0.05:
            return volume, index, thumbnail
    raise InputError("the images are empty: of 200 slices, none has signal in 5% of its pixels")


def _slice_profiles(first: float, merged: float, depth: int, count: int, encoded: bool) -> tuple[range, np.ndarray]:
    """The source slices, and their weights (depth, slices): a box, or the sinc of Fourier encoding."""
    tails = 2 * merged if encoded and merged > 1 else 0
    slices = range(max(int(first - tails), 0), min(math.ceil(first + depth * merged + tails), count))
    distance = np.array(slices) + 0.5 - (first + merged * (np.arange(depth)[:, None] + 0.5))
    if tails:
        weights = np.sinc(distance / merged) * np.sinc((distance / (3 * merged)).clip(-1, 1))
    else:
        weights = ((merged + 1) / 2 - np.abs(distance)).clip(0, 1)
    return slices, (weights / weights.sum(1, keepdims=True)).astype(np.float32)
