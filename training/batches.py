"""Seeded training and validation batches. An example depends on its seed alone, so a resumed run is exact."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from pydantic import BaseModel, ConfigDict, Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator
from torch import Tensor

from ..core.mri.fourier import band, crop, fft, ifft
from ..core.noise.model import Noise
from ..core.solver.measure import measure, measure_slabs
from ..core.solver.problem import Measurement
from .artefacts import decay_by_tissue, draw_gaps
from .augmentation import (
    log_uniform,
    vary_across,
    vary_band,
    vary_contrast,
    vary_echoes,
    vary_mask,
    vary_noise,
    vary_partitions,
    vary_phase,
)
from .images import ImageSet
from .resampling import TARGET_SIZE, patch, whole
from .shapes import draw_shapes
from .simulation import noise_level, white_noise, with_phase
from .slabs import cut_slab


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
    depths: dict[PositiveInt, PositiveFloat] = Field(
        default={},
        description="With `varied`: how many adjacent slices a slab has, and how often. "
        "Each example then has the largest number of slices, in as many slabs as that takes.",
    )
    decay: float = Field(default=0, ge=0, le=1, description="With `depths`: how often tissues decay in an echo train.")
    lines: float = Field(default=0, ge=0, le=1, description="With `depths`: how often the noise has narrow lines.")
    gaps: float = Field(default=0, ge=0, le=1, description="With `depths`: the share of the steps that have gaps.")
    twins: bool = Field(default=False, description="With `depths`: measure single slices twice, for `twin_weight`.")

    @model_validator(mode="after")
    def _whole_slabs(self) -> "Simulation":
        if self.depths and not self.varied:
            raise ValueError("`depths` needs `varied`")
        if (self.decay or self.lines or self.gaps or self.twins) and not self.depths:
            raise ValueError("`decay`, `lines`, `gaps` and `twins` need `depths`; {1: 1} gives single slices")
        if any(max(self.depths) % depth for depth in self.depths):
            raise ValueError("each of `depths` must divide the largest")
        return self


@dataclass(frozen=True)
class Batch:
    target: Tensor  # (batch, y, x), with a peak of about 10 in the whole image
    kspace: Tensor
    mask: Tensor
    level: Tensor
    margin: int  # a patch wraps around, which makes a false edge that the loss leaves out
    depth: int = 1  # this many adjacent slices make a slab, and `kspace` and `mask` are then encoded along z
    trained_round: float | None = None  # with gaps: how far through the guide's rounds the one that learns lies
    has_twins: bool = False  # each slice is followed by itself with other noise

    def measurement(self, device: torch.device, weigh_columns: bool = False) -> Measurement:
        grid = self.target.shape[-2], self.target.shape[-1]
        kspace, mask, noise = self.kspace.to(device), self.mask.to(device), Noise(self.level.to(device))
        if self.depth == 1:
            return measure(kspace, mask, grid, noise, weigh_columns=weigh_columns)
        planes = ifft(kspace.unflatten(0, (-1, self.depth)), (1,)).flatten(0, 1)
        return measure_slabs(planes, mask.unflatten(0, (-1, self.depth)), grid, noise, weigh_columns=weigh_columns)


def training_batch(images: ImageSet, simulation: Simulation, seed: Sequence[int], members: Sequence[int]) -> Batch:
    """The given members of the batch with this seed. Processes that share a batch each take some."""
    matrix = _matrix(simulation, np.random.default_rng([*seed, 0]))
    if simulation.depths:
        return _slab_batch(images.stacked, simulation, matrix, seed, members)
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
    level = _patch_level(image, size, matrix, _noise_variance(simulation, (0.6, 0.35, 0.05), rng))
    mask, (profile, colour) = vary_mask(matrix, rng), vary_noise(matrix, rng)
    noise = colour * fft(level * profile * ifft(white_noise(matrix, rng))) / mask.clamp_min(1).sqrt()
    return target, (crop(fft(target), matrix) + noise) * (mask > 0), mask, level * profile


def _noise_variance(simulation: Simulation, shares: tuple[float, float, float], rng: np.random.Generator) -> float:
    """In the stated range, cleaner than that, or almost without noise."""
    low, high = simulation.noise_variance
    return log_uniform(*[(low, high), (low / 30, low), (low / 1000, low / 30)][rng.choice(3, p=shares)], rng)


def _slab_batch(
    images: ImageSet, simulation: Simulation, matrix: tuple[int, int], seed: Sequence[int], members: Sequence[int]
) -> Batch:
    depths = {depth: share for depth, share in simulation.depths.items() if depth <= images.deepest} or {1: 1.0}
    shares = np.array([*depths.values()])
    depth = int(np.random.default_rng([*seed, 0, 2]).choice([*depths], p=shares / shares.sum()))
    has_gaps, trained_round, twins = np.random.default_rng([*seed, 0, 3]).random(3) - (simulation.gaps, 0, 0.5)
    count = max(simulation.depths) // depth
    copies = 2 if simulation.twins and twins < 0 and has_gaps >= 0 and depth == 1 and count % 2 == 0 else 1
    example = partial(_slab_example, images, simulation, matrix, depth, has_gaps < 0, copies)
    slabs = [
        example(np.random.default_rng([*seed, 1 + member, number]))
        for member in members
        for number in range(count // copies)
    ]
    target, kspace, mask, level = map(torch.cat, zip(*slabs, strict=True))
    return Batch(target, kspace, mask, level, 3, depth, trained_round if has_gaps < 0 else None, copies == 2)


def _slab_example(
    images: ImageSet,
    simulation: Simulation,
    matrix: tuple[int, int],
    depth: int,
    has_gaps: bool,
    copies: int,
    rng: np.random.Generator,
) -> tuple[Tensor, ...]:
    size, slab = simulation.size, cut_slab(images, depth, simulation.size, rng)
    if rng.random() < 0.1:
        planes = draw_shapes(size, rng, torch.arange(3 * depth) * min(slab.thickness, 6) / 3)
        magnitude = planes.unflatten(0, (depth, 3)).mean(1)
    else:
        magnitude = vary_contrast(slab.image, rng, torch.arange(depth) * slab.thickness)
    gains = torch.ones(size, 1)
    if simulation.decay and rng.random() < simulation.decay:
        decayed, gains = decay_by_tissue(magnitude, matrix[0], rng)
        target = decayed * vary_phase(magnitude.abs() + 1e-6, rng).sgn()
    else:
        target = vary_phase(magnitude, rng)
    target = vary_echoes(vary_across(target, slab.thickness, rng) if depth > 1 else target, matrix, rng)
    variance = _noise_variance(simulation, (0.35, 0.62, 0.03) if has_gaps else (0.7, 0.26, 0.04), rng)
    level = (variance / 2 * slab.power * size**2 / (matrix[0] * matrix[1])) ** 0.5
    mask = vary_partitions(depth, rng)[:, None, None]
    mask = mask * (draw_gaps(matrix, rng) if has_gaps else vary_mask(matrix, rng, whole=simulation.gaps > 0))
    if (gains != 1).any():  # as `core/solver/measure.py` puts them into the operator
        target, mask = ifft(fft(target) / gains), mask * gains[band(matrix, (size, size))[0]].square()
    profile, colour = vary_noise(matrix, rng)
    profile = level * profile * vary_band(matrix[1], simulation.lines, rng)
    target, mask = target.repeat(copies, 1, 1), mask.repeat(copies, 1, 1)
    noise = colour * fft(profile * white_noise(mask.shape, rng)) / torch.where(mask > 0, mask, 1).sqrt()
    clean = crop(fft(target), matrix)
    return target, ((fft(clean, (0,)) if depth > 1 else clean) + noise) * (mask > 0), mask, profile.expand_as(mask)
