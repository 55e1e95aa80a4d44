"""Limits on the size of a scan. They lie above real use, and are checked before memory is allocated."""

from ...config.errors import InputError
from .raw import Acquisitions

MAX_MATRIX = 2048
MAX_READOUT = 2 * MAX_MATRIX  # with oversampling
MAX_COILS = 128
MAX_LINES = 2_000_000
MAX_IMAGES = 65_535  # MRD numbers images with 16 bits
MAX_SLAB_SAMPLES = 2**28  # 2 GiB of complex64
MAX_SCAN_SAMPLES = 2**30
MAX_HEADER_BYTES = 2**24


def check_limit(what: str, value: int, limit: int) -> None:
    if value > limit:
        raise InputError(f"{what} is {value}, above the limit of {limit}")


def check_kspace(coils: int, matrix: tuple[int, int, int], count: int = 1) -> None:
    """Refuse `count` slices or slabs whose `matrix` is (readout, phase, partition), if they are too large."""
    readout, phase, partitions = matrix
    check_limit("the matrix size along the readout", readout, MAX_READOUT)
    check_limit("the matrix size along the phase axis", phase, MAX_MATRIX)
    check_limit("the matrix size along the partition axis", partitions, MAX_MATRIX)
    check_limit("the number of coils", coils, MAX_COILS)
    check_limit("the number of images", count * partitions, MAX_IMAGES)
    samples = coils * readout * phase * partitions
    check_limit("the number of samples in one slice or slab (matrix × coils)", samples, MAX_SLAB_SAMPLES)
    check_limit("the number of samples in the scan", count * samples, MAX_SCAN_SAMPLES)


class ScanSize:
    """Counts the acquisitions of a scan as they are read, and refuses the block that makes it too large."""

    def __init__(self) -> None:
        self._lines = self._samples = 0

    def add(self, block: Acquisitions) -> None:
        self._lines += len(block.samples)
        self._samples += sum(line.size for line in block.samples)
        check_limit("the number of lines", self._lines, MAX_LINES)
        check_limit("the number of samples in the scan", self._samples, MAX_SCAN_SAMPLES)
        check_limit("the number of coils", max(map(len, block.samples), default=0), MAX_COILS)
