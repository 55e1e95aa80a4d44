"""What measured scans need from the model. Each part is tested against the default model without it."""

import numpy as np
import pytest
import torch
from plain_maths import relative_error
from raw_files import complex_noise, fft, ifft
from scenes import as_kspace, coil_maps, frequencies, head, masks, measured, pixels_of
from scipy import ndimage
from scipy.io import loadmat

from cdl_lambda import reconstruct
from cdl_lambda.config.assets import load_dictionary, load_model
from cdl_lambda.config.settings import Settings
from cdl_lambda.core.mri.decay import line_gains
from cdl_lambda.core.nets.left_behind import MARGIN, excess
from cdl_lambda.core.nets.rounds import noise_levels
from cdl_lambda.core.noise.estimate import estimate_noise
from cdl_lambda.core.noise.model import Noise
from cdl_lambda.core.solver.measure import normalise
from cdl_lambda.gadgets.recon.cdl_gadget import CdlGadget

SIZE = 64
TRUTH = 20 * head(SIZE)
KY = frequencies(SIZE)[:, None] + np.zeros(SIZE)


def solved(kspace, mask=1.0, level=1.0, sensitivities=None, **changes):
    model = load_model("default").value
    model.architecture = model.architecture.model_copy(update=changes)
    mask, level = torch.tensor(mask).float().expand(SIZE, SIZE), torch.tensor(level).float().reshape(1, 1, -1)
    kspace, dictionary = torch.from_numpy(kspace[None]).to(torch.complex64), load_dictionary("default")
    return model(kspace, mask, dictionary, upsample=1, noise=Noise(level), sensitivities=sensitivities).image[0].numpy()


def error(image, truth=TRUTH):
    return np.mean((abs(image) - abs(truth))[abs(truth) > 2] ** 2)


def without(*lines):
    return ~np.isin(np.round(KY * SIZE), lines)


@pytest.mark.parametrize("shape", [(40, 57), (64, 43)])
def test_what_was_left_behind_is_smoothed_over_five_voxels(shape):
    energy = 2 * np.random.default_rng(0).exponential(size=(3, *shape)) ** 2 * (abs(np.arange(shape[1]) - 20) < 5)
    truth = (ndimage.gaussian_filter(energy, (0, 5, 5), mode="wrap") - MARGIN).clip(0)
    assert 0.05 < (truth > 0).mean() < 0.95
    assert relative_error(excess(torch.from_numpy(energy)).numpy(), truth) < 0.15  # it is worked out for blocks


def test_a_faint_line_that_outlasts_the_tissue_is_kept():
    line = np.zeros((SIZE, SIZE))
    line[31, 14:50] = 6
    late = ifft(fft(line * np.exp(1j * np.angle(TRUTH))) * (KY > 0.1))

    def kept(**changes):
        there, absent = (solved(measured(fft(image), 1, 1), **changes) for image in (TRUTH + late, TRUTH))
        return np.vdot(late, there - absent).real / np.vdot(late, late).real

    assert kept() > max(0.6, kept(left_behind=0) + 0.1)


def test_the_midline_fissure_of_a_measured_scan_is_kept(shared_data):
    kspace = loadmat(shared_data / "raw/brain-55mT/patient1-t2.mat")["kspace"].T[2]
    plain, result = (reconstruct(kspace, preset, axes="yx", upsample=1).images[0] for preset in ("zero-filled", None))
    removed = abs(plain - result) ** 2
    inside = ndimage.binary_fill_holes(ndimage.gaussian_filter(abs(plain), 2) > 0.25 * np.percentile(abs(plain), 99))
    along_lines = np.maximum(*(ndimage.uniform_filter(removed, window) for window in ((3, 15), (15, 3))))[inside]
    assert along_lines.max() < 3.2 * np.median(along_lines)


@pytest.mark.parametrize(("rate", "axis"), [(0.8, 0), (-0.6, 0), (0.8, 1)])
def test_the_decay_of_an_echo_train_is_found(rate, axis):
    truth = np.exp(-rate * (KY.T if axis else KY))
    gains = line_gains(measured(4 * fft(TRUTH) * truth, 1, 1)[None], np.ones((SIZE, SIZE)))
    inner = np.maximum(abs(KY), abs(KY.T)) < 0.35
    assert abs(np.log(gains / truth))[inner].max() < 0.1


