"""K-space in BART's pair of files: sizes in `.hdr`, and complex64 samples in `.cfl` with the first axis fastest."""

import math
from pathlib import Path
from typing import BinaryIO

from ....config.errors import InputError
from ....config.input_settings import InputSettings
from ...sorting.lines import Report
from ...wire.framing import CutOff
from ..arrays.layout import ArrayLayout, choose_layout, without_ones
from ..arrays.sample_bytes import file_size, read_samples
from ..arrays.stored_array import StoredArray

BART_AXES = {0: "x", 1: "y", 2: "z", 3: "c", 5: "e", 10: "r", 13: "s", 14: "a"}
HEADER_BYTES = 4096  # the sizes come first


def read_cfl(file: BinaryIO, path: Path, settings: InputSettings, report: Report) -> list[StoredArray]:
    """`file` is the `.cfl`."""
    header = path.with_suffix(".hdr")
    if not header.is_file():
        raise CutOff(f"BART data are a pair of files, and {header.name} is missing")
    sizes = _read_sizes(header)
    layout = choose_layout(sizes, (), settings.axes) if settings.axes else _bart_layout(sizes)
    if (held := file_size(file)) != (needed := 8 * math.prod(sizes)):
        raise CutOff(f"the file is truncated or does not match {header.name}: it has {held} bytes, not {needed}")
    values = read_samples(file, "<c8", layout.shape[::-1], held).T
    if _read_sizes(header) != sizes:
        raise CutOff(f"{header.name} changed while its samples were read; try again when both are complete")
    return [StoredArray(values, layout)]


def _read_sizes(header: Path) -> tuple[int, ...]:
    with header.open("rb") as file:
        words = file.read(HEADER_BYTES).partition(b"# Dimensions")[2].partition(b"#")[0].split()
    if len(words) < 2 or not all(word.isdigit() for word in words):
        raise InputError(f"{header.name} does not give the dimensions of a BART array")
    return tuple(map(int, words))


def _bart_layout(sizes: tuple[int, ...]) -> ArrayLayout:
    if sizes[0] == 1:
        raise InputError(
            "BART's first dimension is 1, which marks non-Cartesian data, and those are not supported; "
            "if they are Cartesian, name the axes in input.axes"
        )
    used = [dimension for dimension, size in enumerate(sizes) if size != 1]
    if unknown := [dimension for dimension in used if dimension not in BART_AXES]:
        raise InputError(f"BART's dimension {unknown[0]} has no meaning here; name the axes in input.axes")
    return ArrayLayout("".join(BART_AXES[dimension] for dimension in used), without_ones(sizes))
