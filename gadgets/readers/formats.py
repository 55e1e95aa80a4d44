"""Which format a file has. Its first bytes decide, not its name."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import h5py

from ...config.errors import InputError
from ...config.input_settings import InputSettings
from ..messages import Acquisitions, RawScan
from ..messages.limits import ScanSize
from ..sorting.lines import Report
from ..wire.stream import read_stream
from .arrays.stored_array import StoredArray
from .consoles.mr_solutions import is_mr_solutions, read_mr_solutions
from .consoles.prospa import SIGNATURE, read_prospa
from .consoles.relax2 import is_complex_text, read_relax2
from .generic.cfl import read_cfl
from .generic.hdf5 import read_hdf5
from .generic.mat import read_mat_v5, read_mat_v73
from .generic.mrd2 import is_mrd2, read_mrd2_file
from .generic.npy import read_npy, read_npz

Part = RawScan | StoredArray
START_BYTES = 132
STREAM_STARTS = tuple(kind.to_bytes(2, "little") for kind in (1, 2, 3, 5, 1008, 1023, 1026))


@dataclass(frozen=True)
class Format:
    name: str
    # Gives one part, or with `input.join` several. All samples are in memory when it returns.
    read: Callable[[BinaryIO, Path, InputSettings, Report], Sequence[Part]]


def _read_stream_file(file: BinaryIO, path: Path, settings: InputSettings, report: Report) -> list[RawScan]:
    scan = read_stream(file, report)
    items, size = [], ScanSize()
    for item in scan.items:
        if isinstance(item, Acquisitions):
            size.add(item)
        items.append(item)
    if not items:
        raise InputError("the MRD stream holds no acquisitions; it may be truncated, or hold only images")
    return [RawScan(scan.xml, items, was_cut_off=scan.was_cut_off)]


HDF5, STREAM = Format("HDF5", read_hdf5), Format("MRD stream", _read_stream_file)
BART, MR_SOLUTIONS = Format("BART", read_cfl), Format("MR Solutions", read_mr_solutions)
NPZ, MRD2 = Format("NumPy", read_npz), Format("MRD 2", read_mrd2_file)
RELAX2 = Format("Relax2", read_relax2)
SIGNATURES = {
    b"\x93NUMPY": Format("NumPy", read_npy),
    b"PK\x03\x04": NPZ,
    b"MATLAB 7.3": Format("MATLAB", read_mat_v73),
    b"MATLAB": Format("MATLAB", read_mat_v5),
    b"\x89HDF": HDF5,
    SIGNATURE: Format("Prospa", read_prospa),
}


def format_of(path: Path, start: bytes) -> Format:
    """`start` are the file's first `START_BYTES`. What is no raw format is refused by name."""
    if not start:
        raise InputError("the file is empty")
    if path.suffix == ".cfl":  # bare samples
        return BART
    for signature, found in SIGNATURES.items():
        if start.startswith(signature):
            return found
    if h5py.is_hdf5(path):
        return HDF5
    if start[128:] == b"DICM":
        raise InputError("it is a DICOM file, which holds images and not raw data")
    if path.name.lower().endswith((".nii", ".nii.gz")):
        raise InputError("it is a NIfTI file, which holds images and not raw data")
    if start.startswith(b"\x1f\x8b"):
        raise InputError("it is gzip-compressed; unpack it first")
    if is_complex_text(start):
        return RELAX2
    if is_mr_solutions(start):
        return MR_SOLUTIONS
    if start.startswith(STREAM_STARTS):
        return STREAM
    if is_mrd2(path, start):
        return MRD2
    raise InputError(
        "it is not MRI raw data in a known format "
        "(ISMRMRD, MRD stream, MRD 2, MR Solutions, Prospa, Relax2, fastMRI, .npy, .npz, .mat or .cfl)"
    )


def peek_format(path: Path) -> Format | None:
    try:
        with path.open("rb") as file:
            return format_of(path, file.read(START_BYTES))
    except (InputError, OSError):
        return None
