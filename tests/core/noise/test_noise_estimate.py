import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from raw_files import complex_noise, fft, ifft
from scenes import frequencies, head, masks, measured
from scipy.io import loadmat

from cdl_lambda.core.noise.estimate import estimate_noise

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SIZE = 128
CLEAN = fft(head(SIZE))
KY, KX = np.meshgrid(*[frequencies(SIZE)] * 2, indexing="ij")
PROFILES = {"ramp": 1 + 0.5 * KX[0], "roll-off": 1 - 1.5 * KX[0] ** 2}
FILTERS = {
    "Hamming": (0.54 + 0.46 * np.cos(2 * np.pi * KY)) * (0.54 + 0.46 * np.cos(2 * np.pi * KX)),
    "Fermi": 1 / (1 + np.exp((np.hypot(KY, KX) - 0.45) / 0.04)),
    "one-sided": np.interp(KY, [0.05, 0.5], [1, 0.2]),
}


def estimate(kspace, mask=1.0):
    kspace = torch.tensor(kspace, dtype=torch.complex64).reshape(-1, *kspace.shape[-2:])
    noise = estimate_noise(kspace, torch.tensor(mask, dtype=torch.float32).expand(1, *kspace.shape[1:]))
    return noise.level.numpy().ravel(), None if noise.envelope is None else noise.envelope[0].numpy()


def assert_white(result, level, tolerance):
    assert result[0] == pytest.approx([level], rel=tolerance)
    assert result[1] is None


@pytest.mark.parametrize("level", [30, 1, 0.2, 0.03, 0.01])
def test_white_noise_at_any_snr(level):
    assert_white(estimate(measured(CLEAN, 1, level)), level, 0.03)


@pytest.mark.parametrize("level", [1, 0.2, 0.1])
def test_object_that_fills_the_field_of_view(level):
    assert_white(estimate(measured(fft(head(SIZE, extent=1)), 1, level)), level, 0.03)


@pytest.mark.parametrize("level", [0.3, 0.1])
@pytest.mark.parametrize("name", masks(8))
def test_any_mask(name, level):
    mask = masks(SIZE)[name]
    assert_white(estimate(measured(CLEAN, mask, level), mask), level, 0.04)


def test_detail_everywhere_at_high_snr_raises_the_level_but_gives_it_no_shape():
    assert_white(estimate(measured(fft(head(SIZE, extent=1)), 1, 0.03)), 0.03, 0.15)


@pytest.mark.parametrize("name", masks(8))
def test_any_mask_at_high_snr(name):
    mask = masks(SIZE)[name]
    assert_white(estimate(measured(CLEAN, mask, 0.04), mask), 0.04, 0.1 if name == "undersampled" else 0.04)


def test_white_noise_is_never_given_a_shape():
    for seed in range(30):
        assert_white(estimate(measured(fft(head(64)), 1, 0.2, seed)), 0.2, 0.1)


@pytest.mark.parametrize("level", [1, 0.08])
@pytest.mark.parametrize("name", PROFILES)
def test_profile_along_the_readout(name, level):
    found, envelope = estimate(CLEAN + fft(level * PROFILES[name] * complex_noise(CLEAN.shape)))
    assert np.sqrt(np.mean((found / (level * PROFILES[name]) - 1) ** 2)) < 0.05
    assert envelope is None


@pytest.mark.parametrize("slices", [1, 24])
def test_a_narrow_band_and_lines_of_interference_are_followed_column_by_column(slices):
    profile = 0.8 + 0.6 / (1 + (KX[0] / 0.1) ** 2)
    profile[[30, 75]] *= 5 if slices == 1 else 1.8
    found, _ = estimate(CLEAN + fft(0.3 * profile * complex_noise((slices, SIZE, SIZE))))
    error = np.log(found / (0.3 * profile))
    assert abs(error[[30, 75]]).max() < (0.3 if slices == 1 else 0.1)
    assert np.sqrt(np.mean(error**2)) < (0.1 if slices == 1 else 0.04)


def test_a_deep_stack_with_white_noise_is_given_no_shape():
    assert_white(estimate(measured(np.stack([CLEAN] * 40), 1, 0.1)), 0.1, 0.03)


def test_a_roll_off_is_found_along_either_axis():
    profile = 1 / np.sqrt(1 + (KX[0] / 0.36) ** 8)
    kspace = torch.tensor(CLEAN + fft(0.2 * profile * complex_noise(CLEAN.shape)), dtype=torch.complex64)[None]
    usual, swapped = (estimate_noise(data, torch.ones(1, SIZE, SIZE)).level for data in (kspace, kspace.mT))
    assert torch.equal(swapped, usual.mT)
    assert np.median(abs(np.log(usual.numpy().ravel() / (0.2 * profile)))) < 0.05


def test_the_spheres_columns_are_as_noisy_as_its_repeats_differ(shared_data):
    first, second = (np.load(shared_data / f"raw/sphere-47mT/repeat-{n}/kspace.npy") for n in (3, 4))
    outer = abs(frequencies(70)) > 0.3  # where the drift between the repeats leaves no signal
    truth = np.sqrt(np.mean(abs(ifft((first - second)[outer][:, outer], (2,))) ** 2, (0, 1)) / 2)
    level, _ = estimate(ifft(first, (0,)))
    assert truth.max() > 2 * truth.min() and np.std(np.log(level / truth)) < 0.06


