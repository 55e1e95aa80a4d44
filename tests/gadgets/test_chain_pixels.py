"""Each way of measuring one object must give that object, through the default preset."""

import numpy as np
import pytest
import torch
from plain_maths import relative_error
from raw_files import (
    NOISE,
    as_scan,
    clean_xml,
    complex_noise,
    fft,
    ifft,
    make_line,
    make_lines,
    phantom_kspace,
)
from scenes import as_kspace, coil_maps, head, masks, measured, noise_level, pixels_of

from cdl_lambda.config.assets import load_dictionary, load_model
from cdl_lambda.config.errors import InputError
from cdl_lambda.config.settings import Settings
from cdl_lambda.core.noise.model import Noise
from cdl_lambda.gadgets.chain import reconstruct
from cdl_lambda.gadgets.messages import NoiseScan
from cdl_lambda.gadgets.recon.cdl_gadget import CdlGadget

SIZE = 48
OBJECT = head(SIZE)
MAPS = coil_maps(SIZE)
COILS = fft(MAPS * OBJECT)[:, None]
ROOT_SUM = np.linalg.norm(MAPS * OBJECT, axis=0)
MASKS = masks(SIZE)
MIXING = np.array([[1, 0, 0, 0], [0.8j, 0.5, 0, 0], [0.3, -1, 2, 0], [0, 0.2, 0.2j, 0.6]])


