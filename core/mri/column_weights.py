"""Weights by image column, for narrow lines of interference. The data term trusts a loud column less."""

import torch
from torch import Tensor
from torch.nn import functional

# Louder stretches of fewer columns than this are lines. A wider band is left to Λ, which follows the noise level.
_NARROW = 9
_LEAST_EXCESS = 1.2  # in amplitude. A scan with no louder column gets no weights, and pays nothing for them


def split_level(level: Tensor) -> tuple[Tensor, Tensor | None]:
    """A noise level (batch, y, x) as a smooth level, and each column's trust (batch, 1, x): its variance over theirs.

    The trust is None if it would be 1 everywhere.
    """
    profile, reach = level.detach().mean(1, keepdim=True), _NARROW // 2
    if profile.shape[-1] < 2 * _NARROW:
        return level, None
    padded = functional.pad(profile, (2 * reach, 2 * reach), mode="replicate")
    opened = functional.max_pool1d(-functional.max_pool1d(-padded, _NARROW, 1), _NARROW, 1)
    excess = profile / opened
    has_lines = excess.amax(-1, keepdim=True) > _LEAST_EXCESS
    if not has_lines.any():
        return level, None
    excess = torch.where(has_lines, excess, 1)
    return level / excess, excess**-2


def scale_columns(kspace: Tensor, factors: Tensor) -> Tensor:
    """Multiply the image's columns by `factors` (batch, 1, x). K-space is (batch, ..., kx), and needs no shifts."""
    factors = torch.fft.ifftshift(factors, -1).view(len(factors), *[1] * (kspace.ndim - 2), -1)
    return torch.fft.fft(torch.fft.ifft(kspace) * factors)
