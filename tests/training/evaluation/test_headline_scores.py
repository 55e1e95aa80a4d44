"""The shipped default on the public scans, with the noise unknown. The model card has the figures."""

from itertools import pairwise

import numpy as np
import pytest
from raw_files import fft
from scipy import ndimage
from scipy.io import loadmat

import cdl_lambda
from cdl_lambda.config.assets import load_dictionary, load_model
from cdl_lambda.config.settings import Settings
from cdl_lambda.training.evaluation.cases import load_cases
from cdl_lambda.training.evaluation.in_vivo import Scan, two_repeat_gain
from cdl_lambda.training.evaluation.scores import mean_ssim
from cdl_lambda.training.evaluation.sparsity import sparsity
from cdl_lambda.training.images import read_volume


def method(**settings):
    return lambda kspace: cdl_lambda.reconstruct(
        kspace[:, 0].astype(np.complex64), axes="syx", **settings
    ).images.copy()


@pytest.fixture(scope="module")
def repeats(shared_data):
    """(repeat, slice, ky, kx)."""
    content = loadmat(shared_data / "raw/brain-55mT/flair-two-repeats.mat")
    return content["ksp" if "ksp" in content else "kspace"].T.astype(np.complex64)


@pytest.mark.parametrize(("folder", "least"), [("test", 0.873), ("other-anatomy", 0.823)])
def test_ssim_at_a_noise_variance_of_0_2(shared_data, folder, least):
    assert mean_ssim(method(), load_cases(shared_data / folder, print), [0.2]) > least


def test_the_gain_in_vivo_is_the_dictionarys_work(repeats, tmp_path):
    np.save(tmp_path / "random.npy", np.random.default_rng(0).normal(size=(24, 9, 9)))
    scan = Scan("FLAIR", repeats[:, :, None], 1.0)
    gain, random = (
        two_repeat_gain(method(dictionary=name), scan) for name in ("default", str(tmp_path / "random.npy"))
    )
    assert gain > 5.5 and random < gain - 2


def test_lambda_repeats_between_two_measurements_and_the_codes_are_sparse(repeats):
    model, dictionary = load_model("default").value, load_dictionary("default").value
    repeatability, non_zero = sparsity(model, dictionary, Settings().iterations, repeats)
    assert repeatability > 0.85 and non_zero < 0.065  # of the codes that exist; a third of that on the full grid


def test_a_head_in_thin_slices_gains_from_3d(shared_data):
    head = (
        read_volume(shared_data / "test-3d/head_T1W.nii.gz")[68:92].reshape(12, 2, 232, 160).mean(1)[:, 56:176, 20:140]
    )
    truth = 10 * head / np.percentile(head, 99.9)
    clean = fft(truth, (0, 1, 2))[:, 30:90, 30:90] / 2
    kspace = clean + np.random.default_rng(0).normal(size=(*clean.shape, 2)) @ [1, 1j] / 2**0.5
    inside = ndimage.binary_erosion(truth > 0.5, np.ones((1, 5, 5)))
    errors = [
        np.mean((abs(cdl_lambda.reconstruct(kspace, axes="zyx", **settings).images) - truth)[inside] ** 2)
        for settings in ({"config": "zero-filled", "upsample": 2}, {"solve_3d": False}, {})
    ]
    in_2d, from_3d = (10 * np.log10(before / after) for before, after in pairwise(errors))
    assert in_2d > 3 and from_3d > 0.3
