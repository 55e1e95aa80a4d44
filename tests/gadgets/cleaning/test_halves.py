"""The difference of two halves of the averages, on its way from the lines to `adapt`."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from cleaned_scans import LEVEL, SIZE, STEPS, TRUTH, cleaned, message, noise
from raw_files import complex_noise, fft
from scenes import coil_maps, head
from scipy import ndimage

from cdl_lambda.gadgets.messages import Repeat
from cdl_lambda.gadgets.recon import adapting
from cdl_lambda.gadgets.recon.stacks import as_slab


def averaged(repeats):
    apart = tuple(Repeat(one.data, one.averages) for one in map(message, repeats))
    averages = sum(one.averages for one in apart)
    data = sum(one.data for one in apart) / averages.clip(1)
    return replace(message(repeats[0]), data=data, averages=averages, repeats=apart)


@pytest.mark.parametrize("clean", [True, False])
@pytest.mark.parametrize("count", [2, 3, 8])
def test_it_is_as_large_as_the_noise_in_the_mean_and_unrelated_to_it(count, clean):
    scan = averaged(TRUTH + noise(count))
    result, usual = cleaned(scan, adapt=True, clean=clean), cleaned(scan, clean=clean)
    error = result.data - TRUTH
    assert result.difference.std() == pytest.approx(LEVEL / count**0.5, rel=0.03)
    assert abs(np.vdot(error, result.difference)) < 0.05 * np.vdot(error, error).real
    assert result.difference.nbytes == result.data.nbytes and not result.repeats and usual.difference is None
    np.testing.assert_array_equal(result.data, usual.data)


def test_it_holds_neither_drift_nor_a_spike():
    repeats = TRUTH * np.exp(0.4j * np.arange(4))[:, None, None] + noise(4)
    repeats[2, 10, 12] += 200 * LEVEL
    difference = cleaned(averaged(repeats), adapt=True).difference
    assert difference.std() == pytest.approx(LEVEL / 2, rel=0.03) and abs(difference).max() < 2.5 * LEVEL


def test_it_follows_the_mean_through_a_shift_the_removal_of_oversampling_and_centring():
    wide = np.roll(fft(np.pad(head(SIZE), ((0, 0), (SIZE // 2, SIZE // 2)))), 12, 0)
    first, second = wide + LEVEL * complex_noise((2, *wide.shape), 0)

    def through(*repeats):
        narrow = replace(message(TRUTH), repeats=averaged(repeats).repeats)
        return cleaned(narrow, adapt=True, input={"shift": (0.1, 0.05, 0)})

    both = through(first, second)
    assert both.data.shape == (1, 1, SIZE + 24, SIZE)
    np.testing.assert_allclose(both.data + both.difference, through(first).data, atol=1e-4)


@pytest.mark.parametrize(
    "second",
    [
        (TRUTH + noise(seed=1)) * (abs(STEPS) < 10)[:, None],
        fft(ndimage.rotate(head(SIZE), 10, reshape=False, order=1)) + noise(seed=1),
        TRUTH + noise(),
    ],
    ids=["the centre only", "turned", "a copy"],
)
def test_averages_that_are_no_true_repeats_give_none(second):
    assert cleaned(averaged([TRUTH + noise(), second]), adapt=True).difference is None


@pytest.mark.parametrize("joined", [False, True])
def test_a_sample_gets_it_with_the_coils_combined_as_its_data_are(joined):
    slices = 37 * fft(coil_maps(SIZE)[:, None] * head(SIZE) * np.array([1, 0.9, 0.8])[:, None, None])
    repeats = slices + 37 * noise(2, 4, 3) * np.array([1, 2, 1, 3])[:, None, None, None]
    if joined:
        kspace = as_slab([cleaned(averaged(repeats[:, :, z]), adapt=True, clean=False) for z in range(3)])
    else:
        kspace = cleaned(averaged(fft(repeats, (2,))), adapt=True, clean=False)
    (slab,) = adapting._usable_slabs([kspace])
    sample, true = slab.plane(0), replace(slab, difference=(kspace.data - fft(slices, (1,))).astype("c8")).plane(0)
    # In the background the sensitivities are fitted to the mean's own noise, and so raise it.
    found, expected = (float(sample.shown(one.difference)[sample.inside].std()) for one in (sample, true))
    assert found == pytest.approx(expected, rel=0.05)
    # With the data in its place, the same steps must give the data.
    block = replace(slab, difference=kspace.data).block(range(3))
    assert torch.dist(block.difference, block.kspace) < 1e-4 * block.kspace.norm()
