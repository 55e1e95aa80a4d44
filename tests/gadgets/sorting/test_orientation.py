"""A bright point at a known place in the patient, scanned along any axes, must come back at that place."""

import itertools
import json
from pathlib import Path

import mrd_peers as peers
import nibabel
import numpy as np
import pytest
import scipy.io
from output_images import SUFFIXES, read_dicom, read_mrd, read_provenance, read_voxels
from PIL import Image as Picture
from raw_files import clean_xml, complex_noise, fft, make_lines, stream_bytes, write_mrd

from cdl_lambda import InputError, reconstruct
from cdl_lambda.cli.main import run
from cdl_lambda.config.loader import load_settings

POINT = np.array([8.0, -12.0, 4.0])  # LPS mm: left, front, and towards the head
SHAPE, VOXEL = np.array([16, 12, 9]), 4.0  # readout, phase, slice
EXTENT = tuple(VOXEL * SHAPE)
EVERY_CODE = [
    "".join(code) for pairs in itertools.permutations(("LR", "PA", "SI")) for code in itertools.product(*pairs)
]
IDENTITY = np.eye(3)


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def lps_axes(code):
    """What nibabel takes these letters to mean."""
    ras = np.array([sign * IDENTITY[int(axis)] for axis, sign in nibabel.orientations.axcodes2ornt(code)])
    return ras * (-1, -1, 1)


