"""K-space in a NumPy `.npy` file: (slice, ky, kx), or (ky, kx)."""

from pathlib import Path
from tokenize import TokenError

import numpy as np

from ...config.errors import InputError
from ...config.input_settings import InputSettings
from ..messages import RawScan
from ..sorting.lines import Report
from .array_raw import array_scan, check_complex, choose_layout


def read_npy(path: Path, settings: InputSettings, report: Report) -> RawScan:
    with path.open("rb") as file:
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        try:
            shape, _, dtype = read_header(file)
        except (SyntaxError, TokenError):
            raise InputError("the file is damaged: its .npy header cannot be read") from None
    check_complex(dtype)
    layout = choose_layout(shape, ("yx", "syx"), settings)
    return array_scan(np.load(path, mmap_mode="r", allow_pickle=False), layout, settings, report)


def read_array(array: np.ndarray, settings: InputSettings, report: Report) -> RawScan:
    """K-space in memory, read as the same array in a .npy file would be."""
    check_complex(array.dtype)
    return array_scan(array, choose_layout(array.shape, ("yx", "syx"), settings), settings, report)
