"""Each fault is put into a scan whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest
from cleaned_scans import GOOD, LEVEL, SIZE, STEPS, TRUTH, cleaned, cleaned_scan, error, message, noise
from raw_files import complex_noise, fft, ifft
from scenes import coil_maps, head
from scipy import ndimage

from cdl_lambda.gadgets.messages import NoiseScan, Repeat

PHASES = np.exp(2j * np.pi * np.random.default_rng(1).random((2, 12, SIZE, 1)))
DEPTHS = np.exp(-(((np.arange(12) - 6) / 3.5) ** 4))[:, None, None]
SCANS = {
    "slice": TRUTH[None, None],
    "coils": fft(coil_maps(SIZE) * head(SIZE))[:, None],
    "slab": fft(DEPTHS * head(SIZE), (0, 1, 2))[None],
}


def added(places, values):
    def spoil(data):
        data = data.copy()
        data[(..., *places)] += LEVEL * values
        return data

    return spoil


def tone(size, frequency, which=0):
    return lambda data: data + size * LEVEL * np.exp(2j * np.pi * frequency * STEPS) * PHASES[which, : data.shape[1]]


def turned(angles):
    return lambda data: fft(ifft(data, (-1,)) * np.exp(1j * angles), (-1,))


FAULTS = {
    "spikes": ("spikes", added(([3, 50, 20], [9, 12, 55]), 60)),
    "a spike of three samples": ("spikes", added((10, slice(20, 23)), np.array([30, 90j, -40]))),
    "bursts": ("bursts", added(([7, 8, 45], slice(None)), 12 * complex_noise((3, SIZE), 3))),
    "a burst on part of a line": ("bursts", added((12, slice(0, 24)), 15 * complex_noise((24,), 3))),
    "steady first samples": ("first-samples", added((slice(0, 3),), np.array([40, -20, 8j]))),
    "random last samples": ("first-samples", added((slice(-2, None),), 20 * PHASES[0, 0])),
    "a bad sample further on": ("first-samples", added((slice(9, 10),), 20 * PHASES[0, 0])),
    "offset": ("offset", lambda data: data + 1.5j * LEVEL),
    "tone": ("tone", tone(2, 0.1234)),
    "two tones, one very loud": ("tone", lambda data: tone(40, -0.31, 1)(tone(2, 0.05)(data))),
    "a tone in step with the lines": ("tone", added((), 3 * np.exp(1.1j * STEPS + 0.73j * STEPS[:, None]))),
    "hum": ("hum", added((), 1.2 * np.exp(-0.9j * STEPS + 1j * (0.5 * STEPS + 0.009 * STEPS**2)[:, None]))),
    "odd and even lines": ("ghost", turned(0.7 * (STEPS % 2)[:, None])),
    "odd and even lines, far apart": ("ghost", turned(2.2 * (STEPS % 2)[:, None])),
    "odd lines late": ("ghost", turned((0.3 + 2 * STEPS / SIZE) * (STEPS % 2 - 0.5)[:, None])),
    "four interleaved echoes": ("ghost", turned(np.array([0, 0.6, -0.2, 0.4])[STEPS % 4, None])),
    "odd and even echoes in blocks": ("ghost", turned(0.9 * (STEPS // 8 % 2)[:, None])),
}


@pytest.mark.parametrize("scan", SCANS)
@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_is_repaired_and_named(fault, scan):
    truth, (cause, spoil) = SCANS[scan], FAULTS[fault]
    faulty = message(spoil(truth + noise(*truth.shape[:2])))
    result = cleaned(faulty)
    assert cause in result.findings and result.findings.keys() <= {cause, "spikes"}
    assert error(faulty, truth) > 1.3 and error(result, truth) < 1.08


def test_what_is_left_out_has_no_weight_and_nothing_else_changes():
    result = cleaned(FAULTS["spikes"][1](GOOD))
    lost = result.averages[0] == 0
    assert lost[[3, 50, 20], [9, 12, 55]].all() and lost.sum() < 6 and not result.data[0, 0][lost].any()
    np.testing.assert_array_equal(result.data[0, 0][~lost], GOOD.astype(np.complex64)[~lost])


def test_a_spike_that_the_signal_hides_is_found_in_the_background():
    result = cleaned(added((35, 29), 60)(GOOD))
    assert "near the centre" in result.findings["spikes"] and error(result) < 1.01


def test_a_tone_through_the_object_leaves_its_column():
    image = ifft(cleaned(tone(3, 0.0)(GOOD[None, None])).data[0, 0])
    assert np.sqrt(np.mean(abs(image - head(SIZE))[:, SIZE // 2] ** 2)) < 1.5 * LEVEL


def test_a_ghost_that_turns_over_from_partition_to_partition():
    truth = SCANS["slab"]
    parity = (np.arange(12)[:, None] + STEPS) % 2
    assert error(cleaned((truth + noise(1, 12)) * np.exp(0.6j * parity)[..., None]), truth) < 1.02


def averaged(repeats):
    mean = message(np.mean(repeats, 0))
    apart = tuple(Repeat(one.data, one.averages) for one in map(message, repeats))
    return replace(mean, averages=len(repeats) * mean.averages, repeats=apart)


@pytest.mark.parametrize(("phase", "pixels"), [(np.pi, 0), (0.2, 0), (0, 0.3), (1.0, -2.6)])
def test_averages_are_aligned_with_the_first(phase, pixels):
    drifts = np.exp(1j * np.arange(4)[:, None, None] * (phase - 2 * np.pi * pixels * STEPS / SIZE))
    result = cleaned(averaged(TRUTH * drifts + 2 * noise(4)))
    assert result.findings.keys() == {"averages"} and (result.averages == 4).all() and error(result) < 1.03


def test_a_spike_in_one_average_is_filled_by_the_others():
    repeats = TRUTH + 2 * noise(4)
    repeats[2, 10, 12] += 200 * LEVEL
    result = cleaned(averaged(repeats))
    assert result.averages[0, 10, 12] == 3
    assert result.data[0, 0, 10, 12] == pytest.approx(repeats[[0, 1, 3], 10, 12].mean(), rel=1e-5)


@pytest.mark.parametrize(
    ("scan", "pixels"), [("slice", (0, 1.5, 0)), ("coils", (0, -7.3, 2.2)), ("slab", (0.6, 0, 0)), ("slab", (-1, 2, 3))]
)
def test_averages_that_moved_are_aligned_along_all_axes(scan, pixels):
    truth = SCANS[scan]
    moved = np.fft.fftshift(ndimage.fourier_shift(np.fft.ifftshift(truth), (0, *pixels)))
    result = cleaned(averaged(np.stack([truth, moved]) + 2**0.5 * noise(2, *truth.shape[:2])))
    assert result.findings.keys() == {"averages"} and error(result, truth) < 1.03
    assert [name in result.findings["averages"] for name in ("partition", "phase axis")] == [*map(bool, pixels[:2])]


def test_averages_that_turned_get_a_warning():
    turned = fft(ndimage.rotate(head(SIZE), 10, reshape=False, order=1))
    _, notes = cleaned_scan([averaged(np.stack([TRUTH, turned]) + noise(2))])
    assert [note for note in notes if note.startswith("warning: ") and "motion" in note]


@pytest.mark.parametrize("lost", [[32], range(20, 30), range(50, SIZE), range(SIZE)])
def test_zero_lines_in_one_average_are_missing_lines(lost):
    scan = averaged(TRUTH + noise(2))
    scan.repeats[1].data[:, :, lost] = 0
    result = cleaned(scan)
    assert f"{len(lost)} missing line" in result.findings["padding"] and "padding" not in result.findings["padding"]
    np.testing.assert_array_equal(result.averages[0, :, 0], 2 - np.isin(np.arange(SIZE), lost))
    np.testing.assert_allclose(result.data[:, :, lost], scan.repeats[0].data[:, :, lost], rtol=1e-6)


@pytest.mark.parametrize(("scan", "axes"), [("slice", (2, 3)), ("coils", (2,)), ("slab", (1, 2, 3))])
def test_the_centre_leaves_the_corner(scan, axes):
    good = (SCANS[scan] + noise(*SCANS[scan].shape[:2]))[..., 1:, :].astype(np.complex64)
    np.testing.assert_array_equal(cleaned(np.fft.ifftshift(good, axes)).data, good)


@pytest.mark.parametrize("part", [np.s_[:, 20:], np.s_[:36], np.s_[22:, :44]])
def test_a_far_echo_is_put_where_zero_filling_would_put_it(part):
    result = cleaned(message(GOOD[part], noise_scan=NoiseScan(np.eye(1), 100)))
    data, gain = result.data[0, 0], (result.averages.size / GOOD[part].size) ** 0.5
    # The object's own phase moves its echo by less than a sample.
    assert np.abs(np.subtract(np.unravel_index(abs(data).argmax(), data.shape), np.array(data.shape) // 2)).max() <= 1
    np.testing.assert_allclose(data[result.averages[0] > 0], gain * GOOD[part].ravel(), rtol=1e-5)
    assert abs(ifft(data)).mean() == pytest.approx(abs(ifft(GOOD[part])).mean(), rel=0.03)
    assert result.noise_scan.covariance[0, 0] == pytest.approx(gain**2)


def test_the_slices_of_a_scan_share_one_matrix_and_a_given_centre_is_kept():
    slices = [message(data[:, 20:]) for data in (GOOD, noise(), np.roll(GOOD, 1, 1))]
    results, notes = cleaned_scan(slices)
    assert len(notes) == 1 and all((one.averages == results[0].averages).all() for one in results)
    assert cleaned(slices[0], **{"input.center": "22,32,0"}).data is slices[0].data


@pytest.mark.parametrize("rounding", ["single precision", "whole numbers"])
def test_rounded_padding_is_not_measured(rounding):
    padded = np.pad(GOOD, ((10, 10), (32, 32)))
    image = ifft(padded).astype(np.complex64) if rounding == "single precision" else np.round(2000 * ifft(padded))
    np.testing.assert_array_equal(cleaned(fft(image)).averages[0] > 0, padded != 0)


def test_rounded_gaps_are_not_measured():
    mask = (np.hypot(STEPS, STEPS[:, None]) < 31) & ((STEPS % 2 == 0) | (abs(STEPS) < 8))[:, None]
    np.testing.assert_array_equal(cleaned(fft(ifft(GOOD * mask).astype(np.complex64))).averages[0] > 0, mask)


TOP = 0.2 * abs(GOOD).max()
NAMED = {
    "clipped parts": ("clipping", "gain", GOOD.real.clip(-TOP, TOP) + 1j * GOOD.imag.clip(-TOP, TOP)),
    "clipped magnitude": ("clipping", "gain", GOOD / np.maximum(2 * abs(GOOD) / TOP, 1)),
    "wrapped along phase": ("wrap", "input.shift=0,0.5,0", GOOD * (-1.0) ** STEPS[:, None]),
    "wrapped along both": ("wrap", "input.shift=0.5,0.5,0", GOOD * (-1.0) ** (STEPS + STEPS[:, None])),
    "image": ("image", "an image", ifft(GOOD)),
    "noise": ("noise", "no object", noise()),
    "coloured noise in coils": ("noise", "no object", fft(noise(3) * (1.5 + np.cos(STEPS / 10)), (-1,))),
}


@pytest.mark.parametrize("fault", NAMED)
def test_what_cannot_be_repaired_gets_one_warning_and_keeps_its_samples(fault):
    cause, words, data = NAMED[fault]
    kspace = message(data)
    results, (warning,) = cleaned_scan([kspace] * 3)
    assert warning.startswith("warning: ") and words in warning
    assert all(one.findings.keys() == {cause} and one.data is kspace.data for one in results)


@pytest.mark.parametrize(("across", "down"), [(0, 0.3), (0, -0.3), (0.35, 0), (-0.25, 0.4)])
def test_the_advised_shift_brings_the_object_back(across, down):
    moved = GOOD * np.exp(-2j * np.pi * (across * STEPS + down * STEPS[:, None]))
    advice = cleaned(moved).findings["wrap"].partition("input.shift=")[2].split()[0]
    assert [float(part) for part in advice.split(",")] == pytest.approx([-across, -down, 0], abs=0.03)
    assert cleaned(moved, **{"input.shift": advice}).findings.keys() == {"shift"}


def test_data_that_are_stated_to_be_kspace_are_cleaned_and_not_called_an_image():
    spiked = ifft(GOOD) + 100 * LEVEL * (STEPS == -28) * (STEPS[:, None] == 27)
    assert cleaned(spiked).findings.keys() == {"image"}
    findings = cleaned(spiked, **{"input.transformed": "none"}).findings
    assert "spikes" in findings and "image" not in findings


def test_an_empty_slice_in_a_stack_is_no_fault():
    assert cleaned_scan([message(noise()), message(GOOD), message(noise(seed=1))])[1] == []


@pytest.mark.parametrize("clean", [True, False])
def test_the_shift_moves_the_image(clean):
    result = cleaned(GOOD * (-1.0) ** STEPS[:, None], clean=clean, **{"input.shift": "0.125,0.5,0"})
    np.testing.assert_allclose(ifft(result.data[0, 0]), np.roll(ifft(GOOD), SIZE // 8, 1), atol=1e-5)
    assert result.findings.keys() == {"shift"}
