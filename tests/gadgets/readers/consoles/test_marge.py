"""MaRGE's own `image3D` is the truth."""

import re

import nibabel
import numpy as np
import pydicom
import pytest
import scipy.io
from console_files import SPACE, head, marge_variables, noisy, write_mat
from raw_files import fft
from sorted_scans import load, refusal

from cdl_lambda.cli.main import run

PLAIN = ["--config", "zero-filled", "--upsample", "1"]


def scans(count=3, measured=9, oversampling=1):
    volume = np.pad(head(), [(0, 0), (0, 0), (20 * (oversampling - 1),) * 2])
    return np.stack([noisy(fft(volume, SPACE), seed=seed)[:measured] for seed in range(count)]).astype(complex)


def assert_is_image(pixels, image):
    """MaRGE's inverse FFT divides by the number of samples, and ours by its root."""
    np.testing.assert_allclose(pixels / np.sqrt(image.size), image, atol=1e-5 * abs(image).max())


@pytest.mark.parametrize(("oversampling", "sign"), [(1, 1), (1, -1), (2, 1)])
def test_averages_partial_fourier_and_offset(tmp_path, oversampling, sign):
    variables = marge_variables(
        scans(oversampling=oversampling), 12, oversampling=oversampling, sign=sign, dfov=[5, -22, 31]
    )
    result = load(write_mat(tmp_path / "raw_data.mat", variables))
    (slab,) = result.slabs
    assert_is_image(result.pixels[0, 0], variables["image3D"])
    assert (slab.averages[:9] == 3).all() and not slab.averages[9:].any()
    assert (slab.geometry.field_of_view, slab.geometry.position) == ((200, 160, 80), (5 * sign, -22 * sign, 31 * sign))
    difference = (slab.repeats[0].data - slab.repeats[2].data)[0, :9]
    assert difference.std() == pytest.approx(0.02 * np.sqrt(2 / oversampling), rel=0.05)


