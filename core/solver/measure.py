"""From a caller's k-space, in any units, to a `Measurement` with white noise of level 1, and back."""

from collections.abc import Callable

import torch
from torch import Tensor, nn

from ..mri.column_weights import split_level
from ..mri.decay import line_gains
from ..mri.fourier import band, fft, ifft, resize
from ..mri.operators import CoilFourier, MaskedFourier
from ..mri.partitions import Partitions, noise_after_transform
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
    slab: bool = False,
    weigh_columns: bool = False,
    fit_decay: bool = False,
) -> tuple[Measurement, Callable[[slice, Tensor], Tensor]]:
    """The measurement, and what takes the images of some of its slices back to the caller's units, filter and size."""
    _check_inputs(kspace, mask, sensitivities, slab)
    if upsample < 1 or upsample % 1:
        raise ValueError(f"upsample must be at least 1 and whole, not {upsample}")
    if noise is not None and not isinstance(noise, Noise):
        raise TypeError(f"noise must be a Noise, such as Noise(2.5), not {type(noise).__name__}")
    kspace = kspace.to(dtype)
    mask = mask.to(kspace.real).reshape(-1, *mask.shape[-2:])
    found = noise or (_estimate_slab(kspace, mask) if slab else estimate_each(kspace, mask))
    if fit_decay and sensitivities is None:
        mask, found = _with_decay(kspace, mask, found, slab)
    grid, size = ((factor * kspace.shape[-2], factor * kspace.shape[-1]) for factor in (GRID_FACTOR, int(upsample)))
    maps = None if sensitivities is None else sensitivities.to(kspace)
    if slab:
        measurement = measure_slabs(kspace, mask[None], grid, found, maps, len(kspace), weigh_columns)
    else:
        measurement = measure(kspace, mask, grid, found, maps, weigh_columns)
    envelope = None if found.envelope is None else found.envelope.expand(len(kspace), *kspace.shape[-2:])

    def restore(place: slice, images: Tensor) -> Tensor:
        return resize(filtered(images, None if envelope is None else envelope[place]), size) * measurement.unit[place]

    return measurement, restore


def _check_inputs(kspace: Tensor, mask: Tensor, sensitivities: Tensor | None, slab: bool) -> None:
    if not (isinstance(kspace, Tensor) and isinstance(mask, Tensor)):
        raise TypeError("k-space and mask must be torch tensors; torch.from_numpy converts an array")
    expected, axes = (3, "batch, ky, kx") if sensitivities is None else (4, "batch, coils, ky, kx")
    if kspace.ndim != expected or not kspace.is_complex() or kspace.numel() == 0:
        raise ValueError(f"k-space must be complex with axes ({axes}), not {kspace.dtype} {tuple(kspace.shape)}")
    if sensitivities is not None and sensitivities.shape != kspace.shape:
        raise ValueError(f"sensitivities {tuple(sensitivities.shape)} must have k-space's shape {tuple(kspace.shape)}")
    is_deeper = slab and mask.ndim == 3 and len(mask) > len(kspace)  # the slices are a block of the slab
    if mask.shape[-2:] != kspace.shape[-2:] or (mask.shape[:-2] not in ((), (1,), (len(kspace),)) and not is_deeper):
        raise ValueError(f"a mask of shape {tuple(mask.shape)} does not fit k-space {tuple(kspace.shape)}")
    if not kspace.isfinite().all():
        raise ValueError("k-space holds NaN or infinite values")
    if not (mask.isfinite() & (mask >= 0)).all() or not (mask > 0).flatten(0 if slab else -2).any(-1).all():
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


def _estimate_slab(kspace: Tensor, mask: Tensor) -> Noise:
    """The noise of one sample of the 3D k-space, from the slices."""
    planes, attenuation, gain = noise_after_transform(mask)
    noise = estimate_noise((kspace.detach() / attenuation).reshape(-1, *planes.shape), planes[None])
    return Noise(noise.level / gain, noise.envelope)


