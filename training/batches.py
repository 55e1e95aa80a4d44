"""Seeded training and validation batches. An example depends on its seed alone, so a resumed run is exact."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, PositiveFloat
from torch import Tensor

from ..core.mri.fourier import crop, fft, ifft
from ..core.noise.model import Noise
from ..core.solver.measure import measure
from ..core.solver.problem import Measurement
from .augmentation import log_uniform, vary_contrast, vary_echoes, vary_mask, vary_noise, vary_phase
from .images import ImageSet
from .resampling import TARGET_SIZE, patch, whole
from .shapes import draw_shapes
from .simulation import noise_level, white_noise, with_phase


class Simulation(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    size: int = Field(
        default=TARGET_SIZE, ge=24, le=TARGET_SIZE, description="Side of a patch; 320 is the whole image."
    )
    noise_variance: tuple[PositiveFloat, PositiveFloat] = Field(
        default=(0.2, 0.3), description="Range of σ², log-uniform."
    )
    varied: bool = Field(default=False, description="Also vary contrast, phase, masks, noise and SNR, and draw shapes.")
    matrix_shares: tuple[NonNegativeFloat, PositiveFloat, NonNegativeFloat] = Field(
        default=(0.2, 0.72, 0.08), description="With `varied`: how often a random part, half or all is measured."
    )


@dataclass(frozen=True)
class Batch:
    target: Tensor  # (batch, y, x), with a peak of about 10 in the whole image
    kspace: Tensor
    mask: Tensor
    level: Tensor
    margin: int  # a patch wraps around, which makes a false edge that the loss leaves out

    def measurement(self, device: torch.device) -> Measurement:
        grid = self.target.shape[-2], self.target.shape[-1]
        return measure(self.kspace.to(device), self.mask.to(device), grid, Noise(self.level.to(device)))


def training_batch(images: ImageSet, simulation: Simulation, seed: Sequence[int], members: Sequence[int]) -> Batch:
    """The given members of the batch with this seed. Processes that share a batch each take some."""
    matrix = _matrix(simulation, np.random.default_rng([*seed, 0]))
    make = _varied_example if simulation.varied else _plain_example
    examples = [make(images, simulation, matrix, np.random.default_rng([*seed, 1 + member])) for member in members]
    target, kspace, mask, level = map(torch.stack, zip(*examples, strict=True))
    return Batch(target, kspace, mask, level, margin=0 if simulation.size == TARGET_SIZE else 3)


def validation_batch(images: ImageSet, index: int, noise_variance: float) -> Batch:
    """One whole image, of which the central quarter of k-space is measured."""
    simulation = Simulation(noise_variance=(noise_variance, noise_variance))
    example = _plain_example(images, simulation, (TARGET_SIZE // 2,) * 2, np.random.default_rng(index))
    target, kspace, mask, level = (part[None] for part in example)
    return Batch(target, kspace, mask, level, margin=0)


def _matrix(simulation: Simulation, rng: np.random.Generator) -> tuple[int, int]:
    """A quarter to three quarters of each axis, as in the paper."""
    fractions = rng.uniform(0.25, 0.75, 2)
    if simulation.varied:
        shares = np.array(simulation.matrix_shares)
        fractions = [fractions, np.full(2, 0.5), np.ones(2)][rng.choice(3, p=shares / shares.sum())]
    rows, columns = (round(simulation.size * fraction) for fraction in fractions)
    return rows, columns


def _cut(image: np.ndarray, size: int, rng: np.random.Generator) -> Tensor:
    return whole(image) if size == TARGET_SIZE else patch(image, size, rng)


def _patch_level(image: np.ndarray, size: int, matrix: tuple[int, int], noise_variance: float) -> float:
    """The noise that gives a patch the SNR that it would have within the whole image."""
    power = float(np.square(np.abs(image)).sum()) / max(image.shape) ** 2
    return (noise_variance / 2 * power * size**2 / (matrix[0] * matrix[1])) ** 0.5


def _plain_example(
    images: ImageSet, simulation: Simulation, matrix: tuple[int, int], rng: np.random.Generator
) -> tuple[Tensor, ...]:
    image, size = images.draw(rng), simulation.size
    target = with_phase(_cut(image, size, rng), rng) * np.exp(2j * np.pi * rng.random())
    clean, variance = crop(fft(target), matrix), log_uniform(*simulation.noise_variance, rng)
    level = float(noise_level(clean, variance)) if size == TARGET_SIZE else _patch_level(image, size, matrix, variance)
    return target, clean + level * white_noise(matrix, rng), torch.ones(matrix), torch.full(matrix, level)


def _varied_example(
    images: ImageSet, simulation: Simulation, matrix: tuple[int, int], rng: np.random.Generator
) -> tuple[Tensor, ...]:
    image, size = images.draw(rng, merge=int(rng.choice([1, 2, 3], p=[0.8, 0.12, 0.08]))), simulation.size
    if rng.random() < 0.12:
        magnitude = draw_shapes(size, rng)
    else:
        magnitude = vary_contrast(patch(image, size, rng, zoom=rng.triangular(0.55, 0.95, 1.25), turn=True), rng)
    target = vary_echoes(vary_phase(magnitude, rng), matrix, rng)
    low, high = simulation.noise_variance
    # Two in five examples are cleaner than the stated range, down to almost no noise.
    ranges = [(low, high), (low / 30, low), (low / 1000, low / 30)]
    level = _patch_level(image, size, matrix, log_uniform(*ranges[rng.choice(3, p=[0.6, 0.35, 0.05])], rng))
    mask, (profile, colour) = vary_mask(matrix, rng), vary_noise(matrix, rng)
    noise = colour * fft(level * profile * ifft(white_noise(matrix, rng))) / mask.clamp_min(1).sqrt()
    return target, (crop(fft(target), matrix) + noise) * (mask > 0), mask, level * profile
