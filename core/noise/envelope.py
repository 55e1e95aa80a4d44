"""The filter that a console applied to k-space, read from the spectrum of the image's background.

Inside the object a filter cannot be told from the signal's own decay, so without a background none is reported.
"""

import numpy as np
from scipy import fft, ndimage

from ..mri.coverage import holes, is_undersampled, radii
from .cells import CENTRE_RADIUS, RING_RADII, Cells, nearby_mean, place_positions
from .curves import significant_curve

# Dividing by less would blow up the errors of the fit.
ENVELOPE_FLOOR = 0.1
# Filters are nearly flat in the centre of k-space, where signal peaks. These bound power in the centre over the ring.
FLAT_PLACE = 4.0
FLAT_BACKGROUND = 2.8
# The loudest background over the quietest, in power. It leaves room for a profile along the readout.
BACKGROUND_RANGE = 6.0
LEAST_BACKGROUND = 0.03
# Ghosts and drifts put signal into the background, mostly within this radius of k-space.
GHOST_RADIUS = 0.16
# A factor is kept if it varies by this much (RMS of its log amplitude).
LEAST_VARIATION = 0.06
EDGE_TAPER = 0.08
OUTLIER = 10.0


def find_envelope(kspace: np.ndarray, weight: np.ndarray, cells: Cells, usable: np.ndarray) -> np.ndarray | None:
    """The envelope (ky, kx), as a product of curves along ky, kx and the radius, or None if it is flat."""
    measured = weight.max(0) > 0
    if is_undersampled(measured, axes=(-1,)):
        return None
    background = _background(cells, usable, whole_columns=is_undersampled(measured))
    if background is None:
        return None
    power, samples = _background_spectrum(kspace, weight, background)
    radius = radii(measured.shape)
    samples = samples * (radius > GHOST_RADIUS)
    if not (samples * power).sum() > 0:
        return None

    rows, columns = np.meshgrid(*map(np.arange, radius.shape), indexing="ij")
    log_power = _fit_factors(power, samples, [rows, columns, (radius * min(radius.shape)).astype(int)])
    if log_power is None:
        return None
    return np.exp((log_power - log_power[radius <= 0.04].mean()) / 2).clip(ENVELOPE_FLOOR, 1 / ENVELOPE_FLOOR)


def _background(cells: Cells, usable: np.ndarray, *, whole_columns: bool) -> np.ndarray | None:
    """The places that are quiet and have no peak in the centre of k-space."""
    centre, ring = nearby_mean(cells.band_power(0, CENTRE_RADIUS)), nearby_mean(cells.band_power(*RING_RADII))
    quiet = centre < BACKGROUND_RANGE * np.quantile(centre[usable], 0.1)
    background = usable & quiet & (centre < FLAT_PLACE * ring)
    if whole_columns:
        # Aliases spread along y, and miss the centre of k-space if that is fully sampled.
        background = np.broadcast_to(background.mean(1, keepdims=True) > 0.9, background.shape)
    if background.mean() < LEAST_BACKGROUND or centre[background].sum() > FLAT_BACKGROUND * ring[background].sum():
        return None
    return background


def _background_spectrum(
    kspace: np.ndarray, weight: np.ndarray, background: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The background's power (ky, kx) relative to white noise, and the independent samples behind each value."""
    shape = kspace.shape[1:]
    down, across = (_interpolation(count, n) for count, n in zip(background.shape[1:], shape, strict=True))
    window = fft.ifftshift((down @ background.astype(np.float32) @ across.T) ** 2, (1, 2))
    # Without a taper, the object would ring into the background.
    taper = _taper(weight.max(0) > 0)
    power = (np.abs(fft.fft2(window * fft.ifft2(kspace * taper))) ** 2).sum(0)

    variance = np.where(weight > 0, taper**2 / weight.clip(1e-12), 0).mean(0)
    leakage = (np.abs(fft.rfft2(window)) ** 2).sum(0)
    leakage = np.concatenate([leakage, np.roll(leakage[::-1], 1, 0)[:, (shape[1] - 1) // 2 : 0 : -1]], 1)
    expected = fft.irfft2(fft.rfft2(variance) * fft.rfft2(leakage), shape)
    samples = (window**2).sum() ** 2 / (window**4).sum() / taper.size * (weight > 0).mean(0)
    return power / expected.clip(1e-6 * expected.max()), samples * taper**2


def _fit_factors(power: np.ndarray, samples: np.ndarray, coordinates: list[np.ndarray]) -> np.ndarray | None:
    """Fit log power as a sum of one curve per coordinate, each in turn. None if all are flat."""
    curves: dict[int, np.ndarray] = {}
    for _ in range(3):
        for factor, bins in enumerate(coordinates):
            own = curves.pop(factor, 0)
            rest = power / np.exp(sum(curves.values()))
            typical = np.median((rest / np.exp(own))[samples > 0])
            rest = np.minimum(rest, OUTLIER * typical * np.exp(own))
            counts = np.bincount(bins.ravel(), samples.ravel())
            means = np.bincount(bins.ravel(), (samples * rest).ravel()) / counts.clip(1e-12)
            # Adjacent bins are correlated, but the sum of their counts is right.
            curve = significant_curve(np.log(means.clip(1e-6 * means.max() + 1e-30)), counts, terms=32, decay=1.5)
            if curve is None:
                continue
            centred = curve - np.average(curve, weights=counts)
            if np.average(centred**2, weights=counts) ** 0.5 / 2 > LEAST_VARIATION:
                seen = np.flatnonzero(counts)
                curves[factor] = centred[bins.clip(seen[0], seen[-1])]
        if not curves:
            return None
    return np.sum(list(curves.values()), 0)


def _interpolation(count: int, size: int) -> np.ndarray:
    """The matrix (size, count) of periodic linear interpolation from places to pixels."""
    distance = (np.arange(size)[:, None] - place_positions(count, size) + size / 2) % size - size / 2
    return (1 - np.abs(distance) * count / size).clip(0).astype(np.float32)


def _taper(measured: np.ndarray) -> np.ndarray:
    """Falls smoothly to zero at the rim of what was measured."""
    inside = (measured | holes(measured)).astype(np.float32)
    widths = [2 * round(EDGE_TAPER * n) + 1 for n in measured.shape]
    depth = (2 * ndimage.uniform_filter(inside, widths, mode="constant") - 1).clip(0)
    return inside * np.sin(np.pi / 2 * depth) ** 2
