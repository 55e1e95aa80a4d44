"""What varies from site to site: contrast, phase, point spread, sampling and the colour of the noise."""

import math

import numpy as np
import torch
from torch import Tensor

from ..core.mri.fourier import fft, ifft
from .images import PEAK
from .shapes import add_spots
from .simulation import smooth_field


def log_uniform(low: float, high: float, rng: np.random.Generator) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def vary_contrast(image: Tensor, rng: np.random.Generator, heights: Tensor | None = None) -> Tensor:
    """Of one image, or of a slab whose slices lie at `heights`."""
    if image.is_complex():
        return image
    image = PEAK * (image.clamp_min(0) / PEAK) ** log_uniform(0.75, 1.3, rng)
    if rng.random() < (0.12 if heights is None else 0.2):
        levels = np.r_[0, rng.uniform(0.1, 1, 4)] * PEAK
        image = torch.from_numpy(np.interp(image.numpy(), np.linspace(0, PEAK, 5), levels)).float()
    if rng.random() < 0.2:
        image = add_spots(image, rng, heights)
    shading = torch.exp(rng.uniform(0, 0.25) * smooth_field((image.shape[-1],) * 2, (2, 2), rng))
    return (image * shading).flip(-2) if rng.random() < 0.5 else image * shading


def vary_phase(image: Tensor, rng: np.random.Generator) -> Tensor:
    """Smooth phase of any steepness, a ramp from a late echo, and phase that follows the tissue, as fat's does."""
    size = image.shape[-1]
    phase = log_uniform(0.1, 1.2, rng) * smooth_field((size, size), (size // 32 + 1,) * 2, rng)
    if rng.random() < 0.4:
        axis = torch.arange(size)
        phase = phase + rng.normal(0, 0.06) * axis[:, None] + rng.normal(0, 0.1) * axis
    if rng.random() < 0.2:
        tissue = torch.sigmoid((image.abs() - rng.uniform(2, 8)) / rng.uniform(0.5, 2))
        phase = phase + rng.normal(0, 0.8) * tissue
    if rng.random() < 0.15:
        phase = phase + rng.uniform(0, 0.25) * smooth_field((size, size), (size // 7 + 1,) * 2, rng)
    return image * torch.exp(1j * (phase + rng.uniform(0, 2 * math.pi)))


def vary_echoes(image: Tensor, matrix: tuple[int, int], rng: np.random.Generator) -> Tensor:
    """The complex point spread of a real sequence, from decay, eddy currents and phase errors between echoes.

    It gives edges a part in quadrature with the smooth phase. A model that never saw that removes it as noise.
    """
    if rng.random() < 0.5:
        return image
    gains = []
    for size, measured, scale in zip(
        image.shape[-2:], matrix, (1.0, 0.4) if rng.random() < 0.8 else (0.4, 1.0), strict=True
    ):
        k = ((torch.arange(size) - size // 2) / (measured / 2)).clamp(-1.3, 1.3)
        echoes = int(rng.integers(2, 12))
        time = (k.abs() * echoes).floor() / echoes if rng.random() < 0.3 else k.abs() ** log_uniform(0.4, 2, rng)
        wander = smooth_field((1, size), (1, int(rng.integers(4, 16))), rng)[0]
        phase = rng.normal(0, 0.6) * time + rng.uniform(0, 0.2) * wander
        decay = rng.normal(0.2, 0.25) * time + rng.normal(0, 0.25) * k
        gains.append(torch.exp(scale * (1j * phase - decay)))
    return ifft(fft(image) * torch.outer(*gains))


def vary_mask(matrix: tuple[int, int], rng: np.random.Generator, whole: bool = False) -> Tensor:
    """Mostly full; else partial Fourier, an ellipse, missing lines or unequal averages. A `whole` one has no gaps."""
    y, x = ((torch.arange(size) - size // 2) / (size / 2) for size in matrix)
    y, x = y[:, None].expand(matrix), x[None, :].expand(matrix)
    kind = rng.choice(["full", "partial", "ellipse", "lines", "averages"], p=[0.78, 0.07, 0.05, 0.06, 0.04])
    if whole and kind != "averages":
        return torch.ones(matrix)
    if kind == "partial":
        return ((y if rng.random() < 0.6 else x) * rng.choice([-1, 1]) <= rng.uniform(0.2, 0.8)).float()
    if kind == "ellipse":
        return (y**2 + x**2 <= 1).float()
    if kind == "lines":
        kept = torch.from_numpy(rng.random(matrix[0]) < rng.uniform(0.4, 0.9))
        return (kept[:, None] | (y.abs() < rng.uniform(0.15, 0.4))).float()
    if kind == "averages":
        return 1 + int(rng.integers(1, 4)) * (y.abs() < rng.uniform(0.2, 0.7)).float()
    return torch.ones(matrix)


def vary_across(image: Tensor, thickness: float, rng: np.random.Generator) -> Tensor:
    """What changes from slice to slice of a slab: the phase, and the brightness that the excitation gives."""
    depth, size = len(image), image.shape[-1]
    z = (torch.arange(depth) - rng.uniform(0, depth))[:, None, None]
    drift = log_uniform(0.002, 0.03, rng) * thickness * smooth_field((size, size), (size // 32 + 1,) * 2, rng)
    phase = z * (drift + rng.normal(0, 0.3))
    if rng.random() < 0.1:  # slices that were excited one by one
        phase = phase + torch.from_numpy(rng.uniform(0, 2 * math.pi, z.shape)).float()
    decay = (z / depth).square() * rng.uniform(0, 2) if rng.random() < 0.2 else 0
    return image * torch.exp(1j * phase - decay)


def vary_partitions(depth: int, rng: np.random.Generator) -> Tensor:
    """The mask along kz: mostly full, else partial Fourier."""
    mask = torch.ones(depth)
    if depth >= 4 and rng.random() < 0.2:
        missing = int(rng.integers(1, depth // 2))
        mask[slice(missing) if rng.random() < 0.5 else slice(-missing, None)] = 0
    return mask


def vary_band(columns: int, lines: float, rng: np.random.Generator) -> Tensor:
    """The noise level by readout column, from a narrow coil band and from lines of interference.

    `lines` is how often there are such lines, and 0 stands for one time in ten.
    """
    profile = torch.ones(columns)
    if rng.random() < 0.15:
        profile = torch.exp(0.2 * smooth_field((1, columns), (1, int(rng.integers(2, 5))), rng)[0])
    for _ in range(rng.integers(1, 3) if rng.random() < (lines or 0.1) else 0):
        distance = (torch.arange(columns) - rng.uniform(0, columns)) / log_uniform(0.3, 2, rng)
        profile = profile * (1 + log_uniform(0.5, 30 if lines else 10, rng) / (1 + distance.square())).sqrt()
    return profile


def vary_noise(matrix: tuple[int, int], rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    """A level along the readout, which the model is told, and a colour and error of level, which it is not."""
    profile, colour = torch.ones(matrix), torch.full(matrix, math.exp(rng.normal(0, 0.03)))
    if rng.random() < 0.25:
        profile = torch.exp(0.15 * smooth_field(matrix, (1, 2), rng))
    if rng.random() < 0.25:
        y, x = (torch.linspace(-1, 1, size) ** 2 - 1 / 3 for size in matrix)
        colour = colour * torch.exp(rng.normal(0, 0.15) * y[:, None] + rng.normal(0, 0.15) * x)
    return profile, colour
