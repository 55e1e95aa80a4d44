"""Data that are no k-space of an object: an image, or noise alone."""

import numpy as np
from scipy import fft, ndimage

from ..mri.coverage import is_undersampled
from .samples import FEWEST, Samples, around, coarse_image, squared


def is_image(samples: Samples) -> bool:
    """Whether the data have a plateau with steep edges, and their transform the sharp peak that k-space should have."""
    power = samples.power
    if power.sum(dtype=float) ** 2 < 0.03 * power.size * np.square(power, dtype=float).sum():
        return False  # the power gathers in few samples, as at an echo
    plane = int(power.sum((1, 2)).argmax())
    rows, columns = (samples.measured[plane].any(axis) for axis in (1, 0))
    if min(rows.sum(), columns.sum()) < FEWEST or is_undersampled(rows, (0,)):
        return False
    spectrum = squared(fft.fft2(samples.data[:, plane] * samples.gains[:, None, None])).sum(0)
    peak = np.unravel_index(spectrum.argmax(), spectrum.shape)
    is_central = all(min(index, size - index) <= size / 8 for index, size in zip(peak, spectrum.shape, strict=True))
    share = spectrum.max() / spectrum.sum()
    if not is_central or share < 0.04:
        return False
    # A small object in the middle has such a peak too, but its k-space is a smooth hill.
    picture = ndimage.uniform_filter(np.sqrt(power[plane][np.ix_(rows, columns)]), 3)
    low, high, top = np.quantile(picture, [0.05, 0.95, 1])
    steps = [max(round(size / 48), 2) for size in picture.shape]
    rises = [np.quantile(abs(x[step:] - x[:-step]), 0.99) for x, step in zip((picture, picture.T), steps, strict=True)]
    # An image may be brightest beside its coil. K-space is brightest in the middle.
    aside = abs(np.divide(np.unravel_index(picture.argmax(), picture.shape), picture.shape) - 0.5).max()
    is_plateau = 2.5 * low < high > top / (4.5 if aside > 0.1 else 2.7)
    return bool(is_plateau and min(rises) > (0.19 if share > 0.12 else 0.25) * top)


def is_noise(samples: Samples) -> bool:
    """Whether neither k-space nor the image, at any of three resolutions, has anything that stands out."""
    box = tuple(
        around(place, reach, slice(0, size))
        for place, reach, size in zip(samples.echo.place, (1, 12, 12), samples.weights.shape, strict=True)
    )
    near = samples.power[box][samples.measured[box]]
    if not near.size or near.max() > 30 * np.median(near):
        return False
    for reach in (8, 24, max(samples.weights.shape)):
        power = squared(coarse_image(samples, reach)).sum(0)
        # Noise may vary along the readout.
        usual = np.maximum(np.median(power, (0, 1)), np.median(power))
        if (power > (np.log(power.size) + 12) / np.log(2) * usual).any():
            return False
    return True
