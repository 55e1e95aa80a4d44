"""The stage that moves each image, and all that is shown with it, back to where its signal came from."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from ...config.settings import Settings
from ...core.distortion.warp import Warp, on_pixels
from ..messages import Correction, Distortion, Image, KSpace
from .places import seconds_per_sample


def undistort(
    settings: Settings, report: Callable[[str], None]
) -> Callable[[KSpace, Iterator[Image]], Iterator[Image]]:
    """The field comes with each k-space, so a preview, a result and a later report all have the same."""
    return _corrected


def _corrected(kspace: KSpace, images: Iterator[Image]) -> Iterator[Image]:
    if (distortion := kspace.distortion) is None:
        return images
    return (_moved(image, kspace, distortion, z) for z, image in enumerate(images))


def _moved(image: Image, kspace: KSpace, distortion: Distortion, z: int) -> Image:
    measured, shifts = kspace.data.shape[-2:], seconds_per_sample(kspace.readout) * distortion.hertz[z]

    @cache
    def warp(shape: tuple[int, ...]) -> Warp:
        return Warp(shifts, shape, distortion.middle)

    def signal(pixels: np.ndarray) -> np.ndarray:
        moved = warp(pixels.shape).signal(pixels, is_coarse=pixels.shape[-1] == measured[-1])
        is_magnitude = not pixels.imag.any() and pixels.real.min() >= 0
        return moved.real.clip(0).astype(pixels.dtype) if is_magnitude else moved

    def values(plane: np.ndarray) -> np.ndarray:
        return warp(measured).values(np.broadcast_to(plane, measured)).astype(plane.dtype)

    explanation = (old := image.explanation) and replace(
        old, zero_filled=signal(old.zero_filled), removed=signal(old.removed), noise_profile=values(old.noise_profile)
    )
    filters = (replace(use, lambda_map=values(use.lambda_map), code_map=values(use.code_map)) for use in image.filters)
    correction = None
    if image.measured:  # only the images for a report have it
        before = abs(image.pixels)
        hertz = on_pixels(distortion.hertz[z], measured)
        correction = Correction(before, hertz, distortion.largest_shift, warp(measured).places)
    return replace(
        image,
        pixels=signal(image.pixels),
        provenance={**image.provenance, **distortion.record},
        filters=tuple(filters),
        explanation=explanation,
        correction=correction,
    )
