"""Read samples from an open file, once it is certain that the file holds them."""

import math
import os
from typing import BinaryIO

import numpy as np

from ...wire.framing import CutOff


def file_size(file: BinaryIO) -> int:
    return os.fstat(file.fileno()).st_size


def read_header(file: BinaryIO, size: int) -> bytes:
    if len(header := file.read(size)) < size:
        raise CutOff(f"the file is truncated: it ends inside its header of {size} bytes")
    return header


def read_samples(file: BinaryIO, dtype: np.dtype | str, shape: tuple[int, ...], held: int) -> np.ndarray:
    """The next samples, last axis fastest. `held` is the file's size.

    They are copied and not mapped: a mapped file that its writer cuts short kills the process.
    """
    needed = math.prod(shape) * np.dtype(dtype).itemsize
    if (left := held - file.tell()) >= needed:
        samples, left = np.empty(needed, np.uint8), 0
        while left < needed and (count := file.readinto(samples[left : left + 2**24].data)):  # type: ignore[attr-defined]
            left += count
    if left < needed:
        raise CutOff(f"the file is truncated: it has {left} bytes of samples, but its header announces {needed}")
    return samples.view(dtype).reshape(shape)
