"""Stacks of reference images on disk: NIfTI, DICOM, .npy, PNG and fastMRI. Pixels are read on first use."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import nibabel
import numpy as np
import pydicom
from PIL import Image

from ..config.errors import InputError
from . import fastmri

_SUBJECT = re.compile(r".*?(?:sub-[a-z0-9]+|(?:patient|subject)[-_]?\d+)", re.IGNORECASE)
_SUFFIXES = (".nii", ".nii.gz", ".npy", ".png", ".h5")


@dataclass(frozen=True)
class Volume:
    path: Path
    subject: str
    count: int
    read: Callable[[int], np.ndarray]
    place: tuple[int, int] = (0, 0)  # DICOM's series and instance number
    aspect: float = 4.0  # the distance between slices, in pixels; a guess where the file does not say
    series: str = ""  # the same for the DICOM files that are the slices of one stack

    def __getitem__(self, index: int) -> np.ndarray:
        """One slice (y, x): complex64, or float32 and not negative."""
        return self.region(range(index, index + 1), slice(None), slice(None))[0]

    def region(self, slices: range, rows: slice, columns: slice) -> np.ndarray:
        """A part (z, y, x), which is quicker to get than whole slices."""
        with _naming(self.path):
            image = np.stack([np.asarray(self.read(index))[rows, columns] for index in slices])
            if not (finite := np.isfinite(image).all((1, 2))).all():
                raise ValueError(f"slice {slices[int(finite.argmin())]} holds NaN or infinite values")
        return image.astype(np.complex64) if np.iscomplexobj(image) else image.astype(np.float32).clip(0)


def is_image_file(path: Path) -> bool:
    return path.is_file() and (path.name.lower().endswith(_SUFFIXES) or pydicom.misc.is_dicom(path))


def open_volumes(path: Path, root: Path) -> list[Volume]:
    """The stacks in one file. A NIfTI volume with cubic voxels gives one along each axis."""
    subject = _subject(path.relative_to(root))
    name = path.name.lower()
    with _naming(path):
        if name.endswith((".nii", ".nii.gz")):
            return _nifti_volumes(path, subject)
        if name.endswith(".h5"):
            patient, count = fastmri.survey(path)
            return [Volume(path, patient or subject, count, lambda index: fastmri.read_target(path, index))]
        if name.endswith(".npy"):
            return [Volume(path, subject, len(_npy_stack(path)), lambda index: _npy_stack(path)[index])]
        if name.endswith(".png"):
            return [Volume(path, subject, 1, lambda _: np.asarray(Image.open(path).convert("F")))]
        return _dicom_volumes(path, subject)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # each format's library has errors of its own
        raise InputError(f"{path} cannot be read as images: {error}") from error


def _subject(relative: Path) -> str:
    """From a name such as `sub-01` or `patient07`, else the top folder, else the file."""
    named = _SUBJECT.match(relative.as_posix())
    return named.group() if named else relative.parts[0]


def _nifti_volumes(path: Path, subject: str) -> list[Volume]:
    header = nibabel.load(path).header
    shape, voxel = (*header.get_data_shape(), 1)[:3], header.get_zooms()[:3]  # type: ignore[attr-defined]
    cubic = min(shape) >= 128 and max(voxel) < 1.2 * min(voxel)

    def along(axis: int) -> Volume:
        def read(index: int) -> np.ndarray:
            return np.moveaxis(_nifti_array(path), axis, 0)[index].T[::-1]

        known = len(voxel) == 3 and min(voxel) > 0
        aspect = float(voxel[axis] / np.delete(voxel, axis).mean()) if known else Volume.aspect
        return Volume(path, subject, shape[axis], read, aspect=aspect)

    return [along(axis) for axis in ((2, 1, 0) if cubic else (2,))]


@lru_cache(maxsize=64)  # a gzipped file has no random access
def _nifti_array(path: Path) -> np.ndarray:
    array = np.asanyarray(nibabel.load(path).dataobj)  # type: ignore[attr-defined]
    return array.reshape(*(*array.shape, 1)[:3], -1)[..., 0]


def _npy_stack(path: Path) -> np.ndarray:
    array = np.load(path, mmap_mode="r")
    if array.ndim not in (2, 3) or array.dtype.kind not in "iufc":
        raise ValueError(f"expected numbers of shape (y, x) or (slices, y, x), not {array.dtype} {array.shape}")
    return array.reshape(-1, *array.shape[-2:])


def _dicom_volumes(path: Path, subject: str) -> list[Volume]:
    head = pydicom.dcmread(path, stop_before_pixels=True)
    if "Rows" not in head or head.get("SamplesPerPixel", 1) != 1:
        return []  # reports, directories and colour screenshots lie beside the scans

    def read(index: int) -> np.ndarray:
        return pydicom.pixels.apply_modality_lut(pydicom.pixels.pixel_array(path, index=index), head)

    frames, series, instance = (int(head.get(key) or 1) for key in ("NumberOfFrames", "SeriesNumber", "InstanceNumber"))
    patient, uid = str(head.get("PatientID") or subject), head.get("SeriesInstanceUID")
    step, pixel = head.get("SpacingBetweenSlices") or head.get("SliceThickness"), head.get("PixelSpacing")
    aspect = abs(float(step)) / float(pixel[0]) if step and pixel and pixel[0] > 0 else Volume.aspect
    stack = (uid, head.Rows, head.Columns, head.get("EchoNumbers"), head.get("ImageOrientationPatient"))
    return [Volume(path, patient, frames, read, (series, instance), aspect, str(stack) if uid and frames == 1 else "")]


def joined(volumes: list[Volume]) -> list[Volume]:
    """With the files of each DICOM series as one volume."""
    groups: dict[object, list[Volume]] = {}
    for number, volume in enumerate(volumes):
        groups.setdefault(volume.series or number, []).append(volume)
    return [
        _stacked(sorted(group, key=lambda one: one.place)) if len(group) > 1 else group[0] for group in groups.values()
    ]


def _stacked(slices: list[Volume]) -> Volume:
    return replace(slices[0], count=len(slices), read=lambda index: slices[index][0])
