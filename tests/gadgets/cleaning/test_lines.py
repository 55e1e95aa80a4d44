"""Lines that do not make one image get one warning, and no repair."""

import numpy as np
import pytest
from cleaned_scans import GOOD, LEVEL, SIZE, STEPS, TRUTH, cleaned, cleaned_scan, message, noise
from raw_files import fft
from scenes import coil_maps, head

LINES = np.arange(SIZE)
RANDOM = np.random.default_rng(0)
ORDER, PHASES = RANDOM.permutation(SIZE), np.exp(2j * np.pi * RANDOM.random((SIZE, 1)))
SCANS = {"slice": GOOD[None], "coils": fft(coil_maps(SIZE) * head(SIZE)) + noise(len(coil_maps(SIZE)))}


def slipped(data, line):
    kept = np.resize(np.delete(np.arange(SIZE**2), line * SIZE + 20 + np.arange(9)), SIZE**2)
    return data.reshape(len(data), -1)[:, kept].reshape(data.shape)


MISFITS = {
    "odd lines reversed": ("reversed", lambda data: np.where(LINES[:, None] % 2, data[..., ::-1], data)),
    "even lines reversed": ("reversed", lambda data: np.where(LINES[:, None] % 2, data, data[..., ::-1])),
    "centre first": ("sorted", lambda data: data[:, np.argsort(abs(STEPS), kind="stable")]),
    "train after train": ("sorted", lambda data: data[:, LINES.reshape(4, -1).T.ravel()]),
    "random order": ("sorted", lambda data: data[:, ORDER]),
    "RF spoiling": ("RF spoiling", lambda data: data * np.exp(1j * np.radians(117) * np.cumsum(LINES))[:, None]),
    "random phases": ("its own phase", lambda data: data * PHASES),
    "samples lost before the centre": ("slipped", lambda data: slipped(data, SIZE // 2 - 2)),
    "samples lost after the centre": ("slipped", lambda data: slipped(data, SIZE // 2 + 2)),
}


@pytest.mark.parametrize("scan", SCANS)
@pytest.mark.parametrize("fault", MISFITS)
def test_one_warning_names_the_cause_and_nothing_is_repaired(fault, scan):
    words, spoil = MISFITS[fault]
    kspace = message(spoil(SCANS[scan]))
    results, (warning,) = cleaned_scan([kspace] * 2)
    assert warning.startswith("warning: The lines do not agree") and words in warning
    assert all(one.findings.keys() == {"lines"} and one.data is kspace.data for one in results)


@pytest.mark.parametrize("seed", [13, 35])
def test_spikes_that_line_up_when_shifted_are_no_lost_samples(seed):
    data = GOOD.copy()
    data.flat[np.random.default_rng(seed).integers(data.size, size=6)] += 200 * LEVEL
    assert cleaned(data).findings.keys() == {"spikes"}


def test_a_slice_with_such_lines_keeps_the_matrix_of_the_others():
    late = GOOD[None, :, 20:]
    (first, second), _ = cleaned_scan([message(late), message(MISFITS["RF spoiling"][1](late))])
    assert "lines" in second.findings and second.data.shape == first.data.shape != message(late).data.shape


def test_sensors_uncover_them():
    interference = 30 * noise(seed=4)
    coil = MISFITS["RF spoiling"][1](GOOD) + interference
    assert cleaned(np.stack([coil, interference + 0.1 * noise(seed=5)])).findings.keys() == {"sensors", "lines"}


def test_a_loud_tone_with_its_random_phases_is_not_taken_for_them():
    assert cleaned(TRUTH + noise() + 100 * LEVEL * PHASES * np.exp(0.8j * STEPS)).findings.keys() == {"tone"}


def test_the_step_can_be_left_out():
    assert not cleaned(MISFITS["RF spoiling"][1](GOOD), clean="spikes,tone").findings
