"""Where an image lies, from the header and one of its lines."""

import re
from dataclasses import replace

import numpy as np

from ...config.input_settings import InputSettings
from ..messages import Geometry, KSpace, Vector
from .lines import Report

SMALLEST_FOV_MM = 2.0  # anything smaller is in metres
# Clinical scanners know how the patient lies, so their identity is axial. Nexus and MaRGE state the magnet's axes.
_CLINICAL_VENDORS = re.compile(r"siemens|philips|\bge\b|general electric|canon|toshiba|united imaging|\buih\b", re.I)
_NEXUS_VENDORS = re.compile(r"osi ?[2²]|nexus|marge", re.I)


def as_vector(values: np.ndarray | list[float]) -> Vector:
    return float(values[0]), float(values[1]), float(values[2])


def field_of_view(stated: Vector, matrix: tuple[int, int, int], settings: InputSettings, report: Report) -> Vector:
    """The extent in mm of an image of size `matrix`. `stated` is 0 where the file does not say."""
    if settings.field_of_view:
        if max(settings.field_of_view[:2]) < SMALLEST_FOV_MM:
            report("warning: input.field_of_view is in mm, and these lengths look like metres.")
        return settings.field_of_view
    lengths = list(stated)
    if 0 < max(lengths[:2]) < SMALLEST_FOV_MM:
        report("The field of view seems to be in metres, and was converted (input.field_of_view).")
        # KomaMRI writes a thickness of 1 beside lengths in metres.
        lengths = [1000 * lengths[0], 1000 * lengths[1], lengths[2] * (1000 if lengths[2] < 1 else 1)]
    if not all(lengths):
        what = "slice thickness" if all(lengths[:2]) else "field of view"
        report(f"The file gives no {what}: assumed 1 mm per voxel (input.field_of_view).")
    return as_vector([length or size for length, size in zip(lengths, matrix, strict=True)])


def line_geometry(head: np.void, extent: Vector, marge: bool, vendor: str, report: Report) -> Geometry:
    directions = np.array([head["read_dir"], head["phase_dir"], head["slice_dir"]], np.float64)
    oriented = not marge and are_the_patients(directions, vendor)
    if not _are_valid(directions):
        report("The lines have no valid directions: took readout, phase and slice to be x, y and z.")
        directions = np.eye(3)
    position = head["position"].astype(np.float64)
    if not np.isfinite(position).all():
        report("The lines have no valid position: took the isocentre.")
        position = np.zeros(3)
    if marge and position.any():
        report("Converted MaRGE's position from metres along readout, phase and slice.")
        position = 1000 * position @ directions
    read, phase, across = map(as_vector, directions)
    return Geometry(extent, as_vector(position), read, phase, across, oriented)


def are_the_patients(directions: np.ndarray, vendor: str = "") -> bool:
    """MRD has no way to leave the directions out, so most writers that do not know them put the identity."""
    if not _are_valid(directions) or _NEXUS_VENDORS.search(vendor):
        return False
    return bool(_CLINICAL_VENDORS.search(vendor)) or not np.array_equal(directions, np.eye(3))


def _are_valid(directions: np.ndarray) -> bool:
    return bool(np.isfinite(directions).all() and np.allclose(directions @ directions.T, np.eye(3), atol=0.01))


class SliceStacker:
    """Moves apart slices that all claim the position of the first, so that they still form a volume."""

    def __init__(self, report: Report) -> None:
        self._report = report
        self._first: tuple[int, Geometry] | None = None

    def __call__(self, kspace: KSpace) -> KSpace:
        geometry = kspace.geometry
        self._first = self._first or (kspace.counters.slice, geometry)
        steps = kspace.counters.slice - self._first[0]
        if not steps or geometry != self._first[1]:
            return kspace
        self._report("The slices all have one position: stacked them in counter order, without gaps.")
        position = np.add(geometry.position, np.multiply(geometry.slice_dir, steps * geometry.field_of_view[2]))
        return replace(kspace, geometry=replace(geometry, position=as_vector(position)))
