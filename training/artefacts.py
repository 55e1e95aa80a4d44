"""What measured scans have and plain simulations lack: tissues that decay apart, and gaps in k-space."""

import numpy as np
import torch
from torch import Tensor

from ..core.mri.fourier import fft, ifft, squared
from .augmentation import log_uniform

_RECOGNISED = 0.7  # how often the operator is told the mean decay. In other scans the evidence falls short


def decay_by_tissue(image: Tensor, rows: int, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
    """Slices (z, y, x) after an echo train in which the bright and the dark tissue decay at their own rates.

    Also gives the gain (y, 1) of each line that the operator is told. The train runs over the central `rows` lines.
    """
    size = image.shape[-2]
    k = ((torch.arange(size) - size // 2) / (rows / 2)).clamp(-1.2, 1.2)[:, None]
    is_linear, echoes = rng.random() < 0.7, int(rng.integers(4, 24))
    time = k * float(rng.choice([-1, 1])) if is_linear else 2 * k.abs()
    time = (time * echoes / 2).round() * 2 / echoes if rng.random() < 0.3 else time
    tissue = image.abs()[image.abs() >= 0.1 * image.abs().max()]
    border = float(tissue.median()) * rng.uniform(0.5, 1.4)
    bright = torch.sigmoid((image.abs() - border) / (border * rng.uniform(0.05, 0.25) + 1e-6))
    fast = rng.uniform(0.15, 0.9)
    rates = rng.permutation([fast, fast * rng.uniform(0, 0.8)]).tolist()
    spectrum = fft(image * bright) * torch.exp(-rates[0] * time) + fft(image * (1 - bright)) * torch.exp(
        -rates[1] * time
    )
    if not (is_linear and rng.random() < _RECOGNISED):
        return ifft(spectrum), torch.ones_like(k)
    power, outer = squared(spectrum).sum((0, 2))[:, None] + 1e-12, (k.abs() > 0.15) & (k.abs() < 1)
    slope = (power.log() * k)[outer].sum() / (2 * k.square())[outer].sum()
    return ifft(spectrum), torch.exp((slope * rng.uniform(0.6, 1.1) * k).clamp(-0.6, 0.6))


def draw_gaps(matrix: tuple[int, int], rng: np.random.Generator) -> Tensor:
    """A mask with random lines, regular lines, lost lines, partial Fourier, or random points as in a ky–kz plane."""
    ky, kx = (np.arange(size) - size // 2 for size in matrix)
    y, x = ky[:, None] / (matrix[0] / 2), kx / (matrix[1] / 2)
    kind, centre = rng.choice(5, p=[0.35, 0.1, 0.2, 0.17, 0.18]), abs(y) <= rng.uniform(0.04, 0.2)
    radius = np.hypot(y, x) if kind == 4 else abs(y)
    if kind in (0, 4):
        chance = 1 / (1 + (radius / log_uniform(0.2, 1.5, rng)) ** 2)
        kept = rng.random(chance.shape) < chance * rng.uniform(0.25, 0.65) / chance.mean()
        kept |= radius <= rng.uniform(0.06, 0.2)
    elif kind == 1:
        kept = centre | (ky[:, None] % 2 == rng.integers(2))
    elif kind == 2:
        kept = (ky[:, None] == 0) | (rng.random(y.shape) > rng.uniform(0.05, 0.25) / (0.5 + radius))
    else:
        kept = y * rng.choice([-1, 1]) <= rng.uniform(0.1, 0.6)
    mask = torch.from_numpy(np.broadcast_to(kept, matrix).copy()).float()
    return mask.T if matrix[0] == matrix[1] and rng.random() < 0.15 else mask
