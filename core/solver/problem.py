"""Problem (PR) but for Λ: what the Λ-nets look at and the solver works on."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from ..mri.fourier import crop, fft, ifft, zero_pad
from ..mri.operators import MaskedFourier
from ..mri.phase import smooth_image, unit_phasor
from .synthesis import Synthesis


@dataclass(frozen=True)
class Measurement:
    """The data in units of their mean noise level. Images are (batch, y, x) on the fine grid."""

    operator: MaskedFourier
    kspace: Tensor  # y
    level: Tensor  # the noise of one sample as a map, with a mean of 1
    unit: Tensor  # (batch, 1, 1): takes an image back to the caller's units

    def items(self) -> list["Measurement"]:
        """A batch of one for each slice."""
        return [
            Measurement(
                self.operator.item(index), *(part[index, None] for part in (self.kspace, self.level, self.unit))
            )
            for index in range(len(self.kspace))
        ]

    @cached_property
    def start_band(self) -> Tensor:
        return self.operator.start(self.kspace)

    @cached_property
    def start(self) -> Tensor:
        """x₀."""
        return self.image(self.start_band)

    @cached_property
    def start_noise(self) -> Tensor:
        """The standard deviation of the noise in x₀."""
        (rows, columns), grid = self.operator.matrix, self.operator.grid
        return self.level * stretch(self.operator.start_noise(), grid) * (rows * columns / (grid[0] * grid[1])) ** 0.5

    @cached_property
    def smooth(self) -> Tensor:
        return smooth_image(self.start_band, self.operator.grid)

    @cached_property
    def phase(self) -> Tensor:
        return unit_phasor(self.smooth)

    def snr(self) -> Tensor:
        """(batch,), weighted by intensity, so that the amount of background does not matter."""
        power = (self.smooth.abs() / self.start_noise).clamp_max(1e6).square()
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

    @cached_property
    def steps(self) -> Tensor:
        """τ (batch or 1, K)."""
        return self.synthesis.step_sizes(self.measurement.operator.bound(), self.balanced)

    @cached_property
    def low(self) -> Tensor:
        """x_low."""
        return self.measurement.image(self.low_band)

    @cached_property
    def gains(self) -> Tensor:
        """(batch, K): the noise in each filter's response to the data, where the level is 1."""
        return self.synthesis.gains(self.measurement.operator.density())


def stretch(smooth_map: Tensor, grid: tuple[int, int]) -> Tensor:
    """A real map (batch, y, x), interpolated to `grid`."""
    return torch.nn.functional.interpolate(smooth_map[:, None], grid, mode="bilinear")[:, 0]
