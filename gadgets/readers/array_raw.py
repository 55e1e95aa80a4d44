"""Centred k-space held in a plain array, in which exact zeros stand for samples that were not measured."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...config.errors import InputError
from ...config.input_settings import AXIS_LETTERS, InputSettings
from ..messages import Counters, Geometry, KSpace, RawScan, Repeat
from ..messages.header import parse_header
from ..messages.limits import MAX_SCAN_SAMPLES, check_kspace, check_limit
from ..sorting.encoding import read_encoding
from ..sorting.energy import check_finite, looks_like_kspace, power
from ..sorting.geometry import as_vector, field_of_view
from ..sorting.lines import Report
from ..sorting.oversampling import cropped_size, remove_oversampling

ORDER = "resaczyx"  # repetition, contrast, slice: one KSpace each; then average, coil and the three of k-space
CHANCE_ZEROS = 0.01  # quantised or filtered data hit 0 now and then
SPARSEST_MASK = 0.02


@dataclass(frozen=True)
class ArrayLayout:
    """What each axis of a stored array is. Making one checks the limits, so make it before loading the array."""

    axes: str
    shape: tuple[int, ...]

    def __post_init__(self) -> None:
        if 0 in self.shape:
            raise InputError(f"the array of shape {self.shape} is empty")
        if min(self.size("x"), self.size("y")) < 2:
            raise InputError(
                f"with axes '{self.axes}' the array of shape {self.shape} has no spatial encoding along x or y; "
                "input.axes gives another order"
            )
        check_kspace(self.size("c"), (self.size("x"), self.size("y"), self.size("z")), self.size("res"))
        check_limit("the number of samples in the scan", math.prod(self.shape), MAX_SCAN_SAMPLES)

    def size(self, letters: str) -> int:
        return math.prod(size for letter, size in zip(self.axes, self.shape, strict=True) if letter in letters)

    def __str__(self) -> str:
        return " × ".join(f"{size} {AXIS_LETTERS[letter]}" for letter, size in zip(self.axes, self.shape, strict=True))


def choose_layout(shape: tuple[int, ...], usual_axes: tuple[str, ...], settings: InputSettings) -> ArrayLayout:
    """The user's axes, or the format's usual ones for this rank. Axes of length 1 need no letter."""
    if len(shape) < 2:
        raise InputError(f"the array of shape {shape} has no spatial encoding: k-space needs at least two axes")
    for sizes in (shape, tuple(size for size in shape if size != 1)):
        for axes in (settings.axes,) if settings.axes else usual_axes:
            if len(axes) == len(sizes):
                return ArrayLayout(axes, sizes)
    if settings.axes:
        raise InputError(f"input.axes '{settings.axes}' does not fit the array of shape {shape}")
    letters = ", ".join(f"{letter} {name}" for letter, name in AXIS_LETTERS.items())
    raise InputError(f"the axes of an array of shape {shape} are ambiguous; name them in input.axes ({letters})")


def check_complex(dtype: np.dtype) -> None:
    if dtype.kind != "c":
        raise InputError(f"the array holds {dtype} values, but k-space is complex; is it an image?")


def array_scan(
    array: np.ndarray,
    layout: ArrayLayout,
    settings: InputSettings,
    report: Report,
    xml: bytes = b"",
    square: bool = False,
) -> RawScan:
    """`array` may be memory-mapped, and is converted slice by slice. `square` is the guess at the field of view."""
    check_complex(array.dtype)
    axes = layout.axes + "".join(letter for letter in ORDER if letter not in layout.axes)
    array = array.reshape([layout.size(letter) for letter in axes]).transpose([axes.index(letter) for letter in ORDER])
    energies = np.zeros(array.shape[:3])
    for index in np.ndindex(energies.shape):
        energies[index] = power(_as_complex64(array[index])).sum()
    check_finite(energies, "the k-space")
    if not settings.axes and layout.size("z") == 1 and looks_like_kspace(energies.sum((0, 1))):
        report("The signal peaks in one slice as it does in 3D k-space; if these are partitions, set input.axes.")

    encoding = read_encoding(parse_header(xml))
    oversampling = settings.readout_oversampling or (
        encoding.oversampling if encoding.matrix[0] == layout.size("x") else 1.0
    )
    width = cropped_size(layout.size("x"), oversampling)
    if width != layout.size("x"):
        report(f"Removed readout oversampling: {layout.size('x')} to {width} samples (input.readout_oversampling).")
    matrix = (width, layout.size("y"), layout.size("z"))
    stated = encoding.image_extent(settings)
    if square and not settings.field_of_view and 1 < max(matrix[:2]) / min(matrix[:2]) < 2:
        stated = as_vector([max(matrix[:2]), max(matrix[:2]), matrix[2]])
        report(f"The file gives no field of view: assumed a square one of {stated[0]:g} mm (input.field_of_view).")
    extent = field_of_view(stated, matrix, settings, report)

    def slices() -> Iterator[KSpace]:
        for repetition, contrast, number in np.ndindex(energies.shape):
            repeats = _as_complex64(array[repetition, contrast, number])
            data, averages = remove_oversampling(*_average(repeats), oversampling)
            geometry = Geometry(extent, position=(0.0, 0.0, (number - layout.size("s") // 2) * extent[2]))
            counters = Counters(slice=number, contrast=contrast, repetition=repetition)
            apart = [
                Repeat(*remove_oversampling(*_average(one[None]), oversampling))
                for one in repeats
                if len(repeats) > 1 and one.any()
            ]
            yield KSpace(data, averages, geometry, counters, repeats=tuple(apart) if len(apart) > 1 else ())

    return RawScan(xml, slices())


def measured_samples(kspace: np.ndarray) -> np.ndarray:
    """The sampling mask (kz, ky, kx) of (coils, kz, ky, kx)."""
    nonzero = (kspace != 0).any(0)
    lines, columns = nonzero.any(-1, keepdims=True), nonzero.any((0, 1))
    if nonzero.mean() < SPARSEST_MASK or min(lines.sum(), columns.sum()) == 1:
        return np.ones_like(nonzero)  # no scan is this sparse: these are the true zeros of a synthetic object
    whole_lines = lines & columns
    return whole_lines if nonzero.sum() >= (1 - CHANCE_ZEROS) * whole_lines.sum() else nonzero


def _as_complex64(array: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):  # what overflows is then refused as infinite
        return np.array(array, np.complex64, order="C")


def _average(repeats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    filled = [repeat for repeat in repeats if repeat.any()] or [repeats[0]]
    averages = np.stack([measured_samples(repeat) for repeat in filled]).sum(0, np.float32)
    return repeats.sum(0) / np.maximum(averages, 1), averages
