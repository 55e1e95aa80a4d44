"""Low-field measurements from reference images: the centre of k-space, plus noise.

σ² is relative: a sample's complex noise variance is σ²/2 times the mean |k|² of the measured samples.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ..core.mri.fourier import crop, fft


def smooth_field(shape: tuple[int, int], knots: tuple[int, int], rng: np.random.Generator) -> Tensor:
    """Standard normal values at a few knots, interpolated."""
    values = torch.from_numpy(rng.standard_normal((1, 1, *knots), dtype=np.float32))
    return functional.interpolate(values, shape, mode="bicubic")[0, 0]


def with_phase(image: Tensor, rng: np.random.Generator) -> Tensor:
    """A magnitude image gets a smooth random phase. A complex one keeps its own."""
    if image.is_complex():
        return image
    return torch.polar(image.clamp_min(0), 0.8 * smooth_field((image.shape[0], image.shape[1]), (4, 4), rng))


def white_noise(shape: tuple[int, ...], rng: np.random.Generator) -> Tensor:
    """Complex, of variance 1."""
    return torch.view_as_complex(torch.from_numpy(rng.standard_normal((*shape, 2), dtype=np.float32))) / 2**0.5


def noise_level(kspace: Tensor, noise_variance: float) -> Tensor:
    return (noise_variance / 2 * kspace.abs().square().mean()).sqrt()


def simulate_scan(images: np.ndarray, matrix: tuple[int, int], noise_variance: float, seed: int) -> np.ndarray:
    """Centred k-space (slices, *matrix) of images (slices, y, x), whose brightness it keeps.

    All slices share one noise level, as on a scanner.
    """
    if matrix[0] > images.shape[1] or matrix[1] > images.shape[2]:
        raise ValueError(f"the matrix {matrix} exceeds the images' size {images.shape[1:]}")
    rng = np.random.default_rng(seed)
    stack = torch.from_numpy(np.array(images, np.complex64 if np.iscomplexobj(images) else np.float32))
    kspace = crop(fft(torch.stack([with_phase(image, rng) for image in stack])), matrix)
    kspace = kspace * (kspace.numel() / stack.numel()) ** 0.5
    return (kspace + noise_level(kspace, noise_variance) * white_noise(tuple(kspace.shape), rng)).numpy()
