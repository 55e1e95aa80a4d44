"""Files that others wrote."""

import shutil
import subprocess

import h5py
import numpy as np
import pytest
from ismrmrd.xsd import CreateFromDocument
from raw_files import ifft
from sorted_scans import load

from cdl_lambda.config.loader import load_settings
from cdl_lambda.gadgets.chain import reconstruct
from cdl_lambda.gadgets.messages.header import repaired_xml
from cdl_lambda.gadgets.readers.reading import read_scan

TOOLS = ("ismrmrd_generate_cartesian_shepp_logan", "ismrmrd_recon_cartesian_2d")


@pytest.mark.skipif(not all(map(shutil.which, TOOLS)), reason="ismrmrd-tools is not installed")
@pytest.mark.parametrize("options", ["-c 4", "-c 1 -k"])
def test_zero_filled_agrees_with_the_ismrmrd_reference(tmp_path, options):
    path = tmp_path / "phantom.h5"
    subprocess.run([TOOLS[0], "-m", "48", "-o", path, *options.split()], check=True, capture_output=True)
    subprocess.run([TOOLS[1], path], check=True, capture_output=True)
    with h5py.File(path) as file:
        expected = file["dataset/cpp/data"][()].squeeze() / np.sqrt(96 * 48)  # the tool's FFT is not normalised
    settings = load_settings("zero-filled", {"upsample": 1})
    (image,) = reconstruct(read_scan(path, settings.input, print), settings, print)
    np.testing.assert_allclose(abs(image.pixels), expected, atol=1e-5 * expected.max())
    assert image.geometry.field_of_view == (300, 300, 6)


def test_mat_file_equals_its_ismrmrd_copy(shared_data):
    copy = load(shared_data / "raw/brain-55mT-flair.h5")
    repeats = load(shared_data / "raw/brain-55mT/flair-two-repeats.mat")
    assert repeats.pixels.shape == (8, 1, 1, 117, 128) and copy.notes == ""
    np.testing.assert_allclose(repeats.pixels[:4], copy.pixels, atol=1e-5 * abs(copy.pixels).max())


def test_all_55mt_files_are_fully_sampled_and_centred(shared_data):
    paths = sorted((shared_data / "raw/brain-55mT").glob("*.mat"))
    assert len(paths) == 9
    for path in paths:
        result = load(path)
        assert all((slab.averages == 1).all() for slab in result.slabs)
        image = abs(result.pixels[0, 0, 0])
        assert image[30:-30, 30:-30].mean() > 2 * image[:10].mean()


def test_osi2_equals_a_sort_by_counters(shared_data):
    path, expected = shared_data / "raw/osi2-phantom-3d-tse.mrd", np.zeros((10, 100, 100), np.complex64)
    with h5py.File(path) as file:
        for head, _, data in file["dataset/data"][()]:
            expected[head["idx"]["kspace_encode_step_2"], head["idx"]["kspace_encode_step_1"]] = data.view("c8")
    result = load(path)
    np.testing.assert_array_equal(result.slabs[0].data[0], expected)
    assert (result.slabs[0].geometry.field_of_view, result.notes) == ((150, 150, 150), "")


@pytest.mark.parametrize("name", ["koma-epi.mrd", "mrireco-brain.h5"])
def test_julia_files_equal_a_sort_by_trajectory(shared_data, name):
    path = shared_data / "raw/other-writers" / name
    with h5py.File(path) as file:
        rows = file["dataset/data"][()]
    kx, ky = np.concatenate(rows["traj"]).reshape(-1, 2).T.round(4)
    expected = np.concatenate(rows["data"]).view("c8")[np.lexsort((kx, ky))].reshape(len(rows), -1)
    np.testing.assert_allclose(load(path).pixels.squeeze(), ifft(expected), atol=1e-5 * abs(ifft(expected)).max())


def test_sirf_keeps_its_calibration_lines_and_noise_scan(shared_data):
    (slab,) = load(shared_data / "raw/other-writers/sirf-4coil-r2.h5").slabs
    rows = slab.averages[0, :, 0]
    assert slab.data.shape == (4, 1, 256, 256) and slab.noise_scan.covariance.shape == (4, 4)
    assert rows.sum() == 142 and rows[::2].all() and rows[116:140].all()


@pytest.mark.parametrize(
    "name", ["osi2-phantom-3d-tse.mrd", "other-writers/koma-epi.mrd", "other-writers/mrireco-brain.h5"]
)
def test_repaired_headers_pass_the_strict_parser(shared_data, name):
    with h5py.File(shared_data / "raw" / name) as file:
        encoding = CreateFromDocument(repaired_xml(file["dataset/xml"][0])).encoding[0]
        assert encoding.encodedSpace.matrixSize.x == file["dataset/data"][0]["head"]["number_of_samples"]
