"""Where a scan's voxels lie in a field map, and what has to be known to say so."""

from dataclasses import dataclass

import numpy as np

from ...config.errors import InputError
from ...core.distortion.field_map import FieldMap
from ...core.distortion.warp import pixel_places
from ..messages import Geometry, KSpace, Readout


def middle_of(geometry: Geometry) -> np.ndarray:
    """In mm from the isocentre along readout, phase and partition. `input.orientation` does not change it."""
    return np.linalg.solve(np.transpose(geometry.directions), geometry.position)


def voxel_places(kspace: KSpace) -> tuple[np.ndarray, ...]:
    """In mm along z, y and x."""
    sides = zip(middle_of(kspace.geometry), kspace.geometry.field_of_view, kspace.data.shape[:0:-1], strict=True)
    return tuple(middle + length * pixel_places(count) for middle, length, count in sides)[::-1]


def seconds_per_sample(readout: Readout) -> float:
    """An offset of Δf moves signal by Δf times this, in fields of view."""
    if readout.is_epi:
        raise InputError(
            "the scan is EPI, or its lines run both ways, so its distortion is no shift along the readout and "
            "cannot be corrected; set field_map=none"
        )
    if not readout.dwell_us:
        raise InputError("the file states no dwell time, which correcting distortion needs; set input.dwell_us")
    return 1e-6 * readout.dwell_us


@dataclass(frozen=True)
class Frame:
    turn: np.ndarray  # a place along the scan's axes, times this, is the place along the map's
    assumption: str = ""


def frame_of(readout: Readout, field: FieldMap) -> Frame:
    if readout.has_lengths != field.has_lengths:
        which = "this scan" if field.has_lengths else "the pair that gave the field map"
        raise InputError(
            f"the field of view of {which} is not known, so the map has no place in the image; set input.field_of_view"
        )
    if readout.axes and field.axes and (readout.frame == field.frame or not (readout.frame and field.frame)):
        turn = np.inner(readout.axes, field.axes)
        if readout.frame != "Pulseq" or np.allclose(turn, np.eye(3)):
            return Frame(turn)
        return Frame(
            turn,
            "The scan's axes differ from the field map's, and Pulseq gives no signs: assumed that each gradient runs "
            "the same way for the readout as for the phase (input.magnet_axes).",
        )
    if field.faces is None:  # MaRGE's fit has no scan of its own whose axes could be assumed
        raise InputError(
            "MaRGE's fit needs a scan that states MaRGE's axes, and this one does not; set input.magnet_axes"
        )
    if readout.axes and field.axes:
        cause = "The scan and the field map state the axes of different consoles"
    else:
        cause = f"The {'field map' if readout.axes else 'scan'} does not state the magnet's axes"
    same = "readout, phase and partition run as in the pair that gave the map"
    return Frame(np.eye(3), f"{cause}: assumed that {same} (input.magnet_axes).")
