"""Where the signal peaks. This is evidence of the centre of k-space when the header gives none."""

import numpy as np

from ...config.errors import InputError


class FarEcho(str):
    """A sentence which says that the signal peaks far from the centre. It is not needed if cleaning recentres."""


def power(samples: np.ndarray) -> np.ndarray:
    """Σ|k|² over the first axis, the coils. Double precision, because units are arbitrary."""
    return np.square(np.abs(samples), dtype=np.float64).sum(0)


def check_finite(values: np.ndarray, what: str) -> None:
    if not np.isfinite(values).all():
        raise InputError(f"{what} contains NaN or infinite samples")


def profile(labels: np.ndarray, energies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct labels, and the mean energy of the lines that carry each."""
    distinct, inverse, counts = np.unique(labels, return_inverse=True, return_counts=True)
    return distinct, np.bincount(inverse, energies) / counts


def peak(energies: np.ndarray, prominence: float = 2.0) -> int | None:
    """The index of the largest energy, if it stands out from the median."""
    return int(energies.argmax()) if energies.max() > prominence * np.median(energies) else None


def is_far(index: int, centre: int, size: int) -> bool:
    """Whether an offset is more than eddy currents, timing and an even matrix explain."""
    return abs(index - (centre - 0.5)) > 0.5 + size / 16 and abs(index - centre) > size / 16


def looks_like_kspace(energies: np.ndarray) -> bool:
    """Partitions have one sharp peak inside their range; the slices of a stack have similar energies."""
    return peak(energies, prominence=4.0) not in (None, 0, len(energies) - 1)
