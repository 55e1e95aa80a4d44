"""Where a voxel is. Every format takes its coordinates from here."""

import numpy as np

from ..messages import Image


def pixel_size(image: Image) -> tuple[float, float]:
    """In mm, along x (the readout) and y."""
    (rows, columns), (width, height, _) = image.pixels.shape, image.geometry.field_of_view
    return width / columns, height / rows


def directions(image: Image) -> np.ndarray:
    """Rows of read, phase and slice direction. Consoles round them, and DICOM wants them exactly orthonormal."""
    left, _, right = np.linalg.svd(image.geometry.directions)
    return left @ right


def slice_affine(image: Image) -> np.ndarray:
    """The 4×4 map from (x, y, z, 1) indices to LPS mm. A step in z is one slice thickness."""
    geometry, (rows, columns) = image.geometry, image.pixels.shape
    affine = np.eye(4)
    affine[:3, :3] = directions(image).T * (*pixel_size(image), geometry.field_of_view[2])
    affine[:3, 3] = np.asarray(geometry.position) - affine[:3, :2] @ (columns // 2, rows // 2)
    return affine


def slice_location(image: Image) -> float:
    """In mm along the slice direction."""
    return float(np.dot(image.geometry.position, image.geometry.slice_dir))
