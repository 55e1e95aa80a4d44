"""How much signal the gaps in k-space hide."""

import numpy as np
from scipy import ndimage

from .coverage import radii

_RING = 1.5  # samples: the width of the Gaussian that pools neighbouring rings


def alias_power(power: np.ndarray, measured: np.ndarray) -> float:
    """The power that is missing for each sample, at the frequencies where most of it is missing.

    `power` (kz, ky, kx) is the signal's. A sample that was not measured is taken to have the mean of its ring.
    """
    along_z = (np.arange(len(measured)) - len(measured) // 2)[:, None, None] / max(measured.shape)
    rings = (np.hypot(radii(measured.shape[1:]), along_z) * max(measured.shape[1:])).round().astype(int)
    size = np.bincount(rings.ravel())
    count, total = (np.bincount(rings[measured], values, len(size)) for values in (None, power[measured]))
    known = np.flatnonzero(count)
    missing = (size - count) * np.interp(np.arange(len(size)), known, total[known] / count[known])
    missing, size = (ndimage.gaussian_filter1d(one, _RING, mode="constant") for one in (missing, size.astype(float)))
    missing = missing.clip(0)
    return float((missing**2 / size).sum() / missing.sum()) if missing.any() else 0.0
