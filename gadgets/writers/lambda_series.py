"""Λ-maps as images of their own, for an extra series beside the reconstruction."""

from dataclasses import replace

import numpy as np

from ..messages import Image, MapOf


def map_images(image: Image, count: int) -> list[Image]:
    """Of the `count` filters that carry most of the slice: at the measured size, and in noise levels."""
    bare = replace(image, check=None, filters=(), explanation=None)
    return [
        replace(bare, pixels=use.lambda_map.astype(np.complex64), map_of=MapOf(rank, use.number, round(use.share, 4)))
        for rank, use in enumerate(image.filters[:count], 1)
    ]
