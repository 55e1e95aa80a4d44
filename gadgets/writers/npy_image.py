"""Complex images as one numpy array."""

from pathlib import Path

import numpy as np

from ...config.errors import InputError
from ..messages import Image
from .series import provenance_json


def check_one_matrix(images: list[Image]) -> None:
    if len({image.pixels.shape for image in images}) > 1:
        raise InputError("the images differ in size, so one array cannot hold them; write .mrd or .dcm")


def write_npy(path: Path, images: list[Image], xml: bytes) -> None:
    """complex64 (image, y, x). The provenance follows the array as a last line, where `np.load` does not look."""
    check_one_matrix(images)
    with path.open("wb") as file:
        shape = (len(images), *images[0].pixels.shape)
        np.lib.format.write_array_header_1_0(file, {"descr": "<c8", "fortran_order": False, "shape": shape})
        file.writelines(image.pixels.astype("<c8").tobytes() for image in images)
        file.write(f"\n{provenance_json(images[0])}\n".encode())
