"""Plain images of k-space (coils, kz, ky, kx), and where they hold tissue."""

import numpy as np
import scipy  # loads its modules on first use

_SPACE = (-3, -2, -1)
_OVER_NOISE = 10.0  # in power. Noise alone reaches it in one pixel of 20 000
_OF_BRIGHT = 0.12  # leaves out ringing and ghosts
_NOISE_SAMPLES = 4096


def to_image(kspace: np.ndarray) -> np.ndarray:
    return np.fft.fftshift(scipy.fft.ifftn(np.fft.ifftshift(kspace, _SPACE), axes=_SPACE, norm="ortho"), _SPACE)


def to_kspace(image: np.ndarray) -> np.ndarray:
    return np.fft.fftshift(scipy.fft.fftn(np.fft.ifftshift(image, _SPACE), axes=_SPACE, norm="ortho"), _SPACE)


def power(values: np.ndarray) -> np.ndarray:
    """Summed over the coils."""
    return (values.real**2 + values.imag**2).sum(0)


def noise_variance(kspace: np.ndarray) -> float:
    """Of one sample, summed over the coils. Most samples hold little signal, so it is a slight overestimate."""
    some = kspace.reshape(len(kspace), -1)[:, :: kspace[0].size // _NOISE_SAMPLES | 1]
    powers = [abs(coil[coil != 0]).astype(float) ** 2 for coil in some]
    return sum(float(np.quantile(each, 0.25) / np.log(4 / 3)) for each in powers if each.size)


def tissue(kspace: np.ndarray, side: int) -> np.ndarray:
    """The magnitude (z, y, x), blurred to at most `side` pixels each way, and 0 where there is no object."""
    sizes = [min(size, side) for size in kspace.shape[-2:]]
    rows, columns = (np.arange(size) - size // 2 for size in sizes)
    window = np.outer(*(np.cos(np.pi * steps / (len(steps) + 1)) for steps in (rows, columns))).astype(np.float32)
    unit = np.float32(abs(kspace.real).max() or 1)  # so that no square overflows
    middle = kspace[..., rows[:, None] + kspace.shape[-2] // 2, columns + kspace.shape[-1] // 2]
    blurred = power(to_image(middle * (window / unit)))
    floor = _OVER_NOISE * noise_variance(kspace) / float(unit) ** 2 * float(np.mean(window**2))
    above = blurred[blurred > floor]
    bright = np.quantile(above[:: above.size // _NOISE_SAMPLES | 1], 0.9) if above.size else 0
    return np.sqrt(blurred) * (blurred > max(floor, _OF_BRIGHT**2 * bright))
