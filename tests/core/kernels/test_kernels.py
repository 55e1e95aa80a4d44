"""The tuned path against the torch path."""

from itertools import product
from unittest import mock

import numba
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from plain_maths import (
    disc_kspace,
    mixed_dictionary,
    random_complex,
    random_dictionary,
    random_weights,
    relative_error,
    small_model,
)

from cdl_lambda.config.assets import load_dictionary, load_model
from cdl_lambda.core import model as model_module
from cdl_lambda.core.dictionary import Dictionary
from cdl_lambda.core.kernels import cells, filter_bank, line_fft
from cdl_lambda.core.noise_model import Noise
from cdl_lambda.core.solver.fista import fista
from cdl_lambda.core.solver.measure import measure_slabs

TOLERANCE = 1e-4


def difference(model, dictionary, kspace, mask, loudness=1, **options):
    level = loudness * torch.linspace(0.8, 1.2, kspace.shape[-1]).reshape(1, 1, -1)
    with torch.no_grad():
        image, tuned = (
            model(kspace, mask, dictionary, noise=Noise(level), details=d, **options) for d in (False, True)
        )
        with mock.patch.object(model, "_suits_tuned_path", return_value=False):
            plain = model(kspace, mask, dictionary, noise=Noise(level), details=True, **options)
    assert torch.equal(image.image, tuned.image)
    for name in ("lambda_maps", "codes", "low", "objective"):
        ours, theirs = getattr(tuned, name), getattr(plain, name)
        torch.testing.assert_close(ours, theirs, rtol=0, atol=1e-3 * float(theirs.abs().max()) + 1e-5)
    return relative_error(tuned.image, plain.image)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 5, 8, 25, 49, 101, 117, 200, 234, 256, 320])
def test_line_fft_equals_numpys(size):
    values = random_complex(size, size, cells.LANES).numpy()
    line, work = line_fft.plan(size, size), cells.zeros(2 * size)
    work[line.pixel_in] = np.hstack([values.real, values.imag])
    line_fft.transform(work, line)
    result = work[line.frequency_out, : cells.LANES] + 1j * work[line.frequency_out, cells.LANES :]
    assert relative_error(result, np.fft.fftshift(np.fft.fft(np.fft.ifftshift(values, 0), axis=0), 0)) < 1e-6


@given(
    matrix=st.tuples(st.integers(1, 23), st.integers(1, 23)),
    count=st.integers(1, 19),
    kernel=st.tuples(st.integers(1, 12), st.integers(1, 12)),
    net=st.sampled_from(["scalar", "v3", "guided"]),
    shrinkage=st.sampled_from(["separate", "modulus", "aligned"]),
    balanced=st.booleans(),
)
def test_any_size_mask_and_dictionary(matrix, count, kernel, net, shrinkage, balanced):
    model, dictionary = (
        small_model(net, shrinkage, balanced_steps=balanced, ridge=0.1 * balanced),
        random_dictionary(count, kernel).float(),
    )
    kspace, mask = disc_kspace(matrix), random_weights(matrix)
    assert difference(model, dictionary, kspace, mask, strength=0.5, iterations=7) < TOLERANCE


@given(
    shape=st.tuples(st.integers(1, 9), st.integers(1, 13), st.integers(1, 13)),
    count=st.integers(1, 19),
    kernel=st.tuples(st.integers(1, 12), st.integers(1, 12)),
    varies_along_kz=st.booleans(),
    coarse_share=st.sampled_from([0, 1]),
)
def test_any_slab_with_the_energy_net(shape, count, kernel, varies_along_kz, coarse_share):
    depth, *matrix = shape
    model = small_model("energy", "aligned", balanced_steps=True, ridge=0.01, coarse_share=coarse_share)
    kspace = torch.cat([disc_kspace(matrix, seed) for seed in range(depth)])
    mask = torch.cat([random_weights(matrix, seed * varies_along_kz) for seed in range(depth)])
    dictionary = mixed_dictionary(count, kernel).float()
    assert difference(model, dictionary, kspace, mask, strength=0.5, iterations=7, slab=True) < TOLERANCE


@pytest.mark.parametrize("matrix", [(12, 15), (9, 20)])
def test_spectra_that_are_too_large_to_keep_on_both_grids(matrix, monkeypatch):
    monkeypatch.setattr(filter_bank, "_MOST_NUMBERS", 0)
    model, dictionary = small_model("energy", "aligned", coarse_share=0.8), mixed_dictionary(21).float()
    assert difference(model, dictionary, disc_kspace(matrix), random_weights(matrix), strength=0.5) < TOLERANCE


