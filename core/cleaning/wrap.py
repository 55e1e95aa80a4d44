"""An object that lies across the edges of the field, and moving the image."""

import numpy as np

from .samples import Samples, centred, coarse_image, squared


def wrapped_axes(samples: Samples) -> list[int]:
    """The axes of (z, y, x) along which the object is bright at the edges and has its gap in the middle."""
    if not samples.echo.profiles:
        return []
    power, axes = squared(coarse_image(samples, 16)).sum(0), []
    for axis, size in enumerate(power.shape):
        if size < 8:
            continue
        # The brightest pixel, since a sum would take a hollow object for a gap.
        profile = power.max(tuple(other for other in range(3) if other != axis))
        edges = min(profile[0], profile[-1])
        gap = np.flatnonzero(profile < 0.1 * edges)
        # A row of vials has several gaps.
        if edges > 0.15 * profile.max() and len(gap) and np.ptp(gap) < len(gap) and abs(centred(size)[gap]).min() < 0.1:
            axes.append(axis)
    return axes


def shifted(samples: Samples, fields: tuple[float, ...]) -> Samples:
    """Move the image towards higher indices along (z, y, x), in fields of view. What leaves comes in opposite."""
    data = samples.data
    for axis, (size, distance) in enumerate(zip(samples.weights.shape, fields, strict=True)):
        ramp = np.exp(-2j * np.pi * (distance % 1) * (np.arange(size) - size // 2))
        data = data * ramp.astype(np.complex64).reshape(-1, *[1] * (2 - axis))
    return Samples(data, samples.weights)
