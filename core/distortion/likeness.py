"""Whether two scans show the same object in the same place. Their phases differ, so magnitudes are compared."""

from dataclasses import dataclass

import numpy as np
import scipy  # loads its modules on first use

from .pictures import noise_variance, power, to_image

_WINDOW = 3  # pixels each way
_OVER_NOISE = 3.0  # in power, after smoothing. Noise alone reaches it in one pixel of 50 000
_FINE = 32  # steps per pixel in the search for a displacement
_WORTH_IT = 0.1  # a displacement that explains less of the difference is chance


@dataclass(frozen=True)
class Likeness:
    """A scan's smoothed magnitude (z, y, x), less the noise's share."""

    magnitude: np.ndarray
    variance: float  # of one voxel's noise before smoothing

    @classmethod
    def of(cls, kspaces: list[np.ndarray]) -> "Likeness":
        """Of slices or slabs (coils, kz, ky, kx), one after the other."""
        variance = float(np.median([noise_variance(one) * np.mean(one[0] != 0) for one in kspaces]))
        powers = np.concatenate([power(to_image(one)) for one in kspaces])
        smooth = scipy.ndimage.uniform_filter(powers, (1, _WINDOW, _WINDOW), mode="wrap")
        return cls(np.sqrt((smooth - np.float32(variance)).clip(0)), variance)

    @property
    def is_tissue(self) -> np.ndarray:
        return self.magnitude**2 > (_OVER_NOISE - 1) * self.variance


def mismatch(first: Likeness, second: Likeness) -> float:
    """The share of their energy by which they differ beyond their noise: 0 if alike, and 1 if they do not overlap."""
    inside = first.is_tissue | second.is_tissue
    one, other = first.magnitude[inside].astype(float), second.magnitude[inside].astype(float)
    # Twice what white noise gives, since these are the pixels in which it came out high.
    noise = len(one) * (first.variance + second.variance) / _WINDOW**2
    return max(float((np.square(one - other).sum() - noise) / (one @ one + other @ other)), 0.0)


def displacement(first: Likeness, second: Likeness, axis: int) -> float:
    """How many pixels the `second` lies further along `axis`, by where their edges match best."""
    count, others = first.magnitude.shape[axis], tuple({0, 1, 2} - {axis})
    one, other = (scipy.fft.rfft(each.magnitude, axis=axis) for each in (first, second))
    frequencies = np.fft.rfftfreq(count)
    emphasis = frequencies * np.cos(np.pi * frequencies) ** 2
    match = scipy.fft.irfft((other * one.conj()).sum(others) * emphasis, _FINE * count, norm="forward")
    if match.max() - match[0] <= _WORTH_IT * np.square(abs(other - one)).sum(others) @ emphasis:
        return 0.0
    return float((match.argmax() / _FINE + count / 2) % count - count / 2)
