import shutil
import subprocess

import h5py
import numpy as np
import pytest
import torch
from plain_maths import relative_error
from raw_files import fft, ifft
from scenes import pixels_of
from scipy import ndimage

from cdl_lambda.config.input_settings import InputSettings
from cdl_lambda.core.noise.estimate import estimate_noise
from cdl_lambda.gadgets.readers.reading import read_scan
from cdl_lambda.gadgets.sorting.sorter import sort_scan

needs_tools = pytest.mark.skipif(not shutil.which("ismrmrd_recon_cartesian_2d"), reason="ismrmrd-tools is absent")
BRAINS = ["flair-two-repeats", "head-truefisp"] + [f"patient{n}-{c}" for n in (1, 2) for c in ("flair", "t1", "t2")]


def first_kspace(path):
    return next(sort_scan(read_scan(path, InputSettings(), print), InputSettings(), print))


@needs_tools
def test_coils_agree_with_the_reference_reconstruction(tmp_path):
    path = tmp_path / "phantom.h5"
    subprocess.run(["ismrmrd_generate_cartesian_shepp_logan", "-m", "64", "-c", "4", "-C", "-o", path], check=True)
    kspace = first_kspace(path)
    subprocess.run(["ismrmrd_recon_cartesian_2d", path], check=True)
    with h5py.File(path) as file:
        # That tool's inverse FFT of the 128 × 64 samples is not normalised.
        reference = file["dataset/cpp/data"][0, 0, 0] / np.sqrt(128 * 64)
    assert relative_error(abs(pixels_of(kspace, method="zero-filled", upsample=1)[0]), reference) < 1e-5
    bright = reference > 0.3
    assert abs(pixels_of(kspace)[0, ::2, ::2])[bright].mean() == pytest.approx(reference[bright].mean(), rel=0.06)


def test_sirf_file_has_no_aliases(shared_data):
    kspace = first_kspace(shared_data / "raw/other-writers/sirf-4coil-r2.h5")
    plain, result = (abs(pixels_of(kspace, method=m)[0]) for m in ("zero-filled", "cdl"))
    skull = result > 0.6 * np.quantile(result, 0.99)
    outside = ~ndimage.binary_dilation(ndimage.binary_fill_holes(skull))
    aliases = np.roll(skull, len(skull) // 2, 0) & outside
    assert plain[aliases].mean() > 0.15 * plain[skull].mean()
    assert result[aliases].mean() < 0.04 * result[skull].mean()

    grey = np.median(result[~outside])
    tissue = ndimage.binary_erosion(abs(ndimage.gaussian_filter(result, 4) / grey - 1) < 0.25, iterations=6)
    folded = np.roll(skull, len(skull) // 2, 0)
    beside = ndimage.binary_dilation(folded, iterations=10) & ~folded
    assert abs(result[tissue & folded].mean() - result[tissue & beside].mean()) < 0.03 * result[skull].mean()


@pytest.mark.parametrize("name", BRAINS)
def test_noise_model_whitens_the_background_of_measured_scans(shared_data, name, monkeypatch):
    # That step trades the background's envelope for the object's, and has tests of its own.
    monkeypatch.setattr("cdl_lambda.core.noise.estimate.allow_for_filling", lambda kspace, envelope: envelope)
    data = first_kspace(shared_data / f"raw/brain-55mT/{name}.mat").data[0]
    noise = estimate_noise(torch.tensor(data), torch.ones(data.shape))
    assert (noise.envelope is not None) == name.startswith("patient")
    white = ifft(data[0] / (1 if noise.envelope is None else noise.envelope[0].numpy())) / noise.level[0].numpy()
    for side in (white[:, :8], white[:, -8:]):
        halves = np.array_split(abs(fft(side, (0,))) ** 2, 2)
        assert [np.sqrt(np.median(half) / np.log(2)) for half in halves] == pytest.approx([1, 1], abs=0.25)
