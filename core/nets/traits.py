"""What can be said of a filter without its place in the dictionary."""

from dataclasses import dataclass

import torch
from torch import Tensor

from ..mri.fourier import frequencies
from ..solver.dictionary import Dictionary

TRAITS = 8
_GRID, _BAND = (64, 64), (32, 32)


@dataclass(frozen=True)
class Traits:
    numbers: Tensor  # (K, TRAITS), each roughly between −2 and 2
    likeness: Tensor  # (K, K): each row weighs the other filters by the overlap of their spectra, and sums to 1
    widths: Tensor  # (2, K): of the near and the far Gaussian that smooth a filter's energy, in blocks of 2×2 pixels

    @classmethod
    @torch.no_grad()
    def of(cls, dictionary: Dictionary) -> "Traits":
        power, radii = dictionary.spectra(_GRID, _BAND).abs().square().flatten(1) + 1e-9, dictionary.radii()
        omega = frequencies(_BAND[0], _GRID[0], power.device).to(power)
        shapes = power / power.norm(dim=1, keepdim=True)
        overlap = (shapes @ shapes.T).square()
        sizes = [
            power.mean(1) / 4,  # the share of its energy that is measured
            8 * power.mean(1).square() / power.square().mean(1),  # how much of the band it covers
            2 * (power @ (omega[:, None] ** 2 + omega**2).flatten() / power.sum(1)).sqrt(),  # its typical frequency
            0.1 + 4 * power[:, _BAND[0] // 2 * (_BAND[1] + 1)] / power.amax(1),  # its response to a flat image
            overlap.sum(1) / 4,  # how many filters are like it
            radii / 3,
            (radii.max() / 4).expand_as(radii),
            torch.full_like(radii, len(radii) / 32),
        ]
        others = overlap + 1e-3 - 0.999 * torch.eye(len(overlap)).to(overlap)
        near = (0.25 * radii).clamp(0.5, 3)
        numbers = torch.stack(sizes, 1).clamp(0.08, 5).log()
        return cls(numbers, others / others.sum(1, keepdim=True), torch.stack([near, 1.5 * near + 1]))

    def gaussians(self) -> Tensor:
        """(2, K, taps), cut off at three widths, each with a sum of 1."""
        reach = int(3 * self.widths.max())
        distances = torch.arange(-reach, reach + 1).to(self.widths).abs() / self.widths[..., None]
        taps = torch.where(distances <= 3, torch.exp(-0.5 * distances.clamp_max(3).square()), 0)
        return taps / taps.sum(-1, keepdim=True)
