"""Measures for real scans, which have no reference."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from scipy import ndimage

from ...core.mri.fourier import crop, fft, ifft, zero_filled
from ..metrics import blur
from .cases import UPSAMPLE, Method

_SLAB = (-3, -2, -1)


@dataclass(frozen=True)
class Scan:
    name: str
    kspace: np.ndarray  # one coil: (repeats, slabs, kz, ky, kx)
    aspect: float  # a pixel's height over its width


def head_mask(images: np.ndarray) -> np.ndarray:
    """Of images (slices, y, x) at the measured size."""
    smooth = ndimage.gaussian_filter(np.abs(images), (0, 2, 2))
    return np.stack([ndimage.binary_fill_holes(image > 0.3 * image.max()) for image in smooth])


def two_repeat_gain(method: Method, scan: Scan) -> float:
    """By how many dB the method lowers the error in the head, in the part of k-space that both repeats hold.

    The first repeat is reconstructed and compared with the second. That one's noise is independent, so subtracting
    its variance leaves the true error, to which blurring adds as noise does. NaN if no error is left to measure.
    """
    repeats = torch.from_numpy(scan.kspace[:2]).to(torch.complex128)
    # Cleaning leaves other samples out of each repeat, and the signal there would pass for noise.
    in_both = (repeats != 0).all(0)
    first, second = (_slices(repeat * in_both) for repeat in repeats)
    head = head_mask(_slices(repeats[0]) + _slices(repeats[1]))
    noise = np.square(np.abs(first - second))[head].mean() / 2

    images = torch.from_numpy(method(scan.kspace[0])).to(repeats.dtype).unflatten(0, repeats.shape[1:3])
    spectrum = crop(fft(images, _SLAB), (repeats.shape[-2], repeats.shape[-1])) / UPSAMPLE
    error = np.square(np.abs(_slices(spectrum * in_both) - second))[head].mean() - noise
    return 10 * math.log10(noise / error) if error > 0 else math.nan


def middle_slice(method: Method, scan: Scan) -> tuple[np.ndarray, float]:
    """The magnitude of the first repeat's middle slice, and its blur in the head."""
    slab = scan.kspace[0, scan.kspace.shape[1] // 2]
    middle = len(slab) // 2
    image = np.abs(method(slab[None])[middle])
    head = head_mask(zero_filled(ifft(torch.from_numpy(slab), (0,)))[middle, None].numpy())[0]
    return image, blur(image, head.repeat(UPSAMPLE, 0).repeat(UPSAMPLE, 1))


def _slices(kspace: torch.Tensor) -> np.ndarray:
    return ifft(kspace, _SLAB).flatten(0, 1).numpy()
