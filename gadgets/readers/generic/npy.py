"""K-space in NumPy's `.npy` and `.npz` files, or in memory: (slice, ky, kx), or (ky, kx)."""

import zipfile
from pathlib import Path
from tokenize import TokenError
from typing import BinaryIO

import numpy as np

from ....config.errors import InputError
from ....config.input_settings import InputSettings
from ...messages import RawScan
from ...sorting.lines import Report
from ...wire.framing import CutOff
from ..arrays.sample_bytes import file_size, read_samples
from ..arrays.stored_array import NoScan, StoredArray
from ..arrays.to_kspace import array_scan
from ..arrays.variables import Variable, choose_variables, in_memory
from ..consoles.nexus import NEXUS_META, is_lines_file, unsorted_lines
from .flat_array import is_flat, load_flat
from .plain_array import NUMPY_AXES, load_array


def read_npy(file: BinaryIO, path: Path, settings: InputSettings, report: Report) -> list[StoredArray]:
    variable = _variable("", file, file_size(file))
    is_nexus = is_lines_file(path.name) and (path.parent / NEXUS_META).is_file()
    if is_nexus and len(variable.shape) == 4 and not settings.axes:
        raise unsorted_lines()
    if is_flat(variable):
        return [load_flat(variable, settings, report, path)]
    return [load_array(variable, NUMPY_AXES, settings, report, path)]


def read_npz(file: BinaryIO, path: Path, settings: InputSettings, report: Report) -> list[StoredArray]:
    try:
        archive = zipfile.ZipFile(file)
    except zipfile.BadZipFile:
        raise CutOff("the file is truncated or damaged: the archive has no table of contents") from None
    with archive:
        if not (found := _members(archive)):
            raise NoScan("it is a zip archive without NumPy arrays; unpack the k-space first")
        chosen = choose_variables(found, settings, report, ".npz file")
        return [load_array(variable, NUMPY_AXES, settings, report, path) for variable in chosen]


def read_array(array: np.ndarray, settings: InputSettings, report: Report) -> RawScan:
    """K-space in memory, read as the same array in a .npy file would be."""
    variable = in_memory("", array)
    stored = (
        load_flat(variable, settings, report)
        if is_flat(variable)
        else load_array(variable, NUMPY_AXES, settings, report)
    )
    return array_scan(stored, settings, report)


def list_arrays(path: Path) -> list[Variable]:
    """The shapes and types in a .npy or .npz file. They cannot be loaded."""
    with path.open("rb") as file:
        if path.suffix.lower() == ".npy":
            return [_variable("", file, file_size(file))]
        with zipfile.ZipFile(file) as archive:
            return _members(archive)


def _members(archive: zipfile.ZipFile) -> list[Variable]:
    members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
    return [_variable(one.filename[:-4], archive.open(one), one.file_size) for one in members]  # type: ignore[arg-type]


def _variable(name: str, file: BinaryIO, size: int) -> Variable:
    """Reads the header, and leaves the samples for later. Nothing is ever unpickled."""
    try:
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        shape, is_fortran, dtype = read_header(file)
    except (SyntaxError, TokenError, ValueError):
        if file.tell() >= size:
            raise CutOff("the file is truncated: it ends inside its .npy header") from None
        raise InputError("the file is damaged: its .npy header cannot be read") from None

    def read() -> np.ndarray:
        return read_samples(file, dtype, shape[::-1], size).T if is_fortran else read_samples(file, dtype, shape, size)

    return Variable(name, shape, dtype, read)