@pytest.mark.parametrize("name", ["full", "partial Fourier", "elliptical", "undersampled"])
@pytest.mark.parametrize("brightness", [0.1, 1, 30])
def test_no_decay_is_found_where_there_is_none(name, brightness):
    mask = masks(SIZE)[name]
    kspace = measured(brightness * fft(TRUTH), mask, 1)
    assert line_gains(kspace[None], np.where(mask > 0, 1.0, np.inf)) is None


def test_the_decay_in_the_operator_brings_the_image_closer():
    clean = fft(TRUTH) * np.exp(-1.2 * KY)
    errors = [np.mean(abs(solved(measured(clean, 1, 1), fits_decay=on) - ifft(clean)) ** 2) for on in (True, False)]
    assert errors[0] < 0.95 * errors[1]


@pytest.mark.parametrize("mask", [without(2, -10, 18, -26), masks(SIZE)["undersampled"]], ids=["train", "regular"])
def test_rounds_fill_gaps(mask):
    kspace = measured(fft(TRUTH), mask, 1)
    assert error(solved(kspace, mask)) < 0.85 * error(solved(kspace, mask, gap_rounds=0))


def test_rounds_fill_the_gaps_of_several_coils():
    maps, mask = coil_maps(SIZE), (np.round(KY * SIZE) % 4 == 0) | (abs(KY) < 0.08)
    maps = maps / np.linalg.norm(maps, axis=0)
    kspace, given = measured(fft(maps * TRUTH), mask, 1), torch.from_numpy(maps[None])
    assert error(solved(kspace, mask, 1.0, given)) < 0.85 * error(solved(kspace, mask, 1.0, given, gap_rounds=0))


def test_the_gaps_get_as_many_rounds_as_they_need():
    def count(mask):
        kspace, mask = torch.from_numpy(measured(fft(TRUTH), mask, 1))[None], torch.from_numpy(mask)
        return len(noise_levels(normalise(kspace, mask, 2, Noise(1))[0], 24))

    assert 0 == count(KY < 1) == count(without(29)) < count(KY > -0.12) < count(without(6)) < count(without(1))


def test_a_full_scan_with_white_noise_is_solved_as_without_rounds_weights_and_decay():
    kspace = measured(fft(TRUTH), 1, 1)
    np.testing.assert_array_equal(solved(kspace), solved(kspace, gap_rounds=0, weighs_columns=False, fits_decay=False))


def test_a_loud_column_is_trusted_less():
    level = np.where(np.arange(SIZE) == 28, 8.0, 1.0)
    kspace = fft(TRUTH + level * complex_noise((SIZE, SIZE)))
    errors = [error(solved(kspace, 1.0, level, weighs_columns=on)[:, 28], TRUTH[:, 28]) for on in (True, False)]
    assert errors[0] < 0.8 * errors[1]


def test_uneven_weights_get_the_iterations_that_they_need(monkeypatch):
    averages = np.where(abs(KY) < 0.1, 4.0, 1.0)
    kspace = as_kspace(measured(fft(TRUTH), averages, 1)[None, None], averages)
    own = pixels_of(kspace)
    monkeypatch.setattr("cdl_lambda.core.architecture.EFFORT", 1)
    np.testing.assert_array_equal(own, pixels_of(kspace, iterations=12))


def test_a_loud_column_does_not_show_as_kept_detail():
    level = np.where(np.arange(96) == 8, 6.0, 1.0)
    kspace = as_kspace(fft(10 * head(96) + level * complex_noise((96, 96)))[None, None])
    (image,) = CdlGadget(Settings(), explain=True)(kspace)
    assert estimate_noise(torch.from_numpy(kspace.data[0]), torch.ones(1, 96, 96)).level.argmax() == 8
    shown = np.mean([use.lambda_map / image.explanation.noise_profile for use in image.filters], (0, 1))
    assert shown[8] > 0.85 * shown[88]
