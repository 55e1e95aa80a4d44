"""Whether samples that stand out belong to the object, as the peaks of a grid or of bars do.

The samples of an object cancel each other wherever it is dark: around it, and between its bars. Leaving some of them
out lights those places up, so the rest of k-space calls for them. A fault is not missed in that way.
"""

import numpy as np
from scipy import fft, ndimage

from .samples import Samples, squared

_SPACE = (1, 2, 3)
_ROUNDS = 5
_DARKEST = 0.3  # of the median sample's power
_OWN = 0.15  # the share of a group that the rest calls for. Of spikes and bursts, 95% have less


def are_foreign(samples: Samples, groups: np.ndarray, own: float = _OWN) -> np.ndarray:
    """One answer for each group of samples. `groups` (kz, ky, kx) numbers them from 1, and is 0 elsewhere."""
    data, foreign = samples.data * samples.gains[:, None, None, None], np.ones(groups.max(), bool)
    # Each group that goes back makes the object clearer for the others.
    while foreign.any():
        suspects = np.append(False, foreign)[groups]
        found, expected = data[:, suspects], _called_for(data, suspects)
        parts = ((found.conj() * expected).real - own * squared(found)).sum(0)
        is_own = np.bincount(groups[suspects] - 1, parts, len(foreign)) > 0
        if not is_own.any():
            break
        foreign &= ~is_own
    return foreign


def _called_for(data: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The values (coils, places) that keep the dark parts of the image dark."""
    filled = data * ~places
    for _ in range(_ROUNDS):
        image = fft.ifftn(filled, axes=_SPACE, norm="ortho")
        power = ndimage.gaussian_filter(squared(image).mean(0), (0, 0.7, 0.7), mode="wrap", truncate=1.5)
        darkness = 1 / (power + _DARKEST)
        filled[:, places] -= fft.fftn(image * (darkness / darkness.mean()), axes=_SPACE, norm="ortho")[:, places]
    return filled[:, places]
