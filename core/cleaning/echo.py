"""Where the signal peaks in k-space, whatever spikes, bursts and bad columns lie around it."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

# Noise alone stays below this many times the median power. A small matrix gives it fewer chances.
_CLEAR, _CLEAR_IF_SMALL = 8.0, 3.5
SMALL = 64 * 64  # samples


@dataclass(frozen=True)
class Echo:
    place: tuple[float, ...]  # (kz, ky, kx); the middle of the matrix if there is no clear echo
    profiles: tuple[np.ndarray, ...] = ()  # the power along each axis through a clear echo
    has_rival: bool = False  # whether a far part of k-space is nearly as strong, as among pulses of interference

    def opposite(self, axis: int, indices: np.ndarray) -> np.ndarray:
        """The indices of the opposite frequencies, where an object has about the same power. They may lie outside."""
        return round(2 * self.place[axis]) - indices


def find_echo(power: np.ndarray) -> Echo:
    """`power` is (kz, ky, kx), with a median of about 1. Every axis is taken as a circle."""
    robust = _median_of_three(_median_of_three(power, 1), 2)
    (height, width), is_small = power.shape[1:], power.size <= SMALL
    columns = _middle_value(robust[:, :: max(height // 12, 1)], 1)
    # Bad first samples can be louder than the echo, and so can their changes from line to line.
    for end in (slice(None, width // 16 + 2), slice(-width // 16 - 2, None)):
        columns[..., end] += 5 * (columns[..., end] - 3 * is_small).clip(0)
    stripes = np.maximum(columns, _middle_value(robust[..., :: max(width // 12, 1)], 2))
    smooth = ndimage.uniform_filter((robust - stripes).clip(-1), (1, 3, 3), mode="wrap")
    peak = tuple(map(int, np.unravel_index(smooth.argmax(), smooth.shape)))
    if smooth[peak] < (_CLEAR_IF_SMALL if is_small else _CLEAR):
        return Echo(tuple(float(size // 2) for size in power.shape))
    # The echo of an object that fills the field is as narrow as a spike, and may have lost to a peak of its bars.
    middle = tuple(size // 2 for size in power.shape)
    in_middle, at_peak = (power[tuple(slice(max(i - 2, 0), i + 3) for i in one)].max() for one in (middle, peak))
    if in_middle > at_peak and smooth[middle] > smooth[peak] / 20:
        peak = middle
    near = [np.arange(index - 1, index + 2) % size for index, size in zip(peak, power.shape, strict=True)]
    place, profiles = [], []
    for axis, size in enumerate(power.shape):
        tube = np.ix_(*near[:axis], np.arange(size), *near[axis + 1 :])
        others = tuple(other for other in range(3) if other != axis)
        top = smooth[tube].mean(others)
        turn = (top - 0.4 * top.max()).clip(0) @ np.exp(2j * np.pi * np.arange(size) / size)
        place.append(float((np.angle(turn) / (2 * np.pi) * size + 0.5) % size - 0.5))
        profiles.append(power[tube].mean(others))
    # The peaks of bars beside such a narrow echo draw the mean away from it.
    strongest = np.unravel_index(power.argmax(), power.shape)
    if all(abs(index - centre) <= 2 for index, centre in zip(strongest, middle, strict=True)):
        place = [float(index) if abs(index - mean) > 1 else mean for index, mean in zip(strongest, place, strict=True)]
    height_of_peak = smooth[peak]
    smooth[
        np.ix_(*((index + np.arange(-(n // 4), n // 4 + 1)) % n for index, n in zip(peak, power.shape, strict=True)))
    ] = 0
    return Echo(tuple(place), tuple(profiles), bool(smooth.max() > height_of_peak / 2))


def _median_of_three(values: np.ndarray, axis: int) -> np.ndarray:
    before, after = np.roll(values, 1, axis), np.roll(values, -1, axis)
    return np.maximum(np.minimum(before, after), np.minimum(np.maximum(before, after), values))


def _middle_value(values: np.ndarray, axis: int) -> np.ndarray:
    return np.sort(values, axis).take([values.shape[axis] // 2], axis)
