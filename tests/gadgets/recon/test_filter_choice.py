import json

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from plain_maths import random_dictionary, relative_error, small_model
from raw_files import fft
from scenes import as_kspace, head, measured, pixels_of

from cdl_lambda.config.assets import load_dictionary, write_model
from cdl_lambda.config.errors import InputError
from cdl_lambda.config.settings import Settings
from cdl_lambda.core.dictionary import Dictionary
from cdl_lambda.core.noise_model import Noise
from cdl_lambda.core.solver.needed_filters import needed_filters, signal_spectrum
from cdl_lambda.gadgets.recon.cdl_gadget import CdlGadget

TRUTH = head(48)
SCAN = as_kspace(measured(fft(TRUTH), 1, 0.15)[None, None])


def gabors(*waves):
    y, x = np.mgrid[-7:8, -7:8]
    return Dictionary(torch.tensor(np.stack([np.exp(-(x**2 + y**2) / 18) * np.cos(a * y + b * x) for a, b in waves])))


def spectrum_of(image):
    kspace = torch.from_numpy(measured(fft(image), 1, 0.1))[None, None]
    return signal_spectrum(kspace, torch.ones(image.shape), Noise(torch.full((1, 1, 1), 0.1)))


@pytest.mark.parametrize("axis", [0, 1])
def test_the_filter_along_the_objects_stripes_is_kept(axis):
    stripes = np.cos(2 * np.mgrid[:48, :48][axis]) * abs(TRUTH)  # 1 radian per pixel of the finer grid
    assert needed_filters(gabors((1, 0), (0, 1)), spectrum_of(stripes), 1) == [axis]


def test_copies_go_before_a_weaker_direction():
    kept = needed_filters(gabors((0.6, 0), (0.6, 0), (0.6, 0), (0, 1.1)), spectrum_of(TRUTH), 2)
    assert kept[0] < 3 and kept[1] == 3


@given(
    count=st.integers(2, 12), keep=st.integers(1, 12), seed=st.integers(0, 9), brightness=st.sampled_from([0, 1, 1e6])
)
def test_any_dictionary_gives_the_same_filters_in_any_order(count, keep, seed, brightness):
    dictionary, signal = random_dictionary(count, (5, 4), seed), brightness * spectrum_of(TRUTH)
    order = np.random.default_rng(seed).permutation(count).tolist()
    kept = needed_filters(dictionary, signal, keep)
    assert len(set(kept)) == min(keep, count)
    assert sorted(order[k] for k in needed_filters(dictionary.subset(order), signal, keep)) == kept


def test_the_image_is_that_of_the_filters_which_the_provenance_names(tmp_path):
    (image,) = CdlGadget(Settings(keep_filters=32, upsample=1))(SCAN)
    numbers = json.loads(f"[{image.provenance['kept_filters']}]")
    assert len(numbers) == 32
    np.save(tmp_path / "kept.npy", load_dictionary("default").value.filters[numbers])
    assert relative_error(pixels_of(SCAN, dictionary=str(tmp_path / "kept.npy"), upsample=1)[0], image.pixels) < 1e-4
    assert relative_error(image.pixels, TRUTH) < 1.1 * relative_error(pixels_of(SCAN, upsample=1)[0], TRUTH)


def test_keeping_as_many_as_there_are_changes_nothing():
    np.testing.assert_array_equal(pixels_of(SCAN, keep_filters=48), pixels_of(SCAN))
    np.testing.assert_array_equal(pixels_of(SCAN, keep_filters=500), pixels_of(SCAN))


def test_a_net_of_fixed_size_refuses_at_once(tmp_path):
    write_model(tmp_path / "v2.safetensors", small_model("v2", filters=24), {})
    with pytest.raises(InputError, match="only dictionaries of 24 filters, not 8"):
        CdlGadget(Settings(model=str(tmp_path / "v2.safetensors"), keep_filters=8))


@pytest.mark.parametrize(
    ("settings", "iterations"),
    [
        ({}, 8),
        ({"model": "guided"}, 16),
        ({"keep_filters": 48}, 6),
        ({"iterations": 7}, 7),
        ({"dictionary": "k16-9"}, 6),
    ],
)
def test_many_filters_get_more_iterations_unless_a_number_is_given(settings, iterations):
    (image,) = CdlGadget(Settings(**{"dictionary": "k64-9"} | settings))(SCAN)
    assert json.loads(image.provenance["settings"])["iterations"] == iterations
