"""Training losses, as means over a batch of complex images."""

from typing import Literal

from torch import Tensor

from .metrics import ssim_map

Loss = Literal["mse", "balanced"]
SSIM_WEIGHT = 3.0


def loss_value(
    kind: Loss,
    image: Tensor,
    target: Tensor,
    noise: Tensor,
    margin: int,
    depth: int = 1,
    ssim_weight: float = SSIM_WEIGHT,
) -> Tensor:
    """`mse` is the paper's. `balanced` is log MSE, which weighs every SNR alike, plus an SSIM term.

    `noise` (batch,) is the noise level of x₀. The `depth` slices of a slab share one logarithm.
    """
    inner = (..., slice(margin, -margin or None), slice(margin, -margin or None))
    difference = (image - target)[inner]
    squared = (difference.real.square() + difference.imag.square()).mean((1, 2))
    if kind == "mse":
        return squared.mean()
    # The floor keeps nearly empty patches, which can be made almost perfect, from dominating.
    logarithm = (squared + 0.05 * noise.square() + 1e-3).view(-1, depth).mean(1).log().mean()
    return logarithm + ssim_weight * (1 - ssim_map(image[inner].abs(), target[inner].abs()).mean())
