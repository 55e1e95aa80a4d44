"""Open a raw file of any supported format. The content decides the format, and the file is only ever read."""

import zlib
from pathlib import Path

import h5py
from scipy.io.matlab import MatReadError

from ...config.errors import InputError
from ...config.input_settings import InputSettings
from ..messages import Acquisitions, RawScan
from ..messages.limits import ScanSize
from ..sorting.lines import Report
from ..wire.stream import read_stream
from .cfl_raw import read_cfl
from .hdf5_raw import read_hdf5
from .mat_raw import read_mat_v5, read_mat_v73
from .npy_raw import read_npy

STREAM_STARTS = tuple(kind.to_bytes(2, "little") for kind in (1, 2, 3, 5, 1008, 1023, 1026))
FOREIGN_STARTS = {
    b"yardl": "it is in the MRD 2 format, which is not supported; export it as ISMRMRD (MRD 1)",
    b'{"yardl"': "it is in the MRD 2 format, which is not supported; export it as ISMRMRD (MRD 1)",
    b"PK\x03\x04": "it is a zip or .npz archive; unpack the k-space first",
    b"\x1f\x8b": "it is gzip-compressed; unpack it first",
}
# What h5py, scipy and numpy raise on a file that is cut short or corrupt.
DAMAGE = (OSError, EOFError, ValueError, TypeError, LookupError, RuntimeError, zlib.error, MatReadError)


def read_scan(path: Path, settings: InputSettings, report: Report) -> RawScan:
    """The scan in a file. `report` gets one sentence for each repair or assumption."""
    start = _first_bytes(path)
    try:
        return _read(path, start, settings, report)
    except InputError:
        raise
    except BlockingIOError:
        raise InputError("the file is locked by a program that is still writing it") from None
    except DAMAGE as error:
        raise InputError(f"the file is truncated or damaged: {' '.join(str(error).split())}") from None


def _first_bytes(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError("it is a folder, not a file" if path.is_dir() else "it is not a regular file")
        with path.open("rb") as file:
            start = file.read(132)
    except FileNotFoundError:
        raise InputError("the file does not exist") from None
    except OSError as error:
        raise InputError(f"the file cannot be read: {error.strerror}") from None
    if not start:
        raise InputError("the file is empty")
    return start


def _read(path: Path, start: bytes, settings: InputSettings, report: Report) -> RawScan:
    if path.suffix == ".cfl" or start.startswith(b"# Dimensions"):  # a .cfl is bare samples
        return read_cfl(path, settings, report)
    if start.startswith(b"\x93NUMPY"):
        return read_npy(path, settings, report)
    if start.startswith(b"MATLAB"):
        return (read_mat_v73 if start.startswith(b"MATLAB 7.3") else read_mat_v5)(path, settings, report)
    if start.startswith(b"\x89HDF") or h5py.is_hdf5(path):
        return read_hdf5(path, settings, report)
    if start[128:] == b"DICM":
        raise InputError("it is a DICOM file, which holds images and not raw data")
    if path.name.lower().endswith((".nii", ".nii.gz")):
        raise InputError("it is a NIfTI file, which holds images and not raw data")
    for magic, cause in FOREIGN_STARTS.items():
        if start.startswith(magic):
            raise InputError(cause)
    if start.startswith(STREAM_STARTS):
        return _read_stream_file(path, report)
    raise InputError("it is not MRI raw data in a known format (ISMRMRD, MRD stream, fastMRI, .npy, .mat or .cfl)")


def _read_stream_file(path: Path, report: Report) -> RawScan:
    with path.open("rb") as file:
        scan = read_stream(file, report)
        items, size = [], ScanSize()
        for item in scan.items:
            if isinstance(item, Acquisitions):
                size.add(item)
            items.append(item)
    if not items:
        raise InputError("the MRD stream holds no acquisitions; it may be truncated, or hold only images")
    return RawScan(scan.xml, items)
