"""What a report says of the measurement itself: its matrix, coils, averages and noise."""

import contextlib
import math

import numpy as np
import torch
from scipy import ndimage

from ...core.mri.column_weights import split_level
from ...core.mri.fourier import ifft
from ..messages import KSpace, Measured
from .planes import Planes, normalised, split_into_planes

_WINDOW = 5  # voxels along each in-plane axis, over which the object is told from the background
_OVER_NOISE = 2.0  # the power there, over that of noise alone
_OF_BRIGHTEST = 0.2  # leaves out ringing and ghosts


def describe(kspace: KSpace, planes: Planes | None = None) -> Measured:
    """Without `planes` the noise is estimated here. Where that fails, the SNR is unknown."""
    sampled = kspace.averages > 0
    depth, height, width = (_nominal_size(sampled, axis) for axis in range(3))
    if planes is None and kspace.data.any():
        with contextlib.suppress(ValueError):
            planes = split_into_planes(kspace, lambda sentence: None)
    return Measured(
        matrix=(width, height, depth),
        field_of_view=kspace.geometry.field_of_view,
        sampled=float(sampled.sum()) / (width * height * depth),
        coils=len(kspace.data),
        averages=float(np.median(kspace.averages[sampled])) if sampled.any() else 0.0,
        snr=None if planes is None else _snr(kspace, planes),
    )


def noise_profile(planes: Planes, weighs_columns: bool) -> np.ndarray:
    """The local noise level that Λ follows in a slice, over its mean. Planes across the readout do not tell it."""
    level = np.atleast_2d(planes.noise.level.float().numpy())
    level = level.reshape(-1, *level.shape[-2:]).mean(0)
    if weighs_columns:  # narrow lines are then in the data term, and not in Λ
        level = split_level(torch.from_numpy(level[None]))[0][0].numpy()
    return np.ones((1, 1), np.float32) if planes.across_readout or not level.min() > 0 else level / level.mean()


def _nominal_size(sampled: np.ndarray, axis: int) -> int:
    """Partial Fourier keeps the size, and a console's zeros on both sides do not count."""
    size, places = sampled.shape[axis], np.flatnonzero(sampled.any(tuple({0, 1, 2} - {axis})))
    if not places.size:
        return size
    below, above = size // 2 - int(places[0]), int(places[-1]) - size // 2
    span = max(2 * below, 2 * above + 1)
    return size if span >= size - 1 else span


def _snr(kspace: KSpace, planes: Planes) -> float | None:
    """Of the zero-filled image: the object's mean signal over the noise's standard deviation in the real part."""
    data, unit = normalised(kspace)
    envelope = 1 if planes.noise.envelope is None else planes.noise.envelope
    gain = float((envelope**2 / planes.mask).where(planes.mask > 0, 0).mean())
    variance = gain * (planes.noise_level / unit) ** 2
    floor = len(data) * variance
    power = sum(ifft(coil, (0, 1, 2)).abs().square().numpy() for coil in data)
    local = ndimage.uniform_filter(power, (1, _WINDOW, _WINDOW), mode="wrap")
    inside = local > max(_OVER_NOISE * floor, _OF_BRIGHTEST**2 * np.percentile(local, 99))
    # Smoothing has widened the object by the window's radius.
    inside = ndimage.minimum_filter(inside, (1, _WINDOW, _WINDOW), mode="wrap")
    if not (variance > 0 and inside.any()):
        return None
    return float(np.sqrt(local[inside] - floor).mean()) / math.sqrt(variance / 2)