@pytest.mark.parametrize(("axes", "direction"), [([0, 1, 2], 1), ([1, 2, 0], 1), ([2, 1, 0], 1), ([2, 0, 1], -1)])
def test_a_spot_keeps_its_place_in_the_magnet_whatever_the_axes_and_the_offset(tmp_path, axes, direction):
    spot, offset, fov = np.array([10, -20, 30]), np.array([-10, 10, 20]), np.array([80, 160, 200])
    cycles = np.meshgrid(*((np.arange(size) - size // 2) for size in fov[axes][::-1] // 10), indexing="ij")[::-1]
    shares = (spot / fov)[axes] * (direction, 1, 1)
    kspace = np.exp(-2j * np.pi * sum(share * along for share, along in zip(shares, cycles, strict=True)))
    changes = {"axesOrientation": axes, "rd_direction": direction, "dfov": offset}
    path = write_mat(tmp_path / "raw_data.mat", marge_variables(kspace[None], len(kspace), **changes))
    (advice,) = re.findall(r"input.orientation=\S+\w", load(path).notes)
    # Feet first and supine, the magnet's x, y and z run to the feet, the back and the left. NIfTI is RAS.
    for name, options, expected in [("a.nii", [], [-10, 20, 30]), ("b.nii", ["--set", advice], [-30, 20, -10])]:
        assert run(["recon", str(path), "-o", str(tmp_path / name), *PLAIN, *options]) == 0
        image = nibabel.load(tmp_path / name)
        index = np.unravel_index(image.get_fdata().argmax(), image.shape)
        np.testing.assert_allclose(image.affine[:3] @ [*index, 1], expected, atol=1e-3)


def spot_in_magnet(tmp_path, variables):
    """In mm. Unoriented NIfTI has the magnet's x and y reversed."""
    path, image = write_mat(tmp_path / "raw_data.mat", variables), tmp_path / "spot.nii"
    assert run(["recon", str(path), "-o", str(image), "--overwrite", *PLAIN]) == 0
    image = nibabel.load(image)
    index = np.unravel_index(image.get_fdata().argmax(), image.shape)
    return image.affine[:3] @ [*index, 1] * (-1, -1, 1), load(path).notes


@pytest.mark.parametrize("offset", [(-10, 10, 20), (0, 0, 0), (40, 0, -100), (0, 100, 0)])
@pytest.mark.parametrize(
    ("sign", "lacks"), [(-1, []), (-1, ["rd_direction"]), (-1, ["rd_direction", "data_full"]), (1, ["rd_direction"])]
)
def test_an_older_file_is_placed_by_its_ramp_and_gets_no_orientation(tmp_path, offset, sign, lacks):
    fov = np.array([80, 160, 200])
    spot = sign * np.array(offset) + (10, -20, 30)
    cycles = np.meshgrid(*((np.arange(size) - size // 2) for size in fov // 10), indexing="ij")
    kspace = np.exp(-2j * np.pi * sum(share * along for share, along in zip(spot / fov, cycles, strict=True)))
    variables = marge_variables(kspace[None], len(kspace), sign=sign, dfov=offset)
    place, notes = spot_in_magnet(tmp_path, {name: value for name, value in variables.items() if name not in lacks})
    # A move by half the field is the same ramp either way, so only the file's age can tell.
    is_told = offset != (40, 0, -100) or (sign < 0) == bool(lacks)
    np.testing.assert_allclose(place if is_told else (place - spot + 1) % fov - 1 + spot, spot, atol=1e-3)
    assert ("input.orientation=" in notes) == (not lacks and (not any(offset) or not is_told))


def test_averages_that_are_moved_already_leave_the_stated_offset(tmp_path):
    variables = marge_variables(scans(), 12) | {"dfov": [5, -22, 31]}
    assert load(write_mat(tmp_path / "raw_data.mat", variables)).slabs[0].geometry.position == (5, -22, 31)


def test_a_ramp_that_is_not_the_stated_offset_wins(tmp_path):
    variables = marge_variables(scans(), 12, dfov=[5, -22, 31]) | {"dfov": [5, -12, 24]}
    result = load(write_mat(tmp_path / "raw_data.mat", variables))
    assert result.slabs[0].geometry.position == pytest.approx((5, -22, 31), abs=1e-3) and "not at dfov" in result.notes


@pytest.mark.parametrize("full", ["data_full", "dataFull", None])
def test_invented_partitions_are_not_measurements(tmp_path, full):
    variables = marge_variables(scans(), 12)
    expected = variables["kSpace3D"].copy()
    variables["kSpace3D"][9:] = 0.3
    variables[full or "unknown"] = variables.pop("data_full")
    result = load(write_mat(tmp_path / "raw_data.mat", variables))
    np.testing.assert_allclose(result.slabs[0].data[0], expected, atol=1e-5)
    assert not result.slabs[0].averages[9:].any() and len(result.slabs[0].repeats) == (3 if full else 0)


def test_scans_that_do_not_match_the_mean_are_not_used(tmp_path):
    variables = marge_variables(scans(), 12)
    result = load(write_mat(tmp_path / "raw_data.mat", variables | {"data_full": variables["data_full"][:, :, ::-1]}))
    assert_is_image(result.pixels[0, 0], variables["image3D"])
    assert "took MaRGE's own mean" in result.notes


def test_one_slice_and_a_readout_that_was_left_oversampled(tmp_path):
    variables = marge_variables(scans()[:, 6:7], 1, nPoints=[20, 32, 1])
    result = load(write_mat(tmp_path / "raw_data.mat", variables))
    assert_is_image(result.pixels[0, 0], variables["image3D"])
    assert result.slabs[0].geometry.field_of_view == (400, 160, 80)


def test_odd_and_even_echoes_are_two_contrasts(tmp_path):
    odd, even = marge_variables(scans(), 12), marge_variables(0.5j * scans(), 12)
    apart = {
        f"{name}_{echoes}_echoes": variables[name]
        for echoes, variables in (("odd", odd), ("even", even))
        for name in ("kSpace3D", "data_full")
    }
    result = load(write_mat(tmp_path / "raw_data.mat", odd | apart | {"kSpace3D": fft(abs(odd["image3D"]), SPACE)}))
    assert [slab.counters.contrast for slab in result.slabs] == [0, 1]
    assert_is_image(result.pixels[1, 0], even["image3D"])


def test_keys(tmp_path):
    variables = marge_variables(scans(), 12)
    path = write_mat(tmp_path / "raw_data.mat", variables)
    assert_is_image(load(path, key="kSpace3D").pixels[0, 0], variables["image3D"])
    assert load(path, key="data_full", axes="azyx").slabs[0].data.shape == (1, 9, 32, 40)


def test_recon_skips_the_scratch_file_and_carries_the_protocol(tmp_path, capsys):
    write_mat(tmp_path / "raw_data.1.mat", marge_variables(scans(1), 12, sweepOrder=np.roll(np.arange(32), 2)))
    write_mat(tmp_path / "temp.mat", {"seqName": "Larmor", "input_keys": ["nScans"], "data": np.ones((2, 9), complex)})
    assert "Larmor holds no Cartesian k-space" in refusal(tmp_path / "temp.mat")
    assert (
        run(["recon", *map(str, tmp_path.glob("*.mat")), "-o", str(tmp_path / "out"), "--format", "dcm", *PLAIN]) == 0
    )
    assert "scratch file" in capsys.readouterr().err
    (series,) = (tmp_path / "out").iterdir()
    first = pydicom.dcmread(min(series.iterdir()))
    # The central line is the 19th, so the third of its train.
    assert (first.ProtocolName, first.RepetitionTime, first.EchoTime) == ("RarePyPulseq", 300, 30)
    assert first.MagneticFieldStrength == pytest.approx(0.0716, abs=1e-4)


def test_the_file_that_marge_wrote(shared_data, tmp_path):
    path = shared_data / "raw/other-writers/marge-rare.mat"
    result = load(path)
    assert_is_image(result.pixels[0, 0], scipy.io.loadmat(path)["image3D"])
    assert result.slabs[0].averages.any((1, 2)).tolist() == 6 * [True] + 2 * [False]
    assert run(["recon", str(path), "-o", str(tmp_path / "out.nii"), *PLAIN]) == 0
    voxel = 1000 * scipy.io.loadmat(path)["resolution"][0]
    np.testing.assert_allclose(nibabel.load(tmp_path / "out.nii").header.get_zooms(), voxel)
