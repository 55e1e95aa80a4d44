"""From a caller's k-space, in any units, to a `Measurement` with white noise of level 1."""

import torch
from torch import Tensor

from .noise import estimate_noise
from .noise_model import Noise
from .operators import CoilFourier, MaskedFourier
from .problem import Measurement, stretch

_MAX_SNR = 1e7  # float32 resolves no more, and squares of larger values overflow


def check_inputs(kspace: Tensor, mask: Tensor, sensitivities: Tensor | None) -> None:
    expected, axes = (3, "batch, ky, kx") if sensitivities is None else (4, "batch, coils, ky, kx")
    if kspace.ndim != expected or not kspace.is_complex() or kspace.numel() == 0:
        raise ValueError(f"k-space must be complex with axes ({axes}), not {kspace.dtype} {tuple(kspace.shape)}")
    if sensitivities is not None and sensitivities.shape != kspace.shape:
        raise ValueError(f"sensitivities {tuple(sensitivities.shape)} must have k-space's shape {tuple(kspace.shape)}")
    if mask.shape[-2:] != kspace.shape[-2:] or mask.shape[:-2] not in ((), (1,), (len(kspace),)):
        raise ValueError(f"a mask of shape {tuple(mask.shape)} does not fit k-space {tuple(kspace.shape)}")
    if not kspace.isfinite().all():
        raise ValueError("k-space holds NaN or infinite values")
    if not (mask.isfinite() & (mask >= 0)).all() or not (mask > 0).flatten(-2).any(-1).all():
        raise ValueError("the mask must be finite and not negative, with a measured sample in each slice")


def estimate_each(kspace: Tensor, mask: Tensor) -> Noise:
    """The noise of each batch item on its own, so that batching changes nothing. Coils are pooled."""
    shape = kspace.shape[-2:]
    each = [
        estimate_noise(item.detach().reshape(-1, *shape), weights[None])
        for item, weights in zip(kspace, mask.expand(len(kspace), -1, -1), strict=True)
    ]
    level = torch.stack([noise.level[0].expand(shape) for noise in each])
    if all(noise.envelope is None for noise in each):
        return Noise(level)
    flat = torch.ones_like(level[0])
    return Noise(level, torch.stack([flat if noise.envelope is None else noise.envelope[0] * flat for noise in each]))


def measure(
    kspace: Tensor, mask: Tensor, grid: tuple[int, int], noise: Noise, sensitivities: Tensor | None = None
) -> Measurement:
    batch, matrix = len(kspace), kspace.shape[-2:]
    if not (noise.level > 0).all():
        raise ValueError("the noise level must be positive")

    def per_coil(plane: Tensor) -> Tensor:
        return plane if sensitivities is None else plane.unsqueeze(-3)

    averages = mask.sum((1, 2), keepdim=True) / (mask > 0).sum((1, 2), keepdim=True)
    level = noise.level.to(kspace.real).expand(batch, *matrix)
    mean_level = level.mean((1, 2), keepdim=True)
    peak = torch.view_as_real(kspace.detach().resolve_conj()).abs().flatten(1).amax(1)[:, None, None]
    sigma = torch.maximum(mean_level / averages.sqrt(), peak / _MAX_SNR)
    divisor = per_coil(sigma if noise.envelope is None else sigma * noise.envelope.to(sigma))
    weights = mask / averages
    operator = MaskedFourier(weights, grid) if sensitivities is None else CoilFourier(weights, grid, sensitivities)
    # Parts apart, since complex division squares the divisor and underflows.
    whitened = torch.complex(kspace.real / divisor, kspace.imag / divisor)
    brightness = (grid[0] * grid[1] / matrix.numel()) ** 0.5
    return Measurement(operator, whitened, stretch(level / mean_level, grid), sigma * brightness)
