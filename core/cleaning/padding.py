"""Zero padding that a round trip through the image has made non-zero, and lines of zeros that were never measured."""

from collections.abc import Sequence

import numpy as np

from ..mri.coverage import holes
from .samples import Repair, Samples, extent, squared

# Padding lies this far in power below the measured line beside it. No filter is as steep.
_CLIFF = 300.0
# Single precision leaves less than this share of the mean power.
_ROUNDED = 1e-11


def zero_lines(repeats: Sequence[Samples], mean: Samples) -> list[np.ndarray]:
    """For each average, the lines (kz, ky) that count as measured and hold only zeros. A receiver gives noise."""
    lines = [np.asarray(one.measured.any(-1) & ~one.data.any((0, -1))) for one in repeats]
    if any(one.any() for one in lines) and (not mean.is_judgeable or _is_drawn(squared(mean.data).sum(0))):
        return [one & mean.data.any((0, -1)) for one in lines]
    return lines


def remove_padding(samples: Samples) -> Repair | None:
    power = squared(samples.data).sum(0)
    kept = samples.measured & ~_scattered(power, samples.measured)
    for axis in range(3):
        others = tuple(other for other in range(3) if other != axis)
        counts = kept.sum(others)
        span = extent(counts > 0)
        profile = (power.sum(others) / counts.clip(1))[span]
        first, last = span.start + _padded_run(profile), span.stop - _padded_run(profile[::-1])
        moved = np.moveaxis(kept, axis, 0)
        moved[:first] = moved[last:] = False
    share = 1 - kept.sum() / samples.measured.sum()
    if share in (0, 1) or _is_drawn(power):
        return None
    what = "missing lines" if holes(kept, (0, 1)).any() else "zero padding"
    account = f"Took {share:.0%} of k-space as not measured: it is {what} that rounding has made non-zero"
    return Repair(Samples(samples.data * kept, samples.weights * kept), account)


def _is_drawn(power: np.ndarray) -> bool:
    """A drawn object without noise has true zeros. It also has the same power at opposite frequencies."""
    inner = power[tuple(slice(1 - size % 2, None) if size > 1 else slice(None) for size in power.shape)]
    return bool(abs(np.sqrt(inner) - np.sqrt(np.flip(inner))).sum() < 1e-3 * np.sqrt(inner).sum())


def _padded_run(profile: np.ndarray) -> int:
    """How many of the first lines lie at the foot of a cliff. One alone may be a zero of the object's spectrum."""
    loudest_before = np.maximum.accumulate(profile)[:-2]
    cliffs = np.flatnonzero(np.minimum(profile[1:-1], profile[2:]) > _CLIFF * loudest_before) + 1
    # Rounding errors are level. A spectrum that falls steeply is not.
    level = [run for run in cliffs if run > 1 and profile[run - 1] <= 30 * np.median(profile[:run])]
    # Beside the echo, the object's own spectrum can be as steep.
    return next((int(run) for run in level if profile[run : run + 3].max() < profile.max()), 0)


def _scattered(power: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Skipped lines, and the corners outside an elliptical shutter."""
    low = measured & (power < _ROUNDED * power.mean())
    rest = measured & ~low
    if low.sum() > 0.02 * measured.sum():
        is_apart = np.quantile(power[rest], 0.05) > 1e3 * np.quantile(power[low], 0.99)
        # The zeros in the spectrum of a drawn box cut through the readouts, which a mask does not.
        if is_apart and holes(rest, (-1,)).sum() < 0.005 * rest.sum():
            return low
    return np.zeros_like(low)
