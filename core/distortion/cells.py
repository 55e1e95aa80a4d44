"""Voxels summed into cells, each of which gives one measurement of the phase between two scans."""

import math
from dataclasses import dataclass

import numpy as np

_MOST_CELLS = (16, 36, 40)  # along z, y and x
_SMALLEST_CELL = (1, 2, 2)
_OVER_NOISE = 5.0  # standard deviations of a sum over noise alone
_OF_BRIGHT = 0.015  # in power. It leaves out ringing and ghosts
_BEST_PHASE = 0.005  # rad. However bright a cell is, its phase is trusted no further


@dataclass(frozen=True)
class Measured:
    """Each is (z, y, x) over the cells."""

    sums: np.ndarray
    weights: np.ndarray  # 1 / the variance of the phase, or 0 without tissue


class Cells:
    def __init__(self, places: tuple[np.ndarray, ...], variance: float) -> None:
        """`places` are those of the voxels along z, y and x, and `variance` is that of one voxel's noise."""
        self._places, self._variance = places, variance
        self._steps = [
            max(math.ceil(len(along) / most), least)
            for along, most, least in zip(places, _MOST_CELLS, _SMALLEST_CELL, strict=True)
        ]
        self.voxels = np.array(self._steps[::-1])  # along x, y and z

    def sum(self, values: np.ndarray) -> np.ndarray:
        for axis, step in enumerate(self._steps):
            if step > 1:
                along = np.moveaxis(values, axis, 0)
                total = along[::step].copy()
                for offset in range(1, step):
                    total[: len(along[offset::step])] += along[offset::step]
                values = np.moveaxis(total, 0, axis)
        return values

    def centres(self, strength: np.ndarray) -> np.ndarray:
        """(z, y, x, 3): the centre of each cell's signal along x, y and z."""
        total = self.sum(strength).clip(1e-30)
        return np.stack([self.sum(strength * along) / total for along in np.ix_(*self._places)[::-1]], -1)

    def measure(self, product: np.ndarray) -> Measured:
        """`product` is the second image times the conjugate of the first."""
        sums, count = self.sum(product).astype(complex), math.prod(self._steps)
        size = abs(sums)
        is_tissue = size > _OVER_NOISE * self._variance * math.sqrt(count)
        if is_tissue.any():
            is_tissue &= size > _OF_BRIGHT * np.quantile(size[is_tissue], 0.9)
        variances = self._variance * (size + count * self._variance / 2) / size.clip(1e-30) ** 2
        return Measured(sums, is_tissue / (variances + _BEST_PHASE**2))