def scanned(code, centre=(0, 0, 0)):
    """The image (z, y, x) of a scan whose axes run this way."""
    x, y, z = (lps_axes(code) @ (POINT - centre) / VOXEL + SHAPE // 2).round().astype(int)
    image = np.full(SHAPE[::-1], 0.1) + 1e-3 * complex_noise(SHAPE[::-1])
    image[z, y, x] = 1
    return image


def slab_scan(code, stated=IDENTITY, vendor="", centre=(0, 0, 0), **fields):
    kspace = fft(scanned(code, centre), (0, 1, 2))[None, None]
    system = f"<acquisitionSystemInformation><systemVendor>{vendor}</systemVendor></acquisitionSystemInformation>"
    directions = dict(zip(("read_dir", "phase_dir", "slice_dir"), stated, strict=True))
    return clean_xml(kspace, fov=EXTENT, extra=system), make_lines(kspace, **directions, **fields)


def from_array(code, **settings):
    return reconstruct(fft(scanned(code), (0, 1, 2)), "zero-filled", axes="zyx", field_of_view=EXTENT, **settings)


@pytest.mark.parametrize("code", EVERY_CODE)
def test_the_point_is_at_its_place_in_every_format(code):
    result = from_array(code, orientation=code)
    assert np.array_equal(result.images, from_array(code).images)
    assert not any("orientation" in note for note in result.notes)
    for path in map(Path, ("out.nii", "out.dcm", "out.mrd")):
        result.save(path)
        np.testing.assert_allclose(read_voxels(path).brightest, POINT, atol=1e-3)
        assert read_provenance(path)["orientation"] == "known"
    nifti = nibabel.load("out.nii")
    assert "".join(nibabel.aff2axcodes(nifti.affine)) == code
    np.testing.assert_allclose(nifti.get_qform(), nifti.get_sform(), atol=1e-3)


@pytest.mark.parametrize("code", EVERY_CODE)
def test_the_png_is_the_radiological_view(code):
    image = scanned(code)
    plane = image[abs(image).max((1, 2)).argmax()]
    reconstruct(fft(plane), "zero-filled", orientation=code).save("out.png")
    sheet = np.asarray(Picture.open("out.png"))
    assert sorted(sheet.shape) == [12, 16]
    row, column = np.unravel_index(sheet.argmax(), sheet.shape)
    # The point is left, in front and towards the head. It is in the upper half of each view, and the face is left.
    assert row < sheet.shape[0] / 2
    assert (column < sheet.shape[1] / 2) == (code[2] in "LR")


def test_separate_slices_and_an_offset_turn_with_the_directions():
    centre = np.array([4.0, -8.0, 8.0])
    kspace = fft(scanned("PIR", centre))[:, None, None]
    lines = make_lines(kspace)
    offset = lps_axes("PIR") @ centre
    lines = [line.but(position=offset + np.array([0, 0, VOXEL * (int(line["slice"]) - 4)])) for line in lines]
    write_mrd("scan.h5", clean_xml(kspace, fov=(*EXTENT[:2], VOXEL)), lines)
    options = "--config zero-filled --set input.orientation=pfr"
    assert run(f"recon scan.h5 -o out.nii {options}".split()) == 0
    np.testing.assert_allclose(read_voxels(Path("out.nii")).brightest, POINT, atol=1e-3)


@pytest.mark.parametrize(("code", "gradients"), [("PLS", "xyz"), ("SPL", "zxy"), ("LSP", "yzx"), ("PSL", "xzy")])
def test_one_setting_for_the_scanners_axes_serves_scans_in_every_plane(code, gradients):
    stated, centre = IDENTITY[["xyz".index(axis) for axis in gradients]], np.array([4.0, -8.0, 0.0])
    write_mrd("scan.h5", *slab_scan(code, stated, "osi2", centre, position=lps_axes("PLS") @ centre))
    result = reconstruct("scan.h5", "zero-filled", orientation="xyz:PLS")
    result.save("out.dcm")
    np.testing.assert_allclose(read_voxels(Path("out.dcm")).brightest, POINT, atol=1e-3)
    assert result.notes == []


@pytest.mark.parametrize(
    ("stated", "vendor", "is_known"),
    [
        (IDENTITY, "", False),
        (IDENTITY, "Voltage Labs", False),
        (0 * IDENTITY, "SIEMENS", False),
        (lps_axes("PLS"), "osi2", False),
        (lps_axes("PLS"), "", True),
        (IDENTITY, "SIEMENS", True),
        (IDENTITY, "GE MEDICAL SYSTEMS", True),
    ],
)
def test_which_stated_directions_count_as_the_patients(stated, vendor, is_known):
    write_mrd("scan.h5", *slab_scan("PLS", stated, vendor))
    result = reconstruct("scan.h5", "zero-filled")
    assert {geometry.oriented for geometry in result.geometry} == {is_known}
    assert sum("input.orientation" in note for note in result.notes) == (not is_known)


@pytest.mark.parametrize(("code", "order"), [("IPL", (0, 1, 2)), ("LIP", (2, 0, 1)), ("PIL", (1, 0, 2))])
def test_one_setting_serves_marges_scans_in_every_plane(code, order):
    centre, fov = np.array([4.0, -8.0, 8.0]), np.empty(3)
    fov[list(order)] = EXTENT
    scan = {"kSpace3D": fft(scanned(code, centre), (0, 1, 2)), "nPoints": SHAPE, "axesOrientation": order}
    scipy.io.savemat("scan.mat", scan | {"fov": fov / 10, "dfov": lps_axes("IPL") @ centre})
    assert not reconstruct("scan.mat", "zero-filled").geometry[0].oriented
    for orientation in ("xyz:IPL", code):
        reconstruct("scan.mat", "zero-filled", orientation=orientation).save("out.nii", overwrite=True)
        np.testing.assert_allclose(read_voxels(Path("out.nii")).brightest, POINT, atol=1e-3)


def test_the_setting_wins_over_the_file_and_says_so():
    write_mrd("scan.h5", *slab_scan("AIL", lps_axes("PLS")))
    result = reconstruct("scan.h5", "zero-filled", orientation="AIL")
    result.save("out.mrd")
    np.testing.assert_allclose(read_voxels(Path("out.mrd")).brightest, POINT, atol=1e-3)
    assert ["has replaced" in note for note in result.notes] == [True]


def test_every_output_says_that_the_orientation_is_unknown():
    result = from_array("PLS")
    for suffix in SUFFIXES:
        result.save(f"out{suffix}")
        assert read_provenance(Path(f"out{suffix}"))["orientation"] == "unknown"
    assert b"orientation unknown" in nibabel.load("out.nii").header["descrip"].item()
    assert all("orientation unknown" in each.SeriesDescription for each in read_dicom(Path("out.dcm")))
    assert all("orientation unknown" in each.meta["ImageComments"] for each in read_mrd("out.mrd"))


def test_a_png_of_unknown_orientation_is_not_turned_and_has_a_caption_below_all_its_pixels():
    plane = abs(complex_noise((30, 200)))
    kspace = fft(plane)[None, None, None]
    system = "<acquisitionSystemInformation><systemVendor>osi2</systemVendor></acquisitionSystemInformation>"
    lines = make_lines(kspace, read_dir=(0, 1, 0), phase_dir=(-1, 0, 0))
    write_mrd("scan.h5", clean_xml(kspace, fov=(200, 30, 1), extra=system), lines)
    reconstruct("scan.h5", "zero-filled").save("out.png")
    sheet = np.asarray(Picture.open("out.png"))
    np.testing.assert_allclose(sheet[:30], 255 * (plane / np.percentile(plane, 99.9)).clip(0, 1), atol=0.51)
    caption = sheet[30:]
    assert (caption > 127).sum() > 300 and not caption[-1].any() and not caption[:, -1].any()


@pytest.mark.parametrize("code", ["LPS", "IAR"])
def test_a_servers_orientation_outlasts_a_clients_preset_and_reaches_what_send_writes(code):
    write_mrd("scan.h5", *slab_scan(code))
    with peers.serving("fast", {"input.orientation": code}) as (_, port):
        for path in map(Path, ("out.mrd", "out.dcm")):
            assert run(f"send scan.h5 -o {path} --port {port} --config zero-filled".split()) == 0
            np.testing.assert_allclose(read_voxels(path).brightest, POINT, atol=1e-3)
            assert read_provenance(path)["orientation"] == "known"


def test_online_images_say_that_the_orientation_is_unknown():
    write_mrd("scan.h5", *slab_scan("PLS", lps_axes("PLS"), "osi2"))
    with peers.serving() as address:
        reply = peers.talk(address, stream_bytes(*slab_scan("PLS")))
        assert run(f"send scan.h5 -o out.nii --port {address[1]}".split()) == 0
    assert {json.loads(image.meta["CDL_LAMBDA_Provenance"])["orientation"] for image in reply.images} == {"unknown"}
    assert sum("input.orientation" in text for text in reply.texts) == 1
    assert b"orientation unknown" in nibabel.load("out.nii").header["descrip"].item()


@pytest.mark.parametrize("wrong", ["PL", "PLSS", "PAS", "LLS", "XYZ", "xyz:", "axial", 123])
def test_letters_that_are_no_orientation_are_refused(wrong):
    with pytest.raises(InputError, match=r"input\.orientation cannot be .*one of L or R"):
        load_settings(None, {"input.orientation": wrong})
