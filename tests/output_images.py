"""Images with an awkward geometry, and readers that locate each voxel of an output by its format's own rules."""

import json
from dataclasses import dataclass

import ismrmrd
import nibabel
import numpy as np
import pydicom
from PIL import Image as Picture
from scipy.spatial.transform import Rotation

from cdl_lambda.gadgets.messages import Counters, Geometry, Image

PROVENANCE = {"version": "9.9", "method": "cdl", "model": "mödel", "dictionary": "d", "settings": '{"a": "\\\\"}'}
OBLIQUE = Rotation.from_euler("xyz", (20, -35, 50), degrees=True).as_matrix().T
SUFFIXES = (".mrd", ".h5", ".npy", ".nii", ".nii.gz", ".dcm", ".png")


def make_images(volume, *, pixel=(1.5, 2.0), thickness=4.0, step=5.0, axes=OBLIQUE, centre=(10, -20, 30), **counters):
    """One Image for each slice of `volume` (z, y, x). The rows of `axes` are the read, phase and slice directions."""
    slices, rows, columns = volume.shape
    extent = (pixel[0] * columns, pixel[1] * rows, thickness)
    directions = [tuple(map(float, axis)) for axis in axes]
    return [
        Image(
            volume[z].astype(np.complex64),
            Geometry(
                extent, tuple(centre + (z - slices // 2) * step * np.asarray(axes[2])), *directions, oriented=True
            ),
            Counters(slice=z, **counters),
            PROVENANCE,
        )
        for z in range(slices)
    ]


def random_volume(shape=(3, 6, 7), seed=0):
    rng = np.random.default_rng(seed)
    return rng.uniform(0.1, 1, shape) * np.exp(2j * np.pi * rng.uniform(size=shape))


@dataclass
class Voxels:
    values: np.ndarray  # (n,)
    places: np.ndarray  # (n, 3), LPS mm

    @property
    def brightest(self):
        return self.places[self.values.argmax()]


def read_mrd(path, series=1):
    with ismrmrd.File(str(path), "r") as file:
        return list(file[f"dataset/image_{series}"].images)


def read_dicom(folder, series=1):
    return [pydicom.dcmread(file) for file in sorted(folder.glob(f"{series:02}-*.dcm"))]


def read_voxels(path):
    if path.name.endswith((".nii", ".nii.gz")):
        nifti = nibabel.load(path)
        indices = np.indices(nifti.shape).reshape(3, -1).T
        return Voxels(nifti.get_fdata().ravel(), nibabel.affines.apply_affine(nifti.affine, indices) * (-1, -1, 1))
    slices = map(_dicom_slice, read_dicom(path)) if path.suffix == ".dcm" else map(_mrd_slice, read_mrd(path))
    return Voxels(*map(np.concatenate, zip(*slices, strict=True)))


def _dicom_slice(dataset):
    row, column = np.indices(dataset.pixel_array.shape).reshape(2, -1, 1)
    along_row, along_column = np.reshape(np.array(dataset.ImageOrientationPatient, float), (2, 3))
    row_spacing, column_spacing = map(float, dataset.PixelSpacing)
    first = np.array(dataset.ImagePositionPatient, float)
    values = dataset.pixel_array.ravel() * dataset.RealWorldValueMappingSequence[0].RealWorldValueSlope
    return values, first + column * column_spacing * along_row + row * row_spacing * along_column


def _mrd_slice(image):
    head = image.getHead()
    (nx, ny, _), (width, height, _) = head.matrix_size, head.field_of_view
    y, x = np.indices((ny, nx)).reshape(2, -1, 1)
    offsets = (x - nx // 2) * width / nx * head.read_dir[:] + (y - ny // 2) * height / ny * head.phase_dir[:]
    return image.data.ravel(), offsets + head.position[:]


def read_provenance(path):
    if path.suffix == ".npy":
        return json.loads(path.read_bytes().splitlines()[-1])
    if path.suffix == ".png":
        with Picture.open(path) as picture:
            return json.loads(picture.text["Comment"])
    if path.suffix == ".dcm":
        return json.loads(read_dicom(path)[0].ImageComments)
    if path.suffix in (".mrd", ".h5"):
        return json.loads(read_mrd(path)[0].meta["CDL_LAMBDA_Provenance"])
    return json.loads(nibabel.load(path).header.extensions[0].get_content())
