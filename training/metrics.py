"""Image quality on magnitudes (batch, y, x) whose reference has a peak of 10."""

import numpy as np
import torch
from scipy import ndimage
from torch import Tensor

from .images import PEAK

_WINDOW = 7
_REBLUR = 11  # pixels


def ssim_map(image: Tensor, reference: Tensor) -> Tensor:
    """SSIM with scikit-image's defaults, where the 7×7 window fits: 3 pixels smaller on each side."""
    moments = torch.stack([image, reference, image**2 + reference**2, image * reference], 1)
    means = _box(image.shape[-2]).to(moments) @ moments @ _box(image.shape[-1]).to(moments).T
    mean_a, mean_b, squares, product = means.unbind(1)
    unbiased = _WINDOW**2 / (_WINDOW**2 - 1)
    c1, c2 = (0.01 * PEAK) ** 2, (0.03 * PEAK) ** 2
    brightness = (2 * mean_a * mean_b + c1) / (mean_a**2 + mean_b**2 + c1)
    covariance, variances = unbiased * (product - mean_a * mean_b), unbiased * (squares - mean_a**2 - mean_b**2)
    return brightness * (2 * covariance + c2) / (variances + c2)


def _box(size: int) -> Tensor:
    """The moving mean as a matrix, which trains many times faster than pooling."""
    return torch.ones(size - _WINDOW + 1, size, dtype=torch.float64).triu().tril(_WINDOW - 1) / _WINDOW


def object_mask(reference: np.ndarray) -> np.ndarray:
    return ndimage.binary_fill_holes(ndimage.binary_closing(reference > 0.05 * PEAK, iterations=3))


def blur(image: np.ndarray, inside: np.ndarray) -> float:
    """Crété's blur metric of one image (y, x), summed over `inside`: 0 is sharp and 1 is blurred.

    It is the share of the gradient that survives further blurring, along the worse axis. Noise counts as sharpness.
    """
    image, shares = image.astype(float), []
    for axis in (0, 1):
        softer = ndimage.uniform_filter1d(image, _REBLUR, axis)
        before, after = (np.abs(ndimage.sobel(version, axis))[inside] for version in (image, softer))
        shares.append(np.minimum(before, after).sum() / before.sum() if before.any() else 1.0)
    return float(max(shares))


def masked_scores(image: Tensor, reference: Tensor) -> dict[str, float]:
    """SSIM and MSE of one image (y, x), inside the object."""
    inside = torch.from_numpy(object_mask(reference.numpy()))
    edge = _WINDOW // 2
    ssim = ssim_map(image[None], reference[None])[0][inside[edge:-edge, edge:-edge]]
    return {"ssim": float(ssim.mean()), "mse": float((image - reference).square()[inside].mean())}
