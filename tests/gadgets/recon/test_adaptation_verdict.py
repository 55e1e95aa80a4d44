"""The verdict on a tuned dictionary, against the true error, under right and wrong noise models."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from raw_files import complex_noise, fft, ifft
from scenes import frequencies, head, masks, measured

from cdl_lambda.config.assets import load_dictionary, load_model
from cdl_lambda.config.settings import Settings
from cdl_lambda.core.adaptation import verdict as judging
from cdl_lambda.core.adaptation.sample import Sample
from cdl_lambda.core.dictionary import Dictionary
from cdl_lambda.core.model import Reconstruction
from cdl_lambda.core.noise_model import Noise

SIZE, LEVEL, ITERATIONS = 64, 0.2, Settings().iterations
CLEAN = fft(np.stack([head(SIZE, 0.4), head(SIZE, 0.38).T]))
MODELLED, FULL = Noise(torch.full((1, 1, 1), LEVEL)), torch.ones(SIZE, SIZE)
Y, X = np.meshgrid(*[frequencies(SIZE)] * 2, indexing="ij")
# The true noise over the modelled, in the image and in k-space, and the factor on Λ that the wrong model favours.
FAULTS = {
    "level too low": (1.4, 1, 0.7),
    "colour": (1, 1 + 0.7 * (abs(abs(Y) - 0.2) < 0.12), 0.7),
    "a band of columns": (1 + 0.8 * (abs(X - 0.1) < 0.12), 1, 0.7),
    "louder in the object": (1 + 0.9 * np.exp(-(X**2 + Y**2) / 0.12), 1, 0.7),
    "level too high": (0.5, 1, 3.2),
}


@pytest.fixture(autouse=True)
def one_probe_each(monkeypatch):
    monkeypatch.setattr(judging, "_PROBES", 1)


def scaled(factor):
    fast = load_dictionary("fast").value
    return Dictionary(fast.filters, strengths=torch.full((len(fast), 2), factor))


def judged(start, tuned, samples, model=None):
    with ThreadPoolExecutor(1) as pool:
        return judging.judge(model or load_model("default").value, start, tuned, samples, ITERATIONS, pool)


def true_gain(start, tuned, samples, clean=CLEAN, level=LEVEL):
    """In the object and the measured frequencies."""

    def error(dictionary):
        total = 0
        for one, truth in zip(samples, clean, strict=True):
            planes, noise = one.kspace.reshape(-1, *one.level.shape), Noise(1.0)
            options = {"upsample": 1, "iterations": ITERATIONS, "noise": noise, "slab": one.kspace.ndim == 3}
            image = load_model("default").value(planes, one.mask, dictionary, **options).image.numpy()
            axes = (0, 1, 2) if one.mask.ndim == 3 else (1, 2)
            miss = ifft(fft(image - ifft(truth / level), axes) * (one.mask.numpy() > 0) * one.envelope.numpy(), axes)
            total += np.sum(abs(miss.reshape(one.inside.shape))[one.inside] ** 2)
        return total

    return 10 * np.log10(error(start) / error(tuned))


def with_fault(fault, halves=False):
    profile, colour, _ = FAULTS[fault]
    noise, difference = LEVEL * fft(profile * complex_noise((2, *CLEAN.shape), 1)) * colour
    planes = (torch.from_numpy(part.astype(np.complex64)) for part in (CLEAN + noise, difference))
    return [
        Sample.of(kspace, FULL, MODELLED, apart if halves else None).tuned_on([False])
        for kspace, apart in zip(*planes, strict=True)
    ]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_loss_that_a_wrong_noise_model_shows_as_a_gain_is_rejected(fault):
    pair, samples = (scaled(1.6), scaled(FAULTS[fault][2])), with_fault(fault)
    verdict = judged(*pair, samples)
    assert true_gain(*pair, samples) < -0.1 and not verdict.is_better
    # With too high a level the estimated error is below zero, and has no ratio in dB.
    assert np.isnan(verdict.if_model_holds) if fault == "level too high" else verdict.if_model_holds > 0.1


@pytest.mark.parametrize("fault", ["level too low", "colour", "a band of columns"])
def test_halves_find_the_true_gain_whatever_the_noise_model_says(fault):
    weak, usual, samples = scaled(0.6), scaled(1.0), with_fault(fault, halves=True)
    verdict, truth = judged(weak, usual, samples), true_gain(weak, usual, samples)
    assert verdict.is_better and 0 < verdict.at_least < truth
    assert verdict.if_model_holds == pytest.approx(truth, rel=0.4)
    assert not judged(usual, weak, samples).is_better


@pytest.mark.parametrize("mask", ["full", "partial Fourier", "unequal averages"])
def test_with_the_right_model_the_estimate_is_the_true_gain_and_the_claim_is_less(mask):
    averages, envelope = masks(SIZE)[mask], np.linspace(1.1, 0.7, SIZE, dtype=np.float32)
    noise = Noise(2 * MODELLED.level, torch.from_numpy(envelope)[None, None])
    kspace = torch.from_numpy(envelope * measured(CLEAN, averages, 2 * LEVEL))
    samples = [Sample.of(plane, torch.from_numpy(averages), noise).tuned_on([False]) for plane in kspace]
    pair = scaled(0.25), scaled(1.0)
    verdict, truth = judged(*pair, samples), true_gain(*pair, samples, level=2 * LEVEL)
    assert verdict.at_least < truth
    assert verdict.if_model_holds == pytest.approx(truth, rel=0.4)


def test_a_slab_that_lacks_partitions_is_judged_by_those_that_it_has(monkeypatch):
    monkeypatch.setattr(judging, "_PROBES", 18)
    clean, mask = fft(np.stack([head(40, 0.38 + 0.004 * z) for z in range(6)])), np.ones((6, 40, 40), np.float32)
    mask[:2] = 0
    kspace = ifft(measured(fft(clean, (0,)), mask, LEVEL), (0,)).astype(np.complex64)
    samples = [Sample.of(torch.from_numpy(kspace), torch.from_numpy(mask), MODELLED).tuned_on([False] * 6)]
    pair = scaled(0.25), scaled(1.0)
    assert judged(*pair, samples).if_model_holds == pytest.approx(true_gain(*pair, samples, [clean]), rel=0.3)


def test_a_gain_in_the_band_does_not_excuse_a_large_change_beyond_it():
    model, weak, good = load_model("default").value, scaled(0.25), scaled(1.0)

    def ringing(kspace, mask, dictionary, **options):
        image = model(kspace, mask, dictionary, **options).image
        return Reconstruction(image + 2 * (dictionary is good) * (-1) ** torch.arange(2 * SIZE))

    samples = with_fault("level too low", halves=True)[:1]
    clean, spoiled = (judged(weak, good, samples, method) for method in (model, ringing))
    assert spoiled.if_model_holds == pytest.approx(clean.if_model_holds, abs=0.01)
    assert clean.is_better and not spoiled.is_better


def test_a_band_of_interference_is_no_part_of_the_object():
    level = np.where(X > 0.44, 10 * LEVEL, 0.5 * LEVEL).astype(np.float32)
    kspace = (CLEAN[0] + fft(level * complex_noise(level.shape, 0))).astype(np.complex64)
    inside = Sample.of(torch.from_numpy(kspace), FULL, Noise(torch.from_numpy(level)[None])).inside.numpy()
    assert inside[np.hypot(X, Y) < 0.35].all() and not inside[X > 0.46].any()
