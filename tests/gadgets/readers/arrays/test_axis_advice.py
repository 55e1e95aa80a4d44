"""What the content of an array says about its axes. Each printed option is tried."""

import contextlib
import re

import numpy as np
import pytest
import scipy.io
from console_files import SPACE, head, noisy, write_mat, write_npy
from hypothesis import example, given, settings
from hypothesis import strategies as st
from raw_files import complex_noise, fft, ifft, phantom_kspace
from sorted_scans import load, refusal

from cdl_lambda.config.errors import InputError
from cdl_lambda.config.input_settings import InputSettings
from cdl_lambda.gadgets.readers.generic.npy import read_array

VOLUME = head(16, 48, 56)
KSPACE, STACK = noisy(fft(VOLUME, SPACE)), noisy(fft(VOLUME))
COILS = phantom_kspace(1, 48, 56, coils=4)[0, :, 0]
AVERAGES = noisy(fft(VOLUME[8]) * np.exp(1j * np.arange(4))[:, None, None], 0.2)


def advised(text):
    """The options in the last sentence."""
    return dict(re.findall(r"--set input\.(\w+)=(\w+)", text.splitlines()[-1]))


def follow(path, **given):
    (warning,) = [note for note in load(path, **given).notes.splitlines() if note.startswith("warning")]
    result = load(path, **given | advised(warning))
    assert "warning" not in result.notes
    return result


@pytest.mark.parametrize("kept", [16, 11], ids=["whole", "partial Fourier"])
def test_plain_3d_kspace_is_read_so(tmp_path, kept):
    kspace = KSPACE * (np.arange(16) < kept)[:, None, None]
    for path, axes in (
        (write_npy(tmp_path / "k.npy", kspace), "zyx"),
        (write_mat(tmp_path / "k.mat", {"k": kspace.T}), "xyz"),
    ):
        result = load(path)
        np.testing.assert_array_equal(result.slabs[0].data[0], kspace)
        assert f"3D k-space (input.axes={axes})" in result.notes and "warning" not in result.notes


