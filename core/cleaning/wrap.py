"""An object that lies across the edges of the field, and moving the image."""

import numpy as np

from .samples import Samples, centred, coarse_image, squared

# The brightest pixel of an empty row of the coarse image: from noise, and from ghosts as a share of the object's power.
_NOISE, _GHOSTS = 2.0, 1.5e-3
_LEAST_SHIFT = 0.15  # an object that nearly fills the field reaches both edges through blur alone
_TAPERED = 0.75  # of the largest sum over a row. An eighth from its end, a disc has 0.66


def unwrapping_shift(samples: Samples) -> tuple[float, ...]:
    """What moves the object's gap to the edges, in fields of view along (z, y, x). It is 0 where nothing wraps."""
    shift = [0.0, 0.0, 0.0]
    if not samples.echo.profiles:
        return tuple(shift)
    power = squared(coarse_image(samples, 16)).mean(0)
    for axis, size in enumerate(power.shape):
        if size < 8:
            continue
        # The brightest pixel, since a sum would take a hollow object for a gap.
        profile = power.max(tuple(other for other in range(3) if other != axis))
        edges = min(profile[0], profile[-1])
        gap = np.flatnonzero(profile < 0.1 * edges)
        # A row of vials has several gaps.
        if edges < 0.15 * profile.max() or not len(gap) or np.ptp(gap) >= len(gap):
            continue
        # The dark inside of an object that overflows the field is no gap.
        if profile.min() < max(_NOISE, _GHOSTS * edges):
            depth = (1 - (profile / edges) ** 0.5 / 0.5).clip(0) * (
                abs(np.arange(size) - gap.mean()) <= len(gap) / 2 + 1
            )
            middle = float(depth @ centred(size) / depth.sum())
            # A narrow gap may be a bar of a grid, unless it lies in the middle and the object tapers towards it.
            mass = np.sqrt(power).sum(tuple(other for other in range(3) if other != axis))
            tapers = mass[abs(np.arange(size) - gap.mean()) <= size / 8].max() < _TAPERED * mass.max()
            if abs(middle) > 0.5 - _LEAST_SHIFT or (len(gap) < 0.1 * size and (abs(middle) > 0.1 or not tapers)):
                continue
            # Exactly half the field is the usual fault, and no object lies exactly in the middle.
            shift[axis] = 0.5 if abs(middle) < 0.06 else round((1 - middle) % 1 - 0.5, 2)
    return tuple(shift)


def shifted(samples: Samples, fields: tuple[float, ...]) -> Samples:
    """Move the image towards higher indices along (z, y, x), in fields of view. What leaves comes in opposite."""
    data = samples.data
    for axis, (size, distance) in enumerate(zip(samples.weights.shape, fields, strict=True)):
        ramp = np.exp(-2j * np.pi * (distance % 1) * (np.arange(size) - size // 2))
        data = data * ramp.astype(np.complex64).reshape(-1, *[1] * (2 - axis))
    return Samples(data, samples.weights)