@pytest.mark.parametrize(("depth", "share"), [(1, 0), (2, 0), (1, 1), (4, 1)])
def test_the_tuned_gradient_is_autograds(depth, share):
    terms = {"ridge": 0.01, "coarse_share": share, "head_start": 2 * share}
    model = small_model("energy", "aligned", adaptive_beta=True, balanced_steps=True, **terms)
    dictionary = mixed_dictionary(13, dtype=torch.float32).requires_grad_()
    kspace = torch.cat([disc_kspace((9, 12), seed) for seed in range(4)]).to(torch.complex64)
    mask = torch.cat([random_weights((9, 12), seed) for seed in range(4)]).float().unflatten(0, (-1, depth))
    measurement = measure_slabs(kspace, mask, (18, 24), Noise(torch.linspace(0.8, 1.2, 12)))
    tensors = [dictionary.weight, model.beta.log_beta, model.net.log_stiffness, model.net.shared_head]
    direction, gradients = random_complex(1, 4, 18, 24, dtype=torch.complex64), []
    for is_tuned in (True, False):
        problem = model.pose(measurement, dictionary)
        maps = model.maps(problem)
        image = model.solve(problem, maps, 7) if is_tuned else problem.image(fista(problem, maps, model.shrink, 7))
        gradients.append(torch.autograd.grad((image * direction).real.sum(), tensors))
    assert max(relative_error(ours, theirs) for ours, theirs in zip(*gradients, strict=True)) < 10 * TOLERANCE


@pytest.mark.parametrize("shrinkage", ["separate", "modulus", "aligned"])
def test_a_guided_head_with_large_weights(shrinkage):
    model = small_model("guided", shrinkage)
    model.net.output.weight.data *= 100
    assert difference(model, random_dictionary(11).float(), disc_kspace((12, 15)), random_weights((12, 15))) < TOLERANCE


@pytest.mark.parametrize(
    ("model", "dictionary", "iterations"),
    [
        ("default", "default", 16),
        ("default", "fast", 8),
        ("default", "k128-9", 16),
        ("guided", "guided", 16),
        ("paper", "k64-11", 64),
    ],
)
def test_shipped_files(model, dictionary, iterations):
    kspace = torch.cat([disc_kspace((20, 27), 1), disc_kspace((20, 27), 2, brightness=50)])
    model, dictionary = load_model(model).value, load_dictionary(dictionary).value
    assert difference(model, dictionary, kspace, torch.ones(20, 27), iterations=iterations) < TOLERANCE


@pytest.mark.parametrize(
    ("net", "shrinkage"), [*product(["scalar", "guided"], ["separate", "modulus", "aligned"]), ("energy", "aligned")]
)
def test_an_adapted_dictionarys_factors(net, shrinkage):
    strengths = torch.linspace(0.5, 1.5, 22).reshape(11, 2)
    dictionary = Dictionary(mixed_dictionary(11).float().filters, strengths=strengths, beta_factor=torch.tensor(2.0))
    model = small_model(net, shrinkage, coarse_share=float(net == "energy"))
    assert difference(model, dictionary, disc_kspace((12, 15)), random_weights((12, 15))) < TOLERANCE


@pytest.mark.parametrize(("depth", "coils"), [(1, 0), (3, 0), (1, 2), (3, 2)])
def test_gaps_a_loud_column_and_what_the_guide_leaves(depth, coils):
    model, dictionary = load_model("default").value, load_dictionary("default").value
    kspace = torch.cat([3 * disc_kspace((14, 20), seed) for seed in range(depth)])
    mask = torch.cat([random_weights((14, 20), seed) for seed in range(depth)])
    options = {"slab": depth > 1, "loudness": 1 + 3 * (torch.arange(20) == 7), "iterations": 6}
    if coils:
        maps = random_complex(0, 1, coils, 1, 1).sgn().expand(depth, coils, 14, 20) / coils**0.5
        kspace, options["sensitivities"] = maps * kspace[:, None], maps
    assert difference(model, dictionary, kspace, mask, **options) < TOLERANCE


def test_several_coils():
    maps = random_complex(0, 2, 3, 1, 1) + 0.3 * random_complex(1, 2, 3, 12, 1).expand(2, 3, 12, 10)
    maps = maps / torch.linalg.vector_norm(maps, dim=1, keepdim=True)
    model, dictionary, kspace = (
        small_model("guided", "aligned"),
        random_dictionary(5).float(),
        random_complex(2, 2, 3, 12, 10),
    )
    assert difference(model, dictionary, 5 * kspace, random_weights((12, 10)), sensitivities=maps) < TOLERANCE


def test_it_is_taken_without_gradients_and_gives_the_same_bits_on_any_number_of_cores(monkeypatch):
    model, dictionary = small_model("guided", "aligned"), random_dictionary(20).float()
    arguments = disc_kspace((12, 12)), torch.ones(12, 12), dictionary
    assert model(*arguments).image.requires_grad
    monkeypatch.setattr(model_module, "fista", None)
    images = []
    for cores in (1, 3):
        monkeypatch.setattr(model_module, "usable_cores", lambda cores=cores: cores)
        images.append(model.requires_grad_(False)(*arguments).image)
    assert torch.equal(*images)


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    def add_one(value):
        return value + 1

    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])
    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(cache=True)(add_one)
    assert cells.kernel(add_one)(1) == 2