@settings(max_examples=150)
@example(8, "one scaled", -0.3125, True, 1)
@given(
    st.sampled_from([2, 3, 5, 6, 8, 12, 16, 31]),
    st.sampled_from(["whole", "small", "one bright", "fading", "one scaled"]),
    st.floats(-3, 0.5),
    st.booleans(),
    st.integers(0, 2**16),
)
def test_no_stack_of_slices_is_taken_for_3d(count, kind, log_noise, has_own_phases, seed):
    rng, distance = np.random.default_rng(seed), abs(np.arange(count) - count // 2)
    slices = head(count, 24, 24)
    if kind == "small":
        thin = min(count, rng.integers(1, 6))
        slices = np.roll(np.pad(head(thin, 24, 24), [(0, count - thin), (0, 0), (0, 0)]), (count - thin) // 2, 0)
    gains = {"one bright": 1 + 9 * (distance == 0), "fading": 1 / (1 + (distance / rng.uniform(0.5, 3)) ** 2)}
    slices = slices * gains.get(kind, np.ones(count))[:, None, None]
    if has_own_phases and kind != "fading":
        slices = slices * np.exp(2j * np.pi * rng.random((count, 1, 1)))
    kspace = noisy(fft(slices), 10**log_noise, seed)
    kspace[count // 2] *= 30 if kind == "one scaled" else 1
    assert len(list(read_array(kspace, InputSettings(), lambda note: None).items)) == count


@settings(max_examples=100)
@given(
    st.lists(st.sampled_from([1, 2, 3, 6, 17, 64]), min_size=2, max_size=4).filter(lambda shape: np.prod(shape) < 4e4),
    st.sampled_from([0, 0.002, 0.3, 1]),
    st.sampled_from([1e-42, 1e-20, 1, 1e36]),
    st.sampled_from(["c8", ">c16", np.clongdouble]),
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_looking_at_any_content_never_fails(shape, filled, scale, kind):
    values = complex_noise(shape).astype(kind) * scale * (np.random.default_rng(0).random(shape) < filled)
    with contextlib.suppress(InputError):
        read_array(values.astype(kind), InputSettings(), lambda note: None)


def test_a_right_reading_is_named_and_gets_no_warning(tmp_path):
    notes = load(write_npy(tmp_path / "k.npy", STACK)).notes
    assert "16 slice × 48 phase × 56 readout (input.axes=syx)" in notes and "--set" not in notes
    point = fft(np.hypot(*np.ogrid[-24:24, -28:28]) < 2.5)  # its wide k-space could pass for an image
    for kspace in (point, complex_noise((3, 48, 56)), np.ones((48, 56), complex), np.zeros((8, 48, 56), complex)):
        assert "--set" not in load(write_npy(tmp_path / "k.npy", kspace)).notes


def test_averages_taken_for_slices(tmp_path):
    for stored in (AVERAGES, AVERAGES[:, None]):
        notes = load(path := write_npy(tmp_path / "k.npy", stored)).notes
        (slab,) = load(path, **advised(next(note for note in notes.splitlines() if "--set" in note))).slabs
        np.testing.assert_array_equal([one.data[0, 0] for one in slab.repeats], AVERAGES)


def test_coils_and_sensors_taken_for_slices_or_repetitions(tmp_path):
    interference = 3 * complex_noise((48, 56), 9)
    sensed = noisy(np.stack([fft(VOLUME[8]) + 0.1 * interference, interference, 2j * interference]), 0.05)
    for channels in (COILS, sensed):
        np.testing.assert_array_equal(follow(write_npy(tmp_path / "k.npy", channels)).slabs[0].data[:, 0], channels)
    stack = phantom_kspace(2, 48, 56, coils=3)
    result = follow(write_mat(tmp_path / "k.mat", {"k": stack[:, :, 0].transpose(3, 2, 0, 1)}))
    np.testing.assert_array_equal([slab.data for slab in result.slabs], stack)


@pytest.mark.parametrize("axes", [(2,), (1,), (1, 2)])
def test_slices_that_are_transformed_already(tmp_path, axes):
    result = follow(write_npy(tmp_path / "k.npy", ifft(STACK, axes)))
    np.testing.assert_allclose([slab.data[0, 0] for slab in result.slabs], STACK, atol=1e-4)


def test_a_volume_whose_readout_is_transformed_already(tmp_path):
    result = follow(write_npy(tmp_path / "k.npy", ifft(KSPACE, (2,))))
    np.testing.assert_allclose(result.pixels.squeeze(), ifft(KSPACE, SPACE), atol=1e-4)


@pytest.mark.parametrize("stated", [{"axes": "syx"}, {"axes": "zyx"}, {"transformed": "none"}])
def test_what_the_user_states_silences_the_guesses(tmp_path, stated):
    gaps = np.arange(56) % 3 > 0
    for array in (ifft(STACK), ifft(STACK, (2,)), STACK, KSPACE, STACK * gaps, STACK[4:10].T, COILS, AVERAGES):
        result = load(write_npy(tmp_path / "k.npy", array), **stated)
        assert "--set" not in result.notes and not result.slabs[0].findings


def phantom_scan(seed):
    """Tubes, a rod, bars or a grid, in a scan that may be small and have an early echo. Slices are all alike."""
    rng = np.random.default_rng(seed)
    size, count = rng.choice([12, 16, 24, 32, 48, 64]), rng.choice([1, 1, 4])
    y, x = np.meshgrid(*[np.linspace(-1, 1, 2 * size, endpoint=False)] * 2, indexing="ij")
    angle, period, thin = (
        rng.choice([0, np.pi / 2, rng.uniform(0, 3)]),
        rng.uniform(5 / size, 0.6),
        rng.uniform(0.06, 0.3),
    )
    u, v = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    disc, bars, across = np.hypot(x, y) < rng.uniform(0.5, 1.5), u / period % 1 < 0.5, v / period % 1 < 0.5
    shapes = [np.hypot(abs(u) - 0.3, v) < thin, (abs(u) < 0.7) & (abs(v) < thin), disc & bars, disc & bars & across]
    first = size // 2 + rng.choice([0, rng.integers(size // 2 - 2)])
    kspace = fft(shapes[seed % 4] * np.exp(1j * rng.normal() * x))[size // 2 :][:size, first : first + size]
    return noisy(np.stack([kspace] * count), rng.choice([0.4, 0.1, 0.01]), seed)


def test_small_scans_and_phantoms_get_no_warning():
    for seed in range(400):
        notes = []
        read_array(phantom_scan(seed), InputSettings(), notes.append)
        assert not [note for note in notes if note.startswith("warning")], seed


@pytest.mark.parametrize("kept", [np.arange(48) % 2 == 0, np.random.default_rng(0).random(48) < 0.5])
def test_the_readout_is_the_axis_without_gaps(tmp_path, kept):
    kspace = STACK[6:9] * (kept | (abs(np.arange(48) - 24) < 4))[:, None]
    assert "warning" not in load(write_npy(tmp_path / "k.npy", kspace)).notes
    result = follow(write_npy(tmp_path / "k.npy", kspace.swapaxes(1, 2)))
    np.testing.assert_array_equal([slab.data[0, 0] for slab in result.slabs], kspace)


def test_zeros_that_a_readout_can_have_are_no_gaps(tmp_path):
    y, x = np.ogrid[-24:24, -28:28]
    for kept in (x > -9, x != 7, np.hypot(x / 28, y / 24) < 1, np.random.default_rng(0).random((48, 56)) < 0.6):
        assert "warning" not in load(write_npy(tmp_path / "k.npy", STACK[8] * kept)).notes


def test_an_image_keeps_the_zero_filling_of_its_kspace(tmp_path):
    rows = np.arange(48) >= 12
    path = write_mat(tmp_path / "k.mat", {"img": ifft(STACK[8] * rows[:, None]).T.astype("c8")})
    (slab,) = load(path, **advised(refusal(path))).slabs
    np.testing.assert_array_equal(slab.averages[0, :, 0], rows)
    assert "warning" not in load(path, transformed="none").notes


def test_slices_on_the_other_end(tmp_path):
    for path in write_npy(tmp_path / "k.npy", STACK[4:10].T), write_mat(tmp_path / "k.mat", {"k": STACK[4:10]}):
        np.testing.assert_array_equal([slab.data[0, 0] for slab in follow(path).slabs], STACK[4:10])


def test_the_readout_shows_by_its_roll_off(tmp_path):
    band = np.cos(np.pi / 2 * np.linspace(-1, 1, 128) ** 7)
    kspace = fft(ifft(noisy(fft(head(1, 96, 128)[0]), 0.1)) * band).astype("c8")
    assert "warning" not in load(write_npy(tmp_path / "k.npy", kspace)).notes
    np.testing.assert_array_equal(follow(write_npy(tmp_path / "k.npy", kspace.T)).slabs[0].data[0, 0], kspace)


def test_the_refusal_of_unknown_axes_suggests_them(tmp_path):
    volumes = phantom_kspace(16, 48, 56, coils=3)[:, :, 0].swapaxes(0, 1)
    for array, axes in [(np.stack([KSPACE, noisy(fft(VOLUME, SPACE), seed=1)]), "azyx"), (volumes, "csyx")]:
        assert advised(refusal(write_npy(tmp_path / "k.npy", array))) == {"axes": axes}


def test_the_measured_arrays(shared_data, tmp_path):
    raw = shared_data / "raw"
    for path in (raw / "knee-3d.npy", raw / "sphere-47mT/repeat-2/kspace.npy"):
        np.testing.assert_array_equal(load(path).slabs[0].data[0], np.load(path).astype("c8"))
        assert len(load(write_npy(tmp_path / "k.npy", ifft(np.load(path), (0,)))).slabs) == len(np.load(path))
    for path in (*raw.glob("brain-55mT/*.mat"), raw / "brain-55mT-more/sagittal-t2.mat"):
        result = load(path)
        assert result.slabs[0].data.shape[:2] == (1, 1) and "warning" not in result.notes
    assert follow(raw / "other-writers/knee-readout-last.mat").slabs[0].data.shape == (1, 1, 332, 640)
    rows = follow(raw / "other-writers/knee-with-gaps.cfl").slabs[0].averages[0]
    assert rows.all(1).sum() == rows.any(1).sum() == 53
    path = raw / "brain-55mT-more/image-not-kspace.mat"
    image = scipy.io.loadmat(path)["img"].T
    np.testing.assert_allclose(
        load(path, **advised(refusal(path))).pixels[0, 0, 0], image, atol=1e-4 * abs(image).max()
    )
