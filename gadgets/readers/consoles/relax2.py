"""Complex numbers as `numpy.savetxt` writes them. In OCRA's Relax2, each column is a line."""

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ....config.errors import InputError
from ....config.input_settings import InputSettings
from ...sorting.lines import Report
from ...wire.framing import CutOff
from ..arrays.layout import choose_layout
from ..arrays.sample_bytes import file_size
from ..arrays.stored_array import NoScan, StoredArray

PATTERN = "*rawdata*.txt"
MOST_OVERSAMPLING = 64  # that the setting takes
_NUMBER = re.compile(rb"(#[^\n]*\n)*\s*\([-+.\deE]+j\)")
_PARTITIONS = re.compile(r"_3D_([1-9][0-9]{0,5})$")


def is_complex_text(start: bytes) -> bool:
    return bool(_NUMBER.match(start))


def read_relax2(file: BinaryIO, path: Path, settings: InputSettings, report: Report) -> list[StoredArray]:
    values = _table(file)
    times = values[:, 0]
    if min(values.shape) < 2 or (not times.imag.any() and (np.diff(times.real) > 0).all()):
        raise NoScan("the text holds spectra or profiles, with no spatial encoding along two axes")
    # Only the name says that the columns are those of several partitions, one after the other.
    if named := _PARTITIONS.search(path.stem):
        if values.shape[1] % int(named[1]):
            raise InputError(
                f"by its name the file has {named[1]} partitions, which do not fit its {values.shape[1]} columns"
            )
        values = values.reshape(len(values), int(named[1]), -1)
    layout = choose_layout(values.shape, ("xy", "xzy"), settings.axes)
    if (ratio := layout.size("x") / layout.size("y")) > 2 and not settings.readout_oversampling:
        report(
            "Relax2 shows only the middle of the readout. "
            f"To do the same, add --set input.readout_oversampling={min(ratio, MOST_OVERSAMPLING):g}."
        )
    return [StoredArray(values.reshape(layout.shape), layout)]


def _table(file: BinaryIO) -> np.ndarray:
    file.seek(file_size(file) - 1)
    if file.read(1) != b"\n":
        raise CutOff("the file is truncated: its last row of numbers has no end")
    file.seek(0)
    try:
        return np.loadtxt((line.decode("latin-1").replace(",", " ") for line in file), np.complex128, ndmin=2)
    except ValueError as error:
        raise InputError(f"the text is no table of complex numbers: {str(error).partition(';')[0]}") from None
