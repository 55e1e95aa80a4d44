"""A 2D dictionary made into a 3D one: each filter times a few profiles along z.

Each profile has a family of codes. The families are summed along z before the 2D synthesis, so they add no FFTs.
"""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor


@dataclass(frozen=True)
class Families:
    """`profiles` (F, taps) for slabs of `depth` slices. Codes are (slabs · depth, F · K, y, x), family by family."""

    profiles: Tensor
    depth: int

    def __len__(self) -> int:
        return len(self.profiles)

    @cached_property
    def matrix(self) -> Tensor:
        """(F, code's slice, image's slice). A profile is cut off at a slab's ends, and then has unit norm."""
        reach, places = self.profiles.shape[1] // 2, torch.arange(self.depth, device=self.profiles.device)
        offsets = places - places[:, None]
        matrix = self.profiles[:, (offsets + reach).clamp(0, 2 * reach)] * (offsets.abs() <= reach)
        return matrix / matrix.norm(dim=2, keepdim=True).clamp_min(1e-12)

    @cached_property
    def step_shares(self) -> Tensor:
        """(F,): factors on the 2D step sizes. Each family gets an equal part of what keeps FISTA stable."""
        matrix = self.matrix.cpu()  # mps has neither of the two decompositions
        shares = 1 / torch.linalg.matrix_norm(matrix, 2).square()
        largest = torch.linalg.eigvalsh(torch.einsum("f,fmz,fmw->zw", shares, matrix, matrix))[-1]
        return (shares / largest).to(self.profiles.device)

    def gains(self, correlation: Tensor) -> Tensor:
        """(slabs · depth, F): each profile's response to unit noise with this correlation (slabs, z, z)."""
        variance = torch.einsum("fmz,bzw,fmw->bmf", self.matrix, correlation, self.matrix)
        return variance.flatten(0, 1).clamp_min(0.01).sqrt()

    def merge(self, codes: Tensor) -> Tensor:
        """The 2D codes (slabs · depth, K, y, x) that make the same image."""
        split = codes.unflatten(1, (len(self), -1)).unflatten(0, (-1, self.depth))
        return torch.einsum("fmz,bmfkyx->bzkyx", self.matrix.to(codes.dtype), split).flatten(0, 1)

    def spread(self, responses: Tensor) -> Tensor:
        """The adjoint of `merge`."""
        slabs = responses.unflatten(0, (-1, self.depth))
        return torch.einsum("fmz,bzkyx->bmfkyx", self.matrix.to(responses.dtype), slabs).flatten(2, 3).flatten(0, 1)
