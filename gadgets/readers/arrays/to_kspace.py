"""Centred k-space held in a plain array, in which exact zeros stand for samples that were not measured."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ....config.input_settings import InputSettings
from ...messages import Counters, Geometry, KSpace, RawScan, Repeat, Vector
from ...messages.header import parse_header
from ...messages.limits import MAX_SCAN_SAMPLES, check_kspace, check_limit
from ...sorting import magnet
from ...sorting.encoding import Encoding, read_encoding
from ...sorting.energy import power
from ...sorting.geometry import as_vector, field_of_view
from ...sorting.lines import Report
from ...sorting.oversampling import cropped_size, remove_oversampling
from .axis_advice import settle_axes
from .grid import choose_grid, transform_back
from .stored_array import StoredArray, as_samples

ORDER = "resaczyx"  # repetition, contrast, slice: one KSpace each; then average, coil and the three of k-space
CHANCE_ZEROS = 0.01  # quantised or filtered data hit 0 now and then
SPARSEST_MASK = 0.02
ROUNDING = 1e-6  # of the peak: what is left of a zero after a transform there and back in single precision


def array_scan(stored: StoredArray, settings: InputSettings, report: Report) -> RawScan:
    """The array is converted slice by slice, and never changed."""
    doubts: dict[str, str] = {}  # so that later stages do not warn of the same cause

    def noting(sentence: str) -> None:
        report(sentence)
        if sentence.startswith("warning: "):
            doubts["image" if "input.transformed" in sentence else "axes"] = sentence.removeprefix("warning: ")

    stored = settle_axes(replace(stored, values=as_samples(stored.values)), settings, noting)
    layout, protocol = stored.layout, stored.protocol
    axes = layout.axes + "".join(letter for letter in ORDER if letter not in layout.axes)
    array = stored.values.reshape([layout.size(one) for one in axes]).transpose([axes.index(one) for one in ORDER])

    def repeats_at(index: tuple[int, ...]) -> np.ndarray:
        repeats = np.array(array[index], order="C")
        if settings.transformed is None or settings.transformed == "none":
            return repeats
        return _without_rounding(transform_back(repeats, settings.transformed))

    energy = np.zeros(array.shape[-3:])
    if settings.center or settings.matrix or any(protocol.matrix):
        for index in np.ndindex(array.shape[:3]):
            energy += power(repeats_at(index)).sum(0)
    grid = choose_grid(energy, protocol.matrix, settings, report)
    check_kspace(layout.size("c"), grid.matrix, layout.size("res"))
    check_limit("the number of samples in the scan", layout.size("resac") * math.prod(grid.matrix), MAX_SCAN_SAMPLES)

    encoding = _encoding(stored, grid.matrix)
    full_width = grid.matrix[0]
    oversampling = settings.readout_oversampling or (encoding.oversampling if encoding.matrix[0] == full_width else 1.0)
    matrix = (cropped_size(full_width, oversampling), *grid.matrix[1:])
    if matrix[0] != full_width:
        report(f"Removed readout oversampling: {full_width} to {matrix[0]} samples (input.readout_oversampling).")
    extent = _extent(encoding.image_extent(settings), matrix, stored.is_square, settings, report)
    middle = replace(protocol.place, field_of_view=extent) if protocol.place else Geometry(extent)
    step = np.multiply(middle.slice_dir, protocol.slice_spacing or extent[2])
    has_lengths = magnet.states_lengths(encoding.image_extent(settings), layout.size("zs") > 1)
    stated = replace(protocol.readout, is_epi=magnet.is_named_epi(protocol.sequence, settings))
    readout = magnet.settled(stated, full_width / matrix[0], has_lengths, settings)

    def on_grid(repeats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        data, averages = _average(repeats)
        return grid.place(data), grid.place(averages)

    def slices() -> Iterator[KSpace]:
        for repetition, contrast, number in np.ndindex(array.shape[:3]):
            repeats = repeats_at((repetition, contrast, number))
            position = np.add(middle.position, (number - layout.size("s") // 2) * step)
            counters = Counters(slice=number, contrast=contrast, repetition=repetition)
            apart = [Repeat(*on_grid(one[None])) for one in repeats if len(repeats) > 1 and one.any()]
            geometry = replace(middle, position=as_vector(position))
            whole = on_grid(repeats)
            apart = apart if len(apart) > 1 else [Repeat(*whole)] * (matrix[0] != full_width)
            data, averages = remove_oversampling(*whole, oversampling)
            kspace = KSpace(data, averages, geometry, counters, repeats=tuple(apart), findings=doubts, readout=readout)
            yield _in_pair(kspace, len(array) // 2) if stored.is_pair else kspace

    return RawScan(protocol.header(matrix, extent), slices())


def _in_pair(kspace: KSpace, repetitions: int) -> KSpace:
    is_shifted, repetition = divmod(kspace.counters.repetition, repetitions)
    counters = replace(kspace.counters, repetition=repetition)
    return replace(kspace, counters=counters, in_pair="shifted" if is_shifted else "unshifted")


def measured_samples(kspace: np.ndarray) -> np.ndarray:
    """The sampling mask (kz, ky, kx) of (coils, kz, ky, kx)."""
    nonzero = (kspace != 0).any(0)
    lines, columns = nonzero.any(-1, keepdims=True), nonzero.any((0, 1))
    if nonzero.mean() < SPARSEST_MASK or min(lines.sum(), columns.sum()) == 1:
        return np.ones_like(nonzero)  # no scan is this sparse: these are the true zeros of a synthetic object
    whole_lines = lines & columns
    return whole_lines if nonzero.sum() >= (1 - CHANCE_ZEROS) * whole_lines.sum() else nonzero


def _encoding(stored: StoredArray, matrix: tuple[int, int, int]) -> Encoding:
    protocol = stored.protocol
    encoding = read_encoding(parse_header(protocol.xml))
    if protocol.xml:
        return encoding
    length, breadth, depth = protocol.field_of_view
    extent = (length, breadth, protocol.slice_thickness if matrix[2] == 1 and protocol.slice_thickness else depth)
    return replace(encoding, matrix=matrix, field_of_view=extent, oversampling=protocol.oversampling)


def _extent(
    stated: Vector, matrix: tuple[int, int, int], is_square: bool, settings: InputSettings, report: Report
) -> Vector:
    side = max(matrix[:2])
    if is_square and not (settings.field_of_view or any(stated)) and 1 < side / min(matrix[:2]) < 2:
        stated = as_vector([side, side, matrix[2]])
        report(f"The file gives no field of view: assumed a square one of {side} mm (input.field_of_view).")
    return field_of_view(stated, matrix, settings, report)


def _without_rounding(repeats: np.ndarray) -> np.ndarray:
    """An image that was made from zero-filled k-space gives those zeros back only up to rounding."""
    strongest = np.abs(repeats).max((0, 1))
    faint = ROUNDING * strongest.max()
    return repeats * ((strongest.max(2, keepdims=True) > faint) & (strongest.max((0, 1)) > faint))


def _average(repeats: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    filled = [repeat for repeat in repeats if repeat.any()] or [repeats[0]]
    averages = np.stack([measured_samples(repeat) for repeat in filled]).sum(0, np.float32)
    return repeats.sum(0) / np.maximum(averages, 1), averages
