"""Put an array's samples on the grid that the settings describe: `input.transformed`, `center` and `matrix`."""

from dataclasses import dataclass

import numpy as np
import scipy  # loads its modules on first use

from ....config.errors import InputError
from ....config.input_settings import AXIS_LETTERS, InputSettings
from ...sorting.axes import Axis
from ...sorting.energy import peak
from ...sorting.lines import Report


def transform_back(repeats: np.ndarray, transformed: str) -> np.ndarray:
    """(..., z, y, x) as k-space along every axis. `transformed` is the setting's value."""
    axes = [-1 - "xyz".index(letter) for letter in transformed if letter in "xyz"]
    return (
        scipy.fft.fftshift(scipy.fft.fftn(scipy.fft.ifftshift(repeats, axes), axes=axes, norm="ortho"), axes)
        if axes
        else repeats
    )


@dataclass(frozen=True)
class Grid:
    """Along (readout, phase, partition): the size of the matrix, and what to add to an index of the array."""

    matrix: tuple[int, int, int]
    offsets: tuple[int, ...]

    def place(self, samples: np.ndarray) -> np.ndarray:
        """(..., z, y, x) on the matrix. Only samples that were not measured can fall outside it."""
        shape = self.matrix[::-1]
        if samples.shape[-3:] == shape and not any(self.offsets):
            return samples
        placed = np.zeros((*samples.shape[:-3], *shape), samples.dtype)
        spans = list(zip(self.offsets[::-1], samples.shape[-3:], shape, strict=True))
        kept = [slice(max(-offset, 0), min(held, size - offset)) for offset, held, size in spans]
        moved = [slice(part.start + span[0], part.stop + span[0]) for part, span in zip(kept, spans, strict=True)]
        placed[..., moved[0], moved[1], moved[2]] = samples[..., kept[0], kept[1], kept[2]]
        return placed


def choose_grid(energy: np.ndarray, stated: tuple[int, int, int], settings: InputSettings, report: Report) -> Grid:
    """`energy` is (z, y, x). `stated` is the console's matrix, 0 where it is the array's own."""
    axes = []
    for index, letter in enumerate("xyz"):
        profile = energy.sum(tuple(axis for axis in range(3) if axis != 2 - index))
        size, centre = (settings.matrix or stated)[index], settings.center[index] if settings.center else None
        axes.append(_place(AXIS_LETTERS[letter], profile, size or len(profile), centre, report))
    return Grid((axes[0].size, axes[1].size, axes[2].size), tuple(axis.offset for axis in axes))


def _place(name: str, profile: np.ndarray, size: int, centre: int | None, report: Report) -> Axis:
    held = len(profile)
    if held == 1 or (centre is None and size == held):
        return Axis(held, held // 2)
    measured = np.flatnonzero(profile) if profile.any() else np.arange(held)
    low, high = int(measured[0]), int(measured[-1])
    if size <= high - low:
        raise InputError(f"input.matrix gives the {name} axis {size} samples, but the array has {high - low + 1}")
    if centre is None:
        centre = peak(profile) or held // 2  # the array is a part of the matrix, as in partial Fourier
    elif centre >= held:
        raise InputError(f"input.center {centre} lies outside the {held} samples of the {name} axis")
    axis = Axis.around(centre, low, high, size)
    if axis != Axis(held, held // 2):
        report(f"Took index {centre} of the {name} axis as the centre of {axis.size} (input.center, input.matrix).")
    return axis
