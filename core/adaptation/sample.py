"""A plane or slab to adapt on: whitened, with its object divided into blocks to learn from and blocks held out."""

from dataclasses import dataclass

import torch
from scipy import ndimage
from torch import Tensor

from ..model import CdlLambda
from ..mri.fourier import crop, fft, ifft, zero_pad
from ..noise.model import Noise
from ..solver.dictionary import Dictionary
from ..solver.measure import GRID_FACTOR, filtered

_BLOCK = 12  # pixels at the measured size
_HELD_OUT_EVERY = 4
_OBJECT_SHARE = 0.2  # of the smoothed image's peak


@dataclass(frozen=True)
class Sample:
    """All are (ky, kx) or (y, x) at the measured size. The noise is `fft(level · white) / sqrt(mask)`.

    In a slab, `kspace`, `held_out` and `inside` have the slices as a first axis.
    """

    kspace: Tensor
    mask: Tensor
    level: Tensor  # with a mean of 1
    envelope: Tensor  # the console's filter, which errors pass through on their way to the image
    learned: Tensor  # the pixels to learn from
    held_out: Tensor  # 0, or the number of the pixel's block among those held out
    inside: Tensor  # the object

    @classmethod
    def of(cls, kspace: Tensor, mask: Tensor, noise: Noise) -> "Sample":
        level = noise.level[0].expand(mask.shape)
        envelope = torch.ones_like(level) if noise.envelope is None else noise.envelope[0].expand(mask.shape)
        whitened = kspace / (level.mean() * envelope)
        smooth = ndimage.gaussian_filter(ifft(whitened).abs().numpy(), 2, axes=(-2, -1))
        in_plane = ndimage.generate_binary_structure(2, 1).reshape((1,) * (kspace.ndim - 2) + (3, 3))
        inside = torch.from_numpy(ndimage.binary_fill_holes(smooth > _OBJECT_SHARE * smooth.max(), in_plane))
        rows, columns = (torch.arange(size) // _BLOCK for size in mask.shape)
        learned = (2 * rows[:, None] + columns) % _HELD_OUT_EVERY != 1
        blocks = 1 + rows[:, None] * len(columns) + columns
        return cls(whitened, mask, level / level.mean(), envelope, learned, blocks * (inside & ~learned), inside)

    def draw_noise(self, generator: torch.Generator) -> Tensor:
        """K-space noise with the covariance of the scan's own. A fixed modulus makes estimates from it steadier."""
        white = torch.randn(self.kspace.shape, dtype=self.kspace.dtype, generator=generator).sgn()
        return fft(self.level * white) * torch.where(self.mask > 0, self.mask.rsqrt(), 0)

    @torch.no_grad()
    def solved(
        self, model: CdlLambda, dictionary: Dictionary, iterations: int, kspace: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The reconstruction of k-space like this plane's, in the two parts of `split_band`."""
        options = {"upsample": GRID_FACTOR, "iterations": iterations, "noise": Noise(self.level[None])}
        image = model(
            kspace.reshape(-1, *self.mask.shape), self.mask, dictionary, slab=kspace.ndim == 3, **options
        ).image
        return split_band(image if kspace.ndim == 3 else image[0], self.mask, self.envelope)

    def shown(self, kspace: Tensor) -> Tensor:
        """The image of the measured samples, as the user sees it."""
        return ifft(kspace * self.envelope * (self.mask > 0))


def split_band(image: Tensor, mask: Tensor, envelope: Tensor) -> tuple[Tensor, Tensor]:
    """An image on the fine grid as its measured k-space, and as the user sees the rest."""
    spectrum = fft(image)
    band = crop(spectrum, (mask.shape[0], mask.shape[1])) * (mask > 0)
    beyond = ifft(spectrum - zero_pad(band, (image.shape[-2], image.shape[-1])))
    return band / GRID_FACTOR, filtered(beyond, envelope).reshape(beyond.shape)
