"""What ties a scan to the field of its magnet, and what that field does to its images."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ...core.distortion.field_map import Axes, FieldMap


@dataclass(frozen=True)
class Readout:
    """What a reader states so that a field map can be applied. Each default stands for "not stated"."""

    dwell_us: float = 0.0  # from one sample to the next; negative if they are stored backwards in time
    axes: Axes | None = None  # the directions in the magnet along which readout, phase and partition count up
    frame: str = ""  # whose x, y and z those are, since each console has its own. Empty fits any
    fit_name: str = ""  # of the file with the scan's field, in MaRGE's folder of fits
    echo_shift_us: float = 0.0  # in a pair: how much later the second scan's readout comes
    is_epi: bool = False
    has_lengths: bool = True  # false if the field of view is a stand-in


@dataclass(frozen=True)
class Distortion:
    """The field in one slice or slab. It is found before the images are made, and all of them move by it."""

    field_map: FieldMap
    hertz: np.ndarray  # (z, y, x), on nodes that span the field of view
    middle: float  # the place along the readout where it is most certain, in fields of view
    largest_shift: float  # in tissue, in measured pixels
    record: Mapping[str, str]  # for the provenance


@dataclass(frozen=True)
class Correction:
    """What a report shows of an image's distortion."""

    uncorrected: np.ndarray
    hertz: np.ndarray  # (y, x) at the measured size
    largest_shift: float
    sources: np.ndarray  # (y, x) at the measured size: the column that each pixel was taken from
