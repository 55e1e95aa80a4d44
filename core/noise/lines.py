"""Narrow lines of interference, which even a single slice shows.

Medians of a column's darkest part are too coarse for that. Its mean power over the outer lines is precise, but holds
signal too. The signal is much the same in the neighbouring columns, and what is not falls off with ky, or fills
only a part of the column.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

NEIGHBOURHOOD = 11  # columns
# In standard errors. One line must be certain before any is followed.
CERTAIN, DOUBTFUL = 4.3, 2.0
_EVEN = 1.3
_SIDE = 0.002  # where an object ends along a column, this share of the step in power may reach the outer lines
_SLIGHT_FALL = 0.6  # of the outer lines' power. Columns with less have so little signal that they show their own level
_ACROSS = np.array([0.6, 1, 0.6])  # a line that wanders covers a few columns
LEAST_ERROR = 0.04  # of the log power, however many lines of k-space there are
SPECKLE = 0.4  # the share by which the signal's power changes from column to column
# The signal in the outer lines, over the fall from the middle ones: at most, and usually.
MOST_SIGNAL, USUAL_SIGNAL = 2.0, 0.5


@dataclass(frozen=True)
class Lines:
    excess: np.ndarray  # the power by which each column's noise exceeds that of the columns around it
    usual: np.ndarray  # the power of those in the outer lines, with their signal
    fall: np.ndarray  # how much more they have in the middle lines
    error: np.ndarray  # of the logarithm of a column's power

    @classmethod
    def of(cls, by_line: np.ndarray, typical: np.ndarray, central: np.ndarray) -> "Lines":
        """From the power (batch, lines, x), outermost first, and that of a `typical` place and of `central` lines."""
        outer, middle = (half.mean((0, 1), dtype=float) + 1e-30 for half in np.array_split(by_line, 2, 1))
        error, usual = max((by_line[..., 0].size / 2) ** -0.5, LEAST_ERROR), _around(outer)
        ratio = (_around(middle) / usual).clip(1)
        weight = ratio**-4  # the middle lines count as far as they are free of signal
        excess = (_excess(outer) + weight * _excess(middle)) / (1 + weight)
        own_fall = (_excess(middle) - _excess(outer) - DOUBTFUL * error * np.hypot(outer, middle)).clip(0)
        excess = np.minimum(excess - MOST_SIGNAL * own_fall, _excess(typical) + DOUBTFUL * error * typical).clip(0)
        side = _SIDE * ndimage.morphological_gradient(central, 5) / usual
        return cls(
            excess, usual, (ratio - 1) * usual, np.hypot(error * np.hypot(1, weight * ratio) / (1 + weight), side)
        )

    def added_to(self, variance: np.ndarray, even: np.ndarray) -> np.ndarray:
        """`variance` is one value or one for each column. It is returned as it is unless a line is certain.

        Only a column whose `even` power, which fills all of it, is raised too can make that certain.
        """
        smooth = _around(np.broadcast_to(variance, self.excess.shape))
        signal = np.minimum(1 - smooth / self.usual, MOST_SIGNAL * self.fall / self.usual).clip(0)
        evidence = np.log1p(self.excess / self.usual) / np.hypot(self.error, SPECKLE * signal)
        pooled = ndimage.convolve1d(evidence, _ACROSS / np.linalg.norm(_ACROSS))
        if np.maximum(evidence, pooled)[even > _EVEN * self.usual].max(initial=0) < CERTAIN:
            return variance
        # A line has spread into the smooth estimate, so that is held to what the columns beside the line show.
        usual, fall = (ndimage.gaussian_filter1d(part, 1.5, mode="mirror") for part in (self.usual, self.fall))
        smooth, own = smooth.clip(usual - MOST_SIGNAL * fall, usual), (usual - USUAL_SIGNAL * fall).clip(0)
        smooth = smooth + (own - smooth) / (1 + (fall / (_SLIGHT_FALL * usual)) ** 4)
        return smooth + self.excess * (evidence / DOUBTFUL - 0.5).clip(0, 1)


def _around(power: np.ndarray) -> np.ndarray:
    return ndimage.median_filter(power, NEIGHBOURHOOD, mode="mirror")


def _excess(power: np.ndarray) -> np.ndarray:
    return power - _around(power)