def _with_decay(kspace: Tensor, mask: Tensor, noise: Noise, slab: bool) -> tuple[Tensor, Noise]:
    """A gain H in the operator is the same as data y/H under weights H², with the result multiplied by H again."""
    envelope = torch.ones(()).to(mask) if noise.envelope is None else noise.envelope.detach().to(mask)
    levels = noise.level.detach().to(mask).expand(kspace.shape)
    scale = levels.mean((1, 2), keepdim=True)
    white = (torch.view_as_real(kspace.detach().resolve_conj()) / (scale * envelope)[..., None]).cpu()
    variances = (levels / scale).square().mean((1, 2), keepdim=True) / (mask.mean(0) if slab else mask).detach()
    parts = zip(torch.view_as_complex(white).split(len(white) if slab else 1), variances.cpu(), strict=False)
    found = [line_gains(part.numpy(), variance.numpy()) for part, variance in parts]
    if all(gains is None for gains in found):
        return mask, noise
    gains = torch.stack([torch.ones_like(mask[0]) if one is None else mask.new_tensor(one) for one in found])
    return mask * gains.square(), Noise(noise.level, envelope * gains)


def measure(
    kspace: Tensor,
    mask: Tensor,
    grid: tuple[int, int],
    noise: Noise,
    sensitivities: Tensor | None = None,
    weigh_columns: bool = False,
) -> Measurement:
    """Separate slices, with a mask (batch or 1, ky, kx)."""
    return measure_slabs(kspace, mask[:, None], grid, noise, sensitivities, 1, weigh_columns)


def measure_slabs(
    kspace: Tensor,
    mask: Tensor,
    grid: tuple[int, int],
    noise: Noise,
    sensitivities: Tensor | None = None,
    depth: int | None = None,
    weigh_columns: bool = False,
) -> Measurement:
    """Slabs of `depth` slices, one after the other in `kspace`, which is already transformed along z.

    `mask` is (slabs, kz or 1, ky, kx). By default the slabs have as many slices as it has partitions.
    """
    batch, matrix, depth = len(kspace), kspace.shape[-2:], depth or mask.shape[1]
    if not (noise.level > 0).all():
        raise ValueError("the noise level must be positive")

    def per_coil(plane: Tensor) -> Tensor:
        return plane if sensitivities is None else plane.unsqueeze(-3)

    def by_slab(values: Tensor) -> Tensor:
        return values.reshape(batch // depth, -1, 1, 1)

    averages = mask.sum((1, 2, 3), keepdim=True) / (mask > 0).sum((1, 2, 3), keepdim=True)
    level = noise.level.to(kspace.real).expand(batch, *matrix)
    level, trust = split_level(level) if weigh_columns else (level, None)
    mean_level = by_slab(level.mean((1, 2))).mean(1)
    peak = by_slab(torch.view_as_real(kspace.detach().resolve_conj()).abs()).amax(1)
    sigma = torch.maximum(mean_level / averages[:, 0].sqrt(), peak / _MAX_SNR)
    mean_level, sigma = mean_level.repeat_interleave(depth, 0), sigma.repeat_interleave(depth, 0)
    divisor = per_coil(sigma if noise.envelope is None else sigma * noise.envelope.to(sigma))
    operator = _operator(mask / averages, depth, grid, sensitivities, trust)
    # Parts apart, since complex division squares the divisor and underflows.
    whitened = torch.complex(kspace.real / divisor, kspace.imag / divisor)
    brightness = (grid[0] * grid[1] / matrix.numel()) ** 0.5
    return Measurement(operator, whitened, stretch(level / mean_level, grid), sigma * brightness, depth)


def _operator(
    weights: Tensor, depth: int, grid: tuple[int, int], sensitivities: Tensor | None, trust: Tensor | None
) -> MaskedFourier:
    partitions = None if (weights == weights[:, :1]).all() else Partitions(weights, depth)
    planes = partitions.mean() if partitions else weights[:, 0].repeat_interleave(depth, 0)
    if sensitivities is None:
        return MaskedFourier(planes, grid, partitions, trust)
    return CoilFourier(planes, grid, sensitivities, partitions, trust)


def filtered(images: Tensor, envelope: Tensor | None) -> Tensor:
    """Put the console's k-space filter back. Beyond the measured band it keeps its edge value."""
    if envelope is None:
        return images
    height, width = images.shape[-2:]
    rows, columns = band((envelope.shape[-2], envelope.shape[-1]), (height, width))
    margins = (columns.start, width - columns.stop, rows.start, height - rows.stop)
    envelope = envelope.to(images.real).reshape(-1, *envelope.shape[-2:])
    return ifft(fft(images) * nn.functional.pad(envelope, margins, mode="replicate"))
