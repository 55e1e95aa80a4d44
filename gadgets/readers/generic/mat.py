"""K-space in a MATLAB file: (readout, phase, slice, repetition), or fewer axes."""

import math
import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import h5py
import numpy as np
import scipy  # loads scipy.io on first use

from ....config.input_settings import InputSettings
from ...messages.limits import MAX_SCAN_SAMPLES, check_limit
from ...sorting.lines import Report
from ...wire.framing import CutOff
from ..arrays.sample_bytes import file_size, read_header
from ..arrays.stored_array import StoredArray
from ..arrays.variables import Variable, choose_variables, in_memory, is_matrix
from ..consoles.marge import is_marge, read_marge
from .hdf5 import hdf5_variables
from .plain_array import load_array

MATLAB_AXES = ("xy", "xys", "xysr")
HEADER_BYTES = 128


def read_mat_v5(file: BinaryIO, path: Path, settings: InputSettings, report: Report) -> list[StoredArray]:
    _check_whole(file)
    try:
        return _read_whole_v5(file, path, settings, report)
    except scipy.io.matlab.MatReadError as error:
        raise ValueError(error) from None  # which counts as damage


def _read_whole_v5(file: BinaryIO, path: Path, settings: InputSettings, report: Report) -> list[StoredArray]:
    listed = scipy.io.whosmat(file)
    shapes = {name: shape for name, shape, _ in listed}

    def load(names: list[str]) -> dict[str, np.ndarray]:
        names = [name for name in names if name in shapes]
        check_limit("the number of samples in the file", sum(math.prod(shapes[one]) for one in names), MAX_SCAN_SAMPLES)
        loaded = scipy.io.loadmat(file, variable_names=names)
        return {name: loaded[name] for name in names}

    if is_marge(shapes, settings):
        return [read_marge(shapes, load, settings, report)]
    # The list does not tell complex from real, so variables have to be loaded to find out.
    names = [name for name, shape, kind in listed if kind == "struct" or is_matrix(shape)]
    wanted = (settings.key or "").partition(".")[0]
    found = list(_variables(load([wanted]))) if wanted in names else []
    if not any(variable.is_complex for variable in found):  # a real part needs its partner
        found = list(_variables(load(names)))
    return _load_chosen(found, path, settings, report)


def read_mat_v73(_: BinaryIO, path: Path, settings: InputSettings, report: Report) -> list[StoredArray]:
    """Version 7.3 is HDF5, with the axes in reverse order."""
    with h5py.File(path, "r") as file:
        found = [_reversed(variable) for variable in hdf5_variables(file) if variable.name[0] != "#"]
        return _load_chosen(found, path, settings, report)


def _check_whole(file: BinaryIO) -> None:
    """Each variable begins with its length. scipy does not notice a cut in one that it is not asked for."""
    order = "<" if read_header(file, HEADER_BYTES).endswith(b"IM") else ">"
    position, size = HEADER_BYTES, file_size(file)
    while position + 8 <= size:
        file.seek(position)
        length = struct.unpack(f"{order}4xI", read_header(file, 8))[0]
        if not length:  # scipy says what is wrong
            return
        position += 8 + length
    if position != size:
        raise CutOff("the file is truncated: its last variable is incomplete")


def _reversed(variable: Variable) -> Variable:
    return Variable(variable.name.replace("/", "."), variable.shape[::-1], variable.dtype, lambda: variable.read().T)


def _variables(values: dict[str, np.ndarray]) -> Iterator[Variable]:
    for name, value in values.items():
        if not isinstance(value, np.ndarray):
            continue
        if value.dtype.names and value.size == 1:
            yield from _variables({f"{name}.{field}": value[field].item() for field in value.dtype.names})
        else:
            yield in_memory(name, value)


def _load_chosen(found: list[Variable], path: Path, settings: InputSettings, report: Report) -> list[StoredArray]:
    chosen = choose_variables(found, settings, report, "MATLAB file")
    return [replace(load_array(variable, MATLAB_AXES, settings, report, path), is_square=True) for variable in chosen]
