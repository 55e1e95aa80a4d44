"""A centre of k-space that lies in the corner of the matrix, or far from its middle."""

import numpy as np

from .samples import Samples

Offsets = tuple[int, ...]  # along (kz, ky, kx)

# Timing, eddy currents and the object's phase move an echo by less than this share of the matrix, or these samples.
_NEAR_SHARE, _NEAR_SAMPLES = 1 / 16, 3


def corner_axes(samples: Samples) -> tuple[int, ...]:
    """The axes that were stored in the order of a plain FFT: the echo lies across their two ends."""
    across, at_end = [], []
    for axis, profile in enumerate(samples.echo.profiles):
        size, place = len(profile), samples.echo.place[axis]
        if size > 1 and min(place, size - place) <= max(size / 8, 0.5):
            at_end.append(axis)
            middle = profile[size // 4 : size - size // 4]
            # With half Fourier the echo lies at one end too, but then the other end is the faintest.
            ends = min(profile[:2].max(), profile[-2:].max())
            if size >= 8 and ends > 4 * max(np.median(middle), 1) and ends > 1e-3 * profile.max():
                across.append(axis)
    # An object that fills an axis has too narrow a peak to tell, as has a thin slab. It follows the other axes.
    followers = [axis for axis in at_end if abs(samples.echo.place[axis]) < 0.5]
    return tuple(sorted({*across, *followers})) if across else ()


def from_corner(samples: Samples, axes: tuple[int, ...]) -> Samples:
    data = np.fft.fftshift(samples.data, [axis + 1 for axis in axes])
    return Samples(data, np.fft.fftshift(samples.weights, axes))


def echo_offsets(samples: Samples, expected: Offsets = (0, 0, 0)) -> Offsets:
    """How far the echo lies from the middle. An axis keeps the `expected` offset unless that is clearly wrong."""
    if samples.echo.has_rival:
        return expected
    offsets = list(expected)
    for axis, profile in enumerate(samples.echo.profiles):
        size, found = len(profile), round(samples.echo.place[axis])
        assumed = size // 2 + expected[axis]
        if abs(found - assumed) <= max(_NEAR_SHARE * size, _NEAR_SAMPLES):
            continue
        peak, there, opposite = (_largest_near(profile, index) for index in (found, assumed, 2 * assumed - found))
        # A small object has a wide peak, and a periodic one has a second peak opposite the first.
        if peak > 3 * max(there, opposite):
            offsets[axis] = found - size // 2
    return tuple(offsets)


def matrix_for(shape: tuple[int, ...], offsets: Offsets) -> tuple[int, ...]:
    """A matrix that holds every sample once the echo is in its middle."""
    return tuple(size + 2 * abs(offset) for size, offset in zip(shape, offsets, strict=True))


def recentred(samples: Samples, offsets: Offsets, matrix: tuple[int, ...]) -> tuple[Samples, float]:
    """The samples in `matrix`, and the factor on them that keeps the image's brightness."""
    source, target = [], []
    for size, offset, room in zip(samples.weights.shape, offsets, matrix, strict=True):
        start = room // 2 - size // 2 - offset
        source.append(slice(max(-start, 0), min(size, room - start)))
        target.append(slice(max(start, 0), min(start + size, room)))
    data, weights = np.zeros((len(samples.data), *matrix), np.complex64), np.zeros(matrix, np.float32)
    factor = (weights.size / samples.weights.size) ** 0.5
    data[(slice(None), *target)] = factor * samples.data[(slice(None), *source)]
    weights[tuple(target)] = samples.weights[tuple(source)]
    return Samples(data, weights), factor


def _largest_near(profile: np.ndarray, index: int) -> float:
    return float(profile[max(index - 2, 0) : max(index + 3, 0)].max(initial=0))
