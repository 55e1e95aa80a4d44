"""The noise level and its profile along the readout, from the cells that hold the least signal.

The signal in a cell is predicted from other cells: its tile's share of the signal, times how much detail its place
shows nearer to the centre of k-space. Cells count less the larger that is, and a regression removes what remains.
"""

import numpy as np
from scipy import ndimage

from .cells import CELLS_PER_SAMPLE, RING_RADII, Cells, nearby_mean
from .curves import significant_curve

OUTER_RADIUS = 0.28
# Tiles are pooled by the log of their power over the weakest tile's.
POOLS = (0.0, 0.15, 0.4, 0.8, 1.5, 2.5, 4.0)
# A cell counts a quarter when its predicted signal is this share of the noise.
TOLERATED_SIGNAL = 0.2
# The share of a tile's signal that is taken to reach every place, through ringing and ghosts.
SPREAD = 0.02
# A column's error, over the signal that its decaying spectrum implies. This keeps signal from passing for a profile.
DOUBT = 2.0
# A column says little about the profile once its ring has this much more power than the noise.
PEAKED = 4.0
# A profile is kept if it varies by this much (RMS of its log amplitude).
LEAST_VARIATION = 0.03
ROUNDS = 5


def find_variance(cells: Cells, usable: np.ndarray, least: float) -> np.ndarray:
    """The noise variance, at least `least`: one value, or one per place along x if it varies significantly."""
    fit = _CellFit(cells, usable)
    flat = np.array([max(fit.first_guess(), least)])
    for _ in range(ROUNDS):
        means, weights, precision = fit.columns(flat)
        flat = np.array([max(np.average(means, weights=weights), least)])
    for _ in range(ROUNDS):
        curve = significant_curve(np.log(means.clip(least)), precision, terms=10, decay=1.5)
        if curve is None or curve.std() / 2 < LEAST_VARIATION:
            return flat
        profile = np.exp(curve).clip(least)
        means, _, precision = fit.columns(profile)
    return profile


class _CellFit:
    """Arrays have the axes (batch, pool of tiles, y, x)."""

    def __init__(self, cells: Cells, usable: np.ndarray) -> None:
        covered = cells.coverage.max((0, 3, 4)) > 0.3 * np.median(cells.coverage[cells.coverage > 0])
        outer = covered & (cells.radius >= min(OUTER_RADIUS, 0.9 * cells.radius[covered].max()))
        power = cells.power[:, outer].reshape(len(usable), outer.sum(), -1)
        coverage = cells.coverage[:, outer, 0, 0]
        tile_power = (coverage * (power @ usable.reshape(len(usable), -1, 1).astype(np.float32))[..., 0]).sum(0)
        shares = _pool_shares(tile_power / (usable.sum((1, 2)) @ coverage).clip(1e-12), outer) * coverage[:, None]

        tiles = shares.sum(2).clip(1e-12)[..., None, None]
        self.usable = usable[:, None]
        # Aliases hide from the ring where that is fully sampled, so sparser sampling means more doubt.
        self.coverage = np.quantile(coverage[coverage > 0], 0.75)
        self.power = (shares.astype(np.float32) @ power).reshape(*tiles.shape[:2], *usable.shape[1:]) / tiles
        self.samples = tiles * self.usable / CELLS_PER_SAMPLE
        self.pool_power = np.average(self.power, (0, 2, 3), self.samples)[:, None, None]
        ring = cells.band_power(*RING_RADII)
        self.detail = nearby_mean(ring)[:, None]
        self.decay = (ring - cells.band_power(OUTER_RADIUS, 1))[:, None]
        # Signal at least halves from the ring to the outer tiles, so power that does not fall off is noise.
        self.least_mean = 2 * np.average(self.power, weights=self.samples) - self.detail[self.usable].mean()

    def first_guess(self) -> float:
        quiet = self.detail <= np.quantile(self.detail[self.usable], 0.2)
        return float(np.average(self.power, weights=self.samples * quiet))

    def columns(self, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Per place along x: the improved variance, its weight, and the precision of its logarithm."""
        mean = max(variance.mean(), self.least_mean)
        detail = (self.detail - variance).clip(0)
        excess = (self.pool_power - mean).clip(0)
        per_detail = excess / (detail[self.usable].mean() + 0.1 * mean) / variance
        signal = per_detail * detail
        everywhere = SPREAD * excess / mean
        trust = 1 / (1 + (signal + everywhere) / TOLERATED_SIGNAL) ** 2
        weight = self.samples * trust
        total = _column_sum(weight)
        ratio = self.power / variance
        raw, leaked = _column_sum(weight * ratio) / total, _column_sum(weight * signal) / total

        local = weight * trust
        offset = signal - _column_sum(local * signal) / _column_sum(local)
        slope = np.clip((local * offset * ratio).sum() / ((local * offset**2).sum() + 1e-3), 0, 1.5)
        peaked = _column_sum(weight * self.decay / variance) / total
        doubt = _column_sum(weight * (DOUBT * per_detail * self.decay + everywhere)) / total
        precision = 1 / (_column_sum(local) / total**2 + (doubt / self.coverage) ** 2 + (peaked / PEAKED) ** 4)
        precision[0] /= 10  # this place straddles both ends of the readout
        return variance * raw / (1 + slope * leaked), total, precision


def _pool_shares(tile_power: np.ndarray, outer: np.ndarray) -> np.ndarray:
    """The share (pools, tiles) of each tile in each pool.

    Sorting tiles by their own power would sort their noise. Their neighbours and mirror images hold as much signal,
    so a tile's own power counts only where it stands out, as after a spike.
    """
    own = np.log(tile_power.clip(1e-30))
    grid = np.zeros((2, *outer.shape))
    grid[0, outer], grid[1, outer] = own, 1
    grid = ndimage.uniform_filter(grid + grid[:, ::-1, ::-1], (1, 3, 3), mode="constant")
    key = np.maximum(grid[0, outer] / grid[1, outer], own - 0.4)
    return np.stack([np.interp(key - key.min(), POOLS, pool) for pool in np.eye(len(POOLS))])


def _column_sum(values: np.ndarray) -> np.ndarray:
    return values.reshape(-1, values.shape[-1]).sum(0).clip(1e-30)
