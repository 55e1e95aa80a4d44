"""Data that are no k-space of an object: an image, or noise alone."""

import numpy as np
from scipy import fft, ndimage

from ..mri.coverage import is_undersampled
from .echo import SMALL
from .samples import Samples, around, coarse_image, extent, squared, to_image

# In a smaller matrix, an object is a few pixels wide and its echo a few samples, so that each looks like the other.
_SMALLEST_IMAGE = 40
_WIDER_THAN_ITS_EDGE = 2.5  # times. A Gaussian hill has 1.3
_TOO_FEW_FOR_NOISE = 32 * 32  # samples; they cannot tell a faint object from none


def is_image(samples: Samples) -> bool:
    """Whether the data have a plateau with steep edges, and their transform the sharp peak that k-space should have."""
    power = samples.power
    if power.sum(dtype=float) ** 2 < 0.03 * power.size * np.square(power, dtype=float).sum():
        return False  # the power gathers in few samples, as at an echo
    plane = int(power.sum((1, 2)).argmax())
    rows, columns = (samples.measured[plane].any(axis) for axis in (1, 0))
    if min(rows.sum(), columns.sum()) < _SMALLEST_IMAGE or is_undersampled(rows, (0,)):
        return False
    if any(abs(extent(part).start - extent(part[::-1]).start) > len(part) / 8 for part in (rows, columns)):
        return False  # partial Fourier, or an asymmetric echo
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
    is_steep = min(rises) > (0.19 if share > 0.12 else 0.25) * top
    # A narrow hill is steep too, but it takes most of its width to rise.
    width = (picture > high / 2).sum() ** 0.5
    return bool(is_plateau and is_steep and min(np.divide(rises, steps)) * width > _WIDER_THAN_ITS_EDGE * top)


def is_noise(samples: Samples) -> bool:
    """Whether neither k-space nor the image, at several resolutions, has anything that stands out."""
    if samples.measured.sum() <= _TOO_FEW_FOR_NOISE:
        return False
    box = tuple(
        around(place, reach, slice(0, size))
        for place, reach, size in zip(samples.echo.place, (1, 12, 12), samples.weights.shape, strict=True)
    )
    near = samples.power[box][samples.measured[box]]
    if not near.size or near.max() > 30 * np.median(near):
        return False
    images = [coarse_image(samples, reach) for reach in (8, 24, max(samples.weights.shape))]
    if is_small := samples.power.size <= SMALL:
        # The echo of a teaching scanner may be too faint to be found, and lie where a taper would remove it.
        images.append(to_image(samples.data * samples.gains[:, None, None, None], (1, 2, 3)))
    for image in images:
        power = squared(image).sum(0)
        # Noise may vary along the readout. A short column cannot tell that from an object.
        usual = np.maximum(np.median(power, (0, 1)) * (not is_small), np.median(power))
        if (power > (np.log(power.size) + (4 if is_small else 7)) / np.log(2) * usual).any():
            return False
    return not (is_small and samples.echo.profiles)
