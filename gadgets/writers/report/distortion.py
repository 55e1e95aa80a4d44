"""The field over a stack's images, and those images as they were before its distortion was corrected."""

import math

import numpy as np

from .facts import Tile
from .pictures import layer
from .stacks import Stack

_TISSUE = 0.15  # of white
_BANDS = 8  # to each side of 0, at most


def distortion_tiles(stack: Stack, known_lengths: int) -> list[Tile]:
    found = [(image.correction, image.measured) for image in stack.images if image.correction and image.measured]
    if not found:
        return []
    correction, measured = max(found, key=lambda both: both[0].largest_shift)
    millimetres = correction.largest_shift / correction.hertz.shape[1] * measured.field_of_view[0]
    remark = f"{millimetres:.1f} mm along the readout" if known_lengths else "along the readout"
    return [Tile("Largest shift", f"{correction.largest_shift:.1f} pixels", f"{remark}; corrected")]


def distortion_pictures(stack: Stack, quality: int | None) -> dict[str, object]:
    """The field is stored from −`fieldTop` to +`fieldTop`, and is drawn in bands of `fieldStep`, both in Hz."""
    corrections = [image.correction for image in stack.images if image.correction]
    if not corrections:
        return {}
    largest = 1.0
    for image, correction in zip(stack.images, corrections, strict=True):
        step = image.pixels.shape[1] // correction.hertz.shape[1]
        is_tissue = abs(image.pixels[::step, ::step]) > _TISSUE * stack.white
        largest = max(largest, float(np.quantile(abs(correction.hertz) * is_tissue, 0.999)))
    decade = 10.0 ** math.floor(math.log10(largest / _BANDS))
    band = next(digit * decade for digit in (1, 2, 5, 10) if digit * decade * _BANDS >= largest)
    top = band * math.ceil(largest / band)
    return {
        "uncorrected": layer((one.uncorrected for one in corrections), stack.white, quality),
        "field": layer((one.hertz.clip(-top, top) + top for one in corrections), 2 * top),
        "fieldTop": top,
        "fieldStep": band,
    }