@pytest.mark.parametrize("level", [1, 0.05])
@pytest.mark.parametrize("name", FILTERS)
def test_filtered_kspace(name, level):
    found, envelope = estimate(FILTERS[name] * measured(CLEAN, 1, level))
    error = np.log(found * envelope / (level * FILTERS[name]))[FILTERS[name] > 0.2]
    assert abs(error.mean()) < 0.04
    assert error.std() < 0.1
    assert envelope.min() >= 0.099
    assert envelope[SIZE // 2, SIZE // 2] == pytest.approx(1, abs=0.05)


def test_background_set_to_zero():
    image = (head(SIZE) + 0.1 * complex_noise(CLEAN.shape)) * (abs(head(SIZE)) > 0.3)
    assert_white(estimate(fft(image)), 0.1, 0.06)


def test_zero_padding_that_the_mask_does_not_declare():
    padded = np.pad(measured(CLEAN, 1, 0.2), 40)
    assert_white(estimate(fft(ifft(padded.astype(complex)))), 0.2, 0.03)


def test_spike():
    kspace = measured(CLEAN, 1, 0.2)
    kspace[20, 100] += 30
    assert_white(estimate(kspace), 0.2, 0.04)


def test_slices_are_pooled():
    assert_white(estimate(measured(np.stack([fft(head(12))] * 100), 1, 1)), 1, 0.03)


def test_noise_free_data_get_a_level_far_below_the_signal():
    assert 0 < estimate(CLEAN)[0].max() < 0.01


@pytest.mark.parametrize("factor", [1e-20, 1e-6, 1e6, 1e20, np.exp(0.7j)])
def test_scale_and_phase(factor):
    kspace = FILTERS["one-sided"] * (CLEAN + fft(0.2 * PROFILES["ramp"] * complex_noise(CLEAN.shape)))
    (level, envelope), (scaled_level, scaled_envelope) = estimate(kspace), estimate(factor * kspace)
    np.testing.assert_allclose(scaled_level / abs(factor), level, rtol=1e-5)
    np.testing.assert_allclose(scaled_envelope, envelope, rtol=1e-5)


@pytest.mark.parametrize("content", ["zero", "constant", "one sample", "one pixel", "block", "noise"])
@given(st.integers(1, 70), st.integers(1, 70), st.sampled_from([0, 0.05, 0.5, 1]), st.booleans(), st.integers(0, 99))
def test_any_data_give_a_finite_positive_level(content, rows, columns, density, lines, seed):
    point, block = np.zeros((2, rows, columns))
    point[seed % rows, seed % columns] = block[: rows // 2 + 1, : columns // 3 + 1] = 1
    kspace = {
        "zero": 0 * point,
        "constant": 1 + 0 * point,
        "one sample": point,
        "one pixel": fft(point),
        "block": fft(block),
        "noise": complex_noise(point.shape, seed),
    }[content]
    mask = np.random.default_rng(seed).random((rows, 1 if lines else columns)) < density
    level, envelope = estimate(kspace * mask, mask)
    for values in (level, 1 if envelope is None else envelope):
        assert np.all(np.isfinite(values) & (np.asarray(values) > 0))


def test_nan_is_refused():
    with pytest.raises(ValueError, match="NaN"):
        estimate(np.full((8, 8), np.nan))


def test_one_repeat_predicts_its_difference_from_another(shared_data):
    content = loadmat(shared_data / "raw/brain-55mT/flair-two-repeats.mat")
    first, second = content["ksp" if "ksp" in content else "kspace"].T
    level, envelope = estimate(first)
    whitened = abs(ifft(first - second) / level) ** 2 / 2
    assert envelope is None
    assert np.sqrt(whitened.reshape(-1, 4, 32).mean((0, 2))) == pytest.approx([1] * 4, abs=0.1)


@pytest.mark.parametrize("level", [0.08, 0.04])
def test_the_objects_side_is_not_taken_for_a_line(level):
    assert all(len(estimate(measured(CLEAN, 1, level, seed))[0]) == 1 for seed in range(15))


def test_a_line_of_interference_is_found_in_a_single_slice():
    level = np.where(np.arange(SIZE) == 50, 0.4, 0.1)
    found, _ = estimate(CLEAN + fft(level * complex_noise((SIZE, SIZE))))
    assert found[50] == pytest.approx(0.4, rel=0.2) and np.delete(found, 50) == pytest.approx(0.1, rel=0.3)


@pytest.mark.parametrize("level", [0.1, 0.03, 0.01])
@pytest.mark.parametrize("slices", [1, 6])
def test_a_bright_scalp_along_the_phase_axis_is_not_taken_for_noise(level, slices):
    y, x = np.meshgrid(*[frequencies(4 * SIZE)] * 2, indexing="ij")
    radius = ((abs(x) / 0.33) ** 3 + (abs(y) / 0.46) ** 3) ** (1 / 3)
    clean = fft((radius < 0.88) + 3.0 * (abs(radius - 0.97) < 0.025))[192:320, 192:320] / 4
    found, _ = estimate(clean + level * complex_noise((slices, SIZE, SIZE)))
    assert found.max() < 1.3 * level
