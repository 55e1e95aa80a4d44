"""The high-pass split: x_low = argmin ½‖x − x₀‖² + β/2 ‖∇x‖², with periodic forward differences."""

import torch
from torch import Tensor, nn

from ..mri.fourier import frequencies

# Above this, what the dictionary cannot represent outweighs the noise. β then falls to 0, and x_low keeps all.
_CLEAN_SNR = 150


def low_pass(spectrum: Tensor, grid: tuple[int, int], beta: Tensor) -> Tensor:
    """The spectrum of x_low from the central part (batch, ky, kx) of that of x₀. β is a scalar or (batch,)."""
    rows, columns = (
        2 - 2 * frequencies(count, period, spectrum.device).cos().to(spectrum.real.dtype)
        for count, period in zip(spectrum.shape[-2:], grid, strict=True)
    )
    return spectrum / (1 + beta[..., None, None] * (rows[:, None] + columns))


class Beta(nn.Module):
    """The learnable β = β₀ · (reach / 3)ᵃ · (SNR / 8)ᵇ.

    Noise in x_low reaches the image, so β should be large, but the filters must be wide enough to represent the
    rest. With `adaptive` off, a = b = 0: the paper's single number.
    """

    def __init__(self, initial: float, adaptive: bool) -> None:
        super().__init__()
        self.log_beta = nn.Parameter(torch.tensor(initial).log())
        self.exponents = nn.Parameter(torch.tensor([1.5, -0.5])) if adaptive else None

    def forward(self, reach: Tensor, snr: Tensor) -> Tensor:
        if self.exponents is None:
            return self.log_beta.exp().expand_as(snr)
        reach, snr = reach.clamp(1, 12), snr.clamp_min(2)  # what training covers
        beta = self.log_beta.exp() * (reach / 3) ** self.exponents[0] * (snr / 8) ** self.exponents[1]
        return beta / (1 + (snr / _CLEAN_SNR) ** 4)
