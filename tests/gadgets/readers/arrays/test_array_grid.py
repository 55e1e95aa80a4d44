"""`input.center` and `input.matrix` place an array as they place the same lines in an MRD file."""

import numpy as np
import pytest
from console_files import write_npy
from raw_files import make_lines, phantom_kspace
from sorted_scans import NO_ENCODING, Files, load, refusal

WHOLE = phantom_kspace(8, volume=True)
PART = WHOLE[:, :, :6, 6:, 5:]  # its centre is at sample 7, line 4 and partition 4


@pytest.mark.parametrize(
    "settings",
    [
        {"center": (7, 4, 4), "matrix": (24, 20, 8)},
        {"center": (7, 4, 4), "matrix": (32, 27, 9)},
        {"center": (7, 4, 4)},
        {"center": (7, 4, 4), "matrix": (24, 20, 8), "readout_oversampling": 2},
    ],
)
def test_like_mrd(tmp_path, settings):
    (expected,) = Files(tmp_path).load(NO_ENCODING, make_lines(PART), **settings).slabs
    (slab,) = load(write_npy(tmp_path / "k.npy", PART[0, 0]), axes="zyx", **settings).slabs
    np.testing.assert_array_equal(slab.data, expected.data)
    np.testing.assert_array_equal(slab.averages, expected.averages)


@pytest.mark.parametrize("center", [(7, 4, 4), None], ids=["given", "where the signal peaks"])
def test_the_part_returns_to_its_place_with_its_averages(tmp_path, center):
    expected = np.zeros_like(WHOLE[0])
    expected[:, :6, 6:, 5:] = PART[0]
    path = write_npy(tmp_path / "k.npy", np.stack([PART[0, 0], 3 * PART[0, 0]]))
    (slab,) = load(path, axes="azyx", center=center, matrix=(24, 20, 8)).slabs
    np.testing.assert_array_equal(slab.repeats[0].data, expected)
    np.testing.assert_array_equal(slab.averages, 2 * (expected[0] != 0))


def test_zero_padding_makes_room(tmp_path):
    padded = np.pad(WHOLE[0, 0, 4, 6:], [(0, 6), (0, 0)])
    (slab,) = load(write_npy(tmp_path / "k.npy", padded), center=(12, 4, 0)).slabs
    np.testing.assert_array_equal(slab.data[0, 0], np.roll(padded, 6, 0))


def test_values_that_do_not_fit(tmp_path):
    path = write_npy(tmp_path / "k.npy", WHOLE[0, 0, 4])
    assert "but the array has 20" in refusal(path, matrix=(24, 10, 1))
    assert "outside the 24 samples" in refusal(path, center=(30, 4, 0))
    assert "above the limit" in refusal(path, matrix=(24, 50_000, 1))
