"""Training losses, as means over a batch of complex images."""

from typing import Literal

from torch import Tensor
from torch.nn import functional

from .images import PEAK
from .metrics import ssim_map

Loss = Literal["mse", "balanced", "tissue"]
SSIM_WEIGHT = 3.0
_WEIGHT_OF_AIR = 0.2


def loss_value(
    kind: Loss,
    image: Tensor,
    target: Tensor,
    noise: Tensor,
    margin: int,
    depth: int = 1,
    ssim_weight: float = SSIM_WEIGHT,
) -> Tensor:
    """`mse` is the paper's. `balanced` is log MSE, which weighs every SNR alike, plus an SSIM term. `tissue` is
    `balanced` for what people look at: half of its error is that of the magnitude, and its SSIM cares little for air.

    `noise` (batch,) is the noise level of x₀. The `depth` slices of a slab share one logarithm.
    """
    inner = (..., slice(margin, -margin or None), slice(margin, -margin or None))
    difference = (image - target)[inner]
    squared = (difference.real.square() + difference.imag.square()).mean((1, 2))
    if kind == "mse":
        return squared.mean()
    seen, true = image[inner].abs(), target[inner].abs()
    dissimilarity = 1 - ssim_map(seen, true)
    if kind == "tissue":
        squared = (squared + (seen - true).square().mean((1, 2))) / 2
        has_tissue = functional.max_pool2d(true, 7, 1) > 0.05 * PEAK  # in SSIM's window
        dissimilarity = dissimilarity * has_tissue.to(true).clamp_min(_WEIGHT_OF_AIR)
    # The floor keeps nearly empty patches, which can be made almost perfect, from dominating.
    logarithm = (squared + 0.05 * noise.square() + 1e-3).view(-1, depth).mean(1).log().mean()
    return logarithm + ssim_weight * dissimilarity.mean()


def twin_difference(maps: Tensor, target: Tensor) -> Tensor:
    """One minus the correlation, within the object, between the Λ-maps (batch, K, y, x, parts) of successive slices."""
    inside = functional.adaptive_avg_pool2d(target.abs(), (maps.shape[2], maps.shape[3])) > 0.05 * PEAK
    inside = inside[:, None, :, :, None].to(maps)
    mean = (maps * inside).sum((2, 3), keepdim=True) / inside.sum((2, 3), keepdim=True).clamp_min(1)
    centred = (maps - mean) * inside / maps.detach().mean((1, 2, 3, 4), keepdim=True)
    return (centred[::2] - centred[1::2]).square().sum() / (centred.square().sum() + 1e-6)
