"""K-space in a MATLAB file: (readout, phase, slice, repetition), or fewer axes."""

import math
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
import scipy.io

from ...config.errors import InputError
from ...config.input_settings import InputSettings
from ..messages import RawScan
from ..messages.limits import MAX_SCAN_SAMPLES, check_limit
from ..sorting.lines import Report
from .array_raw import ArrayLayout, array_scan, choose_layout
from .hdf5_raw import complex_datasets, load_complex

KSPACE_NAMES = ("k", "ksp", "kspace", "kdata", "raw", "rawdata")


def read_mat_v5(path: Path, settings: InputSettings, report: Report) -> RawScan:
    wanted = settings.key and settings.key.partition(".")[0]
    listed = scipy.io.whosmat(path)
    # The list does not tell complex from real, so variables have to be loaded to find out.
    shapes = {name: shape for name, shape, kind in listed if kind == "struct" or _is_matrix(shape)}
    if wanted in shapes:
        shapes = {wanted: shapes[wanted]}
    check_limit("the number of samples in the file", sum(map(math.prod, shapes.values())), MAX_SCAN_SAMPLES)
    variables = scipy.io.loadmat(path, variable_names=list(shapes))
    arrays = dict(found for name in shapes for found in _complex_arrays(name, variables[name]))
    name, layout = _choose({name: array.shape for name, array in arrays.items()}, settings, report)
    return array_scan(arrays[name], layout, settings, report, square=True)


def read_mat_v73(path: Path, settings: InputSettings, report: Report) -> RawScan:
    """Version 7.3 is HDF5, with the axes in reverse order."""
    with h5py.File(path, "r") as file:
        datasets = {name.replace("/", "."): found for name, found in complex_datasets(file).items() if name[0] != "#"}
        shapes = {name: dataset.shape[::-1] for name, dataset in datasets.items() if _is_matrix(dataset.shape)}
        name, layout = _choose(shapes, settings, report)
        return array_scan(load_complex(datasets[name]).T, layout, settings, report, square=True)


def _is_matrix(shape: tuple[int, ...]) -> bool:
    return sum(size > 1 for size in shape) >= 2


def _complex_arrays(name: str, value: object) -> Iterator[tuple[str, np.ndarray]]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _complex_arrays(f"{name}.{field}", value[field].item())
    elif value.dtype.kind == "c" and _is_matrix(value.shape):
        yield name, value


def _choose(shapes: dict[str, tuple[int, ...]], settings: InputSettings, report: Report) -> tuple[str, ArrayLayout]:
    listing = ", ".join(shapes) or "none"
    if settings.key and settings.key not in shapes:
        raise InputError(f"input.key '{settings.key}' is not a complex array of the file (it has: {listing})")
    if not shapes:
        raise InputError("the MATLAB file holds no complex array with two or more axes, so no k-space")
    named = [name for name in shapes if name.rpartition(".")[2].replace("_", "").lower() in KSPACE_NAMES]
    candidates = [settings.key] if settings.key else named or list(shapes)
    if len(candidates) > 1:
        raise InputError(f"the MATLAB file holds several complex arrays ({listing}); choose one with input.key")
    layout = choose_layout(shapes[candidates[0]], ("xy", "xys", "xysr"), settings)
    if not settings.axes or (len(shapes) > 1 and not settings.key):
        report(f"Read '{candidates[0]}' as {layout} (input.key, input.axes).")
    return candidates[0], layout
