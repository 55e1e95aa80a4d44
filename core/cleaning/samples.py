"""What every cleaning step takes and gives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft

from .echo import Echo, find_echo

# With fewer lines or samples than this, there are too few to tell a fault from the object.
FEWEST = 16
# Powers below this share of the peak's are rounding errors.
ROUNDING = 1e-12
_ENOUGH_FOR_A_MEDIAN = 2000


@dataclass(frozen=True)
class Samples:
    """One slice or slab of k-space. Steps never write into these arrays."""

    data: np.ndarray  # complex64 (coils, kz, ky, kx), 0 where not measured
    weights: np.ndarray  # float32 (kz, ky, kx): the inverse of each sample's noise variance, 0 where not measured

    @cached_property
    def measured(self) -> np.ndarray:
        return self.weights > 0

    @cached_property
    def columns(self) -> slice:
        """The part of the readout that was measured."""
        return extent(self.measured.any((0, 1)))

    @cached_property
    def is_judgeable(self) -> bool:
        lines, columns = self.measured.any((0, 2)).sum(), self.measured.any((0, 1)).sum()
        return bool(min(lines, columns) >= FEWEST and self.data.any())

    @cached_property
    def gains(self) -> np.ndarray:
        """The factors (coils,) that give every coil a median power of 1, and a dead one none."""
        places = np.flatnonzero(self.measured)
        some = self.data.reshape(len(self.data), -1)[:, places[:: len(places) // _ENOUGH_FOR_A_MEDIAN | 1]]
        typical = np.maximum(np.median(abs(some), 1), ROUNDING**0.5 * abs(some).max(1))
        return np.divide(1, typical, out=np.zeros_like(typical), where=typical > ROUNDING)

    @cached_property
    def power(self) -> np.ndarray:
        """(kz, ky, kx), as a mean over the coils. Its median is about 1."""
        total = np.zeros(self.weights.shape, np.float32)
        for coil, gain in zip(self.data, self.gains, strict=True):
            total += squared(coil * gain)
        return total / max(int(np.count_nonzero(self.gains)), 1)

    @cached_property
    def echo(self) -> Echo:
        return find_echo(self.power)

    @cached_property
    def outer_lines(self) -> tuple[np.ndarray, np.ndarray]:
        """The indices (kz, ky) of the half of the lines that lie farthest from the echo, the farthest first."""
        counts = self.measured.sum(-1)
        planes, rows = np.nonzero(counts >= 0.75 * counts.max())
        depth, height = counts.shape
        distance = np.hypot(planes - self.echo.place[0], (rows - self.echo.place[1]) * min(2 * depth / height + 0.5, 1))
        order = np.argsort(-distance, kind="stable")[: max(len(rows) // 2, 1)]
        return planes[order], rows[order]


@dataclass(frozen=True)
class Repair:
    samples: Samples
    account: str  # one sentence: what was done, and by how much


def squared(values: np.ndarray) -> np.ndarray:
    return np.square(np.abs(values))


def extent(present: ArrayLike) -> slice:
    """From the first true element to the last."""
    places = np.flatnonzero(present)
    return slice(int(places[0]), int(places[-1]) + 1) if len(places) else slice(0, 0)


def centred(size: int) -> np.ndarray:
    """The frequencies of an axis in cycles per pixel, or its places in fields of view."""
    return (np.arange(size) - size // 2) / size


def to_image(kspace: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    return fft.fftshift(fft.ifftn(fft.ifftshift(kspace, axes), axes=axes, norm="ortho"), axes)


def to_kspace(image: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    return fft.fftshift(fft.fftn(fft.ifftshift(image, axes), axes=axes, norm="ortho"), axes)


def taper(size: int, peak: float | None = None) -> np.ndarray:
    """A Hann window without its zeros, with its top at `peak` or in the middle."""
    peak = (size - 1) / 2 if peak is None else peak
    offsets = np.arange(size) - peak
    return (np.cos(np.pi / 2 * offsets / np.where(offsets < 0, peak + 1, size - peak)) ** 2).astype(np.float32)


def around(place: float, reach: int, within: slice) -> slice:
    """The indices up to `reach` from a place, as far as they lie `within`."""
    middle = min(max(round(place), within.start), within.stop - 1)
    return slice(max(middle - reach, within.start), min(middle + reach + 1, within.stop))


def coarse_image(samples: Samples, reach: int) -> np.ndarray:
    """The tapered image (coils, z, y, x) of the samples up to `reach` from the echo, with the coils' gains."""
    box = [
        around(place, reach, slice(0, size))
        for place, size in zip(samples.echo.place, samples.weights.shape, strict=True)
    ]
    block = samples.data[(slice(None), *box)] * samples.gains[:, None, None, None]
    down, across = taper(block.shape[2]), taper(block.shape[3])
    return to_image(block * taper(block.shape[1])[:, None, None] * down[:, None] * across, (1, 2, 3))


def distrusted(samples: Samples, lines: tuple[np.ndarray, ...], added: np.ndarray, usual: np.ndarray) -> Samples:
    """Allow for a disturbance of power `added` in the samples `lines`, whose power should be `usual`.

    Where it outweighs what they hold, they are left out, so that the zero-filled image gains too. Elsewhere their
    weights fall as their noise has risen.
    """
    weights = samples.weights.copy()
    noise = np.minimum(usual, 1 / np.log(2))
    weights[lines] *= np.where(added > 2 * usual, 0, np.maximum(noise / (noise + added), 0.02))
    # The coils are calibrated on the centre, which must stay whole.
    centre = tuple(
        around(place, 3, slice(0, size)) for place, size in zip(samples.echo.place, weights.shape, strict=True)
    )
    weights[centre] = np.maximum(weights[centre], 0.02 * samples.weights[centre])
    return Samples(samples.data * (weights > 0), weights)


def decibels(power_ratio: float) -> float:
    return float(10 * np.log10(max(power_ratio, 1e-30)))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"
