"""From a caller's k-space, in any units, to a `Measurement` with white noise of level 1, and back."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from ..mri.fourier import band, fft, ifft, resize
from ..mri.operators import CoilFourier, MaskedFourier
from ..noise.estimate import estimate_noise
from ..noise.model import Noise
from .problem import Measurement, stretch

_MAX_SNR = 1e7  # float32 resolves no more, and squares of larger values overflow
# The problem is posed on a grid of twice the matrix, whatever size is asked for. Filters learned from images are
# smooth, so on a coarser grid they miss the outer k-space, and a finer grid removes less noise.
GRID_FACTOR = 2


def normalise(
    kspace: Tensor,
    mask: Tensor,
    upsample: int,
    noise: Noise | None = None,
    sensitivities: Tensor | None = None,
    dtype: torch.dtype = torch.complex64,
) -> tuple[Measurement, Callable[[Tensor], Tensor]]:
    """The measurement, and what takes its images back to the caller's units, filter and size."""
    _check_inputs(kspace, mask, sensitivities)
    if upsample < 1:
        raise ValueError("upsample must be at least 1")
    kspace = kspace.to(dtype)
    mask = mask.to(kspace.real).reshape(-1, *mask.shape[-2:])
    found = noise or estimate_each(kspace, mask)
    grid, size = ((factor * kspace.shape[-2], factor * kspace.shape[-1]) for factor in (GRID_FACTOR, upsample))
    measurement = measure(kspace, mask, grid, found, None if sensitivities is None else sensitivities.to(kspace))
    return measurement, lambda images: resize(filtered(images, found.envelope), size) * measurement.unit


def _check_inputs(kspace: Tensor, mask: Tensor, sensitivities: Tensor | None) -> None:
    if not (isinstance(kspace, Tensor) and isinstance(mask, Tensor)):
        raise TypeError("k-space and mask must be torch tensors; torch.from_numpy converts an array")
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


def filtered(images: Tensor, envelope: Tensor | None) -> Tensor:
    """Put the console's k-space filter back. Beyond the measured band it keeps its edge value."""
    if envelope is None:
        return images
    height, width = images.shape[-2:]
    rows, columns = band((envelope.shape[-2], envelope.shape[-1]), (height, width))
    margins = (columns.start, width - columns.stop, rows.start, height - rows.stop)
    envelope = envelope.to(images.real).reshape(-1, *envelope.shape[-2:])
    return ifft(fft(images) * nn.functional.pad(envelope, margins, mode="replicate"))
