"""A receiver that was driven to its limit."""

import numpy as np

from .samples import Samples

_SAME = 1 - 1e-5


def clipped_count(samples: Samples) -> int:
    """How many samples pile up at the largest value of a channel's real and imaginary parts, or of its magnitude."""
    total = 0
    for coil, gain in zip(samples.data, samples.gains, strict=True):
        sizes = abs(coil).ravel()
        # Only an echo that towers over the rest reaches a limit.
        if sizes.max() * gain < 8:
            continue
        top = coil.ravel()[sizes > 0.6 * sizes.max()]
        parts = np.maximum(abs(top.real), abs(top.imag))
        at_limit = _piled_up(parts, 3)
        # A symmetric object without noise has equal samples too, but then their magnitudes are equal as well.
        if not at_limit.any() or abs(top[at_limit]).min() >= _SAME * abs(top[at_limit]).max():
            at_limit = _piled_up(abs(top), 9 if len(coil) > 1 else 5)
            at_limit &= at_limit.sum() < min(coil.shape[1:])  # a thin rod is level along a whole line
        total += int(at_limit.sum())
    return total


def _piled_up(values: np.ndarray, fewest: int) -> np.ndarray:
    """Whole numbers tie by chance, but then as many lie just below."""
    at_limit = values >= _SAME * values.max()
    just_below = (values > 0.95 * values.max()) & ~at_limit
    return at_limit & (at_limit.sum() >= max(fewest, just_below.sum() + 1))
