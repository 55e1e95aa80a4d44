"""A spectrogram of k-space: the power in each band of frequencies at each place in the image.

Noise fills all these cells evenly. Signal gathers in the central bands and at the object's edges.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage

TILES_PER_AXIS = 7
SMALLEST_TILE = 8
LARGEST_TILE = 32
# Tiles overlap by half along both axes.
CELLS_PER_SAMPLE = 4
# Radii in units of the k-space width. The ring lies clear of the centre, so it sees edges but not brightness.
CENTRE_RADIUS = 0.1
RING_RADII = (0.13, 0.24)


@dataclass(frozen=True)
class Cells:
    """Places cover the field of view, with its centre at index N//2."""

    power: np.ndarray  # (batch, tiles y, tiles x, places y, places x); for noise alone its mean is level²
    coverage: np.ndarray  # (batch, tiles y, tiles x, 1, 1): the measured share of each tile
    radius: np.ndarray  # (tiles y, tiles x)

    def band_power(self, low: float, high: float) -> np.ndarray:
        """The mean power (batch, places y, places x) of the tiles between two radii, or else of the nearest ones."""
        distance = np.maximum(low - self.radius, self.radius - high).clip(0)
        tiles = distance <= distance.min() + 1e-9
        coverage = self.coverage[:, tiles]
        return (coverage * self.power[:, tiles]).sum(1) / coverage.sum(1).clip(1e-6)


def spectrogram(kspace: np.ndarray, weight: np.ndarray) -> Cells:
    """The cells of k-space (batch, ky, kx) whose noise variance is level² / weight."""
    (rows, row_window, ky), (columns, column_window, kx) = (_tiling(n) for n in kspace.shape[1:])
    window = np.outer(row_window, column_window).astype(np.float32)
    tiles = sliding_window_view(kspace, window.shape, (1, 2))[:, rows[:, None], columns] * window
    places = fft.fftshift(np.abs(fft.ifft2(tiles, norm="forward", overwrite_x=True)) ** 2, (-2, -1))

    down, across = _placed(row_window**2, rows), _placed(column_window**2, columns)
    measured = (weight > 0).astype(np.float32)
    variance, covered = (
        (down @ samples @ across.T)[..., None, None] for samples in (measured / weight.clip(1e-12), measured)
    )
    return Cells(places / variance.clip(1e-12), covered / (window**2).sum(), np.hypot(ky[:, None], kx))


def nearby_mean(values: np.ndarray) -> np.ndarray:
    """Average (batch, y, x) over adjacent places, which wrap round as the field of view does."""
    for axis in (1, 2):
        values = ndimage.correlate1d(values, [0.25, 0.5, 0.25], axis, mode="wrap")
    return values


def place_positions(count: int, size: int) -> np.ndarray:
    """Where `count` places lie among `size` pixels."""
    return (np.arange(count) - count // 2) * size / count + size // 2


def _placed(window: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The matrix (tiles, samples) with `window` at each start."""
    matrix = np.zeros((len(starts), starts[-1] + len(window)), np.float32)
    np.put_along_axis(matrix, starts[:, None] + np.arange(len(window)), window, 1)
    return matrix


def _tiling(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The tiles' first samples, their sine window and their central frequencies."""
    length = min(size, int(np.clip(round(size / TILES_PER_AXIS), SMALLEST_TILE, LARGEST_TILE)))
    count = 2 * math.ceil(size / length - 1.1) + 1
    starts = np.linspace(0, size - length, count).round().astype(int)
    window = np.sin(np.pi * (np.arange(length) + 0.5) / length)
    return starts, window, (starts + length / 2) / size - 0.5
