"""Noise estimation from the data alone."""

import math

import torch
from torch import Tensor

from .noise_model import Noise


def estimate_noise(kspace: Tensor, mask: Tensor) -> Noise:
    """The noise of centred k-space (batch, ky, kx), pooled over the batch, from the median of its outer samples."""
    mask = mask.expand(kspace.shape)
    ky, kx = ((torch.arange(n, device=kspace.device) - n // 2) / n for n in kspace.shape[-2:])
    radius = torch.hypot(ky[:, None], kx).expand(kspace.shape)[mask > 0]
    magnitude = (kspace.abs().double() * mask.sqrt())[mask > 0]
    level = float(magnitude[radius >= radius.quantile(0.8)].median()) / math.sqrt(math.log(2))
    level = max(level, 1e-6 * float(magnitude.max())) or 1.0
    return Noise(torch.full((1, 1, 1), level, device=kspace.device))
