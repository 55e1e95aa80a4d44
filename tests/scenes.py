"""Objects, coils and masks for the tests of noise, coils and slabs."""

import numpy as np
from raw_files import complex_noise, fft, ifft
from scipy import ndimage

from cdl_lambda.config.settings import Settings
from cdl_lambda.gadgets.messages import Geometry, KSpace
from cdl_lambda.gadgets.recon.cdl_gadget import CdlGadget
from cdl_lambda.gadgets.recon.planes import split_into_planes


def frequencies(size):
    return (np.arange(size) - size // 2) / size


def head(size, extent=0.36):
    """An ellipse with a rim, blobs and a smooth phase, its k-space cut from a finer grid's as a scanner would."""
    y, x = np.meshgrid(*[frequencies(2 * size)] * 2, indexing="ij")
    radius = np.hypot(x / extent, (y + 0.02) / (1.1 * extent))
    blobs = ndimage.gaussian_filter(np.random.default_rng(3).normal(size=x.shape), size / 12) > 0
    image = (radius < 1) * (0.7 + 0.3 * blobs + 0.4 * (radius > 0.88)) * np.exp(2j * x + 3j * y**2)
    start = size - size // 2
    return ifft(fft(image)[start : start + size, start : start + size]) / 2


def coil_maps(size, coils=4):
    """Coils round the object. Their root-sum-of-squares is not uniform."""
    y, x = np.meshgrid(*[frequencies(size)] * 2, indexing="ij")
    angles = (2 * np.pi * (np.arange(coils) + 0.3) / coils)[:, None, None]
    return 0.4 / (x - 0.9 * np.cos(angles) + 1j * (y - 0.9 * np.sin(angles)))


def masks(size):
    """Averages (ky, kx) by name."""
    ky, kx = np.meshgrid(*[frequencies(size)] * 2, indexing="ij")
    rows = np.arange(size)[:, None] + 0 * kx
    named = {
        "full": ky < 1,
        "partial Fourier": ky >= -0.25,
        "asymmetric echo": kx >= -0.25,
        "elliptical": np.hypot(ky, kx) <= 0.5,
        "undersampled": (rows % 2 == 0) | (abs(ky) <= 0.17),
        "unequal averages": np.where(abs(ky) < 0.2, 4, 1),
    }
    return {name: mask.astype(np.float32) for name, mask in named.items()}


def measured(clean, averages, level, seed=0):
    """The mean of `averages` noisy repeats of clean k-space."""
    noise = level * complex_noise(np.shape(clean), seed) / np.sqrt(np.maximum(averages, 1))
    return ((clean + noise) * (np.asarray(averages) > 0)).astype(np.complex64)


def as_kspace(data, averages=1, **fields):
    """A message from (coils, kz, ky, kx)."""
    averages = np.broadcast_to(averages, data.shape[1:]).astype(np.float32)
    return KSpace(data.astype(np.complex64), averages, **{"geometry": Geometry((200, 200, 5)), **fields})


def noise_level(kspace):
    return split_into_planes(kspace, print).noise_level


def pixels_of(kspace, **settings):
    return np.stack([image.pixels for image in CdlGadget(Settings(**settings))(kspace)])
