"""The convex problem that `fista` states, but for Λ: what the Λ-nets look at and the solver works on."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor
from torch.nn import functional

from ..mri.fourier import crop, fft, ifft, squared, zero_pad
from ..mri.operators import MaskedFourier
from ..mri.phase import smooth_image, unit_phasor
from .families import Families
from .lattice import PIXELS_PER_CODE, support
from .synthesis import Synthesis


@dataclass(frozen=True)
class Measurement:
    """The data in units of their mean noise level. Images are (batch, y, x) on the fine grid."""

    operator: MaskedFourier
    kspace: Tensor  # y
    level: Tensor  # the noise of one sample as a map, with a mean of 1
    unit: Tensor  # (batch, 1, 1): takes an image back to the caller's units
    depth: int = 1  # this many items of the batch are the adjacent slices of one slab
    draft: Tensor | None = None  # the band of x₀, if the guide has completed it. It then counts as a full scan's

    def items(self) -> list["Measurement"]:
        """The parts that are solved apart: the slab, or a batch of one for each slice."""
        if self.depth > 1:
            return [self]
        return [
            Measurement(
                self.operator.item(index), self.kspace[index, None], self.level[index, None], self.unit[index, None]
            )
            for index in range(len(self.kspace))
        ]

    @cached_property
    def start_band(self) -> Tensor:
        if self.draft is not None:
            return self.draft
        band, partitions = self.operator.start(self.kspace), self.operator.partitions
        return partitions.filled(band) if partitions else band

    @cached_property
    def start(self) -> Tensor:
        """x₀."""
        return self.image(self.start_band)

    @cached_property
    def start_noise(self) -> Tensor:
        """The standard deviation of the noise in x₀."""
        (rows, columns), grid = self.operator.matrix, self.operator.grid
        gain = 1 if self.draft is not None else stretch(self.operator.start_noise(), grid)
        return self.level * gain * (rows * columns / (grid[0] * grid[1])) ** 0.5

    @cached_property
    def smooth(self) -> Tensor:
        return smooth_image(self.start_band, self.operator.grid)

    @cached_property
    def phase(self) -> Tensor:
        return unit_phasor(self.smooth)

    @cached_property
    def coarse_level(self) -> Tensor:
        return coarse(self.level)

    def snr(self) -> Tensor:
        """(batch,), weighted by intensity, so that the amount of background does not matter."""
        power = (squared(self.smooth) / self.start_noise.square()).clamp_max(1e12)
        return ((power.square().mean((1, 2)) + 1e-6) / (power.mean((1, 2)) + 1e-6)).sqrt()

    def image(self, band: Tensor) -> Tensor:
        return ifft(zero_pad(band, self.operator.grid))

    def band(self, image: Tensor) -> Tensor:
        return crop(fft(image), self.operator.matrix)

    def residual(self, band: Tensor) -> Tensor:
        """AᴴW(y − Ax) on the band."""
        return self.operator.gather(self.operator.weigh(self.kspace - self.operator.sample(band)))

    def misfit(self, band: Tensor) -> Tensor:
        """½ ‖y − Ax‖², weighted by W, per batch item."""
        difference = self.kspace - self.operator.sample(band)
        return 0.5 * (difference.conj() * self.operator.weigh(difference)).real.flatten(1).sum(1)


@dataclass(frozen=True)
class Problem:
    measurement: Measurement
    synthesis: Synthesis
    low_band: Tensor
    balanced: bool = False  # one step size per filter
    ridge: float = 0.0  # γ in the added term γ/2 Σₖ ‖sₖ‖²/τₖ
    stiffness: Tensor | None = None  # κ in the added term κ/2 ‖Λ s / level‖²
    families: Families | None = None  # of a slab. The codes then have F · K maps in each slice
    is_smooth: Tensor | None = None  # (K,): the filters whose codes lie on the coarse lattice, if any do
    left_behind: float = 0.0  # for an energy net: the weight of what its guide leaves in the data
    head_start: int = 0

    def momentum(self, iteration: int) -> float:
        """FISTA's (t − 1)/(t + 2), where t = iteration + 1 + head_start."""
        return (iteration + self.head_start) / (iteration + self.head_start + 3)

    @cached_property
    def pixels_per_code(self) -> Tensor:
        """(K or F · K,). A code that stands for several pixels is that many times as large."""
        pixels = torch.ones_like(self.synthesis.dictionary.weight[:, 0, 0].detach())
        if self.is_smooth is not None:
            pixels = pixels.masked_fill(self.is_smooth, PIXELS_PER_CODE)
        return pixels if self.families is None else pixels.repeat(len(self.families))

    @cached_property
    def steps(self) -> Tensor:
        """τ (batch or 1, K or F · K). The lattice has no aliases within the band, so its longer steps are safe."""
        bound = self.measurement.operator.bound()
        if self.families is None:
            return self.synthesis.step_sizes(bound, self.balanced) * self.pixels_per_code
        depth = self.families.depth
        steps = self.synthesis.step_sizes(bound.unflatten(0, (-1, depth)).amax(1), self.balanced)
        steps = (self.families.step_shares[:, None] * steps[:, None]).flatten(1) * self.pixels_per_code
        return steps.repeat_interleave(depth, 0)

    def merged(self, codes: Tensor) -> Tensor:
        """The codes of the 2D filters."""
        return codes if self.families is None else self.families.merge(codes)

    def band(self, codes: Tensor) -> Tensor:
        """The measured frequencies of D s."""
        return self.synthesis(self.merged(codes))

    def image(self, codes: Tensor) -> Tensor:
        """D s + x_low."""
        return self.synthesis.image(self.merged(codes)) + self.low

    def adjoint(self, spectrum: Tensor, scale: Tensor) -> Tensor:
        """The adjoint of `band`, times a `scale` like `steps`."""
        if self.families is None:
            return self.at_codes(self.synthesis.adjoint(spectrum, scale))
        return self.families.spread(self.at_codes(self.synthesis.adjoint(spectrum))) * scale[..., None, None]

    def at_codes(self, responses: Tensor) -> Tensor:
        """Responses (batch, K, y, x), set to zero where a filter has no code."""
        return responses if self.is_smooth is None else responses * support(self.is_smooth, self.synthesis.grid)

    @cached_property
    def low(self) -> Tensor:
        """x_low."""
        return self.measurement.image(self.low_band)

    @cached_property
    def gains(self) -> Tensor:
        """(batch, K): the noise in each filter's response to the data, where the level is 1."""
        return self.synthesis.gains(self.measurement.operator.density())


def coarse(maps: Tensor) -> Tensor:
    """Means over blocks of 2×2 pixels of (batch, y, x). Such a block is one measured voxel."""
    if maps.shape[1] % 2 or maps.shape[2] % 2:
        return functional.avg_pool2d(maps, 2, ceil_mode=True)
    rows = maps[:, ::2] + maps[:, 1::2]  # five times as fast as pooling
    return (rows[..., ::2] + rows[..., 1::2]) / 4


def on_grid(maps: Tensor, grid: tuple[int, int]) -> Tensor:
    """Λ (batch, K, y, x, parts) with a value for each pixel, if it has one for each block."""
    if maps.shape[2:4] == grid:
        return maps
    return maps.repeat_interleave(2, 2).repeat_interleave(2, 3)[:, :, : grid[0], : grid[1]]


def stretch(smooth_map: Tensor, grid: tuple[int, int]) -> Tensor:
    """A real map (batch, y, x), interpolated to `grid`."""
    return functional.interpolate(smooth_map[:, None], grid, mode="bilinear")[:, 0]
