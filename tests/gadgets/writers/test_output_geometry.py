from dataclasses import replace

import nibabel
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from output_images import OBLIQUE, make_images, random_volume, read_voxels
from PIL import Image as Picture
from raw_files import clean_xml, fft, make_lines, write_mrd
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from cdl_lambda.config.errors import InputError
from cdl_lambda.config.loader import load_settings
from cdl_lambda.gadgets.replay import replay
from cdl_lambda.gadgets.writers.writing import write_images

SPATIAL = (".mrd", ".nii.gz", ".dcm")


def picture(path):
    with Picture.open(path) as opened:
        return np.asarray(opened)


@given(
    shape=st.tuples(st.integers(1, 3), st.integers(2, 7), st.integers(2, 7)),
    angles=st.tuples(*[st.integers(-180, 180)] * 3),
    handedness=st.sampled_from([1, -1]),
    step=st.sampled_from([4.0, 6.5, -5.0]),
)
def test_every_format_puts_every_voxel_in_its_place(tmp_path_factory, shape, angles, handedness, step):
    axes = Rotation.from_euler("xyz", angles, degrees=True).as_matrix() * [[1], [1], [handedness]]
    volume = random_volume(shape)
    z, y, x = np.indices(shape).reshape(3, -1) - np.array(shape)[:, None] // 2
    places = np.column_stack([1.5 * x, 2.0 * y, step * z]) @ axes + (10, -20, 30)
    for suffix in SPATIAL:
        path = tmp_path_factory.mktemp("place") / f"out{suffix}"
        write_images(path, make_images(volume, axes=axes, step=step)[::-1], b"", False)
        voxels = read_voxels(path)
        distances, found = cKDTree(voxels.places).query(places)
        assert len(voxels.values) == volume.size
        assert distances.max() < 1e-3
        np.testing.assert_allclose(voxels.values[found], abs(volume).ravel(), atol=2e-5)


@pytest.mark.parametrize("upsample", [1, 2, 3])
@pytest.mark.parametrize("suffix", SPATIAL)
def test_a_point_in_an_oblique_raw_slab_ends_up_where_it_was(tmp_path, suffix, upsample):
    volume = np.zeros((5, 12, 15))
    volume[1, 9, 3] = 1
    kspace = fft(volume, (0, 1, 2))[None, None]
    lines = make_lines(kspace, position=(10, -20, 30), read_dir=OBLIQUE[0], phase_dir=OBLIQUE[1], slice_dir=OBLIQUE[2])
    raw = write_mrd(tmp_path / "raw.h5", clean_xml(kspace, fov=(150, 96, 30)), lines)
    replay(raw, tmp_path / f"out{suffix}", load_settings("zero-filled", {"upsample": upsample}))
    expected = np.array([(3 - 7) * 10, (9 - 6) * 8, (1 - 2) * 6]) @ OBLIQUE + (10, -20, 30)
    np.testing.assert_allclose(read_voxels(tmp_path / f"out{suffix}").brightest, expected, atol=1e-3)


def test_both_nifti_transforms_agree(tmp_path):
    write_images(tmp_path / "out.nii", make_images(random_volume()), b"", False)
    header = nibabel.load(tmp_path / "out.nii").header
    np.testing.assert_allclose(header.get_qform(coded=True)[0], header.get_sform(coded=True)[0], atol=1e-4)
    np.testing.assert_allclose(header.get_zooms(), (1.5, 2, 5), atol=1e-5)


def moved(image, **changes):
    return replace(image, geometry=replace(image.geometry, **changes))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda a, b, c: [a, b, moved(c, position=(0, 0, 17))], "evenly spaced"),
        (lambda a, b, c: [a, moved(b, read_dir=(0, 1, 0), phase_dir=(-1, 0, 0)), c], "parallel"),
        (lambda a, b, c: [a, moved(b, position=a.geometry.position)], "one plane"),
        (lambda a, b, c: [a, b, replace(c, counters=replace(c.counters, contrast=1))], "number of slices"),
    ],
)
def test_slices_off_one_grid_are_refused_for_nifti_and_fine_in_dicom(tmp_path, change, cause):
    images = change(*make_images(random_volume(), axes=np.eye(3), centre=np.zeros(3)))
    with pytest.raises(InputError, match=rf"{cause}.*write \.mrd or \.dcm"):
        write_images(tmp_path / "out.nii", images, b"", False)
    write_images(tmp_path / "out.dcm", images, b"", False)
    assert len(list((tmp_path / "out.dcm").iterdir())) == len(images)


@pytest.mark.parametrize(
    ("right", "down"), [((1, 0, 0), (0, 1, 0)), ((1, 0, 0), (0, 0, -1)), ((0, 1, 0), (0, 0, -1))], ids=str
)
@pytest.mark.parametrize("swap", [False, True])
@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_the_png_shows_the_radiological_view_however_the_scan_was_turned(tmp_path, right, down, swap, signs):
    seen = abs(random_volume((5, 7)))
    stored, read, phase = seen[:: signs[0], :: signs[1]], signs[1] * np.array(right), signs[0] * np.array(down)
    if swap:
        stored, read, phase = stored.T, phase, read
    axes = Rotation.from_euler("xyz", (10, -15, 12), degrees=True).apply([read, phase, np.cross(read, phase)])
    write_images(tmp_path / "out.png", make_images(stored[None], pixel=(2, 2), axes=axes), b"", False)
    np.testing.assert_allclose(picture(tmp_path / "out.png"), 255 * seen / seen.max(), atol=2)


def test_the_png_has_square_pixels(tmp_path):
    write_images(tmp_path / "out.png", make_images(np.ones((1, 6, 8)), pixel=(1, 3), axes=np.eye(3)), b"", False)
    assert picture(tmp_path / "out.png").shape == (18, 8)