def result_of(kspace, **settings):
    """The image at the measured size."""
    fine = fft(pixels_of(kspace, **settings)[0])
    return ifft(fine[SIZE // 2 : -SIZE // 2, SIZE // 2 : -SIZE // 2]) / 2


def through_chain(kspace, extra_lines=()):
    scan = as_scan(clean_xml(kspace), [*extra_lines, *make_lines(kspace)])
    return np.stack([image.pixels for image in reconstruct(scan, Settings(), print)])


@pytest.mark.parametrize("coils", [1, 3])
def test_scale_and_phase_pass_through(coils):
    kspace = phantom_kspace(coils=coils, noise=0.1)
    reference = through_chain(kspace)
    for factor in (1e-20, 1e-6, 1e6, 1e20, np.exp(2.1j)):
        assert relative_error(through_chain(kspace * factor).astype(complex) / factor, reference) < 1e-4


@pytest.mark.parametrize("coils", [1, 3])
def test_all_zero_data_give_a_black_image(coils):
    assert not pixels_of(as_kspace(np.zeros((coils, 1, 20, 24)))).any()


def test_noise_free_data_are_kept():
    assert relative_error(result_of(as_kspace(fft(OBJECT)[None, None])), OBJECT) < 0.05
    assert relative_error(abs(result_of(as_kspace(COILS))), ROOT_SUM) < 0.05


@pytest.mark.parametrize("shape", [(1, 1, 1, 9), (1, 1, 2, 2), (2, 1, 3, 5), (2, 2, 7, 1)])
def test_tiny_matrices(shape):
    pixels = pixels_of(as_kspace(complex_noise(shape)))
    assert pixels.shape == (shape[1], 2 * shape[2], 2 * shape[3])
    assert np.isfinite(pixels).all()


@pytest.mark.parametrize("name", MASKS)
def test_one_coil_with_any_mask_beats_zero_filling(name):
    data = measured(fft(OBJECT), MASKS[name], 0.2)
    error = relative_error(result_of(as_kspace(data[None, None], MASKS[name])), OBJECT)
    assert error < 0.75 * relative_error(ifft(data), OBJECT)


def test_averages_are_weights():
    averages = np.where(np.arange(SIZE)[:, None] < 20, 4, 1) + 0 * MASKS["full"]
    data = measured(fft(OBJECT), averages, 0.3)[None, None]
    weighted, unweighted = (relative_error(result_of(as_kspace(data, a)), OBJECT) for a in (averages, 1))
    assert weighted < 0.95 * unweighted


@pytest.mark.parametrize("shaping", ["profile", "filter"])
def test_shaped_noise_is_removed_evenly(shaping):
    ramp = np.linspace(1.6, 0.4, SIZE)
    clean, noise = OBJECT, 0.2 * complex_noise(OBJECT.shape)
    if shaping == "profile":
        noise = noise * ramp
    else:
        clean, noise = (ifft(fft(part) * ramp[:, None]) for part in (clean, noise))
    error = result_of(as_kspace(fft(clean + noise)[None, None])) - clean
    for half in np.s_[:, : SIZE // 2], np.s_[:, SIZE // 2 :]:
        assert np.linalg.norm(error[half]) < 0.7 * np.linalg.norm(noise[half])


@pytest.mark.parametrize("name", MASKS)
def test_coils_with_any_mask_give_the_root_sum_of_squares(name):
    result = abs(result_of(as_kspace(measured(COILS, MASKS[name], 0.05), MASKS[name])))
    inside = ROOT_SUM > 0.3
    assert relative_error(result, ROOT_SUM) < 0.1
    assert result[inside].mean() == pytest.approx(ROOT_SUM[inside].mean(), rel=0.02)


@pytest.mark.parametrize("scan", [None, NoiseScan(0.1**2 * MIXING @ MIXING.conj().T, 5000)])
def test_correlated_coils_are_whitened(scan):
    """Mixing the coils loses no information, so it may change the brightness only."""
    white = measured(COILS, 1, 0.1)
    plain = abs(result_of(as_kspace(white)))
    mixed = abs(result_of(as_kspace(np.tensordot(MIXING, white, 1), noise_scan=scan)))
    brightness = np.linalg.norm(np.tensordot(MIXING, MAPS, 1), axis=0) / np.linalg.norm(MAPS, axis=0)
    assert relative_error(mixed / brightness, plain) < 0.06


def test_dead_and_duplicated_coils():
    data = measured(fft(OBJECT), 1, 0.2)[None, None]
    result = result_of(as_kspace(np.concatenate([0 * data, data, 1j * data])))
    assert relative_error(abs(result), 2**0.5 * abs(result_of(as_kspace(data)))) < 1e-3


def test_undersampled_coils_without_calibration_are_refused():
    mask = MASKS["full"] * (np.arange(SIZE)[:, None] % 2 == 0)
    with pytest.raises(InputError, match="central lines"):
        pixels_of(as_kspace(COILS * mask, mask))


def test_noise_scan_gives_the_level_where_the_data_cannot():
    speckle = fft(0.2 * complex_noise(OBJECT.shape, 5))
    kspace = as_kspace(measured(speckle, 4, 0.2)[None, None], 4, noise_scan=NoiseScan(np.array([[0.2**2]]), 5000))
    assert noise_level(kspace) == pytest.approx(0.1, rel=1e-3)
    data, model = torch.from_numpy(kspace.data[0]), load_model("default").value
    told = model(data, torch.ones(SIZE, SIZE), load_dictionary("default"), noise=Noise(0.1), iterations=5).image
    assert relative_error(pixels_of(kspace, iterations=5), told.numpy()) < 2e-3
    with_scan, without = (relative_error(result_of(one), ifft(speckle)) for one in (kspace, as_kspace(kspace.data)))
    assert with_scan < without


def test_noise_scan_at_another_dwell_time_gives_the_same_image():
    kspace = phantom_kspace(1, 40, 40, noise=0.2)
    scan = [make_line(0.4 * complex_noise((1, 256), seed), flags=NOISE, sample_time_us=5.0) for seed in range(8)]
    assert relative_error(through_chain(kspace, scan), through_chain(kspace)) < 0.02


@pytest.mark.parametrize("variance", [1, 1e-6])
def test_implausible_noise_scan_is_reported_and_left_out(variance):
    data, sentences = measured(fft(OBJECT), 1, 0.1)[None, None], []
    [image] = CdlGadget(Settings(), sentences.append)(as_kspace(data, noise_scan=NoiseScan(variance * np.eye(1), 5000)))
    assert relative_error(image.pixels, pixels_of(as_kspace(data))[0]) < 1e-4
    assert "noise scan does not match" in sentences[0]
