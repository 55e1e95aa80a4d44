"""Λ depends on the data only through the local energies of the guide and of what it leaves."""

from dataclasses import replace

import pytest
import torch
from plain_maths import disc_kspace, random_dictionary, relative_error, small_model

from cdl_lambda.config.assets import load_dictionary, load_model
from cdl_lambda.core.kernels.guide import CellGuide
from cdl_lambda.core.mri.fourier import crop, fft
from cdl_lambda.core.nets.energy import CEILING, noise_gains
from cdl_lambda.core.noise.model import Noise
from cdl_lambda.core.solver.dictionary import Dictionary
from cdl_lambda.core.solver.measure import measure_slabs
from cdl_lambda.core.workspace import Workspace

MATRIX, GRID = (32, 32), (64, 64)


def posed(depth, seed=0, brightness=6.0, dictionary="default"):
    model = load_model("default").value
    kspace = torch.cat([disc_kspace(MATRIX, seed + z, brightness) for z in range(depth)]).to(torch.complex64)
    measurement = measure_slabs(kspace, torch.ones(1, depth, *MATRIX), GRID, Noise(1))
    return model, model.pose(measurement, load_dictionary(dictionary).value)


@pytest.mark.parametrize("depth", [1, 3])
def test_lambda_sees_no_sign_and_of_the_residual_only_its_energy(depth):
    (model, problem), (_, other) = posed(depth), posed(depth, seed=10)
    guide, measurement = model.net.guide(problem.measurement), problem.measurement

    def maps_with(residual):
        given = replace(measurement, kspace=measurement.band(guide) + residual)
        return model.net.from_guide(replace(problem, measurement=given), guide)

    left = measurement.kspace - measurement.band(guide)
    torch.testing.assert_close(maps_with(-2 * left), maps_with(2 * left), rtol=1e-3, atol=1e-3)
    assert maps_with(3 * left).mean() < 0.9 * maps_with(left).mean()
    problem = replace(problem, left_behind=0)
    maps = model.net.from_guide(problem, guide)
    assert torch.equal(model.net.from_guide(replace(problem, measurement=other.measurement), guide), maps)
    negated = replace(problem, low_band=-problem.low_band)
    assert torch.equal(model.net.from_guide(negated, -guide), maps)
    assert relative_error(model.net.from_guide(problem, guide.roll(5, -1)), maps) > 0.05


def test_lambda_is_capped_and_low_only_where_there_is_an_edge():
    model, problem = posed(1)
    shares = model.maps(problem)[0, ..., 0] / noise_gains(problem)[0, 0, :, None, None] / CEILING
    radius = torch.hypot(*torch.meshgrid(*[torch.linspace(-1, 1, 32)] * 2, indexing="ij"))
    assert shares.max() <= 1 + 1e-5
    assert shares[:, (radius - 0.707).abs() < 0.04].mean() < 0.75 * shares[:, radius < 0.3].mean()


@pytest.mark.parametrize("depth", [1, 4])
def test_the_default_models_guide_is_a_clean_image(depth):
    _, problem = posed(depth)
    clean = disc_kspace(MATRIX) - disc_kspace(MATRIX, brightness=0)
    guide = crop(fft(load_model("default").value.net.guide(problem.measurement)), MATRIX)
    assert (guide - clean).norm() < 0.6 * (problem.measurement.kspace - clean).norm()


@pytest.mark.parametrize("slab", [False, True])
def test_the_order_of_the_filters_and_the_phase_of_the_data_do_not_matter(slab):
    model, dictionary = small_model("energy", "aligned").double().requires_grad_(False), random_dictionary(5)
    kspace, mask = torch.cat([disc_kspace((9, 12), seed) for seed in range(3)]), torch.ones(9, 12)
    image = model(kspace, mask, dictionary, noise=Noise(1), slab=slab).image
    permuted = Dictionary(dictionary.filters[[3, 0, 4, 1, 2]])
    assert relative_error(model(7j * kspace, mask, permuted, noise=Noise(7), slab=slab).image, 7j * image) < 1e-9


@pytest.mark.parametrize("depth", [2, 3, 9])
def test_the_tuned_guide_is_the_torch_one(depth):
    guide = load_model("default").value.net.guide
    kspace = torch.cat([disc_kspace((10, 13), seed) for seed in range(depth)]).to(torch.complex64)
    measurement = measure_slabs(kspace, torch.ones(1, depth, 10, 13), (20, 26), Noise(1.0))
    with torch.no_grad():
        for _ in range(2):  # the second time with changed weights
            assert relative_error(CellGuide(guide, Workspace())(measurement), guide(measurement)) < 1e-5
            guide.last.weight.data *= 2
